"""Parts of cells or facets, which can be cut again and again in any direction.

A part is the image of a unit cube. A triangle or tetrahedron is a cube with collapsed sides (Duffy's map),
so a layer along any facet lies along sides of the cube, and cuts across it alone resolve it. The map is
stored as its Bézier control points, whose bounding box holds the part even if it is curved.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from itertools import product
from typing import Any, TypeAlias

import numpy as np
from numpy.polynomial import legendre

from subdiff.arrays import Array
from subdiff.fem.elements import Space
from subdiff.mesh.cells import shape_functions
from subdiff.mesh.mesh import Mesh
from subdiff.model.formulas.bounds import Bound, boxes

Rule: TypeAlias = tuple[tuple[float, ...], Array]  # nodes in [0, 1], and their weights

# Off the middle, and unequal, so that a straight jump does not meet the points of every part in the same way.
_CUTS = (0.4871, 0.5237, 0.4613)
_ROUND_OFF = 4e-15  # of a coordinate. A jump so close to the edge of a part lies along it.
_RESOLUTION = 1e-13  # a part this narrow, relative to its coordinates, still has distinct points


@dataclass(frozen=True, eq=False)
class Parts:
    owner: Array  # the index of each part's cell or facet, in the list that they were made from
    net: (
        Array  # (x, y, z and then the cell's reference coordinates; part; control point in each direction...)
    )
    width: Array  # (direction, part), as a fraction of the owner's

    @classmethod
    def whole(
        cls, mesh: Mesh, members: Array, on_facets: bool, owner: Array, heights: Array | None = None
    ) -> "Parts":
        """One part for each of `members[owner]`.

        A simplex collapses towards the vertices of least `heights` (member, vertex), so that the facet, edge
        or vertex where the data are highest is a single side, edge or corner of the cube.
        """
        kind = mesh.kind.facet if on_facets else mesh.kind
        cube = np.array(list(product(np.linspace(0, 1, mesh.order + 1), repeat=kind.dimension))).T
        if kind.family == "p":
            cube[1:] *= np.cumprod(1 - cube[:-1], axis=0)
        cells, corners = members[owner], mesh.kind.nodes(1)[None]
        if on_facets:
            cells, sides = np.divmod(cells, len(mesh.kind.sides))
            corners = mesh.kind.nodes(1)[mesh.kind.sides[sides]]
        if heights is not None and kind.family == "p":
            order = np.roll(np.argsort(heights[owner], axis=1, kind="stable"), 1, axis=1)
            corners = np.take_along_axis(corners, order[..., None], axis=1)
        within = np.moveaxis(corners, 2, 0) @ shape_functions(kind.element(1), cube)[0]
        x = mesh.embedding.outward(mesh.position(cells, within if len(corners) > 1 else within[:, 0]))
        net = np.concatenate([x, np.broadcast_to(within, (mesh.dimension, *x.shape[1:]))])
        net = net.reshape(len(net), len(owner), *[mesh.order + 1] * kind.dimension)
        for axis in range(2, net.ndim) if mesh.order == 2 else ():
            first, middle, last = np.moveaxis(net, axis, 0)
            middle += middle - (first + last) / 2  # from a point on the parabola to its control point
        return cls(owner, net, np.ones((kind.dimension, len(owner))))

    @classmethod
    def joined(cls, many: Sequence["Parts"]) -> "Parts":
        return cls(
            np.concatenate([parts.owner for parts in many]),
            np.concatenate([parts.net for parts in many], axis=1),
            np.concatenate([parts.width for parts in many], axis=1),
        )

    def __len__(self) -> int:
        return len(self.owner)

    def __getitem__(self, which: Any) -> "Parts":
        return Parts(self.owner[which], self.net[:, which], self.width[:, which])

    @property
    def dimension(self) -> int:
        return len(self.width)

    def chunks(self, size: int) -> Iterator["Parts"]:
        return (self[i : i + size] for i in range(0, len(self), size))

    def cut(self, across: Array, times: int = 1) -> "Parts":
        """Each part cut in two, so many times, across each direction that is true in its column."""
        parts = self
        for axis in [*range(self.dimension)] * times:
            chosen = across[axis]
            if chosen.all():
                parts = Parts.joined([*parts._halves(axis)])
                across = np.hstack([across, across])
            elif chosen.any():
                parts = Parts.joined([parts[~chosen], *parts[chosen]._halves(axis)])
                across = np.hstack([across[:, ~chosen], across[:, chosen], across[:, chosen]])
        return parts

    def _halves(self, axis: int) -> Iterator["Parts"]:
        """De Casteljau's algorithm."""
        rows = [np.moveaxis(self.net, 2 + axis, 0)]
        while len(rows[-1]) > 1:
            rows.append(rows[-1][:-1] + _CUTS[axis] * (rows[-1][1:] - rows[-1][:-1]))
        first, second = [row[0] for row in rows], [row[-1] for row in reversed(rows)]
        for points, share in ((first, _CUTS[axis]), (second, 1 - _CUTS[axis])):
            width = self.width.copy()
            width[axis] *= share
            yield Parts(self.owner, np.stack(points, axis=2 + axis), width)

    def _flat(self, rows: slice) -> Array:
        return self.net[rows].reshape(-1, len(self), math.prod(self.net.shape[2:]))

    def _at(self, rows: slice, nodes: tuple[float, ...]) -> Array:
        net, values = self._flat(rows), _bernstein(self.net.shape[2] - 1, self.dimension, nodes)[0]
        return net[..., :1] + (net - net[..., :1]) @ values

    def position(self, nodes: tuple[float, ...]) -> Array:
        """The file coordinates (3, part, point) of the grid that has these nodes in each direction."""
        return self._at(slice(3), nodes)

    def within(self, nodes: tuple[float, ...]) -> Array:
        """The same points in the reference coordinates of their cells."""
        return self._at(slice(3, None), nodes)

    def quadrature(self, space: Space, rule: Rule) -> tuple[Array, Array]:
        """The points of the rule in each direction, and their weights."""
        nodes, weights = rule
        x = self.position(nodes)
        return x, self._stretch(nodes) * space.weight(x) * tensor([weights] * self.dimension)

    def _stretch(self, nodes: tuple[float, ...]) -> Array:
        """The length, area or volume at the same points, per unit of the cube's."""
        net, slopes = self._flat(slice(3)), _bernstein(self.net.shape[2] - 1, self.dimension, nodes)[1]
        a, *others = ((net - net[..., :1]) @ slope for slope in slopes)
        if others:
            b = others[0]
            a = np.array([a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)])
        if len(others) == 2:
            return abs(np.einsum("dpq,dpq->pq", a, others[1]))
        return np.sqrt(np.einsum("dpq,dpq->pq", a, a))

    def extent(self) -> tuple[Array, Array, Array]:
        """The corners (3, part) of the bounding boxes, and the spans (3, direction, part)."""
        net = np.ascontiguousarray(np.moveaxis(self.net[:3], 1, -1))  # NumPy is slow along short last axes
        flat, degree = net.reshape(3, -1, len(self)), net.shape[1] - 1
        steps = [abs(np.diff(net, axis=1 + axis)).reshape(3, -1, len(self)) for axis in range(self.dimension)]
        return flat.min(axis=1), flat.max(axis=1), degree * np.stack([s.max(axis=1) for s in steps], axis=1)

    def boxes(self) -> dict[str, Bound]:
        """Bounds on x, y and z inside each part."""
        low, high, span = self.extent()
        inner_low = np.minimum(low + _ROUND_OFF * abs(low) + 1e-300, (low + high) / 2)
        inner_high = np.maximum(high - _ROUND_OFF * abs(high) - 1e-300, inner_low)
        return boxes(inner_low, inner_high, span)

    def at_resolution(self) -> Any:
        """Which parts are, in some direction, as narrow as floating-point coordinates can tell."""
        low, high, span = self.extent()
        return (span <= _RESOLUTION * np.maximum(-low, high)[:, None]).all(axis=0).any(axis=0)


def rule(nodes: Array) -> Rule:
    """The rule that interpolates at these nodes of [−1, 1]."""
    moments = np.eye(len(nodes))[0]
    weights = np.linalg.solve(legendre.legvander(nodes, len(nodes) - 1).T, moments)
    return tuple(((nodes + 1) / 2).tolist()), weights


def tensor(factors: Sequence[Array]) -> Array:
    """The product of one vector or matrix for each direction, in the order of the points of a grid."""
    return reduce(np.kron, factors)


@cache
def _bernstein(degree: int, dimension: int, nodes: tuple[float, ...]) -> tuple[Array, list[Array]]:
    """The polynomials (control point, point) on a grid, and their slopes in each direction."""
    s = np.array(nodes)
    if degree == 1:
        values, slopes = np.array([1 - s, s]), np.outer([-1, 1], np.ones_like(s))
    else:
        values, slopes = np.array([(1 - s) ** 2, 2 * s * (1 - s), s**2]), 2 * np.array([s - 1, 1 - 2 * s, s])
    axes = range(dimension)
    return tensor([values] * dimension), [tensor([slopes if i == j else values for i in axes]) for j in axes]


GAUSS = rule(legendre.leggauss(4)[0])  # of degree 7, which the mass of quadratic tetrahedra needs
