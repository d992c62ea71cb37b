"""The edges of all regions and boundaries on a built-in shape, sorted into flat ones, circles and curves."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from subdiff.arrays import Array
from subdiff.mesh.cutting import Trace
from subdiff.mesh.layout import Edges
from subdiff.mesh.levels import side_of
from subdiff.mesh.mesh import Shape
from subdiff.mesh.ticks import distinct, through, with_ends
from subdiff.model.edges.searching import Box, roots, sampled, traced
from subdiff.model.edges.surfaces import Plane, Surface, Switch, surfaces
from subdiff.model.fields import Field

_MOST_PROBES = 10**6
_SMALL_GRID = 50_000  # intervals in all, up to which every flat edge may run through the whole shape
_GROWTH = 8  # of a larger grid, beyond what the edges along one axis need
_ON = 1e-11  # of the extent: a sample so near to an edge is on it
_SHIFT = 1e-3  # of the extent: how far an edge must keep its course to count as flat or round
_ALONG_CAP = 24  # cells: the chords of the rim then leave out less than 0.5% of a cap
_LEAST_CAP = 1e-3  # of the radius: a line with a shorter chord is meant to touch the rim
_SPIRAL = np.linspace(0.03, 1, 24) * np.exp(2.4j * np.arange(24))  # points all over a unit disk


@dataclass(frozen=True, eq=False)
class Outline:
    edges: Edges
    followed: frozenset[str]  # the keys of the conditions all of whose edges are among those
    flat: frozenset[str]  # and of those among them that cells can match exactly


@dataclass(frozen=True, eq=False)
class _Found:
    marks: list[Array]
    others: list[Surface]  # that no marks stand for


def outline(shape: Shape, regions: Mapping[str, Field], boundaries: Mapping[str, Field]) -> Outline:
    """Conditions that read maps are left out: the edges of a map's cells are too many."""
    box, disk = _box(shape), shape.name == "disk"
    conditions = [own for own in regions.values() if not own.maps]
    found = {own: _on_disk(own, box) if disk else _on_grid(own, box) for own in conditions}
    patches = {
        own: _ends(own, box) for own in boundaries.values() if own.bounded and not own.maps and not disk
    }

    def marks() -> list[Array]:
        return [
            with_ends(ticks, _gathered(found, axis), _gathered(patches, axis))
            for axis, ticks in enumerate(shape.ticks)
        ]

    chosen = marks()
    if len(chosen) > 1 and _too_many(shape, chosen):
        found = {own: _Found([np.zeros(0)] * len(chosen), surfaces(own)) for own in conditions}
        chosen = marks()
    plane = len(box.low) == 2
    curves = {
        surface: partial(_trace, surface, Switch(own), box, disk)
        for own in (conditions if plane else ())
        for surface in found[own].others
    }
    exact = {own.name for own, parts in (found | patches).items() if not parts.others}
    followed = exact | {own.name for own in conditions if plane}
    return Outline(Edges(chosen, dict(curves.items())), frozenset(followed), frozenset(() if disk else exact))


def _box(shape: Shape) -> Box:
    high = np.array([own[-1] for own in shape.ticks])
    spacing = max(own[-1] / (len(own) - 1) for own in shape.ticks)
    return Box(-high[[0, 0]], high[[0, 0]], spacing) if shape.name == "disk" else Box(0 * high, high, spacing)


def _gathered(found: Mapping[Field, _Found], axis: int) -> Array:
    return np.concatenate([np.zeros(0), *(own.marks[axis] for own in found.values())])


def _too_many(shape: Shape, marks: list[Array]) -> bool:
    """Scattered blocks would need a grid that grows with a power of their number."""
    counts = [len(through(*pair)) - 1 for pair in zip(shape.ticks, marks, strict=True)]
    growth = sorted(count / (len(own) - 1) for count, own in zip(counts, shape.ticks, strict=True))
    return (
        math.prod(counts) > _SMALL_GRID and math.prod(growth[:-1]) * min(growth[-1], _GROWTH**0.5) > _GROWTH
    )


def _trace(surface: Surface, switch: Switch, box: Box, disk: bool) -> Trace:
    trace, radius = traced(surface, switch, box), box.high[0]
    if not disk:
        return trace
    trace = _near_disk(trace, radius)
    if not isinstance(surface, Plane) or not len(trace.sizes):
        return trace
    # A short straight edge cuts off a thin cap, much of which would lie beyond the chords of the rim.
    distance = abs(surface.offset) / np.hypot(*surface.slopes[:2])
    chord = 2 * np.sqrt(max(radius**2 - distance**2, 0))
    if not _LEAST_CAP * radius < chord < radius:
        return trace
    size = chord / _ALONG_CAP
    along = np.array([-surface.slopes[1], surface.slopes[0]]) / np.hypot(*surface.slopes[:2])
    middle = -surface.offset * surface.slopes[:2] / (surface.slopes[:2] ** 2).sum()
    x = middle[:, None] + along[:, None] * np.linspace(-chord / 2, chord / 2, 2 * _ALONG_CAP + 1)
    x = x[:, switch.may_change(x - size, x + size)]
    own = np.full(x.shape[1], size)
    return Trace(surface, np.c_[trace.points, x], np.r_[trace.sizes, own], np.r_[trace.gaps, own])


def _near_disk(trace: Trace, radius: float) -> Trace:
    kept = np.hypot(*trace.points) < radius + trace.gaps
    return replace(trace, points=trace.points[:, kept], sizes=trace.sizes[kept], gaps=trace.gaps[kept])


def _flat_parts(condition: Field, box: Box) -> _Found:
    dimension = len(box.low)
    marks = [[np.zeros(0)] for _ in box.low]
    others: list[Surface] = []
    for surface in surfaces(condition):
        axes = [axis for axis in range(dimension) if "xyz"[axis] in surface.uses]
        if len(axes) == 1:
            marks[axes[0]].append(roots(surface, axes[0], box.high[axes[0]]))
        elif axes and isinstance(surface, Switch):
            points = sampled(surface, box)
            flat = [_is_flat(surface, own, axis, box) for axis, own in enumerate(points)]
            for axis, own in enumerate(points):
                marks[axis].append(own[axis, flat[axis]])
            others += [] if all(own.all() for own in flat) else [surface]
        elif axes:
            others.append(surface)
    return _Found(
        [distinct(np.concatenate(own), end) for own, end in zip(marks, box.high, strict=True)], others
    )


def _is_flat(switch: Switch, x: Array, axis: int, box: Box) -> Array:
    """Whether the edge through each point keeps its coordinate on this axis, to one side or the other."""
    flat = np.ones(x.shape[1], bool)
    for shift in np.delete(np.diag(_SHIFT * box.high), axis, axis=0)[..., None]:
        flat &= (
            side_of(switch, x + shift, _ON * box.extent) * side_of(switch, x - shift, _ON * box.extent) == 0
        )
    return flat


def _on_grid(condition: Field, box: Box) -> _Found:
    found = _flat_parts(condition, box)
    return found if found.others else _Found(_in_use(condition, found.marks, box, outer=False), [])


def _ends(condition: Field, box: Box) -> _Found:
    """Of a boundary."""
    found = _flat_parts(condition, box)
    return _Found(_in_use(condition, found.marks, box, outer=True), found.others)


def _in_use(condition: Field, marks: list[Array], box: Box, outer: bool) -> list[Array]:
    """The marks across which the condition changes somewhere: within the box, or on its `outer` faces."""
    if math.prod(len(own) + 3 for own in marks) > _MOST_PROBES:
        return marks
    knots = [np.concatenate([[0, 0], own, [end, end]]) for own, end in zip(marks, box.high, strict=True)]
    middles = ((own[1:] + own[:-1]) / 2 for own in knots)  # the first and the last are on the faces
    holds = Switch(condition)(np.array(np.meshgrid(*middles, indexing="ij"))) < 0
    used = []
    for axis, own in enumerate(marks):
        changes = np.diff(np.moveaxis(holds, axis, 0)[1:-1], axis=0)
        inner = np.zeros(changes.shape[1:], bool)
        inner[(slice(1, -1),) * inner.ndim] = True
        used.append(own[changes[:, inner != outer].any(axis=1)])
    return used


def _on_disk(condition: Field, box: Box) -> _Found:
    radius, radii, others = float(box.high[0]), [np.zeros(0)], []
    for surface in surfaces(condition):
        if _is_round(surface, box):
            radii.append(roots(surface, 0, radius))
        else:
            others.append(surface)
    marks = [distinct(np.concatenate(radii), radius)]
    along_x = Box(np.zeros(1), box.high[:1], box.spacing)
    return _Found(marks if others else _in_use(condition, marks, along_x, outer=False), others)


def _is_round(surface: Surface, box: Box) -> bool:
    """Whether it depends on the distance from the centre alone."""
    radius = box.high[0]
    if isinstance(surface, Switch):
        distances = np.r_[np.hypot(*np.hstack(sampled(surface, box))), roots(surface, 0, radius)]
        z = np.outer(distinct(distances, radius), _SPIRAL / abs(_SPIRAL)).ravel()
        return not side_of(surface, np.array([z.real, z.imag]), _ON * box.extent).any()
    z = radius * np.array([_SPIRAL, abs(_SPIRAL)])
    turned, along_x = surface(np.array([z.real, z.imag]))
    return bool(np.ptp(along_x) > 0 and (abs(turned - along_x) <= 1e-13 * abs(along_x).max()).all())
