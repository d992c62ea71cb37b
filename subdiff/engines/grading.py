"""The grid end·(n/steps)^grading of `time.steps` and `time.grading`."""

from collections.abc import Sequence

import numpy as np

from subdiff.arrays import Array
from subdiff.errors import InputError
from subdiff.memory.derivative import Derivative
from subdiff.memory.grid import full_order_grading

MAX_STEPS = 10**7
_SHORTEST = 1e-250  # step, whose modes must stay within the range of floats
# Above order 1, a jump in the first step is a rate of 1/step, whose round-off stays for the whole run.
_SHORTEST_OF_RATE = 1e-10  # of the run
_STEEPEST = 20.0  # default, which the order 2/21 reaches. The first of MAX_STEPS is then 1e-140 of the run


def default_grading(derivatives: Sequence[Derivative]) -> float:
    """The highest order of a sum rules its start. Of regions and species, the roughest start decides.

    An order above 1 holds L1 to first order on any grid.
    """
    if any(own.of_rate for own in derivatives):
        return 1.0
    return min(max((full_order_grading(own.order) for own in derivatives), default=1.0), _STEEPEST)


def graded_times(end: float, steps: int, grading: float, derivatives: Sequence[Derivative]) -> Array:
    """Twice the steps pass through exactly these times."""
    grid = end * (np.arange(steps + 1) / steps) ** grading
    of_rate = any(own.of_rate for own in derivatives)
    shortest = _SHORTEST_OF_RATE * end if of_rate else _SHORTEST
    if grid[1] < shortest:
        raise InputError(
            f"time.grading = {grading:g} makes the first of {steps:,} steps shorter than the limit of "
            f"{shortest:g}{' for an order above 1' * of_rate}. Give a lower grading"
        )
    return grid
