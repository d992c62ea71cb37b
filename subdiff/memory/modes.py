"""The Caputo derivative as a set of relaxation modes, for steps of any length.

From t^−α/Γ(1−α) = (sin πα/π) ∫ γ^α e^(−γt) d ln γ and the trapezoidal rule in ln γ,

    Σ w D^α z = instant·z′ + Σ_j amplitude_j ψ_j,      ψ_j′ = z′ − rate_j ψ_j,   ψ_j(0) = 0.

The rule's lattice of rates is infinite at both ends. Modes too fast to lag behind z′ are summed into
`instant`. Modes slower than 1/horizon are a polynomial in γ, and a few Chebyshev nodes stand for them all.
"""

import math

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander

from subdiff.arrays import Array, State
from subdiff.memory.schemes import Terms

_SLOW = chebpts2(11)


class Modes:
    def __init__(self, terms: Terms, size: int, horizon: float, tolerance: float) -> None:
        """`tolerance` bounds the kernel's relative error up to the time `horizon`."""
        self._classical = sum(weight for alpha, weight in terms if alpha == 1)
        self._spacing = math.pi**2 / math.log(30 / tolerance)
        self._terms = [
            (alpha, weight * self._spacing * math.sin(math.pi * min(alpha, 1 - alpha)) / math.pi)
            for alpha, weight in terms
            if alpha < 1
        ]
        self._tolerance = tolerance
        self._bottom = math.floor(-math.log(horizon) / self._spacing)  # index of the slowest lattice mode
        self._slow_amplitudes = self._lump_slow()
        self.values = np.zeros((len(_SLOW) + 1 if self._terms else 0, size))
        self._describe()

    def resolve(self, dt: float) -> None:
        """Keep just the modes that steps of length `dt` can tell from instantaneous ones."""
        if self._terms:
            alpha = max(alpha for alpha, _ in self._terms)
            self.reach(max(40.0, self._tolerance ** (-1 / (2 - alpha))) / dt)

    def reach(self, rate: float) -> None:
        """Extend or cut the lattice so that it ends at `rate`."""
        if not self._terms:
            return
        count = len(_SLOW) + max(1, math.ceil(math.log(rate) / self._spacing) - self._bottom + 1)
        # A mode that was instantaneous until now holds z′/γ.
        new = np.exp(-self._spacing * np.arange(1, count - len(self.values) + 1))
        self.values = np.vstack([self.values[:count], np.outer(new, self.values[-1])])
        self._describe()

    def _describe(self) -> None:
        self.rates, self.amplitudes, self.instant = np.zeros(0), np.zeros(0), self._classical
        if self._terms:
            lattice = self._lattice(np.arange(len(self.values) - len(_SLOW)))
            self.rates = np.r_[(_SLOW + 1) / 2 * lattice[0], lattice]
            self.amplitudes = np.r_[self._slow_amplitudes, self._density(lattice)]
            self.instant += sum(
                w * lattice[-1] ** (alpha - 1) / math.expm1((1 - alpha) * self._spacing)
                for alpha, w in self._terms
            )

    def _lattice(self, j: Array) -> Array:
        return np.exp(self._spacing * (self._bottom + j))

    def _density(self, rates: Array) -> Array:
        return sum((w * rates**alpha for alpha, w in self._terms), np.zeros(len(rates)))

    def _lump_slow(self) -> Array:
        below = -np.arange(1, math.ceil(40 / self._spacing))
        rates = self._lattice(below)
        amplitudes = self._density(rates) @ _interpolation(np.exp(self._spacing * below))
        amplitudes[0] += sum(w * rates[-1] ** a / math.expm1(a * self._spacing) for a, w in self._terms)
        return amplitudes

    def state(self) -> State:
        return {"values": self.values, "bottom": self._bottom}

    def restore(self, state: State) -> None:
        """Take over stored modes. Those that a longer horizon adds are interpolated from the slow ones."""
        self.values, old_bottom = np.array(state["values"]), int(state["bottom"])
        if old_bottom <= self._bottom:
            self._bottom = old_bottom
            self._slow_amplitudes = self._lump_slow()
        elif self._terms:
            added = np.exp(self._spacing * np.arange(self._bottom - old_bottom, 0))
            slow, lattice = np.split(self.values, [len(_SLOW)])
            self.values = np.vstack(
                [_interpolation(np.r_[(_SLOW + 1) / 2 * added[0], added]) @ slow, lattice]
            )
        self._describe()


def _interpolation(fractions: Array) -> Array:
    """The matrix from the slow modes to modes at these fractions of the slowest lattice rate."""
    degree = len(_SLOW) - 1
    return chebvander(2 * fractions - 1, degree) @ np.linalg.inv(chebvander(_SLOW, degree))
