"""A scikit-fem mesh with its place in space and its named groups."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from skfem.assembly import Dofs

from subdiff import reprs
from subdiff.arrays import Array
from subdiff.errors import InputError
from subdiff.mesh.cells import KINDS, CellKind, row_keys, shape_functions
from subdiff.mesh.embedding import Embedding

MAX_CELLS = 200_000_000


@dataclass(frozen=True, eq=False)
class Seam:
    """Two periodic sides. Each facet of `low`, moved by `shift`, is the facet of `high` in the same place."""

    direction: str
    shift: Array  # in the file's coordinates
    low: Array
    high: Array


@dataclass(frozen=True, eq=False)
class Shape:
    """What a built-in mesh is made from."""

    name: str
    ticks: tuple[Array, ...]  # the coordinates of its vertices along each axis, or the radii of its rings

    def scaled(self, factor: float) -> "Shape":
        return Shape(self.name, tuple(own * factor for own in self.ticks))

    def halved(self) -> "Shape":
        middles = ((own[1:] + own[:-1]) / 2 for own in self.ticks)
        return Shape(self.name, tuple(map(np.union1d, self.ticks, middles)))


@dataclass(frozen=True, eq=False, repr=False)
class Mesh:
    """`regions` hold cell numbers. `boundaries` hold facets, each as cell·(facets per cell) + side."""

    fem: Any  # the scikit-fem mesh, in the coordinates of `embedding`
    embedding: Embedding
    regions: dict[str, Array] = field(default_factory=dict)
    boundaries: dict[str, Array] = field(default_factory=dict)
    numbers: dict[str, int] = field(default_factory=dict)  # of the regions that the file numbers
    element: str | None = None  # that it was made for
    points: dict[str, Array] = field(default_factory=dict)  # each (n, 3), in the file's coordinates
    unlisted: dict[str, Array] = field(default_factory=dict)  # cells that form a region only on request
    unused: dict[str, str] = field(default_factory=dict)  # the file's other names, each with what it is
    doubtful: dict[str, Array] = field(default_factory=dict)  # outer facets that unused node sets cover
    axisymmetric: bool = False  # the file says that x is a radius
    linked: bool = False  # the file has periodic links
    seams: tuple[Seam, ...] = ()  # which a problem sets, once its mesh is scaled and refined
    shape: Shape | None = None  # of a built-in mesh, which may be made anew to follow regions

    def __repr__(self) -> str:
        cells = reprs.counted(self.cells, f"{self.kind.names[self.order - 1]} cell")
        groups = f"regions: {reprs.listed(self.regions)}; boundaries: {reprs.listed(self.boundaries)}"
        return f"<Mesh of {cells}; {groups}>"

    @property
    def kind(self) -> CellKind:
        return next(kind for kind in KINDS.values() if kind.refdom is self.fem.refdom)

    @property
    def dimension(self) -> int:
        return self.kind.dimension

    @property
    def cells(self) -> int:
        return self.fem.t.shape[1]

    @property
    def order(self) -> int:
        return 1 if self.fem.elem is self.kind.elements[0] else 2

    def chunks(self, cells: Array | None = None, size: int = 20_000) -> Iterator[Array]:
        cells = np.arange(self.cells) if cells is None else cells
        return (cells[i : i + size] for i in range(0, len(cells), size))

    def nodes_of(self, cells: Array | slice) -> Array:
        """The coordinates (direction, cell, node) of the nodes that shape the cells."""
        return self.fem.doflocs[:, self.fem.dofs.element_dofs[:, cells].T]

    def position(self, cells: Array | slice, points: Array) -> Array:
        """Where reference points lie: (direction, cell, point). `points` may differ from cell to cell."""
        return _combine(self.nodes_of(cells), shape_functions(self.fem.elem(), points)[0])

    def centres(self, cells: Array | slice) -> Array:
        """In the file's coordinates: (3, cell, 1)."""
        return self.embedding.outward(self.position(cells, self.kind.centre))

    def jacobian(self, cells: Array, points: Array) -> Array:
        """The derivative of `position`: (cell, point, direction, reference direction)."""
        nodes, gradients = self.nodes_of(cells), shape_functions(self.fem.elem(), points)[1]
        nodes = nodes - nodes[:, :, :1]
        columns = [_combine(nodes, gradients[:, j]) for j in range(self.dimension)]
        return np.array(columns).transpose(2, 3, 1, 0)

    def volume_ratio(self, cells: Array, points: Array) -> Array:
        """The signed determinant of `jacobian`."""
        j = self.jacobian(cells, points)
        if self.dimension == 3:
            return (j[..., 0] * np.cross(j[..., 1], j[..., 2])).sum(axis=-1)
        return (
            j[..., 0, 0] * j[..., 1, 1] - j[..., 0, 1] * j[..., 1, 0] if self.dimension == 2 else j[..., 0, 0]
        )

    def facet_vertices(self, facets: Array) -> Array:
        cells, sides = np.divmod(facets, len(self.kind.sides))
        return self.fem.t[self.kind.sides[sides], cells[:, None]]

    def all_facet_vertices(self) -> Array:
        return self.fem.t.T[:, self.kind.sides].reshape(-1, self.kind.sides.shape[1])

    def neighbours(self) -> Array:
        """Pairs of facets that coincide, as rows."""
        keys = row_keys(self.all_facet_vertices())
        order = np.argsort(keys, kind="stable")
        same = np.flatnonzero(np.diff(keys[order]) == 0)
        return np.c_[order[same], order[same + 1]]

    @cached_property
    def outer_facets(self) -> Array:
        outer = np.ones(self.cells * len(self.kind.sides), bool)
        outer[self.neighbours()] = False
        return self.with_extent(np.flatnonzero(outer))

    @property
    def periodic_facets(self) -> Array:
        return np.concatenate([np.zeros(0, int), *(np.r_[seam.low, seam.high] for seam in self.seams)])

    def facet_normals(self, facets: Array) -> Array:
        """In 2D or 3D, as rows, in proportion to the area between the corners. They may point in or out."""
        corners = self.fem.doflocs.T[self.facet_vertices(facets)]
        if self.dimension == 3:
            return np.cross(corners[:, 2] - corners[:, 0], corners[:, -1] - corners[:, 1])
        return (corners[:, 1] - corners[:, 0])[:, ::-1] * [1, -1]

    def with_extent(self, facets: Array) -> Array:
        """A cell that repeats a node, such as a wedge written as a hexahedron, has a facet without any."""
        return facets[self.facet_normals(facets).any(axis=1)] if self.dimension > 1 else facets

    def facet_mask(self, facets: Array) -> Array:
        """For every facet of the mesh, whether it is among these."""
        mask = np.zeros(self.cells * len(self.kind.sides), bool)
        mask[facets] = True
        return mask

    def with_requested(self, regions: Collection[str], boundaries: Collection[str]) -> "Mesh":
        """With those unlisted sets among the regions, and those doubtful ones among the boundaries."""
        cells = {n: c for n, c in self.unlisted.items() if n in regions and n not in self.regions}
        facets = {n: f for n, f in self.doubtful.items() if n in boundaries and n not in self.boundaries}
        if not cells and not facets:
            return self
        return replace(self, regions=self.regions | cells, boundaries=self.boundaries | facets)

    def scaled(self, factor: float) -> "Mesh":
        fem = replace(self.fem, doflocs=self.fem.doflocs * factor)
        points = {name: at * factor for name, at in self.points.items()}
        return replace(
            self,
            fem=fem,
            embedding=Embedding(self.embedding.origin * factor, self.embedding.axes),
            points=points,
            shape=self.shape and self.shape.scaled(factor),
        )

    def refined(self, times: int = 1) -> "Mesh":
        """Every cell halved in each direction. Groups are kept, and curved cells stay curved."""
        check_size(self.cells * 2.0 ** min(self.dimension * times, 200))
        if times == 0:
            return self
        kind, count, sides = self.kind, len(self.kind.children), len(self.kind.sides)
        numbers = Dofs(self.fem, kind.element(2)).element_dofs.T
        points = np.empty((self.dimension, numbers.max() + 1))
        points[:, numbers] = self.position(slice(None), kind.nodes(2).T)
        nodes = None
        if self.order == 2:
            linear = shape_functions(kind.element(1), kind.nodes(2).T)[0]
            within = np.hstack([kind.nodes(2)[child].T @ linear for child in kind.children])
            nodes = self.position(slice(None), within).reshape(self.dimension, -1, len(kind.nodes(2)))
        fem = fem_mesh(kind, points, numbers[:, kind.children].reshape(self.cells * count, -1), nodes)

        def children_of(facets: Array) -> Array:
            pairs = kind.child_sides[facets % sides]
            return (((facets // sides)[:, None] * count + pairs[..., 0]) * sides + pairs[..., 1]).ravel()

        def halved(groups: dict[str, Array]) -> dict[str, Array]:
            return {name: (c[:, None] * count + np.arange(count)).ravel() for name, c in groups.items()}

        boundaries, doubtful = (
            {name: children_of(facets) for name, facets in groups.items()}
            for groups in (self.boundaries, self.doubtful)
        )
        regions, unlisted = halved(self.regions), halved(self.unlisted)
        finer = replace(
            self, fem=fem, regions=regions, unlisted=unlisted, boundaries=boundaries, doubtful=doubtful
        )
        return replace(finer, shape=self.shape and self.shape.halved()).refined(times - 1)


def _combine(nodes: Array, shapes: Array) -> Array:
    return nodes @ shapes if shapes.ndim == 2 else np.einsum("dcn,ncq->dcq", nodes, shapes)


def fem_mesh(kind: CellKind, points: Array, cells: Array, nodes: Array | None = None) -> Any:
    """A scikit-fem mesh from points (direction, n), cells (m, vertex) and curved cells' `nodes_of`."""
    vertices = np.ascontiguousarray(cells.T, dtype=np.int32)
    straight = kind.meshes[0](np.ascontiguousarray(points), vertices, sort_t=False)
    if nodes is None or kind.dimension == 1:
        return straight
    numbers = Dofs(straight, kind.element(2)).element_dofs.T
    points = np.empty((kind.dimension, numbers.max() + 1))
    points[:, numbers] = nodes
    return kind.meshes[1](points, vertices)


def check_size(cells: float) -> None:
    if cells > MAX_CELLS:
        raise InputError(
            f"the mesh would have {cells:.3g} cells, above the limit of {MAX_CELLS:,}: lower cells or refine"
        )
