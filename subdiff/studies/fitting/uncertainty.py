"""Error bars from the Jacobian at the best fit, and the reasons to doubt them."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from subdiff.arrays import Array
from subdiff.studies.fitting.search import Search

_ELSEWHERE = "If the search has strayed there, try another start, or give it bounds"
NOISE = 1e-4  # relative, in a column of the Jacobian


@dataclass(frozen=True)
class Estimate:
    value: float
    stderr: float  # infinite if the data do not determine the value
    ci95: tuple[float, float]


def estimates(
    search: Search, x: Array, weighted: Array, jacobian: Array
) -> tuple[dict[str, Estimate], Array, list[str]]:
    """The estimates by key, their correlations, and warnings."""
    comparison, keys, freedom = search.comparison, [u.key for u in search.unknowns], len(weighted) - len(x)
    known_sigma = comparison.curves[0].sigma is not None
    lengths = np.linalg.norm(jacobian, axis=0)
    idle = lengths <= 1e-7 * np.linalg.norm(
        comparison.weights * (1 if comparison.logarithmic else comparison.data)
    )
    lengths[idle] = np.inf
    _, singular, directions = np.linalg.svd(jacobian / lengths, full_matrices=False)
    hidden = (abs(directions[singular < NOISE]) > 0.01).any(axis=0)
    inverse = directions.T / np.maximum(singular, NOISE) ** 2 @ directions
    correlation = inverse / np.sqrt(np.outer(inverse.diagonal(), inverse.diagonal()))
    variance = 1.0 if known_sigma else weighted @ weighted / freedom
    errors = np.where(hidden, np.inf, np.sqrt(variance * inverse.diagonal()) / lengths)
    reach = special.ndtri(0.975) if known_sigma else special.stdtrit(freedom, 0.975)

    found, doubts = {}, []
    for unknown, xi, error, unseen in zip(search.unknowns, x.tolist(), errors.tolist(), idle, strict=True):
        value, interval = (
            unknown.value(xi),
            (unknown.value(xi - reach * error), unknown.value(xi + reach * error)),
        )
        bounded = interval if error < math.inf else (unknown.low, unknown.high)
        found[unknown.key] = Estimate(
            value, error * unknown.slope(xi) if error < math.inf else error, bounded
        )
        if min(xi - unknown.x(unknown.low), unknown.x(unknown.high) - xi) < 1e-3:
            advice = ". Bounds up to 2 let it pass" * (unknown.order and value > 0.99 and unknown.high == 1)
            doubts.append(
                f"{unknown.key} ends at its bound {value:.4g}, where its interval does not hold{advice}"
            )
        elif unseen:
            doubts.append(
                f"{unknown.key} = {value:.4g} has no effect on the fitted series, so the data cannot tell "
                f"it. {_ELSEWHERE}"
            )
        elif not unknown.unit and not math.isinf(error) and error > 3:
            doubts.append(f"the data cannot tell {unknown.key} = {value:.4g} from its bound 0. {_ELSEWHERE}")
    doubts += _across_order_1(search, x)
    if (hidden & ~idle).any():
        together = " and ".join(itertools.compress(keys, hidden & ~idle))
        doubts.append(
            f"the data cannot separate {together}: only a combination of them is determined. Fix one"
        )
    for i, j in itertools.combinations(np.flatnonzero(~hidden), 2):
        if abs(correlation[i, j]) > 0.995:
            doubts.append(
                f"the data can hardly separate {keys[i]} and {keys[j]}: their correlation is "
                f"{correlation[i, j]:.4f}"
            )
    if known_sigma and special.chdtrc(freedom, weighted @ weighted) < 1e-3:
        excess = math.sqrt(weighted @ weighted / freedom)
        doubts.append(
            f"the residuals are {excess:.2g} times the standard deviations, so the intervals are too narrow"
        )
    return found, correlation, doubts + _serial_correlation(search, weighted)


def _across_order_1(search: Search, x: Array) -> list[str]:
    """A tempered term vanishes as its order falls to 1 from above, so no search finds its way across."""
    derivatives = search.comparison.problem(search.case_at(x)).derivatives
    tempered = [term.order for own in derivatives for term in own.terms if not term.is_power]
    return [
        f"{unknown.key} ends near 1, where a tempered model jumps. Fit again from the other side of 1"
        for unknown, xi in zip(search.unknowns, x.tolist(), strict=True)
        if unknown.order and unknown.low < 1 < unknown.high
        if abs(unknown.value(xi) - 1) < 0.01 and np.isclose(tempered, unknown.value(xi)).any()
    ]


def _serial_correlation(search: Search, weighted: Array) -> list[str]:
    curves, doubts = search.comparison.curves, []
    for curve, part in zip(curves, np.split(weighted, np.cumsum([len(c.t) for c in curves])), strict=False):
        lag_one = float(part[1:] @ part[:-1] / (part @ part or 1))
        if lag_one > max(0.2, 2.5 / math.sqrt(len(part))):
            factor = math.sqrt((1 + lag_one) / (1 - lag_one))
            doubts.append(
                f"neighbouring residuals of {curve.series} are correlated ({lag_one:.3f}), so the intervals "
                f"are too narrow, by a factor of roughly {factor:.2g}. The model misses a feature, or the "
                "noise drifts"
            )
    return doubts


def earns_its_place(fractional: Array, classical: Array, extra: int, freedom: int) -> bool:
    """Whether the fall in the sum of squares passes an F test at the 1% level."""
    gain = (classical @ classical - fractional @ fractional) / max(extra, 1)
    return bool(gain > special.fdtri(max(extra, 1), freedom, 0.99) * (fractional @ fractional) / freedom)
