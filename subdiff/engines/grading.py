"""The grid end·(n/steps)^grading of `time.steps` and `time.grading`."""

from collections.abc import Iterable

import numpy as np

from subdiff.arrays import Array
from subdiff.errors import InputError
from subdiff.memory.derivative import Derivative
from subdiff.memory.grid import full_order_grading

MAX_STEPS = 10**7
_SHORTEST = 1e-150  # step: order 2 divides by its square
_STEEPEST = 20.0  # default, which the order 2/21 reaches. The first of MAX_STEPS is then 1e-140 of the run


def default_grading(derivatives: Iterable[Derivative]) -> float:
    """The highest order of a sum rules its start. Of regions and species, the roughest start decides."""
    return min(max((full_order_grading(own.order) for own in derivatives), default=1.0), _STEEPEST)


def graded_times(end: float, steps: int, grading: float) -> Array:
    """Twice the steps pass through exactly these times."""
    if grading < 1:
        raise InputError(f"time.grading must be 1 or more, not {grading:g}. 1 gives equal steps")
    grid = end * (np.arange(steps + 1) / steps) ** grading
    if grid[1] < _SHORTEST:
        raise InputError(
            f"time.grading = {grading:g} makes the first of {steps:,} steps shorter than the limit of "
            f"{_SHORTEST:g}. Give a lower one"
        )
    return grid
