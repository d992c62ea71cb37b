"""A leg: the stretch from one break to the next, with a clock of its own."""

import math
from functools import partial

import numpy as np

from subdiff.arrays import Array
from subdiff.errors import SolveError, warn
from subdiff.integrate.newton import Map
from subdiff.integrate.rough import Data, Onset
from subdiff.integrate.stepping import Stepping
from subdiff.integrate.system import System

_INTEGRABLE = 0.9999  # the greatest p for which data like t^−p are taken to have an integral
_UNBOUNDED = "y is unbounded there, so that round-off spoils its later values"


class Leg:
    """Time counts from `origin`, where y may be like t^α, so that the first steps can be of any length.

    `first` is the time to the first result that must be accurate. Errors made before the `horizon` have
    until then to fade. It is `first`, unless something grows sooner. The data are examined at `y`.
    """

    def __init__(
        self, system: System, stepping: Stepping, origin: float, finish: float, first: float, y: Array
    ) -> None:
        self._system, self._stepping = system, stepping
        self.origin, self.finish = origin, finish
        self.first = self.horizon = min(first, finish - origin)
        self.reports = first <= finish - origin  # whether a result falls within it
        self.elapsed = 0.0
        self.looked_ahead = 0.0  # up to this time, the tolerance knows the sizes to come
        self._summit = 0.0  # of |y|, under singular data
        self._onset = None
        if not system.steady:
            self._onset = Onset(self.data(y), origin, max(finish - origin, origin - stepping.start))

    @property
    def remaining(self) -> float:
        return self.finish - self.origin - self.elapsed

    def end_at(self, finish: float) -> None:
        self.finish, self.reports = finish, self.reports and self.first <= finish - self.origin
        self.first = min(self.first, finish - self.origin)
        self.horizon = min(self.horizon, self.first)

    def times(self, offsets: Array) -> Array:
        """Kept strictly inside the leg, so that data which jump at its ends are read on the right side."""
        first, last = math.nextafter(self.origin, math.inf), math.nextafter(self.finish, -math.inf)
        return np.minimum(np.maximum(self.origin + offsets, first), last)

    def time(self, offset: float) -> float:
        return float(self.times(np.array(offset)))

    def data(self, y: Array) -> Data:
        """The right side at a fixed y, to look around with."""
        return partial(self._system.probe, y=y)

    def slope(self, offset: float, y: Array) -> Array:
        """The right side at this time since the origin."""
        if self._onset and self._onset.blurs(offset):
            return self._onset.value(lambda t: self._system.rhs(t, y), offset)
        return self._system.rhs(self.time(offset), y)

    def slopes(self, offsets: Array) -> Map:
        """The same for several times, as a function of one row of y for each."""
        if self._onset and self._onset.blurs(offsets[0]):
            return lambda ys: np.array([self.slope(s, y) for s, y in zip(offsets.tolist(), ys, strict=True)])
        return partial(self._system.slopes, self.times(offsets))

    # Singular data

    @property
    def power(self) -> float:
        """The p for which the data start like t^−p; 0 if they are bounded."""
        return self._onset.power if self._onset else 0.0

    def check_start(self) -> None:
        if self.power > _INTEGRABLE:
            raise self.too_singular("have no finite integral")
        if self._onset:
            self._check_unseen(self._onset.doubt, self.origin)

    def check_step(self, h: float, y: Array, atol: Array | float) -> None:
        """After a step to y. The history keeps the round-off of the largest values that it has held."""
        if not self.power:
            return
        rtol, size = self._stepping.rtol, abs(y).max()
        self._summit = max(self._summit, size)
        if (
            self.elapsed == h
            and (self.horizon / h) ** (self.power - self._system.top_orders.min()) > 1e17 * rtol
        ):
            raise self.too_singular(_UNBOUNDED)
        if self.elapsed - h < self.horizon <= self.elapsed and 1e-16 * self._summit > rtol * size + np.max(
            atol
        ):
            raise self.too_singular(_UNBOUNDED)

    def check_end(self, t: float, h: float, y: Array) -> None:
        """A last step h that is very short may have crept up to a singularity at t."""
        if self._onset and h < 1e-6 * (t - self._stepping.start):
            data = self.data(y)
            self._check_unseen(Onset(lambda before: data(-before), -t, t - self._stepping.start).unseen, t)

    def _check_unseen(self, part: float, t: float) -> None:
        if part > self._stepping.rtol:
            warn(
                f"the data are singular at t = {t:.10g}, where times are too coarse to integrate them: the "
                f"result may be off by {100 * part:.2g}%. Shift the time so that this happens at t = 0"
            )

    def too_singular(self, consequence: str) -> SolveError:
        return SolveError(
            f"The solve failed at t = {self.origin:.10g}: the data grow like s^−{self.power:.3g} as the time "
            f"s after it goes to 0, and {consequence}. Cut the singularity off, or subtract its known "
            "response from y.",
            self.origin,
        )
