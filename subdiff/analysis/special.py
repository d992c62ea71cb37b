"""The Mittag-Leffler function."""

from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike
from scipy.special import rgamma

from subdiff import checks
from subdiff.errors import InputError

_TAIL_FROM = 60.0
_LARGEST_PARAMETER = 20


def mittag_leffler(z: ArrayLike, alpha: float, beta: float = 1) -> Any:
    """E_{α,β}(z) = Σ z^k/Γ(αk + β). Real for real z, and relatively accurate far down the negative axis."""
    import pymittagleffler

    alpha, beta = checks.positive("alpha", alpha), checks.real("beta", beta)
    if max(alpha, abs(beta)) > _LARGEST_PARAMETER:
        raise InputError(f"mittag_leffler takes alpha and |beta| up to {_LARGEST_PARAMETER}")
    given = np.asarray(z)
    if given.dtype.kind not in "iufc":
        raise InputError(f"z must hold numbers, not {checks.shown(z)}")
    points = given.astype(complex).ravel()
    values = np.full(points.shape, np.nan, complex)
    negative, positive = (points.imag == 0) & (points.real < 0), (points.imag == 0) & (points.real > 0)
    # The library's error is absolute, and the tail falls below it. Both series here keep every digit.
    far = negative & (points.real <= -_TAIL_FROM) & (alpha < 1)
    near = abs(points) <= 0.5
    rest = ~far & ~near & np.isfinite(points)
    k = np.arange(1, 61)
    with np.errstate(all="ignore"):
        values[far] = -polyval(1 / points.real[far], np.r_[0, rgamma(beta - alpha * k)])
        values[near] = polyval(points[near], rgamma(beta + alpha * np.arange(120)))
        values[rest] = pymittagleffler.mittag_leffler(points[rest], alpha, beta)
    values[positive & ~np.isfinite(values)] = np.inf
    if alpha == 1:
        values[points == -np.inf] = 0
    return (values if given.dtype.kind == "c" else values.real).reshape(given.shape)[()]
