"""The least and the greatest value of a map in each of many boxes, roughly and at once."""

from itertools import product

import numpy as np

from subdiff.arrays import Array
from subdiff.model.maps.data import Layout


class Ranges:
    """The extremes in each bin, in each block of two bins a side, of four, and so on."""

    def __init__(self, layout: Layout, component: int) -> None:
        self._bins = max(layout.finders, key=lambda finder: len(finder.cells)).bins
        sites, values = layout.sites
        level = np.full((*self._bins.shape, 2), -np.inf)  # the greatest of minus the value, and of the value
        np.maximum.at(level, tuple(self._bins.indices(sites)), values[:, [component]] * [-1, 1])
        self._levels = [level]
        while max(level.shape[:-1]) > 1:
            for axis in range(len(sites)):
                level = np.maximum.reduceat(level, np.arange(0, level.shape[axis], 2), axis)
            self._levels.append(level)

    def __call__(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Over the sites in and around boxes with these corners. Where there are none, they are ±∞."""
        first, last = self._bins.indices(low), self._bins.indices(high)
        depths = np.ceil(np.log2(np.maximum((last - first).max(axis=0), 1))).astype(int)
        found = np.full((low.shape[1], 2), -np.inf)
        for depth in np.unique(depths).tolist():
            boxes = np.flatnonzero(depths == depth)
            for corner in product(*zip(first[:, boxes] >> depth, last[:, boxes] >> depth, strict=True)):
                found[boxes] = np.maximum(found[boxes], self._levels[depth][corner])
        return -found[:, 0], found[:, 1]
