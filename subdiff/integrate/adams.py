"""The explicit predictor–corrector of Diethelm, Ford and Freed (F-ABM). It is not for stiff problems."""

from subdiff.arrays import Array
from subdiff.integrate.given import GivenSteps
from subdiff.integrate.growth import Linearization
from subdiff.integrate.linear import Factorizer, StepFailed, lu
from subdiff.integrate.stepping import Stepping
from subdiff.integrate.system import Start
from subdiff.memory.history import HISTORIES, History, by_rows
from subdiff.memory.schemes import adams


class Adams(GivenSteps):
    """y = y₀ + I^α M⁻¹f: predicted by the rectangle rule, corrected once by the trapezoidal rule."""

    def __init__(self, factorizer: Factorizer, start: Start, stepping: Stepping) -> None:
        super().__init__(factorizer, start, stepping)
        self._initial, self._rectangles, self._trapezoids = start.y, self._history(0), self._history(1)
        self._unmass = None
        if self.system.mass is not None:
            self._unmass = lu(self.system.mass).solve
            factorizer.count += 1

    def _history(self, rule: int) -> History:
        system, kind, dt = self.system, HISTORIES[self.stepping.history], self.stepping.dt
        assert dt is not None
        return by_rows(system.orders, system.size, lambda terms, n: kind(adams(terms[0][0], dt)[rule], n))

    def _integrate(self, history: History, slope: Array) -> Array:
        integral = history.lead * slope + history.past()
        return self._initial + (self._unmass(integral) if self._unmass else integral)

    def step(self) -> None:
        t, slope = self.stepping.time(self.steps + 1), self.system.rhs(self.t, self.y)
        predicted = self._integrate(self._rectangles, slope)
        self._rectangles.push(slope)
        self._trapezoids.push(slope)
        try:
            y = self._integrate(self._trapezoids, self.system.rhs(t, predicted))
            if self._look_is_due():
                self._pace.observe(self._growth_at(Linearization(self._factorizer, self.t, self.y), t, y))
            self._accept(t, y)
        except StepFailed as cause:
            remedy = "The method abm is explicit: use a much shorter step, or an implicit method such as l1."
            raise self._failure(t, cause, remedy) from None
