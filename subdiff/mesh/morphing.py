"""A mesh moved smoothly onto other edges, with its cells and its groups as they are."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from subdiff.arrays import Array
from subdiff.mesh.curving import Fitted, projected, shrinkage, with_nodes, with_order
from subdiff.mesh.layout import Edges, Layout
from subdiff.mesh.levels import SAME_PLACE, Circle, Level, onto, side_of
from subdiff.mesh.mesh import Mesh, Shape
from subdiff.mesh.periodic import joined_like
from subdiff.mesh.ticks import line_of, nearest

_ROUNDS = 20
_ARRIVED = 1e-13  # of the extent
_FIRM = 1e8  # how much more an edge holds a vertex than its neighbours do
_SQUEEZED = 0.05  # no part of a cell may shrink to less, beyond what the marks do to it


def morphed(layout: Layout, shape: Shape, edges: Edges) -> Layout | None:
    """To the size of `shape` and onto the `edges`, which stand for its own in order. None if it cannot."""
    assert layout.shape is not None
    old = layout.edges or Edges([np.zeros(0)] * len(shape.ticks), {})
    if [*map(len, old.marks), len(old.curves)] != [*map(len, edges.marks), len(edges.curves)]:
        return None
    sources = [np.r_[0, own, ticks[-1]] for own, ticks in zip(old.marks, layout.shape.ticks, strict=True)]
    targets = [np.r_[0, own, ticks[-1]] for own, ticks in zip(edges.marks, shape.ticks, strict=True)]
    renamed: dict[Level, Level] = dict(zip(old.curves, edges.curves, strict=True))
    nodes = layout.mesh.fem.doflocs
    if layout.radius:
        renamed |= dict(zip(map(Circle, sources[0]), map(Circle, targets[0]), strict=True))
        radii = np.hypot(*nodes)
        nodes = nodes * np.interp(radii, sources[0], targets[0]) / np.where(radii, radii, 1)
    else:
        sources = [own[nearest(own, knots)] for own, knots in zip(layout.shape.ticks, sources, strict=True)]
        nodes = np.array(list(map(np.interp, nodes, sources, targets)))
    shape = Shape(shape.name, tuple(map(np.interp, layout.shape.ticks, sources, targets)))
    mesh = replace(with_nodes(layout.mesh, nodes), shape=shape if layout.has_grid else None)
    moved = Layout(mesh, shape, edges, {renamed[level]: facets for level, facets in layout.fitted.items()})
    if layout.radius and shrinkage(layout.mesh, mesh, np.arange(mesh.cells)).min() <= 0:
        return None
    if not any(level in edges.curves for level in moved.fitted):
        return replace(moved, mesh=joined_like(mesh, mesh))
    tight = {renamed[level]: _on_curve(layout.mesh, level, own) for level, own in layout.curves.items()}
    slid = _slid(moved, {level: facets for level, facets in tight.items() if len(facets)})
    return None if slid is None else replace(moved, mesh=joined_like(slid, mesh))


def _on_curve(mesh: Mesh, level: Level, facets: Array) -> Array:
    """Those of the facets all of whose nodes lie on it. In a cusp some do not."""
    cells, sides = np.divmod(facets, len(mesh.kind.sides))
    numbers = mesh.fem.dofs.element_dofs[mesh.kind.side_nodes(mesh.order)[sides], cells[:, None]]
    off = side_of(level, mesh.fem.doflocs[:, numbers.ravel()], SAME_PLACE * abs(mesh.fem.doflocs).max())
    return facets[~off.reshape(numbers.shape).any(axis=1)]


def _slid(layout: Layout, curves: Fitted) -> Mesh | None:
    """The vertices pull at each other like springs, and those on lines and curves slide along them."""
    start = mesh = with_order(layout.mesh, 1)
    points, springs = mesh.fem.doflocs, _springs(mesh)
    held = _held(layout, points)
    for _ in range(_ROUNDS):
        demands = _demands(mesh, curves)
        if demands is None:
            return None
        normals, distances = demands
        if abs(distances).max() < _ARRIVED * abs(points).max():
            break
        firm = _FIRM * springs.diagonal().max()
        matrix = springs + firm * normals.T @ normals
        step = np.zeros(points.size)
        step[~held] = spsolve(matrix[~held][:, ~held].tocsc(), (firm * normals.T @ distances)[~held])
        mesh = with_nodes(mesh, mesh.fem.doflocs + step.reshape(2, -1))
    else:
        return None
    if layout.mesh.order == 2:  # the other nodes go with the vertices, so that no change is a jump
        moves = with_order(mesh, 2).fem.doflocs - with_order(start, 2).fem.doflocs
        mesh = with_nodes(layout.mesh, layout.mesh.fem.doflocs + moves)
        mesh = with_nodes(mesh, projected(mesh, curves))
    return mesh if shrinkage(layout.mesh, mesh, np.arange(mesh.cells)).min() > _SQUEEZED else None


def _springs(mesh: Mesh) -> sparse.csr_array:
    """For x and then y. Short sides are stiff, so that small cells move as one."""
    ends = mesh.all_facet_vertices()
    weights = 1 / np.hypot(*mesh.facet_normals(np.arange(len(ends))).T)
    rows = np.repeat(np.arange(len(ends)), 2)
    stretch = sparse.csr_array((np.outer(np.sqrt(weights), [1, -1]).ravel(), (rows, ends.ravel())))
    return sparse.csr_array(sparse.block_diag([stretch.T @ stretch] * 2))


def _held(layout: Layout, points: Array) -> Array:
    """Which coordinates must stay: those on lines along the axes, and both on periodic sides."""
    held = np.zeros(points.shape, bool)
    if not layout.radius:
        for own, along, lines in zip(held, points, layout.lines(), strict=True):
            own[:] = line_of(along, lines) >= 0
    held[:, layout.mesh.facet_vertices(layout.mesh.periodic_facets)] = True
    return held.ravel()


def _demands(mesh: Mesh, fitted: Fitted) -> tuple[sparse.csr_array, Array] | None:
    """A row for each vertex on each curve: its normal, and how far it must go along that."""
    points = mesh.fem.doflocs
    vertices, normals, distances = [], [], []
    for level, facets in fitted.items():
        own, which = np.unique(mesh.facet_vertices(facets), return_inverse=True)
        # The sum of the squares does not heed which way each normal points.
        turns = mesh.facet_normals(facets) @ [1, 1j]
        squares = np.zeros(len(own), complex)
        np.add.at(squares, which.reshape(-1, 2), (turns**2 / abs(turns) ** 3)[:, None])
        normal = np.array([np.cos(np.angle(squares) / 2), np.sin(np.angle(squares) / 2)])
        x = points[:, own]
        there, found = onto(level, x, normal * np.ptp(x, axis=1).max())
        if not found.all():
            return None
        vertices.append(own)
        normals.append(normal)
        distances.append(((there - x) * normal).sum(axis=0))
    at = np.concatenate(vertices)
    places = np.tile(np.arange(len(at)), 2), np.r_[at, at + points.shape[1]]
    return sparse.csr_array((np.hstack(normals).ravel(), places), (len(at), points.size)), np.hstack(
        distances
    )
