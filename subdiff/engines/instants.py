"""The times at which the estimate of the mesh's error looks at a run."""

import math
from bisect import bisect_left

import numpy as np

from subdiff.arrays import Array
from subdiff.integrate.stepping import Stepping

_FEW = 8  # outputs or breaks, each of which then gets a state of its own
_RATIO = 1.22  # the widest gaps: of the times since a break,
_PARTS = 128  # and as parts of the run
_BRIEF = 0.3  # of the time to the next output: a shorter pulse counts as one instant
_BESIDE = 1e-9  # of a break's time, on either side of it
# Fractions of a time that crowd at both ends, where a kernel or the data may be singular.
_NEAR = np.geomspace(1e-4, 0.3, 16)
_FRACTIONS = np.unique(np.r_[1e-7, _NEAR, np.linspace(0.3, 0.7, 6), 1 - _NEAR, 1])
_LATEST_BREAKS = 50


class Instants:
    """An *origin* is t = 0 or a break, after which the solution may change at any pace.

    The times `kept` are the `first` output, the last, and those next to each break.
    """

    def __init__(self, stepping: Stepping, outputs: Array) -> None:
        self._stepping, self._outputs = stepping, outputs
        self._pulses = [[0.0, 0.0]]  # the first and the last of some breaks that follow each other closely
        for own in stepping.breaks.tolist() if len(stepping.breaks) <= _FEW else ():
            if own - self._pulses[-1][0] > _BRIEF * (outputs[outputs > own][0] - own):
                self._pulses.append([own, own])
            self._pulses[-1][1] = own
        self._origins = sorted({own for pulse in self._pulses for own in pulse})
        breaks = np.array([first for first, _ in self._pulses[1:]])
        firsts = np.searchsorted(outputs, self._origins, "right")
        results = outputs if len(outputs) <= _FEW else outputs[np.r_[firsts, -1]]
        self._kept = on_steps(stepping, np.r_[results, breaks * (1 - _BESIDE)])
        self.kept, self.first = set(self._kept.tolist()), float(on_steps(stepping, outputs[:1])[0])
        # From each origin to the first of those.
        self._spans = self._kept[np.searchsorted(self._kept, self._origins, "right")] - self._origins

    def origin(self, t: float) -> float:
        return self._origins[bisect_left(self._origins, t) - 1]

    def progress(self, times: Array) -> Array:
        """It is 0 at an origin and during a brief pulse, and 1 at the first time after it that is kept."""
        latest = np.searchsorted(self._origins, times) - 1
        within = np.any([(first < times) & (times <= last) for first, last in self._pulses], axis=0)
        return np.where(
            within & ~np.isin(times, self._kept),
            0,
            (times - np.take(self._origins, latest)) / self._spans[latest],
        )

    def filled(self, early: float) -> Array:
        """Times without wide gaps, from that progress on. Outputs cost nothing more, so they come first."""
        end = self._kept[-1]
        grids = [np.linspace(0, end, _PARTS)[1:-1]]
        for origin, span, stop in zip(self._origins, self._spans, [*self._origins[1:], end], strict=True):
            widest = min(stop - origin, end / _PARTS / (_RATIO - 1))
            grids.append(origin + early * span * _RATIO ** np.arange(math.log(widest / early / span, _RATIO)))
        times = np.unique(np.concatenate(grids))
        since = times - np.take(self._origins, np.searchsorted(self._origins, times) - 1)
        gaps = np.minimum(since * (_RATIO - 1), end / _PARTS)
        known = np.unique(np.r_[-end, self._kept, self._outputs])
        above = np.searchsorted(known, times)
        nearest = known[above - (times - known[above - 1] < known[above] - times)]
        times = np.where(abs(nearest - times) < gaps / 2, nearest, times)
        return on_steps(self._stepping, np.r_[times[np.diff(times, prepend=0) > gaps / 4], self._kept])


def on_steps(stepping: Stepping, times: Array) -> Array:
    """With given steps, the end of the step that each lies in. They come distinct and in order."""
    if stepping.grid is not None:
        times = stepping.grid[np.searchsorted(stepping.grid, times * (1 - _BESIDE))]
    elif stepping.dt is not None:
        steps = np.unique(np.ceil(times / stepping.dt * (1 - _BESIDE))).astype(int)
        times = np.minimum([stepping.time(n) for n in steps.tolist()], stepping.end)
    return np.unique(times)


def leading_to(stepping: Stepping, t: float) -> Array:
    """Times from 0 to t, between which the data are nearly straight."""
    breaks = stepping.breaks[stepping.breaks < t * (1 - _NEAR[0])][-_LATEST_BREAKS:]
    return np.r_[
        0, on_steps(stepping, np.r_[t * _FRACTIONS, np.outer(breaks, [1 - _BESIDE, 1 + _BESIDE]).ravel()])
    ]
