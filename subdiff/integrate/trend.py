"""A first guess at the next value on given steps, from the backward differences of those before it."""

import numpy as np

from subdiff.arrays import Array, State
from subdiff.integrate.pace import Step
from subdiff.integrate.system import System

_DEPTH = 9  # each difference doubles the noise that Newton's iteration leaves, so more seldom help


class Trend:
    """Off a mesh an iteration costs no more than the differences would, so a straight line serves there."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._differences: list[Array] = []  # the first, the second, ...

    def guess(self, step: Step) -> Array:
        """Ask once for each step. The series is cut at its least term, beyond which it diverges."""
        if step.number <= 2:
            return step.y
        differences = [step.y - step.previous]
        if not self._system.fields:
            return step.y + differences[0]
        for earlier in self._differences[: _DEPTH - 1]:
            differences.append(differences[-1] - earlier)
        self._differences = differences
        scale = self._system.pooled(abs(step.y)) + 1e-300
        least = int(np.argmin([np.linalg.norm(difference / scale) for difference in differences]))
        return sum(differences[: least + 1], step.y)

    def state(self) -> State:
        return {"differences": np.array(self._differences)} if self._differences else {}

    def restore(self, state: State) -> None:
        self._differences = list(state.get("differences", ()))
