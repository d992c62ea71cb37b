"""Ticks whose labels differ, stand clear of each other, and each give the whole number, in any units."""

from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.ticker import (
    AutoLocator,
    Formatter,
    Locator,
    LogFormatter,
    LogLocator,
    MaxNLocator,
    NullFormatter,
    ScalarFormatter,
)

from subdiff.arrays import Array

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_FULL_FONT = "DejaVu Sans"  # comes with Matplotlib, and has those
_SHORT = 5  # characters: a number of this length needs no power of ten
_DIGIT = 0.64  # the width of a character, in units of the font's size
_GAP = 0.9  # between labels, in the same unit
_MOST_TICKS = 8
_STEPS = (1, 2, 5, 10)


def tidy(axis: Any) -> None:
    """Replaces Matplotlib's default ticks and labels, and keeps any that were chosen."""
    if axis.get_scale() not in ("linear", "log"):
        return
    if isinstance(axis.get_major_locator(), AutoLocator | LogLocator):
        axis.set_major_locator(Spaced())
    if isinstance(axis.get_major_formatter(), ScalarFormatter | LogFormatter):
        axis.set_major_formatter(Whole())
        axis.set_minor_formatter(NullFormatter())
        axis.set_tick_params(labelfontfamily=[*rcParams["font.family"], _FULL_FONT])


def label_size(axis: Any) -> Array:
    """The width and the height of its longest tick label, in points."""
    labels = axis.get_major_formatter().format_ticks(axis.get_majorticklocs())
    return np.array([_DIGIT * max(map(len, labels), default=0), 1]) * _font_size(axis)


class Whole(Formatter):
    """No factor or offset stands apart, where it could be overlooked or run into a title."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:.9g}"

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        return _labels(np.asarray(values, float), _is_logarithmic(self.axis))


class Spaced(Locator):
    """The most round numbers that have room, at the size at which the axis is drawn."""

    def __init__(self) -> None:
        self._chosen: tuple[object, Array] = None, np.zeros(0)  # a drawing asks many times

    def __call__(self) -> Any:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        reach = _reach(axis) / _font_size(axis)
        if self._chosen[0] != (state := (low, high, *reach.round())):
            self._chosen = state, self._choose(low, high, reach)
        return self._chosen[1]

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        usual = LogLocator() if _is_logarithmic(self.axis) else AutoLocator()
        usual.axis = self.axis
        return usual.nonsingular(v0, v1)

    def _choose(self, low: float, high: float, reach: Array) -> Array:
        logarithmic = _is_logarithmic(self.axis)
        scale = np.log if logarithmic else np.asarray
        fewest = np.array([low])
        for ticks in _candidates(low, high, logarithmic):
            places = (scale(ticks) - scale(low)) / (scale(high) - scale(low))
            inside = np.flatnonzero(abs(places - 0.5) <= 0.5 + 1e-10)
            if len(inside) == 3:  # its ends alone are better than the single tick that may come next
                choices = [inside, inside[::2]]
            else:
                choices = [inside] if 0 < len(inside) <= _MOST_TICKS else []
            for chosen in choices:
                fewest = ticks[chosen]
                needed = np.array([_DIGIT * max(map(len, _labels(fewest, logarithmic))), 1]) + _GAP
                if (np.diff(places[chosen]).min(initial=1) * reach >= needed).any():
                    return fewest
        return fewest[-1:]


def _candidates(low: float, high: float, logarithmic: bool) -> Iterator[Array]:
    """From many ticks to few."""
    if not logarithmic or high < 6 * low:
        for bins in range(_MOST_TICKS, 0, -1):
            yield np.asarray(MaxNLocator(bins, steps=_STEPS).tick_values(low, high))
        return
    powers = np.arange(np.floor(np.log10(low)), np.floor(np.log10(high)) + 1)
    if high < 300 * low:
        yield np.outer(10**powers, (1, 2, 5)).ravel()
        yield np.outer(10**powers, (1, 3)).ravel()
    for stride in (1, 2, 3, 4, 5, 10, 20, 50, 100, 200):
        yield 10 ** powers[powers % stride == 0]


def _labels(values: Array, logarithmic: bool) -> list[str]:
    """With a power of ten where that is shorter."""
    if not values.any():
        return ["0"] * len(values)
    if logarithmic:
        plain = [np.format_float_positional(value, 14, fractional=False, trim="-") for value in values]
        powers = [_power(value) for value in values]
        factors = [f"{value / 10.0**power:.14g}" for value, power in zip(values, powers, strict=True)]
    else:
        powers = [_power(abs(values).max())] * len(values)
        plain, factors = _aligned(values), _aligned(values / 10.0 ** powers[0])
    raised = [
        f"{factor}×10{str(power).translate(_RAISED)}" if float(factor) else "0"
        for factor, power in zip(factors, powers, strict=True)
    ]
    if logarithmic and set(factors) == {"1"}:
        raised = [label.removeprefix("1×") for label in raised]
    longest = max(map(len, plain))
    chosen = plain if longest <= _SHORT or longest < max(map(len, raised)) else raised
    return [label.replace("-", "−") for label in chosen]


def _power(value: float) -> int:
    return int(f"{value:.14e}".partition("e")[2])


def _aligned(values: Array) -> list[str]:
    """With the same number of decimals, and the fewest that leave only round-off out."""
    slack = 1e-3 * (np.ptp(values) / len(values) or 1e-9 * abs(values).max())
    decimals = next(n for n in count() if all(abs(round(v, n) - v) <= slack for v in values.tolist()))
    return [f"{value:z.{decimals}f}" for value in values]


def _is_logarithmic(axis: Any) -> bool:
    return axis.get_scale() == "log"


def _font_size(axis: Any) -> float:
    return axis.majorTicks[0].label1.get_size()


def _reach(axis: Any) -> Array:
    """How far the axis runs across the page and up it, in points."""
    axes, direction = axis.axes, "xyz".index(axis.axis_name)
    if axes.name == "3d":
        from mpl_toolkits.mplot3d.proj3d import proj_transform

        limits = np.reshape(axes.get_w_lims(), (3, 2))
        ends = np.where(np.arange(3)[:, None] == direction, limits, limits.mean(axis=1, keepdims=True))
        start, end = axes.transData.transform(np.transpose(proj_transform(*ends, axes.get_proj())[:2]))
        pixels = abs(end - start)
    else:
        pixels = axes.bbox.size * (np.arange(2) == direction)
    return pixels * 72 / axes.figure.dpi
