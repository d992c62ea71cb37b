"""Unknowns that act on each other within one cell only are eliminated before a matrix is factorised."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from subdiff.arrays import Array, Matrix
from subdiff.integrate.scales import pivoting_units
from subdiff.integrate.system import System

Solver = Callable[[Array], Array]  # of a vector, or of several as columns


def condensed(matrix: Matrix, system: System, factorize: Callable[[Matrix], Solver]) -> Solver:
    """A solver for the matrix, from a way to make one for its `complement`.

    Raises `LinAlgError` if the block of some cell is singular.
    """
    return factorize(matrix) if system.cells is None else _Elimination(matrix, system).solver(factorize)


def complement(matrix: Matrix, system: System) -> Matrix:
    """Schur's, on the unknowns of `system.shared`."""
    return matrix if system.cells is None else _Elimination(matrix, system).complement


class _Elimination:
    def __init__(self, matrix: Matrix, system: System) -> None:
        assert system.cells is not None
        order = np.argsort(system.cells, kind="stable")
        self._shared, self._own = np.split(order, [np.count_nonzero(system.cells < 0)])
        matrix = sparse.csr_array(matrix)
        own_rows, shared_rows = matrix[self._own], matrix[self._shared]
        units = np.repeat(pivoting_units(matrix, system.fields), system.fields)[self._own]
        self._inverse = _block_inverse(own_rows[:, self._own], system.cells[self._own], units)
        self._into_shared = shared_rows[:, self._own]
        self._response = self._inverse @ own_rows[:, self._shared]
        self.complement = sparse.csr_array(shared_rows[:, self._shared] - self._into_shared @ self._response)

    def solver(self, factorize: Callable[[Matrix], Solver]) -> Solver:
        inner = factorize(self.complement) if len(self._shared) else np.copy

        def solve(b: Array) -> Array:
            alone = self._inverse @ b[self._own]
            shared = inner(b[self._shared] - self._into_shared @ alone)
            x = np.empty(b.shape, alone.dtype)
            x[self._shared], x[self._own] = shared, alone - self._response @ shared
            return x

        return solve


def _block_inverse(matrix: Matrix, cells: Array, units: Array) -> Matrix:
    """`cells` names the block of each row, in order. Pivots are chosen in these `units`."""
    entries, sizes = sparse.coo_array(matrix), np.bincount(cells)[cells]
    within = np.arange(len(cells)) - np.searchsorted(cells, cells)
    pointers = np.r_[0, np.cumsum(sizes)]  # the blocks are dense, so each row has so many entries
    values = np.zeros(pointers[-1], matrix.dtype)
    values[pointers[entries.row] + within[entries.col]] = entries.data
    rows = np.repeat(np.arange(len(cells)), sizes)
    columns = np.arange(len(values)) - (pointers[:-1] + within)[rows] + rows
    ratios = units[columns] / units[rows]
    for size in np.unique(sizes).tolist():
        chosen = np.repeat(sizes == size, sizes)
        blocks = (values[chosen] * ratios[chosen]).reshape(-1, size, size)
        values[chosen] = np.linalg.inv(blocks).ravel() / ratios[chosen]
    return sparse.csr_array((values, columns, pointers), matrix.shape)
