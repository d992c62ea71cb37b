"""The columns of a projected solution, from its coordinates. No field is formed."""

import numpy as np

from subdiff.arrays import Array
from subdiff.fem.columns import Columns
from subdiff.fem.discrete import Discretization
from subdiff.fem.separated import Separated
from subdiff.integrate.krylov.basis import Basis


class Readout:
    """Of one species. u is a sum of the basis vectors and of the shapes of the held values, and each column
    but the norm is affine in their coefficients.
    """

    def __init__(
        self, columns: Columns, discrete: Discretization, basis: Basis, data: Separated, times: Array
    ) -> None:
        self._columns, self._factors, names = columns, data.factors(times), columns.names
        self._fluxes = [i for i, name in enumerate(names) if name in columns.fluxes.names]
        self._gauges = [columns.fluxes.names.index(names[i]) for i in self._fluxes]
        self._slopes = np.zeros((len(basis) + len(data.inputs), len(names)))
        self._given = np.zeros((len(times), len(names)))
        # What an error of 1 in each species makes of each column.
        self.sensitivities = np.zeros((len(discrete.equations), len(names)))
        equation = columns.equation
        for field, own in enumerate(discrete.equations):
            if own is not equation and not (self._fluxes and own.name in equation.fixed_slopes()):
                continue
            coordinates = np.flatnonzero(basis.field_of == field)
            places = np.r_[coordinates, len(basis) : len(self._slopes)]
            shapes = np.zeros((len(places), own.space.size))
            for group in (group for group in basis.groups if group.field == field):
                rows = np.arange(basis.parts[-1].stop)[group.rows] - basis.parts[field].start
                shapes[np.ix_(np.searchsorted(coordinates, group.coordinates), own.held.free[rows])] = (
                    group.vectors
                )
            if own.held.ties.any:
                shapes = own.held.composed(shapes[:, own.held.free], 0.0)
            shapes[len(coordinates) :] = data.held[own.name].toarray()
            if self._fluxes:
                slopes = self._flux_slopes(own.name, shapes, float(times[0]))
                self._slopes[np.ix_(places, self._fluxes)] += slopes
                self.sensitivities[field, self._fluxes] = np.hypot.reduce(slopes[: len(coordinates)])
            if own is equation:
                self._take_sums(shapes, places, field)
        if self._fluxes:
            at_held = (equation.gauges @ data.loads[equation.name].T).toarray().T
            given = columns.fluxes.given(times) - self._factors @ at_held
            self._given[:, self._fluxes] = given[:, self._gauges]

    def _take_sums(self, shapes: Array, places: Array, field: int) -> None:
        """This uses the shapes up."""
        columns, ones = self._columns, np.ones(shapes.shape[1])
        sums, of_ones = columns.sums(shapes), columns.sums(ones[None])
        for i, name in enumerate(columns.names):
            if name in sums:
                self._slopes[places, i] = sums[name]
                self.sensitivities[field, i] = of_ones[name][0]
            elif name == "norm":
                self._places = places
                self._heights = np.maximum(shapes.max(axis=1), -shapes.min(axis=1))
                shapes /= np.where(self._heights > 0, self._heights, 1)[:, None]
                blocks = np.array_split(shapes, 1 + len(shapes) // 16)
                self._gram = np.vstack(
                    [np.array([columns.gram @ u for u in some]) @ shapes.T for some in blocks]
                )
                self.sensitivities[field, i] = np.sqrt(ones @ (columns.gram @ ones))

    def _flux_slopes(self, name: str, shapes: Array, t: float) -> Array:
        zero = self._columns.equation.zeros()
        slopes = [self._columns.fluxes.linear_part(t, zero | {name: shape}) for shape in shapes]
        return np.array(slopes)[:, self._gauges]

    def values(self, coordinates: Array, rates: Array) -> Array:
        """A row for each time. `rates` are those of the species' gauges."""
        coefficients = np.c_[coordinates, self._factors]
        values = coefficients @ self._slopes + self._given
        if rates.size:
            values[:, self._fluxes] += rates[:, self._gauges]
        if "norm" in self._columns.names:
            own = coefficients[:, self._places] * self._heights
            size = abs(own).max(axis=1, keepdims=True) + 1e-300  # the squares of a far tail underflow
            squares = ((own / size) @ self._gram * (own / size)).sum(axis=1)
            values[:, self._columns.names.index("norm")] = size[:, 0] * np.sqrt(np.maximum(squares, 0))
        return values
