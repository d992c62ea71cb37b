"""Quadrilaterals from triangles that follow curves."""

import numpy as np

from subdiff.arrays import Array
from subdiff.mesh.cells import KINDS
from subdiff.mesh.curving import Fitted, bent
from subdiff.mesh.mesh import Mesh, fem_mesh
from subdiff.mesh.shapes import with_faces
from subdiff.mesh.ticks import along_lines

_WIDEST = np.cos(np.radians(135))  # of the angles of two triangles that are joined


def quadrangles(mesh: Mesh, fitted: Fitted, marks: list[Array]) -> tuple[Mesh, Fitted, Array]:
    """Of half the size: the mesh of a rectangle, its facets along the curves, and the triangle of each cell.

    Two triangles that share their longest side become four quadrilaterals, and any other becomes three.
    Neither a curve nor a line at one of the `marks` may run between the two.
    """
    curved = bent(mesh, fitted)
    nodes, numbers = curved.fem.doflocs, curved.fem.dofs.element_dofs.T
    loops = numbers[:, [0, 3, 1, 4, 2, 5]]  # corners and middles in turn
    pairs, joined = _pairs(mesh, fitted, marks, loops)
    single = np.setdiff1d(np.arange(mesh.cells), pairs // 3)
    points, cells = [nodes], []
    for around, corner, middle in ((joined, -1 / 4, 1 / 2), (loops[single], -1 / 9, 4 / 9)):
        centres = sum(own.shape[1] for own in points) + np.arange(len(around))
        points.append(nodes[:, around] @ np.tile([corner, middle], around.shape[1] // 2))
        middles = around[:, 1::2]
        corners = np.broadcast_arrays(around[:, ::2], middles, centres[:, None], np.roll(middles, 1, axis=1))
        cells.append(np.stack(corners, axis=2).reshape(-1, 4))
    quads = np.vstack(cells)
    used, renumbered = np.unique(quads, return_inverse=True)
    made = with_faces(fem_mesh(KINDS["quad"], np.hstack(points)[:, used], renumbered.reshape(-1, 4)))

    curve_at = np.full(used.max() + 1, -1)  # for the middle of each side of a triangle
    for i, facets in enumerate(fitted.values()):
        curve_at[numbers[facets // 3, 3 + facets % 3]] = i
    curves = np.full(quads.shape, -1)  # a cell's first and last sides are halves of such sides
    curves[:, [0, 3]] = curve_at[quads[:, [1, 3]]]
    order = np.argsort(curves, axis=None, kind="stable")
    along = np.split(order, np.searchsorted(curves.ravel()[order], np.arange(len(fitted))))[1:]
    owners = np.r_[np.repeat(pairs // 3, 2, axis=1).ravel(), np.repeat(single, 3)]
    return made, dict(zip(fitted, along, strict=True)), owners


def _pairs(mesh: Mesh, fitted: Fitted, marks: list[Array], loops: Array) -> tuple[Array, Array]:
    """The pairs of facets across which triangles are joined, and the corners and middles around each pair."""
    ends = mesh.fem.doflocs[:, mesh.all_facet_vertices()]
    free = np.zeros(3 * mesh.cells, bool)
    free[3 * np.arange(mesh.cells) + np.hypot(*np.diff(ends)).reshape(-1, 3).argmax(axis=1)] = True
    free[np.concatenate([np.zeros(0, int), *fitted.values()])] = False
    for along, own in zip(ends, marks, strict=True):
        free &= ~along_lines(along, own)
    pairs = mesh.neighbours()
    pairs = pairs[free[pairs].all(axis=1)]
    # From one end of the shared side to the other, the long way round.
    one, other = (loops[f[:, None] // 3, (2 * (f[:, None] % 3) + np.arange(2, 7)) % 6] for f in pairs.T)
    other = np.where(other[:, :1] == one[:, :1], other[:, ::-1], other)
    joined = np.c_[one[:, :4], other[:, :4]]
    corners = np.tensordot([1, 1j], mesh.fem.doflocs[:, joined[:, ::2]], 1)
    turns = (np.roll(corners, -1, axis=1) - corners) / (corners - np.roll(corners, 1, axis=1))
    good = (-turns.real / abs(turns) > _WIDEST).all(axis=1) & (np.ptp(np.sign(turns.imag), axis=1) == 0)
    return pairs[good], joined[good]
