"""Levels, and the points at which they change sign.

A *level* is a function of points (direction, ...) that is negative on one side of an edge. It may jump there.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from subdiff.arrays import Array

Level: TypeAlias = Callable[[Array], Array]

SAME_PLACE = 1.01e-9  # of a mesh's extent: nearer edges are one, even with the slack of x < 0.5 + 1e-9
ROUND_OFF = 1e-12  # of a mesh's extent: a node so near to a curve lies on it
_EVEN = np.linspace(0, 1, 9)
_ABOUT_SECANT = np.outer([-1, 1], [1e-2, 1e-4, 1e-8, 1e-15]).ravel()
_OFFSETS = np.r_[0, 2.0 ** np.arange(-10, 1)]


@dataclass(frozen=True)
class Circle:
    """The level of one about the origin."""

    radius: float

    def __call__(self, x: Array) -> Array:
        return np.hypot(x[0], x[1]) - self.radius


def crossing(level: Level, start: Array, end: Array) -> Array:
    """How far along each segment (direction, n) the level changes sign, as a fraction. Its ends must differ.

    Each round tries even steps, which suit a jump, and points about the secant's root, which suit the rest.
    """
    rows, step = np.arange(start.shape[1]), end - start
    enough = 1e-15 * np.maximum(abs(start), abs(end)).max(axis=0) / abs(step).max(axis=0)
    low, width, secant = np.zeros(len(rows)), np.ones(len(rows)), np.full(len(rows), 0.5)
    while (width > enough).any():
        near = np.clip(secant[:, None] + _ABOUT_SECANT, 0, 1)
        tried = low[:, None] + width[:, None] * np.sort(np.c_[np.tile(_EVEN, (len(rows), 1)), near])
        values = level(start[..., None] + step[..., None] * tried)
        changed = (values < 0) != (values[:, :1] < 0)
        changed[:, -1] = True
        after = changed.argmax(axis=1)
        low, width = tried[rows, after - 1], tried[rows, after] - tried[rows, after - 1]
        with np.errstate(all="ignore"):
            secant = values[rows, after - 1] / (values[rows, after - 1] - values[rows, after])
        secant = np.where(np.isfinite(secant), np.clip(secant, 0, 1), 0.5)
    return low + width * secant


def onto(level: Level, x: Array, reach: Array) -> tuple[Array, Array]:
    """Each point's nearest on the edge, between x − reach and x + reach; and whether there is one."""
    offsets = np.c_[_OFFSETS, -_OFFSETS]
    below = level(x[..., None, None] + reach[..., None, None] * offsets) < 0
    changed = (below != below[:, :1]).reshape(len(below), offsets.size)
    found, moved = changed.any(axis=1), x.copy()
    first = changed[found].argmax(axis=1)
    start, end = (x[:, found] + reach[:, found] * offsets.ravel()[i] for i in (first - 2, first))
    moved[:, found] = start + (end - start) * crossing(level, start, end)
    return moved, found


def side_of(level: Level, x: Array, slack: Array | float) -> Array:
    """−1 or 1 for each point (direction, n), or 0 where the edge passes within the slack."""
    corners = 2.0 * np.indices([2] * len(x)).reshape(len(x), 1, -1) - 1
    below = level(x[..., None] + np.reshape(slack, (-1, 1)) * corners) < 0
    return (~below).all(axis=1).astype(int) - below.all(axis=1)
