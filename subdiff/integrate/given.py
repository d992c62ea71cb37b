"""What the methods on a known grid share."""

import math

import numpy as np

from subdiff.arrays import Array
from subdiff.errors import warn
from subdiff.integrate.growth import SMALL, Linearization
from subdiff.integrate.integrator import Integrator, Samples
from subdiff.integrate.linear import Factorizer, NotFinite
from subdiff.integrate.pace import Pace
from subdiff.integrate.stepping import Stepping
from subdiff.integrate.system import Start
from subdiff.integrate.tolerance import moving

_NOTABLE = 0.5  # e-folds in a step; where eigenvalues are dear, slower growth counts only while it shows


class GivenSteps(Integrator):
    """Steps on a known grid, joined by straight lines."""

    def __init__(self, factorizer: Factorizer, start: Start, stepping: Stepping) -> None:
        super().__init__(factorizer, start, stepping)
        self._previous = self.y
        self._rates = self._previous_rates = np.zeros(self.system.rows - self.system.size)
        self._pace = Pace(self.system, stepping)
        self._cheap = self.system.linear or (self.system.size <= SMALL and not self.system.growth_bound)
        self._notable = min(self._pace.harmless, _NOTABLE)

    def _accept(self, t: float, y: Array) -> None:
        if not math.isfinite(y.dot(y)) and not np.isfinite(y).all():
            raise NotFinite("the solution is not finite")
        if self._pace.rate:
            self._pace.advance(t, t - self.t)
        self._previous, self.y, self.t = self.y, y, t
        self.steps += 1
        if t >= self.stepping.end and (complaint := self._pace.complaint()):
            warn(complaint)

    def _growth_at(self, near: Linearization, t: float, y: Array) -> float:
        """The rate of the fastest mode that matters to the step to (t, y)."""
        changes = np.linalg.norm(y - self.y), np.linalg.norm(self.y - self._previous)
        quickening = self.steps > 0 and changes[0] > changes[1] * math.exp(self._notable / 2)
        notable = self._notable if self._cheap or quickening else _NOTABLE
        return near.rate(notable / (t - self.t), moving=moving(self.y, y))

    def _look_is_due(self) -> bool:
        """A Jacobian that Newton's iteration is content with may be too old to tell slow growth."""
        early = self.steps & (self.steps - 1) == 0  # after 1, 2, 4, ... steps
        return self._pace.stale or early or self.steps % max(self.stepping.count // 32, 1) == 0

    def at(self, times: Array) -> Samples:
        behind = np.zeros((len(times), 1))
        if self.steps:
            behind[:, 0] = (self.t - times) / (self.t - self.stepping.time(self.steps - 1))
        y = behind * self._previous + (1 - behind) * self.y
        return Samples(times, y, behind * self._previous_rates + (1 - behind) * self._rates)
