"""Sums of the contributions of many patches, at a cost that does not grow with their number."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from subdiff.arrays import Array, Matrix

_BATCH = 4  # entries per row that are gathered before they join the sum, which costs a pass over all rows


class Entries(NamedTuple):
    """Of a sparse matrix. Those in the same place add up."""

    values: Array
    rows: Array  # these two may be broadcast together, and flattened, to match the values
    columns: Array

    def flat(self) -> tuple[Array, Array, Array]:
        rows, columns = np.broadcast_arrays(self.rows, self.columns)
        return self.values, rows.ravel(), columns.ravel()


def assemble(contributions: Iterable[Entries], shape: tuple[int, int]) -> Matrix:
    total, batch, count = None, [], 0
    for entries in contributions:
        batch.append(entries)
        count += len(entries.values)
        if count >= _BATCH * max(shape):
            total = _added(total, batch, shape)
            batch, count = [], 0
    return _added(total, batch, shape)


def _added(total: Matrix | None, batch: list[Entries], shape: tuple[int, int]) -> Matrix:
    if not batch:
        return sparse.csr_array(shape) if total is None else total
    values, rows, columns = map(np.concatenate, zip(*(entries.flat() for entries in batch), strict=True))
    matrix = sparse.csr_array((values, (rows, columns)), shape=shape)
    matrix.eliminate_zeros()
    return matrix if total is None else total + matrix
