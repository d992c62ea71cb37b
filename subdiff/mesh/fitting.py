"""Triangles fitted to curves: bisected until they resolve them, and then cut along them."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from subdiff.arrays import Array
from subdiff.errors import InputError
from subdiff.mesh.bisection import bisected
from subdiff.mesh.curving import divided, projected, shrinkage, with_nodes, with_order
from subdiff.mesh.cutting import Trace, Triangles, side_keys
from subdiff.mesh.footprint import check_mesh_fits
from subdiff.mesh.layout import Layout
from subdiff.mesh.mesh import Mesh, fem_mesh
from subdiff.mesh.periodic import joined_like
from subdiff.mesh.shapes import with_faces
from subdiff.mesh.ticks import along_lines

_TRIES = 4
_BULGE = 0.55  # a cell that its curve would shrink by more is too long for its thickness
_BULGE_IN_LAYER = 0.1  # the same for a straight cell between two curves, whose area must be right
_GROWTH = 0.5  # of the wanted size with the distance from a curve
_NEAREST = 6  # points of the curves that each cell heeds
_USUAL_POINTS = 30_000  # along all curves. With more, the cells get longer, up to `_COARSEST` times
_COARSEST = 4


def fitted_to(base: Layout, traces: list[Trace], order: int) -> Layout:
    """The cells are not yet bent. Those that are to be of `order` 2 may be twice as long."""
    points, sizes = (
        np.hstack([trace.points for trace in traces]),
        np.hstack([trace.sizes for trace in traces]),
    )
    excess = len(sizes) / max(_USUAL_POINTS, base.mesh.cells)
    if excess > 2 * _COARSEST:
        raise InputError("their curved edges would need too many cells")
    sizes = sizes * max(order, min(excess, _COARSEST))
    for _ in range(_TRIES):
        base = _resolved(base, points, sizes)
        layout, on_lines = _cut(base, _with_reach(base.mesh, traces))
        points, sizes = _too_long(layout, on_lines, order)
        if not len(sizes):
            break
    return layout


def _lengths(mesh: Mesh) -> tuple[Array, Array]:
    """The centre (cell, direction) and the longest side of each triangle."""
    corners = mesh.fem.doflocs[:, mesh.fem.t]
    return corners.mean(axis=1).T, np.hypot(*(corners - np.roll(corners, 1, axis=1))).max(axis=0)


def _resolved(layout: Layout, points: Array, sizes: Array) -> Layout:
    """Bisected until the cells at the points are no longer than their sizes."""
    tree = KDTree(points.T)
    while True:
        centres, lengths = _lengths(layout.mesh)
        distances, near = tree.query(centres, list(range(1, min(_NEAREST, len(sizes)) + 1)))
        wanted = (sizes[near] + _GROWTH * (distances - lengths[:, None] / 2).clip(0)).min(axis=1)
        times = np.ceil(2 * np.log2(lengths / wanted)).clip(0, 2).astype(int)
        if not times.any():
            return layout
        check_mesh_fits(layout.mesh.kind, float(np.sum(2**times)))
        mesh, fitted, _ = divided(layout.mesh, layout.curves, partial(bisected, times=times))
        layout = replace(layout, mesh=replace(mesh, shape=None), fitted=fitted)


def _with_reach(mesh: Mesh, traces: list[Trace]) -> list[Trace]:
    """With the lengths that the cells have about each point, in place of those that they should have."""
    centres, lengths = _lengths(mesh)
    tree, count = KDTree(centres), list(range(1, min(_NEAREST, mesh.cells) + 1))
    return [replace(own, sizes=lengths[tree.query(own.points.T, count)[1]].max(axis=1)) for own in traces]


def _cut(base: Layout, traces: list[Trace]) -> tuple[Layout, Array]:
    """Also returns the vertices on lines along the axes."""
    mesh, ends = base.mesh, base.mesh.all_facet_vertices()
    points = with_order(mesh, 1).fem.doflocs
    triangles = Triangles(points, mesh.fem.t.T, mesh.facet_vertices(mesh.periodic_facets))
    keys, curves = side_keys(ends), base.curves
    triangles.keep([keys[facets] for facets in curves.values()], list(curves))
    if not base.radius:
        for along, lines in zip(mesh.fem.doflocs[:, ends], base.lines(), strict=True):
            triangles.keep([keys[along_lines(along, lines)]], [None])
    triangles.follow(traces)
    if not np.array_equal(triangles.points, points):
        fem = fem_mesh(mesh.kind, triangles.points, triangles.cells)
        if base.radius:
            mesh = Mesh(fem, mesh.embedding)
            mesh.boundaries["rim"] = mesh.outer_facets
        else:
            mesh = joined_like(with_faces(fem), mesh)
    fitted = triangles.fitted(triangles.tags(side_keys(mesh.all_facet_vertices())))
    return replace(base, mesh=mesh, fitted=fitted), triangles.on_lines()


def _too_long(layout: Layout, on_lines: Array, order: int) -> tuple[Array, Array]:
    """Where curves bulge too far into thin cells, and the lengths at which they would not.

    Cells between a curve and a line are left alone: that is a cusp, which looks the same at every size.
    """
    mesh = with_order(layout.mesh, 2)
    facets = np.concatenate([np.zeros(0, int), *layout.curves.values()])
    cells = np.unique(facets // 3)
    cells = cells[~np.isin(mesh.fem.t[:, cells], on_lines).any(axis=0)]
    bulges = 1 - shrinkage(
        with_order(layout.mesh, 1), with_nodes(mesh, projected(mesh, layout.curves)), cells
    )
    centres, lengths = _lengths(mesh)
    thin = abs(mesh.volume_ratio(cells, mesh.kind.centre)[:, 0]) < lengths[cells] ** 2 / 4
    in_layer = thin & np.isin(mesh.fem.t[:, cells], mesh.facet_vertices(facets)).all(axis=0)
    excess = bulges / np.where(in_layer & (order == 1), _BULGE_IN_LAYER, _BULGE)
    cells, excess = cells[excess > 1], excess[excess > 1]
    return centres[cells].T, lengths[cells] * (0.75 / np.sqrt(excess)).clip(0.25)  # a bulge goes as length²
