"""A mesh made finer where that is asked for, and values carried over to it."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from skfem.assembly import Dofs

from subdiff.arrays import Array
from subdiff.mesh.bisection import bisected
from subdiff.mesh.cells import shape_functions
from subdiff.mesh.curving import bent, divided, halved
from subdiff.mesh.following import as_quadrilaterals
from subdiff.mesh.footprint import check_mesh_fits
from subdiff.mesh.layout import Layout
from subdiff.mesh.mesh import Mesh
from subdiff.mesh.periodic import joined_like
from subdiff.mesh.shapes import check_grid_fits, grid
from subdiff.mesh.ticks import split, with_one_more

_NOTHING = 1e-9  # of a halving


def refined(layout: Layout, halvings: Array) -> tuple[Layout, Array | None]:
    """`halvings` are by axis and cell. Also returns each cell's parent, where cells have one."""
    mesh, parents = layout.mesh, None
    bisections = np.ceil(halvings.sum(axis=0) - _NOTHING).astype(int)
    if layout.has_grid:
        finer = _split(layout, halvings)
    elif layout.triangles:
        finer = _cut_again(layout, bisections)
    elif mesh.kind.family == "p":
        finer, parents = _bisected(layout, bisections)
    else:
        times = math.ceil(halvings.max() - _NOTHING)
        check_mesh_fits(mesh.kind, mesh.cells * 2.0 ** (mesh.dimension * times))
        cells, fitted, parents = divided(mesh, layout.curves, partial(halved, times=times))
        finer = replace(layout, mesh=cells, fitted=fitted)
    return replace(finer, mesh=joined_like(finer.mesh, mesh)), parents


def with_more_nodes(layout: Layout) -> Layout:
    """With one more slab of a grid, along an axis that has marks, or else with its largest cell split."""
    mesh = layout.mesh
    if not layout.has_grid:
        halvings = np.zeros((mesh.dimension, mesh.cells))
        halvings[0, abs(mesh.volume_ratio(np.arange(mesh.cells), mesh.kind.centre)).argmax()] = 1
        return refined(layout, halvings)[0]
    assert layout.shape is not None
    ticks, marks = list(layout.shape.ticks), layout.marks()
    axis = max(range(len(ticks)), key=lambda axis: (len(marks[axis]) > 0, len(ticks[axis])))
    ticks[axis] = with_one_more(ticks[axis], marks[axis])
    finer = joined_like(_with_patches(grid(mesh.kind, ticks), mesh), mesh)
    return replace(layout, mesh=finer, shape=finer.shape)


def _bisected(layout: Layout, times: Array) -> tuple[Layout, Array]:
    check_mesh_fits(layout.mesh.kind, float(np.sum(2.0**times)))
    mesh, fitted, parents = divided(layout.mesh, layout.curves, partial(bisected, times=times))
    return replace(layout, mesh=replace(mesh, shape=None), fitted=fitted), parents


def _split(layout: Layout, halvings: Array) -> Layout:
    assert layout.shape is not None
    mesh, ticks = layout.mesh, []
    slabs = _slabs(layout.shape.ticks, mesh.nodes_of(slice(None)).mean(axis=2))
    for own, slab, wishes, marks in zip(layout.shape.ticks, slabs, halvings, layout.marks(), strict=True):
        most = np.zeros(len(own) - 1)
        np.maximum.at(most, slab, wishes)
        ticks.append(split(own, most, marks))
    check_grid_fits(mesh.kind, [len(own) - 1 for own in ticks])
    finer = _with_patches(grid(mesh.kind, ticks), mesh)
    return replace(layout, mesh=finer, shape=finer.shape)


def _cut_again(layout: Layout, bisections: Array) -> Layout:
    """Quadrilaterals, from finer triangles."""
    assert layout.triangles is not None
    triangles, owners = layout.triangles
    times = np.zeros(triangles.mesh.cells, int)
    # One bisection may only turn the pairs of triangles, and leave their sides as long as they were.
    np.maximum.at(times, owners, bisections + bisections % 2)
    check_mesh_fits(layout.mesh.kind, 2 * float(np.sum(2.0**times)))
    finer = as_quadrilaterals(_bisected(triangles, times)[0])
    mesh = bent(finer.mesh, finer.fitted) if layout.mesh.order == 2 else finer.mesh
    return replace(finer, mesh=_with_patches(mesh, layout.mesh))


def _with_patches(finer: Mesh, coarse: Mesh) -> Mesh:
    """Both fill the same box. With the coarse mesh's other boundaries, and its element."""
    patches = {name: facets for name, facets in coarse.boundaries.items() if name not in finer.boundaries}
    if patches:
        outer, old = finer.outer_facets, np.empty(finer.cells * len(finer.kind.sides), int)
        for name, facets in finer.boundaries.items():
            old[facets] = _holding_facets(coarse, name, finer.fem.doflocs[:, finer.facet_vertices(facets)])
        patches = {name: outer[np.isin(old[outer], facets)] for name, facets in patches.items()}
    return replace(finer, boundaries=finer.boundaries | patches, element=coarse.element)


def _holding_facets(mesh: Mesh, face: str, corners: Array) -> Array:
    """For each facet (direction, facet, corner) on a face of the box, the mesh's that holds its centre."""
    facets, centres = mesh.boundaries[face], corners.mean(axis=2)
    own = mesh.fem.doflocs[:, mesh.facet_vertices(facets)]
    if mesh.dimension == 1:
        return facets
    if mesh.dimension == 2:
        axis = np.ptp(own, axis=(1, 2)).argmax()
        starts = own[axis].min(axis=1)
        return facets[np.argsort(starts)[np.searchsorted(np.sort(starts), centres[axis]) - 1]]
    on_face = np.full(mesh.cells, -1)
    on_face[facets // len(mesh.kind.sides)] = facets
    return on_face[_in_grid(mesh, centres, on_face >= 0)[0]]


def _slabs(ticks: tuple[Array, ...], x: Array) -> list[Array]:
    """For each axis, the interval between ticks that holds each point."""
    return [np.searchsorted(own[1:-1], along) for own, along in zip(ticks, x, strict=True)]


def _in_grid(mesh: Mesh, x: Array, allowed: Array) -> tuple[Array, Array]:
    """The cell among those `allowed` that holds each point, and the point's reference coordinates in it."""
    assert mesh.shape is not None
    ticks = mesh.shape.ticks
    counts = [len(own) - 1 for own in ticks]
    boxes = np.ravel_multi_index(_slabs(ticks, mesh.nodes_of(slice(None)).mean(axis=2)), counts)
    cells = np.argsort(boxes, kind="stable").reshape(math.prod(counts), -1)
    cells = cells[np.ravel_multi_index(_slabs(ticks, x), counts)].T
    within = np.stack([_within(mesh, own, x) for own in cells], axis=1)
    depths = shape_functions(mesh.kind.element(1), within)[0].min(axis=0)
    best, columns = np.where(allowed[cells], depths, -np.inf).argmax(axis=0), np.arange(x.shape[1])
    return cells[best, columns], within[:, best, columns]


def _within(mesh: Mesh, cells: Array, x: Array) -> Array:
    within = np.tile(mesh.kind.centre[:, None], (1, len(cells), 1))
    for _ in range(1 if mesh.fem.affine else 6):
        miss = (x[..., None] - mesh.position(cells, within)).transpose(1, 2, 0)
        within = within + np.linalg.solve(mesh.jacobian(cells, within), miss[..., None])[..., 0].transpose(
            2, 0, 1
        )
    return within[..., 0]


def count_nodes(mesh: Mesh, order: int) -> int:
    return int(Dofs(mesh.fem, mesh.kind.element(order)).N)


def interpolated(values: Array, coarse: Mesh, finer: Mesh, parents: Array | None, order: int) -> Array:
    """From the nodes of elements of this order on one mesh to those on the other. Grids need no parents."""
    element = coarse.kind.element(order)
    numbers = Dofs(finer.fem, element).element_dofs.T
    first = np.unique(numbers, return_index=True)[1]
    x = finer.position(slice(None), finer.kind.nodes(order).T).reshape(finer.dimension, -1)[:, first]
    if parents is None:
        cells, within = _in_grid(coarse, x, np.ones(coarse.cells, bool))
    else:
        cells = parents[first // numbers.shape[1]]
        within = _within(coarse, cells, x)
    local = values[Dofs(coarse.fem, element).element_dofs[:, cells]]
    return (shape_functions(element, within)[0] * local).sum(axis=0)
