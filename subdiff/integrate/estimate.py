"""The error of a Radau step, as a multiple of what is allowed at that place in its leg."""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np

from subdiff.arrays import Array, Matrix
from subdiff.integrate.growth import Linearization
from subdiff.integrate.leg import Leg
from subdiff.integrate.linear import Factorizer
from subdiff.integrate.poles import defect_at_zero
from subdiff.integrate.rough import Outlook
from subdiff.integrate.stages import Stages, Trial
from subdiff.integrate.stepping import Stepping
from subdiff.integrate.system import OUT_OF_DOMAIN
from subdiff.integrate.tolerance import Tolerance

_GAP_WEIGHT = 10.0  # enough that a kink which nobody declared stays within a few tolerances
# Without kinks, the gap is mostly what Newton has left. These still hold the sharpest tanh of u, and of t, to
# a few tolerances.
_SMOOTH_GAP_WEIGHT, _SMOOTH_TIMED_GAP_WEIGHT = 1.0, 3.0
_RIPPLES = 100.0  # times their atol
_DIFFERENCED = 10.0  # what taking a rate makes of the noise in y, beyond the shift
_GAP_NOISE = 100.0  # times that of the values
_ROUGHEST = 1e-2  # relative error of a step whose errors will fade: it must still show what y passes through
_DIFFERENTIATED = 1e-11  # of a step's change: its round-off, once the stages are differentiated twice
_STEPS_IN_A_SWING = 10.0  # so the change within a step is about this part of an amplitude
_LOOK_AHEAD = 30.0  # times the time elapsed


class Estimator:
    def __init__(self, factorizer: Factorizer, stages: Stages, stepping: Stepping, first: Leg) -> None:
        """`first` is the run's first leg, of which no step has been taken."""
        self._factorizer, self._system = factorizer, factorizer.system
        self._stages, self._stepping = stages, stepping
        self._first_output, self._initial = first.first, stages.y
        self._data = first.data(self._initial)
        self._gap_weight = _GAP_WEIGHT
        if self._system.smooth and not self._system.linear:
            self._gap_weight = _SMOOTH_GAP_WEIGHT if self._system.steady else _SMOOTH_TIMED_GAP_WEIGHT
        self.tolerance = Tolerance(self._system, stepping, self._initial)

    @cached_property
    def outlook(self) -> Outlook:
        stepping = self._stepping
        return Outlook(self._data, stepping.start, stepping.end, stepping.breaks, self.tolerance.depth)

    # What is allowed

    def prepare(self, leg: Leg, reached: float, y: Array, rate: float) -> None:
        """Tell the tolerance what is to come, before a step that reaches about y at this time in the leg."""
        if self._system.one_scale:
            rise = 1.0 if self._system.steady else self.outlook.rise_after(leg.origin + reached)
            early = leg.origin == self._stepping.start and reached < leg.horizon and not self._initial.any()
            if (early or self.tolerance.rising(y)) and not rate:  # like t^α, under data that stay as they are
                soon = min(max(_LOOK_AHEAD * reached, leg.horizon), self._stepping.end - leg.origin)
                rise *= (soon / reached) ** self._system.top_orders.min()
            self.tolerance.expect(rise, early)
        elif reached > leg.looked_ahead and (self._stepping.atol is None or rate or leg.horizon < leg.first):
            leg.looked_ahead = reached + min(2 * reached, 2 / rate if rate else math.inf)
            self.tolerance.ahead = 0.0
            if self.tolerance.rising(y):
                with suppress(*OUT_OF_DOMAIN):
                    self.tolerance.ahead = self._ahead(leg, reached, y)

    def _ahead(self, leg: Leg, reached: float, y: Array) -> Array | float:
        """What the unknowns will soon reach, by one linear step that no mode outruns."""
        soon = min(_LOOK_AHEAD * reached, self._stepping.end - leg.origin)
        near = Linearization(self._factorizer, leg.time(reached), y)
        reach = 0.5 ** (1 / self._system.top_orders.min())  # in e-folds: it at most doubles the response
        if rate := near.rate(reach / soon):
            soon = max(reach / rate, 1e-300)
        factors = self._factorizer(self._system.stores.symbol(-math.log(soon)), near.jacobian)
        change = factors.solve(leg.slope(reached, self._stages.y))
        return (
            self._system.pooled(np.nan_to_num(abs(change), posinf=0.0)) * min(reached / soon, 1) ** leg.power
        )

    @cached_property
    def least_slack(self) -> Array | float:
        """What a negligible change of the data does to y by the first output, equation by equation."""
        system = self._system
        if system.steady or self._stepping.atol is not None or not self.outlook.negligible.any():
            return 0.0
        jacobian = system.jacobian(math.nextafter(self._stepping.start, math.inf), self._initial)
        inertia = system.inertia(-math.log(self._first_output))
        slack = np.nan_to_num(self.outlook.negligible / (inertia + abs(jacobian.diagonal())), posinf=0.0)
        return system.pooled(slack + self._slack_of_offsets())

    def _slack_of_offsets(self) -> Array | float:
        """A change of a held value moves its neighbours at once, through the mass."""
        stores, offset, stepping = self._system.stores, self._system.offset, self._stepping
        if offset is None:
            return 0.0

        def stored(t: float) -> Array:
            return stores.total(offset(np.array([t]))[0])[: stores.size]

        outlook = Outlook(stored, stepping.start, stepping.end, stepping.breaks, self.tolerance.depth)
        return outlook.negligible / stores.diagonal(1.0)

    def ripples(self, y: Array) -> Array | float:
        """The atol, at a degenerate front, for what is far more sensitive to its kinks than y is: the gap in
        the rates, and Newton's iteration, which asks for a thousandth of it.
        """
        return _RIPPLES * self.tolerance.at_fronts(y)

    def _slack(self) -> Array | float:
        """The same within the latest trial."""
        if not np.any(self.least_slack):
            return 0.0
        slack = np.maximum(abs(self._stages.response(self.outlook.negligible)), self.least_slack)
        return self._system.pooled(slack)

    def _fading(self, leg: Leg, reached: float) -> Array | float:
        """An error made at the time τ has shrunk by (τ/t)^(1−α) at t, if nothing grows in between."""
        if reached >= leg.horizon:
            return 1.0
        stores = self._system.stores
        orders = self._system.top_orders
        if (stores.steepest > stores.orders).any():
            orders = stores.highest(
                np.array([s.derivative.order_between(reached, leg.horizon) for s in stores])
            )
        fading = (leg.horizon / reached) ** (1 - np.clip(orders, leg.power, 1))
        # Of the integral of t^−p, the opening stages see only the part 1 − p.
        return fading if leg.elapsed else fading * (1 - leg.power) ** 2

    def _carrying(self, leg: Leg, h: float) -> Array | float:
        """Above order 1, an error in a step is a kick that moves y on, by (T/h)^(α−1) times as much in the
        time T. That goes on until y turns, which the longest step so far has not seen it do.
        """
        if not self._system.stores.of_rates:
            return 1.0
        lasting = self._stepping.end - leg.origin if leg.power else max(self._stages.longest_h, leg.horizon)
        return max(lasting / h, 1.0) ** self._excess_orders

    @cached_property
    def _excess_orders(self) -> Array:
        stores = self._system.stores
        return np.maximum(stores.highest(stores.steepest) - 1, 0)

    # What is found

    def error(self, trial: Trial, leg: Leg, growing: bool) -> float:
        reached, slack = leg.elapsed + trial.h, self._slack()
        excess = max(leg.power - self._system.top_orders.min(), 0)  # singular data drive y like t^−excess
        self.tolerance.note(trial.values * min(reached / leg.horizon, 1) ** excess)
        allowed = self.tolerance.scale(trial.values) / self._system.strictness
        carrying = self._carrying(leg, trial.h)
        fading = self._fading(leg, reached) * self._stages.swings.share / carrying
        noise = self._stages.noise(trial) + 1e-300
        # Under singular data, a kick counts although y is too large to show it.
        if self._system.stores.of_rates:
            noise = noise / (carrying if leg.power else 1) + _DIFFERENTIATED * abs(trial.changes).max(axis=0)
        scale = allowed * fading + noise
        if (slack < scale / 10).all():
            error = self._weighted(trial, leg, scale)
        else:  # the slack is granted only to steps short enough to resolve any power of t
            length = (10 * trial.h / leg.elapsed) ** len(trial.rates) if leg.elapsed else 0.0
            forgiven = max(self._weighted(trial, leg, scale + slack), length)
            error = min(forgiven, self._weighted(trial, leg, scale + 1e-10 * slack))
        # Growth asks more of the step's own polynomial, and so does the chance of it.
        stricter = []
        if growing:
            stricter.append(self.tolerance.scale_of_motion(trial.values) * fading)
        if leg.elapsed and reached < leg.horizon and self._system.may_turn_unstable:
            stricter.append(allowed * max(1, _ROUGHEST / self._stepping.rtol))
        if leg.elapsed and self._system.stores.of_rates and not self._system.linear:
            stricter.append(self._scale_of_swing(trial))
        for limit in stricter:
            relative = trial.changes / (limit + noise + slack)
            error = max(error, self._stages.rule.roughness(relative, jump=leg.elapsed == 0))
        if self._system.stores.gauges and leg.reports and reached >= leg.first:
            error = max(error, self._of_gauges(trial, allowed + slack, noise + slack))
        return error

    def _of_gauges(self, trial: Trial, allowed: Array, noise: Array | float) -> float:
        """Their rates can change fast while y hardly moves: soon after a jump, they fall like t^−α.

        They are parts of fluxes, so they need no more digits than the stiffness leaves of y.
        """
        stores, stages = self._system.stores, self._stages
        masses, rates = self._gauge_masses, trial.rates[:, stores.size :]
        stiffness = abs(stages.near.jacobian.diagonal())
        noise = _DIFFERENCED * (noise + (not self._system.linear) * allowed / 1e3)  # Newton leaves that much
        unsure = (stiffness * allowed / 100 + stores.diagonal(stages.shift) * noise) / stores.diagonal(1.0)
        scale = self._stepping.rtol * abs(rates).max(axis=0) + masses @ unsure + 1e-300
        return stages.rule.roughness(np.vstack([rates[:1], rates]) / scale, jump=True)

    @cached_property
    def _gauge_masses(self) -> Matrix:
        stores = self._system.stores
        masses = abs(stores.of_gauges())
        return sum(masses[i * stores.gauges : (i + 1) * stores.gauges] for i in range(len(stores)))

    def _scale_of_swing(self, trial: Trial) -> Array:
        """A Jacobian that varies can pump up a swing, however slight beside y, although no mode grows. So
        above order 1 a swing is followed relative to its own size, as it would be if y′ were an unknown.
        """
        motion = self._system.pooled(abs(trial.changes).max(axis=0))
        distance = self._system.pooled(abs(trial.values[0] - self._initial))
        allowed = self._stepping.rtol * motion * _STEPS_IN_A_SWING + self.tolerance.depth * distance
        if self._stepping.atol is not None:
            allowed = allowed + self._stepping.atol
        return np.where(self._excess_orders > 0, allowed * self._stages.swings.share, np.inf)

    def _weighted(self, trial: Trial, leg: Leg, scale: Array) -> float:
        stages = self._stages
        error = stages.rule.roughness(trial.changes / scale, jump=leg.elapsed == 0)
        if leg.elapsed == 0:
            return max(error, abs(stages.response(self._unseen(trial, leg)) / scale).max())
        # A kink in the data leaves y nearly smooth. It shows as a gap in the rates between two steps.
        gap = (stages.rule.back_to_start @ trial.rates - stages.rates[-1])[: self._system.size]
        noise = _GAP_NOISE * stages.noise(trial) if self._system.mixed else 0.0
        if np.any(ripples := self.ripples(trial.values[0])):
            noise = noise + ripples * (abs(trial.values[0]) < _RIPPLES * ripples)
        error = max(error, self._gap_weight * abs(stages.response(gap) / (scale + noise)).max())
        if self._system.linear or not self._system.poles or error > 1:
            return error
        defect = defect_at_zero(
            stages.rule,
            trial.values,
            trial.rates,
            lambda at, y: leg.slope(leg.elapsed + trial.h * at, y),
            scale,
        )
        return max(error, abs(stages.response(defect) / scale).max()) if defect.any() else error

    def _unseen(self, trial: Trial, leg: Leg) -> Array:
        """A bound on the mean, over an opening step, of a pulse that is over before its first stage."""
        y, rule = trial.values[0], self._stages.rule
        if self._system.steady or leg.power:
            return np.zeros(len(y))
        data = leg.data(y)
        first, *later = (data(t) for t in leg.times(trial.h * np.r_[1e-30, rule.nodes]).tolist())
        return np.nan_to_num(rule.nodes[0] * (first - rule.back_to_start @ later), posinf=0.0, neginf=0.0)
