"""Curves over time, on the scales that show them best."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from subdiff.arrays import Array
from subdiff.files.results.plots.styles import Style, line_styles
from subdiff.units import NO_UNITS, Units

_FEW = 15  # a curve of fewer points shows each
_FLAT = 0.04  # of the largest value
_ROUND_OFF = 1e-10  # of their size: values that differ by less are drawn as a constant
_AROUND_CONSTANT = 0.05  # of it: the room on either side


def log_axes(axes: Any, which: str) -> None:
    axes.set(**{f"{name}scale": "log" for name in which})


def spans_decades(values: Array) -> bool:
    """Whether a logarithmic axis would show the values better than a linear one."""
    positive = values[values > 0]
    return len(positive) > 2 and bool(max(4 * np.median(positive), 20 * positive.min()) < positive.max())


def limits_of(values: Array) -> tuple[float, float] | None:
    """Around values that are constant but for round-off, which must not fill a picture. Otherwise None."""
    finite = values[np.isfinite(values)]
    if not finite.any() or np.ptp(finite) > _ROUND_OFF * abs(finite).max():
        return None
    room = _AROUND_CONSTANT * abs(finite[0])
    return finite[0] - room, finite[0] + room


def fit_constant(axes: Any) -> None:
    """Gives the axes those limits, if its lines need them."""
    if limits := limits_of(_drawn(axes)):
        axes.update_datalim([(0, limit) for limit in limits], updatex=False)


def draw_curves(
    axes: Any,
    curves: list[tuple[Array, Array]],
    ylabel: str,
    units: Units = NO_UNITS,
    styles: Sequence[Style] | None = None,
) -> None:
    """A value that is not finite leaves a gap. Earlier lines keep their styles and their scales."""
    earlier = len(axes.lines)
    styles = styles or line_styles(earlier + len(curves))[earlier:]
    if not earlier and spans_decades(np.concatenate([t for t, _ in curves])):
        log_axes(axes, "x")
    if axes.get_xscale() == "log":
        curves = [(t[t > 0], values[t > 0]) for t, values in curves]
    for (t, values), style in zip(curves, styles, strict=True):
        known = np.isfinite(values)
        alone = known & ~np.r_[False, known[:-1]] & ~np.r_[known[1:], False]
        marked = known if len(t) < _FEW else alone
        marks = {"marker": "o", "markersize": 3, "markevery": marked} if marked.any() else {}
        axes.plot(t, np.where(known, values, np.nan), **marks, **style)
    _scale_values(axes, chosen=bool(earlier))
    axes.set(xlabel=units.label("t", "time"), ylabel=ylabel)


def _scale_values(axes: Any, chosen: bool) -> None:
    """A scale that is `chosen` stays, unless it would hide values."""
    values = _drawn(axes)
    if not len(values):
        axes.text(0.5, 0.5, "no finite values", ha="center", va="center", transform=axes.transAxes)
    elif values.min() <= 0 and axes.get_yscale() == "log":
        axes.set_yscale("linear")
    elif not chosen and axes.get_xscale() == "log" and values.min() > 0 and _lies_low(values):
        log_axes(axes, "y")
    else:
        fit_constant(axes)


def _drawn(axes: Any) -> Array:
    values = np.concatenate([line.get_ydata(orig=False) for line in axes.lines])
    return values[np.isfinite(values)]


def _lies_low(values: Array) -> bool:
    """Whether a third of them would lie flat along a linear axis."""
    return bool(np.quantile(values, 1 / 3) < _FLAT * values.max())
