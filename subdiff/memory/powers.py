"""Differences of power functions and binomial coefficients, accurate at any lag.

Every scheme's weights are made of these two. Their textbook formulas subtract numbers that agree in most of
their digits, so neither is evaluated as it is printed.
"""

import math
from dataclasses import dataclass
from decimal import Decimal, localcontext
from functools import lru_cache

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import rgamma

from subdiff.arrays import Array

_SERIES_FROM = 12  # stencils reach two steps, so their Taylor series then gains a factor of 6 a term
_SERIES_TERMS = 26
_STIRLING_FROM = 40


@dataclass(frozen=True)
class Stencil:
    """The sum over j of once[j]·P₁(k + reach − j) + twice[j]·P₂(k + reach − j).

    P_q(t) = t^(q−α)/Γ(1+q−α) is the Caputo kernel integrated q times, and zero for t ≤ 0.
    The sum must vanish on polynomials that grow, so that it decays like k^−α or faster.
    """

    reach: int
    once: tuple[float, ...]
    twice: tuple[float, ...]

    def differenced(self, times: int) -> "Stencil":
        """The stencil of the backward difference in k, taken `times` times."""
        if times == 0:
            return self
        once, twice = (tuple(np.convolve(part, [1, -1]).tolist()) for part in (self.once, self.twice))
        return Stencil(self.reach, once, twice).differenced(times - 1)

    def __call__(self, alpha: float, k: Array) -> Array:
        far = np.maximum(k, _SERIES_FROM).astype(float)
        values = far**-alpha * polyval(1 / far, _series(self, alpha))
        near = k < _SERIES_FROM
        if near.any():
            values[near] = _head(self, alpha)[k[near]]
        return values


@lru_cache(maxsize=256)
def _series(stencil: Stencil, alpha: float) -> Array:
    """Coefficients of k^(−α−i) in the stencil's Taylor series. The terms that cancel are exact zeros."""
    shifts = stencil.reach - np.arange(len(stencil.once), dtype=float)
    coefficients, derivative = [], rgamma(1 - alpha)
    for i in range(_SERIES_TERMS):
        moment = shifts ** (i + 2) @ stencil.twice + (i + 2) * shifts ** (i + 1) @ stencil.once
        coefficients.append(derivative * moment / math.factorial(i + 2))
        derivative *= -alpha - i
    return np.array(coefficients)


@lru_cache(maxsize=256)
def _head(stencil: Stencil, alpha: float) -> Array:
    """The first lags, where the series is slow: the plain sum, with digits to spare."""
    with localcontext(prec=40):
        exponent = 1 - Decimal(alpha)
        power = {t: Decimal(t) ** exponent for t in range(1, _SERIES_FROM + stencil.reach)}
        sums = [
            sum(
                power[t] * (Decimal(once) + Decimal(twice) * t / (1 + exponent))
                for j, (once, twice) in enumerate(zip(stencil.once, stencil.twice, strict=True))
                if (t := k + stencil.reach - j) > 0
            )
            for k in range(_SERIES_FROM)
        ]
    return np.array(sums, dtype=float) * rgamma(2 - alpha)


def binomial(alpha: float, k: Array, d: int) -> Array:
    """The coefficient of ξ^k in (1 − ξ)^(α−1+d), for d = 0 or 1."""
    lags = np.arange(1, _STIRLING_FROM)
    head = np.cumprod(np.r_[1.0, (lags - d - alpha) / lags])
    # Γ(x + a)/Γ(x) from Stirling's series, with the large terms cancelled by hand.
    x, a = np.maximum(k, _STIRLING_FROM) + 1.0, -d - alpha
    ratio = x**a * np.exp((x + a - 0.5) * np.log1p(a / x) - a + _stirling(x + a) - _stirling(x))
    tail = ratio * rgamma(1 - alpha) * (-alpha) ** d
    return np.where(k < _STIRLING_FROM, head[np.minimum(k, _STIRLING_FROM - 1)], tail)


def _stirling(x: Array) -> Array:
    return polyval(1 / x**2, [1 / 12, -1 / 360, 1 / 1260, -1 / 1680]) / x
