"""What the theorems of Wang, Xiao and Zou promise for one scheme, order and step."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from subdiff.analysis.special import mittag_leffler
from subdiff.arrays import Array
from subdiff.errors import InputError
from subdiff.memory.schemes import weights


@dataclass(frozen=True, repr=False)
class Guarantees:
    """For ⟨f(x) − f(y), x − y⟩ ≤ lam·‖x − y‖² and ⟨f(x), x⟩ ≤ a − b‖x‖². None stands for "not guaranteed"."""

    method: str
    alpha: float
    dt: float
    lam: float | None = None
    a: float | None = None
    b: float | None = None
    scalar: bool = False  # or linear and symmetric, which is a set of scalar problems

    @cached_property
    def _weights(self) -> tuple[float, float]:
        """The leading weight, and the sum of the other positive ones. From lag 4 on, all are negative."""
        row = weights(self.method, self.alpha, 10)
        return float(row[0]), float(np.maximum(row[1:4], 0).sum())

    @property
    def assumption_a(self) -> bool:
        """Whether all weights but the leading one are negative, at every step."""
        return self.method in ("gl", "l1") or (self.method == "bdf2" and self._weights[1] == 0)

    def _rho(self, damping: float | None) -> float | None:
        if damping is None:
            return None
        lead, positive = self._weights
        room = lead - 2 * positive + 2 * damping * self.dt**self.alpha
        return (lead + 2 * positive) / room if room > 0 else math.inf

    def _holds(self, damping: float | None) -> bool:
        return damping is not None and self.alpha < 1 and damping * self.dt**self.alpha > 2 * self._weights[1]

    @property
    def _damping(self) -> float | None:
        return None if self.lam is None else -self.lam

    @property
    def rho_contractive(self) -> float | None:
        """The paper's ρ₁: the sum of the kernel that bounds ‖x_n − y_n‖². It must be below 1."""
        return self._rho(self._damping)

    @property
    def rho_dissipative(self) -> float | None:
        """The paper's ρ₂: the same for ‖x_n‖²."""
        return self._rho(self.b)

    @property
    def contractive(self) -> bool:
        return self._holds(self._damping)

    @property
    def dissipative(self) -> bool:
        return self._holds(self.b)

    @property
    def radius(self) -> float | None:
        """Every computed solution enters, and stays in, any ball about the origin larger than this."""
        if self.a is None or self.b is None or not self.dissipative:
            return None
        lead, positive = self._weights
        gain = 2 * self.b * self.dt**self.alpha  # 1 − ρ is written out, since it cancels for short steps
        return math.sqrt(self.a / self.b * (lead - 2 * positive + gain) / (gain - 4 * positive))

    @property
    def rate(self) -> float | None:
        """‖x_n − y_n‖, or ‖x_n‖ if a = 0, falls at least as fast as t^−rate."""
        if not (self.contractive or (self.dissipative and self.a == 0)):
            return None
        return self.alpha if self.scalar and self.assumption_a else self.alpha / 2

    def distance_bound(self, t: ArrayLike, initial: float = 1.0) -> Any:
        """A bound on the distance of two exact solutions at time t, from their `initial` distance."""
        if self.lam is None:
            raise InputError("the bound on the distance of two solutions needs lam")
        return initial * np.sqrt(self._relaxation(self.lam, t))

    def norm_bound(self, t: ArrayLike, initial: float = 1.0) -> Any:
        """A bound on the norm of an exact solution at time t, from its `initial` norm."""
        if self.a is None or self.b is None:
            raise InputError("the bound on the norm of a solution needs a and b")
        left = self._relaxation(-self.b, t)
        return np.sqrt(initial**2 * left + self.a / self.b * (1 - left))

    def _relaxation(self, rate: float, t: ArrayLike) -> Array:
        times = np.asarray(t, float)
        if not (times >= 0).all():
            raise InputError("t must not be negative")
        return mittag_leffler(2 * rate * times**self.alpha, self.alpha)

    def _verdict(self, quality: str, damping: float, constant: str) -> str:
        if self._holds(damping):
            reason = "Assumption (A)" if self.assumption_a else "the step condition"
            return f"{quality} by {reason}, with ρ = {self._rho(damping):.4g}"
        if self.alpha == 1:
            reason = "the theorems need α < 1"
        elif damping <= 0:
            reason = "the theorems need λ < 0"
        else:
            reason = (
                f"h^α·{constant} = {damping * self.dt**self.alpha:.4g} must exceed {2 * self._weights[1]:.4g}"
            )
        return f"not guaranteed to be {quality}: {reason}"

    def __repr__(self) -> str:
        return f"<Guarantees of {self.method} at α = {self.alpha:g}, dt = {self.dt:g}: {self}>"

    def __str__(self) -> str:
        parts = [
            self._verdict(quality, damping, constant)
            for quality, damping, constant in (
                ("contractive", self._damping, "|λ|"),
                ("dissipative", self.b, "b"),
            )
            if damping is not None
        ]
        if self.radius is not None:
            parts.append(f"absorbing radius {self.radius:.4g}")
        if self.rate is not None:
            parts.append(f"decay at least like t^−{self.rate:.4g}")
        return "; ".join(parts)
