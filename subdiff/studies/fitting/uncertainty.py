"""Error bars from the Jacobian at the best fit."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from subdiff.arrays import Array
from subdiff.studies.fitting.search import IDLE, Found, Search
from subdiff.studies.fitting.unknowns import Unknown
from subdiff.studies.fitting.weights import NOISE, leverages

_VAGUE_ORDER = 0.15  # the reach of its interval


@dataclass(frozen=True)
class Estimate:
    value: float
    stderr: float  # infinite if the data do not determine the value
    ci95: tuple[float, float]

    def __repr__(self) -> str:
        return f"{self.value:.6g} (95% interval {interval_text(self)})"


def interval_text(estimate: Estimate) -> str:
    """With the digits that tell its ends apart."""
    low, high = estimate.ci95
    narrowness = abs(estimate.value) / (high - low) if high > low else 1.0
    digits = min(max(5, 2 + math.ceil(math.log10(narrowness or 1))), 12)
    return f"{low:.{digits}g} to {high:.{digits}g}"


class Spread:
    """How closely the data determine each x.

    The error of a diffusivity, and its correlation with an order, depend on the unit of time. What is `held`
    does not: there the values other than the orders have the errors that they would with the orders fixed.
    """

    def __init__(self, search: Search, found: Found) -> None:
        comparison, orders, weighted, jacobian = (
            search.comparison,
            search.orders,
            found.weighted,
            found.jacobian,
        )
        lengths = np.linalg.norm(jacobian, axis=0)
        self.idle = lengths <= IDLE * comparison.size
        others, self.frame = ~orders & ~self.idle, np.eye(len(lengths))
        if others.any() and orders.any():
            shear = np.linalg.lstsq(jacobian[:, others] / lengths[others], jacobian[:, orders], rcond=NOISE)[
                0
            ]
            self.frame[np.ix_(others, orders)] = -shear / lengths[others, None] * ~self.idle[orders]
        framed = jacobian @ self.frame * ~self.idle
        if others.any():  # what is left of an order's effect may be mere noise
            lengths[orders] = np.maximum(np.linalg.norm(framed[:, orders], axis=0), lengths[others].min())
        lengths[self.idle] = 1
        _, singular, directions = np.linalg.svd(framed / lengths, full_matrices=False)
        self.hidden = abs(directions[singular < NOISE]).max(axis=0, initial=0) > 0.01
        root = directions.T / np.maximum(singular, NOISE) / lengths[:, None]  # of the covariance
        variance = 1.0 if comparison.known_sigma else weighted @ weighted / (len(weighted) - len(lengths))
        self.held_errors = np.where(self.hidden, np.inf, np.sqrt(variance) * np.linalg.norm(root, axis=1))
        self.held_correlation = _cosines(root)
        own, dragged = self.frame @ root, (abs(self.frame[:, self.hidden]) > 0.01).any(axis=1)
        growth, freedoms = _for_pools(search, jacobian, own @ (framed @ root).T)
        self.errors = np.where(dragged, np.inf, np.sqrt(variance * growth) * np.linalg.norm(own, axis=1))
        self.reach = special.stdtrit(freedoms, 0.975)  # of the intervals, in those errors
        self.correlation = _cosines(own)
        reaches = zip(search.unknowns, found.x.tolist(), self.reach * self.held_errors, strict=True)
        self.vague = np.array([reach > _most_reach(unknown, xi) for unknown, xi, reach in reaches], bool)


def _most_reach(unknown: Unknown, x: float) -> float:
    """Of an interval in x that still tells something. A value of either sign may well be near 0."""
    if not unknown.unit:
        return 1.0
    return _VAGUE_ORDER / unknown.unit if unknown.order else 10 * max(1, abs(unknown.value(x)) / unknown.unit)


def _cosines(rows: Array) -> Array:
    units = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    return units @ units.T


def _for_pools(search: Search, jacobian: Array, influence: Array) -> tuple[Array, Array]:
    """Estimated weights add to each variance (Meier, 1953), and lower its freedom (Satterthwaite, 1946)."""
    comparison, (rows, count) = search.comparison, jacobian.shape
    if comparison.known_sigma or not comparison.pools.any():
        return np.ones(count), np.full(count, 1e12 if comparison.known_sigma else rows - count)
    freedoms = np.bincount(comparison.pools, 1 - leverages(jacobian))
    freedoms[0] = rows - count  # curves that are too short have the scatter of all
    shares = np.array([np.bincount(comparison.pools, own**2) + 1e-300 for own in influence])
    shares /= shares.sum(axis=1, keepdims=True)
    return 1 + 4 * (shares * (1 - shares) / freedoms).sum(axis=1), 1 / (shares**2 / freedoms).sum(axis=1)


def estimates(search: Search, x: Array, spread: Spread) -> dict[str, Estimate]:
    found = {}
    for u, xi, error, reach in zip(
        search.unknowns, *np.array([x, spread.errors, spread.reach]).tolist(), strict=True
    ):
        if error < math.inf:
            interval = u.value(xi - reach * error), u.value(xi + reach * error)
            found[u.name] = Estimate(u.value(xi), error * u.slope(xi), interval)
        else:
            found[u.name] = Estimate(u.value(xi), error, (u.low, u.high))
    return found
