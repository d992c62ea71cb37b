"""Adaptive Radau IIA: its legs and its steps.

`stages.py` solves a step, `estimate.py` judges it, `control.py` sets the next length, and `impasse.py` knows
when to give up.
"""

import math
from copy import deepcopy

import numpy as np

from subdiff.arrays import Array, State
from subdiff.errors import SolveError
from subdiff.integrate.collocation import collocation
from subdiff.integrate.control import E_FOLDS, Control
from subdiff.integrate.estimate import Estimator
from subdiff.integrate.growth import Linearization
from subdiff.integrate.impasse import CRAWLING, HUGE, SHORTEST, Impasse, why_stuck
from subdiff.integrate.integrator import Integrator, Samples
from subdiff.integrate.leg import Leg
from subdiff.integrate.linear import Factorizer, StepFailed
from subdiff.integrate.rough import find_jump
from subdiff.integrate.spectrum import LASTING
from subdiff.integrate.stages import Stages, Trial
from subdiff.integrate.stepping import Stepping
from subdiff.integrate.system import Start
from subdiff.integrate.tolerance import ROUND_OFF, moving
from subdiff.integrate.transient import Transient

STAGES = 7
_NOTABLE = 0.03  # e-folds in a step, from which growth tightens the tolerance


class Radau(Integrator):
    def __init__(
        self,
        factorizer: Factorizer,
        start: Start,
        stepping: Stepping,
        outputs: Array | None,
        stages: int = STAGES,
    ) -> None:
        """`outputs` are the times that must be accurate; None stands for every step that is reported."""
        super().__init__(factorizer, start, stepping)
        self._outputs, self._initial = outputs, start.y
        self._stages = Stages(factorizer, start, stepping, collocation(stages))
        self._breaks = stepping.breaks  # and the jumps that have been found
        self._control, self._impasse = Control(stages, self.system.size), Impasse(stepping)
        self._rate = 0.0  # of the fastest growth in the latest trial
        self._lowest = 1.0  # the least fraction of its size that an unknown has had
        self._reported = stepping.start
        self._open_leg(stepping.start)
        self._estimator = Estimator(factorizer, self._stages, stepping, self._leg)

    # Legs

    def _new_leg(self, origin: float) -> Leg:
        finish = min(_next_after(origin, self._breaks), self.stepping.end)
        if self._outputs is None:
            first = max(1e-12 * (finish - origin), 10 * math.ulp(origin) / self.stepping.rtol)
        else:
            first = _next_after(origin, self._outputs) - origin
        return Leg(self.system, self.stepping, origin, finish, first, self._initial)

    def _open_leg(self, origin: float) -> None:
        leg = self._leg = self._new_leg(origin)
        leg.check_start()
        self._control.open_leg(leg.horizon * min(1e-2, 100 * self.stepping.rtol))
        self._scouted = not (self.system.may_grow or self.system.stores.of_rates)
        self._transient: Transient | None = None  # within the opening step
        self._at_origin = deepcopy(self._stages.history()) if self.system.may_turn_unstable else None

    def _scout(self, h: float) -> None:
        """Look for growth before the horizon, on the way through an opening step of this length."""
        leg, stages = self._leg, self._stages
        self._scouted = True
        if self.system.stores.of_rates:  # the opening step may leap over what relaxes, but not over swings
            near = Linearization(self._factorizer, leg.time(h), self.y)
            h = self._control.h = near.within_a_swing(min(h, leg.horizon / 100))
        if not self.system.may_grow:
            return
        if self.system.linear:
            if rate := stages.linearized(leg.time(h), self.y).rate(1 / leg.horizon, LASTING):
                self._start_leg_again(1 / rate)
            return
        taken = stages.rates[-1, : self.system.size]
        found = self._transient = Transient(
            self._factorizer,
            Linearization(self._factorizer, leg.time(h), self.y),
            lambda tau, y: leg.slope(max(tau, SHORTEST), y) - taken,
            h,
            1 / leg.horizon,
            LASTING,
            self._estimator.least_slack,
        )
        if found.rate:
            self._start_leg_again(found.onset)
        else:  # where the path broke off, only steps can tell more
            self._control.h = min(h, max(found.onset / 4, 1e-60 * h))

    def _start_leg_again(self, onset: float) -> None:
        """The errors so far were allowed because they would fade. But growth sets in at this time."""
        leg = self._leg
        if leg.elapsed and self._at_origin is not None:
            self._stages.rewind(self._at_origin)
            leg.elapsed = leg.looked_ahead = 0.0
            self.t, self.y, self._control.h = leg.origin, self._stages.y, self._control.opening_h
        leg.horizon = min(onset, leg.horizon) / 4
        self._control.h = min(self._control.h, leg.horizon / 10)
        self._scouted = False

    # Steps

    @property
    def reportable(self) -> bool:
        leg = self._leg
        return (leg.elapsed >= leg.first or self.t == leg.finish) and self.t > self._reported

    def step(self) -> None:
        self._reported = max(self._reported, self.t)
        if verdict := self._impasse.out_of_reach(self.t, self.steps, self._rate > 0):
            raise self._stuck(fault) if (fault := self._fault_ahead()) else self._failure(self.t, *verdict)
        cause: StepFailed | None = None
        rejected: list[tuple[float, float]] = []  # each length, with its error
        while True:
            if self.t == self._leg.finish:
                self._open_leg(self.t)
            leg, h = self._leg, self._length()
            if h < min(max(1e-14 * leg.elapsed, SHORTEST), leg.remaining):
                self._stall(cause)
                continue
            try:
                if leg.elapsed == 0 and not self._scouted:
                    self._scout(h)
                    continue
                trial = self._solve(h)
                if not self._follows_growth(trial):
                    self.rejected += 1
                    continue
                growing = self._rate > 0 or leg.elapsed + h < leg.horizon < leg.first
                error, cause = self._estimator.error(trial, leg, growing), None
                if error > 1 and self._stages.hears_noise(trial):
                    error = self._estimator.error(trial, leg, growing)
            except StepFailed as failure:
                error, cause = math.inf, failure
            if error <= 1:
                return self._accept(trial, error)
            if cause and abs(self.y).max() > HUGE:
                raise self._stuck(cause)
            rejected.append((h, error))
            self.rejected += 1
            self._control.reject(rejected, leg.elapsed == 0)
            if len(rejected) == 2:
                self._look_for_a_jump(h)

    def _fault_ahead(self) -> StepFailed | None:
        """Steps also crawl towards a time beyond which the data are not defined."""
        ahead = min(self.t + CRAWLING * (self.t - self.stepping.start), self.stepping.end)
        try:
            is_defined = np.isfinite(self.system.probe(ahead, self.y)).all()
        except StepFailed as fault:
            return fault
        return None if is_defined else StepFailed("the right side is not finite just beyond")

    def _length(self) -> float:
        leg, stepping = self._leg, self.stepping
        h = (
            self._control.h
            if self.system.steady
            else min(self._control.h, (stepping.end - stepping.start) / 16)
        )
        if leg.elapsed == 0:
            h = min(h, leg.horizon / 2)
        return leg.remaining if h > 0.99 * leg.remaining else h

    def _solve(self, h: float) -> Trial:
        leg, stages, estimator = self._leg, self._stages, self._estimator
        offsets = leg.elapsed + h * stages.rule.nodes
        guess = expected = self.y
        if leg.elapsed == 0 and self._transient:
            guess = self._transient.at(offsets)
            expected = guess[-1]
        elif leg.elapsed > stages.last_h and not self.system.linear:
            guess = stages.extrapolated(h)
        estimator.prepare(leg, offsets[-1], expected, self._rate)
        atol = estimator.tolerance.atol(self.y) + estimator.least_slack + estimator.ripples(self.y)
        return stages.solve(h, leg.times(offsets), leg.slopes(offsets), guess, atol, estimator.tolerance.peak)

    def _follows_growth(self, trial: Trial) -> bool:
        """If the trial does not, this sets up one that may."""
        leg, near, h = self._leg, self._stages.near, trial.h
        if not self.system.may_grow:
            return True
        changing = moving(self.y, trial.values[1:])
        if leg.elapsed + h < leg.horizon and (rate := near.rate(1 / leg.horizon, LASTING, changing)):
            self._start_leg_again(max(1 / rate, leg.elapsed))
            return False
        was_calm = not self._rate
        self._rate = near.rate(_NOTABLE / h, moving=changing)
        if self._rate and was_calm and self._look_for_a_jump(h):  # the slightest sets off a mode that rested
            return False
        if self._rate * h <= 1.5 * E_FOLDS:
            return True
        self._control.h = max(E_FOLDS / self._rate, h / 10)
        return False

    def _accept(self, trial: Trial, error: float) -> None:
        leg, h = self._leg, trial.h
        opening, last = leg.elapsed == 0, h == leg.remaining
        self._stages.accept(trial)
        leg.elapsed += h
        self.t = leg.finish if last else min(leg.origin + leg.elapsed, math.nextafter(leg.finish, -math.inf))
        self.y = self._stages.y
        self.steps += 1
        self.e_folds += self._rate * h
        self._lowest = min(self._lowest, self._estimator.tolerance.fraction_left(trial.values))
        if self._rate:
            self.dip = self._lowest
        leg.check_step(h, self.y, self._estimator.tolerance.atol(self.y))
        if last:
            leg.check_end(self.t, h, self.y)
        if last or leg.elapsed >= leg.horizon:
            self._at_origin = None
        self._control.accept(
            h, error, self._rate, opening, bool(self.system.fields) and self._stages.needs_factors
        )

    # Where steps do not get on

    def _look_for_a_jump(self, h: float) -> bool:
        """A jump of the data within a step of this length becomes a break. Tells whether there is one."""
        leg = self._leg
        if self.system.steady:
            return False
        low, high = leg.time(leg.elapsed), leg.time(leg.elapsed + h)
        data = leg.data(self.y)
        sizes = abs(data(low))
        round_off = 100 * ROUND_OFF * self.system.pooled(sizes)
        moment = find_jump(data, low, high, self._estimator.outlook.negligible + round_off)
        if moment is None or moment <= math.nextafter(leg.origin, math.inf):
            return False
        self._breaks = np.union1d(self._breaks, [moment])
        leg.end_at(moment)
        self._control.h = h
        if leg.remaining < max(1e-13 * leg.elapsed, 2 * math.ulp(moment)):
            self.t = moment
            leg.check_end(moment, self._stages.last_h, self.y)
        return True

    def _stall(self, cause: StepFailed | None) -> None:
        leg = self._leg
        if self._impasse.hopeless(self.t, leg, cause):
            raise self._stuck(cause)
        leg.check_end(self.t, self._stages.last_h, self.y)
        self._control.opening_h = min(self._control.opening_h, 1e-10 * leg.elapsed)
        self._open_leg(self.t)

    def _stuck(self, cause: StepFailed | None) -> SolveError:
        leg = self._leg
        if leg.power and leg.elapsed == 0:
            return leg.too_singular("no step is short enough for them")
        return self._failure(self.t, *why_stuck(leg, abs(self.y).max(), self._rate > 0, cause))

    # Results and checkpoints

    def at(self, times: Array) -> Samples:
        leg, stages = self._leg, self._stages
        theta = np.ones(len(times))
        if self.steps:
            theta = np.clip(1 + (times - leg.origin - leg.elapsed) / stages.last_h, 0, 1)
        of_values, of_rates = stages.rule.interpolation(theta)
        y = self.y + of_values @ (stages.values - self.y)
        return Samples(times, y, of_rates @ stages.rates[:, self.system.size :])

    def state(self) -> State:
        leg = self._leg
        return {
            "t": self.t,
            "steps": self.steps,
            "rejected": self.rejected,
            **self._control.state(),
            **self._stages.state(),
            "peak": self._estimator.tolerance.peak,
            "ahead": self._estimator.tolerance.ahead,
            "looked_ahead": leg.looked_ahead,
            "growth": np.array([self._rate, self._lowest, self.dip, self.e_folds]),
            "origin": leg.origin,
            "elapsed": leg.elapsed,
            "horizon": leg.horizon if leg.horizon < leg.first else math.inf,
            "jumps": np.setdiff1d(self._breaks, self.stepping.breaks),
            **({} if self._at_origin is None else {"at_origin": self._at_origin}),
        }

    def restore(self, state: State) -> None:
        """Older checkpoints lack the entries that get a default here."""
        self._breaks = np.union1d(self.stepping.breaks, state.get("jumps", []))
        leg = self._leg = self._new_leg(state["origin"])
        leg.elapsed = state["elapsed"]
        leg.horizon = min(leg.first, state.get("horizon", math.inf))
        self.t, self.steps, self.rejected = state["t"], state["steps"], state["rejected"]
        self._control.restore(state)
        self._stages.restore(state, self.done)
        self._estimator.tolerance.note(np.array(state.get("peak", state["values"])))
        self._estimator.tolerance.ahead = state.get("ahead", 0.0)
        leg.looked_ahead = state.get("looked_ahead", 0.0)
        self.y, self._at_origin = self._stages.y, state.get("at_origin")
        self._impasse.milestone = -math.inf
        self._rate, self._lowest, self.dip, self.e_folds = state.get("growth", (0.0, 1.0, 1.0, 0.0))


def _next_after(t: float, ordered: Array) -> float:
    place = np.searchsorted(ordered, t, "right")
    return float(ordered[place]) if place < len(ordered) else math.inf
