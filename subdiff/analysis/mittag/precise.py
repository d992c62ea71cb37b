"""The slow road: one point at a time, with as many bits as it takes to get every bit of a float right."""

import math
from functools import lru_cache
from typing import Any

import mpmath
import numpy as np
from scipy.special import gammaln

from subdiff.analysis.mittag.contour import Parabola
from subdiff.analysis.mittag.poles import windings
from subdiff.analysis.mittag.series import log_taylor_tail
from subdiff.errors import InputError

_GOOD_BITS = 55  # two more than a float holds
_GUARD_BITS = 32  # cover the roundings within a term, and the number of terms
_TAYLOR_BITS = (192, 384, 768)  # beyond these, or with more terms, the contour integral is cheaper
_TAYLOR_TERMS = 600
_CONTOUR_BITS = (96, 192, 384, 768, 1536, 3072)  # the last exceed the whole range of floats, 2098 bits
_BITS_PER_APEX = 16  # a wider parabola needs fewer nodes, and this one loses a tenth of the bits
_UNDERFLOW = -1076  # an error below 2^−1076 does not show in a float
_OVERFLOW = 2048  # residues above 2^2048 leave no doubt, whatever the integral adds
_RADIUS_BITS = 4096  # |z|^(1/α) stays below 2^4096 for every α ≥ 1/4


def precise(z: complex, alpha: float, beta: float) -> complex:
    """E_{α,β}(z) for a finite z other than 0."""
    for bits in _TAYLOR_BITS:
        if (value := _taylor(z, alpha, beta, bits)) is not None:
            return value
    for bits in _CONTOUR_BITS:
        if (value := _contour(z, alpha, beta, bits)) is not None:
            return value
    raise InputError(
        f"mittag_leffler cannot reach its accuracy at z = {z}, alpha = {alpha}, beta = {beta} "
        f"with {_CONTOUR_BITS[-1]} bits. Change one of them in its last digit."
    )


@lru_cache(maxsize=64)
def _context(bits: int) -> Any:
    """Arithmetic of our own, which leaves the precision of the user's `mpmath.mp` alone."""
    context = mpmath.MPContext()
    context.prec = bits
    return context


def _taylor(z: complex, alpha: float, beta: float, bits: int) -> complex | None:
    """Horner's rule in fixed point, on Python's integers, which are tens of times quicker than mpmath."""
    # Points share the terms of a slightly larger |z|. The rungs are 2^(1/4) apart in |z|^(1/α), or wider.
    rung = min(max(alpha / 4, 1 / 64), 1)
    log_size = rung * math.ceil(_log2_size(z) / rung)
    if abs(log_size) >= np.finfo(float).maxexp - 2:
        return None
    size = 2.0**log_size
    if (table := _taylor_terms(size, alpha, beta, bits)) is None:
        return None
    terms, unit, error = table
    x = _fixed_ratio(z.real, size, bits)
    y = _fixed_ratio(z.imag, size, bits)
    real = imag = 0
    if z.imag == 0:
        for term in terms:
            real = (real * x >> bits) + term
    else:
        for term in terms:
            real, imag = ((real * x - imag * y) >> bits) + term, (real * y + imag * x) >> bits
    if max(abs(real), abs(imag)) < error << _GOOD_BITS:
        return None
    context = _context(bits)
    return complex(context.ldexp(real, unit), context.ldexp(imag, unit))


def _log2_size(z: complex) -> float:
    """log₂ |z|, even where |z| itself overflows."""
    smaller, larger = sorted((abs(z.real), abs(z.imag)))
    return math.log2(larger) + math.log2(math.hypot(1, smaller / larger))


def _fixed_ratio(x: float, size: float, bits: int) -> int:
    """x/size in units of 2^−bits."""
    x_top, x_bottom = x.as_integer_ratio()
    size_top, size_bottom = size.as_integer_ratio()
    return (x_top * size_bottom << bits) // (x_bottom * size_top)


@lru_cache(maxsize=256)
def _taylor_terms(size: float, alpha: float, beta: float, bits: int) -> tuple[list[int], int, int] | None:
    """The terms at z = `size` in units of 2^unit, last first; `unit`; and the error of a sum, in units."""
    k = np.arange(_TAYLOR_TERMS)
    log_peak = np.max(k * math.log(size) - gammaln(beta + alpha * k))
    if not np.isfinite(log_peak):
        return None
    unit = math.ceil(log_peak / math.log(2)) - bits
    enough = log_taylor_tail(size, alpha, beta, k + 1) < unit * math.log(2)
    if not enough.any():
        return None
    count = int(enough.argmax()) + 1
    context = _context(bits + _GUARD_BITS)
    base = context.mpf(size)
    terms = [int(context.ldexp(base**j * _coefficient(j, alpha, beta, bits), -unit)) for j in range(count)]
    # Each step truncates, and passes on the truncation of z times a partial sum.
    largest = 1 + (max(map(abs, terms)) >> bits)
    return terms[::-1], unit, 4 * (count + 1) ** 2 * largest


@lru_cache(maxsize=4096)
def _coefficient(k: int, alpha: float, beta: float, bits: int) -> Any:
    context = _context(bits + _GUARD_BITS)
    return context.rgamma(context.fadd(beta, context.fmul(alpha, k, exact=True), exact=True))


def _contour(z: complex, alpha: float, beta: float, bits: int) -> complex | None:
    """The corrected rule of `contour.py`."""
    parabola = _parabola(alpha, beta, bits)
    context = _context(_working_bits(alpha, bits))
    value, largest = _residues(z, alpha, beta, parabola, bits)
    if context.mag(value) > max(_OVERFLOW, largest - bits + _GOOD_BITS):
        return complex(value.real if z.imag == 0 else value)
    point = context.mpc(z)
    total = context.mpc(0)
    for weight, power in _nodes(alpha, beta, bits, z.imag == 0):
        gap = power - point
        term = weight / gap
        total += term
        cancelled = max(context.mag(power) - context.mag(gap) - (context.prec - bits - _GUARD_BITS), 0)
        largest = max(largest, context.mag(term) + cancelled)
    value = (total + value).real if z.imag == 0 else total + value
    log2_error = float(parabola.log_error(_log2_size(z) * math.log(2), alpha, beta)) / math.log(2)
    if max(log2_error, largest - bits) > max(context.mag(value) - _GOOD_BITS - 2, _UNDERFLOW):
        return None
    return complex(value)


def _working_bits(alpha: float, bits: int, more: float = 0) -> int:
    """At small α, s^α differs from 1 only in its later bits. Rounded up, so that few contexts are needed."""
    needed = bits + _GUARD_BITS + max(-math.log2(alpha), 0) + more
    return _GUARD_BITS * math.ceil(needed / _GUARD_BITS)


@lru_cache(maxsize=64)
def _parabola(alpha: float, beta: float, bits: int) -> Parabola:
    return Parabola.plan(alpha, beta, max(beta - alpha, bits / _BITS_PER_APEX), bits)


@lru_cache(maxsize=16)
def _nodes(alpha: float, beta: float, bits: int, real: bool) -> list[tuple[Any, Any]]:
    """The weight and s^α at each node. For a real z, the nodes with u > 0 stand for their conjugates too."""
    parabola = _parabola(alpha, beta, bits)
    context = _context(_working_bits(alpha, bits))
    step = context.mpf(parabola.step)
    nodes = []
    for j in range(parabola.count):
        q = context.mpc(1, step * (j + 0.5))
        s = parabola.apex * q * q
        log_s = context.log(s)
        power = context.exp(alpha * log_s)
        weight = step * parabola.apex / context.pi * q * power * context.exp(s - beta * log_s)
        if real:
            nodes.append((2 * weight, power))
        else:
            nodes += [(weight, power), (weight.conjugate(), power.conjugate())]
    return nodes


def _residues(z: complex, alpha: float, beta: float, parabola: Parabola, bits: int) -> tuple[Any, Any]:
    """The shares of the residues that the rule misses, summed; and m, such that the error is 2^(m − bits)."""
    radius_bits = max(_log2_size(z) / alpha, 0)
    context = _context(_working_bits(alpha, bits, min(radius_bits, _RADIUS_BITS)))
    log_size = context.log(context.mpc(z)).real
    half_turns = context.arg(context.mpc(z)) / context.pi
    total = context.mpc(0)
    largest = -math.inf
    for j in windings(alpha):
        angle = (half_turns + 2 * j) / alpha
        if abs(angle) >= 1 or log_size / alpha < -_RADIUS_BITS:
            continue
        if radius_bits > _RADIUS_BITS:
            if abs(angle) < 0.5:  # e^s overflows, in a direction that would take too many bits to find
                return context.mpc(context.inf), largest
            continue
        s = context.exp(log_size / alpha) * context.expjpi(angle)
        q = context.sqrt(s / parabola.apex)
        if q.real <= parabola.inner:
            continue
        if abs(q.imag) < parabola.count * parabola.step and q.real < 2 * parabola.outer:
            share = 1 / (1 + context.exp(2 * context.pi * (1 - q) / parabola.step))
        else:
            share = context.mpf(int(q.real > 1))
        log_s = context.mpc(log_size / alpha, context.pi * angle)
        exponent = s + log_s - beta * log_s
        if share and exponent.real > -_RADIUS_BITS:
            term = share * context.exp(exponent) / alpha
            total += term
            largest = max(largest, context.mag(term) + max(context.mag(share), 0))
    return total, largest
