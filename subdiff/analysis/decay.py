"""How fast a series decays: the paper's index, and the local slope."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from subdiff import checks, reprs
from subdiff.arrays import Array
from subdiff.errors import InputError

_UNDERFLOW = 1e-290  # below this, the numbers that make up e have begun to lose digits


@dataclass(frozen=True, eq=False, repr=False)
class DecayIndex:
    """One entry for each time; NaN where an index is not defined."""

    t: Array
    e: Array
    p: Array
    p_shifted: Array
    slope: Array

    def __repr__(self) -> str:
        last = reprs.last(e=self.e, p=self.p, p_shifted=self.p_shifted, slope=self.slope)
        return f"<DecayIndex at {reprs.times(self.t)}{last}>"


def rms(values: Array) -> Array:
    """The discrete l² norm over the first axis, without squaring numbers too small for it."""
    size = abs(values).max(axis=0)
    return size * np.sqrt(np.mean((values / np.where(size > 0, size, 1)) ** 2, axis=0))


def decay_index(t: ArrayLike, e: ArrayLike) -> DecayIndex:
    """The exponents with which e(t) falls like a power of t.

    Parameters
    ----------
    t : array_like
        Increasing times.
    e : array_like
        One value for each time, or one column, whose root mean square is taken. The difference of two
        solutions gives the paper's p, and one solution gives its q.

    Returns
    -------
    DecayIndex
        The arrays `t` and `e`, and these, which are NaN where they are not defined:

        p           ln(e(1)/e(t)) / ln t, for t > 1; e(1) is interpolated if 1 lies between two times
        p_shifted   ln(e(1 − h)/e(t − h)) / ln t, for equal steps h that reach t = 1
        slope       −d ln e / d ln t, which does not depend on e(1)

    Examples
    --------
    >>> import subdiff
    >>> index = subdiff.decay_index([1, 4, 16], [1, 0.5, 0.25])
    >>> index.p.round(6).tolist()
    [nan, 0.5, 0.5]
    """
    t = checks.increasing("t", t)
    try:
        rows = np.atleast_2d(np.asarray(e))
    except ValueError:
        rows = np.zeros(0)
    if rows.ndim != 2 or rows.shape[1] != len(t) or not rows.size:
        raise InputError(f"e must have the shape ({len(t)},) or (n, {len(t)}), to match t")
    sizes = rms(checks.reals("e", rows.ravel()).reshape(rows.shape))
    log_e = np.log(np.where(sizes > _UNDERFLOW, sizes, np.nan))
    log_t = np.log(np.where(t > 0, t, np.nan))
    p, shifted, slope = np.full((3, len(t)), np.nan)
    begun, late = t > 0, t > 1 + 1e-12
    if begun.any():
        p[late] = (np.interp(0, log_t[begun], log_e[begun], left=np.nan) - log_e[late]) / log_t[late]
    one = int(np.argmin(abs(t - 1)))
    if one and abs(t[one] - 1) < 1e-12 and np.allclose(np.diff(t), t[1] - t[0], rtol=1e-6, atol=0):
        shifted[late] = (log_e[one - 1] - np.roll(log_e, 1)[late]) / log_t[late]
    if begun.sum() > 1:
        slope[begun] = -np.gradient(log_e[begun], log_t[begun], edge_order=2 if begun.sum() > 2 else 1)
    return DecayIndex(t, sizes, p, shifted, slope)
