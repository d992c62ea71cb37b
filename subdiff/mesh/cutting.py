"""Triangles made to follow curves: vertices near a curve move onto it, and what it still crosses is cut."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from subdiff.arrays import Array
from subdiff.mesh.cells import KINDS
from subdiff.mesh.levels import ROUND_OFF, Level, crossing, onto, side_of

_SIDES = KINDS["triangle"].sides
_BASE = 2**31  # above every vertex number
_WORSE = 0.5  # a triangle keeps at least this much of its quality when a vertex moves
FREE = -1  # the tag of a side that stands for nothing


@dataclass(frozen=True, eq=False)
class Trace:
    """Points along a curve, each with the longest side that resolves the curve there."""

    level: Level
    points: Array
    sizes: Array
    gaps: Array  # every part of the curve lies so near to one of the points


def side_keys(ends: Array) -> Array:
    """One number for each pair of vertices (..., 2), in either order."""
    return ends.min(axis=-1).astype(np.int64) * _BASE + ends.max(axis=-1)


class Triangles:
    """A side that lies on a line or a curve has its *tag*, and the vertices there may only slide along it."""

    def __init__(self, points: Array, cells: Array, pinned: Array) -> None:
        """`pinned` holds the ends of sides that must neither move nor be cut."""
        self.points, self.cells, self._pinned = points.copy(), cells.astype(np.int64), pinned
        self.levels: list[Level | None] = []  # by tag; None for a line along an axis
        self._keys, self._tags = np.zeros((2, 0), np.int64)
        self._slack = ROUND_OFF * abs(points).max()

    def keep(self, sides: Sequence[Array], levels: Sequence[Level | None]) -> None:
        """Give a new tag to each array of `side_keys`. A side that has one keeps it."""
        tags = np.repeat(len(self.levels) + np.arange(len(sides)), [len(own) for own in sides])
        self._keys, first = np.unique(np.concatenate([self._keys, *sides]), return_index=True)
        self._tags = np.r_[self._tags, tags][first]
        self.levels += levels

    def tags(self, keys: Array) -> Array:
        places = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        return np.where(self._keys[places] == keys, self._tags[places], FREE)

    def follow(self, traces: Sequence[Trace]) -> None:
        """Curves that share no triangle are taken together, so that thousands need only a few passes."""
        while traces:
            tree, owners = KDTree(self.points.T), np.full(self.points.shape[1], -1)
            taken, links = np.zeros(len(owners), bool), self._links()
            levels: list[Level] = []
            later = []
            for trace in traces:
                near = np.unique(
                    np.concatenate(tree.query_ball_point(trace.points.T, trace.gaps + 1.5 * trace.sizes))
                )
                near = near.astype(int)
                if taken[near].any():
                    later.append(trace)
                    continue
                owners[near] = len(levels)
                taken[near] = taken[links[near].indices] = True
                levels.append(trace.level)
            self._follow(levels, owners)
            traces = later

    def _links(self) -> sparse.csr_array:
        ends = self.cells[:, _SIDES].reshape(-1, 2)
        rows, columns = np.r_[ends, ends[:, ::-1]].T
        return sparse.csr_array((np.ones(len(rows), bool), (rows, columns)))

    def _follow(self, levels: list[Level], owners: Array) -> None:
        """`owners` holds, for each vertex, which of the curves it is near, or −1."""
        signs = self._signs(levels, owners, self.points)
        keys = np.unique(side_keys(self.cells[:, _SIDES]))
        ends = np.array(np.divmod(keys, _BASE))
        ends = ends[:, (signs[ends].prod(axis=0) < 0) & ~np.isin(keys, side_keys(self._pinned))]
        fractions, places = self._crossings(levels, owners[ends[0]], ends)
        on = (owners >= 0) & (signs == 0)
        signs[self._snap(ends, fractions, places, on)] = 0
        left = signs[ends].all(axis=0)
        self._cut(ends[:, left], places[:, left])
        owners, signs = np.r_[owners, owners[ends[0, left]]], np.r_[signs, np.zeros(left.sum(), int)]
        self._tag(levels, owners, signs)

    def _signs(self, levels: list[Level], owners: Array, x: Array) -> Array:
        signs = np.zeros(len(owners), int)
        for level, own in zip(levels, _grouped(owners, len(levels)), strict=True):
            if len(own):
                signs[own] = side_of(level, x[:, own], self._slack)
        return signs

    def _crossings(self, levels: list[Level], owners: Array, ends: Array) -> tuple[Array, Array]:
        """How far along each side its curve crosses, and where. A side that stands for an arc is that arc."""
        fractions, places = np.empty(len(owners)), np.empty((2, len(owners)))
        tags = self.tags(side_keys(ends.T))
        tags[np.isin(tags, self._straight)] = FREE
        for level, own in zip(levels, _grouped(owners, len(levels)), strict=True):
            for tag in np.unique(tags[own]).tolist():
                some = own[tags[own] == tag]
                start, end = self.points[:, ends[0, some]], self.points[:, ends[1, some]]
                arc = None if tag == FREE else self.levels[tag]
                if arc and not side_of(arc, (start + end) / 2, self._slack).any():
                    arc = None  # it is straight
                fractions[some], places[:, some] = _meeting(level, arc, start, end)
        return fractions, places

    def _snap(self, ends: Array, fractions: Array, places: Array, on: Array) -> Array:
        """Move each vertex to its nearest crossing, unless a triangle suffers. Returns those that moved."""
        vertices = np.where(fractions < 0.5, ends[0], ends[1])
        distances = np.hypot(*(places - self.points[:, vertices]))
        allowed = np.flatnonzero(self._may_slide(vertices, self.tags(side_keys(ends.T))))
        allowed = allowed[np.argsort(distances[allowed], kind="stable")]
        chosen = allowed[np.unique(vertices[allowed], return_index=True)[1]]
        points, moves = self.points.copy(), np.zeros(len(on))
        points[:, vertices[chosen]], moves[vertices[chosen]] = places[:, chosen], distances[chosen]
        while len(cells := self.cells[moves[self.cells].any(axis=1)]):
            bad = _quality(points, cells) / _quality(self.points, cells) < _WORSE
            cells = cells[bad | (on | (moves > 0))[cells].all(axis=1)]
            if not len(cells):
                break
            back = cells[np.arange(len(cells)), moves[cells].argmax(axis=1)]
            points[:, back], moves[back] = self.points[:, back], 0
        self.points = points
        return np.flatnonzero(moves)

    def _may_slide(self, vertices: Array, tags: Array) -> Array:
        """Whether each vertex may move along a side of this tag."""
        ends, count = np.concatenate(np.divmod(self._keys, _BASE)), self.points.shape[1]
        degrees = np.bincount(ends, minlength=count)[vertices]
        sums = np.bincount(ends, np.tile(self._tags, 2), count)[vertices]
        along = (degrees == 2) & (tags != FREE) & (sums == 2 * tags)
        return ((degrees == 0) | along) & ~np.isin(vertices, self._pinned)

    def _cut(self, ends: Array, places: Array) -> None:
        """Put a new vertex on each of these sides. They come in the order of their keys."""
        if not ends.size:
            return
        keys, new = side_keys(ends.T), self.points.shape[1] + np.arange(ends.shape[1])
        self.points = np.c_[self.points, places]
        tags, whole = self.tags(keys), ~np.isin(self._keys, keys)
        halves = side_keys(np.c_[ends.ravel(), np.tile(new, 2)])[np.tile(tags != FREE, 2)]
        self._keys, order = np.unique(np.r_[self._keys[whole], halves], return_index=True)
        self._tags = np.r_[self._tags[whole], np.tile(tags[tags != FREE], 2)][order]
        for _ in range(2):  # a curve crosses at most two sides of a triangle
            own = side_keys(self.cells[:, _SIDES])
            at = np.searchsorted(keys, own).clip(max=len(keys) - 1)
            cut = np.flatnonzero((keys[at] == own).any(axis=1))
            middles, facing = new[at[cut]], self.cells[cut][:, 3 - _SIDES.sum(axis=1)]
            lengths = np.hypot(*(self.points[:, middles] - self.points[:, facing]))
            side = np.where(keys[at[cut]] == own[cut], lengths, np.inf).argmin(axis=1)
            rows, others = np.arange(len(cut)), self.cells[cut]
            self.cells[cut, _SIDES[side, 0]] = others[rows, _SIDES[side, 1]] = middles[rows, side]
            self.cells = np.r_[self.cells, others]

    def _tag(self, levels: list[Level], owners: Array, signs: Array) -> None:
        """Those sides on a curve that part a triangle on one side of it from a triangle on the other."""
        on = (owners >= 0) & (signs == 0)
        cells = self.cells[(on[self.cells].sum(axis=1) > 1) & (owners[self.cells] >= 0).all(axis=1)]
        inside = signs[cells].sum(axis=1)
        centres = self.points[:, cells].mean(axis=2)
        inside += self._signs(levels, np.where(inside == 0, owners[cells[:, 0]], -1), centres)
        keys, along = side_keys(cells[:, _SIDES]), on[cells[:, _SIDES]].all(axis=2)
        parting = np.intersect1d(keys[along & (inside < 0)[:, None]], keys[along & (inside >= 0)[:, None]])
        self.keep([parting[own] for own in _grouped(owners[parting // _BASE], len(levels))], levels)

    def on_lines(self) -> Array:
        """The vertices on lines along the axes."""
        return np.unique(np.divmod(self._keys[np.isin(self._tags, self._straight)], _BASE))

    @property
    def _straight(self) -> list[int]:
        return [tag for tag, level in enumerate(self.levels) if level is None]

    def fitted(self, tags: Array) -> dict[Level, Array]:
        """From the tags of a mesh's facets: those along each curve."""
        groups = zip(self.levels, _grouped(tags, len(self.levels)), strict=True)
        return {level: facets for level, facets in groups if level and len(facets)}


def _meeting(level: Level, arc: Level | None, start: Array, end: Array) -> tuple[Array, Array]:
    normals = (end - start)[::-1] * [[0.5], [-0.5]]

    def lifted(x: Array) -> Array:
        """From the chords to their arcs."""
        if arc is None:
            return x
        return onto(arc, x.reshape(2, -1), np.repeat(normals, x.shape[2], axis=1))[0].reshape(x.shape)

    fractions = crossing(lambda x: level(lifted(x)), start, end)
    return fractions, lifted((start + (end - start) * fractions)[..., None])[..., 0]


def _quality(points: Array, cells: Array) -> Array:
    """In proportion to the signed area over the squares of the sides."""
    x, y = points[:, cells] - points[:, np.roll(cells, 1, axis=1)]
    return (x[:, 0] * y[:, 1] - x[:, 1] * y[:, 0]) / (x**2 + y**2).sum(axis=1)


def _grouped(numbers: Array, count: int) -> list[Array]:
    """Where each of the numbers from 0 up to `count` stands."""
    order = np.argsort(numbers, kind="stable")
    return np.split(order, np.searchsorted(numbers[order], np.arange(count)))[1:]
