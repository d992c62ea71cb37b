"""Anderson's acceleration of an iteration y ← y − step(y)."""

import numpy as np

from subdiff.arrays import Array

_INDEPENDENT = 1e-6  # the least part of a change that must be new, for it to be more than round-off


class Mixing:
    """Finds the mixture of the iterates so far whose own step would be least, in units of `scale`."""

    def __init__(self, scale: Array) -> None:
        self._scale = scale
        self._directions: list[tuple[Array, Array]] = []  # orthonormal changes of the step, and of its end

    def after(self, before: Array, earlier_step: Array, y: Array, step: Array) -> Array:
        """The next iterate, from the latest two and their steps."""
        change = (step - earlier_step) / self._scale
        end = y - step
        motion = end - (before - earlier_step)
        length = np.linalg.norm(change)
        for unit, own in self._directions:
            share = unit.dot(change)
            change, motion = change - share * unit, motion - share * own
        if (new := np.linalg.norm(change)) > _INDEPENDENT * length:
            self._directions.append((change / new, motion / new))
        scaled = step / self._scale
        for unit, own in self._directions:
            end -= unit.dot(scaled) * own
        return end
