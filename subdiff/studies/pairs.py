"""The two solutions of the main job, followed side by side: by stepping, or by projection."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from subdiff.analysis.decay import rms
from subdiff.arrays import Array
from subdiff.integrate.fixed import FixedStep
from subdiff.integrate.krylov.inputs import Inputs
from subdiff.integrate.krylov.projection import Projection
from subdiff.integrate.linear import Factorizer
from subdiff.integrate.stepping import Stepping
from subdiff.integrate.system import Start
from subdiff.memory.derivative import Derivative
from subdiff.progress import Progress

# Called after each step with its time, and with a function that gives the two solutions if they are wanted.
Watcher: TypeAlias = Callable[[float, Callable[[], Sequence[Array]]], None]

_RTOL = 1e-9  # of a projected e
_DEPTH = 1e-4  # of the first e: exponential decay soon leaves only round-off


@dataclass(frozen=True, eq=False)
class Distances:
    """What one run leaves."""

    e: Array  # the root mean square of u − v over all nodes, after each step
    factorizations: int  # that it added
    shift: float
    solve: Callable[[Array], Array]  # with some of the run's factors, those of shift·M + K
    error: float | None = None  # the estimate of what a projection added


class Pair(ABC):
    """Two solutions of one linear system. A new way to follow them supplies `follow`."""

    def __init__(self, factorizer: Factorizer, starts: list[Start], nodes: int, highest: float) -> None:
        """`nodes` counts the held ones too. `highest` is the greatest order among the runs to come."""
        self._factorizer = factorizer
        self._system = factorizer.system
        self._starts = starts
        self._nodes = nodes
        self._highest = highest

    @abstractmethod
    def follow(self, alpha: float, stepping: Stepping, watch: Watcher, progress: Progress) -> Distances:
        """Run both from their starts."""


class SteppedPair(Pair):
    """The two solutions take each step together, with the same factors."""

    def follow(self, alpha: float, stepping: Stepping, watch: Watcher, progress: Progress) -> Distances:
        system = self._system.with_derivative(Derivative.caputo(alpha))
        factorizer = type(self._factorizer)(system)
        first, second = (FixedStep(factorizer, start, stepping) for start in self._starts)
        e = np.empty(stepping.count)
        share = math.sqrt(system.size / self._nodes)
        for n, ((t, u), (_, v)) in enumerate(zip(first, second, strict=True)):
            e[n] = share * rms(u - v)
            watch(t, lambda: (first.y, second.y))
            progress(n / stepping.count)
        return Distances(e, factorizer.count, *factorizer.latest())


class ProjectedPair(Pair):
    """One Krylov space serves both solutions in every run, and grows when a run needs more."""

    def __init__(self, factorizer: Factorizer, starts: list[Start], nodes: int, highest: float) -> None:
        super().__init__(factorizer, starts, nodes, highest)
        self._projection = Projection(factorizer, starts, Inputs.constant(self._system), insists=True)
        self._euclidean = np.zeros((0, 0))

    def follow(self, alpha: float, stepping: Stepping, watch: Watcher, progress: Progress) -> Distances:
        times = np.array([stepping.time(n + 1) for n in range(stepping.count)], float)
        stores, basis = self._system.with_derivative(Derivative.caputo(alpha)).stores, self._projection.basis
        widest = self._system.with_derivative(Derivative.caputo(self._highest)).stores
        before, error = self._factorizer.count, math.inf
        attempts = filter(None, self._projection.attempts(stores, stepping, times, widest))
        while error > _RTOL:
            u, v = next(attempts)
            e, gap = self._rms(u.fine.y - v.fine.y), self._rms(u.fine.y - v.fine.y - u.coarse.y + v.coarse.y)
            error = float((gap / (e + _DEPTH * e[0] + 1e-300)).max())

        def fields(n: int) -> Sequence[Array]:
            return list(basis.expand(np.array([u.fine.y[n], v.fine.y[n]])))

        for n, t in enumerate(times.tolist()):
            watch(t, partial(fields, n))
        (shift,), solve = min(self._projection.space.shifts.solvers, key=lambda pair: pair[0][0])
        self._factorizer.rtol = Factorizer.rtol  # the space was content with rough solves
        return Distances(e, self._factorizer.count - before, shift, solve, error)

    def _rms(self, coordinates: Array) -> Array:
        """Over all nodes, for each row."""
        vectors = self._projection.basis.groups[0].vectors
        if len(self._euclidean) != len(vectors):
            self._euclidean = np.linalg.cholesky(vectors @ vectors.T * len(vectors) / self._nodes)
        return rms((coordinates @ self._euclidean).T)


PAIRS: dict[str, type[Pair]] = {"step": SteppedPair, "krylov": ProjectedPair}  # by engine
