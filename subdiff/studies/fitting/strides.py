"""Long strides in one value at a time, for a search that has no slope to follow."""

from collections.abc import Callable, Sequence

import numpy as np

from subdiff.arrays import Array
from subdiff.studies.fitting.comparison import NEGLIGIBLE

_STRIDE = np.log(30)
BETTER = 0.9  # of a misfit


def strides(
    misfits_at: Callable[[Sequence[Array]], list[float]], start: Array, tried: Array, bounds: Array, most: int
) -> list[Array]:
    """The points that so many strides reach along the `tried` axes, for as long as a way holds out hope."""
    (first,), reached = misfits_at([start]), list[Array]()
    ways = {(j, sign): [first] for j in np.flatnonzero(tried).tolist() for sign in (1, -1)}
    for count in range(1, most + 1):
        moves = [sign * count * _STRIDE * np.eye(len(start))[j] for j, sign in ways]
        points = [np.clip(start + move, *bounds) for move in moves]
        for misfits, misfit in zip(ways.values(), misfits_at(points), strict=True):
            misfits.append(misfit)
        ways, reached = {way: misfits for way, misfits in ways.items() if _is_open(misfits)}, reached + points
    return reached


def _is_open(misfits: list[float]) -> bool:
    """Whether further strides might gain: these have not climbed, passed a valley or reached a plateau."""
    *earlier, last = misfits
    if min(earlier) < BETTER * misfits[0]:
        return last < BETTER * min(earlier)
    before, now = abs(np.diff([misfits[0], *misfits]))[-2:]
    has_levelled = before > NEGLIGIBLE * last and now < 0.1 * before
    return last < misfits[0] / BETTER**2 and not has_levelled
