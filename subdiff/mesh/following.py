"""A built-in shape, made anew so that the edges of regions run between its cells."""

from dataclasses import replace

import numpy as np

from subdiff.arrays import Array
from subdiff.mesh.cells import KINDS, CellKind
from subdiff.mesh.curving import bent, projected, with_order
from subdiff.mesh.cutting import Trace
from subdiff.mesh.fitting import fitted_to
from subdiff.mesh.layout import Edges, Layout
from subdiff.mesh.levels import Circle, crossing
from subdiff.mesh.mesh import Mesh
from subdiff.mesh.periodic import joined_like, with_seams
from subdiff.mesh.quadrangles import quadrangles
from subdiff.mesh.rings import facets_on, ringed, too_coarse
from subdiff.mesh.shapes import check_grid_fits, grid
from subdiff.mesh.ticks import distinct, through

_ALONG_SIDE = 4096  # samples, in the search for curves that cross a periodic side


def following(plain: Layout, edges: Edges, order: int) -> Layout:
    """`order` is the element's. The mesh stays the same object if it follows the edges already."""
    order = max(order, plain.mesh.order)
    traces = [trace for trace in (make() for make in edges.curves.values()) if len(trace.sizes)]
    layout = (_disk if plain.radius else _grid)(replace(plain, edges=edges), traces, order)
    if order == 2 and layout.fitted and (layout.mesh is not plain.mesh or _bulges(layout)):
        layout = replace(layout, mesh=replace(bent(layout.mesh, layout.curves), shape=None))
    if layout.mesh is plain.mesh:
        return layout
    return replace(layout, mesh=replace(layout.mesh, element=plain.mesh.element))


def _bulges(layout: Layout) -> bool:
    """Whether the edge of a region misses a node of order 2."""
    mesh = with_order(layout.mesh, 2)
    inner = {level: facets for level, facets in layout.fitted.items() if level != Circle(layout.radius or 0)}
    return not np.array_equal(projected(mesh, inner), mesh.fem.doflocs)


def _disk(layout: Layout, traces: list[Trace], order: int) -> Layout:
    assert layout.shape is not None
    mesh, (radii,), circles = layout.mesh, layout.shape.ticks, layout.marks()[0]
    fixed = np.r_[circles, radii[-1]]
    on_rings = [len(own) for own in facets_on(mesh, fixed)]
    # Halving the cells of a disk leaves its new nodes off the rings.
    whole = np.array_equal(on_rings[:-1], 12 * np.rint(circles / radii[1]))
    if not whole or through(radii, circles) is not radii or too_coarse(on_rings[:-1], order):
        mesh = ringed(radii, circles, order)
    layout = replace(
        layout, mesh=mesh, fitted=dict(zip(map(Circle, circles), facets_on(mesh, fixed), strict=False))
    )
    return fitted_to(layout, traces, order) if traces else layout


def _grid(layout: Layout, traces: list[Trace], order: int) -> Layout:
    assert layout.shape is not None
    mesh, ticks, marks = layout.mesh, layout.shape.ticks, layout.marks()
    quadrilaterals = bool(traces) and mesh.kind.family == "q"
    directions = [seam.direction for seam in mesh.seams]
    if quadrilaterals:  # they will be cut from triangles of twice the size
        ticks = tuple(
            np.interp(np.linspace(0, len(own) - 1, len(own) // 2 + 1), range(len(own)), own) for own in ticks
        )
    if traces and directions:
        marks = [_with_passages(own, axis, ticks, traces, directions) for axis, own in enumerate(marks)]
    moved = tuple(map(through, ticks, marks))
    if quadrilaterals or any(new is not old for new, old in zip(moved, ticks, strict=True)):
        mesh = _remade(KINDS["triangle"] if traces else mesh.kind, moved, ticks, directions)
    layout = replace(layout, mesh=mesh, shape=mesh.shape)
    if not traces:
        return layout
    layout = fitted_to(layout, traces, 2 if quadrilaterals else order)
    return as_quadrilaterals(layout) if quadrilaterals else layout


def _remade(kind: CellKind, ticks: tuple[Array, ...], old: tuple[Array, ...], directions: list[str]) -> Mesh:
    counts = [len(own) - 1 for own in ticks]
    if np.prod(counts, dtype=float) > 1.1 * np.prod([len(own) - 1 for own in old], dtype=float):
        check_grid_fits(kind, counts)
    return with_seams(grid(kind, ticks), directions)


def as_quadrilaterals(triangles: Layout) -> Layout:
    mesh, fitted, owners = quadrangles(triangles.mesh, triangles.fitted, triangles.lines())
    mesh = joined_like(mesh, triangles.mesh)
    return replace(triangles, mesh=mesh, fitted=fitted, triangles=(triangles, owners))


def _with_passages(
    marks: Array, axis: int, ticks: tuple[Array, ...], traces: list[Trace], directions: list[str]
) -> Array:
    """With the places at which curves cross the periodic sides along this axis, as both need a node there."""
    length, found = ticks[axis][-1], [marks]
    for side in (0.0, ticks[1 - axis][-1]) if "yx"[axis] in directions else ():
        x = np.full((2, _ALONG_SIDE), side)
        x[axis] = np.linspace(0, length, _ALONG_SIDE)
        for trace in traces:
            if (abs(trace.points[1 - axis] - side) < trace.gaps).any():
                at = np.flatnonzero(np.diff(trace.level(x) < 0))
                found.append(x[axis, at] + x[axis, 1] * crossing(trace.level, x[:, at], x[:, at + 1]))
    return distinct(np.concatenate(found), length)
