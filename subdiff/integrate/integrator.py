"""What every integrator offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from subdiff.arrays import Array
from subdiff.errors import SolveError
from subdiff.integrate.algebraic import algebraic_fault
from subdiff.integrate.linear import Factorizer
from subdiff.integrate.stepping import Stepping
from subdiff.integrate.system import Start, Stats


@dataclass(frozen=True)
class Samples:
    """The solution at some times: one row of `y`, and of the gauges' `rates`, for each."""

    t: Array
    y: Array
    rates: Array

    def only(self, rows: Array) -> "Samples":
        return Samples(self.t[rows], self.y[rows], self.rates[rows])


class Integrator(ABC):
    """Takes one step at a time and remembers only the last. Its consumer decides what is kept."""

    def __init__(self, factorizer: Factorizer, start: Start, stepping: Stepping) -> None:
        self.system, self.stepping, self._factorizer = factorizer.system, stepping, factorizer
        self.t, self.y = stepping.start, start.y
        self.steps = self.rejected = 0
        self.e_folds = 0.0  # of the growth that adaptive steps have followed, and that magnifies their errors
        self.dip = 1.0  # the least fraction of its size that an unknown had before the latest such growth

    @abstractmethod
    def step(self) -> None:
        """Advance `t` and `y`, or raise `SolveError`."""

    @abstractmethod
    def at(self, times: Array) -> Samples:
        """Interpolate within the last step."""

    @property
    def done(self) -> bool:
        return self.t >= self.stepping.end

    @property
    def reportable(self) -> bool:
        """Whether the last step is a result, or only a means of reaching one."""
        return True

    def __iter__(self) -> Iterator[tuple[float, Array]]:
        while not self.done:
            self.step()
            if self.t > self.stepping.end:
                yield self.stepping.end, self.at(np.array([self.stepping.end])).y[0]
            elif self.reportable:
                yield self.t, self.y

    def sample(self, times: Array) -> Iterator[Samples | None]:
        """Run to the end. Yields the `times` that a step has passed, then None: a point to stop at."""
        batch, k = max(1, 2**20 // self.system.size), 0
        while True:
            while k < len(times) and times[k] <= self.t:
                passed = k + int(np.searchsorted(times[k : k + batch], self.t, side="right"))
                yield self.at(times[k:passed])
                k = passed
            yield None
            if self.done:
                return
            self.step()

    def stats(self, seconds: float) -> Stats:
        return Stats(self.system.size, self.steps, self.rejected, self._factorizer.count, seconds)

    def _failure(self, t: float, cause: object, remedy: str) -> SolveError:
        if fault := algebraic_fault(self.system, t, self.y):
            cause, remedy = fault, "Differentiate the constraints, or eliminate those unknowns."
        return SolveError(f"The solve failed at t = {t:.10g}: {cause}. {remedy}", t)


def numerics() -> AbstractContextManager[Any]:
    """The setting for a solve: one BLAS thread, and no floating-point warnings.

    The products in a step are too small to share between threads, which only get in each other's way.
    Overflow at a trial point is normal, and the integrators check what they accept.
    """
    stack = ExitStack()
    stack.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
    stack.enter_context(np.errstate(all="ignore"))
    return stack


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
