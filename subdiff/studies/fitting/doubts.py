"""The reasons to doubt a best fit or its intervals. None depends on a unit, nor do its words."""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np
from scipy import special
from scipy.optimize import lsq_linear

from subdiff.arrays import Array
from subdiff.studies.fitting.comparison import NEGLIGIBLE, Comparison, Part
from subdiff.studies.fitting.search import Found, Search
from subdiff.studies.fitting.uncertainty import Spread

_ELSEWHERE = "If the search has strayed there, try another start, or give it bounds"
_NEAR = 0.03  # in x: so far the Jacobian surely holds
_POOR, _FAIR = 0.8, 0.1  # of the data's variation, left unexplained
_CHANCE = 12.0  # variances


def unconverged(search: Search, found: Found, spread: Spread) -> str | None:
    """Why this is no best fit."""
    comparison, weighted = search.comparison, found.weighted
    squares, floor = weighted @ weighted, (NEGLIGIBLE * comparison.size) ** 2
    if not found.settled:
        return "the search did not settle. Fit again from the fitted case, or free fewer values"
    # Where the data are mere noise about a constant, chance may make the model a little worse than that.
    drifting, freedom = bool(drifts(comparison, weighted)), len(weighted) - len(found.x)
    share = _POOR if drifting or spread.idle.any() else 1 + (_CHANCE + len(comparison.parts)) / freedom
    if squares > share * comparison.variation + 100 * floor:
        return (
            "the search ended far from the data, which a constant fits about as well, or better. Check the "
            "model and the units, or try another start"
        )
    lost = _names(search, spread.vague & (spread.idle | ~spread.hidden))
    if lost and drifting and squares > _FAIR * comparison.variation + 100 * floor:
        return f"the search ended far from the data, where they do not determine {lost}. Try another start"
    low, high = np.clip(search.bounds - found.x, -_NEAR, _NEAR)
    frame = search.frame(found.jacobian, (low == -_NEAR) & (high == _NEAR))
    scale = comparison.size or 1.0
    step = lsq_linear(found.jacobian @ frame / scale, -weighted / scale, (low, high), method="bvls")
    if squares - 2 * step.cost * scale**2 > squares / freedom + floor:
        return (
            "the search stopped on a slope. Solves may fail just beyond it, or the model may not be smooth "
            "in the free values"
        )
    return None


def doubts(search: Search, found: Found, spread: Spread) -> list[str]:
    return [
        *_of_each_value(search, found.x, spread),
        *_across_order_1(search, found.x),
        *_of_combinations(search, spread),
        *_of_residuals(search, found.weighted),
    ]


def _of_each_value(search: Search, x: Array, spread: Spread) -> Iterator[str]:
    others = _names(search, ~search.orders & ~spread.idle)
    for j, (unknown, xi) in enumerate(zip(search.unknowns, x.tolist(), strict=True)):
        name, value, reach = unknown.name, unknown.value(xi), spread.reach[j] * spread.held_errors[j]
        gaps = {"lower": xi - search.bounds[0, j], "upper": search.bounds[1, j] - xi}
        if gaps[side := min(gaps, key=gaps.__getitem__)] < 1e-3:
            value = unknown.low if side == "lower" else unknown.high
            bound = f"bound {value:.4g}" if unknown.order else f"bound, the {side} one"
            advice = ". Bounds up to 2 let it pass" * (unknown.order and value == unknown.high == 1)
            yield f"{name} ends at its {bound}, where its interval does not hold{advice}"
        elif spread.idle[j]:
            yield f"the data cannot determine {name}: it has no effect on the fitted series. {_ELSEWHERE}"
        elif spread.hidden[j] or not spread.vague[j]:
            continue
        elif unknown.order:
            low, high = unknown.value(xi - reach), unknown.value(xi + reach)
            beside = f", with {others} free" * bool(others)
            yield (
                f"the data cannot determine {name} closely: its interval runs from {low:.2f} to {high:.2f}"
                f"{beside}. Measure over a wider span of time, or fix a value"
            )
        else:
            width = "is far wider than its size" if unknown.unit else "spans more than a factor of 7"
            yield f"the data cannot determine {name}: its interval {width}. {_ELSEWHERE}"


def _across_order_1(search: Search, x: Array) -> Iterator[str]:
    """A tempered term vanishes as its order falls to 1 from above, so no search finds its way across."""
    for unknown, xi in zip(search.unknowns, x.tolist(), strict=True):
        if unknown.order and unknown.low < 1 < unknown.high and abs(unknown.value(xi) - 1) < 0.01:
            terms = [
                term for case in search.cases(x) for own in case.problem.derivatives for term in own.terms
            ]
            if np.isclose([term.order for term in terms if not term.is_power], unknown.value(xi)).any():
                yield (
                    f"{unknown.name} ends near 1, where a tempered model jumps. Fit again from the other "
                    "side of 1"
                )


def _of_combinations(search: Search, spread: Spread) -> Iterator[str]:
    hidden, others = spread.hidden & ~spread.idle, ~search.orders & ~spread.idle
    if (hidden & search.orders).any():
        orders, rest = _names(search, hidden & search.orders), _names(search, others)
        yield (
            f"the data cannot separate {orders}{f' from {rest}' * bool(rest)}: only a combination of them is "
            "determined. Measure at more times, or fix one"
        )
    if (hidden & others).any():
        yield (
            f"the data cannot separate {_names(search, hidden & others)}: only a combination of them is "
            "determined. Fix one"
        )
    loose = ~spread.hidden & (spread.reach * spread.held_errors > 0.01)
    for i, j in itertools.combinations(np.flatnonzero(loose).tolist(), 2):
        if abs(correlation := spread.held_correlation[i, j]) > 0.995:
            pair = f"{search.unknowns[i].name} and {search.unknowns[j].name}"
            held = " at fixed orders" * bool(search.orders.any() and others[i])
            yield f"the data can hardly separate {pair}: their correlation is {correlation:.3f}{held}"


def _names(search: Search, which: Iterable[bool]) -> str:
    return " and ".join(unknown.name for unknown in itertools.compress(search.unknowns, which))


def _of_residuals(search: Search, weighted: Array) -> Iterator[str]:
    comparison, freedom = search.comparison, len(weighted) - len(search.unknowns)
    if comparison.known_sigma and special.chdtrc(freedom, weighted @ weighted) < 1e-3:
        excess = math.sqrt(weighted @ weighted / freedom)
        yield f"the residuals are {excess:.2g} times the standard deviations, so the intervals are too narrow"
    for part, lag_one in drifts(comparison, weighted):
        file = f" in file {part.file + 1}" * (len(comparison.experiments) > 1)
        yield (
            f"neighbouring residuals of {part.curve.series}{file} are correlated ({lag_one:.2f}), so the "
            f"intervals are too narrow, by a factor of roughly {math.sqrt(inflation(lag_one)):.2g}. The "
            "model misses a feature, or the noise drifts"
        )


def drifts(comparison: Comparison, weighted: Array) -> list[tuple[Part, float]]:
    """The curves whose neighbouring residuals are correlated beyond chance, each with that correlation."""
    found, least = [], NEGLIGIBLE * comparison.size / math.sqrt(len(weighted))
    chance = -special.ndtri(0.006 / len(comparison.parts))
    for part in comparison.parts:
        means = _in_order(part, weighted[part.rows])
        lag_one = float(means[1:] @ means[:-1] / (means @ means or 1))
        if lag_one > max(0.2, chance / math.sqrt(len(means))) and np.sqrt(np.mean(means**2)) > least:
            found.append((part, lag_one))
    return found


def inflation(lag_one: float) -> float:
    """How many residuals with this correlation are worth one independent residual."""
    return (1 + lag_one) / (1 - lag_one)


def _in_order(part: Part, residuals: Array) -> Array:
    """The mean of each set of replicates: along the profiles, or in time if there are fewer places."""
    t, places = part.curve.t, part.curve.places
    keys = t[:, None]
    if places is not None:
        keys = np.c_[t, places] if len(np.unique(places, axis=0)) > len(np.unique(t)) else np.c_[places, t]
    which = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    return np.bincount(which, residuals) / np.bincount(which)
