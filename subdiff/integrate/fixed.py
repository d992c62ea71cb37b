"""The implicit schemes on steps that are given: GL, L1, BDF2 and QIA."""

import math

import numpy as np

from subdiff.arrays import Array, State
from subdiff.errors import InputError
from subdiff.integrate.integrator import Integrator, Samples
from subdiff.integrate.linear import Factorizer, StepFailed
from subdiff.integrate.newton import Map, Newton
from subdiff.integrate.stepping import Stepping
from subdiff.integrate.system import Start, first_instant
from subdiff.memory.grid import GRID_HISTORIES
from subdiff.memory.history import HISTORIES, History, by_rows
from subdiff.memory.schemes import Terms, derivative

_NEWTON_RTOL = 1e-12
_OUTRUN = "the solution grows faster than the step can follow"


class GivenSteps(Integrator):
    """Steps on a known grid, joined by straight lines."""

    def __init__(self, factorizer: Factorizer, start: Start, stepping: Stepping) -> None:
        super().__init__(factorizer, start, stepping)
        self._previous = self.y
        self._rates = self._previous_rates = np.zeros(self.system.rows - self.system.size)

    def _accept(self, t: float, y: Array) -> None:
        if not math.isfinite(y.dot(y)) and not np.isfinite(y).all():
            raise StepFailed("the solution is not finite")
        self._previous, self.y, self.t = self.y, y, t
        self.steps += 1

    def at(self, times: Array) -> Samples:
        behind = np.zeros((len(times), 1))
        if self.steps:
            behind[:, 0] = (self.t - times) / (self.t - self.stepping.time(self.steps - 1))
        y = behind * self._previous + (1 - behind) * self.y
        return Samples(times, y, behind * self._previous_rates + (1 - behind) * self._rates)


class FixedStep(GivenSteps):
    """Each step solves lead·Δz + past = rhs(t, y), where Δz is the increment of the stored quantity."""

    def __init__(self, factorizer: Factorizer, start: Start, stepping: Stepping) -> None:
        super().__init__(factorizer, start, stepping)
        system = self.system
        self._history = by_rows(system.orders, system.rows, self._new_history)
        self._offset = start.offset
        self._newton = Newton(self._linearize, _NEWTON_RTOL, 0.0, _NEWTON_RTOL * system.one_scale, 100)
        self._newton.peak = abs(self.y).max()
        self._target = self.t
        self._lead: float | Array = 0.0  # of the factors in use
        self._point: State = {}  # where they were computed
        self._outrun = False
        self._first_kick = self._kick()
        if stepping.riemann_liouville:
            self.y = self._previous = np.zeros(system.size)

    def _new_history(self, terms: Terms, size: int) -> History:
        stepping = self.stepping
        if stepping.grid is not None:
            return GRID_HISTORIES[stepping.history](terms, stepping.grid, size)
        assert stepping.dt is not None
        return HISTORIES[stepping.history](derivative(stepping.method, terms, stepping.dt), size)

    def _kick(self) -> Array | float:
        """What step 1 adds to its right side: BDF2's correction, or a Riemann–Liouville initial value."""
        if self.stepping.riemann_liouville:
            return self._stored(self.y) / self.stepping.dt
        if self.stepping.corrected:
            assert self.stepping.dt is not None
            slope = first_instant(lambda t: self.system.rhs(t, self.y), self.t, self.stepping.dt)
            if slope is None:
                raise InputError("corrected needs data that are bounded at the start: use adaptive steps")
            return slope / 2
        return 0.0

    def _stored(self, y: Array) -> Array:
        return y if self.system.mass is None else self.system.mass @ y

    def _stored_without_gauges(self, y: Array) -> Array:
        return y if self.system.mass is None else self.system.square_mass @ y

    def step(self) -> None:
        system, history, n = self.system, self._history, self.system.size
        t = self._target = self.stepping.time(self.steps + 1)
        lead, past = history.lead, history.past()
        known, offset, drift = past, self._offset, None
        if system.offset is not None and not (system.steady and self.steps):
            offset = system.offset(np.array([t]))[0]
            drift = offset - self._offset
            known = past + lead * drift
        known = known[:n] if self.steps else known[:n] - self._first_kick
        if self.steps <= 1 or self.stepping.grid is not None:  # otherwise the lead stays as it is
            if np.any(np.abs(lead - self._lead) > (0 if system.linear else 0.1) * lead):
                self._newton.solver = None
            if system.linear or self._newton.solver is None:
                self._lead = lead
        try:
            y = self._solve_linear(t, known) if system.linear else self._solve(t, lead, known)
            self._accept(t, y)
        except StepFailed as cause:
            remedy = "If the solution does not blow up there, use a shorter step, or adaptive steps."
            raise self._failure(t, cause, remedy) from None
        change = self._stored(y - self._previous)
        if drift is not None:
            change += drift
        if len(change) > n:
            rates = lead * change[n:] + past[n:]
            self._previous_rates, self._rates = self._rates if self.steps > 1 else rates, rates
        history.push(change)
        self._offset = offset

    def _solve_linear(self, t: float, known: Array) -> Array:
        if self._newton.solver is None:
            self._newton.solver = self._linearize(self.y)
        change = self._newton.solver(self.system.rhs(t, self.y) - known)
        if self._outrun and change.any():
            raise StepFailed(_OUTRUN)
        return self.y + change

    def _solve(self, t: float, lead: float | Array, known: Array) -> Array:
        rhs, last = self.system.rhs, self.y

        def residual(y: Array) -> Array:
            return lead * self._stored_without_gauges(y - last) + known - rhs(t, y)

        try:
            y = self._newton.solve(residual, last + (last - self._previous) if self.steps > 2 else last)
        except StepFailed as failure:
            root, cause = None, failure
        else:
            if not self._outrun or np.array_equal(y, last):
                return self._before_any_pole(residual, y)
            root, cause = y, StepFailed(_OUTRUN)
        y, settled = self._relax(residual, lead)
        if settled:
            return y
        # A root that repels the relaxation still solves the scheme, unless the solution ran away from it.
        if root is None or abs(y).max() > 1e4 * max(abs(root).max(), abs(last).max()):
            raise cause
        return root

    def _before_any_pole(self, residual: Map, root: Array) -> Array:
        """A rate such as −y/(K + y) has a second root beyond its pole, and Newton can leap to that.

        Where components have dropped far below 0, a residual that is not linear on the way gives that away.
        """
        last, top = self.y, np.minimum(self.y, 0)
        if not np.count_nonzero(root < 10 * top):
            return root
        halfway = np.where(root < 10 * top - self._newton.floor * abs(root).max(), top, root)
        if np.array_equal(halfway, root):
            return root
        solver = self._newton.solver = self._newton.solver or self._linearize(root)
        if not abs(halfway - solver(residual(halfway)) - root).max() > 0.1 * abs(halfway - root).max():
            return root
        self._newton.solver = None
        try:
            nearer = self._newton.solve(residual, halfway)
        except StepFailed:
            nearer = root
        self._newton.solver = None
        return nearer if not self._outrun and abs(nearer - last).sum() < abs(root - last).sum() else root

    def _relax(self, residual: Map, lead: float | Array) -> tuple[Array, bool]:
        """Walk from the last value towards the root in short implicit steps of an artificial time.

        This finds the root that continues the solution where Newton alone finds none, or a spurious one.
        Returns where the walk ended, and whether that is the root.
        """
        y, drag = self.y, 1.0

        def dragged(x: Array) -> Array:
            return residual(x) + (self._lead - lead) * self._stored_without_gauges(x - y)

        for _ in range(300):
            self._lead, self._newton.solver = lead * (1 + drag), None
            try:
                reached = self._newton.solve(dragged, y)
            except StepFailed:
                reached = None
            if reached is None or self._outrun:
                drag = 4 * max(drag, 0.25)
            elif drag == 0:
                return reached, True
            else:
                y, drag = reached, drag / 2 if drag > 0.1 else 0.0
        self._lead, self._newton.solver = lead, None
        return y, False

    def _linearize(self, y: Array) -> Map:
        self._point = {"t": self._target, "y": y}
        factors = self._factorizer(self._lead, self.system.jacobian(self._target, y))
        self._outrun = self._factorizer.outruns(factors)
        return factors.solve

    def state(self) -> State:
        return {
            "steps": self.steps,
            "y": np.array([self._previous, self.y]),
            "rates": np.array([self._previous_rates, self._rates]),
            "history": self._history.state(),
            "lead": self._lead,
            "floor": self._newton.floor,
            **({} if self._offset is None else {"offset": self._offset}),
            **({} if self._newton.solver is None else {"point": self._point}),
        }

    def restore(self, state: State) -> None:
        """Continue exactly as the stored run would have, down to the Jacobian that it was reusing."""
        self.steps = int(state["steps"])
        self.t = self.stepping.time(self.steps)
        (self._previous, self.y), (self._previous_rates, self._rates) = state["y"], state["rates"]
        self._history.restore(state["history"])
        self._offset, self._lead, self._newton.floor = state.get("offset"), state["lead"], state["floor"]
        if "point" in state and not self.done:
            self._target = state["point"]["t"]
            self._newton.solver = self._linearize(state["point"]["y"])
