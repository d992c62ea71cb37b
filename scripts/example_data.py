"""Writes the synthetic measurements in examples/: exact solutions, by Laplace inversion, plus seeded noise.

python scripts/example_data.py
"""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import mpmath as mp
import numpy as np

from subdiff.arrays import Array

EXAMPLES = Path(__file__).parents[1] / "examples"


def inverted(transform: Callable[[mp.mpc], mp.mpc], times: Iterable[float]) -> Array:
    return np.array([float(mp.invertlaplace(transform, float(t))) if t > 0 else 0.0 for t in times])


def noise(seed: int, size: float, count: int) -> Array:
    return np.random.default_rng(seed).normal(0, size, count)


def write(name: str, truth: str, header: str, *columns: Array) -> None:
    remark = f"# Synthetic data, not a measurement: an exact solution plus noise.\n# {truth}\n{header}"
    np.savetxt(EXAMPLES / name, np.transpose(columns), "%.4g", ",", header=remark, comments="")


def chloride() -> None:
    """A half space, in millimetres and years."""

    def profile(depth: float, s: mp.mpc) -> mp.mpc:
        return (0.02 + 0.53 * mp.exp(-depth * mp.sqrt(s**0.65 / 60))) / s

    ages, depths = np.array([1.0, 3, 8]), np.array([2.0, 6, 10, 15, 20, 27, 35, 45])
    exact = np.transpose([inverted(partial(profile, depth), ages) for depth in depths.tolist()]).ravel()
    write(
        "chloride_cores.csv",
        "The order is 0.65 and D is 60; u is 0.55 at the surface and 0.02 at first. The noise is 0.006.",
        "age (years),depth (mm),chloride (% by mass)",
        ages.repeat(len(depths)),
        np.tile(depths, len(ages)),
        (exact + noise(1, 0.006, len(exact))).round(3),
    )


def release() -> None:
    """Spheres in a perfect sink, in micrometres and hours."""

    def released(radius: float, s: mp.mpc) -> mp.mpc:
        z = radius * mp.sqrt(s**0.8 / 12)
        return 3 * (z * mp.coth(z) - 1) / z**2 / s

    t = np.array([0.25, 0.5, 1, 2, 4, 8, 12, 24, 48, 72, 120, 168])
    for name, radius, total in ("small", 20, 96), ("large", 45, 88):
        write(
            f"release_{name}.csv",
            f"The order is 0.8 and D is 12; the radius is {radius} and the total {total}. The noise is 0.8.",
            "time (h),released (%)",
            t,
            (total * inverted(partial(released, radius), t) + noise(radius, 0.8, len(t))).round(1),
        )


def frap() -> None:
    """A spot of radius 1.5 in an insulated disk of radius 12, in micrometres and seconds."""

    def recovered(s: mp.mpc) -> mp.mpc:
        q = mp.sqrt(s**0.7 / 0.4)
        spot = mp.besseli(1, 1.5 * q)
        return 2 * spot * (mp.besselk(1, 1.5 * q) - spot * mp.besselk(1, 12 * q) / mp.besseli(1, 12 * q)) / s

    t = np.r_[np.arange(0, 5, 0.2), np.arange(5, 20, 1), np.arange(20, 121, 5)]
    write(
        "frap_recovery.csv",
        "The order is 0.7 and D is 0.4; the floor is 0.25 and the mobile share 0.85. The noise is 0.008.",
        "time (s),intensity",
        t,
        (0.25 + 0.75 * 0.85 * inverted(recovered, t) + noise(0, 0.008, len(t))).round(3),
    )


def tracer() -> None:
    """Ten minutes of tracer into a column of 30 centimetres."""

    def step(s: mp.mpc) -> mp.mpc:
        root = mp.sqrt(1 + 4 * 0.6 * (s + 0.05 * s**0.4) / 0.8**2)
        half = 0.8 * 30 / (2 * 0.6)  # of the Péclet number
        waves = (1 + root) ** 2 - (1 - root) ** 2 * mp.exp(-2 * half * root)
        return 100 * 4 * root * mp.exp(half * (1 - root)) / waves / s

    t = np.r_[np.arange(24, 80, 3), np.geomspace(80, 2000, 20).round()]
    with mp.workdps(40):
        exact = inverted(step, t) - inverted(step, t - 10)
    write(
        "tracer_outlet.csv",
        "gamma is 0.4 and beta 0.05; v is 0.8 and D 0.6. The noise is 3% of each value.",
        "time (min),bromide (mg/L)",
        t,
        exact * np.exp(noise(4, 0.03, len(t))),
    )


if __name__ == "__main__":
    for task in chloride, release, frap, tracer:
        task()
