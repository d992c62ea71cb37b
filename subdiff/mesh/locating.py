"""The cells that hold a point."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from subdiff import checks
from subdiff.arrays import Array
from subdiff.errors import InputError
from subdiff.mesh.cells import shape_functions
from subdiff.mesh.mesh import Mesh

_TOUCHING = 1e-9  # of a cell: a point so close to it lies on its edge


@dataclass(frozen=True, eq=False)
class Location:
    x: Array  # in the file's coordinates
    cells: Array  # those that the point lies in or between, the nearest first
    within: Array  # its reference coordinates in each, as columns


def locate(mesh: Mesh, name: str, point: Any) -> Location:
    """Of a point as the user gave it, under the key `name`."""
    embedding, given = mesh.embedding, checks.reals(name, point)
    projection, own, found = embedding.projection(name, len(given)), given, None
    if len(given) > mesh.dimension:
        own = projection @ (given - embedding.origin[: len(given)])
    off_plane = abs(embedding.outward(own)[: len(given)] - given).max() if len(given) > mesh.dimension else 0
    if off_plane <= 1e-6 * np.ptp(mesh.fem.doflocs, axis=1).max():
        found = _around(mesh, own)
    if found is None:
        box = in_words(embedding.outward(mesh.fem.doflocs))
        raise InputError(f"{name} = {given.tolist()} lies outside the mesh, which fills all or part of {box}")
    return Location(embedding.outward(own), *found)


def as_place(x: Array) -> str:
    """With the digits that a map projection's coordinates need."""
    return "({:.9g}, {:.9g}, {:.9g})".format(*x.ravel())


def in_words(x: Array) -> str:
    """The box around some points (3, n)."""
    sides = zip("xyz", x.min(axis=1), x.max(axis=1), strict=True)
    return ", ".join(f"{low:.9g} ≤ {name} ≤ {high:.9g}" for name, low, high in sides if low or high) or "0"


def _around(mesh: Mesh, point: Array) -> tuple[Array, Array] | None:
    near = []
    for cells in mesh.chunks():
        nodes = mesh.nodes_of(cells)
        low, high = nodes.min(axis=2), nodes.max(axis=2)
        # A curved cell bulges a little beyond its nodes.
        near.append(cells[(abs(point[:, None] - (low + high) / 2) <= 0.75 * (high - low)).all(axis=0)])
    cells = np.concatenate(near)
    if not len(cells):
        return None
    within = np.tile(mesh.kind.centre[:, None], (1, len(cells), 1))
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
    around = np.argsort(outside, kind="stable")[: np.sum(outside <= max(outside[best], 0) + _TOUCHING)]
    return cells[around], within[:, around, 0]
