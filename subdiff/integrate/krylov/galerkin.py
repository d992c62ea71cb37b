"""A linear system within a basis: its Laplace transform, and the small system that integrators take."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import sparse

from subdiff.arrays import Array, Matrix
from subdiff.integrate.condensed import Solver
from subdiff.integrate.krylov.basis import Basis, as_slice
from subdiff.integrate.krylov.inputs import Inputs
from subdiff.integrate.linear import Factorizer, lu_of_fields
from subdiff.integrate.stores import Shift, Store, Stores
from subdiff.integrate.system import Start, System


class Galerkin:
    """The transform ŷ(s) is the sum of a response to each input, times the transform of the input's factor.

    Each start counts as an input, together with the constant data. A response solves
    (Σ σ_r(s)·M_r − J) x = b(s), where b(s) mixes fixed *terms*: the loads, and each store's part of the
    offsets, of what it holds at each start, and of the rate of that.
    """

    def __init__(self, system: System, starts: Sequence[Start], inputs: Inputs) -> None:
        self.system, self.inputs, self._starts = system, inputs, starts
        stores, n = system.stores, system.size
        held = [stores.of(start.y) + (0 if start.offset is None else start.offset) for start in starts]
        moving = [start.stack_of_rates(stores) for start in starts]
        stacks = stores.apart(sparse.vstack([inputs.offsets, sparse.csr_array(np.array(held + moving))]))
        self._terms = sparse.csr_array(sparse.vstack([inputs.loads, stacks[:, :n]]))
        self._at_gauges = stacks[:, n:].toarray().reshape(stacks.shape[0] // len(stores), len(stores), -1)
        self.basis = Basis(system, sparse.vstack([self._terms, stores.of_gauges()]))
        self.weights = np.r_[np.ones(len(starts)), inputs.weights[1:]]  # of each response
        rates = abs(self.basis.jacobian.diagonal()) / stores.diagonal(1.0)
        self.stiffest = [float(rates[part].max()) for part in self.basis.parts]
        if system.floating:
            self.basis.add(np.ones((1, n)))
        for start in starts:
            self.basis.add(start.y[None])

    def _exact(self, jacobian: Array) -> Array:
        """Where a constant y is at rest, that vector comes first, and nothing acts on it."""
        if self.system.floating and len(self.basis.groups) == 1:
            jacobian = jacobian.copy()
            jacobian[:, 0] = 0
            jacobian[0] *= not self.basis.symmetric
        return jacobian

    # In the Laplace domain

    def responses(self, stores: Stores, s: complex) -> Array:
        """A row of coordinates for each. `stores` give the derivatives."""
        basis = self.basis
        loads = self._mixtures(stores, s) @ basis.functionals[: self._terms.shape[0]]
        if len(basis):
            order = np.argsort(basis.field_of, kind="stable") if len(basis.parts) > 1 else slice(None)
            solve = lu_of_fields(self._shifted(stores, s)[order][:, order], _counts(basis.field_of))
            loads[:, order] = solve(loads[:, order].T).T
        return loads

    def _shifted(self, stores: Stores, s: complex) -> Array:
        symbols, jacobian = stores.symbols(s), self.basis.matrices[0]
        matrix = np.empty(jacobian.shape, complex)
        matrix.real = np.tensordot(symbols.real, self.basis.matrices[1:], 1) - self._exact(jacobian)
        matrix.imag = np.tensordot(symbols.imag, self.basis.matrices[1:], 1)
        return matrix

    def condition(self, stores: Stores, s: complex, coordinates: Array) -> float:
        """The most by which a response magnifies the rounding of the Jacobian."""
        basis, worst = self.basis, 0.0
        for i, stiffest in enumerate(self.stiffest):
            own = coordinates * (basis.field_of == i)
            if own.any():
                own = np.array([own.real, own.imag]) / abs(own).max()
                jacobian, *masses = ((own @ basis.matrices) * own).sum(axis=(1, 2))
                rate = abs(stores.symbols(s) @ masses - jacobian) / sum(masses)
                worst = max(worst, stiffest / (rate + 1e-300))
        return 100 + worst

    def residual(self, stores: Stores, s: complex, shares: Array, x: Array) -> Array:
        """What x lacks of being the responses' sum in these shares. Both are a real and an imaginary row."""
        mixture = shares @ self._mixtures(stores, s)
        load = np.array([self._terms.T @ mixture.real, self._terms.T @ mixture.imag])
        jacobian, *masses = self.basis.originals
        for row, own in zip(load, x, strict=True):
            row += jacobian @ (own - own[0] if self.system.floating else own)
        for symbol, mass in zip(stores.symbols(s).tolist(), masses, strict=True):
            turn = np.array([[symbol.real, -symbol.imag], [symbol.imag, symbol.real]])
            load -= turn @ np.array([mass @ own for own in x])
        return load

    def _mixtures(self, stores: Stores, s: complex) -> Array:
        """For each response, the coefficient of each term."""
        count, inputs, symbols = len(self._starts), len(self.inputs), stores.symbols(s)
        of_inputs = np.eye(inputs)[[0] * count + list(range(1, inputs))]
        of_starts = np.eye(len(of_inputs), count)
        return np.c_[
            of_inputs,
            np.kron(of_inputs, -symbols),
            np.kron(of_starts, symbols),
            np.kron(of_starts, stores.symbols(s, of_rates=True) / s),
        ]

    # In time

    def small(self, stores: Stores, start: int, sizes: Sequence[int], bound: float) -> "Small":
        """The spaces of so many coordinates side by side. `bound` is on the eigenvalues of growing modes."""
        basis, inputs, gauges = self.basis, len(self.inputs), stores.gauges
        order = np.concatenate([np.arange(size) for size in sizes])
        space_of = np.repeat(np.arange(len(sizes)), sizes)
        by_field = np.argsort(basis.field_of[order], kind="stable")
        order, space_of, n = order[by_field], space_of[by_field], len(order)
        field_of = basis.field_of[order]
        matrices = np.array([self._exact(basis.matrices[0]), *basis.matrices[1:]])
        jacobian, *masses = matrices[:, order[:, None], order] * (space_of[:, None] == space_of)
        loads, stacks, of_gauges = np.split(basis.functionals[:, order], [inputs, self._terms.shape[0]])
        stacks = np.dstack([stacks.reshape(-1, len(stores), n), np.tile(self._at_gauges, len(sizes))])
        own_stores, kept = [], np.ones(stacks.shape[1:], bool)
        for r, (store, mass) in enumerate(zip(stores, masses, strict=True)):
            rows = [of_gauges[r * gauges : (r + 1) * gauges] * (space_of == i) for i in range(len(sizes))]
            kept[r, :n] = mass.any(axis=1)
            own_stores.append(
                Store(store.derivative, np.vstack([mass, *rows])[kept[r]], np.flatnonzero(kept[r]))
            )
        offsets, held, rates = np.split(stacks[:, kept], [inputs, inputs + len(self._starts)])

        @lru_cache(2)
        def remembered(times: bytes) -> Array:
            return self.inputs.factors(np.frombuffer(times))

        def slopes(times: Array, ys: Array) -> Array:
            return ys @ jacobian.T + remembered(times.tobytes()) @ loads

        def rhs(t: float, y: Array) -> Array:
            return jacobian.dot(y) + (loads[0] if inputs == 1 else slopes(np.array([t], float), 0 * y)[0])

        system = System(
            Stores(n, own_stores, gauges * len(sizes)),
            rhs,
            lambda t, y: jacobian,
            offset=(lambda times: remembered(times.tobytes()) @ offsets) if self.system.offset else None,
            rhs_rows=slopes if inputs > 1 else None,
            linear=True,
            mixed=True,
            steady=inputs == 1,
            fields=_counts(field_of),
            places=np.arange(n) * len(_counts(field_of)) + np.unique(field_of, return_inverse=True)[1],
            growth_bound=lambda t, y: bound,
            may_grow=bound > 0,
        )
        y = basis.coordinates(self._starts[start].y)[order]
        offset = held[start] - system.stores.of(y) if system.offset else None
        return Small(system, Start(y, offset, rates[start]), order, space_of, len(basis))


class Small(Factorizer):
    """A system in several spaces side by side, so that they take the same steps. It factorises them apart."""

    def __init__(self, system: System, start: Start, order: Array, space_of: Array, size: int) -> None:
        """`order` and `space_of` give each unknown's coordinate, out of `size`, and its space."""
        super().__init__(system)
        self.start, self._order, self._space_of, self._size = start, order, space_of, size
        self._field_of = np.repeat(np.arange(len(system.fields)), system.fields)
        self._blocks = [as_slice(np.flatnonzero(space_of == i)) for i in np.unique(space_of)]

    def coordinates(self, y: Array, space: int) -> Array:
        """For each row of y. Those that the space lacks are 0."""
        own = self._space_of == space
        found = np.zeros((len(y), self._size))
        found[:, self._order[own]] = y[:, own]
        return found

    def _solver(self, matrix: Matrix, shift: Shift, jacobian: Matrix) -> Solver:
        self.count += 1
        solvers = [lu_of_fields(matrix[own][:, own], _counts(self._field_of[own])) for own in self._blocks]

        def solve(b: Array) -> Array:
            x = np.empty(len(b), matrix.dtype)
            for own, solver in zip(self._blocks, solvers, strict=True):
                x[own] = solver(b[own])
            return x

        return solve


def _counts(field_of: Array) -> tuple[int, ...]:
    return tuple(count for count in np.bincount(field_of).tolist() if count)
