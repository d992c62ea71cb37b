"""The cell that holds each of very many points, for maps. `locating.py` finds all that touch a point."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from subdiff.arrays import Array, runs
from subdiff.mesh.cells import shape_functions
from subdiff.mesh.listing import KIND_OF, element_of

INSIDE = 1e-9  # of a cell: a point so close to it lies in it
REACH = 0.15  # of a cell: a curved boundary lies nearer than this to the straight cells that stand for it
_PAIRS = 2**17  # of a point and a cell, that are tried at once
_MOST_LISTINGS = 12  # of a cell in the bins, on average
_ITERATIONS = 12


class Found(NamedTuple):
    """For each point. Where no cell comes into question, `outside` is infinite."""

    cells: Array
    within: Array  # (direction, point): the reference coordinates, drawn into the cell
    outside: Array  # how far they lay beyond it


class Bins:
    """A grid whose lines crowd where the boxes do. Each bin lists the boxes that reach into it."""

    def __init__(self, low: Array, high: Array) -> None:
        """The corners are (direction, box)."""
        counts = (high.max(axis=1) - low.min(axis=1)) / np.median(high - low, axis=1)
        counts *= min(1.0, (2 * low.shape[1] / counts.prod()) ** (1 / len(low)))
        ordered, margin = np.sort(low, axis=1), INSIDE * (high - low)
        while True:
            shares = [(np.arange(n) + 0.5) / n for n in np.ceil(counts).astype(int)]
            self.ticks = [
                np.unique(own[(at * len(own)).astype(int)])[1:]
                for own, at in zip(ordered, shares, strict=True)
            ]
            first = self.indices(low + margin)
            widths = self.indices(high - margin) - first + 1
            if widths.prod(axis=0).sum() <= _MOST_LISTINGS * low.shape[1]:
                break
            counts /= 1.5
        self.shape = tuple(len(ticks) + 1 for ticks in self.ticks)
        boxes, turn = runs(widths.prod(axis=0))
        bins = np.zeros(len(boxes), np.int64)
        for start, width, count in zip(first, widths, self.shape, strict=True):
            turn, step = np.divmod(turn, width[boxes])
            bins = bins * count + start[boxes] + step
        lists = sparse.csr_array(
            (np.ones(len(bins), bool), (bins, boxes)), (math.prod(self.shape), low.shape[1])
        )
        self._starts, self._boxes = lists.indptr, lists.indices

    def indices(self, x: Array) -> Array:
        """Of the bin of each point, by direction. The outermost bins have no end."""
        return np.array(
            [np.searchsorted(ticks, own, "right") for ticks, own in zip(self.ticks, x, strict=True)]
        )

    def candidates(self, x: Array) -> Iterator[tuple[Array, Array]]:
        """Points, in order, each with a box that may hold it. All pairs of a point come together."""
        bins = np.ravel_multi_index(tuple(self.indices(x)), self.shape)
        counts = self._starts[bins + 1] - self._starts[bins]
        batches = np.cumsum(counts) // _PAIRS
        for points in np.split(np.arange(len(bins)), np.flatnonzero(np.diff(batches)) + 1):
            which, turn = runs(counts[points])
            if len(which):
                yield points[which], self._boxes[self._starts[bins[points]][which] + turn]


class Finder:
    """Among cells of one meshio type, which need not form a sound mesh. Flat ones hold no point."""

    def __init__(self, cell_type: str, points: Array, cells: Array) -> None:
        """`points` are (direction, n), and `cells` list their nodes in VTK's order."""
        self._kind, self._points = KIND_OF[cell_type], points
        self._element, in_file = element_of(cell_type)
        self.cells = cells[:, in_file]
        self._middle = self._kind.centre[:, 0]
        shapes, gradients = shape_functions(self._element, self._middle[:, None])
        nodes = points[:, self.cells.T]  # (direction, node, cell)
        self.low, self.high = nodes.min(axis=1), nodes.max(axis=1)
        self.centres = shapes[:, 0] @ nodes
        nodes -= self.centres[:, None]
        jacobians = gradients[..., 0].T @ nodes  # (direction, reference direction, cell)
        bends = abs(nodes - (self._element.doflocs - self._middle) @ jacobians).max(axis=1)
        self._affine = (bends <= INSIDE * (self.high - self.low)).all(axis=0)
        self._inverses, volumes = inverted(jacobians)
        self._solid = np.flatnonzero(abs(volumes) > 1e-12 * (self.high - self.low).prod(axis=0))

    @cached_property
    def bins(self) -> Bins:
        return Bins(self.low[:, self._solid], self.high[:, self._solid])

    @cached_property
    def _wider_bins(self) -> Bins:
        margin = REACH * (self.high - self.low)
        return Bins((self.low - margin)[:, self._solid], (self.high + margin)[:, self._solid])

    def likeliest(self, x: Array) -> Found:
        """Quick. A point that it leaves outside may still lie in another cell, or beside one."""
        found = _nothing(x)
        for points, boxes in self.bins.candidates(x):
            cells = self._solid[boxes]
            within = self._linearly(x[:, points], cells)
            best = _least(self._outside(within), points)
            self._note(found, points[best], *self._exactly(x[:, points[best]], cells[best], within[:, best]))
        return found

    def nearest(self, x: Array) -> Found:
        """It tries every cell that lies within `REACH` of a point."""
        found = _nothing(x)
        for points, boxes in self._wider_bins.candidates(x):
            cells = self._solid[boxes]
            low, high, own = self.low[:, cells], self.high[:, cells], x[:, points]
            near = (abs(own - (low + high) / 2) <= (0.5 + REACH) * (high - low)).all(axis=0)
            if near.any():
                own, cells = own[:, near], cells[near]
                tried = self._exactly(own, cells, self._linearly(own, cells))
                best = _least(tried.outside, points[near])
                self._note(found, points[near][best], *(part[..., best] for part in tried))
        return found

    def sizes(self, cells: Array) -> Array:
        """Their extents, (direction, cell)."""
        return self.high[:, cells] - self.low[:, cells]

    def interpolate(self, values: Array, cells: Array, within: Array) -> Array:
        """From one value for each of the points."""
        return np.einsum("pn,np->p", values[self.cells[cells]], shape_functions(self._element, within)[0])

    def _note(self, found: Found, points: Array, cells: Array, within: Array, outside: Array) -> None:
        found.cells[points], found.within[:, points], found.outside[points] = cells, within, outside

    def _linearly(self, x: Array, cells: Array) -> Array:
        offsets = x - self.centres.take(cells, axis=1)
        return self._middle[:, None] + np.einsum("rdp,dp->rp", self._inverses.take(cells, axis=2), offsets)

    def _exactly(self, x: Array, cells: Array, within: Array) -> Found:
        """By Newton's method, from these coordinates."""
        open_ = np.flatnonzero(~self._affine[cells])
        for _ in range(_ITERATIONS):
            if not len(open_):
                break
            centres = self.centres[:, cells[open_]]
            nodes = self._points[:, self.cells[cells[open_]].T] - centres[:, None]
            shapes, gradients = shape_functions(self._element, within[:, open_].clip(-0.5, 1.5))
            miss = x[:, open_] - centres - np.einsum("dnp,np->dp", nodes, shapes)
            step = np.einsum("rdp,dp->rp", inverted(np.einsum("dnp,nrp->drp", nodes, gradients))[0], miss)
            # On a collapsed edge, a step on round-off would lead astray.
            step *= (abs(miss) > 1e-12 * self.sizes(cells[open_])).any(axis=0)
            within[:, open_] = within[:, open_].clip(-0.5, 1.5) + step
            open_ = open_[abs(step).max(axis=0) > 1e-6]  # the next would be about its square
        outside = self._outside(within)
        outside[open_] = np.maximum(outside[open_], 1.0)
        within = within.clip(0, 1)
        return Found(cells, within / np.maximum(within.sum(axis=0), 1) if self._simplex else within, outside)

    @property
    def _simplex(self) -> bool:
        return self._kind.family == "p"

    def _outside(self, within: Array) -> Array:
        far_side = within.sum(axis=0) if self._simplex else within.max(axis=0)
        return np.maximum(-within.min(axis=0), far_side - 1)


def _nothing(x: Array) -> Found:
    return Found(np.zeros(x.shape[1], np.intp), np.zeros(x.shape), np.full(x.shape[1], np.inf))


def _least(values: Array, groups: Array) -> Array:
    """Where each group has its least value. The groups are in order."""
    opens = np.diff(groups, prepend=-1) > 0
    numbers = np.cumsum(opens) - 1
    hits = np.flatnonzero(values == np.minimum.reduceat(values, np.flatnonzero(opens))[numbers])
    return hits[np.diff(numbers[hits], prepend=-1) > 0]


def inverted(matrices: Array) -> tuple[Array, Array]:
    """The inverses of small matrices (row, column, n), or zeros for singular ones, and their determinants."""
    if len(matrices) == 1:
        adjugate = np.ones_like(matrices)
    elif len(matrices) == 2:
        (a, b), (c, d) = matrices
        adjugate = np.array([[d, -b], [-c, a]])
    else:
        columns = matrices.swapaxes(0, 1)
        adjugate = np.array([np.cross(columns[i - 2], columns[i - 1], axis=0) for i in range(3)])
    determinants = np.einsum("dp,dp->p", adjugate[0], matrices[:, 0])
    return adjugate / np.where(determinants != 0, determinants, np.inf), determinants
