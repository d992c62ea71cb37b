"""The implicit schemes on steps that are given: GL, L1, BDF2 and QIA."""

import numpy as np

from subdiff.arrays import Array, State
from subdiff.errors import InputError, SolveError
from subdiff.integrate.given import GivenSteps
from subdiff.integrate.linear import Factorizer, StepFailed
from subdiff.integrate.roots import Roots
from subdiff.integrate.stepping import Stepping
from subdiff.integrate.system import Start, first_instant
from subdiff.memory.composite import OfRate, added, side_by_side
from subdiff.memory.derivative import Derivative
from subdiff.memory.grid import GRID_HISTORIES
from subdiff.memory.history import HISTORIES, History
from subdiff.memory.schemes import convolution


class FixedStep(GivenSteps):
    """Each step solves Σ (lead·Δz + past) = rhs(t, y), where Δz is the increment of what a store holds."""

    def __init__(self, factorizer: Factorizer, start: Start, stepping: Stepping) -> None:
        super().__init__(factorizer, start, stepping)
        stores = self.system.stores
        rates = start.stack_of_rates(stores)
        histories = [
            added([self._new_history(family, rates[part]) for family in store.derivative.families])
            for store, part in zip(stores, stores.parts, strict=True)
        ]
        self._history = side_by_side(histories, stores.parts)
        self._offset = start.offset
        self._roots = Roots(factorizer, self._pace, self.y)
        self._first_kick = self._kick()
        if stepping.riemann_liouville:
            self.y = self._previous = np.zeros(self.system.size)

    def _new_history(self, family: Derivative, rate: Array) -> History:
        stepping, grid = self.stepping, self.stepping.grid
        if grid is not None:
            history = GRID_HISTORIES[stepping.history](family, grid, len(rate))
        else:
            assert stepping.dt is not None
            history = HISTORIES[stepping.history](
                convolution(stepping.method, family, stepping.dt), len(rate)
            )
        return OfRate(history, stepping.length, rate) if family.of_rate else history

    def _kick(self) -> Array | float:
        """What step 1 adds to its right side: BDF2's correction, or a Riemann–Liouville initial value."""
        if self.stepping.riemann_liouville:
            return self.system.stores.times(1.0, self.y) / self.stepping.dt
        if self.stepping.corrected:
            assert self.stepping.dt is not None
            slope = first_instant(lambda t: self.system.rhs(t, self.y), self.t, self.stepping.dt)
            if slope is None:
                raise InputError("corrected needs data that are bounded at the start: use adaptive steps")
            return slope / 2
        return 0.0

    def step(self) -> None:
        system, stores, history, n = self.system, self.system.stores, self._history, self.system.size
        step = self._next_step()
        lead, past = history.lead, history.past()
        known, offset, drift = past, self._offset, None
        if system.offset is not None and not (system.steady and self.steps > 1):
            offset = self._offset_at(step.t)
            drift = offset - self._offset
            known = past + stores.spread(lead) * drift
        known = stores.total(known)[:n]
        if self.steps <= 1 or self.stepping.grid is not None:  # otherwise the lead stays as it is
            self._roots.use_lead(lead)
        try:
            y = self._roots.solve(step, lead, known if self.steps else known - self._first_kick)
            self._accept(step.t, y)
        except StepFailed as cause:
            raise self._step_failure(step.t, cause) from None
        change = stores.of(y - self._previous)
        if drift is not None:
            change += drift
        # The rate Δz/h needs the digits that rounding y has cost. So do gauges, in a grid's tiny steps.
        if stores.of_rates or (stores.gauges and self.stepping.grid is not None):
            lacking = system.rhs(step.t, y) - stores.total(stores.spread(lead) * change + past)[:n]
            change += stores.of(self._roots.correction(lacking, y))
        if stores.gauges:
            rates = stores.at_gauges(lead, change, past)
            self._previous_rates, self._rates = self._rates if self.steps > 1 else rates, rates
        history.push(change)
        self._offset = offset

    def _offset_at(self, t: float) -> Array:
        """BDF2's correction also adds half of a jump at the first instant to step 1."""
        offset = self.system.offset
        assert offset is not None
        if self.steps or not self.stepping.corrected:
            return offset(np.array([t]))[0]
        first, now = offset(np.array([np.nextafter(self.t, t), t]))
        return now + (first - self._offset) / 2

    def _step_failure(self, t: float, cause: StepFailed) -> SolveError:
        remedy = "Use a shorter step, or give none for the adaptive method radau"
        if self._pace.rate:
            remedy = self._pace.advice(self._pace.rate, self.stepping.end - self.t)
        doubt = "" if self.system.linear else " The solution may also blow up there."
        return self._failure(t, cause, f"{remedy}.{doubt}")

    def state(self) -> State:
        return {
            "steps": self.steps,
            "y": np.array([self._previous, self.y]),
            "rates": np.array([self._previous_rates, self._rates]),
            "history": self._history.state(),
            **({} if self._offset is None else {"offset": self._offset}),
            **self._roots.state(),
            "pace": self._pace.state(),
        }

    def restore(self, state: State) -> None:
        self.steps = int(state["steps"])
        self.t = self.stepping.time(self.steps)
        (self._previous, self.y), (self._previous_rates, self._rates) = state["y"], state["rates"]
        self._history.restore(state["history"])
        self._offset = state.get("offset")
        self._roots.restore(state, self.done)
        if "pace" in state:
            self._pace.restore(state["pace"])
