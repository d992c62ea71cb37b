"""The functions on a reference cell that complete an element to the polynomials of the next degree."""

from functools import cache
from itertools import combinations

import numpy as np

from subdiff.arrays import Array
from subdiff.fem.elements import Points
from subdiff.mesh.cells import CellKind, shape_functions

_TINY = 1e-30  # an imaginary step, which differentiates a polynomial exactly


class Bubbles:
    """One on each edge, odd at order 2. P2 also gets one on each triangle, and Q2 in 2D three inside."""

    def __init__(self, kind: CellKind, order: int) -> None:
        self._kind, self._order, self._corners = kind, order, kind.nodes(1)
        self._simplex, vertices = kind.family == "p", range(len(self._corners))
        self.edges: list[tuple[int, ...]] = [
            (i, j)
            for i, j in combinations(vertices, 2)
            if self._simplex or np.count_nonzero(self._corners[i] - self._corners[j]) == 1
        ]
        self.faces: list[tuple[int, ...]] = (
            list(combinations(vertices, 3)) if self._simplex and order == 2 else []
        )
        self.inner = 3 * (not self._simplex and order == kind.dimension == 2)

    def __len__(self) -> int:
        return len(self.edges) + len(self.faces) + self.inner

    def on_side(self, side: int) -> list[int]:
        """Those that do not vanish there."""
        vertices = set(self._kind.sides[side].tolist())
        return [i for i, own in enumerate([*self.edges, *self.faces]) if vertices.issuperset(own)]

    def values(self, points: Array) -> Array:
        """(bubble, ...) at reference points (direction, ...)."""
        linear = shape_functions(self._kind.element(1), points)[0]
        values = []
        for i, j in self.edges:
            if self._simplex:
                along, even = linear[i] - linear[j], 4 * linear[i] * linear[j]
            else:
                along = np.tensordot(self._corners[i] - self._corners[j], 2 * points - 1, 1)
                even = (linear[i] + linear[j]) * (1 - along**2)
            values.append(even if self._order == 1 else even * along)
        values += [27 * linear[i] * linear[j] * linear[k] for i, j, k in self.faces]
        if self.inner:
            x, y = 2 * points - 1
            values += [(1 - x**2) * (1 - y**2) * odd for odd in (x, y, x * y)]
        return np.array(values)

    def gradients(self, points: Array) -> Array:
        """(bubble, direction, ...)."""
        steps = 1j * _TINY * np.eye(len(points)).reshape(len(points), -1, *[1] * (points.ndim - 1))
        return np.stack([self.values(points + step).imag / _TINY for step in steps], axis=1)


@cache
def bubbles_of(kind: CellKind, order: int) -> Bubbles:
    return Bubbles(kind, order)


def tested(shapes: Array, patch: Points, density: Array | float) -> Array:
    """∫ density·φ by function and member, from the functions' values at the patch's points."""
    weighted = density * patch.dx
    return shapes @ weighted.T if shapes.ndim == 2 else np.einsum("fmq,mq->fm", shapes, weighted)
