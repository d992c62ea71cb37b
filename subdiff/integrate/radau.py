"""Adaptive Radau IIA: the choice of its steps. `stages.py` solves them, and `estimate.py` judges them."""

import math
from copy import deepcopy

import numpy as np

from subdiff.arrays import Array, State
from subdiff.errors import SolveError
from subdiff.integrate.collocation import collocation
from subdiff.integrate.estimate import Estimator
from subdiff.integrate.growth import LASTING, Linearization
from subdiff.integrate.integrator import Integrator, Samples
from subdiff.integrate.leg import Leg
from subdiff.integrate.linear import Factorizer, NotFinite, StepFailed
from subdiff.integrate.rough import find_jump
from subdiff.integrate.stages import Stages, Trial
from subdiff.integrate.stepping import Stepping
from subdiff.integrate.system import Start
from subdiff.integrate.tolerance import ROUND_OFF, moving
from subdiff.integrate.transient import Transient

STAGES = 7
_MAX_STRETCH = 10.0  # from one step to the next
_SHORTEST = 1e-250  # step, and
_HUGE = 1e250  # value: both leave room for the factors that multiply them
_E_FOLDS = 2.5  # of a growing mode in one step; seven stages follow that to 1e-9
_NOTABLE = 0.03  # e-folds in a step, from which growth tightens the tolerance
_MAX_STALLS = 3  # new legs at one time; each follows a change 1e14 times as sudden
_PATIENCE = 2_000  # steps between looks at whether the end is in reach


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
        self._opening_h = 0.0  # the first step of the latest leg
        self._rate = 0.0  # of the fastest growth in the latest trial
        self._lowest = 1.0  # the least fraction of its size that an unknown has had
        self._stalls, self._stalled_at = 0, -math.inf
        self._milestone = self._reported = stepping.start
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
        self._h = 4 * self._opening_h or leg.horizon * min(1e-2, 100 * self.stepping.rtol)
        self._held = 0  # steps of the present length
        self._scouted = not self.system.may_grow
        self._transient: Transient | None = None  # within the opening step
        self._at_origin = deepcopy(self._stages.history()) if self.system.may_turn_unstable else None

    def _scout(self, h: float) -> None:
        """Look for growth before the horizon, on the way through an opening step of this length."""
        leg, stages = self._leg, self._stages
        self._scouted = True
        if self.system.linear:
            if rate := stages.linearized(leg.time(h), self.y).rate(1 / leg.horizon, LASTING):
                self._start_leg_again(1 / rate)
            return
        taken = stages.rates[-1, : self.system.size]
        found = self._transient = Transient(
            self._factorizer,
            Linearization(self._factorizer, leg.time(h), self.y),
            lambda tau, y: leg.slope(max(tau, _SHORTEST), y) - taken,
            h,
            1 / leg.horizon,
            LASTING,
            self._estimator.least_slack,
        )
        if found.rate:
            self._start_leg_again(found.onset)
        else:  # where the path broke off, only steps can tell more
            self._h = min(h, max(found.onset / 4, 1e-60 * h))

    def _start_leg_again(self, onset: float) -> None:
        """The errors so far were allowed because they would fade. But growth sets in at this time."""
        leg = self._leg
        if leg.elapsed and self._at_origin is not None:
            self._stages.rewind(self._at_origin)
            leg.elapsed = leg.looked_ahead = 0.0
            self.t, self.y, self._h = leg.origin, self._stages.y, self._opening_h
        leg.horizon = min(onset, leg.horizon) / 4
        self._h = min(self._h, leg.horizon / 10)
        self._scouted = False

    # Steps

    @property
    def reportable(self) -> bool:
        leg = self._leg
        return (leg.elapsed >= leg.first or self.t == leg.finish) and self.t > self._reported

    def step(self) -> None:
        self._reported = max(self._reported, self.t)
        self._check_reach()
        cause: StepFailed | None = None
        rejected: list[tuple[float, float]] = []  # each length, with its error
        while True:
            if self.t == self._leg.finish:
                self._open_leg(self.t)
            leg, h = self._leg, self._length()
            if h < min(max(1e-14 * leg.elapsed, _SHORTEST), leg.remaining):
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
            if cause and abs(self.y).max() > _HUGE:
                raise self._stuck(cause)
            rejected.append((h, error))
            self._shorten(rejected)
            if len(rejected) == 2:
                self._look_for_a_jump(h)

    def _length(self) -> float:
        leg, stepping = self._leg, self.stepping
        h = self._h if self.system.steady else min(self._h, (stepping.end - stepping.start) / 16)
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
        atol = estimator.tolerance.atol(self.y) + estimator.least_slack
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
        if self._rate * h <= 1.5 * _E_FOLDS:
            return True
        self._h = max(_E_FOLDS / self._rate, h / 10)
        return False

    def _shorten(self, rejected: list[tuple[float, float]]) -> None:
        self.rejected += 1
        self._held = 0
        (before, earlier_error), (h, error) = rejected[-2:][0], rejected[-1]
        if self._leg.elapsed == 0:  # it meets the singularity, where the error is only of first order
            self._h = h * max(1e-3, 0.3 / error)
        elif h < before and error < earlier_error < error * (before / h) ** 2:  # so does a rough place
            self._h = h * max(0.1, 0.5 / error)
        else:
            self._h = h * max(0.2, 0.8 * error ** (-1 / len(self._stages.rates)))

    def _accept(self, trial: Trial, error: float) -> None:
        leg, h = self._leg, trial.h
        opening, last = leg.elapsed == 0, h == leg.remaining
        self._stages.accept(trial)
        leg.elapsed += h
        self.t = leg.finish if last else min(leg.origin + leg.elapsed, math.nextafter(leg.finish, -math.inf))
        self.y = self._stages.y
        self.steps += 1
        self._held += 1
        self.e_folds += self._rate * h
        self._lowest = min(self._lowest, self._estimator.tolerance.fraction_left(trial.values))
        if self._rate:
            self.dip = self._lowest
        leg.check_step(h, self.y, self._estimator.tolerance.atol(self.y))
        if last:
            leg.check_end(self.t, h, self.y)
        if last or leg.elapsed >= leg.horizon:
            self._at_origin = None
        if opening:  # its error says little about the next step's
            self._h = self._opening_h = h
        else:
            self._h = h * self._stretch(error, h)

    def _stretch(self, error: float, h: float) -> float:
        """A new step length needs new factors, so a large system waits until the gain is large."""
        factor = min(_MAX_STRETCH, 0.8 * max(error, 1e-20) ** (-1 / len(self._stages.rates)))
        if self._rate:
            factor = min(factor, _E_FOLDS / (self._rate * h))
        worthwhile = 1.3 if self.system.size < 100 else 3 if self.system.size < 3000 else 6
        if factor < max(1.3, worthwhile - self._held / 5):
            return 1.0
        self._held = 0
        return factor

    # Where steps do not get on

    def _look_for_a_jump(self, h: float) -> bool:
        """A jump of the data within a step of this length becomes a break. Tells whether there is one."""
        leg = self._leg
        if self.system.steady:
            return False
        low, high = leg.time(leg.elapsed), leg.time(leg.elapsed + h)
        data = leg.data(self.y)
        sizes = abs(data(low))
        round_off = 100 * ROUND_OFF * (sizes.max() if self.system.one_scale else sizes)
        moment = find_jump(data, low, high, self._estimator.outlook.negligible + round_off)
        if moment is None or moment <= math.nextafter(leg.origin, math.inf):
            return False
        self._breaks = np.union1d(self._breaks, [moment])
        leg.end_at(moment)
        self._h = h
        if leg.remaining < max(1e-13 * leg.elapsed, 2 * math.ulp(moment)):
            self.t = moment
            leg.check_end(moment, self._stages.last_h, self.y)
        return True

    def _stall(self, cause: StepFailed | None) -> None:
        """The step is too short for the leg's clock. A new leg can follow what happens here, if that ends."""
        leg = self._leg
        self._stalls = self._stalls + 1 if self.t - self._stalled_at <= 1e-9 * abs(self.t) else 1
        self._stalled_at = self.t
        if leg.elapsed == 0 or self._stalls > _MAX_STALLS or isinstance(cause, NotFinite):
            raise self._stuck(cause)
        leg.check_end(self.t, self._stages.last_h, self.y)
        self._opening_h = min(self._opening_h, 1e-10 * leg.elapsed)
        self._open_leg(self.t)

    def _stuck(self, cause: StepFailed | None) -> SolveError:
        leg, size = self._leg, abs(self.y).max()
        if leg.power and leg.elapsed == 0:
            return leg.too_singular("no step is short enough for them")
        if leg.horizon < min(100 * _SHORTEST, leg.first):
            fault = f"the solution grows within less than {100 * _SHORTEST:g}, which no step can follow"
            return self._failure(self.t, fault, "Choose a shorter unit of time, or a larger order.")
        if size > _HUGE:
            fault = f"the solution has grown to {size:.2g}, where the arithmetic overflows"
            return self._failure(self.t, fault, "Choose an earlier end.")
        if self._rate:
            return self._failure(self.t, "the solution grows ever faster", "It seems to blow up there.")
        if cause:
            remedy = "Check that the data are defined there, and that the solution does not blow up."
            return self._failure(self.t, cause, remedy)
        remedy = "The data may be singular or noisy there, or the solution blow up. If not, loosen rtol."
        return self._failure(self.t, "no step is short enough to meet the tolerance", remedy)

    def _check_reach(self) -> None:
        if not self.steps or self.steps % _PATIENCE:
            return
        progress = self.t - self._milestone
        self._milestone = self.t
        crawling = progress < 1e-6 * (self.t - self.stepping.start)
        restless = self._rate > 0 and self.steps >= 10 * _PATIENCE
        out_of_reach = _PATIENCE * (self.stepping.end - self.t) > 100 * self.stepping.max_steps * progress
        if (out_of_reach and (crawling or restless)) or self.steps >= self.stepping.max_steps:
            cause = (
                f"{self.stepping.max_steps:,} steps of about {progress / _PATIENCE:.2g} do not reach the end"
            )
            remedy = "The solution keeps swinging that fast, or the right side keeps switching with it."
            raise self._failure(self.t, cause, remedy)

    # Results and checkpoints

    def at(self, times: Array) -> Samples:
        leg, stages = self._leg, self._stages
        theta = np.ones(len(times))
        if self.steps:
            theta = np.clip(1 + (times - leg.origin - leg.elapsed) / stages.last_h, 0, 1)
        of_values, of_rates = stages.rule.interpolation(theta)
        y = self.y + of_values @ (stages.values - self.y)
        return Samples(times, y, of_rates @ stages.rates[:, self.system.size :])

    _SCALARS = ("t", "steps", "rejected", "_held", "_h", "_opening_h")

    def state(self) -> State:
        leg = self._leg
        return {
            **{name.lstrip("_"): getattr(self, name) for name in self._SCALARS},
            **self._stages.state(),
            "peak": self._estimator.tolerance.peak,
            "growth": np.array([self._rate, self._lowest, self.dip, self.e_folds]),
            "origin": leg.origin,
            "elapsed": leg.elapsed,
            "horizon": leg.horizon if leg.horizon < leg.first else math.inf,
            "jumps": np.setdiff1d(self._breaks, self.stepping.breaks),
            **({} if self._at_origin is None else {"at_origin": self._at_origin}),
        }

    def restore(self, state: State) -> None:
        """The checkpoints of version 0.1.0 lack the entries that get a default here."""
        self._breaks = np.union1d(self.stepping.breaks, state.get("jumps", []))
        leg = self._leg = self._new_leg(state["origin"])
        leg.elapsed = state["elapsed"]
        leg.horizon = min(leg.first, state.get("horizon", math.inf))
        for name in self._SCALARS:
            setattr(self, name, state[name.lstrip("_")])
        self._stages.restore(state, self.done)
        self._estimator.tolerance.note(np.array(state.get("peak", state["values"])))
        self.y, self._at_origin = self._stages.y, state.get("at_origin")
        self._milestone = -math.inf
        self._rate, self._lowest, self.dip, self.e_folds = state.get("growth", (0.0, 1.0, 1.0, 0.0))


def _next_after(t: float, ordered: Array) -> float:
    place = np.searchsorted(ordered, t, "right")
    return float(ordered[place]) if place < len(ordered) else math.inf
