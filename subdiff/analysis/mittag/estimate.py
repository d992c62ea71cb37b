"""Values with error bounds, and the rule for accepting them."""

from dataclasses import dataclass

import numpy as np

from subdiff.arrays import Array

EPS = float(np.finfo(float).eps)
TOLERANCE = 1e-12  # the relative error that `mittag_leffler` promises
_CONDITION_MULTIPLE = 16  # the bound on a rounded pole comes to about 10 times the effect of z's last bit
_LOOSEST = 1e-8  # half the digits are kept, however ill-conditioned the point


@dataclass(frozen=True)
class Estimate:
    """What a method found. Only the accepted values mean anything."""

    value: Array
    accepted: Array


def judged(value: Array, error: Array, sensitivity: Array | float = 0.0) -> Estimate:
    """`error` bounds the absolute error of `value`. `sensitivity` is a lower bound on eps·|z E′(z)|."""
    size = abs(value)
    unavoidable = np.minimum(_CONDITION_MULTIPLE * sensitivity, _LOOSEST * size)
    allowed = np.fmax(TOLERANCE * size, unavoidable)
    return Estimate(value, np.isfinite(size) & (error <= allowed))
