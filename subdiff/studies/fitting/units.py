"""Units for the free values that start at 0, and so do not show their size: the data have to."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from subdiff.arrays import Array
from subdiff.studies.fitting.search import Search

# Changes of the model, relative to the data:
_NOTICED = 1e-4  # well above the error of a solve
_LARGE = 0.1  # what one unit should bring about
_STILL_GROWS = 1.5  # an effect that grows less over a decade has levelled off
_STRIDE = 3  # decades
_FARTHEST = 45  # decades


def with_units(search: Search) -> Search:
    """A value that has no effect at the start, as a rate may while its amplitude is 0, is tried again with
    the others moved. If it has none then either, it keeps its unit.
    """
    found, x = list(search.unknowns), np.ones(len(search.unknowns))
    pending = [j for j, unknown in enumerate(found) if unknown.start == 0]
    while pending:
        units = {j: _unit(replace(search, unknowns=found), x, j) for j in pending}
        for j, unit in units.items():
            if unit is not None:
                found[j] = replace(found[j], unit=unit)
                x[j] += found[j].roomier_side
                pending.remove(j)
        if not any(units.values()):
            break
    return replace(search, unknowns=found)


def _unit(search: Search, x: Array, j: int) -> float | None:
    """The change of unknown j that moves the model from where it is at x by a large share of the data."""
    comparison, unknown, here = search.comparison, search.unknowns[j], search.models([x])[0]
    weights = comparison.weights / (comparison.data if comparison.logarithmic else 1)
    size = float(np.linalg.norm(weights * comparison.data))
    if not size or not np.isfinite(here).all():
        return None
    guess, moved = unknown.slope(1.0), x + unknown.roomier_side * np.eye(len(x))[j]

    @cache
    def effect(decades: int) -> float:
        unknowns = list(search.unknowns)
        unknowns[j] = replace(unknown, unit=guess * 10.0**decades)
        change = replace(search, unknowns=unknowns).models([moved])[0] - here
        return float(np.linalg.norm(weights * change)) / size

    decades = _decades(effect, _NOTICED * max(1.0, float(np.linalg.norm(weights * here)) / size))
    return None if decades is None else min(guess * 10.0**decades, unknown.high - unknown.low)


def _decades(effect: Callable[[int], float], noticed: float) -> int | None:
    """The least power of ten whose effect is large, or as large as it gets. Failed solves count as infinite.

    It is approached from below, since an effect that has levelled off does not tell where it began.
    """
    below = next((n for n in range(0, -_FARTHEST, -_STRIDE) if effect(n) < noticed), None)
    if below is None:
        return None
    above = next((n for n in range(below, _FARTHEST, _STRIDE) if effect(n) >= noticed), None)
    if above is None:
        return None
    n = next(n for n in range(above - _STRIDE + 1, above + 1) if effect(n) >= noticed)
    if math.isinf(effect(n)):
        return None
    while effect(n) < _LARGE and _STILL_GROWS * effect(n) < effect(n + 1) < math.inf:
        n += 1
    return n
