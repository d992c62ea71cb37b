"""The response to a table, by Duhamel's integral y(t) = ∫ S(τ) h′(t − τ) dτ over the response S to a jump.

Adaptive steps would open a leg at every row. S takes one leg, however many rows there are. It is a polynomial
in each of its steps, and h′ is constant between rows, so a Gauss rule gives the integral exactly.
"""

import numpy as np
from numpy.polynomial import legendre

from subdiff.arrays import Array
from subdiff.integrate.integrator import Integrator
from subdiff.integrate.radau import STAGES

_NODES = legendre.leggauss(STAGES + 1)[0]  # in a step, on [−1, 1]
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(_NODES, STAGES))
_ROUND_OFF = 1e-13  # of each rise times S: some ten times what has been seen
_POINTS, _WEIGHTS = legendre.leggauss(STAGES // 2 + 1)


class JumpResponse:
    """Of y and then the gauges' rates, gathered step by step from t = 0."""

    def __init__(self) -> None:
        self._edges = [0.0]
        self._coefficients: list[Array] = []

    def note(self, integrator: Integrator) -> None:
        """Take its latest step."""
        begin, end = self._edges[-1], integrator.t
        if end > begin:
            samples = integrator.at(begin + (end - begin) * (_NODES + 1) / 2)
            self._coefficients.append(_TO_LEGENDRE @ np.c_[samples.y, samples.rates])
            self._edges.append(end)

    def to_table(self, rows: Array, values: Array, times: Array) -> tuple[Array, Array]:
        """At these times, to the changes since t = 0 of straight lines between `values` at the `rows`.

        With it comes an estimate of its error. Long after a pulse, it is a small difference of large parts.
        """
        later = rows > 0
        rows, values = np.r_[0, rows[later]], np.r_[np.interp(0, rows, values), values[later]]
        slopes = np.r_[np.diff(values) / np.diff(rows), 0]
        edges, coefficients = np.array(self._edges), np.vstack(self._coefficients)
        found, doubt = np.empty((2, len(times), coefficients.shape[1]))
        sizes, errors = abs(coefficients[:: STAGES + 1]), abs(coefficients[STAGES :: STAGES + 1])
        for i, (t, past) in enumerate(zip(times, np.searchsorted(rows, times), strict=True)):
            ages = np.r_[0, t - rows[:past][::-1]]
            # The latest change is worked out from its slope, since S may be singular at the age 0.
            changes = np.r_[0, slopes[past - 1] * ages[1] + values[past - 1] - values[:past][::-1]]
            changes[1] = slopes[past - 1] * ages[1]
            moments, spread = _moments(edges, ages, changes)
            found[i] = moments.ravel() @ coefficients[: moments.size]
            doubt[i] = (
                abs(moments[:, -1]) @ errors[: len(spread)] + _ROUND_OFF * spread @ sizes[: len(spread)]
            )
        return found, doubt


def _moments(edges: Array, ages: Array, changes: Array) -> tuple[Array, Array]:
    """∫ P dH for each step and each of its Legendre polynomials P, where H has these `changes` at the `ages`.
    Then, for each step, the root of the sum of the squares of H's rises.
    """
    starts = edges[edges < ages[-1]]
    cuts = np.r_[ages, starts[1:]]
    order = np.argsort(cuts, kind="stable")
    cuts, weights = cuts[order], np.diff(np.r_[changes, np.interp(starts[1:], ages, changes)][order])
    steps = np.cumsum(order >= len(ages))[:-1]
    ends = 2 * (np.array([cuts[:-1], cuts[1:]]) - edges[steps]) / np.diff(edges)[steps] - 1
    points = ends.mean(axis=0) + np.outer(_POINTS, ends[1] - ends[0]) / 2
    means = np.tensordot(_WEIGHTS / 2, legendre.legvander(points, STAGES), 1)
    firsts = np.searchsorted(steps, np.arange(len(starts)))
    return np.add.reduceat(means * weights[:, None], firsts), np.hypot.reduceat(abs(weights), firsts)
