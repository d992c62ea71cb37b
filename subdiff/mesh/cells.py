"""The five kinds of cell: their scikit-fem classes, node orders, facets and children."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import skfem

from subdiff.arrays import Array


@dataclass(frozen=True, eq=False)
class CellKind:
    names: tuple[str, str]  # meshio's, of first and second order
    family: str  # of its elements: p or q
    meshes: tuple[Any, Any]  # scikit-fem's classes, of first and second order
    elements: tuple[Any, Any]
    vtk_nodes: str  # the second-order nodes in VTK's order, each as twice its reference coordinates
    serendipity: Any = None  # the second-order element without nodes inside faces
    simplex_children: tuple[tuple[int, ...], ...] = ()  # as second-order nodes, in scikit-fem's order

    @property
    def refdom(self) -> Any:
        return self.elements[0].refdom

    @property
    def dimension(self) -> int:
        return self.refdom.dim()

    @property
    def sides(self) -> Array:
        """The vertices of each facet."""
        return np.array(self.refdom.facets)

    @property
    def facet(self) -> "CellKind":
        """The kind of its facets, in 2D and 3D."""
        return next(kind for kind in KINDS.values() if kind.refdom is self.refdom.brefdom)

    @property
    def centre(self) -> Array:
        """Of the reference cell, as a column."""
        return self.nodes(1).mean(axis=0)[:, None]

    def element(self, order: int) -> Any:
        return self.elements[order - 1]()

    def nodes(self, order: int) -> Array:
        """Reference coordinates, one row for each node."""
        return self.elements[order - 1].doflocs

    def side_nodes(self, order: int) -> Array:
        """The nodes on each facet, as rows."""
        linear = shape_functions(self.element(1), self.nodes(order).T)[0]
        return np.array([np.flatnonzero(np.isclose(linear[side].sum(axis=0), 1)) for side in self.sides])

    def to_vtk(self, order: int) -> Array:
        """Where each node of VTK's order stands in scikit-fem's."""
        vtk = np.array([list(map(int, node)) for node in self.vtk_nodes.split()]) / 2
        return positions(vtk[: len(self.nodes(order))], self.nodes(order))

    def mirrored(self, order: int) -> Array:
        """The order of nodes that turns a cell inside out."""
        nodes = self.nodes(order)
        return positions(1 - nodes if self.dimension == 1 else nodes[:, ::-1], nodes)

    @cached_property
    def children(self) -> Array:
        """The vertices of each child of a uniform refinement, as second-order nodes of the parent."""
        if self.simplex_children:
            return np.array(self.simplex_children)
        return np.array([positions((self.nodes(1) + corner) / 2, self.nodes(2)) for corner in self.nodes(1)])

    @cached_property
    def child_sides(self) -> Array:
        """For each facet of the parent, the pairs (child, its facet) that lie on it."""
        facets = self.children[:, self.sides]
        return np.array([np.argwhere(np.isin(facets, on).all(axis=2)) for on in self.side_nodes(2)])

    def quadrature(self, degree: int) -> tuple[Array, Array]:
        """A rule of at least this degree whose weights are positive. On tetrahedra, those end at 7."""
        return _positive_rule(self.refdom, min(degree, 7) if self.names[0] == "tetra" else degree)

    def side_quadrature(self, side: int, degree: int) -> tuple[Array, Array]:
        """A rule on one facet. The weights are per unit length of `refdom.normals[side]`."""
        corners = self.nodes(1)[self.sides[side]]
        if self.dimension == 1:
            return corners.T, np.ones(1)
        points, weights = self.facet.quadrature(degree)
        return corners.T @ shape_functions(self.facet.element(1), points)[0], weights


@cache
def _positive_rule(refdom: Any, degree: int) -> tuple[Array, Array]:
    while (rule := skfem.quadrature.get_quadrature(refdom, degree))[1].min() <= 0:
        degree += 1
    return rule


def shape_functions(element: Any, points: Array) -> tuple[Array, Array]:
    """Values (node, ...) and gradients (node, direction, ...) at reference points (direction, ...)."""
    values, gradients = zip(*(element.lbasis(points, i) for i in range(len(element.doflocs))), strict=True)
    return np.array(values), np.array(gradients)


def positions(rows: Array, within: Array) -> Array:
    """The index in `within` of each of the `rows`."""
    return abs(rows[:, None] - within).sum(axis=2).argmin(axis=1)


def row_keys(rows: Array) -> Array:
    """One integer for each row of node numbers, equal for rows that hold the same nodes in any order."""
    rows = np.sort(rows, axis=1)
    keys, base = rows[:, 0].astype(np.int64), int(rows.max(initial=0)) + 1
    for column in rows.T[1:]:
        if (int(keys.max(initial=0)) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return keys


KINDS = {
    kind.names[0]: kind
    for kind in (
        CellKind(
            ("line", "line3"),
            "p",
            (skfem.MeshLine1, None),
            (skfem.ElementLineP1, skfem.ElementLineP2),
            "0 2 1",
            simplex_children=((0, 2), (2, 1)),
        ),
        CellKind(
            ("triangle", "triangle6"),
            "p",
            (skfem.MeshTri1, skfem.MeshTri2),
            (skfem.ElementTriP1, skfem.ElementTriP2),
            "00 20 02 10 11 01",
            simplex_children=((0, 3, 5), (3, 1, 4), (5, 4, 2), (4, 5, 3)),
        ),
        CellKind(
            ("quad", "quad9"),
            "q",
            (skfem.MeshQuad1, skfem.MeshQuad2),
            (skfem.ElementQuad1, skfem.ElementQuad2),
            "00 20 22 02 10 21 12 01 11",
            serendipity=skfem.ElementQuadS2,
        ),
        CellKind(
            ("tetra", "tetra10"),
            "p",
            (skfem.MeshTet1, skfem.MeshTet2),
            (skfem.ElementTetP1, skfem.ElementTetP2),
            "000 200 020 002 100 110 010 001 101 011",
            # Bey's order, under which repeated refinement does not degrade the cells.
            simplex_children=(
                *((0, 4, 6, 7), (4, 1, 5, 8), (6, 5, 2, 9), (7, 8, 9, 3)),
                *((4, 6, 7, 8), (4, 6, 5, 8), (6, 7, 8, 9), (6, 5, 8, 9)),
            ),
        ),
        CellKind(
            ("hexahedron", "hexahedron27"),
            "q",
            (skfem.MeshHex1, skfem.MeshHex2),
            (skfem.ElementHex1, skfem.ElementHex2),
            "000 200 220 020 002 202 222 022 100 210 120 010 102 212 122 012 001 201 221 021 "
            "011 211 101 121 110 112 111",
            serendipity=skfem.ElementHexS2,
        ),
    )
}
