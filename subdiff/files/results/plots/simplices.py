"""A field cut into segments or triangles, small enough that it is all but linear on each."""

from collections.abc import Iterator
from functools import cache
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from subdiff.arrays import Array
from subdiff.fem.elements import Space
from subdiff.mesh.cells import CellKind, shape_functions

_ENOUGH = 20_000  # simplices: a coarser mesh is cut into about so many
_MOST_CUTS = 12  # along a cell's edge
_AT_ONCE = 40_000  # simplices
# By the number of a tetrahedron's corners before a plane: the triangles in which that cuts it. Each corner
# of one lies on an edge, from a corner before the plane to one behind it.
_SECTIONS = {
    1: [[(0, 1), (0, 2), (0, 3)]],
    2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    3: [[(0, 3), (1, 3), (2, 3)]],
}


class Lattice(NamedTuple):
    points: Array  # (direction, point), in the reference cell
    simplices: Array  # (corner, simplex): numbers of the points


def profile(space: Space, u: Array) -> Array:
    """In 1D: x and u from left to right. A jump is upright, and NaN stands between parts of the mesh."""
    mesh = space.mesh
    lattice = _lattice(mesh.kind, _cuts(space, mesh.cells, 1))
    rows = _sampled(space, u, np.arange(mesh.cells), lattice.points)
    rows = np.take_along_axis(rows, rows[:1].argsort(axis=1), axis=1)
    rows = rows[..., rows[0, 0].argsort()]
    apart = rows[0, 0, 1:] - rows[0, -1, :-1] > 1e-6 * np.ptp(rows[0, :, 1:], axis=0)
    gaps = (1 + np.flatnonzero(apart)) * rows.shape[1]
    return np.insert(rows.swapaxes(1, 2).reshape(2, -1), gaps, np.nan, axis=1)


def plane(space: Space, u: Array) -> Iterator[Array]:
    """In 2D: batches of triangles, each (coordinates and then u, corner, triangle)."""
    mesh = space.mesh
    return _simplices(space, u, np.arange(mesh.cells), _lattice(mesh.kind, _cuts(space, mesh.cells, 2)))


def skin(space: Space, u: Array) -> Iterator[Array]:
    """In 3D: the same of the outer surface."""
    kind, facets = space.mesh.kind, space.mesh.outer_facets
    cells, sides = np.divmod(facets, len(kind.sides))
    flat = _lattice(kind.facet, _cuts(space, len(facets), 2))
    weights = shape_functions(kind.facet.element(1), flat.points)[0]
    for side, corners in enumerate(kind.nodes(1)[kind.sides]):
        yield from _simplices(space, u, cells[sides == side], Lattice(corners.T @ weights, flat.simplices))


def middle(space: Space) -> float:
    """The y at which a body is cut in half."""
    y = space.mesh.fem.doflocs[1]
    return (y.min() + y.max()) / 2


def section(space: Space, u: Array, y: float) -> Iterator[Array]:
    """In 3D: the same of the plane at this y."""
    mesh = space.mesh
    depths = mesh.fem.doflocs[1][mesh.fem.dofs.element_dofs]
    cells = np.flatnonzero((depths.min(axis=0) <= y) & (y <= depths.max(axis=0)))
    for solids in _simplices(space, u, cells, _lattice(mesh.kind, _cuts(space, len(cells), 3))):
        before = (solids[1] < y).sum(axis=0)
        for count, triangles in _SECTIONS.items():
            own = solids[..., before == count]
            own = np.take_along_axis(own, own[1:2].argsort(axis=1), axis=1)
            for edges in triangles:
                start, end = (own[:, ends] for ends in np.transpose(edges))
                yield start + (y - start[1]) / (end[1] - start[1]) * (end - start)


def _cuts(space: Space, cells: int, dimension: int) -> int:
    """Along each edge of so many cells or facets."""
    if space.order == 1 and space.mesh.fem.affine:
        return 1
    return int(np.clip((_ENOUGH / max(cells, 1)) ** (1 / dimension), space.order, _MOST_CUTS))


@cache
def _lattice(kind: CellKind, cuts: int) -> Lattice:
    """Kuhn's: in each cube of a grid, a simplex for each order in which to go along its edges."""
    dimension = kind.dimension
    steps = [np.eye(dimension, dtype=int)[list(order)] for order in permutations(range(dimension))]
    paths = np.pad(np.cumsum(steps, axis=1), ((0, 0), (1, 0), (0, 0)))
    cubes = np.array(list(product(range(cuts), repeat=dimension)))
    corners = (cubes[:, None, None] + paths).reshape(-1, dimension + 1, dimension)
    if kind.family == "p":  # those with x ≥ y ≥ z fill a simplex, which is sheared onto the reference cell
        corners = -np.diff(corners, axis=2, append=0)
        corners = corners[(corners >= 0).all(axis=(1, 2))]
    points, numbers = np.unique(corners.reshape(-1, dimension), axis=0, return_inverse=True)
    return Lattice(points.T / cuts, numbers.reshape(-1, dimension + 1).T)


def _simplices(space: Space, u: Array, cells: Array, lattice: Lattice) -> Iterator[Array]:
    corners, count = lattice.simplices.shape
    for chunk in space.mesh.chunks(cells, 1 + _AT_ONCE // count):
        rows = _sampled(space, u, chunk, lattice.points)
        yield rows[:, lattice.simplices].reshape(len(rows), corners, -1)


def _sampled(space: Space, u: Array, cells: Array, points: Array) -> Array:
    """(coordinates and then u, point, cell), in the mesh's own coordinates."""
    values = shape_functions(space.element, points)[0].T @ u[space.cell_dofs[:, cells]]
    return np.concatenate([space.mesh.position(cells, points).swapaxes(1, 2), values[None]])
