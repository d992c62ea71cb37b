"""What a run costs with default settings. A floor is one assembly by scikit-fem and one tuned LU."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import skfem
from skfem.models import laplace, mass

from benchmarks import seven
from benchmarks.measure import ROOT, apart, release, report, timed
from benchmarks.seven import SEVEN, TASKS, Task
from subdiff import load_case, solve
from subdiff.integrate.integrator import numerics
from subdiff.integrate.linear import lu
from subdiff.studies.decay import DecayJob, decay

GAINS = {"constant": 20, "ramp": 8, "cube": 6, "plume": 4, "allen-cahn-l1": 3, "allen-cahn": 3, "front": 3}


def floor(task: Task, repeats: int = 3) -> tuple[float, float]:
    """Its seconds on the task's mesh, and those of one heat step with its factors."""
    dimension = 3 if task.shape == "box" else 2
    sides = zip(np.broadcast_to(task.size, dimension), np.broadcast_to(task.cells, dimension), strict=True)
    axes = [np.linspace(0, size, cells + 1) for size, cells in sides]
    mesh = (skfem.MeshHex if dimension == 3 else skfem.MeshQuad).init_tensor(*axes)

    def work() -> Any:
        basis = skfem.Basis(mesh, mesh.elem(), intorder=2)
        stored = mass.assemble(basis)
        return stored, lu(stored + 0.05 * laplace.assemble(basis), definite=True)

    with numerics():
        seconds, (stored, factors) = timed(work, repeats=repeats)
        u = np.ones(stored.shape[0])
        return seconds, timed(lambda: factors.solve(stored @ u), repeats=3 * repeats)[0]


def _in_checkout(checkout: Path, name: str) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        file, environment = Path(folder, "run.npz"), os.environ | {"PYTHONPATH": str(checkout)}
        command = [sys.executable, "-P", "-W", "ignore", seven.__file__, name, str(file)]
        subprocess.run(command, env=environment, check=True)
        with np.load(file) as saved:
            return dict(saved)


def floors() -> None:
    """seven ordinary problems, in floors; the least of three runs"""
    for name, task in SEVEN.items():
        (unit, heat_step), runs = floor(task), [_in_checkout(ROOT, name) for _ in range(3)]
        run = min(runs, key=lambda run: run["seconds"])
        work = f"{run['seconds']:.2f} s, {run['steps']} steps, {run['factorizations']} factorisations"
        report(f"{name}: {work}", run["seconds"] / unit)
        if "step" in task.options:
            report("  a step, in heat steps", run["seconds"] / run["steps"] / heat_step)


def estimate() -> None:
    """default runs with the estimate of the mesh's error, over those without; the least of three in turns"""

    def compare(name: str, run: Callable[[bool], object]) -> None:
        pairs = [[timed(partial(run, wanted))[0] for wanted in (False, True)] for _ in range(3)]
        without, with_it = np.min(pairs, axis=0)
        report(f"{name}: {without:.2f} s without", with_it / without, most=1.25)

    def of_task(task: Task, out: str | None, wanted: bool) -> object:
        return seven.run(task._replace(model=task.model | {"estimate": wanted}), out=out)

    def of_case(path: Path, wanted: bool) -> object:
        return solve(load_case(path, {"mesh.estimate": wanted}))

    with tempfile.TemporaryDirectory() as folder:
        for name, task in SEVEN.items():
            compare(name, partial(of_task, task, None))
            if name in ("constant", "ramp", "plume"):
                compare("  with its files", partial(of_task, task, folder))
    for path in sorted((ROOT / "examples").glob("*.toml")):
        compare(path.stem, partial(of_case, path))


def released() -> None:
    """the same problems beside a checkout of the first release, in turns; the least of two runs each"""
    with release() as checkout:
        for name, task in SEVEN.items():
            pairs = [(_in_checkout(checkout, name), _in_checkout(ROOT, name)) for _ in range(2)]
            then, now = (min(float(run["seconds"]) for run in runs) for runs in zip(*pairs, strict=True))
            report(f"{name}: {then:.1f} s against {now:.2f} s", then / now, least=GAINS[name])
            report("  their largest difference, in tolerances", _apart(*pairs[0], task), most=1)


def _apart(old: dict[str, Any], new: dict[str, Any], task: Task) -> float:
    """Each in rtol times its own largest value; for a flux, that of all fluxes. The row at t = 0 is left out,
    since the release took it from the projected data.
    """
    columns = {key: slice(1, None) for key in old if key.startswith("series.")} | {"u": slice(None)}
    sizes = {key: abs(old[key][rows]).max() for key, rows in columns.items()}
    sizes |= {key: max(sizes[flux] for flux in sizes if "flux." in flux) for key in sizes if "flux." in key}
    gaps = [abs(new[key] - old[key])[rows].max() / (sizes[key] or 1.0) for key, rows in columns.items()]
    return float(max(gaps) / task.options.get("rtol", 1e-6))


def _seconds(task: Task) -> float:
    return seven.run(task)[0]


def ramp() -> None:
    """the ramp with 100,000 and with a million unknowns"""
    for name in ("ramp-1e5", "ramp-1e6"):
        ((unit, _), _), (seconds, memory) = apart(floor, TASKS[name], 1), apart(_seconds, TASKS[name])
        report(f"{name}: {seconds:.1f} s against a floor of {unit:.1f} s", seconds / unit, most=10)
        report("  peak memory in GB", memory, most=8)


def _hard_for_projection() -> dict[str, Task]:
    held = {"left": {"value": 1}}
    times = np.linspace(0, 100, 10_000)
    logged = {"left": {"value": {"table": (times, 1 + np.sin(times / 5) + 0.1 * np.sin(times**2))}}}
    spot = "exp(-400*((x - 0.75)^2 + (y - 0.5)^2))"
    spinning = {"alpha": 1, "diffusivity": 1e-5, "velocity": ["0.5 - y", "x - 0.5"], "initial": spot}
    return {
        "1D, 20 cells": Task("interval", 1, 20, {"alpha": 0.6, "boundary": held}, {"end": 10}),
        "1D, 2,000 cells": Task("interval", 1, 2000, {"alpha": 0.6, "boundary": held}, {"end": 10}),
        "1D, 2,000 cells, Péclet number 4,000": Task(
            "interval",
            1,
            2000,
            {"alpha": 1, "diffusivity": 2.5e-4, "velocity": [1], "boundary": held},
            {"end": 2},
        ),
        "a spot turns three times, 64×64": Task("rectangle", 1, 64, spinning, {"end": 20}),
        "a rough wave, 48×48": Task("rectangle", 1, 48, {"alpha": 2, "initial": "x + y < 0.5"}, {"end": 1}),
        "a table of 10,000 rows, 1D": Task(
            "interval", 1, 50, {"alpha": 0.6, "boundary": logged}, {"end": 100}
        ),
    }


def auto() -> None:
    """the time of engine = auto over that of step, where projection is least likely to pay"""
    for name, task in _hard_for_projection().items():
        seconds: dict[str, list[float]] = {"step": [], "auto": []}
        while len(seconds["auto"]) < 9 and sum(seconds["step"]) < 10:
            for engine, own in seconds.items():
                taken, result = seven.run(task, engine=engine)
                own.append(taken)
        how = "gave up and stepped" if result.fallback else result.engine
        report(
            f"{name}: {how}; step {min(seconds['step']):.2f} s",
            min(seconds["auto"]) / min(seconds["step"]),
            most=1.3,
        )


def _main_job() -> None:
    with tempfile.TemporaryDirectory() as folder:
        decay(DecayJob(cells=96, frames=0), Path(folder))


def cores() -> None:
    """one thread against two"""
    jobs = {"Allen–Cahn by Radau": lambda: seven.run(SEVEN["allen-cahn"]), "the main job, 96×96": _main_job}
    for name, job in jobs.items():
        seconds = []
        for threads in "1212":
            with mock.patch.dict(os.environ, SUBDIFF_THREADS=threads):
                seconds.append(timed(job)[0])
        one, two = min(seconds[::2]), min(seconds[1::2])
        report(f"{name}: {one:.1f} s against {two:.1f} s", one / two)
