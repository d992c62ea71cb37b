"""Units for several fields, in which their effects on each other are as small as they can be made."""

import numpy as np
from scipy import sparse

from subdiff.arrays import Array, Matrix

_APART = 1e-100  # the least ratio of two units


def perron(matrix: Array, margin: float = 0.0) -> Array:
    """A positive w with matrix·w ≤ (ρ + margin)·w, about, where ρ is the rightmost eigenvalue.

    Off its diagonal, the small `matrix` must not be negative.
    """
    size = abs(matrix.diagonal()).max() or abs(matrix).max() or 1.0
    margin = max(margin, 1e-14 * size)
    shift, count = np.linalg.eigvals(matrix).real.max() + margin, len(matrix)
    rows = np.c_[shift * np.eye(count) - matrix, np.ones(count)]
    for i in range(count):  # without pivoting, elimination keeps the signs and does not depend on the units
        rows[i] /= max(rows[i, i], margin)
        rows[np.arange(count) != i] -= np.outer(np.delete(rows[:, i], i), rows[i])
    return np.maximum(rows[:, -1] / rows[:, -1].max(), _APART)


def links(matrix: Matrix, fields: tuple[int, ...]) -> Array:
    """The largest entry in each block of the matrix."""
    if not sparse.issparse(matrix):
        starts = np.cumsum([0, *fields[:-1]])
        return np.maximum.reduceat(np.maximum.reduceat(abs(matrix), starts), starts, axis=1)
    entries, owner = sparse.coo_array(matrix), np.repeat(np.arange(len(fields)), fields)
    largest = np.zeros(len(fields) ** 2)
    np.maximum.at(largest, owner[entries.row] * len(fields) + owner[entries.col], abs(entries.data))
    return largest.reshape(len(fields), -1)


def pivoting_units(matrix: Matrix, fields: tuple[int, ...]) -> Array:
    """One for each field, in which its column is largest in its own rows, as far as units decide that."""
    sizes = links(matrix, fields)
    relative = sizes / np.where(sizes.diagonal() > 0, sizes.diagonal(), 1)
    np.fill_diagonal(relative, 0)
    return perron(relative, margin=1.0)


def in_units(matrix: Matrix, units: Array) -> Matrix:
    """The same map, for unknowns and equations that are measured in these units."""
    if not sparse.issparse(matrix):
        return matrix * (units / units[:, None])
    return sparse.diags_array(1 / units) @ matrix @ sparse.diags_array(units)


def balancing(matrix: Matrix, closeness: float = 1.0) -> Array:
    """Units in which each row is as large as its column, to within so many factors of 2."""
    off = abs(sparse.csr_array(matrix))
    off = off - sparse.diags_array(off.diagonal())
    units = np.ones(matrix.shape[0])
    for _ in range(40):
        imbalance = (off @ units / units + 1e-300) / (off.T @ (1 / units) * units + 1e-300)
        if abs(np.log2(imbalance)).max() < closeness:
            break
        units *= np.clip(imbalance**0.25, 1e-3, 1e3)
    return units
