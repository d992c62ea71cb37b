"""From the nodes of a species to its unknowns: some nodes are held at boundary values, and some are tied."""

from functools import cached_property

import numpy as np
from scipy import sparse

from subdiff.arrays import Array, Matrix
from subdiff.errors import InputError
from subdiff.fem.elements import Space
from subdiff.fem.ties import Ties
from subdiff.model.fields import Field, as_input_error
from subdiff.model.pieces import Piece

_INSIDE = 1e-9  # of the way to the centre of a facet


class Held:
    """Vectors named u hold every node. Those named y hold the unknowns, one for each of the `free` nodes."""

    def __init__(self, space: Space, conditions: list[Piece], ties: Ties, t_check: float) -> None:
        """`t_check` is a time in the run, at which the values are tried out."""
        self.ties, self._size, nodes = ties, space.size, np.arange(space.size)
        held = [np.unique(space.facet_dofs(piece.members)) for piece in conditions]
        holders = np.bincount(np.concatenate([np.zeros(0, int), *held]), minlength=space.size)
        # A node that is tied to a held one takes its value from there.
        by_leader = np.full(space.size, -1)
        by_leader[ties.leader[holders > 0]] = nodes[holders > 0]
        source = np.where(holders > 0, nodes, by_leader[ties.leader])
        self.fixed, self.free = nodes[source >= 0], nodes[(source < 0) & (ties.leader == nodes)]
        if not len(self.free):
            raise InputError("boundary values fix every node of the mesh, so it needs more cells")
        self.facets = np.concatenate([np.zeros(0, int), *(piece.members for piece in conditions)])
        self.places = np.where(source < 0, np.searchsorted(self.free, ties.leader), -1)  # in y, of each node
        self._loose = nodes[source < 0]
        self._conditions = []
        copied = space.origin[space.node_of >= space.dofs.N]  # the mesh's nodes at which a partition jumps
        for dofs, piece in zip(held, conditions, strict=True):
            if len(dofs):
                where = np.flatnonzero(np.isin(source[self.fixed], dofs))
                own = source[self.fixed[where]]
                share = ties.factor[self.fixed[where]] / ties.factor[own] / holders[own]
                x = _on_their_side(space, piece.members, copied) if len(copied) else space.nodes
                self._conditions.append((where, x[:, own], share, piece.field))
        self.moving = any("t" in field.uses for *_, field in self._conditions)
        with as_input_error():
            self._in_place = [field.at_points(x) for _, x, _, field in self._conditions]
            self.typical = self.rows(np.array([t_check]))[0]

    @cached_property
    def _sum(self) -> Matrix:
        """Over the nodes of each unknown."""
        entries = np.ones(len(self._loose)), (self.places[self._loose], self._loose)
        return sparse.csr_array(entries, (len(self.free), self._size))

    def rows(self, times: Array) -> Array:
        """The held values, one row for each time. A node that two conditions hold gets their mean."""
        values = np.zeros((len(times), len(self.fixed)))
        for (where, x, share, _), field in zip(self._conditions, self._in_place, strict=True):
            values[:, where] += share * field.over(x, times)
        return values

    def constant(self) -> Array:
        """What the conditions that do not depend on t give to each node of the mesh."""
        u = np.zeros(self._size)
        for where, x, share, field in self._conditions:
            if "t" not in field.uses:
                u[self.fixed[where]] += share * field(x)
        return u

    def timed(self) -> list[tuple[Array, Array, Array, Field]]:
        """For each of the others: its nodes, their places, its share in their values, and its field."""
        return [
            (self.fixed[where], x, share, field)
            for where, x, share, field in self._conditions
            if "t" in field.uses
        ]

    def values(self, t: float) -> Array:
        return self.rows(np.array([t]))[0] if self.moving else self.typical

    def field(self, t: float, y: Array) -> Array:
        return self.composed(y, self.values(t)) if len(self.fixed) or self.ties.any else y.copy()

    def fields(self, times: Array, ys: Array) -> Array:
        """The same for many times, as rows."""
        return self.composed(ys, self.rows(times))

    def composed(self, y: Array, held: Array | float) -> Array:
        """The u of these unknowns and held values, or one for each of their rows."""
        u = np.empty((*y.shape[:-1], self._size))
        if self.ties.any:
            y = y[..., self.places[self._loose]] * self.ties.factor[self._loose]
        u.T[self._loose], u.T[self.fixed] = y.T, np.transpose(held)
        return u

    def unknowns(self, u: Array) -> Array:
        """Those of a u that keeps the ties."""
        return u[self.free] / self.ties.factor[self.free]

    def equations(self, of_nodes: Matrix) -> Matrix:
        """The unknowns' equations, from a vector or a matrix with a row for each node. It may be the same."""
        if self.ties.any:
            return self._sum @ of_nodes
        return of_nodes[self.free] if len(self.fixed) else of_nodes

    def on_unknowns(self, matrix: Matrix) -> Matrix:
        """What a matrix with a column for each node makes of y."""
        if self.ties.any:
            return sparse.csr_array(matrix @ (sparse.diags_array(self.ties.factor) @ self._sum.T))
        return matrix[:, self.free]


def _on_their_side(space: Space, facets: Array, copied: Array) -> Array:
    """The places of all nodes. A value may jump where a partition does, so a copy lies a little way in."""
    dofs, x = space.facet_dofs(facets), space.nodes.copy()
    inwards = x[:, dofs].mean(axis=2, keepdims=True) - x[:, dofs]
    x[:, dofs] += _INSIDE * np.isin(space.origin[dofs], copied) * inwards
    return x
