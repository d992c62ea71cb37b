"""When adaptive steps should give up, and what to tell the user then."""

import math
from typing import NamedTuple

from subdiff.integrate.leg import Leg
from subdiff.integrate.linear import NotFinite, StepFailed
from subdiff.integrate.stepping import Stepping

SHORTEST = 1e-250  # step, and
HUGE = 1e250  # value: both leave room for the factors that multiply them
CRAWLING = 1e-6  # of the time so far: what the steps between two looks gain
_MAX_STALLS = 3  # new legs at one time; each follows a change 1e14 times as sudden
_PATIENCE = 2_000  # steps between looks at whether the end is in reach


class Verdict(NamedTuple):
    cause: object
    remedy: str


class Impasse:
    def __init__(self, stepping: Stepping) -> None:
        self._stepping = stepping
        self._stalls, self._stalled_at = 0, -math.inf
        self.milestone = stepping.start  # the time of the latest look

    def hopeless(self, t: float, leg: Leg, cause: StepFailed | None) -> bool:
        """The step is too short for the leg's clock. A new leg can follow what happens here, if that ends."""
        self._stalls = self._stalls + 1 if t - self._stalled_at <= 1e-9 * abs(t) else 1
        self._stalled_at = t
        return leg.elapsed == 0 or self._stalls > _MAX_STALLS or isinstance(cause, NotFinite)

    def out_of_reach(self, t: float, steps: int, growing: bool) -> Verdict | None:
        if not steps or steps % _PATIENCE:
            return None
        stepping, progress = self._stepping, t - self.milestone
        self.milestone = t
        crawling = progress < CRAWLING * (t - stepping.start)
        restless = growing and steps >= 10 * _PATIENCE
        too_far = _PATIENCE * (stepping.end - t) > 100 * stepping.max_steps * progress
        if not (too_far and (crawling or restless)) and steps < stepping.max_steps:
            return None
        return Verdict(
            f"{stepping.max_steps:,} steps of about {progress / _PATIENCE:.2g} do not reach the end",
            "The solution keeps swinging that fast, or the right side keeps switching with it.",
        )


def why_stuck(leg: Leg, size: float, growing: bool, cause: StepFailed | None) -> Verdict:
    """For a solution of this size, from which no step leads on."""
    if leg.horizon < min(100 * SHORTEST, leg.first):
        fault = f"the solution grows within less than {100 * SHORTEST:g}, which no step can follow"
        return Verdict(fault, "Choose a shorter unit of time, or a larger order.")
    if size > HUGE:
        fault = f"the solution has grown to {size:.2g}, where the arithmetic overflows"
        return Verdict(fault, "Choose an earlier end.")
    if growing:
        return Verdict("the solution grows ever faster", "It seems to blow up there.")
    if cause:
        return Verdict(
            cause, "Check that the data are defined there, and that the solution does not blow up."
        )
    remedy = "The data may be singular or noisy there, or the solution blow up. If not, loosen rtol."
    return Verdict("no step is short enough to meet the tolerance", remedy)
