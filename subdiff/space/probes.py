"""The value at a point, as weights on the nodes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from subdiff import checks
from subdiff.arrays import Array
from subdiff.errors import InputError
from subdiff.space.cells import shape_functions
from subdiff.space.elements import Space
from subdiff.space.mesh import Mesh

_TOUCHING = 1e-9  # of a cell: a point so close to it lies on its edge


@dataclass(frozen=True, eq=False)
class Probe:
    x: Array  # in the file's coordinates
    cells: Array  # those that the point lies in or between
    dofs: Array
    weights: Array


def probe(space: Space, name: str, point: Any) -> Probe:
    mesh, frame, given = space.mesh, space.mesh.frame, checks.reals(name, point)
    projection, own, found = frame.projection(name, len(given)), given, None
    if len(given) > mesh.dimension:
        own = projection @ (given - frame.origin[: len(given)])
    off_plane = abs(frame.outward(own)[: len(given)] - given).max() if len(given) > mesh.dimension else 0
    if off_plane <= 1e-6 * np.ptp(mesh.fem.doflocs, axis=1).max():
        found = _locate(mesh, own)
    if found is None:
        low, high = space.nodes.min(axis=1), space.nodes.max(axis=1)
        box = ", ".join(
            f"{a:.6g} ≤ {c} ≤ {b:.6g}" for c, a, b in zip("xyz", low, high, strict=True) if a or b
        )
        raise InputError(f"{name} = {given.tolist()} lies outside the mesh, which fills all or part of {box}")
    cells, within = found
    weights = shape_functions(space.element, within[:, None])[0][:, 0]
    return Probe(frame.outward(own), cells, space.dofs.element_dofs[:, cells[0]], weights)


def _locate(mesh: Mesh, point: Array) -> tuple[Array, Array] | None:
    """The cells around the point, and the point's reference coordinates in the first."""
    near = []
    for cells in mesh.chunks():
        nodes = mesh.nodes_of(cells)
        low, high = nodes.min(axis=2), nodes.max(axis=2)
        # A curved cell bulges a little beyond its nodes.
        near.append(cells[(abs(point[:, None] - (low + high) / 2) <= 0.75 * (high - low)).all(axis=0)])
    cells = np.concatenate(near)
    if not len(cells):
        return None
    within = np.tile(mesh.kind.nodes(1).mean(axis=0)[:, None, None], (1, len(cells), 1))
    for _ in range(1 if mesh.fem.affine else 20):
        miss = point[:, None, None] - mesh.position(cells, within)
        step = np.einsum("cqrd,dcq->rcq", np.linalg.pinv(mesh.jacobian(cells, within)), miss)
        within = np.clip(within + step, -0.5, 1.5)
    outside = -shape_functions(mesh.kind.element(1), within)[0].min(axis=0)[:, 0]
    outside += 0 if mesh.fem.affine else abs(step).max(axis=(0, 2))
    best = outside.argmin()
    # A point on a curved boundary lies a little outside the cells that stand for it.
    boxed = ((mesh.fem.doflocs.min(axis=1) <= point) & (point <= mesh.fem.doflocs.max(axis=1))).all()
    if not outside[best] < (0.03 if boxed else 1e-6):
        return None
    return np.r_[cells[best], cells[outside <= max(outside[best], 0) + _TOUCHING]], within[:, best, 0]
