"""A derivative as a set of relaxation modes, for steps of any length.

The trapezoidal rule in ln(γ − slowest) turns the integral over the density of rates γ into

    D z = instant·z′ + Σ_j amplitude_j ψ_j,      ψ_j′ = z′ − rate_j ψ_j,   ψ_j(0) = 0.

The rule's lattice of rates is infinite at both ends. Modes too fast to lag behind z′ are summed into
`instant`. Modes within 1/horizon of the slowest are a polynomial in γ, and a few Chebyshev nodes stand for
them all.
"""

import math

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander
from scipy.special import exprel

from subdiff.arrays import Array, State
from subdiff.memory.base import Memory
from subdiff.memory.derivative import Derivative

_SLOW = chebpts2(11)
_LOG_EDGE = 660.0  # the lattice is summed up to rates of exp(±this), and beyond them as a geometric series
_FORGOTTEN = 40.0  # e-folds, after which nothing is left of a mode


class Modes:
    def __init__(self, derivative: Derivative, size: int, horizon: float, tolerance: float) -> None:
        """Of one family. `tolerance` bounds the kernel's relative error up to the time `horizon`."""
        self._terms = [term for term in derivative.terms if term.memory.order < 1]
        self._slowest = self._terms[0].memory.slowest if self._terms else 0.0
        self._tolerance = tolerance
        self._spacing = math.pi**2 / math.log(30 / tolerance)
        self._tabulate(sum(term.weight for term in derivative.terms if term.memory.order == 1))
        # The index of the slowest lattice mode.
        self._bottom = max(math.floor(-math.log(horizon) / self._spacing), 1 - self._edge)
        self._slow_amplitudes = self._lump_slow()
        self.values = np.zeros((len(_SLOW) + 1 if self._terms else 0, size))
        self.fastest: Array | float = 0.0  # the value of a mode without any lag
        self._describe()

    def _tabulate(self, classical: float) -> None:
        """The whole lattice, whose mode j is entry j + edge."""
        self._edge = math.ceil(_LOG_EDGE / self._spacing)
        excess = self._excess = np.exp(self._spacing * np.arange(-self._edge, self._edge + 1))
        self._amplitudes = np.zeros(len(excess))
        self._below_edge, above_edge = 0.0, classical
        for term in self._terms:
            own = term.weight * self._spacing * (excess * term.memory.density(excess))
            self._amplitudes += own
            self._below_edge += own[0] / math.expm1(term.memory.order * self._spacing)
            above_edge += own[-1] / excess[-1] / math.expm1((1 - term.memory.order) * self._spacing)
        with np.errstate(over="ignore"):  # at slow rates, where it is never read
            lags = self._amplitudes / (self._slowest + excess)
            self._instant_above = above_edge + np.r_[np.cumsum(lags[:0:-1])[::-1], 0.0]

    def resolve(self, dt: float) -> None:
        """Keep just the modes that steps of length `dt` can tell from instantaneous ones."""
        if self._terms:
            self.reach(max(_FORGOTTEN, *(self._lead_over(term.memory, 1 / dt) for term in self._terms)) / dt)

    def _lead_over(self, memory: Memory, s: float) -> float:
        """Modes that are so many times faster than s lag by less than the tolerance of the symbol."""
        allowed = self._tolerance * memory.symbol(s) / s**memory.order
        return max(allowed, 1e-300) ** (-1 / (2 - memory.order))

    def outlast(self, dt: float) -> None:
        """Keep just the modes of which something is left after a step of length `dt`."""
        self.reach(_FORGOTTEN / dt)

    def of_ramp(self, dt: float | Array, age: float | Array) -> Array:
        """The derivative at the time `age` after z has risen steadily by 1 within `dt`: a weight of L1."""
        dt, age = np.broadcast_arrays(dt, age)
        modes = exprel(-np.multiply.outer(dt, self.rates)) * np.exp(-np.multiply.outer(age, self.rates))
        return modes @ self.amplitudes + (age == 0) * self.instant / dt

    def reach(self, rate: float) -> None:
        """Extend or cut the lattice so that it ends at `rate` above the slowest."""
        if not self._terms:
            return
        top = math.ceil(min(math.log(rate), _LOG_EDGE) / self._spacing)
        count, had = len(_SLOW) + max(1, top - self._bottom + 1), len(self.values)
        rates = (
            self._slowest + self._excess[self._edge + self._bottom - len(_SLOW) + np.arange(had - 1, count)]
        )
        if count > had:  # a mode that was instantaneous until now holds z′/γ
            added = self.fastest + np.outer(rates[0] / rates[1:], self.values[-1] - self.fastest)
            self.values = np.vstack([self.values, added])
        self.values = self.values[:count]
        self._describe()

    def _describe(self) -> None:
        self.rates, self.amplitudes, self.instant = np.zeros(0), np.zeros(0), self._instant_above[-1]
        if self._terms:
            first = self._edge + self._bottom
            lattice = slice(first, first + len(self.values) - len(_SLOW))
            slow = (_SLOW + 1) / 2 * self._excess[first]
            self.rates = self._slowest + np.concatenate([slow, self._excess[lattice]])
            self.amplitudes = np.concatenate([self._slow_amplitudes, self._amplitudes[lattice]])
            self.instant = self._instant_above[lattice.stop - 1]

    def _lump_slow(self) -> Array:
        first = self._edge + self._bottom
        near = max(first - math.ceil(_FORGOTTEN / self._spacing), 0)  # below this, all act as the slowest
        amplitudes = self._amplitudes[near:first] @ _interpolation(
            self._excess[near:first] / self._excess[first]
        )
        amplitudes[0] += self._amplitudes[:near].sum() + self._below_edge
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
