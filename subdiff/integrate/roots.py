"""The equation of a given step, Σ lead·M Δy + known = rhs(t, y), and its root that continues the solution."""

import math

import numpy as np

from subdiff.arrays import Array, State
from subdiff.integrate.growth import Linearization
from subdiff.integrate.linear import Factorizer, StepFailed
from subdiff.integrate.newton import Map, Newton
from subdiff.integrate.pace import Pace, Step
from subdiff.integrate.poles import nearer_root
from subdiff.integrate.spectrum import GROWING, RUNAWAY
from subdiff.integrate.stores import Shift
from subdiff.integrate.tolerance import moving, round_off_sizes
from subdiff.integrate.transient import Transient
from subdiff.integrate.trend import Trend

_NEWTON_RTOL = 1e-12
_OUTRUN = "the solution grows faster than the step can follow"
_TOO_MANY = 0.8  # e-folds in a step: they misjudge the growth even in that one
_STRAIGHT = 1e-6  # a contraction of Newton's iteration that shows f to be linear over the step


class Roots:
    """Tells the `pace` of the growth that it meets."""

    _step: Step  # the latest

    def __init__(self, factorizer: Factorizer, pace: Pace, y0: Array) -> None:
        self._factorizer, self._pace = factorizer, pace
        system = self._system = factorizer.system
        self._newton = Newton(
            self._linearize,
            self._sizes,
            _NEWTON_RTOL,
            _NEWTON_RTOL * bool(system.fields),
            100,
            factorizer.dearness,
        )
        self._newton.peak = system.pooled(abs(y0))
        self._trend = Trend(system)
        self._lead: Shift = 0.0  # of the factors in use
        self._near: Linearization | None = None  # where they were computed

    def use_lead(self, lead: Shift) -> None:
        """Newton's iteration keeps its factors through a small change."""
        linear = self._system.linear
        if np.any(np.abs(lead - self._lead) > (0 if linear else 0.1) * lead):
            self._newton.solver = None
        if linear or self._newton.solver is None:
            self._lead = lead

    def solve(self, step: Step, lead: Shift, known: Array) -> Array:
        self._step = step
        return self._solve_linear(step, known) if self._system.linear else self._solve(step, lead, known)

    def correction(self, lacking: Array, y: Array) -> Array:
        """What the latest root y should gain, if its equation still lacks so much."""
        self._newton.solver = self._newton.solver or self._linearize(y)
        return self._newton.solver(lacking)

    def _solve_linear(self, step: Step, known: Array) -> Array:
        drive = self._system.rhs(step.t, step.y) - known
        if self._near is None:
            self._near = Linearization(self._factorizer, step.t, step.y)
        if self._system.may_grow:
            if not drive.any():
                return step.y
            self._pace.observe(self._near.rate(self._pace.notable / step.h))
            if self._repels(self._near, None):
                raise StepFailed(_OUTRUN)
        if self._newton.solver is None:
            self._newton.solver = self._factorizer(self._lead, self._near.jacobian).solve
        return step.y + self._newton.solver(drive)

    def _solve(self, step: Step, lead: Shift, known: Array) -> Array:
        system, last, newton = self._system, step.y, self._newton

        def residual(y: Array) -> Array:
            return system.stores.times(lead, y - last) + known - system.rhs(step.t, y)

        root, cause = None, StepFailed(_OUTRUN)
        try:
            root = newton.solve(residual, self._trend.guess(step))
        except StepFailed as failure:
            cause = failure
        spurious = self._may_be_spurious(root, known)
        if root is not None and not spurious:
            nearer = nearer_root(newton, residual, last, root) if system.poles else None
            return root if nearer is None or self._latest_repels(nearer) else nearer
        y, settled = self._relax(residual, lead)
        if settled:
            if root is None:  # only now is there an end to look towards
                self._pace.observe(self._growth_on_the_way(y, known))
            return y
        # A root that repels the relaxation still solves the scheme, unless the solution ran away from it.
        if root is None or (abs(y) > 1e4 * (self._sizes(root) + self._sizes(last))).any():
            raise cause
        return root

    def _may_be_spurious(self, root: Array | None, known: Array) -> bool:
        """Whether the step is too long for growth at the root, or on the way there."""
        newton, near, step = self._newton, self._near, self._step
        if not self._system.may_grow or not (newton.refreshes or self._pace.look_is_due(step)):
            return False
        at_root, on_the_way, repelled = 0.0, 0.0, False
        if root is not None:
            if near is None or not newton.refreshes:
                near = Linearization(self._factorizer, step.t, root)
            at_root = self._pace.growth_at(near, step, root)
            repelled = at_root > 0 and self._repels(near, moving(step.y, root))
        if root is None or newton.refreshes > 1 or (step.number == 0 and newton.contraction > _STRAIGHT):
            on_the_way = self._growth_on_the_way(root, known)
        self._pace.observe(max(at_root, on_the_way))
        return repelled or on_the_way > 0

    def _growth_on_the_way(self, root: Array | None, known: Array) -> float:
        """The rate of a mode that outruns the step, where the Jacobian differs much within that."""
        system, step = self._system, self._step
        above = _TOO_MANY / step.h
        if system.growth_bound and root is not None:  # on a mesh, only the values that u passes matter
            bound = max(system.growth_bound(step.t, y) for y in np.linspace(step.y, root, 9))
            if np.all(bound <= system.stores.symbol(math.log(above))):
                return 0.0
        start = Linearization(self._factorizer, step.t, step.y)
        path = Transient(
            self._factorizer, start, lambda _, y: system.rhs(step.t, y) - known, step.h, above, GROWING
        )
        if root is not None and not path.rate and path.onset < math.inf:
            path.cross_to(step.h, root)
        return path.rate

    def _repels(self, near: Linearization, changing: Array | None) -> bool:
        """Whether a mode runs away faster than the leading weight can hold it, which turns its sign."""
        stores, h = self._system.stores, self._step.h
        excess = self._lead / stores.symbol(-math.log(h))
        held = float(np.min(excess ** (1 / stores.orders))) / h
        return near.rate(min(held, 1e300), RUNAWAY, changing) > 0

    def _latest_repels(self, y: Array) -> bool:
        assert self._near is not None
        return self._repels(self._near, moving(self._step.y, y))

    def _relax(self, residual: Map, lead: Shift) -> tuple[Array, bool]:
        """Walk from the last value towards the root in short implicit steps of an artificial time.

        This finds the root that continues the solution where Newton alone finds none, or a spurious one.
        Returns where the walk ended, and whether that is the root.
        """
        y, drag = self._step.y, 1.0

        def dragged(x: Array) -> Array:
            return residual(x) + self._system.stores.times(self._lead - lead, x - y)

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

    def _linearize(self, y: Array, t: float | None = None) -> Map:
        self._near = Linearization(self._factorizer, self._step.t if t is None else t, y)
        return self._factorizer(self._lead, self._near.jacobian).solve

    def _sizes(self, y: Array) -> Array | float:
        if self._near is None:
            return abs(y)
        return round_off_sizes(self._system, self._near.jacobian, self._lead, y)

    def state(self) -> State:
        state = {"lead": self._lead, **self._newton.state(), **self._trend.state()}
        if self._near is not None and self._newton.solver:
            state["point"] = {"t": self._near.t, "y": self._near.y}
        return state

    def restore(self, state: State, done: bool) -> None:
        """Continue exactly as the stored run would have, down to the Jacobian that it was reusing."""
        self._lead = state["lead"]
        self._newton.restore(state)
        self._trend.restore(state)
        if "point" in state and not done:
            self._newton.solver = self._linearize(state["point"]["y"], state["point"]["t"])
