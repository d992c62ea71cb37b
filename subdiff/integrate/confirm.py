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


def confirmed(solve: Callable[[Stepping], Array], stepping: Stepping, t: Array, y: Array) -> Array:
    """The values y at the times t, solved again with tighter tolerances until two solves agree.

    The gap between two solves is the error of the first, and a hundred times that of the second.
    """
    sizes = np.maximum(abs(y), np.maximum.accumulate(abs(y), axis=1) / 100)
    allowed = stepping.rtol * sizes + np.reshape(0 if stepping.atol is None else stepping.atol, (-1, 1))
    tighter, gaps = stepping, None
    for tries_left in (1, 0):
        gain = min(_TIGHTER, tighter.rtol / MIN_RTOL)
        if gain < 2:
            break
        atol = None if tighter.atol is None else tighter.atol / gain
        tighter = replace(tighter, rtol=tighter.rtol / gain, atol=atol, depth=tighter.depth / gain)
        try:
            with warnings.catch_warnings(action="ignore", category=SubdiffWarning):
                better = solve(tighter)
        except SolveError:
            warn("growth may have magnified the errors, and a tighter solve to check for that failed")
            return y
        gaps = (abs(better - y) / (allowed + 1e-300)).max(axis=0) / gain
        y = better
        if gaps.max() <= 2 or gaps.max() > 2 * _TIGHTER**tries_left:
            break
    if gaps is not None and gaps.max() > 2:
        warn(
            f"the solution magnifies errors, as in chaos: from t = {t[np.argmax(gaps > 2)]:.6g} on it may "
            "miss the tolerance by far, as tighter solves do not agree. Lower rtol, or trust only its shape"
        )
    return y
