"""A coefficient on the points of the rule over all cells."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from subdiff.arrays import Array
from subdiff.fem.mesh_error.forms import EVERYWHERE
from subdiff.fem.mesh_error.rule import Rule
from subdiff.fem.mesh_error.spaces import Spaces
from subdiff.fem.terms import Nodal
from subdiff.model.fields import Field, Unknowns
from subdiff.model.pieces import Piece


class Coefficients:
    def __init__(self, spaces: Spaces, rule: Rule) -> None:
        self._spaces, self._rule = spaces, rule
        self._placed: dict[Field, Field] = {}

    def __call__(
        self, pieces: Sequence[Piece], u: Nodal, evaluate: Callable[[Field, Array, Unknowns], Any]
    ) -> Array:
        """One from all pieces, and 0 outside them. Beside a matrix, a scalar becomes one."""
        count, found = self._rule.shape[1], []
        shape = max(piece.field.shape for piece in pieces)
        for piece in pieces:
            field, cells = piece.field, EVERYWHERE if len(piece.members) == count else piece.members
            x = self._rule.x[..., cells] if field.uses - {"t"} else np.zeros((3, 1, 1))
            if field.uses & {"t", "u"} and field.uses & {"x", "y", "z"}:
                field = self._placed[field] = self._placed.get(field) or field.at_points(x)
            values = np.array(evaluate(field, x, self._values(field, u, cells)), ndmin=2 + len(field.shape))
            found.append(
                (cells, values if field.shape == shape else np.multiply.outer(np.eye(shape[0]), values))
            )
        if found[0][0] is EVERYWHERE:
            return found[0][1]
        merged = np.zeros((*shape, max(values.shape[-2] for _, values in found), count))
        for cells, values in found:
            merged[..., cells] = values
        return merged

    def _values(self, field: Field, u: Nodal, cells: Array | slice) -> dict[str, Array]:
        nodes = self._spaces.element.nodes
        shapes = self._rule.values[:nodes].T
        return {
            name: shapes @ u[name][self._spaces.of[name].dofs[:nodes, cells]] for name in sorted(field.reads)
        }
