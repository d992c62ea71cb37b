"""Some states of a run, from which its error from the mesh is estimated."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from subdiff.arrays import Array, State
from subdiff.engines.instants import Instants
from subdiff.fem.mesh_error.outputs import DECAYED
from subdiff.integrate.stepping import Stepping
from subdiff.integrate.system import System


class _Pace(NamedTuple):
    ratio: float  # of two times, at most
    bend: float  # of its size: so far may the solution leave the straight line between two states
    early: float  # of the way from the start, or from a break, to the first result: the first state's place


_CALM = _Pace(6.0, 0.07, 1 / 7)  # diffusion alone soon forgets how an error came about
_BRISK = _Pace(3.5, 0.025, 1 / 10)
_UNSTABLE = _Pace(1.9, 0.015, 1 / 10)  # an error may then grow where the solution shows nothing
_WHOLE = _Pace(1.5, 0.01, 1 / 200)

_SKETCH = 256  # signed sums of unknowns, which stand for a field when states are compared
_ROOM = 5e7  # numbers that the states may hold,
_LEAST, _MOST = 32, 160  # within these counts of them


class Trace:
    """It looks at the solution at the times `watched`, and keeps enough states to follow it closely."""

    def __init__(self, stepping: Stepping, outputs: Array, system: System) -> None:
        """The `outputs` are all after 0."""
        self._instants = Instants(stepping, outputs)
        self.watched = self._instants.filled(_WHOLE.early)
        calm = system.dissipative and not system.stores.of_rates
        self._pace = _UNSTABLE if system.may_turn_unstable else _CALM if calm else _BRISK

    def begin(self, start: Array, field_of: Array, expand: Callable[[Array], Array] = np.asarray) -> None:
        """With the state at t = 0, the field of each of its entries, and the way from rows of states to y."""
        fields, size = int(field_of.max()) + 1, len(start)
        rows = field_of * _SKETCH + np.arange(size) % _SKETCH
        signs = np.random.default_rng(0).choice([-1.0, 1.0], size)
        self._sums = sparse.csc_array((signs, rows, np.arange(size + 1)), (fields * _SKETCH, size))
        self._start, self._expand = self._sketch(start), expand
        self._most = min(max(_ROOM / size, _LEAST), _MOST)
        self._line = _Line(_WHOLE, self._instants, self._start)
        self._times, self._states = list[float](), list[Array]()

    def _sketch(self, state: Array) -> Array:
        return (self._sums @ state).reshape(-1, _SKETCH)

    def note(self, times: Array, states: Array) -> None:
        """Rows at the next of the watched times."""
        for t, state in zip(times.tolist(), states, strict=True):
            if self._line.reaches(t, self._sketch(state)):
                del self._times[-1], self._states[-1]
            self._times.append(t)
            self._states.append(state.copy())
            if len(self._times) > self._most:
                self._thin()

    def _thin(self) -> None:
        ratio, bend, early = self._line.pace
        self._line.pace = _Pace(ratio * math.sqrt(2), 4 * bend, early)
        last = len(self._times) - 2
        kept = [i for i, t in enumerate(self._times) if i % 2 == 0 or i >= last or t in self._instants.kept]
        self._times, self._states = [self._times[i] for i in kept], [self._states[i] for i in kept]

    def outline(self, closely: bool = False) -> tuple[Array, Array]:
        """The times of the few states that serve, and a row of y for each.

        If it follows the run `closely`, it has all states from the start, or a break, to the first result.
        """
        progress = self._instants.progress(np.array(self._times))
        line, kept = _Line(self._pace, self._instants, self._start), list[int]()
        for i in np.flatnonzero(progress >= self._pace.early).tolist():
            if line.reaches(self._times[i], self._sketch(self._states[i])):
                kept.pop()
            kept.append(i)
        chosen = np.union1d(kept, np.flatnonzero(closely & (progress < 1))).tolist()
        return np.array(self._times)[chosen], self._expand(np.array([self._states[i] for i in chosen]))

    def state(self) -> State:
        return {
            "times": np.array(self._times),
            "states": np.array(self._states),
            "pace": np.array(self._line.pace),
        }

    def restore(self, state: State) -> None:
        self._times, self._states = state["times"].tolist(), list(state["states"])
        self._line.pace = _Pace(*state["pace"].tolist())
        for t, own in zip(self._times, self._states, strict=True):
            self._line.reaches(t, self._sketch(own))


class _Line:
    """From the last state that is sure to be kept, through those that have come since."""

    def __init__(self, pace: _Pace, instants: Instants, start: Array) -> None:
        self.pace, self._instants, self._start = pace, instants, start
        self._points: list[tuple[float, Array]] = []
        self._least = np.zeros(len(start))  # of the size of each field that matters

    def reaches(self, t: float, sketch: Array) -> bool:
        """Take the next state. True if the one before it is no longer needed."""
        size = np.minimum(abs(sketch).sum(axis=1), abs(sketch - self._start).sum(axis=1))
        self._least = np.maximum(self._least, size * (0.1 if t >= self._instants.first else DECAYED))
        straight = len(self._points) > 1 and self._is_straight(t, sketch, np.maximum(size, self._least))
        self._points = [*(self._points if straight else self._points[-1:]), (t, sketch)]
        return straight

    def _is_straight(self, t: float, sketch: Array, size: Array) -> bool:
        (begin, first), (middle, between) = self._points[0], self._points[len(self._points) // 2]
        origin = self._instants.origin(begin)
        if self._points[-1][0] in self._instants.kept or t - origin > self.pace.ratio * (begin - origin):
            return False
        gaps = between - first - (middle - begin) / (t - begin) * (sketch - first)
        return bool((abs(gaps).sum(axis=1) <= self.pace.bend * size).all())
