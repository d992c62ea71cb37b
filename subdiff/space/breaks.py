"""The times at which a formula jumps, bends or peaks. Adaptive steps could pass over a short pulse unseen."""

import numpy as np

from subdiff.arrays import Array
from subdiff.errors import InputError
from subdiff.space.formula import Formula

MAX_BREAKS = 20_000
_PARTS = np.linspace(0, 1, 9)


def find_breaks(formula: Formula, end: float) -> Array:
    if not formula.has_events:
        return np.zeros(0)
    t = np.unique(np.r_[np.geomspace(1e-30 * end, end, 3_000), np.linspace(0, end, 30_001)[1:]])
    return np.concatenate([_switches(formula, t), *(_peaks(t, values) for values in formula.exponents(t))])


def _switches(formula: Formula, t: Array) -> Array:
    """Cuts up each interval over which a switch changes, until its ends are neighbouring numbers.

    Closing in on one switch uncovers those that hide beside it, as in abs(t − 30) < 1e-6.
    """
    rows, found = t[None], list[float]()
    while len(rows):
        changed = np.zeros(rows[:, 1:].shape, bool)
        for state in formula.switches(rows):
            changed |= np.diff(np.nan_to_num(state)) != 0
        low, high = rows[:, :-1][changed], rows[:, 1:][changed]
        if len(found) + len(low) > 2 * MAX_BREAKS:
            raise InputError(f"it switches more often than the limit of {MAX_BREAKS:,}: give a time.step")
        done = np.nextafter(low, np.inf) == high
        pairs = np.c_[high, low][done].tolist()
        found += [min(pair, key=lambda time: len(repr(time))) for pair in pairs]  # the number that was meant
        rows = low[~done, None] + (high - low)[~done, None] * _PARTS
        rows[:, -1] = high[~done]
    return np.array(found)


def _peaks(t: Array, exponent: Array) -> Array:
    """Where exp(exponent) has a sharp maximum: at the vertex of a parabola, which is exact for a Gaussian."""
    with np.errstate(all="ignore"):
        slopes, middles = np.diff(exponent) / np.diff(t), (t[1:] + t[:-1]) / 2
        i = np.flatnonzero((slopes[:-1] > 0) & (slopes[1:] <= 0))
        bend = (slopes[i] - slopes[i + 1]) / (middles[i + 1] - middles[i])
        above_round_off = bend * (t[i + 2] - t[i]) ** 2 > 1e-12 * (1 + abs(exponent[i + 1]))
        sharp = above_round_off & (bend * (t[-1] / 100) ** 2 > 1)
        return (middles[i] + slopes[i] / bend)[sharp]
