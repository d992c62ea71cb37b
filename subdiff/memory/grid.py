"""The L1 scheme on unequal steps, as a history of increments."""

from collections.abc import Callable

import numpy as np
from scipy.special import exprel, rgamma

from subdiff.arrays import Array, State
from subdiff.memory.derivative import Derivative
from subdiff.memory.history import History
from subdiff.memory.modes import Modes


def full_order_grading(alpha: float) -> float:
    """The least power of n/N that gives L1 the order 2 − α on t^α. From order 1 on, grading gains nothing."""
    return max((2 - alpha) / alpha, 1.0)


class _UnequalSteps:
    """The weights of Caputo's derivative have a closed form. Other memories take them from their modes."""

    def __init__(self, derivative: Derivative, grid: Array, mode_size: int) -> None:
        self._grid, self._dt, self._count = grid, np.diff(grid), 0
        self._powers = [(term.memory.order, term.weight) for term in derivative.terms if derivative.is_caputo]
        self._modes = Modes(derivative, mode_size, horizon=grid[-1] - grid[0], tolerance=1e-12)
        self._modes.outlast(self._dt.min())

    @property
    def lead(self) -> float:
        dt = self._dt[self._count]
        if not self._powers:
            return float(self._modes.of_ramp(dt, 0.0))
        return sum(w * dt**-alpha * rgamma(2 - alpha) for alpha, w in self._powers)


class DirectGridHistory(_UnequalSteps):
    def __init__(self, derivative: Derivative, grid: Array, size: int) -> None:
        super().__init__(derivative, grid, 0)
        self._values = np.zeros((len(self._dt), size))

    def past(self) -> Array:
        n = self._count
        dt, age = self._dt[:n], self._grid[n + 1] - self._grid[1 : n + 1]
        if not self._powers:
            return self._modes.of_ramp(dt, age) @ self._values[:n]
        # ((age + dt)^(1−α) − age^(1−α)) / dt, in a form that survives dt ≪ age.
        weights = sum(
            w * rgamma(2 - alpha) * age ** (1 - alpha) * np.expm1((1 - alpha) * np.log1p(dt / age)) / dt
            for alpha, w in self._powers
        )
        return weights @ self._values[:n]

    def push(self, x: Array) -> None:
        self._values[self._count] = x
        self._count += 1

    def state(self) -> State:
        return {"count": self._count, "values": self._values}

    def restore(self, state: State) -> None:
        self._count, self._values = int(state["count"]), state["values"]


class FastGridHistory(_UnequalSteps):
    def past(self) -> Array:
        modes = self._modes
        return (modes.amplitudes * np.exp(-modes.rates * self._dt[self._count])) @ modes.values

    def push(self, x: Array) -> None:
        exponent = -self._modes.rates[:, None] * self._dt[self._count]
        self._modes.values += np.expm1(exponent) * self._modes.values
        self._modes.values += exprel(exponent) * x
        self._count += 1

    def state(self) -> State:
        return {"count": self._count, "modes": self._modes.state()}

    def restore(self, state: State) -> None:
        self._count = int(state["count"])
        self._modes.restore(state["modes"])


GRID_HISTORIES: dict[str, Callable[[Derivative, Array, int], History]] = {
    "fast": FastGridHistory,
    "direct": DirectGridHistory,
}
