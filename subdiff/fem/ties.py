"""Nodes that share one unknown: those on opposite periodic sides, and the copies at a jump of the partition.

At each node u is its `factor` times the unknown, whose equation is the sum of its nodes' equations. That
makes u/partition and the whole flux continuous, and no term needs to know of either.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from subdiff.arrays import Array
from subdiff.fem.elements import Space
from subdiff.mesh.mesh import Seam
from subdiff.model.species import Species


class Ties:
    """`leader` holds, for each node, the one that stands for it. A species is not tied where it rests."""

    def __init__(self, space: Space, species: Species) -> None:
        self.leader, self.factor = np.arange(space.size), np.ones(space.size)
        self.any = not species.resting.all() and (bool(space.mesh.seams) or space.size > space.dofs.N)
        if not self.any:
            return
        cells = np.flatnonzero(~species.resting)
        if species.partition is not None:
            self.factor[space.cell_dofs[:, cells]] = species.partition[cells] / species.partition[cells].max()
        moving = np.flatnonzero(np.bincount(space.cell_dofs[:, cells].ravel()))
        moving = moving[np.argsort(-self.factor[moving], kind="stable")]
        _, first, which = np.unique(_joined(space)[space.origin[moving]], True, True)
        self.leader[moving] = moving[first][which]
        self.any = bool((self.leader != np.arange(space.size)).any() or (self.factor != 1).any())


def twins(space: Space, seam: Seam) -> tuple[Array, Array]:
    """The mesh's nodes on each facet of the low side, and those that face them on the high side."""
    low, high = space.facet_dofs(seam.low), space.facet_dofs(seam.high)
    moved = space.nodes[:, low] + seam.shift[:, None, None]
    gaps = abs(moved[..., None] - space.nodes[:, high[:, None]]).max(axis=0)
    facing = np.take_along_axis(high, gaps.argmin(axis=2), axis=1)
    return space.origin[low.ravel()], space.origin[facing.ravel()]


def _joined(space: Space) -> Array:
    """For each node of the mesh, a number that it shares with its periodic images."""
    size = space.dofs.N
    pairs = [np.array(twins(space, seam)) for seam in space.mesh.seams]
    low, high = np.hstack([np.zeros((2, 0), int), *pairs])
    graph = sparse.coo_array((np.ones(len(low)), (low, high)), shape=(size, size))
    return connected_components(graph, directed=False)[1]
