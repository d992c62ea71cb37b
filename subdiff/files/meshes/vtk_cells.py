"""VTK's cell types, for both its legacy and its XML files."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from subdiff.arrays import Array, runs
from subdiff.errors import InputError, warn
from subdiff.files.meshes.blocks import Layout, gather
from subdiff.files.meshes.streams import Damaged
from subdiff.files.meshes.tags import Grid, checked_grid
from subdiff.mesh.listing import AROUND, cell_type, node_count
from subdiff.mesh.mesh import check_size

POLY_VERTEX = 2
POLY_LINE = 4
TRIANGLE_STRIP = 6
POLYGON = 7
_EMPTY = 0
_PIXEL = 8
_VOXEL = 11
_FIXED = {
    1: "vertex",
    POLY_VERTEX: "vertex",
    3: "line",
    POLY_LINE: "line",
    5: "triangle",
    TRIANGLE_STRIP: "triangle",
    _PIXEL: "quad",
    9: "quad",
    10: "tetra",
    _VOXEL: "hexahedron",
    12: "hexahedron",
    13: "wedge",
    14: "pyramid",
    21: "line3",
    22: "triangle6",
    23: "quad8",
    24: "tetra10",
    25: "hexahedron20",
    26: "wedge15",
    27: "pyramid13",
    28: "quad9",
    29: "hexahedron27",
    32: "wedge18",
    34: "triangle7",
    35: "line4",
}
_ANY_SIZE = {  # from 68 on, Lagrange cells
    POLYGON: "polygon",
    15: "polyhedron",
    16: "polyhedron",
    42: "polyhedron",
    68: "line",
    69: "triangle",
    70: "quad",
    71: "tetra",
    72: "hexahedron",
    73: "wedge",
    74: "pyramid",
}
_BEZIER = range(75, 82)
_CHAINS = {POLY_VERTEX: 1, POLY_LINE: 2, TRIANGLE_STRIP: 3}  # any so many consecutive nodes form a cell
_EARLY_HEXAHEDRON = (*range(18), 19, 18, *range(20, 27))
_HIDDEN = 32  # a bit of vtkGhostType


def grid_of(
    nodes: Array, ends: Array, sizes: Array, codes: Array, arrays: Mapping[str, Array], early: bool = False
) -> Grid:
    """Cell i has the `sizes[i]` nodes before `ends[i]`. `early` files order Lagrange hexahedra otherwise."""
    if len(codes) != len(sizes) or (sizes < 0).any() or ends.max(initial=0) > len(nodes):
        raise Damaged("its lists of cells, offsets and cell types do not agree")
    rows, starts, lengths = _unchained(ends - sizes, sizes, codes)
    shown = codes != _EMPTY
    if "vtkGhostType" in arrays:
        hidden = (arrays["vtkGhostType"].astype(int) & _HIDDEN) > 0
        shown &= ~hidden
        if not hidden.any():  # the first partition may own all its cells, and mark none
            warn(
                "the mesh has an array for ghost cells, so it may be one partition. For the whole, open "
                "the .pvtu file in ParaView, apply Remove Ghost Information and Clean to Grid, and save that"
            )
    kept = shown[rows]
    rows = rows[kept]
    parts = gather(nodes, starts[kept], lengths[kept], codes[rows], partial(_layout, early=early))
    return checked_grid([replace(part, rows=rows[part.rows]) for part in parts], arrays, len(codes))


def lattice(dimensions: list[int], arrays: Mapping[str, Array]) -> Grid:
    """The cells of a structured grid with so many nodes along x, y and z."""
    check_size(math.prod(max(count - 1, 1) for count in dimensions))
    counts = [count for count in dimensions if count > 1]
    numbers = np.arange(math.prod(counts)).reshape(counts[::-1])
    first = numbers[(slice(-1),) * len(counts)].ravel()
    corners = numbers[(slice(2),) * len(counts)].ravel()
    sizes = np.full(len(first), len(corners))
    codes = np.full(len(first), (POLY_VERTEX, POLY_LINE, _PIXEL, _VOXEL)[len(counts)])
    return grid_of((first[:, None] + corners).ravel(), np.cumsum(sizes), sizes, codes, arrays)


def _unchained(starts: Array, sizes: Array, codes: Array) -> tuple[Array, Array, Array]:
    """For each simple cell: the listed cell that it is or belongs to, its start and its size."""
    lengths = sizes.copy()
    for code, length in _CHAINS.items():
        lengths[codes == code] = length
    links = np.maximum(sizes - lengths + 1, 0)
    rows, along = runs(links)
    return rows, starts[rows] + along, lengths[rows]


def _layout(code: int, size: int, early: bool) -> Layout:
    if code in _ANY_SIZE:
        name = cell_type(_ANY_SIZE[code], size)
        return name, _EARLY_HEXAHEDRON if early and name == "hexahedron27" else range(size)
    if code not in _FIXED:
        what = "Bézier cells" if code in _BEZIER else f"cells of VTK's type {code}"
        raise InputError(
            f"it holds {what}, which are not supported. Export it again with standard cells of order 1 or 2"
        )
    if size != node_count(_FIXED[code]):
        raise Damaged(f"a cell of VTK's type {code} has {size} nodes")
    return _FIXED[code], AROUND[:size] if code in (_PIXEL, _VOXEL) else range(size)
