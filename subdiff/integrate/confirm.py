"""The slow road, for a solution that has grown so much on its way that small errors may have become large."""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from subdiff.arrays import Array
from subdiff.errors import SolveError, SubdiffWarning, warn
from subdiff.integrate.stepping import MIN_RTOL, Stepping

SAFE_E_FOLDS = 8.0  # a factor of 3,000, which is about what Radau's errors have to spare
_TIGHTER = 100.0
_AGREEMENT = 2.0  # tolerances
DEEP = 1e-6  # a dip whose depth the first solve cannot tell
_DEEPEST = 1e-200


def confirmed(
    solve: Callable[[Stepping], tuple[Array, float]], stepping: Stepping, t: Array, y: Array, dip: float
) -> Array:
    """The values y at the times t, solved again with tighter tolerances until two solves agree.

    The gap between two solves is the error of the first, and a hundred times that of the second. `solve`
    also returns the integrator's `dip`: growth from such a depth needs an atol that much smaller.
    """
    rtol, doubted_from = stepping.rtol, None
    for _ in range(3 if dip < DEEP else 2):
        gain = min(_TIGHTER, rtol / (10 * MIN_RTOL))  # round-off would decide a solve at the very limit
        if gain < 2:
            break
        rtol /= gain
        lower = rtol / stepping.rtol * max(dip, _DEEPEST)
        atol = None if stepping.atol is None else stepping.atol * lower
        try:
            with warnings.catch_warnings(action="ignore", category=SubdiffWarning):
                better, new_dip = solve(replace(stepping, rtol=rtol, atol=atol, depth=stepping.depth * lower))
        except SolveError:
            warn("growth may have magnified the errors, and a tighter solve to check for that failed")
            return y
        apart = (abs(better - y) > _AGREEMENT * gain * _allowed(stepping, better)).any(axis=0)
        if not apart.any():
            return better
        y, dip, doubted_from = better, min(dip, new_dip), t[apart.argmax()]
    if doubted_from is not None:
        warn(
            f"the solution magnifies errors, as in chaos: from t = {doubted_from:.6g} on it may miss the "
            "tolerance by far, as tighter solves do not agree. Lower rtol, or trust only its shape"
        )
    return y


def _allowed(stepping: Stepping, y: Array) -> Array:
    """Where an unknown passes through 0, a hundredth of its peak so far stands for its size."""
    sizes = np.maximum(abs(y), np.maximum.accumulate(abs(y), axis=1) / 100)
    return stepping.rtol * sizes + np.reshape(0 if stepping.atol is None else stepping.atol, (-1, 1))
