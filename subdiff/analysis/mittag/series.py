"""The Taylor series for small z, and the asymptotic series for large z."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import digamma, gamma, gammaln

from subdiff.analysis.mittag.estimate import EPS, Estimate, judged
from subdiff.analysis.mittag.poles import poles
from subdiff.arrays import Array

_MOST_TERMS = 64  # more would cost about as much as the contour integral
_LARGEST_ARGUMENT = 170  # Γ overflows at 171.6
_GAMMA_ROUNDING = 8  # in eps, of a coefficient
_STEP_ROUNDING = 3  # in eps, of a complex step of Horner's rule and of 1/z
_TRUNCATION_WEIGHT = 100  # a truncation reaches its bound, while rounding stays about this far below its own
_LOG_PEAK = math.log(1.13)  # 1/Γ is at most 1.1292 on the positive axis
_ASYMPTOTIC_RADIUS = 45  # terms fall until αk reaches |z|^(1/α), and e^−45 is well below eps
_WEDGE = 0.15  # in radians: under half the angle 2π/α between two poles, for α up to 20


def taylor(z: Array, alpha: float, beta: float) -> Estimate:
    """Σ z^k/Γ(αk + β)."""
    count = min(_MOST_TERMS, int((_LARGEST_ARGUMENT - beta) / max(alpha, 1)))
    value, rounding = _polynomial(_coefficients(alpha, beta, count), z)
    tail = np.exp(log_taylor_tail(abs(z), alpha, beta, count))
    return judged(value, rounding + _TRUNCATION_WEIGHT * tail)


def log_taylor_tail(size: ArrayLike, alpha: float, beta: float, count: ArrayLike) -> Array:
    """The logarithm of a bound, perhaps infinite, on what `count` terms leave out at |z| = `size`.

    The tail is below a geometric series. For x > 0, Γ(x)/Γ(x + α) falls as x grows. Before that, the
    reflection formula bounds all coefficients at once.
    """
    x = beta + alpha * np.asarray(count)
    log_first = np.where(x > 0, -gammaln(x), _LOG_PEAK + np.maximum(gammaln(1 - x), 0))
    ratio = np.where(x > 0, np.exp(gammaln(x) - gammaln(x + alpha)), 1) * size
    return log_first + np.log(size) * count - np.log(np.maximum(1 - ratio, 0))


def asymptotic(z: Array, alpha: float, beta: float) -> Estimate:
    """The residues, less Σ z^−k/Γ(β − αk) over k ≥ 1."""
    real = np.isrealobj(z)
    count = math.ceil(min((_ASYMPTOTIC_RADIUS + max(beta, 0)) / alpha, _MOST_TERMS))
    coefficients = np.r_[0, -_coefficients(-alpha, beta, count + 1)[1:]]
    algebraic, rounding = _polynomial(np.trim_zeros(coefficients, "b"), 1 / z)
    has_cut = not (alpha.is_integer() and beta.is_integer())
    error = rounding + (_TRUNCATION_WEIGHT * _remainder(z, alpha, beta, count) if has_cut else 0)
    value = algebraic.astype(complex)
    slope = np.zeros(z.shape, complex)  # eps·z·d/dz of the residues
    for pole in poles(z, alpha, beta):
        residue = np.exp(pole.log_residue)
        value[pole.at] += residue
        slope[pole.at] += residue * (EPS * (pole.s + 1 - beta) / alpha)
        error[pole.at] += pole.residue_error(real)
        if has_cut:
            error[pole.at] += np.where(abs(np.angle(pole.s)) > np.pi - _WEDGE, abs(residue), 0)
    error[abs(z) < 1] = np.inf
    # `rounding` exceeds eps·|z·d/dz| of the algebraic part.
    if real:
        return judged(value.real, error, abs(slope.real) - rounding)
    return judged(value, error, abs(slope) - rounding)


def _remainder(z: Array, alpha: float, beta: float, count: int) -> Array:
    """A bound on z^−n/(2πi) ∫ e^s s^(αn+α−β)/(s^α − z) ds, which is exactly what n terms leave out.

    The path is two rays. Each lies on the cut or a wedge away from it, whichever is further from the poles.
    A pole inside the wedge may thus be on either side, and the caller counts its residue as an error.
    """
    power = alpha * (count + 1) - beta + 1
    if power <= 0:
        return np.full(z.shape, np.inf)
    gap = np.clip(abs(np.angle(z)) - alpha * np.pi, alpha * _WEDGE / 2, np.pi / 2)  # between s^α and z
    log_integral = math.lgamma(power) - power * math.log(math.cos(_WEDGE))
    return np.exp(log_integral - (count + 1) * np.log(abs(z)) - np.log(np.pi * np.sin(gap)))


def _polynomial(coefficients: Array, x: Array) -> tuple[Array, Array]:
    """Σ c_k x^k, and a bound on its rounding error."""
    roundings = _GAMMA_ROUNDING + _STEP_ROUNDING * np.arange(len(coefficients))
    return _horner(coefficients, x), EPS * _horner(roundings * abs(coefficients), abs(x))


def _horner(coefficients: Array, x: Array) -> Array:
    point = x.item() if x.size == 1 else x  # a Python number is far quicker than an array of one
    total: Any = 0 * point
    for coefficient in coefficients[::-1].tolist():
        total *= point
        total += coefficient
    return np.atleast_1d(total)


@lru_cache(maxsize=64)
def _coefficients(step: float, beta: float, count: int) -> Array:
    """1/Γ(β + k·step) at the exact arguments. Near a pole of Γ, a rounded argument could cost every digit."""
    x = np.array([math.fsum([beta, *[step] * k]) for k in range(count)])
    lost = np.array([math.fsum([beta, *[step] * k, -x[k]]) for k in range(count)])
    # Left of ½, 1/Γ(x) = sin(πx) Γ(1 − x)/π.
    nearest = np.round(x)
    sine = (-1.0) ** nearest * np.sin(np.pi * (x - nearest + lost))
    mirror = 1 - x
    mirror_lost = 1 - mirror - x - lost
    return np.where(x < 0.5, sine / np.pi * _gamma(mirror, mirror_lost), 1 / _gamma(x, lost))


def _gamma(x: Array, lost: Array) -> Array:
    """Γ(x + lost) for x ≥ ½, where `lost` is below the last bit of x."""
    return gamma(x) * (1 + digamma(x) * lost)
