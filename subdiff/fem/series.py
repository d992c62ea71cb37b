"""The series of a run: the columns of each species, side by side."""

from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np

from subdiff import checks
from subdiff.arrays import Array
from subdiff.errors import InputError
from subdiff.fem.columns import Columns, column_names
from subdiff.fem.discrete import Discretization
from subdiff.fem.equation import Equation
from subdiff.fem.exact import ERROR, Distance, exact_solutions
from subdiff.fem.probes import probes as located
from subdiff.fem.readout import Readout
from subdiff.fem.separated import Separated
from subdiff.fem.terms import Nodal
from subdiff.integrate.integrator import Samples
from subdiff.integrate.krylov.comparison import Projected
from subdiff.model.derived import Derived


class Series:
    """Evaluates the columns `names`: all of them, or what the `wanted` ones need. `derived` adds the rest."""

    def __init__(
        self,
        discrete: Discretization,
        probes: Mapping[str, Any],
        wanted: Sequence[str] | None = None,
        exact: Any = None,
        derived: Mapping[str, Any] | None = None,
    ) -> None:
        self._discrete, equations = discrete, discrete.equations
        solutions = exact_solutions(discrete.problem, exact)
        errors = {own.name: [ERROR] if own.name in solutions else [] for own in equations}
        taken = {"", "t", *(name for own in equations for name in column_names(own, errors[own.name]))}
        for name in probes:
            if not isinstance(name, str) or name in taken:
                raise InputError(
                    f"output.probes: {checks.shown(name)} cannot name a probe, as it names a column"
                )
        prefixes = [f"{own.name}." * discrete.problem.has_species for own in equations]
        owners = {
            prefix + name: (own, name)
            for own, prefix in zip(equations, prefixes, strict=True)
            for name in column_names(own, [*errors[own.name], *probes])
        }
        checks.known("the series", "column", wanted or (), {**owners, **(derived or {})})
        self.derived = Derived(derived or {}, owners, discrete.problem.known, wanted or ())
        self.names = (
            [name for name in dict.fromkeys([*wanted, *self.derived.reads]) if name in owners]
            if wanted
            else list(owners)
        )
        self.probe_names = [prefix + name for prefix in prefixes for name in probes]
        by_key = {f"output.probes.{name}": at for name, at in probes.items()}
        points = {
            space: dict(zip(probes, located(space, by_key).values(), strict=True))
            for space in dict.fromkeys(own.space for own in equations)
        }
        self._columns: list[tuple[Columns, list[int], slice]] = []  # with their places, and their gauges
        self._errors: dict[int, tuple[str, Distance]] = {}  # by place, with their species
        gauges = 0
        for own in equations:
            places = [i for i, name in enumerate(self.names) if owners[name][0] is own]
            for i in [i for i in places if owners[self.names[i]][1] in errors[own.name]]:
                self._errors[i] = own.name, Distance(own.space, solutions[own.name])
                places.remove(i)
            count = len(own.boundaries) if own.gauged else 0
            if places:
                columns = Columns(own, points[own.space], [owners[self.names[i]][1] for i in places])
                self._columns.append((columns, places, slice(gauges, gauges + count)))
            gauges += count
        self.error_names = [self.names[i] for i in self._errors]
        self.is_affine = not self._errors and all(owners[name][1] != "norm" for name in self.names)  # in u

    def columns_of(self, equation: Equation) -> Columns:
        return next((own for own, *_ in self._columns if own.equation is equation), None) or Columns(
            equation, {}, []
        )

    def identity(self, horizon: float) -> dict[str, Any]:
        """Plain data by case key, which change whenever the columns do up to the time `horizon`."""
        identity: dict[str, Any] = {"columns": self.names}
        for _, distance in self._errors.values():
            identity |= distance.identity(horizon)
        return identity

    def at_zero(self, u: Nodal) -> Array:
        """The row of the initial data as given, whose projection is u."""
        row = np.empty((1, len(self.names)))
        for columns, places, _ in self._columns:
            row[:, places] = columns.at_zero(u)
        for place, (name, distance) in self._errors.items():
            row[:, place] = distance.at_zero(u[name])
        return row

    def of_samples(self, samples: Samples) -> Array:
        """One row for each time."""
        rows, fields = (
            np.empty((len(samples.t), len(self.names))),
            self._discrete.fields(samples.t, samples.y),
        )
        for columns, places, gauges in self._columns:
            rows[:, places] = columns.of_fields(samples.t, fields, samples.rates[:, gauges])
        return self.with_errors(rows, samples.t, fields)

    def with_errors(self, rows: Array, times: Array, fields: Nodal) -> Array:
        """Fills in the columns `error_names`, from the fields at the rows' times."""
        for place, (name, distance) in self._errors.items():
            rows[:, place] = list(map(distance, times.tolist(), fields[name]))
        return rows

    def of_projection(self, projected: Projected, data: Separated) -> tuple[Array, Array, Array]:
        """The rows in the larger space and in the smaller, and what atol makes of each entry.

        The errors are left at 0. They move by no more than u does in the mean, which has its own check.
        """
        times = projected.fine.t
        fine, coarse, atol = np.zeros((3, len(times), len(self.names)))
        for columns, places, gauges in self._columns:
            readout = Readout(columns, self._discrete, projected.basis, data, times)
            for rows, samples in ((fine, projected.fine), (coarse, projected.coarse)):
                rows[:, places] = readout.values(samples.y, samples.rates[:, gauges])
            atol[:, places] = projected.atol @ readout.sensitivities
        return fine, coarse, atol


def leading(names: Sequence[str], count: int) -> list[str]:
    """The first columns, for a display that has no room for all. Species take turns."""
    own: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        own.setdefault("u" if "norm" in names else name.partition(".")[0], []).append(name)
    return [name for turn in zip_longest(*own.values()) for name in turn if name][:count]
