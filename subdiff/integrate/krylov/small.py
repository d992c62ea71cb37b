"""The small system that integrators take: a projection onto several spaces, side by side."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from subdiff.arrays import Array, Matrix
from subdiff.integrate.condensed import Solver
from subdiff.integrate.fixed import FixedStep
from subdiff.integrate.krylov.basis import as_slice, counts
from subdiff.integrate.krylov.galerkin import Galerkin
from subdiff.integrate.linear import Factorizer, lu_of_fields
from subdiff.integrate.methods import implicit_integrator
from subdiff.integrate.radau import Radau
from subdiff.integrate.stepping import Stepping
from subdiff.integrate.stores import Shift, Store, Stores
from subdiff.integrate.system import Start, System
from subdiff.integrate.tolerance import ROUND_OFF


class Small:
    """The spaces take the same steps, so that their difference holds no error of the time method."""

    def __init__(
        self, galerkin: Galerkin, stores: Stores, sizes: Sequence[int], bound: float, rate: float
    ) -> None:
        """Each space has so many of the first coordinates. `bound` is on the eigenvalues of growing modes,
        and `rate` a frequency a little to their right.
        """
        self.basis, self._galerkin, self._bound = galerkin.basis, galerkin, bound
        self._round_off = max(galerkin.round_off(stores, rate), ROUND_OFF)
        order = np.concatenate([np.arange(size) for size in sizes])
        by_field = np.argsort(self.basis.field_of[order], kind="stable")
        self._order = order = order[by_field]  # the coordinate of each unknown
        self._space_of = space_of = np.repeat(np.arange(len(sizes)), sizes)[by_field]
        self._field_of = np.unique(self.basis.field_of[order], return_inverse=True)[1]
        self._jacobian, *masses = galerkin.matrices()[:, order[:, None], order] * (
            space_of[:, None] == space_of
        )
        self._loads, stacks, at_gauges, of_gauges = galerkin.data(order)
        stacks = np.dstack([stacks, np.tile(at_gauges, len(sizes))])
        own_stores, kept = [], np.ones(stacks.shape[1:], bool)
        for store, mass, gauges, rows in zip(stores, masses, of_gauges, kept, strict=True):
            rows[: len(order)] = mass.any(axis=1)
            matrix = np.vstack([mass, *(gauges * (space_of == i) for i in range(len(sizes)))])
            own_stores.append(Store(store.derivative, matrix[rows], np.flatnonzero(rows)))
        self._stores = Stores(len(order), own_stores, stores.gauges * len(sizes))
        self._offsets, of_starts = np.split(stacks[:, kept], [len(self._loads)])
        self._held, self._rates = np.split(of_starts, 2)

    def coordinates(self, y: Array, space: int) -> Array:
        """For each row of y. Those that the space lacks are 0."""
        own = self._space_of == space
        found = np.zeros((len(y), len(self.basis)))
        found[:, self._order[own]] = y[:, own]
        return found

    def from_start(
        self, number: int, factors: Callable[[Array], Array] | Array, stepping: Stepping, outputs: Array
    ) -> FixedStep | Radau:
        """From one of the starts, under inputs with these factors, which may be constants."""
        y = self.basis.coordinates(self._galerkin.starts[number].y)[self._order]
        start = Start(y, self._held[number] - self._stores.of(y), self._rates[number])
        return self._integrator(start, factors, stepping, outputs)

    def from_rest(self, number: int, stepping: Stepping, outputs: Array) -> FixedStep | Radau:
        """From 0, after the factor of one input has jumped to 1."""
        start = Start(np.zeros(self._stores.size), np.zeros(len(self._stores.rows)))
        return self._integrator(start, np.eye(len(self._loads))[number], stepping, outputs)

    def _integrator(
        self, start: Start, factors: Callable[[Array], Array] | Array, stepping: Stepping, outputs: Array
    ) -> FixedStep | Radau:
        jacobian, loads, steady = self._jacobian, self._loads, not callable(factors)
        constant = None if callable(factors) else factors @ loads

        @lru_cache(2)
        def remembered(times: bytes) -> Array:
            moments = np.frombuffer(times)
            return factors(moments) if callable(factors) else np.tile(factors, (len(moments), 1))

        def rhs(t: float, y: Array) -> Array:
            return jacobian.dot(y) + (constant if steady else remembered(np.float64(t).tobytes())[0] @ loads)

        has_offset, fields = self._galerkin.system.offset is not None, counts(self._field_of)
        system = System(
            self._stores,
            rhs,
            lambda t, y: jacobian,
            offset=(lambda times: remembered(times.tobytes()) @ self._offsets) if has_offset else None,
            rhs_rows=lambda times, ys: ys @ jacobian.T + remembered(times.tobytes()) @ loads,
            linear=True,
            mixed=self._round_off,
            strictness=self._galerkin.system.strictness,
            steady=steady,
            fields=fields,
            places=np.arange(len(start.y)) * len(fields) + self._field_of,
            growth_bound=lambda t, y: self._bound,
            may_grow=self._bound > 0,
        )
        start = start if has_offset else Start(start.y, None, start.rates)
        return implicit_integrator(_Apart(system, self._space_of), start, stepping, outputs)


class _Apart(Factorizer):
    """Factorises each space on its own. `growth.py` makes one for a part of the system, without spaces."""

    def __init__(self, system: System, space_of: Array | None = None) -> None:
        super().__init__(system)
        space_of = np.zeros(system.size, int) if space_of is None else space_of
        field_of = np.repeat(np.arange(len(system.fields)), system.fields)
        blocks = [np.flatnonzero(space_of == i) for i in np.unique(space_of)]
        self._blocks = [(as_slice(own), counts(field_of[own])) for own in blocks]

    def _solver(self, matrix: Matrix, shift: Shift, jacobian: Matrix) -> Solver:
        solvers = [(own, lu_of_fields(matrix[own][:, own], fields)) for own, fields in self._blocks]

        def solve(b: Array) -> Array:
            x = np.empty(len(b), matrix.dtype)
            for own, solver in solvers:
                x[own] = solver(b[own])
            return x

        return solve
