"""The equations of one step of Radau IIA, Σ (W ΔZ + past) = rhs(stages), for the increments ΔZ of the stores.

Each W is a function of the Butcher matrix, whose eigenvectors split this into systems of the original size.
"""

from dataclasses import dataclass, replace

import numpy as np

from subdiff.arrays import Array, State
from subdiff.integrate.collocation import Collocation
from subdiff.integrate.growth import Linearization
from subdiff.integrate.linear import Factorizer, NotFinite, StepFailed
from subdiff.integrate.newton import TIGHTEST, Map, Newton
from subdiff.integrate.recall import Recall
from subdiff.integrate.stepping import Stepping
from subdiff.integrate.stores import Shift
from subdiff.integrate.swings import Swings
from subdiff.integrate.system import Start
from subdiff.integrate.tolerance import ROUND_OFF, round_off_sizes
from subdiff.threads import each

_ABOVE_NOISE = 300.0  # the error estimate magnifies noise some tens of times
_ABOVE_MIXED = 100.0
_TOLERATED = 2  # wasted iterations: few, since new factors also bring a longer step for nothing
_ABOVE_VOID = 1e5  # an unknown that is little more than noise should not hold the step back at all


@dataclass(frozen=True)
class Trial:
    h: float
    values: Array  # y at the start and the stages
    increments: Array  # ΔZ
    rates: Array  # the left side and the gauges, at the stages
    offset: Array | None  # at the end
    changes: Array  # of y since the start


class Stages:
    """Solves trial steps of any length, and takes the one that it is told to. It knows no clock."""

    near: Linearization  # the latest
    _residual: Map  # of the latest trial
    _solver: Map
    response: Map  # from a defect in the equations to the error that it makes within the latest trial

    def __init__(self, factorizer: Factorizer, start: Start, stepping: Stepping, rule: Collocation) -> None:
        system = self._system = factorizer.system
        if system.linear:
            factorizer.rtol = 1e-14  # splitting the stages magnifies a solve's error a thousandfold
        self._factorizer, self.rule = factorizer, rule
        self._recall = Recall(system.stores, start.stack_of_rates(system.stores), stepping, rule)
        self._newton = Newton(
            self._linearize,
            self._stage_sizes,
            max(stepping.rtol / 1e3, TIGHTEST),
            1e-13 * bool(system.fields),
            3,
            factorizer.dearness / 2,  # an iteration evaluates every stage
        )
        self._newton.tolerated = _TOLERATED
        self.swings = Swings(system, stepping.rtol)
        # On a mesh the factors serve the next steps too, so a late stage is the best compromise.
        self._linearized_stage = -2 if system.fields else len(rule.nodes) // 2
        self._coupled_h = self._target = 0.0
        self.shift: Shift = 0.0  # the real one
        self._offset = start.offset
        self.values = np.tile(start.y, (len(rule.nodes) + 1, 1))  # of the last step: its start and its stages
        self.rates = np.zeros((len(rule.nodes), system.size + system.stores.gauges))
        self.last_h = self.longest_h = 0.0

    @property
    def y(self) -> Array:
        return self.values[-1]

    @property
    def needs_factors(self) -> bool:
        """Whether the next step does, even if it keeps the length."""
        return self._newton.solver is None

    def extrapolated(self, h: float) -> Array:
        """A first guess at the stages, from the last step."""
        sizes = self._system.pooled(abs(self.values).max(axis=0))
        return self.rule.extrapolated(self.values, h / self.last_h, sizes + 1e-300)

    def solve(
        self, h: float, times: Array, slopes: Map, guess: Array, atol: float | Array, peak: float | Array
    ) -> Trial:
        """`slopes` gives the right side at the `times` of the stages, from one row of y for each."""
        system, stores, shape = self._system, self._system.stores, (len(times), self._system.size)
        self._use_step(h)
        self._target = float(times[self._linearized_stage])
        past = self._recall.past()
        offsets = None if system.offset is None else system.offset(times)
        known = past if offsets is None else past + self._recall.present(offsets - self._offset)

        def residual(flat: Array) -> Array:
            stages = flat.reshape(shape)
            left = stores.total(self._recall.present(self._stored(stages)) + known)
            return (left[:, : system.size] - slopes(stages)).ravel()

        self._residual = residual
        newton, flat = self._newton, np.broadcast_to(guess, shape).ravel()
        try:
            if system.linear:
                newton.solver = newton.solver or self._linearize(flat)
                stages = flat - newton.solver(residual(flat))
            else:
                newton.atol, newton.peak = self._for_stages(atol / 1e3), self._for_stages(peak)
                stages = newton.solve(residual, flat)
                if self.swings.lasting:
                    stages = newton.polish(residual, stages)
            if not np.isfinite(stages).all():
                raise NotFinite("the solution is not finite")
        except StepFailed:
            newton.solver = None
            raise
        values = np.vstack([self.y, stages.reshape(shape)])
        changes = values - self.y
        increments = stores.of(changes[1:]) + (0 if offsets is None else offsets - self._offset)
        rates = stores.total(self._recall.present(increments) + past)
        trial = Trial(h, values, increments, rates, None if offsets is None else offsets[-1], changes)
        return self._unrounded(trial, slopes) if stores.of_rates else trial

    def _unrounded(self, trial: Trial, slopes: Map) -> Trial:
        """The rate A⁻¹ΔZ/h needs the digits that rounding y has cost. One more iteration finds them."""
        stores, stages = self._system.stores, trial.values[1:]
        lacking = slopes(stages) - trial.rates[:, : stores.size]
        correction = np.zeros_like(trial.values)
        correction[1:] = self._solver(lacking.ravel()).reshape(stages.shape)
        if not np.isfinite(correction).all():
            raise NotFinite("the solution is not finite")
        more = stores.of(correction[1:])
        return replace(
            trial,
            values=trial.values + correction,
            increments=trial.increments + more,
            rates=trial.rates + stores.total(self._recall.present(more)),
            changes=trial.changes + correction,
        )

    def accept(self, trial: Trial) -> None:
        self._recall.advance(trial.increments)
        self.swings.note(self.y, trial.values[-1])
        self.longest_h = max(self.longest_h, trial.h)
        self.values, self.rates, self._offset, self.last_h = trial.values, trial.rates, trial.offset, trial.h

    def noise(self, trial: Trial) -> Array | float:
        """The round-off in each unknown."""
        relative = max(self._newton.floor, _ABOVE_MIXED * self._system.mixed, ROUND_OFF)
        noise = relative * self._sizes(trial.values[1:])
        if np.ndim(self._newton.noise):
            measured = np.reshape(self._newton.noise, trial.values[1:].shape).max(axis=0)
            void = abs(trial.values[1:]).max(axis=0) < _ABOVE_VOID * measured
            noise += measured * np.where(void, _ABOVE_VOID, _ABOVE_NOISE)
        return noise

    def hears_noise(self, trial: Trial) -> bool:
        """Measure the latest trial's round-off, and tell whether some unknown has more than expected."""
        newton = self._newton
        if not newton.listens:
            return False
        newton.solver = newton.solver or self._solver
        return bool(newton.listen(self._residual, trial.values[1:].ravel()).any())

    def _sizes(self, stages: Array) -> Array | float:
        return round_off_sizes(self._system, self.near.jacobian, self.shift, abs(stages).max(axis=0))

    def _stage_sizes(self, flat: Array) -> Array | float:
        return self._for_stages(self._sizes(flat.reshape(len(self.rule.nodes), -1)))

    def _for_stages(self, sizes: Array | float) -> Array | float:
        return np.tile(sizes, len(self.rule.nodes)) if np.size(sizes) > 1 else sizes

    def _use_step(self, h: float) -> None:
        if h != self._coupled_h:
            self._recall.use_step(h)
            self._coupled_h, self._newton.solver = h, None

    def _stored(self, stages: Array) -> Array:
        return self._system.stores.of(stages - self.y)

    def linearized(self, t: float, y: Array) -> Linearization:
        """Make this the latest. A linear system has only one."""
        if not (self._system.linear and hasattr(self, "near")):
            self.near = Linearization(self._factorizer, t, y)
        return self.near

    def _linearize(self, flat: Array) -> Map:
        rule, count = self.rule, len(self.rule.nodes)
        jacobian = self.linearized(self._target, flat.reshape(count, -1)[self._linearized_stage]).jacobian
        shifts = self._recall.shifts
        self.shift = shifts[0].real
        factors = self._factorizer.several([*shifts[1:], self.shift], jacobian)  # the dearest first
        self.response, threads = factors[-1].solve, self._factorizer.threads(jacobian)

        def solve(value: Array) -> Array:
            parts = rule.split @ value.reshape(count, -1)

            def solve_part(i: int) -> None:
                if 2 * i + 1 == count:
                    parts[-1] = factors[i].solve(parts[-1])
                else:
                    solution = factors[i].solve(parts[2 * i] + 1j * parts[2 * i + 1])
                    parts[2 * i], parts[2 * i + 1] = solution.real, solution.imag

            each(solve_part, range(len(factors)), threads)
            return (rule.join @ parts).ravel()

        self._solver = solve
        return solve

    def history(self) -> State:
        """All that the steps so far have left behind. It shares its arrays with the present state."""
        return {
            "values": self.values,
            "rates": self.rates,
            "last_h": self.last_h,
            "longest_h": self.longest_h,
            "modes": self._recall.state(),
            **({} if self._offset is None else {"offset": self._offset}),
        }

    def rewind(self, history: State) -> None:
        self.values, self.rates, self.last_h = history["values"], history["rates"], history["last_h"]
        self._offset, self.longest_h = history.get("offset"), history.get("longest_h", 0.0)
        self._recall.restore(history["modes"])
        self._coupled_h, self._newton.solver = 0.0, None

    def state(self) -> State:
        state = self.history() | {"swings": self.swings.state()} | self._newton.state()
        if self._newton.solver is not None:
            state["point"] = {"t": self.near.t, "y": np.tile(self.near.y, len(self.rule.nodes))}
        return state

    def restore(self, state: State, done: bool) -> None:
        """Continue exactly as the stored run would have, down to the Jacobian that it was reusing."""
        self.rewind(state)
        self._newton.restore(state)
        if "swings" in state:
            self.swings.restore(state["swings"])
        if "point" in state and not done:
            self._use_step(self.last_h)
            self._target = state["point"]["t"]
            self._newton.solver = self._linearize(state["point"]["y"])
