"""The roots s of s^α = z, and the residues e^s s^(1−β)/α there: the exponential part of the function."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from subdiff.analysis.mittag.estimate import EPS, TOLERANCE, Estimate
from subdiff.arrays import Array

_LARGEST_RADIUS = 1e300  # stands for any larger one: e^s is 0 or inf there, or else fails its bound
_LOG_LARGEST = math.log(np.finfo(float).max)
_LEADING_RADIUS = 100  # with the poles further out, the rest of the function is far below overflow
_PART_ROUNDING = 4 * EPS  # of Re s and Im s: a power, a sine, their arguments and their product


@dataclass(frozen=True)
class Pole:
    """One root for each of the points `at`. The errors are those of the two parts of `log_residue`."""

    at: Array
    s: Array
    s_error: Array
    log_residue: Array
    size_error: Array
    phase_error: Array

    def residue_error(self, real: bool) -> Array:
        """A bound on the error of the residue, or of its real part only."""
        largest = np.exp(self.log_residue.real + self.size_error)
        felt = np.minimum(abs(np.sin(self.log_residue.imag)) + self.phase_error, 1) if real else 1
        return largest * np.minimum(self.size_error + felt * self.phase_error, 2)


def windings(alpha: float) -> range:
    """Every j for which (arg z + 2πj)/α can lie in (−π, π]."""
    most = math.floor((alpha + 1) / 2)
    return range(-most, most + 1)


def poles(z: Array, alpha: float, beta: float) -> Iterator[Pole]:
    """The roots with an argument in (−π, π]."""
    half_turns = np.angle(z) / np.pi
    for j in windings(alpha):
        at = (-alpha - 2 * j < half_turns) & (half_turns <= alpha - 2 * j)
        if at.any():
            yield _pole(at, z[at], half_turns[at] + 2 * j, alpha, beta)


def overflow(z: Array, alpha: float, beta: float) -> Estimate:
    """Infinities with the signs of the function, accepted where they are certain."""
    real = np.isrealobj(z)
    found = list(poles(z, alpha, beta))
    top = np.full(z.shape, -np.inf)
    for pole in found:
        top[pole.at] = np.maximum(top[pole.at], pole.log_residue.real)
    # The sum of the residues over e^top.
    total = np.zeros(z.shape, complex)
    doubt = np.zeros(z.shape)
    for pole in found:
        scaled = pole.log_residue - top[pole.at]
        total[pole.at] += np.exp(scaled)
        spread = pole.size_error + pole.phase_error
        doubt[pole.at] += np.exp(scaled.real + spread) * spread
    smaller_part = abs(total.real) if real else np.minimum(abs(total.real), abs(total.imag))
    far = np.log(abs(z)) > alpha * math.log(_LEADING_RADIUS)
    certain = far & (top + np.log(smaller_part - doubt) > _LOG_LARGEST)
    if real:
        # On the positive axis one positive residue leads, however large its own error.
        certain |= far & (z > 0) & (top * (1 - TOLERANCE) > _LOG_LARGEST)
        return Estimate(np.copysign(np.inf, total.real), certain)
    return Estimate(np.copysign(np.inf, total.view(float)).view(complex), certain)


def _radius(size: Array, alpha: float) -> Array:
    """size^(1/α), without the error that rounding 1/α would bring."""
    power = 1 / alpha
    lost = float(1 / Fraction(alpha) - Fraction(power)) if math.isfinite(power) else 0.0
    radius = size**power
    corrected = radius + radius * (lost * np.log(size))
    return np.clip(np.where(np.isfinite(corrected), corrected, radius), 1 / _LARGEST_RADIUS, _LARGEST_RADIUS)


def _pole(at: Array, z: Array, half_turns: Array, alpha: float, beta: float) -> Pole:
    radius = _radius(abs(z), alpha)
    turned = abs(half_turns)
    # Sines of exact differences keep Re s and Im s accurate where they are small.
    cosine = np.sin(np.pi * ((alpha - 2 * turned) / alpha / 2))
    sine = np.sin(np.pi * (np.minimum(turned, alpha - turned) / alpha))
    s = radius * (cosine + 1j * np.copysign(sine, half_turns))
    log_s = np.log(radius) + 1j * np.pi * (half_turns / alpha)
    # |z| and arg z are exact on the real axis only.
    polar_error = 0.0 if np.isrealobj(z) else EPS * (1 + 2 * np.pi * turned) / alpha
    power_error = abs(1 - beta) * (polar_error + 2 * EPS * (1 + abs(log_s)))
    shared = radius * polar_error + power_error + EPS * (2 + abs(math.log(alpha)))
    return Pole(
        at=at,
        s=s,
        s_error=radius * (polar_error + _PART_ROUNDING),
        log_residue=s + ((1 - beta) * log_s - math.log(alpha)),
        size_error=shared + _PART_ROUNDING * abs(s.real),
        phase_error=shared + _PART_ROUNDING * abs(s.imag),
    )
