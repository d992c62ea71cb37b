"""The error that a step may make. Without an atol, nothing here depends on the unit of any unknown."""

import numpy as np

from subdiff.arrays import Array, Matrix
from subdiff.integrate.stepping import Stepping
from subdiff.integrate.stores import Shift
from subdiff.integrate.system import System

ROUND_OFF = 1e-14  # relative: some tens of roundings
PAST_PEAK = 1e-3  # the part of a peak that still counts once it has passed
_FRONT = 0.1  # of rtol times the size: the default atol at a degenerate front
_SEED = 1e-3  # the most by which growth tightens the tolerance


def moving(before: Array, after: Array) -> Array:
    """Which unknowns change by more than round-off. `after` may hold several rows."""
    return (abs(np.atleast_2d(after) - before) > ROUND_OFF * abs(before)).any(axis=0)


def round_off_sizes(system: System, jacobian: Matrix, shift: Shift, y: Array) -> Array | float:
    """For each unknown, the size of the numbers from which a step works it out, in its own unit."""
    sizes = abs(y)
    if system.one_scale:
        return float(sizes.max())
    coupling = abs(jacobian)
    terms, response = coupling @ sizes, system.stores.diagonal(shift) + coupling.diagonal()
    return system.pooled(
        np.maximum(sizes, np.divide(terms, response, out=np.zeros(len(y)), where=response > 0))
    )


def depth_of(stepping: Stepping) -> float:
    """The part of an unknown's size that is the default atol."""
    return min(stepping.depth, max(stepping.rtol / 1e3, ROUND_OFF))


class Tolerance:
    """rtol·|y| + atol. The default atol is a small part of each unknown's *size*.

    That is the largest of its initial value, its present one, a thousandth of its peak and, while it rises
    from nothing, the value that it is about to reach. On a mesh, a field's nodes share the largest size.
    """

    def __init__(self, system: System, stepping: Stepping, y0: Array) -> None:
        self._stepping, self._system = stepping, system
        self.depth = depth_of(stepping)
        self._initial = self.peak = self._sizes(y0)
        self.ahead: Array | float = 0.0
        self._rise = 1.0

    def _sizes(self, values: Array) -> Array | float:
        return self._system.pooled(abs(np.atleast_2d(values)).max(axis=0))

    def note(self, values: Array) -> None:
        """Rejected steps count too: they show how large an unknown that starts from 0 is going to be."""
        self.peak = np.maximum(self.peak, self._sizes(values))

    def expect(self, rise: float, early: bool) -> None:
        """The solution is going to grow by this factor, which counts until atol reaches rtol times the size.

        `early` on, a rejected step may have seen farther than the solution has come.
        """
        self._rise = max(1.0, min(rise, self._stepping.rtol / self.depth, 1 / PAST_PEAK))
        self.ahead = self._rise * self.peak if early else 0.0

    def rising(self, y: Array) -> bool:
        """Whether the size of some unknown is still to come."""
        sizes = self._sizes(y)
        return bool(np.any((self._initial <= PAST_PEAK * sizes) & (self.peak <= 2 * sizes)))

    def fraction_left(self, values: Array) -> float:
        """The least part of its size that an unknown keeps in a step."""
        size = np.maximum(self._initial, PAST_PEAK * self.peak)
        return float(np.min((self._sizes(values) + 1e-300) / (size + 1e-300)))

    def atol(self, y: Array) -> Array | float:
        return self._default(y) if self._stepping.atol is None else self._stepping.atol

    def _default(self, y: Array) -> Array | float:
        size = np.maximum(np.maximum(self._initial, self._rise * self._sizes(y)), PAST_PEAK * self.peak)
        return np.maximum(self.depth * np.maximum(size, self.ahead), self.at_fronts(y))

    def at_fronts(self, y: Array) -> Array | float:
        """The default atol of each degenerate field that reaches 0; for other fields it is 0.

        The mesh's solution rings there, and each ripple that crosses 0 is a kink in time. To follow those
        that are a billionth high would take thousands of steps, and tell nothing of the true solution.
        """
        pooled, system = self._system.pooled, self._system
        if not any(system.degenerate) or self._stepping.atol is not None:
            return 0.0
        size = np.maximum(np.maximum(self._initial, self._sizes(y)), PAST_PEAK * self.peak)
        atol = _FRONT * self._stepping.rtol * size
        reaches_zero = np.logical_and(pooled(y <= atol), pooled(y >= -atol))
        return atol * (reaches_zero & np.repeat(system.degenerate, system.fields))

    def scale(self, values: Array) -> Array:
        """For a step with these values at its start and its stages."""
        return self._relative(values) + self.atol(values[0])

    def scale_of_motion(self, values: Array) -> Array:
        """Growth magnifies an error as much as the motion that it belongs to, however slight beside y."""
        least = _SEED * self._relative(values) + self._default(values[0])
        return np.maximum(self._stepping.rtol * self._sizes(values - values[0]), least)

    def _relative(self, values: Array) -> Array:
        sizes = abs(values[1:])
        return self._stepping.rtol * np.maximum(sizes.min(axis=0), sizes.max(axis=0) / 10)
