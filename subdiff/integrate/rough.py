"""What a right side does in time at a fixed y: where it jumps, and how it behaves at the start of a leg."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from subdiff.arrays import Array

Data: TypeAlias = Callable[[float], Array]

_PARTS = 8
_STRIDE = 16  # between the offsets from which a power is read
_BLURRED = 2.0**40  # in roundings of t: up to this offset, rounding t changes a power noticeably


def find_jump(data: Data, low: float, high: float, least: Array) -> float | None:
    """A time in [low, high] at which some row jumps by more than `least`, or sets off like a root or a pole.

    It cuts the interval up and follows the part whose change stands out most from the others'. That excess
    falls 64-fold with each cut on smooth data, and 8-fold at a kink.
    """
    first = data(low)
    weights = 1 / (abs(data(high) - first) + 1e-6 * abs(first) + least + 1e-300)
    excesses = [0.0, 0.0, 0.0]
    while math.nextafter(low, math.inf) < high:
        times = np.unique(np.linspace(low, high, _PARTS + 1))
        changes = np.diff([data(t) for t in times.tolist()], axis=0) * weights
        usual = np.median(changes, axis=0) if len(changes) > 2 else 0.0
        excess = abs(changes - usual).max(axis=1)
        part = int(excess.argmax())
        excesses.append(excess[part])
        if not excesses[-1] > excesses[-4] / _PARTS**2.4:
            return None
        low, high = times[part : part + 2].tolist()
    before, after, next_after = data(low), data(high), data(math.nextafter(high, math.inf))
    jump = abs(after - before)
    if len(excesses) == 3 or not (jump > least).any():
        return None
    if (abs(next_after - after) * weights).max() > 1e-6 * (jump * weights).max():
        return low  # a power of the time since then
    return min(high, low, key=lambda time: len(repr(time)))  # the number that was meant


class Outlook:
    """The data over the whole run, as a few dozen times show them.

    Data that rise from nothing have no size of their own at first. If they level off or fall again, that
    gives them one, and so a change that is `negligible`. If they rise to the end, only their round-off is:
    1 − cos t begins in stairs.
    """

    def __init__(self, data: Data, start: float, end: float, breaks: Array, depth: float) -> None:
        """Of the data's size, less than the part `depth` is negligible."""
        span = end - start
        fractions = np.r_[1e-30, np.geomspace(1e-18, 0.03, 18), np.linspace(0, 1, 24)[1:]]
        times = np.r_[start + span * fractions, breaks[:: 1 + len(breaks) // 32] - 1e-4 * span]
        self._times = np.unique(np.clip(times, math.nextafter(start, end), math.nextafter(end, start)))
        first = data(float(self._times[0]))
        early, late, stair = np.zeros_like(first), np.zeros_like(first), np.full_like(first, np.inf)
        sizes = []
        for t in self._times.tolist():
            value = data(t)
            sizes.append(np.nan_to_num(abs(value), posinf=0.0).max())
            stray = np.nan_to_num(abs(value - first), posinf=0.0)
            reach = early if t - start < 0.75 * span else late
            np.maximum(reach, stray, out=reach)
            stair = np.minimum(stair, np.where(stray > 0, stray, np.inf))
        self._sizes = np.maximum.accumulate(sizes)
        from_nothing = abs(first) <= 1e-3 * np.maximum(early, late)
        round_off = np.minimum(100 * stair, 1e-13 * np.maximum(early, late))
        self.negligible: Array = from_nothing * np.maximum(
            (late <= 2 * early) * depth / 10 * early, round_off
        )

    def rise_after(self, t: float) -> float:
        """The factor by which the data's largest entry is still going to grow, at least."""
        so_far = self._sizes[min(int(np.searchsorted(self._times, t)), len(self._times) - 1)]
        return float(self._sizes[-1] / so_far) if so_far else math.inf


class Onset:
    """Data that go like a + b·s^−p at the time s after `origin`, with one p for each row.

    Where the origin is not 0, the times just after it are too coarse for such data: with p = 0.7 the first
    rounding of t = 1 holds 2e-5 of their integral. There they are continued from two times that are exact.
    """

    def __init__(self, data: Data, origin: float, length: float) -> None:
        self._origin = origin
        self._grain = math.ulp(origin) if origin else 1e-30 * length
        values = np.array([data(origin + self._exact(self._grain * _STRIDE**k)) for k in range(4)])
        changes = np.diff(values, axis=0)
        first, second = -np.log(changes[1:] / changes[:-1]) / math.log(_STRIDE)
        visible = abs(changes[0]) > 1e-9 * abs(values[0])
        clear = visible & (abs(first - second) < 0.05) & (first > -0.9)
        self._rough = np.flatnonzero(clear)
        self._powers = first[clear]
        self.power = float(self._powers.max(initial=0.0))  # the greatest p
        steep = visible & (second > 0.05) & (abs(values[0]) > abs(values[-1]))
        unseen = (self._grain / length) ** np.maximum(1 - second[steep], 0)
        # The parts of the data's integral over the leg that no time shows, and that may be continued wrongly.
        self.unseen = float(unseen.max(initial=0.0))
        self.doubt = float((unseen * np.fmin(10 * abs(first - second)[steep], 1)).max(initial=0.0))

    def _exact(self, offset: float) -> float:
        """The nearest offset above 0 that a time can have."""
        return max(self._origin + offset, math.nextafter(self._origin, math.inf)) - self._origin

    def blurs(self, offset: float) -> bool:
        return bool(self._origin) and len(self._rough) > 0 and offset < _BLURRED * self._grain

    def value(self, data: Data, offset: float) -> Array:
        near = self._exact(offset)
        far = self._exact(2 * near)
        value = data(self._origin + near)
        rows, p = self._rough, np.where(self._powers == 0, 1e-300, self._powers)
        share = np.expm1(-p * math.log(offset / near)) / np.expm1(-p * math.log(far / near))
        value[rows] += share * (data(self._origin + far)[rows] - value[rows])
        return value
