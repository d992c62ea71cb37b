"""The cells of a mesh that hold each of some points."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from subdiff import checks
from subdiff.arrays import Array
from subdiff.errors import InputError
from subdiff.mesh.cells import shape_functions
from subdiff.mesh.mesh import Mesh
from subdiff.mesh.searching import Bins, inverted

_TOUCHING = 1e-9  # of a cell: a point so close to it lies on its edge
_ROUNDED = 1e-6  # of a cell or of the mesh: what a user's rounding may put a point outside it
_CURVED = 0.03  # of a cell: a point on a curved boundary lies so far outside those that stand for it
_BULGE = 0.25  # of its box: how far a curved cell may reach beyond its nodes
_FEW = 8  # points: to try them on every cell is quicker than to sort the cells into bins
_ITERATIONS = 20
_SETTLED = 1e-10  # a step of Newton's method after which the next would be round-off


@dataclass(frozen=True, eq=False)
class Location:
    x: Array  # in the file's coordinates
    cells: Array  # those that the point lies in or between, the nearest first
    within: Array  # its reference coordinates in each, as columns


@dataclass(frozen=True, eq=False)
class Locations:
    """The same for many points, end to end."""

    x: Array  # (3, point)
    starts: Array  # where the cells of each point begin, and where the last ones end
    cells: Array
    within: Array

    def __getitem__(self, point: int) -> Location:
        own = slice(self.starts[point], self.starts[point + 1])
        return Location(self.x[:, point], self.cells[own], self.within[:, own])


def locate(mesh: Mesh, name: str, point: Any) -> Location:
    """Of a point as the user gave it, under the key `name`."""
    return locate_all(mesh, checks.reals(name, point)[None], lambda _: name)[0]


def locate_all(mesh: Mesh, points: Array, name: Callable[[int], str]) -> Locations:
    """Of the rows of `points`, in the user's coordinates. `name` tells what a message calls each."""
    embedding, given, nodes = mesh.embedding, points.T, mesh.fem.doflocs
    projection, own = embedding.projection(name(0), len(given)), given
    off_plane = np.zeros(len(points))
    if len(given) > mesh.dimension:
        own = _summed(projection.T[..., None], given - embedding.origin[: len(given), None])
        off_plane = abs(embedding.outward(own)[: len(given)] - given).max(axis=0)
    low, high = nodes.min(axis=1, keepdims=True), nodes.max(axis=1, keepdims=True)
    allowed = np.where(((low <= own) & (own <= high)).all(axis=0), _CURVED, _ROUNDED)
    found = [(np.zeros(0, int), np.zeros(0, int), np.zeros((mesh.dimension, 0)))]
    found += [_holding(mesh, own, allowed, *pairs) for pairs in _candidates(mesh, own)]
    owners, cells, within = (np.concatenate(part, axis=-1) for part in zip(*found, strict=True))
    counts = np.bincount(owners, minlength=len(points))
    for lost in np.flatnonzero((counts == 0) | (off_plane > _ROUNDED * (high - low).max())).tolist():
        raise InputError(
            f"{name(lost)} = {points[lost].tolist()} lies outside the mesh, which fills all or part of "
            f"{in_words(embedding.outward(nodes))}"
        )
    return Locations(embedding.outward(own), np.r_[0, np.cumsum(counts)], cells, within)


def as_place(x: Array) -> str:
    """With the digits that a map projection's coordinates need."""
    return "({:.9g}, {:.9g}, {:.9g})".format(*x.ravel())


def in_words(x: Array) -> str:
    """The box around some points (3, n)."""
    sides = zip("xyz", x.min(axis=1), x.max(axis=1), strict=True)
    return ", ".join(f"{low:.9g} ≤ {name} ≤ {high:.9g}" for name, low, high in sides if low or high) or "0"


def _candidates(mesh: Mesh, x: Array) -> Iterator[tuple[Array, Array]]:
    """Points, in order, each with a cell that may hold it. All pairs of a point come together."""
    if not x.size:
        return
    cells, low, high = _boxes(mesh, x.min(axis=1, keepdims=True), x.max(axis=1, keepdims=True))
    if x.shape[1] <= _FEW or not len(cells):
        inside = ((low[:, None] <= x[..., None]) & (x[..., None] <= high[:, None])).all(axis=0)
        points, boxes = np.nonzero(inside)
        yield points, cells[boxes]
        return
    for points, boxes in Bins(low, high).candidates(x):
        inside = ((low[:, boxes] <= x[:, points]) & (x[:, points] <= high[:, boxes])).all(axis=0)
        yield points[inside], cells[boxes[inside]]


def _boxes(mesh: Mesh, least: Array, most: Array) -> tuple[Array, ...]:
    """The cells that may reach between these corners, and the lower and upper corners of their own boxes."""
    found, reach = [], mesh.dimension * _CURVED if mesh.fem.affine else _BULGE
    for cells in mesh.chunks():
        nodes = mesh.fem.doflocs.take(mesh.fem.dofs.element_dofs.take(cells, axis=1), axis=1)
        low, high = nodes.min(axis=1), nodes.max(axis=1)
        bulge = reach * (high - low)
        near = ((low - bulge <= most) & (least <= high + bulge)).all(axis=0)
        found.append((cells[near], (low - bulge)[:, near], (high + bulge)[:, near]))
    return tuple(np.concatenate(part, axis=-1) for part in zip(*found, strict=True))


def _holding(mesh: Mesh, x: Array, allowed: Array, points: Array, cells: Array) -> tuple[Array, Array, Array]:
    """Those pairs whose cell is the nearest to the point, or touches it too, with reference coordinates."""
    within, outside = _in_reference(mesh, x[:, points], cells)
    least = np.full(x.shape[1], np.inf)
    np.fmin.at(least, points, outside)
    kept = np.flatnonzero((least < allowed)[points] & (outside <= least.clip(0)[points] + _TOUCHING))
    kept = kept[np.lexsort([cells[kept], outside[kept], points[kept]])]
    return points[kept], cells[kept], within[:, kept]


def _in_reference(mesh: Mesh, x: Array, cells: Array) -> tuple[Array, Array]:
    """By Newton's method: the reference coordinates of each point in its cell, and how far outside it is."""
    element, corners = mesh.fem.elem(), mesh.kind.element(1)
    nodes = mesh.fem.doflocs.T[mesh.fem.dofs.element_dofs[:, cells]].transpose(
        0, 2, 1
    )  # (node, direction, pair)
    x, nodes = x - nodes[0], np.ascontiguousarray(nodes - nodes[0])
    within, outside = np.tile(mesh.kind.centre, len(cells)), np.zeros(len(cells))
    open_ = np.arange(len(cells))
    for turn in range(_ITERATIONS):
        shapes, gradients = shape_functions(element, within[:, open_] if turn else mesh.kind.centre)
        step = _solved(_summed(nodes[:, :, None], gradients[:, None]), x - _summed(nodes, shapes))
        moved = np.clip(within[:, open_] + step, -0.5, 1.5)
        beyond = -shape_functions(corners, moved)[0].min(axis=0)
        doubt = abs(step).max(axis=0) * (not mesh.fem.affine)
        change = abs(moved - within[:, open_]).max(axis=0)
        within[:, open_], outside[open_] = moved, beyond + doubt
        going = (np.minimum(doubt, change) > _SETTLED) & (
            beyond < _CURVED + 4 * change
        )  # may still end inside
        if not going.any():
            break
        open_, x, nodes = open_[going], x[:, going], nodes[..., going]
    return within, outside


def _solved(matrices: Array, sides: Array) -> Array:
    """Small systems (row, column, n). On a cell's collapsed edge, the shortest of their solutions."""
    inverses, determinants = inverted(matrices)
    flat = abs(determinants) <= _TOUCHING * abs(matrices).max(axis=(0, 1)) ** len(matrices)
    if flat.any():
        inverses[..., flat] = np.linalg.pinv(matrices[..., flat].T).T
    return _summed(inverses.swapaxes(0, 1), sides)


def _summed(first: Array, second: Array) -> Array:
    """Σ first[i]·second[i], in an order that gives a point the same digits in any company."""
    return reduce(np.add, map(np.multiply, first, second))
