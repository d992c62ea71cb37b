"""Quadratures whose test functions are not the basis functions. A term needs no code of its own for them."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from subdiff.arrays import Array
from subdiff.fem.elements import OwnTests, Points

Weighting: TypeAlias = Callable[[Points], Points]


def unweighted(patch: Points) -> Points:
    return patch


def lumped(patch: Points) -> Points:
    """Each node's equation sees u at that node alone, and all else where the points are.

    So every point is repeated for each basis function, which goes into its weight.
    """
    count, points = len(patch.dofs), patch.dx.shape[1]
    dx = (patch.shapes * patch.dx[:, None]).reshape(len(patch.dx), -1)
    shapes = np.repeat(np.eye(count), points, axis=1)
    x, within = np.tile(patch.x, count), np.tile(patch.within, count)
    return Points(patch.members, patch.cells, x, dx, patch.dofs, shapes, within, patch.cut)


class Weighted(OwnTests):
    """A patch with other test functions."""

    def __init__(self, patch: Points, tests: Array) -> None:
        super().__init__(
            patch.members, patch.cells, patch.x, patch.dx, patch.dofs, patch.shapes, patch.within, patch.cut
        )
        self._patch, self.tests = patch, tests

    def interpolate(self, local: Array) -> Array:
        return self._patch.interpolate(local)
