"""The times at which a formula jumps, bends or peaks. Adaptive steps could pass over a short pulse unseen."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from subdiff.arrays import Array
from subdiff.errors import InputError
from subdiff.model.formulas.formula import Formula

MAX_BREAKS = 20_000
_PARTS = np.linspace(0, 1, 9)
_SAMPLES = 30_000  # evenly spaced, in the first search
_MAX_SAMPLES = 128 * _SAMPLES  # about 30 MB for each part of the formula
GOLDEN = (5**0.5 - 1) / 2  # its multiples, modulo 1, spread evenly and fall in step with no period
_SAME_TIME = 1e-12  # relative; round-off spreads the changes of one switch over neighbouring numbers
_CHANGES_PER_SWITCH = 16  # at most: sign() and == change twice, and several parts may switch together


def find_breaks(formula: Formula, end: float) -> Array:
    return _breaks(_Events(formula.events(), formula), end).copy() if formula.has_events else np.zeros(0)


@dataclass(frozen=True)
class _Events:
    """Formulas that differ only in an amplitude, as those of a fit do, have the same."""

    parts: Hashable
    formula: Formula = field(compare=False)


@lru_cache(8)
def _breaks(events: _Events, end: float) -> Array:
    """Samples twice as densely until that finds no more, since switches can hide in pairs between samples."""
    formula = events.formula
    first = np.r_[np.geomspace(1e-30 * end, end, 3_000), np.linspace(0, end, _SAMPLES + 1)[1:]]
    found = _search(formula, np.unique(first))
    added = _SAMPLES
    while added <= _MAX_SAMPLES:
        between = end * (np.arange(1, added + 1) * GOLDEN % 1)
        more = _search(formula, np.union1d(first, between))
        if _count(more, end) <= _count(found, end):
            return found
        found = more
        added *= 2
    raise InputError("its pulses are too short for all of them to be found: give a time.step")


def _search(formula: Formula, t: Array) -> Array:
    found = np.concatenate([_switches(formula, t), *(_peaks(t, values) for values in formula.exponents(t))])
    if _count(found, t[-1]) > MAX_BREAKS:
        raise _too_many()
    return found


def _count(times: Array, end: float) -> int:
    """Of the distinct times before the end."""
    times = np.sort(np.r_[times, end])
    return int(np.count_nonzero(np.diff(times) > _SAME_TIME * times[1:]))


def _too_many() -> InputError:
    return InputError(f"it switches more often than the limit of {MAX_BREAKS:,}: give a time.step")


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
        if len(found) + len(low) > _CHANGES_PER_SWITCH * MAX_BREAKS:
            raise _too_many()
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
