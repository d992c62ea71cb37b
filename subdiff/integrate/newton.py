"""The one Newton iteration: it keeps its factors while they converge, and damps when fresh ones do not."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from subdiff.arrays import Array, State
from subdiff.integrate.linear import UNDERSHOOT, NotFinite, StepFailed
from subdiff.integrate.mixing import Mixing

Map: TypeAlias = Callable[[Array], Array]

TIGHTEST = 2e-14  # rtol
_SLOW = 0.2  # a contraction factor above this calls for a new Jacobian
_SLOWEST = 0.5  # and one above this does, however dear that is
_MOST_ITERATIONS = 12
_TYPICAL = 4  # iterations: a solve that needs more may owe that to its factors, even if they are new
_MAX_FLOOR = 1e-10
_FORGETTING = 0.8


class Newton:
    """Solves residual(y) = 0 to rtol·|y| + atol + floor·sizes(y), component by component.

    `linearize(y)` returns a solver for the residual's Jacobian at y, and `sizes(y)` the size of the numbers
    from which each component is worked out. `floor` stands for round-off: it rises when a component turns
    out to be noise, so that later solves do not chase that component again.
    """

    def __init__(
        self,
        linearize: Callable[[Array], Map],
        sizes: Callable[[Array], Array | float],
        rtol: float,
        floor: float,
        patience: int,
        dearness: float = 0.0,
    ) -> None:
        """`dearness` is the number of iterations that new factors cost, where that is worth counting."""
        self._dearness = dearness
        self.tolerated = dearness  # wasted iterations, after which the factors are dropped
        self.fewest = self.wasted = 0  # iterations: in a solve with these factors, and all beyond those
        self.solver: Map | None = None
        self.listens = not floor  # unknowns that share a unit share their round-off, and have a floor
        self.floor = floor
        self.atol: Array | float = 0.0
        self.peak: Array | float = 0.0  # the size that y has had; noise in the residual may keep that scale
        self.noise: Array | float = 0.0  # in each component of y, as measured; it is forgotten gradually
        self.refreshes = 0  # of the Jacobian, in the latest solve
        self.contraction = 0.0  # of its first iteration
        self.linearize, self.sizes, self._rtol, self._patience = linearize, sizes, rtol, patience

    def solve(self, residual: Map, y: Array) -> Array:
        value, fresh, self.refreshes = residual(y), False, 0
        self.contraction, listened = 0.0, False
        self.noise *= _FORGETTING
        while True:
            if self.solver is None:
                if not np.isfinite(value).all():
                    raise NotFinite("the right side is not finite" + UNDERSHOOT * bool((y <= 0).any()))
                self.solver, fresh = self.linearize(y), True
                self.refreshes += 1
                self.fewest = self.wasted = 0
            step = self.solver(value)
            trial = y - step
            scale = self._rtol * abs(trial) + (self.atol + 10 * self.noise + 1e-300)
            if self.floor:
                scale += self.floor * self.sizes(trial)
            size = _rms(step / scale)
            if size <= 1:
                return trial
            mixing = Mixing(scale) if self._dearness else None
            expected = 0.0
            for iteration in range(_MOST_ITERATIONS):
                trial_value = residual(trial)
                next_step = self.solver(trial_value)
                rate = _rms(next_step / scale) / size
                self.contraction = self.contraction or rate
                unmixed = mixing and not (fresh or iteration)  # old factors may do well yet
                if not (self._goes_on(rate, size) or (unmixed and rate < 1)):
                    break
                following = mixing.after(y, step, trial, next_step) if mixing else trial - next_step
                y, value, step, size, fresh = trial, trial_value, next_step, size * rate, False
                trial = following
                # The next mixture may be less lucky than this one.
                expected = min(max(rate, expected), _SLOWEST) if mixing else rate
                if size * expected <= 1 - expected:
                    self._count(iteration + 2)
                    return trial
            if fresh and self.listens and not listened:
                listened = True
                if (10 * self.listen(residual, trial) > scale).any():
                    continue
            if fresh:
                sizes = self.sizes(y) + 1e-300
                tiny = (abs(step) <= np.maximum(1e-9 * sizes + 1e-14 * self.peak, scale)).all()
                better = self._damp(residual, y, step, scale if tiny else sizes + self.sizes(trial))
                if tiny and (better is None or self.refreshes >= self._patience):
                    noise = (abs(step) / sizes)[abs(step) > scale].max(initial=0)
                    self.floor = min(_MAX_FLOOR, max(self.floor, 4 * noise))
                    return y
                if better is None:
                    raise StepFailed("Newton's iteration found no solution")
                y, value = better
            if self.refreshes >= self._patience:
                raise StepFailed("Newton's iteration did not converge")
            self.solver = None

    def _goes_on(self, rate: float, size: float) -> bool:
        """Whether these factors will converge sooner than new ones."""
        return rate < _SLOW or (rate < _SLOWEST and size * rate**self._dearness < 1)

    def _count(self, iterations: int) -> None:
        self.fewest = min(self.fewest or _TYPICAL, iterations)
        self.wasted += iterations - self.fewest
        if (self.wasted > self.tolerated) if self._dearness else (iterations > _TYPICAL + 1):
            self.solver = None

    def state(self) -> State:
        return {"floor": self.floor, "iterations": np.array([self.fewest, self.wasted])}

    def restore(self, state: State) -> None:
        self.floor = state["floor"]
        self.fewest, self.wasted = map(int, state.get("iterations", (0, 0)))

    def polish(self, residual: Map, y: Array) -> Array:
        """A solution carried on until only round-off is left, or as it was if that fails."""
        usual = self._rtol, self.atol
        self._rtol, self.atol = TIGHTEST, self.atol * (TIGHTEST / self._rtol)
        try:
            return self.solve(residual, y)
        except StepFailed:
            return y
        finally:
            self._rtol, self.atol = usual

    def listen(self, residual: Map, y: Array) -> Array:
        """Measure the noise of the components that terms which cancel leave with few digits, or none.

        Second differences over tiny changes of y hold only round-off. Their median ignores a jump.
        """
        assert self.solver is not None
        direction = 1e-11 * y * np.random.default_rng(0).uniform(0.5, 1.5, len(y))
        steps = [self.solver(residual(y + k * direction)) for k in range(7)]
        noise = np.median(abs(np.diff(steps, 2, axis=0)), axis=0)
        noise[~(noise > 1e-12 * abs(y)) | np.isinf(noise)] = 0
        self.noise = np.maximum(self.noise, noise)
        return noise

    def _damp(self, residual: Map, y: Array, step: Array, scale: float | Array) -> tuple[Array, Array] | None:
        """The longest of the steps 1, 1/2, 1/4, ... after which the next Newton step is shorter."""
        assert self.solver is not None
        scale = scale * abs(step / scale).max()
        size = _rms(step / scale)
        for fraction in 0.5 ** np.arange(min(self._patience, 40)):
            trial = y - fraction * step
            value = residual(trial)
            next_step = self.solver(value)
            # A component that only a product of others moves away from 0 has had no step to compare with.
            next_step[(y == 0) & (abs(step) < 1e-3 * abs(next_step))] *= 0
            if _rms(next_step / scale) < (1 - fraction / 4) * size:
                return trial, value
        return None


def _rms(x: Array) -> float:
    return math.sqrt(x.dot(x) / len(x))
