"""A linear system within a basis: its matrices, its data, and its Laplace transform."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from subdiff.arrays import Array
from subdiff.integrate.krylov.basis import Basis, counts
from subdiff.integrate.krylov.inputs import Inputs
from subdiff.integrate.linear import lu_of_fields
from subdiff.integrate.stores import Stores
from subdiff.integrate.system import Start, System


class Galerkin:
    """The transform ŷ(s) is the sum of a response to each input, times the transform of the input's factor.

    Each start counts as an input, together with the constant data. A response solves
    (Σ σ_r(s)·M_r − J) x = b(s), where b(s) mixes fixed *terms*: the loads, and each store's part of the
    offsets, of what it holds at each start, and of the rate of that.
    """

    def __init__(self, system: System, starts: Sequence[Start], inputs: Inputs) -> None:
        self.system, self.inputs, self.starts = system, inputs, starts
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
        return self._solved(
            stores, s, self._mixtures(stores, s) @ self.basis.functionals[: self._terms.shape[0]]
        )

    def round_off(self, stores: Stores, s: float) -> float:
        """What rounding the products of the Jacobian does to the responses, as measured, relative to them."""
        responses, jacobian = self.responses(stores, s).real, self._exact(self.basis.matrices[0])
        noise = responses @ jacobian.T - (0.7 * responses) @ jacobian.T / 0.7
        errors, sizes = (
            self.basis.lengths(abs(self._solved(stores, s, noise + 0j))),
            self.basis.lengths(responses),
        )
        return float((errors / (sizes + 1e-300)).max())

    def _solved(self, stores: Stores, s: complex, loads: Array) -> Array:
        """For each row, in its place."""
        basis = self.basis
        if len(basis):
            order = np.argsort(basis.field_of, kind="stable") if len(basis.parts) > 1 else slice(None)
            solve = lu_of_fields(self._shifted(stores, s)[order][:, order], counts(basis.field_of))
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
        count, inputs, symbols = len(self.starts), len(self.inputs), stores.symbols(s)
        of_inputs = np.eye(inputs)[[0] * count + list(range(1, inputs))]
        of_starts = np.eye(len(of_inputs), count)
        return np.c_[
            of_inputs,
            np.kron(of_inputs, -symbols),
            np.kron(of_starts, symbols),
            np.kron(of_starts, stores.symbols(s, of_rates=True) / s),
        ]

    # For integrators

    def matrices(self) -> Array:
        """The Jacobian, and each store's mass."""
        return np.array([self._exact(self.basis.matrices[0]), *self.basis.matrices[1:]])

    def data(self, order: Array) -> tuple[Array, Array, Array, Array]:
        """In these coordinates: the loads; the other terms, by store; their entries at the gauges; and each
        store's rows for the gauges.
        """
        stores, n = self.system.stores, len(order)
        ends = [len(self.inputs), self._terms.shape[0]]
        loads, stacks, of_gauges = np.split(self.basis.functionals[:, order], ends)
        by_store = stacks.reshape(-1, len(stores), n)
        return loads, by_store, self._at_gauges, of_gauges.reshape(len(stores), stores.gauges, n)
