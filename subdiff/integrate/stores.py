"""The left side of a system, Σ_r D_r (M_r y): each *store* r is a derivative and the matrix that it acts on.

Several terms, an order for each region or equation, and several species are all lists of stores. What they
hold, z_r = M_r y, is kept end to end in one *stack*. A store has only the rows that it touches, and so does
its history. A *shift* stands in for each derivative: one number for a single store, otherwise one for each.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from subdiff.arrays import Array, Matrix
from subdiff.memory.derivative import Derivative

Shift: TypeAlias = Any  # real or complex


@dataclass(frozen=True, eq=False)
class Store:
    derivative: Derivative
    matrix: Matrix = None  # one row for each of `rows`; None if each equation stores its own unknown
    rows: Array | None = None  # the equations that it adds to, in order; None for all


class Stores:
    """For `size` equations. The further rows, if any, are *gauges*: they do not act on y, but the integrator
    differentiates them too and reports their rates.
    """

    def __init__(self, size: int, stores: Sequence[Store], gauges: int = 0) -> None:
        self.size, self.gauges, self._stores = size, gauges, tuple(stores)
        self.single = len(stores) == 1  # it then has every row
        self._own_rows = [np.arange(size + gauges) if store.rows is None else store.rows for store in stores]
        self._lengths = np.array([len(rows) for rows in self._own_rows])
        self.parts = [slice(*ends) for ends in pairwise([0, *np.cumsum(self._lengths).tolist()])]
        self.rows = np.concatenate(self._own_rows)  # for each entry of the stack
        self.orders = np.array([store.derivative.order for store in stores])
        self.steepest = np.array([store.derivative.steepest for store in stores])
        self.of_rates = bool(self.orders.max() > 1)
        self._stack = stores[0].matrix
        if not self.single and self._stack is not None:
            stack = sparse.vstack if sparse.issparse(self._stack) else np.vstack
            self._stack = stack([store.matrix for store in stores])
        self._overlapping = len(self.rows) != size + gauges or np.bincount(self.rows).max() > 1

    def __iter__(self) -> Iterator[Store]:
        return iter(self._stores)

    def __len__(self) -> int:
        return len(self._stores)

    def __getitem__(self, index: int) -> Store:
        return self._stores[index]

    # From the unknowns to the stack, and from the stack to the equations

    def of(self, y: Array) -> Array:
        """The stack of y, or one for each of its rows."""
        if self._stack is None:
            return y if self.single else y[..., self.rows]
        return (self._stack @ y.T).T

    def total(self, stack: Array) -> Array:
        """The sum for each equation and gauge."""
        if self.single:
            return stack
        return (self._summation @ stack.T).T if self._overlapping else stack[..., self._places]

    def spread(self, shift: Shift) -> Shift:
        """One for each entry of the stack."""
        return shift if self.single else np.repeat(np.broadcast_to(shift, len(self)), self._lengths)

    def at_gauges(self, shift: Shift, stack: Array, more: Array) -> Array:
        """The gauges' part of total(shift·stack + more)."""
        if self.single:
            return shift * stack[self.size :] + more[self.size :]
        entries, owners = self._gauge_entries
        return np.bincount(
            self.rows[entries] - self.size, shift[owners] * stack[entries] + more[entries], self.gauges
        )

    @cached_property
    def _gauge_entries(self) -> tuple[Array, Array]:
        entries = np.flatnonzero(self.rows >= self.size)
        return entries, self.spread(np.arange(len(self)))[entries]

    @cached_property
    def _summation(self) -> Matrix:
        count = len(self.rows)
        return sparse.csr_array(
            (np.ones(count), (self.rows, np.arange(count))), (self.size + self.gauges, count)
        )

    @cached_property
    def _places(self) -> Array:
        return np.argsort(self.rows)

    # With a shift in place of each derivative

    def symbol(self, log_rate: float) -> Shift:
        """The shift that the derivatives make of exp(st), from ln s."""
        values = [store.derivative.symbol(log_rate) for store in self._stores]
        return values[0] if self.single else np.array(values)

    def symbols(self, s: complex, of_rates: bool = False) -> Array:
        """One for each store, at a complex s. With `of_rates`, only the terms of order above 1 count."""
        log_s = np.log(np.complex128(s))
        own = (store.derivative.terms for store in self._stores)
        return np.array([sum(t.symbols(log_s) for t in terms if t.of_rate or not of_rates) for terms in own])

    def times(self, shift: Shift, y: Array) -> Array:
        """Σ shift·M y."""
        if self.single:
            return shift * (y if self._stack is None else self.mass @ y)
        return self.total(self.spread(shift) * self.of(y))[: self.size]

    def diagonal(self, shift: Shift) -> Array:
        """That of Σ shift·|M|."""
        return self.total(self.spread(shift) * self._diagonals)[: self.size]

    def matrix(self, shift: Shift, as_sparse: bool) -> Matrix:
        """Σ shift·M."""
        if self._stack is None:
            return (sparse.diags_array if as_sparse else np.diag)(self.diagonal(shift))
        if self.single:
            matrix = shift * self.mass
        else:
            summation = self._summation[: self.size]
            summation.data = self.spread(shift)[summation.indices]
            matrix = summation @ self._stack
        if as_sparse == sparse.issparse(matrix):
            return matrix
        return sparse.csr_array(matrix) if as_sparse else matrix.toarray()

    @cached_property
    def mass(self) -> Matrix:
        """Σ M; None for the identity."""
        if self._stack is None or self.single:
            return self._stack[: self.size] if self._stack is not None and self.gauges else self._stack
        return self.matrix(1.0, sparse.issparse(self._stack))

    @cached_property
    def _diagonals(self) -> Array:
        if self._stack is None:
            return np.ones(len(self.rows))
        diagonals, entries = np.zeros(len(self.rows)), np.flatnonzero(self.rows < self.size)
        diagonals[entries] = abs(np.asarray(self._stack[entries, self.rows[entries]]).ravel())
        return diagonals

    # Store by store, on a mesh

    def apart(self, stacks: Matrix) -> Matrix:
        """For each row of sparse stacks and each store in turn, a row over the equations and the gauges."""
        entries = sparse.coo_array(stacks)
        owners = np.repeat(np.arange(len(self)), self._lengths)[entries.col]
        return sparse.csr_array(
            (entries.data, (entries.row * len(self) + owners, self.rows[entries.col])),
            (stacks.shape[0] * len(self), self.size + self.gauges),
        )

    def squares(self) -> list[Matrix]:
        """Each store's M, with a row for every equation."""
        if self.single:
            return [self.mass]
        return [self._summation[: self.size, part] @ store.matrix for store, part in self._with_parts()]

    def of_gauges(self) -> Matrix:
        """Each store's rows for every gauge, one store below another."""
        rows = self._summation[self.size :]
        parts = [sparse.csr_array(rows[:, part] @ store.matrix) for store, part in self._with_parts()]
        return sparse.csr_array(sparse.vstack(parts))

    def _with_parts(self) -> Iterator[tuple[Store, slice]]:
        return zip(self._stores, self.parts, strict=True)

    def highest(self, values: Array) -> Array:
        """For each equation, the greatest of its stores' values."""
        highest = np.full(self.size + self.gauges, -np.inf)
        np.maximum.at(highest, self.rows, np.repeat(values, self._lengths))
        return highest[: self.size]

    def among(self, equations: Array) -> "Stores":
        """Those of some of the equations, and of their unknowns."""
        stores = []
        for store, rows in zip(self._stores, self._own_rows, strict=True):
            kept = np.flatnonzero(np.isin(rows, equations))
            if len(kept):
                matrix = None if store.matrix is None else store.matrix[kept][:, equations]
                stores.append(Store(store.derivative, matrix, np.searchsorted(equations, rows[kept])))
        return Stores(len(equations), stores)
