"""The *ticks* of a grid along one axis, and the *marks* on which some of them must lie."""

import numpy as np

from subdiff.arrays import Array, runs
from subdiff.mesh.levels import ROUND_OFF, SAME_PLACE

_STRETCH = 1.5  # the most that a cell grows by when ticks move
_RATIO = 2.01  # of neighbouring cells
_SLACK = 0.05  # of a cell: a boundary that ends so near to another mark is meant to end on it


def distinct(marks: Array, length: float) -> Array:
    """In order, and without those that repeat another or an end of the axis."""
    marks = np.sort(marks[marks < (1 - SAME_PLACE) * length].clip(0))
    return marks[np.diff(marks, prepend=0) > SAME_PLACE * length]


def nearest(ticks: Array, marks: Array) -> Array:
    """The number of the tick nearest to each mark."""
    return np.searchsorted((ticks[1:] + ticks[:-1]) / 2, marks)


def line_of(along: Array, lines: Array) -> Array:
    """For each coordinate of a mesh, on which of the lines or of the two ends it lies, or −1."""
    knots = np.r_[0, lines, along.max()]
    at = nearest(knots, along)
    return np.where(abs(along - knots[at]) <= ROUND_OFF * knots[-1], at, -1)


def along_lines(ends: Array, lines: Array) -> Array:
    """Whether each side, of these coordinates (side, end), lies on one of the lines or at an end."""
    first, second = line_of(ends, lines).T
    return (first == second) & (first >= 0)


def with_ends(ticks: Array, marks: Array, ends: Array) -> Array:
    """The distinct marks, with those ends of boundaries that are more than slack, as in x < 1e-6."""
    marks, numbers = distinct(marks, ticks[-1]), np.arange(len(ticks))
    if not len(ends):
        return marks
    ends = distinct(ends, ticks[-1])
    places, taken = np.interp(ends, ticks, numbers), np.r_[-np.inf, np.interp(marks, ticks, numbers), np.inf]
    after = np.searchsorted(taken, places)
    apart = np.minimum(taken[after] - places, places - taken[after - 1]) > _SLACK
    apart &= np.diff(places, prepend=-np.inf) > _SLACK
    return np.sort(np.r_[marks, ends[apart & (places > 0.5) & (places < numbers[-1] - 0.5)]])


def through(ticks: Array, marks: Array) -> Array:
    """Ticks that include the distinct marks. They are the same object if they already do.

    Each mark takes the place of the nearest tick, and the others spread evenly between them.
    """
    numbers = np.arange(len(ticks))
    knots = np.r_[0, marks, ticks[-1]]
    places = np.asarray(np.interp(knots, ticks, numbers))
    at = nearest(ticks, knots)
    if (abs(ticks[at] - knots) <= SAME_PLACE * ticks[-1]).all() and np.diff(at).all():
        return ticks
    spans = np.diff(places)
    counts = np.maximum(np.diff(at), np.ceil(spans / _STRETCH).astype(int))
    moved = np.interp(_divided(places, counts), numbers, ticks)
    moved[np.r_[0, np.cumsum(counts)]] = knots
    return moved


def with_one_more(ticks: Array, marks: Array) -> Array:
    """With another interval between those two neighbouring marks or ends where the intervals are longest."""
    at = np.unique(nearest(ticks, np.r_[0, marks, ticks[-1]]))
    span = (np.diff(ticks[at]) / np.diff(at)).argmax()
    first, last = at[span : span + 2]
    between = np.interp(np.linspace(first, last, last - first + 2), np.arange(len(ticks)), ticks)
    return np.r_[ticks[:first], between, ticks[last + 1 :]]


def split(ticks: Array, halvings: Array, marks: Array) -> Array:
    """Each interval cut into 2^halvings parts, or into more where a neighbour's are much smaller."""
    lengths, parts = np.diff(ticks), np.ceil(2.0**halvings - 1e-9)
    ratios = np.full(len(ticks), _RATIO)
    ratios[nearest(ticks, marks)] = np.inf
    while True:
        sizes = np.r_[np.inf, lengths / parts, np.inf]
        needed = np.ceil(lengths / np.minimum(ratios[:-1] * sizes[:-2], ratios[1:] * sizes[2:]))
        if (needed <= parts).all():
            return _divided(ticks, parts.astype(int))
        parts = np.maximum(parts, needed)


def _divided(knots: Array, counts: Array) -> Array:
    owners, places = runs(counts)
    return np.r_[knots[owners] + np.diff(knots)[owners] * places / counts[owners], knots[-1]]
