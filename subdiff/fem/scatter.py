"""A matrix that is assembled again and again from the same patches, whose places are worked out once."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from subdiff.arrays import Array, Matrix
from subdiff.fem.assembly import Entries
from subdiff.fem.elements import Points


class Contribution(NamedTuple):
    patch: Points
    kind: Hashable  # the same patch and kind always have the same places
    entries: Entries
    rows: Array  # for each of the entries' rows, that of the matrix; −1 for none
    columns: Array


class Scatter:
    def __init__(self, constant: Matrix) -> None:
        """The square matrix to which the contributions are added."""
        entries = sparse.coo_array(constant)
        self._size = constant.shape[0]
        self._own_keys, self._own_values = (
            entries.row.astype(np.int64) * self._size + entries.col,
            entries.data,
        )
        self._keys = np.zeros(0, np.int64)
        self._widen(self._own_keys)

    def __call__(self, contributions: Iterable[Contribution]) -> Matrix:
        contributions = list(contributions)
        new = [own for own in contributions if own.kind not in self._places.get(own.patch, ())]
        if new:
            self._widen(np.concatenate([_distinct(self._keys_of(own)) for own in new]))
        data = self._constant.copy()
        for own in contributions:
            known = self._places.setdefault(own.patch, {})
            if own.kind not in known:
                known[own.kind] = np.searchsorted(self._keys, self._keys_of(own)).astype(self._indices.dtype)
            np.add.at(data, known[own.kind], own.entries.values)
        return sparse.csr_array((data[1:], self._indices, self._pointers), (self._size, self._size))

    def _keys_of(self, own: Contribution) -> Array:
        """They sort as the entries of a CSR matrix do. Those that have no place get −1."""
        rows, columns = own.rows[own.entries.rows], own.columns[own.entries.columns]
        return np.where((rows < 0) | (columns < 0), -1, rows * self._size + columns).ravel()

    def _widen(self, keys: Array) -> None:
        keys = _distinct(np.r_[-1, self._keys, keys])
        if len(keys) == len(self._keys):
            return
        self._keys, index = keys, np.int32 if len(keys) < 2**31 else np.int64
        self._places: WeakKeyDictionary[Points, dict[Hashable, Array]] = WeakKeyDictionary()
        self._constant = np.bincount(
            np.searchsorted(keys, self._own_keys), self._own_values, len(keys)
        ).astype(float)
        self._indices = (keys[1:] % self._size).astype(index)
        self._pointers = np.searchsorted(keys[1:], self._size * np.arange(self._size + 1)).astype(index)


def _distinct(keys: Array) -> Array:
    """np.unique hashes integers, which takes ten times as long as sorting them."""
    keys = np.sort(keys)
    return keys[np.r_[True, keys[1:] != keys[:-1]][: len(keys)]]
