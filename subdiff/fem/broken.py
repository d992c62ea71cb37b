"""Spaces whose functions may jump: where a partition does, and between cells in which a species rests."""

from functools import cached_property

import numpy as np

from subdiff.arrays import Array, Matrix
from subdiff.fem.elements import Space

_CLEARANCE = 0.01  # of the mean: lifted just to 0, a value could be negative by round-off


class SplitSpace(Space):
    """A node has a copy for each kind of cell around it. The copies follow the mesh's own nodes."""

    def __init__(self, whole: Space, kinds: Array) -> None:
        """`kinds` numbers that of each cell."""
        super().__init__(whole.mesh, whole.order, whole.symmetry)
        self._whole, self.degree, count = whole, whole.degree, int(kinds.max()) + 1
        keys, which = np.unique(whole.cell_dofs.astype(np.int64) * count + kinds, return_inverse=True)
        nodes = keys // count
        copies = np.diff(nodes, prepend=-1) == 0
        self.size = len(keys)
        self.cell_dofs = np.where(copies, whole.size - 1 + np.cumsum(copies), nodes)[which]
        self.cell_dofs = self.cell_dofs.reshape(whole.cell_dofs.shape)
        self.origin = np.r_[np.arange(whole.size), nodes[copies]]

    @cached_property
    def nodes(self) -> Array:
        return self._whole.nodes[:, self.origin]


class BrokenSpace(Space):
    """Each of the `separate` cells has unknowns of its own. The other cells share theirs as usual."""

    def __init__(self, whole: Space, separate: Array) -> None:
        super().__init__(whole.mesh, whole.order, whole.symmetry)
        self._whole, self._separate, self.degree = whole, separate, whole.degree
        shared, each = np.unique(np.delete(whole.cell_dofs, separate, axis=1)), len(whole.cell_dofs)
        self.size = len(shared) + each * len(separate)
        self.cell_dofs = np.searchsorted(shared, whole.cell_dofs)
        self.cell_dofs[:, separate] = np.arange(len(shared), self.size).reshape(-1, each).T
        self.node_of = np.r_[shared, whole.cell_dofs[:, separate].T.ravel()]
        self.origin = whole.origin[self.node_of]
        self.cell_of = np.r_[np.full(len(shared), -1), np.repeat(separate, each)]

    @cached_property
    def nodes(self) -> Array:
        return self._whole.nodes[:, self.node_of]

    def at_nodes(self, u: Array) -> Array:
        """The mean over the cells around each node, weighted by their sizes."""
        return np.bincount(self.node_of, self._weights * u) / np.bincount(self.node_of, self._weights)

    @cached_property
    def _weights(self) -> Array:
        volumes = np.concatenate([patch.integral(1.0) for patch in self.points()])
        return np.bincount(self.cell_dofs.ravel(), np.tile(volumes, len(self.cell_dofs)))

    def lifted(self, u: Array, mass: Matrix, chosen: Array) -> Array:
        """u, drawn towards each cell's mean until it is not negative at the points of the ordinary rule.

        `chosen` marks the cells for that. Each keeps its amount, as `mass` measures it.
        """
        means = (mass @ u)[self.cell_dofs].sum(axis=0) / mass.sum(axis=1)[self.cell_dofs].sum(axis=0)
        u = u.copy()
        for patch in self.points(self._separate[(chosen & (means >= 0))[self._separate]]):
            least = patch.value(u).min(axis=1)
            low = least < 0
            mean, dofs = means[patch.cells[low]], patch.dofs[:, low]
            u[dofs] = mean + (1 - _CLEARANCE) * mean / (mean - least[low]) * (u[dofs] - mean)
        return u
