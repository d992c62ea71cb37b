"""A few states that outline a run, from which its error from the mesh is estimated."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from subdiff.arrays import Array, State
from subdiff.fem.mesh_error.outputs import DECAYED
from subdiff.integrate.stepping import Stepping
from subdiff.integrate.system import System


class _Pace(NamedTuple):
    ratio: float  # of two times, at most
    bend: float  # of its size: so far may the solution leave the straight line between two states
    early: float  # of the first output time: where the trace begins


_CALM = _Pace(5.0, 0.06, 1 / 6)  # diffusion alone soon forgets how an error came about
_BRISK = _Pace(3.0, 0.03, 1 / 9)
_UNSTABLE = _Pace(1.75, 0.0075, 1 / 9)  # an error may then grow where the solution shows nothing
_FEW = 8  # outputs or breaks, each of which then gets a state of its own
_FINE_RATIO, _FINE_PARTS = 1.3, 128  # the widest gaps between the times that are looked at
_SKETCH = 256  # sums of unknowns, which stand for a field when states are compared
_ROOM, _LEAST, _MOST = 5e7, 24, 120  # numbers that the states may hold, within these counts of them


class Trace:
    """It looks at the solution at the times `watched`, and keeps what it needs in `times` and `states`."""

    def __init__(self, stepping: Stepping, outputs: Array, system: System, thorough: bool) -> None:
        """The `outputs` are all after 0."""
        self._first = float(on_steps(stepping, outputs[:1])[0])
        breaks = stepping.breaks if len(stepping.breaks) <= _FEW else np.zeros(0)
        calm = system.dissipative and not (system.stores.of_rates or thorough)
        self._ratio, self._bend, early = _UNSTABLE if system.may_turn_unstable else _CALM if calm else _BRISK
        early *= early if system.flows and len(breaks) else 1  # a flow carries on what a pulse began
        kept = (
            outputs
            if len(outputs) <= _FEW
            else outputs[np.r_[0, np.searchsorted(outputs, breaks, "right"), -1]]
        )
        self._kept = set(
            on_steps(
                stepping, np.r_[kept, breaks * (1 - 1e-9), early * np.r_[outputs[0], breaks].min()]
            ).tolist()
        )
        self.watched = on_steps(stepping, _filled(np.array(sorted(self._kept)), outputs, breaks, early))
        self.times, self.states = list[float](), list[Array]()
        self._most = min(max(_ROOM / system.size, _LEAST), _MOST)
        self._line: list[tuple[float, Array]] = []  # the sketches from the last state on

    def begin(self, start: Array, field_of: Array) -> None:
        """With the state at t = 0, and the field that each of its entries belongs to."""
        fields, random = int(field_of.max()) + 1, np.random.default_rng(0)
        rows = field_of * _SKETCH + np.arange(len(start)) % _SKETCH
        signs = random.choice([-1.0, 1.0], len(start))
        self._sums = sparse.csc_array(
            (signs, rows, np.arange(len(start) + 1)), (fields * _SKETCH, len(start))
        )
        self._start = (self._sums @ start).reshape(fields, _SKETCH)
        self._peaks = np.zeros((2, fields))  # the largest sizes so far: of all, and from the first output on
        self.times, self.states, self._line = [], [], []

    def note(self, times: Array, ys: Array) -> None:
        """Rows at the next of the watched times. The latest is the last state, until another replaces it."""
        sketches = (self._sums @ ys.T).T.reshape(len(ys), *self._start.shape)
        sizes = np.minimum(_lengths(sketches), _lengths(sketches - self._start))
        for t, y, sketch, size in zip(times.tolist(), ys, sketches, sizes, strict=True):
            self._peaks = np.maximum(self._peaks, [DECAYED * size, size * (t >= self._first) / 10])
            if len(self._line) > 1 and self._reaches(t, sketch, np.maximum(size, self._peaks.max(axis=0))):
                del self.times[-1], self.states[-1]
            else:
                self._line = self._line[-1:]
            self.times.append(t)
            self.states.append(y)
            self._line.append((t, sketch))
            if len(self.times) > self._most:
                self._thin()
        self.states[-len(ys) :] = [y if y.base is None else y.copy() for y in self.states[-len(ys) :]]

    def _reaches(self, t: float, sketch: Array, size: Array) -> bool:
        """Whether a straight line from the last state but one serves up to this."""
        (begin, first), (middle, between) = self._line[0], self._line[len(self._line) // 2]
        if self.times[-1] in self._kept or t > self._ratio * begin * (1 + 1e-9):
            return False
        share = (middle - begin) / (t - begin)
        return bool((_lengths(between - first - share * (sketch - first)) <= self._bend * size).all())

    def _thin(self) -> None:
        self._bend *= 4
        last = len(self.times) - 2
        kept = [i for i, t in enumerate(self.times) if i % 2 == 0 or i >= last or t in self._kept]
        self.times, self.states = [self.times[i] for i in kept], [self.states[i] for i in kept]

    def state(self) -> State:
        return {
            "times": np.array(self.times),
            "states": np.array(self.states),
            "peaks": self._peaks,
            "bend": self._bend,
        }

    def restore(self, state: State) -> None:
        self.times, self.states = state["times"].tolist(), list(state["states"])
        self._peaks, self._bend = state["peaks"], state["bend"]
        self._line = [
            (t, (self._sums @ y).reshape(self._start.shape))
            for t, y in zip(self.times[-1:], self.states[-1:], strict=True)
        ]


def _lengths(sketches: Array) -> Array:
    return np.abs(sketches).sum(axis=-1)


def _filled(kept: Array, outputs: Array, breaks: Array, early: float) -> Array:
    """Times without wide gaps: outputs, which cost nothing more, and others where those are too few."""
    end, origins = kept[-1], np.r_[0, breaks]
    grid = [
        kept[0] * _FINE_RATIO ** np.arange(math.log(end / kept[0], _FINE_RATIO)),
        np.linspace(0, end, _FINE_PARTS),
    ]
    for origin in breaks.tolist():
        soon = (
            min(outputs[outputs > origin][0] - origin, np.abs(origins[origins != origin] - origin).min())
            * early
        )
        grid.append(origin + soon * _FINE_RATIO ** np.arange(math.log((end - origin) / soon, _FINE_RATIO)))
    times = np.unique(np.concatenate(grid))
    times = times[(times > kept[0]) & (times < end)]
    gaps = np.minimum(
        (times - origins[np.searchsorted(origins, times) - 1]) * (_FINE_RATIO - 1), end / _FINE_PARTS
    )
    known = np.union1d(kept, outputs)
    above = np.searchsorted(known, times)
    nearest = known[above - (times - known[above - 1] < known[above] - times)]
    times = np.where(abs(nearest - times) < gaps / 2, nearest, times)
    return np.union1d(times[np.diff(times, prepend=0) > gaps / 4], kept)


def on_steps(stepping: Stepping, times: Array) -> Array:
    """With given steps, the end of the step that each lies in. They come distinct and in order."""
    if stepping.grid is not None:
        times = stepping.grid[np.searchsorted(stepping.grid, times * (1 - 1e-9))]
    elif stepping.dt is not None:
        steps = np.unique(np.ceil(times / stepping.dt * (1 - 1e-9))).astype(int)
        times = np.minimum([stepping.time(n) for n in steps.tolist()], stepping.end)
    return np.unique(times)


# Fractions of a time that crowd at both ends, where a kernel or the data may be singular.
_NEAR = np.geomspace(1e-4, 0.3, 16)
_FRACTIONS = np.unique(np.r_[1e-7, _NEAR, np.linspace(0.3, 0.7, 6), 1 - _NEAR, 1])
_BREAKS = 50


def leading_to(stepping: Stepping, t: float) -> Array:
    """Times from 0 to t, between which the data are nearly straight."""
    breaks = stepping.breaks[stepping.breaks < t * (1 - 1e-4)][-_BREAKS:]
    return np.r_[0, on_steps(stepping, np.r_[t * _FRACTIONS, breaks * (1 - 1e-8), breaks * (1 + 1e-8)])]
