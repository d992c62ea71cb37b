"""The implicit schemes on steps that are given: GL, L1, BDF2 and QIA."""

import math

import numpy as np

from subdiff.arrays import Array, State
from subdiff.errors import InputError, SolveError
from subdiff.integrate.given import GivenSteps
from subdiff.integrate.growth import GROWING, RUNAWAY, Linearization
from subdiff.integrate.linear import Factorizer, StepFailed
from subdiff.integrate.newton import Map, Newton
from subdiff.integrate.stepping import Stepping
from subdiff.integrate.system import Start, first_instant
from subdiff.integrate.tolerance import moving, round_off_sizes
from subdiff.integrate.transient import Transient
from subdiff.memory.grid import GRID_HISTORIES
from subdiff.memory.history import HISTORIES, History, by_rows
from subdiff.memory.schemes import Terms, derivative

_NEWTON_RTOL = 1e-12
_OUTRUN = "the solution grows faster than the step can follow"
_TOO_MANY = 0.8  # e-folds in a step: they misjudge the growth even in that one
_STRAIGHT = 1e-6  # a contraction of Newton's iteration that shows f to be linear over the step


class FixedStep(GivenSteps):
    """Each step solves lead·Δz + past = rhs(t, y), where Δz is the increment of the stored quantity."""

    def __init__(self, factorizer: Factorizer, start: Start, stepping: Stepping) -> None:
        super().__init__(factorizer, start, stepping)
        system = self.system
        self._history = by_rows(system.orders, system.rows, self._new_history)
        self._offset = start.offset
        self._newton = Newton(
            self._linearize, self._sizes, _NEWTON_RTOL, _NEWTON_RTOL * system.one_scale, 100
        )
        self._newton.peak = abs(self.y).max() if system.one_scale else abs(self.y)
        self._target = self.t
        self._lead: float | Array = 0.0  # of the factors in use
        self._near: Linearization | None = None  # where they were computed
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
            raise self._step_failure(t, cause) from None
        change = self._stored(y - self._previous)
        if drift is not None:
            change += drift
        if len(change) > n:
            rates = lead * change[n:] + past[n:]
            self._previous_rates, self._rates = self._rates if self.steps > 1 else rates, rates
        history.push(change)
        self._offset = offset

    def _step_failure(self, t: float, cause: StepFailed) -> SolveError:
        remedy = "Use a shorter step, or give none for the adaptive method radau"
        if self._pace.rate:
            remedy = self._pace.advice(self._pace.rate, self.stepping.end - self.t)
        doubt = "" if self.system.linear else " The solution may also blow up there."
        return self._failure(t, cause, f"{remedy}.{doubt}")

    def _solve_linear(self, t: float, known: Array) -> Array:
        drive = self.system.rhs(t, self.y) - known
        if self._near is None:
            self._near = Linearization(self._factorizer, t, self.y)
        if self.system.may_grow:
            if not drive.any():
                return self.y
            self._pace.observe(self._near.rate(self._notable / (t - self.t)))
            if self._repels(self._near, None):
                raise StepFailed(_OUTRUN)
        if self._newton.solver is None:
            self._newton.solver = self._factorizer(self._lead, self._near.jacobian).solve
        return self.y + self._newton.solver(drive)

    def _solve(self, t: float, lead: float | Array, known: Array) -> Array:
        system, last, newton = self.system, self.y, self._newton

        def residual(y: Array) -> Array:
            return lead * system.stored(y - last) + known - system.rhs(t, y)

        root, cause = None, StepFailed(_OUTRUN)
        try:
            root = newton.solve(residual, last + (last - self._previous) if self.steps > 2 else last)
        except StepFailed as failure:
            cause = failure
        spurious = self._may_be_spurious(t, root, known)
        if root is not None and not spurious:
            return self._before_any_pole(residual, root)
        y, settled = self._relax(residual, lead)
        if settled:
            if root is None:  # only now is there an end to look towards
                self._pace.observe(self._growth_on_the_way(t, y, known))
            return y
        # A root that repels the relaxation still solves the scheme, unless the solution ran away from it.
        if root is None or (abs(y) > 1e4 * (self._sizes(root) + self._sizes(last))).any():
            raise cause
        return root

    def _may_be_spurious(self, t: float, root: Array | None, known: Array) -> bool:
        """Whether the step is too long for growth at the root, or on the way there. Tells the pace of it."""
        newton, near = self._newton, self._near
        if not self.system.may_grow or not (newton.refreshes or self._look_is_due()):
            return False
        at_root, on_the_way, repelled = 0.0, 0.0, False
        if root is not None:
            if near is None or not newton.refreshes:
                near = Linearization(self._factorizer, t, root)
            at_root = self._growth_at(near, t, root)
            repelled = at_root > 0 and self._repels(near, moving(self.y, root))
        if root is None or newton.refreshes > 1 or (self.steps == 0 and newton.contraction > _STRAIGHT):
            on_the_way = self._growth_on_the_way(t, root, known)
        self._pace.observe(max(at_root, on_the_way))
        return repelled or on_the_way > 0

    def _growth_on_the_way(self, t: float, root: Array | None, known: Array) -> float:
        """The rate of a mode that outruns the step, where the Jacobian differs much within that."""
        system, h = self.system, t - self.t
        above = _TOO_MANY / h
        if system.growth_bound and root is not None:  # on a mesh, only the values that u passes matter
            bound = max(system.growth_bound(t, y) for y in np.linspace(self.y, root, 9))
            if bound <= system.symbol(math.log(above)):
                return 0.0
        start = Linearization(self._factorizer, t, self.y)
        path = Transient(self._factorizer, start, lambda _, y: system.rhs(t, y) - known, h, above, GROWING)
        if root is not None and not path.rate and path.onset < math.inf:
            path.cross_to(h, root)
        return path.rate

    def _repels(self, near: Linearization, changing: Array | None) -> bool:
        """Whether a mode runs away faster than the leading weight can hold it, which turns its sign."""
        h = self._target - self.t
        excess = self._lead / self.system.symbol(-math.log(h))
        held = float(np.min(excess ** (1 / self.system.top_orders))) / h
        return near.rate(min(held, 1e300), RUNAWAY, changing) > 0

    def _before_any_pole(self, residual: Map, root: Array) -> Array:
        """A rate such as −y/(K + y) has a second root beyond its pole, and Newton can leap to that.

        Where components have dropped far below 0, a residual that is not linear on the way gives that away.
        """
        last, top = self.y, np.minimum(self.y, 0)
        if not np.count_nonzero(root < 10 * top):
            return root
        halfway = np.where(root < 10 * top - self._newton.floor * self._sizes(root), top, root)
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
        closer = abs(nearer - last).sum() < abs(root - last).sum()
        return nearer if closer and not self._latest_repels(nearer) else root

    def _latest_repels(self, y: Array) -> bool:
        assert self._near is not None
        return self._repels(self._near, moving(self.y, y))

    def _relax(self, residual: Map, lead: float | Array) -> tuple[Array, bool]:
        """Walk from the last value towards the root in short implicit steps of an artificial time.

        This finds the root that continues the solution where Newton alone finds none, or a spurious one.
        Returns where the walk ended, and whether that is the root.
        """
        y, drag = self.y, 1.0

        def dragged(x: Array) -> Array:
            return residual(x) + (self._lead - lead) * self.system.stored(x - y)

        for _ in range(300):
            self._lead, self._newton.solver = lead * (1 + drag), None
            try:
                reached = self._newton.solve(dragged, y)
            except StepFailed:
                reached = None
            if reached is None or self._latest_repels(reached):
                drag = 4 * max(drag, 0.25)
            elif drag == 0:
                return reached, True
            else:
                y, drag = reached, drag / 2 if drag > 0.1 else 0.0
        self._lead, self._newton.solver = lead, None
        return y, False

    def _linearize(self, y: Array) -> Map:
        self._near = Linearization(self._factorizer, self._target, y)
        return self._factorizer(self._lead, self._near.jacobian).solve

    def _sizes(self, y: Array) -> Array | float:
        return (
            abs(y) if self._near is None else round_off_sizes(self.system, self._near.jacobian, self._lead, y)
        )

    def state(self) -> State:
        near = self._near if self._newton.solver else None
        return {
            "steps": self.steps,
            "y": np.array([self._previous, self.y]),
            "rates": np.array([self._previous_rates, self._rates]),
            "history": self._history.state(),
            "lead": self._lead,
            "floor": self._newton.floor,
            **({} if self._offset is None else {"offset": self._offset}),
            **({} if near is None else {"point": {"t": near.t, "y": near.y}}),
            "pace": self._pace.state(),
        }

    def restore(self, state: State) -> None:
        """Continue exactly as the stored run would have, down to the Jacobian that it was reusing."""
        self.steps = int(state["steps"])
        self.t = self.stepping.time(self.steps)
        (self._previous, self.y), (self._previous_rates, self._rates) = state["y"], state["rates"]
        self._history.restore(state["history"])
        self._offset, self._lead, self._newton.floor = state.get("offset"), state["lead"], state["floor"]
        if "pace" in state:
            self._pace.restore(state["pace"])
        if "point" in state and not self.done:
            self._target = state["point"]["t"]
            self._newton.solver = self._linearize(state["point"]["y"])
