"""A derivative from values at a few times, as weights on those values."""

import numpy as np

from subdiff.arrays import Array
from subdiff.memory.derivative import Derivative
from subdiff.memory.modes import Modes

_TOLERANCE = 1e-6
_PARTS = np.r_[0.5 ** np.arange(8), 0]  # of the last interval, as ages
_STEADY_RATIO = 2.0  # of two intervals, up to which the parabola is stable


class Sampled:
    def __init__(self, derivative: Derivative, shortest: float, end: float) -> None:
        """For times from 0 to the `end` whose last interval is not below the `shortest`."""
        self._families = [(Modes(own, 0, end, _TOLERANCE), own.of_rate) for own in derivative.families]
        for modes, _ in self._families:
            modes.outlast(shortest * _PARTS[-2])

    def matrix(self, times: Array) -> Array:
        """Lower triangular, for a value and a rate that start at 0. `times` are those after 0.

        Straight lines join the values, as in L1, but the last interval takes a parabola. At order 1 that is
        BDF2, which damps a travelling error far less than the lines alone would.
        """
        ticks = np.r_[0, times]
        lengths, count = np.diff(ticks), len(times)
        increments = np.eye(count) - np.eye(count, k=-1)
        slopes = increments / lengths[:, None]
        bends = np.zeros((count, count))  # second divided differences; the first interval may hold a jump
        trusted = np.minimum(_STEADY_RATIO * lengths[1:-1] / lengths[2:], 1)
        bends[2:] = np.diff(slopes, axis=0)[1:] * (trusted / (lengths[1:-1] + lengths[2:]))[:, None]
        rows, columns = np.tril_indices(count)
        total = np.zeros((count, count))
        for modes, of_rate in self._families:
            ramps = np.zeros((count, count))
            ramps[rows, columns] = modes.of_ramp(lengths[columns], times[rows] - times[columns])
            ages = np.outer(lengths, _PARTS)
            parabola = (
                modes.of_ramp(-np.diff(ages), ages[:, 1:]) * np.diff(ages * (ages - ages[:, :1]))
            ).sum(1)
            own = ramps @ increments + parabola[:, None] * bends
            total += own @ (slopes + lengths[:, None] * bends) if of_rate else own
        return total

    def at_the_last(self, times: Array) -> Array:
        """The weights on the increments between many times from 0, at the last. The first may be a jump."""
        lengths, ages = np.diff(times), times[-1] - times
        weights = np.zeros(len(lengths))
        for modes, of_rate in self._families:
            if not of_rate:
                weights += modes.of_ramp(lengths, ages[1:])
                continue
            # The rate changes around each time, and from the last but one it goes on changing.
            before = np.r_[0, lengths[:-1]]
            widths = np.minimum(lengths, np.where(before > 0, before, np.inf))
            kinks = modes.of_ramp(widths, ages[:-1] - widths / 2)
            width = before[-1] / 2 + lengths[-1]
            kinks[-1] = modes.of_ramp(width, 0.0) * width / (width - lengths[-1] / 2)
            weights -= np.diff(kinks, append=0) / lengths
        return weights
