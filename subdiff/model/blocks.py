"""Where a condition can hold, at the cost of what it selects and not of the whole mesh."""

from functools import cached_property

import numpy as np

from subdiff.arrays import Array
from subdiff.model.fields import Field
from subdiff.model.formulas.bounds import Bound, boxes

_BLOCK = 256  # cells that are ruled out together: a bound costs about as much as so many values
_MARGIN = 1e-9  # around a block, since a bound and a value round differently


class Blocks:
    """The cells in compact blocks, so that a condition is evaluated only where its bound lets it hold."""

    def __init__(self, x: Array) -> None:
        """`x` holds the points (3, cell, point) at which conditions are evaluated."""
        self._x = x

    def candidates(self, condition: Field) -> Array:
        """The cells, in order, outside which the condition is zero."""
        if not condition.bounded or condition.maps:
            return np.arange(self._x.shape[1])
        blocks, extents = self._blocks
        with np.errstate(all="ignore"):
            bound = condition.bound(extents)
        possible = np.broadcast_to((bound.far > 0) | bound.undefined, len(blocks))
        return np.sort(np.concatenate([blocks[0][:0], *(blocks[i] for i in np.flatnonzero(possible))]))

    @cached_property
    def _blocks(self) -> tuple[list[Array], dict[str, Bound]]:
        """The leaves of a k-d tree, and their bounding boxes."""
        low, high = self._x.min(axis=2), self._x.max(axis=2)
        pending, blocks = [np.arange(low.shape[1])], []
        while pending:
            cells = pending.pop()
            if len(cells) <= _BLOCK:
                blocks.append(cells)
                continue
            corners = low.take(cells, axis=1)
            order = np.argpartition(corners[np.ptp(corners, axis=1).argmax()], len(cells) // 2)
            pending += np.split(cells[order], [len(cells) // 2])
        order, starts = np.concatenate(blocks), np.cumsum([0, *map(len, blocks[:-1])])
        least = np.minimum.reduceat(low[:, order], starts, axis=1)
        most = np.maximum.reduceat(high[:, order], starts, axis=1)
        margin = _MARGIN * abs(self._x).max()
        return blocks, boxes(least - margin, most + margin)
