"""Long strides in one value at a time, for a search that has no slope to follow."""

from collections.abc import Callable, Sequence

import numpy as np

from subdiff.arrays import Array
from subdiff.studies.fitting.comparison import NEGLIGIBLE

_STRIDE = np.log(30)
_BETTER = 0.9  # of a misfit


def best_stride(
    misfits_at: Callable[[Sequence[Array]], list[float]], start: Array, tried: Array, bounds: Array, most: int
) -> Array | None:
    """The best point within so many strides along the `tried` axes, if it clearly beats the start."""
    (first,), ends = misfits_at([start]), list[tuple[float, Array]]()
    ways = {(j, sign): [first] for j in np.flatnonzero(tried).tolist() for sign in (1, -1)}
    for strides in range(1, most + 1):
        moves = [sign * strides * _STRIDE * np.eye(len(start))[j] for j, sign in ways]
        points = [np.clip(start + move, *bounds) for move in moves]
        for misfits, point, misfit in zip(ways.values(), points, misfits_at(points), strict=True):
            misfits.append(misfit)
            ends += [(misfit, point)] * (misfit < _BETTER * first)
        ways = {way: misfits for way, misfits in ways.items() if _is_open(misfits)}
    return min(ends, key=lambda end: end[0])[1] if ends else None


def _is_open(misfits: list[float]) -> bool:
    """Whether further strides might gain: these have not climbed, passed a valley or reached a plateau."""
    *earlier, last = misfits
    if min(earlier) < _BETTER * misfits[0]:
        return last < _BETTER * min(earlier)
    before, now = abs(np.diff([misfits[0], *misfits]))[-2:]
    has_levelled = before > NEGLIGIBLE * last and now < 0.1 * before
    return last < misfits[0] / _BETTER**2 and not has_levelled
