"""Answers that the package did not produce."""

import mpmath as mp
import numpy as np


def invert(transform, t):
    """The function with this Laplace transform, at time t."""
    with mp.workdps(25):
        return float(mp.re(mp.invertlaplace(transform, float(t), method="talbot")))


def relaxation(alpha, lam, t):
    """E_α(−λt^α)."""
    return invert(lambda s: s ** (mp.mpf(alpha) - 1) / (s**alpha + lam), t) if t else 1.0


def invert_all(transform, t):
    """The same for a transform that gives an array, on Weideman's contour. Good to 1e-12, absolutely."""
    n = 28
    theta = np.pi * (2 * np.arange(n // 2) + 1) / n
    z = n * (0.5017 * theta / np.tan(0.6407 * theta) - 0.6122 + 0.2645j * theta)
    dz = 0.5017 / np.tan(0.6407 * theta) - 0.5017 * 0.6407 * theta / np.sin(0.6407 * theta) ** 2 + 0.2645j
    return sum(2 / t * (np.exp(s) * transform(s / t) * ds).imag for s, ds in zip(z, dz, strict=True))


def relaxations(alpha, lams, t):
    """E_α(−λt^α) for many λ at once."""
    if not t:
        return np.ones(np.shape(lams))
    return invert_all(lambda s: s ** (alpha - 1) / (s**alpha + np.asarray(lams)), t)


def mittag_leffler_series(z, alpha, beta):
    """E_{α,β}(z) for α ≥ 1 and |z| up to 100."""
    with mp.workdps(70):
        return float(mp.fsum(mp.mpf(z) ** k * mp.rgamma(mp.mpf(alpha) * k + beta) for k in range(350)))


def observed_order(errors):
    """From the last two errors of a sequence whose step halves."""
    return float(np.log2(errors[-2] / errors[-1]))
