"""Conforming local refinement of lines, triangles and tetrahedra, by Rivara's longest-edge bisection.

A cell is cut through its longest edge while it owes a bisection, or while a neighbour has split any of its
edges. All cells rank edges in the same strict order, so two that share a face divide it alike.
"""

from dataclasses import replace
from itertools import combinations

import numpy as np

from subdiff.arrays import Array, runs
from subdiff.errors import InputError
from subdiff.mesh.cells import row_keys, shape_functions
from subdiff.mesh.mesh import Mesh, Seam, check_size, fem_mesh

_BASE = 2**31  # above every vertex number, which scikit-fem holds in 32 bits
_NOISE = 2**32  # in units of a double's last place: squared lengths are compared to 20 bits, or six digits

# One round of bisections: the cells that are cut, and which two corners of each end the edge that is split.
_Round = tuple[Array, Array]


def bisected(mesh: Mesh, times: Array) -> tuple[Mesh, Array]:
    """Bisect each cell at least so many times, and its neighbours as conformity needs.

    Returns the finer mesh and, for each of its cells, the cell of `mesh` that it lies in. Vertices keep their
    numbers, groups and orientations are kept, curved cells stay curved, and periodic sides stay alike.
    """
    if mesh.kind.family != "p":
        raise InputError(
            "quadrilaterals and hexahedra cannot be refined locally. Use triangles or tetrahedra, "
            "which a built-in shape has with the element p1 or p2"
        )
    check_size(np.exp2(np.minimum(times, 200), dtype=float).sum())
    if not times.any():
        return mesh, np.arange(mesh.cells)
    vertices = _Vertices(mesh)
    cells, rounds = _bisect(vertices, mesh.fem.t.T.astype(np.int64), times.astype(int))
    parents, corners = _ancestry(mesh, rounds, len(cells))
    order = np.argsort(parents, kind="stable")
    cells, parents, corners = cells[order], parents[order], corners[order]

    # A ridge that touches a periodic side may lack a twin edge. The middle made for that is in no cell.
    used = np.bincount(cells.ravel(), minlength=len(vertices.points)) > 0
    nodes = _curved_nodes(mesh, parents, corners) if mesh.order == 2 else None
    fem = fem_mesh(mesh.kind, vertices.points[used].T, (np.cumsum(used) - 1)[cells], nodes)

    sides = len(mesh.kind.sides)
    cells_in = _Children(parents, mesh.cells)
    facets_in = _Children(_parent_facets(mesh, parents, corners), mesh.cells * sides)

    def joined(seam: Seam, upward: Array) -> Seam:
        low, high = facets_in(seam.low), facets_in(seam.high)
        below, above = (cells[f[:, None] // sides, mesh.kind.sides[f % sides]] for f in (low, high))
        moved, facing = np.split(row_keys(np.vstack([upward[below], above])), 2)
        return replace(seam, low=low[np.argsort(moved)], high=high[np.argsort(facing)])

    finer = replace(
        mesh,
        fem=fem,
        regions=cells_in.groups(mesh.regions),
        unlisted=cells_in.groups(mesh.unlisted),
        boundaries=facets_in.groups(mesh.boundaries),
        doubtful=facets_in.groups(mesh.doubtful),
        seams=tuple(map(joined, mesh.seams, vertices.twins[:, 0])),
    )
    return finer, parents


class _Vertices:
    """Those of a mesh that is being refined, and the edges split so far. An edge is one number: `_edges`."""

    def __init__(self, mesh: Mesh) -> None:
        self.points = mesh.fem.doflocs.T[: mesh.fem.t.max() + 1]  # as if every cell were straight
        self.split = np.array([_BASE**2])  # sorted, and ending above every edge
        self.middles = np.array([-1])  # the vertex on each of those
        # For each seam, the twin of each vertex on its high side and the twin on its low side, or -1.
        self.twins = np.full((len(mesh.seams), 2, len(self.points)), -1)
        for seam, (upward, downward) in zip(mesh.seams, self.twins, strict=True):
            low, high = mesh.facet_vertices(seam.low), mesh.facet_vertices(seam.high)
            here, there = (at - at.mean(axis=1, keepdims=True) for at in self.points[np.array([low, high])])
            nearest = abs(here[:, :, None] - there[:, None]).sum(axis=3).argmin(axis=2)
            high = np.take_along_axis(high, nearest, axis=1)
            upward[low], downward[high] = high, low

    def middle(self, edges: Array) -> Array:
        """The vertex that splits each edge, or -1."""
        places = np.searchsorted(self.split, edges)
        return np.where(self.split[places] == edges, self.middles[places], -1)

    def longest(self, edges: Array) -> Array:
        """Its place in each row. Of edges that are equal but for round-off, the oldest counts as longest."""
        for downward in self.twins[:, 1]:  # twins are measured on one side, so that they agree exactly
            edges = _across(edges, downward)
        one, other = np.divmod(edges, _BASE)
        squares = np.sum([(along[one] - along[other]) ** 2 for along in self.points.T], axis=0)
        ranks = (squares.view(np.int64) + _NOISE // 2) // _NOISE
        return np.where(ranks == ranks.max(axis=1, keepdims=True), edges, _BASE**2).argmin(axis=1)

    def add_middles(self, edges: Array) -> Array:
        """Split those of these edges and their twins that are still whole, and return their ends."""
        crossings = self.twins.reshape(-1, len(self.points))
        edges = _distinct(edges)
        edges = edges[self.middle(edges) < 0]
        for twin in crossings:
            edges = _distinct(np.r_[edges, _across(edges, twin)])
        ends = np.array(np.divmod(edges, _BASE))
        places = np.searchsorted(self.split, edges)
        self.split = np.insert(self.split, places, edges)
        self.middles = np.insert(self.middles, places, len(self.points) + np.arange(len(edges)))
        self.points = np.vstack([self.points, self.points[ends].mean(axis=0)])
        facing = np.array([_across(edges, twin) for twin in crossings], np.int64)
        facing = facing.reshape(len(self.twins), 2, len(edges))
        self.twins = np.dstack([self.twins, np.where(facing == edges, -1, self.middle(facing))])
        return ends


def _edges(ends: Array) -> Array:
    """One number for each pair of vertices (..., 2). It grows with the newer of them."""
    one, other = ends[..., 0], ends[..., 1]
    return np.maximum(one, other) * _BASE + np.minimum(one, other)


def _across(edges: Array, twin: Array) -> Array:
    """The twin of each edge whose ends both have one. Other edges stay."""
    ends = twin[np.stack(np.divmod(edges, _BASE), axis=-1)]
    return np.where((ends[..., 0] < 0) | (ends[..., 1] < 0), edges, _edges(ends))


def _distinct(numbers: Array) -> Array:
    """As `np.unique`, whose hashing is much slower than this sort."""
    numbers = np.sort(numbers)
    return numbers[np.diff(numbers, prepend=-1) > 0]


def _bisect(vertices: _Vertices, cells: Array, owed: Array) -> tuple[Array, list[_Round]]:
    """The cells (cell, corner) once none owes a bisection or has a split edge, and how they were made."""
    pairs = np.array(list(combinations(range(cells.shape[1]), 2)))
    rounds = []
    cut = np.flatnonzero(owed > 0)
    while len(cut):
        check_size(len(cells) + len(cut))
        edges = _edges(cells[cut][:, pairs])
        longest = vertices.longest(edges)
        edges = edges[np.arange(len(cut)), longest]
        ends = vertices.add_middles(edges)
        halves = np.r_[cut, len(cells) + np.arange(len(cut))]
        cells = np.vstack([cells, cells[cut]])
        cells[halves, pairs[longest].T.ravel()] = np.tile(vertices.middle(edges), 2)
        owed[cut] -= 1
        owed = np.r_[owed, owed[cut]]
        rounds.append((cut, pairs[longest]))

        # Only the halves, and cells that hold both ends of a newly split edge, can have a hanging vertex.
        touched = np.zeros(len(vertices.points), np.uint8)
        touched[ends] = 1
        suspect = np.einsum("cv->c", touched[cells]) > 1
        suspect[halves] = True
        due = owed > 0
        near = np.flatnonzero(suspect & ~due)
        due[near] = (vertices.middle(_edges(cells[near][:, pairs])) >= 0).any(axis=1)
        cut = np.flatnonzero(due)
    return cells, rounds


def _ancestry(mesh: Mesh, rounds: list[_Round], total: int) -> tuple[Array, Array]:
    """Each cell's parent, and its corners (cell, corner, direction) in the parent's reference coordinates."""
    parents = np.arange(total)
    corners = np.tile(mesh.kind.nodes(1), (total, 1, 1))
    count = mesh.cells
    for cut, ends in rounds:
        new = count + np.arange(len(cut))
        parents[new] = parents[cut]
        corners[new] = corners[cut]
        middles = (corners[cut, ends[:, 0]] + corners[cut, ends[:, 1]]) / 2
        corners[cut, ends[:, 0]] = corners[new, ends[:, 1]] = middles
        count += len(cut)
    return parents, corners


def _parent_facets(mesh: Mesh, parents: Array, corners: Array) -> Array:
    """For each new facet, the old one that it lies on, or -1. Halving is exact, and so is this test."""
    sides = mesh.kind.sides
    found = np.full((len(parents), len(sides)), -1)
    for side, on in enumerate(mesh.kind.nodes(1)[sides]):
        normal = mesh.kind.refdom.normals[side]
        within = np.einsum("cvd,d->cv", corners, normal) == on[0] @ normal
        cells, places = np.nonzero(within[:, sides].all(axis=2))
        found[cells, places] = parents[cells] * len(sides) + side
    return found.ravel()


def _curved_nodes(mesh: Mesh, parents: Array, corners: Array) -> Array:
    """The `nodes_of` the new cells, on the maps of their parents."""
    linear = shape_functions(mesh.kind.element(1), mesh.kind.nodes(2).T)[0]
    parts = mesh.chunks(np.arange(len(parents)), size=2000)
    return np.hstack([mesh.position(parents[c], corners[c].transpose(2, 0, 1) @ linear) for c in parts])


class _Children:
    """The new cells or facets in given old ones. `parents` holds the old one of each, or -1."""

    def __init__(self, parents: Array, count: int) -> None:
        kept = np.flatnonzero(parents >= 0)
        self._sorted = kept[np.argsort(parents[kept], kind="stable")]
        self._counts = np.bincount(parents[kept], minlength=count)
        self._starts = np.cumsum(self._counts) - self._counts

    def __call__(self, members: Array) -> Array:
        owners, places = runs(self._counts[members])
        return np.sort(self._sorted[self._starts[members][owners] + places])

    def groups(self, groups: dict[str, Array]) -> dict[str, Array]:
        return {name: self(members) for name, members in groups.items()}
