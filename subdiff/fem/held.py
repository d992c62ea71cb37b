"""The nodes whose values boundary conditions hold, and the free ones that are left."""

import numpy as np

from subdiff.arrays import Array
from subdiff.errors import InputError
from subdiff.fem.elements import Space
from subdiff.model.fields import Field, as_input_error
from subdiff.model.pieces import Piece


class Held:
    """Vectors named u hold every node. Those named y hold the free nodes only."""

    def __init__(self, space: Space, conditions: list[Piece], t_check: float) -> None:
        """`t_check` is a time in the run, at which the values are tried out."""
        held = [np.unique(space.facet_dofs(piece.members)) for piece in conditions]
        holders = np.bincount(np.concatenate([np.zeros(0, int), *held]), minlength=space.size)
        self.fixed, self.free = np.flatnonzero(holders), np.flatnonzero(holders == 0)
        if not len(self.free):
            raise InputError("boundary values fix every node of the mesh, so it needs more cells")
        self.facets = np.concatenate([np.zeros(0, int), *(piece.members for piece in conditions)])
        self._size = space.size
        self._conditions = [
            (np.searchsorted(self.fixed, dofs), space.nodes[:, dofs], 1 / holders[dofs], piece.field)
            for dofs, piece in zip(held, conditions, strict=True)
            if len(dofs)
        ]
        self.moving = any("t" in field.uses for *_, field in self._conditions)
        with as_input_error():
            self.typical = self.rows(np.array([t_check]))[0]

    def rows(self, times: Array) -> Array:
        """The held values, one row for each time. A node that two conditions hold gets their mean."""
        values = np.zeros((len(times), len(self.fixed)))
        for where, x, share, field in self._conditions:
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
        if not len(self.fixed):
            return y.copy()
        u = np.empty(self._size)
        u[self.free], u[self.fixed] = y, self.values(t)
        return u

    def only_free(self, u: Array) -> Array:
        """It may share its memory with u."""
        return u[self.free] if len(self.fixed) else u

    def fields(self, times: Array, ys: Array) -> Array:
        """The same for many times, as rows."""
        u = np.empty((len(times), self._size))
        u[:, self.free], u[:, self.fixed] = ys, self.rows(times)
        return u
