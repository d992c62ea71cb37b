"""Whether the fit's intervals mean what they say."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

import mpmath as mp
import numpy as np

import subdiff
from benchmarks.measure import report
from subdiff.arrays import Array

TRUTH = {"model.alpha": 0.6, "model.diffusivity": 0.02}
TIMES = np.geomspace(0.1, 1000, 40)


@cache
def uptake() -> Array:
    """Of the slab in examples/fit_slab.toml, by Laplace inversion."""
    alpha, k = TRUTH.values()

    def transform(s: mp.mpc) -> mp.mpc:
        return mp.tanh(mp.sqrt(s**alpha / k)) / mp.sqrt(s**alpha / k) / s

    return np.array([float(mp.invertlaplace(transform, t)) for t in TIMES.tolist()])


def noisy(seed: int) -> Array:
    """Seed 0, rounded, is examples/fit_slab.csv."""
    return uptake() + np.random.default_rng(seed).normal(0, 0.01, len(TIMES))


def _holds(seed: int) -> list[bool]:
    case = Path(__file__).parents[2] / "examples" / "fit_slab.toml"
    with warnings.catch_warnings(action="ignore", category=subdiff.SubdiffWarning):
        found = subdiff.fit(case, {"t": TIMES, "integral": noisy(seed)}, list(TRUTH)).parameters
    return [found[key].ci95[0] < truth < found[key].ci95[1] for key, truth in TRUTH.items()]


def coverage() -> None:
    """how many of 100 fits to noisy synthetic data have the truth in their 95% interval"""
    with ProcessPoolExecutor() as pool:
        counts = np.sum(list(pool.map(_holds, range(100))), axis=0)
    for key, count in zip(TRUTH, counts, strict=True):
        report(key, count, least=88)
