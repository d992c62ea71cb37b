"""The inverse Laplace transform by the midpoint rule on a parabola.

The parabola is s = μq² with q = 1 + iu, as in Weideman and Trefethen's inversion. The rule's error is the sum
of a known term for each pole, which is added back, and of integrals along two lines Re q = const, one on each
side, which are bounded. So one set of nodes serves every z.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from subdiff.analysis.mittag.estimate import EPS, Estimate, judged
from subdiff.analysis.mittag.poles import poles
from subdiff.arrays import Array

_INNER_LINES = np.linspace(0.05, 0.9, 18)  # candidates for Re q, between the cut and the parabola
_OUTER_LINES = 1 + np.geomspace(0.25, 32, 22)
_DOUBLE_BITS = 48  # 2^−48 = 16 eps, about the rule's rounding error
_CANCELLED_BITS = 12  # at β = α the function is up to |z| ≈ 2^7 times smaller again; 5 bits to spare
_DETOUR_RATE = 10  # 1/δ for each bit: the integrand's logarithmic slope π|q|/step + |s| grows with the bits
_TERM_ROUNDING = 4  # in eps: a difference, a quotient, a term's share of the sum, and the weight's factors


@dataclass(frozen=True)
class Parabola:
    """Nodes at u = ±(j + ½)·step for j < count. A pole with Re q below `inner` needs no correction."""

    apex: float
    step: float
    count: int
    inner: float
    outer: float
    bits: float

    @classmethod
    def plan(cls, alpha: float, beta: float, apex: float, bits: float) -> "Parabola":
        """The longest step and fewest nodes that leave an error of 2^−bits times the integrand's size."""
        powers = np.array([[-beta], [alpha - beta]])  # of s in the integrand, for small and for large z
        target = _log_integral(apex, 1, powers) - bits * math.log(2) - _log_detour(alpha, bits)

        def best(lines: Array) -> tuple[float, float]:
            excess = np.max(_log_integral(apex, lines, powers) - target, axis=0)
            steps = 2 * np.pi * abs(lines - 1) / np.maximum(excess, bits * math.log(2))
            return float(lines[steps.argmax()]), float(steps.max())

        inner, inner_step = best(_INNER_LINES)
        outer, outer_step = best(_OUTER_LINES)
        step = min(inner_step, outer_step)
        count = 8
        while (_log_integral(apex, 1, powers, (count - 0.5) * step) > target).any():
            count += 1 + count // 8
        return cls(apex, step, count, inner, outer, bits)

    def log_error(self, log_size: ArrayLike, alpha: float, beta: float) -> Array:
        """The logarithm of a bound on the corrected rule's error in exact arithmetic, from log |z|."""
        powers = np.array([[-beta], [alpha - beta]])
        lines = np.array([self.inner, self.outer, 1])
        starts = np.array([0, 0, (self.count - 0.5) * self.step])
        logs = _log_integral(self.apex, lines, powers, starts) - 2 * np.pi * abs(lines - 1) / self.step
        small, large = np.logaddexp.reduce(logs, axis=1)
        return np.minimum(small, large - np.asarray(log_size)) + _log_detour(alpha, self.bits)


def _log_integral(apex: float, line: ArrayLike, power: Array, start: ArrayLike = 0) -> Array:
    """The logarithm of a bound on 1/2π ∫ |e^s s^power ds| over Re q = `line`, |u| ≥ `start`.

    There Re s = 2μ·line² − |s|. A share of e^−|s| is integrated as a Gaussian in u, and the other factors
    are replaced by their maximum.
    """
    order = power + 0.5
    share = 1 / (2 + np.maximum(order, 0))
    nearest = apex * (np.square(line) + np.square(start))
    peak = np.maximum(nearest, order / (1 - share))
    log_maximum = order * np.log(peak) - (1 - share) * peak
    return 2 * apex * np.square(line) + log_maximum - share * nearest - np.log(np.pi * share) / 2


def _log_detour(alpha: float, bits: float) -> float:
    """The logarithm of the factor by which 1/|s^α − z| may exceed 1/max(|s^α|, |z|) on a line.

    A line steps round a pole at a relative distance δ, so that |s^α − z| stays above αδ/2 of that maximum.
    δ is short enough for the rest of the integrand to change by a factor of e at most.
    """
    return math.log(2 * math.e * _DETOUR_RATE * bits) - math.log(min(alpha, 1))


@dataclass(frozen=True)
class _Rule:
    """The nodes with u > 0. The others are their conjugates."""

    parabola: Parabola
    s: Array
    log_s: Array
    weights: Array  # e^s s^(α−β) ds/(2πi)
    weight_errors: Array  # relative
    excess: Array  # s^α − 1, which keeps its digits at small α
    excess_errors: Array


@lru_cache(maxsize=64)
def _rule(alpha: float, beta: float, bits: float) -> _Rule:
    # The integrand is smallest on a path through its saddle at β − α.
    parabola = Parabola.plan(alpha, beta, max(beta - alpha, 1), bits)
    q = 1 + 1j * parabola.step * (np.arange(parabola.count) + 0.5)
    s = parabola.apex * q**2
    log_s = np.log(s)
    log_error = EPS * (1 + abs(log_s))
    excess = np.expm1(alpha * log_s)
    return _Rule(
        parabola=parabola,
        s=s,
        log_s=log_s,
        weights=parabola.step * parabola.apex / np.pi * q * np.exp(s + (alpha - beta) * log_s),
        weight_errors=EPS * (_TERM_ROUNDING + 2 * abs(s)) + 2 * abs(alpha - beta) * log_error,
        excess=excess,
        excess_errors=2 * EPS * abs(excess) + alpha * abs(1 + excess) * log_error,
    )


def contour(z: Array, alpha: float, beta: float) -> Estimate:
    """The corrected rule."""
    rule = _rule(alpha, beta, _DOUBLE_BITS)
    value, error = _half_sum(rule, z, rule.weights, abs(rule.weights))
    if np.isrealobj(z):
        return _corrected(rule.parabola, z, alpha, beta, 2 * value.real, 2 * error)
    mirrored, mirrored_error = _half_sum(rule, z.conj(), rule.weights, abs(rule.weights))
    return _corrected(rule.parabola, z, alpha, beta, value + mirrored.conj(), error + mirrored_error)


def contour_of_difference(z: Array, alpha: float, beta: float) -> Estimate:
    """For real z: the rule on E_{α,β} − E_{m,n}, with m and n the whole numbers nearest to α and β.

    For n ≤ m ≤ 1, E_{0,n} is 0 and E_{1,n} is z^(1−n) e^z. Close to these orders the function is far smaller
    than its integrand, so the plain rule cancels. The difference of the integrands is small too.
    """
    m = round(alpha)
    n = round(beta)
    if np.iscomplexobj(z) or not n <= m <= 1:
        return Estimate(z, np.zeros(z.shape, bool))
    distance = max(abs(alpha - m), abs(beta - n), EPS)
    rule = _rule(alpha, beta, _DOUBLE_BITS - math.log2(distance) + _CANCELLED_BITS)
    # s^(α−β)/(s^α − z) − s^(m−n)/(s^m − z) = s^(α−β)/(s^α − z) · (z·linear − constant)/(s^m − z)
    constant = rule.s**m * np.expm1((beta - n) * rule.log_s)
    linear = np.expm1(math.fsum([beta, -n, m, -alpha]) * rule.log_s)
    column = z[:, None]
    scale = rule.weights / (rule.s**m - column)
    weights = scale * (column * linear - constant)
    sizes = 2 * abs(scale) * (abs(column) * abs(linear) + abs(constant))  # doubled for the added roundings
    value, rounding = _half_sum(rule, z, weights, sizes)
    if m == 1:  # for z < 0 the pole s = z lies on the cut, and needs no correction
        known = np.exp(z) * z ** (1 - n)
        known_error = np.exp(rule.parabola.log_error(np.log(abs(z)), 1, n))
        known_error += _TERM_ROUNDING * EPS * abs(known)
        known_error[z >= 0] = np.inf
    else:  # the integrand s^−n/(1 − z) is a multiple of that of E_{1,n}(0)
        known = np.zeros(z.shape)
        known_error = np.exp(rule.parabola.log_error(-np.inf, 1, n)) / abs(1 - z)
    return _corrected(rule.parabola, z, alpha, beta, known + 2 * value.real, known_error + 2 * rounding)


def _half_sum(rule: _Rule, z: Array, weights: Array, sizes: Array) -> tuple[Array, Array]:
    """Σ weight/(s^α − z), and a bound on its rounding error. `sizes` bound the weights before any cancel."""
    inverse = 1 / (rule.excess - (z - 1)[:, None])
    closeness = abs(inverse)
    relative_errors = rule.weight_errors + closeness * rule.excess_errors
    return (inverse * weights).sum(axis=1), (closeness * sizes * relative_errors).sum(axis=1)


def _corrected(
    parabola: Parabola, z: Array, alpha: float, beta: float, value: Array, error: Array
) -> Estimate:
    """Add the share of each residue that the rule misses: all of it far right of the path, none far left."""
    real = np.isrealobj(z)
    value = value.astype(complex)
    error = error + np.exp(parabola.log_error(np.log(abs(z)), alpha, beta))
    rate = 2 * np.pi / parabola.step
    for pole in poles(z, alpha, beta):
        q = np.sqrt(pole.s / parabola.apex)
        among_nodes = abs(q.imag) < parabola.count * parabola.step
        share = np.where(among_nodes, 1 / (1 + np.exp(rate * (1 - q))), q.real > 1)
        share_error = abs(share * (1 - share)) * rate * abs(q) * (pole.s_error / abs(pole.s))
        residue = np.exp(pole.log_residue)
        term_error = abs(share) * pole.residue_error(real=False) + share_error * abs(residue)
        counts = q.real > parabola.inner
        value[pole.at] += np.where(counts, share * residue, 0)
        error[pole.at] += np.where(counts, term_error, 0)
    return judged(value.real if real else value, error)
