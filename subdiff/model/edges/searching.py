"""Points on a surface within a box: by bounds where it has them, and otherwise by samples."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from subdiff.arrays import Array
from subdiff.mesh.cutting import Trace
from subdiff.mesh.levels import SAME_PLACE, Level, crossing
from subdiff.model.edges.surfaces import Plane, Surface, Switch

_SAMPLES = ((8192, 1), (1024, 256), (256, 32))  # by dimension: along each line, and lines across each axis
_PARTS = 64  # into which an interval is cut in each round
_LEAST_BOXES = 8  # along a curve
_MOST_BOXES = 200_000
_TURN = 0.16  # of a curve along a cell's longest side, in radians: such polygons lack 0.3% of a circle
_SMALLEST = 1e-6  # of the box: no cell is shorter, even at a point where the curve has no tangent
_NEIGHBOURS = 9  # samples that show how a curve bends


@dataclass(frozen=True)
class Box:
    low: Array
    high: Array
    spacing: float  # of the mesh in it

    @property
    def extent(self) -> float:
        return float((self.high - self.low).max())


def roots(surface: Surface, axis: int, length: float) -> Array:
    """Where it changes sign along this axis, between 0 and the length. The other coordinates are 0."""
    if isinstance(surface, Plane):
        return np.array([-surface.offset / surface.slopes[axis]])
    direction = np.eye(axis + 1)[:, axis:]
    width = length / (_PARTS if surface.bounded else _SAMPLES[0][0])
    starts = np.arange(round(length / width)) * width
    while surface.bounded and width > SAME_PLACE * length and len(starts) < _MOST_BOXES:
        starts = starts[surface.may_change(direction * starts, direction * (starts + 1.000001 * width))]
        width /= _PARTS
        starts = (starts[:, None] + width * np.arange(_PARTS)).ravel()
    x = direction * np.r_[starts, length]
    at = np.flatnonzero(np.diff(surface(x) < 0))
    return x[axis, at] + np.diff(x[axis])[at] * crossing(surface, x[:, at], x[:, at + 1])


def sampled(level: Level, box: Box) -> list[Array]:
    """For each axis, the points at which it changes sign on many lines along that axis."""
    dimension, found = len(box.low), []
    along, across = _SAMPLES[dimension - 1]
    for axis in range(dimension):
        fractions = [(np.arange(across) + 0.5) / across] * dimension
        fractions[axis] = np.linspace(SAME_PLACE, 1 - SAME_PLACE, along)
        ticks = (
            low + (high - low) * own for low, high, own in zip(box.low, box.high, fractions, strict=True)
        )
        x = np.moveaxis(np.array(np.meshgrid(*ticks, indexing="ij")), axis + 1, -1)
        changes = np.diff(level(x) < 0)
        start, end = x[..., :-1][:, changes], x[..., 1:][:, changes]
        found.append(start + (end - start) * crossing(level, start, end))
    return found


def traced(surface: Surface, switch: Switch, box: Box) -> Trace:
    """The part of a curve in the plane along which the condition may change."""
    if isinstance(surface, Switch) or not surface.bounded:
        return _from_samples(surface, box)
    width = np.full((2, 1), box.extent)
    low, parts = box.low[:, None], np.indices((3, 3)).reshape(2, 1, -1)
    found, enough = [np.zeros((4, 0))], False
    while low.size and width[0, 0] > SAME_PLACE * box.extent:
        width = width / 3
        low = (low[..., None] + width[..., None] * parts).reshape(2, -1)
        low = low[:, (low < box.high[:, None]).all(axis=0)]
        low = low[:, surface.may_change(low, low + width)]
        low = low[:, switch.may_change(low - 1e-6 * width, low + 1.000001 * width)]
        if low.shape[1] > _MOST_BOXES:
            return _from_samples(surface, box)
        side = float(width[0, 0])
        steps, sizes = _bending(surface, low + width / 2, side / 4)
        sizes = np.fmin(np.fmax(sizes, _SMALLEST * box.extent), box.extent)
        # A short piece is traced more closely. One that stays a point is only touching the region's edge.
        enough = enough or low.shape[1] >= _LEAST_BOXES
        done = enough & (side <= np.minimum(1.5 * sizes, box.spacing))
        near = done & (np.hypot(*steps) < side)  # elsewhere the bound was only loose
        found.append(np.vstack([low + width / 2 + steps, sizes, np.full(len(sizes), 1.5 * side)])[:, near])
        low = low[:, ~done]
    table = np.hstack(found)
    length = np.hypot(*np.ptp(table[:2], axis=1)) if table.size else 0
    return Trace(surface, table[:2], np.minimum(table[2], max(length / 3, _SMALLEST * box.extent)), table[3])


def _bending(level: Level, x: Array, step: float) -> tuple[Array, Array]:
    """Newton's step from each point towards the curve, and the size of the cells that resolve it there."""
    f = level(x[:, None, None] + step * (np.indices((3, 3)) - 1)[..., None])
    with np.errstate(all="ignore"):
        gx, gy = (f[2, 1] - f[0, 1]) / 2, (f[1, 2] - f[1, 0]) / 2
        xx, yy = f[2, 1] - 2 * f[1, 1] + f[0, 1], f[1, 2] - 2 * f[1, 1] + f[1, 0]
        xy = (f[2, 2] - f[2, 0] - f[0, 2] + f[0, 0]) / 4
        slope = np.hypot(gx, gy)
        nx, ny = gx / slope, gy / slope
        along = xx * ny**2 - 2 * xy * nx * ny + yy * nx**2
        across = xx + yy - along  # it is large where the level soon turns back, as in a thin layer
        sizes = step * slope / np.maximum(abs(along) / _TURN, 2 * abs(across))
        return -step * f[1, 1] / slope * np.array([nx, ny]), sizes


def _from_samples(level: Level, box: Box) -> Trace:
    points, gap = np.hstack(sampled(level, box)), box.extent / _SAMPLES[1][1]
    sizes = np.full(points.shape[1], gap)
    if len(sizes) >= _NEIGHBOURS:
        around = points.T[KDTree(points.T).query(points.T, _NEIGHBOURS)[1]]
        around -= around.mean(axis=1, keepdims=True)
        axes = np.linalg.eigh(around.swapaxes(1, 2) @ around)[1]
        bulge, chord = np.ptp(around @ axes, axis=1).T
        sizes = _TURN * chord**2 / (8 * bulge + 1e-12 * gap)
        # No side may reach across a layer.
        depths = box.spacing * 2.0 ** np.arange(-6, 2)
        probes = points[..., None, None] + axes[..., 0].T[..., None, None] * np.outer([-1, 1], depths)
        below = level(probes.clip(box.low[:, None, None, None], box.high[:, None, None, None])) < 0
        thickness = np.where((below != below[..., :1]).any(axis=1), depths, np.inf).min(axis=1)
        sizes = np.minimum(sizes, thickness / 4).clip(gap / 4, box.extent)
    return Trace(level, points, sizes, np.full(len(sizes), gap))
