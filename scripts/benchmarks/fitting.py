"""Whether the fit's intervals mean what they say, and how long it takes."""

import json
import os
import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

import mpmath as mp
import numpy as np

import subdiff
from benchmarks.measure import ROOT, release, report, timed
from subdiff.arrays import Array

TIMES = np.geomspace(0.1, 1000, 40)
SLAB = ROOT / "examples" / "fit_slab.toml"
BATCHES = [(1.0, 0.01, 0.01), (3.0, 0.02, 0.03), (0.5, 0.04, 0.005)]  # each with its level, k and noise
TRACER = """--match well=CONCEN --residual log --window 2000 inf --set parameters.beta=3e-3
    --set parameters.v=4e-4 --set parameters.D=4e-6 --set parameters.area=2e5 --set parameters.width=1.0
    --free parameters.gamma parameters.beta parameters.v parameters.D parameters.area"""


@cache
def uptake(k: float) -> Array:
    """Of the slab in examples/fit_slab.toml with α = 0.6, by Laplace inversion."""

    def transform(s: mp.mpc) -> mp.mpc:
        return mp.tanh(mp.sqrt(s**0.6 / k)) / mp.sqrt(s**0.6 / k) / s

    return np.array([float(mp.invertlaplace(transform, t)) for t in TIMES.tolist()])


def _single(seed: int) -> dict[str, bool]:
    """Seed 0, rounded, is examples/fit_slab.csv."""
    data = {"t": TIMES, "integral": uptake(0.02) + np.random.default_rng(seed).normal(0, 0.01, len(TIMES))}
    return _holds([0.6, 0.02], data, free=["model.alpha", "model.diffusivity"])


def _joint(seed: int) -> dict[str, bool]:
    """Three files of ten rows, with unlike noise that the fit is not told."""
    random, (levels, ks, _) = np.random.default_rng(seed), zip(*BATCHES, strict=True)
    data = [
        {"t": TIMES[::4], "integral": level * uptake(k)[::4] + random.normal(0, noise, 10)}
        for level, k, noise in BATCHES
    ]
    given = {"boundary.left.value": levels}
    return _holds([0.6, *ks], data, free=["model.alpha"], each=["model.diffusivity"], given=given)


def _holds(truth: list[float], data: Any, **options: Any) -> dict[str, bool]:
    with warnings.catch_warnings(action="ignore", category=subdiff.SubdiffWarning):
        found = subdiff.fit(SLAB, data, **options, jobs=1).parameters
    return {
        key: own.ci95[0] < true < own.ci95[1] for (key, own), true in zip(found.items(), truth, strict=True)
    }


def coverage() -> None:
    """how many of 100 fits to noisy synthetic data have the truth in their 95% interval"""
    with ProcessPoolExecutor() as pool:
        for label, repeat in ("one file", _single), ("three files", _joint):
            outcomes = list(pool.map(repeat, range(100)))
            for key in outcomes[0]:
                report(f"{label}: {key}", sum(own[key] for own in outcomes), least=90)


def _tracer(checkout: Path, data: str, *flags: str) -> tuple[float, float]:
    """The seconds of the whole command, and the order."""
    with tempfile.TemporaryDirectory() as out:
        case, environment = (
            ROOT / "examples" / "tracer_column.toml",
            os.environ | {"PYTHONPATH": str(checkout)},
        )
        command = [
            sys.executable,
            "-P",
            "-m",
            "subdiff",
            "fit",
            case,
            data,
            *TRACER.split(),
            *flags,
            "--out",
            out,
        ]
        seconds, _ = timed(subprocess.run, command, env=environment, check=True, capture_output=True)
        found = json.loads(Path(out, "fit.json").read_text("utf-8"))
    return seconds, found["parameters"]["parameters.gamma"]["value"]


def tracer() -> None:
    """a real tracer test beside the first release; TRACER_DATA must name its early_time.csv"""
    if not (data := os.environ.get("TRACER_DATA")):
        print("  skipped")
        return
    with release() as checkout:
        then, order = _tracer(checkout, data)
    for label, flags in ("by default", ()), ("in one process", ("--jobs", "1")):
        now, own = _tracer(ROOT, data, *flags)
        report(f"{label}: {then:.1f} s against {now:.1f} s", then / now, least=3)
        report(f"  the order's difference from {order:.5f}", abs(own - order), most=1e-3)
