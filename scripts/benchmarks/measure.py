"""Clocks, memory gauges, and the rival."""

import resource
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from subdiff.arrays import Array

ROOT = Path(__file__).parents[2]
RELEASE = "c816e6c"


@contextmanager
def release() -> Iterator[Path]:
    """A folder with the package as it was first released."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(
            ["git", "archive", RELEASE, "subdiff"], cwd=ROOT, check=True, capture_output=True
        )
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        yield Path(folder)


def timed(job: Callable[..., Any], *arguments: Any, repeats: int = 1, **options: Any) -> tuple[float, Any]:
    """The least of so many times, and the job's result."""
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = job(*arguments, **options)
        seconds.append(time.perf_counter() - began)
    return min(seconds), result


def _with_peak(job: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    return job(*arguments), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def apart(job: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """The job's result in a process of its own, and that process's peak memory in GB (on Linux)."""
    with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
        return pool.submit(_with_peak, job, *arguments).result()


def report(label: str, value: float, most: float | None = None, least: float | None = None) -> None:
    target = f"at most {most:g}" if most else f"at least {least:g}" if least else ""
    missed = (most and value > most) or (least and value < least)
    print(f"  {label:<68}{value:>10.4g}  {target}{'  MISSED' if missed else ''}", flush=True)


def rival(method: str, f: Any, jac: Any, y0: Array, alpha: float, dt: float, steps: int) -> Array:
    """pycaputo's last value."""
    from pycaputo.controller import make_fixed_controller
    from pycaputo.derivatives import CaputoDerivative
    from pycaputo.events import StepCompleted
    from pycaputo.fode import caputo
    from pycaputo.stepping import evolve

    stepper = getattr(caputo, method)(
        ds=(CaputoDerivative(alpha),) * len(y0),
        control=make_fixed_controller(dt, tstart=0.0, nsteps=steps),
        source=f,
        y0=(np.array(y0, float),),
        **({"corrector_iterations": 1} if method == "PECE" else {"source_jac": jac}),
    )
    return np.ravel([event.y for event in evolve(stepper, dtinit=dt) if isinstance(event, StepCompleted)][-1])
