"""The numbers that describe a field: its norm, integral, probes, region means and boundary fluxes."""

from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np

from subdiff.arrays import Array, Matrix
from subdiff.fem.assembly import Entries, assemble
from subdiff.fem.equation import Equation
from subdiff.fem.fluxes import Fluxes
from subdiff.fem.probes import Probe
from subdiff.fem.terms import Nodal, dot


def column_names(equation: Equation, more: Iterable[str]) -> list[str]:
    """`more` are those that the settings ask for: the error and the probes."""
    means = (f"mean.{name}" for name in equation.space.mesh.regions)
    return ["norm", "integral", *more, *means, *(f"flux.{name}" for name in equation.boundaries)]


class Columns:
    """Evaluates the columns `names` of one equation's species."""

    def __init__(self, equation: Equation, probes: Mapping[str, Probe], names: list[str]) -> None:
        self.equation, self.probes = equation, probes
        self.names, self._wanted = names, set(names)
        self.fluxes = Fluxes(equation)
        means = {f"mean.{name}": cells for name, cells in equation.space.mesh.regions.items()}
        self.means = {name: cells for name, cells in means.items() if name in self._wanted}

    @cached_property
    def _shares(self) -> Array:
        """∫φ over each cell, for each of its basis functions."""
        return np.hstack([patch.load(1.0) for patch in self.equation.space.points()])

    @cached_property
    def _linear(self) -> tuple[list[str], Matrix]:
        """The columns that are weighted sums of the nodal values, and a row of weights for each."""
        space = self.equation.space
        rows = {name: (point.dofs, point.weights) for name, point in self.probes.items()}
        for name, cells in self.means.items():
            shares = self._shares[:, cells].ravel()
            rows[name] = space.cell_dofs[:, cells].ravel(), shares / shares.sum()
        if "integral" in self._wanted:
            rows["integral"] = np.arange(space.size), self.gram.sum(axis=0)
        entries = (Entries(values, np.full(len(at), i), at) for i, (at, values) in enumerate(rows.values()))
        return list(rows), assemble(entries, (len(rows), space.size))

    @cached_property
    def gram(self) -> Matrix:
        """The mass matrix without the capacity."""
        space, (first, *others) = self.equation.space, self.equation.species.capacity
        if not others and not first.field.uses and not self.equation.lump:
            return self.equation.mass / float(first.field(space.nodes))
        return space.matrix(patch.mass(1.0) for patch in space.points())

    def sums(self, fields: Array) -> dict[str, Array]:
        """The probes, the means and the integral, for each row of nodal values."""
        names, weights = self._linear
        sums = (
            np.array([weights @ u for u in fields]).T if len(fields) < fields.shape[1] else weights @ fields.T
        )
        return dict(zip(names, sums, strict=True))

    def of_fields(self, times: Array, u: Nodal, rates: Array) -> Array:
        """One row for each time. `u` holds a row for each too, and `rates` one for the equation's gauges."""
        fields = u[self.equation.name]
        columns = self.sums(fields)
        if "norm" in self._wanted:
            size = abs(fields).max(axis=1, keepdims=True) + 1e-300  # the squares of a far tail underflow
            columns["norm"] = size[:, 0] * np.sqrt(dot((fields / size).T, self.gram @ (fields / size).T))
        if not self._wanted.isdisjoint(self.fluxes.names):
            fluxes = np.array(
                [self.fluxes(t, {name: u[name][i] for name in u}) for i, t in enumerate(times.tolist())]
            )
            columns |= zip(self.fluxes.names, (fluxes + rates if rates.size else fluxes).T, strict=True)
        return np.array([columns[name] for name in self.names]).T

    def at_zero(self, u: Nodal) -> Array:
        """The row of the initial data as given, whose projection is u.

        The projection stands in for the fluxes, which rough data do not have, and at a singular point.
        """
        initial, start = self.equation.initial, np.array([np.nextafter(0, 1)])
        row = self.of_fields(start, {name: u[name][None] for name in u}, np.zeros((1, 0)))
        data, released = initial.data, initial.released_amounts
        if data is not None:
            given = {"norm": data.norm, "integral": data.amounts.sum()}
            given |= {name: data.at(point.x, point.cells) for name, point in self.probes.items()}
            for name, cells in self.means.items():
                given[name] = data.amounts[cells].sum() / data.volumes[cells].sum()
        elif released.any():
            given = {name: sums[0] for name, sums in self.sums(initial.without_releases[None]).items()}
        else:
            return row
        if released.any():
            given |= {"norm": np.nan, "integral": given.get("integral", np.nan) + released.sum()}
            for name, cells in self.means.items():
                given[name] += released[cells].sum() / self._shares[:, cells].sum()
        exact = np.array([given.get(name, np.nan) for name in self.names])
        return np.where(np.isfinite(exact), exact, row)
