"""Large meshes and many runs."""

import tempfile
import warnings
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import skfem
from skfem.models import laplace, mass

import subdiff
from benchmarks.measure import apart, report, timed
from benchmarks.square import problem
from subdiff.integrate.integrator import numerics
from subdiff.integrate.linear import lu
from subdiff.studies.decay import DecayJob, decay

warnings.simplefilter("ignore", subdiff.SubdiffWarning)  # they advise what is being measured


def krylov() -> None:
    """projection against stepping, 256×256, 10,000 L1 steps, assembly included"""
    options: dict[str, Any] = {"step": 0.01, "frames": 0, "times": [0.01, 1, 100]}
    quick, projected = timed(subdiff.solve, problem(256), 100, engine="krylov", repeats=3, **options)
    slow, stepped = timed(subdiff.solve, problem(256), 100, engine="step", **options)
    report(f"{slow:.0f} s against {quick:.2f} s", slow / quick, least=50)
    report("relative difference", abs(projected.series["norm"] / stepped.series["norm"] - 1).max(), most=1e-8)


def _assemble_and_factorize() -> float:
    mesh = skfem.MeshQuad.init_tensor(*[np.linspace(0, 1, 1025)] * 2)

    def work() -> None:
        basis = skfem.Basis(mesh, skfem.ElementQuad1())
        matrix = 3 * mass.assemble(basis) + laplace.assemble(basis)
        lu(skfem.condense(matrix, D=basis.get_dofs(), expand=False), definite=True)

    with numerics():
        return timed(work)[0]


def _main_job() -> float:
    with tempfile.TemporaryDirectory() as folder:
        return timed(decay, DecayJob(cells=1024, engine="krylov", frames=0), Path(folder))[0]


def million() -> None:
    """the whole main job at 1024×1024, against one assembly by scikit-fem and one factorisation"""
    (once, _), (whole, memory) = apart(_assemble_and_factorize), apart(_main_job)
    report(f"{whole:.1f} s against {once:.1f} s", whole / once, most=2)
    report("peak memory in GB", memory, most=5)


def _cube(cells: int) -> tuple[int, float]:
    """Its unknowns and the seconds of a step."""
    cube = subdiff.Problem(subdiff.make_mesh("box", 1, cells), 0.6, initial=1, boundary={"all": {"value": 0}})
    stamps: list[float] = []
    result = subdiff.solve(
        cube,
        1,
        step=0.01,
        engine="step",
        frames=0,
        times=[1],
        progress=lambda _: stamps.append(perf_counter()),
    )
    return result.stats.unknowns, float(np.diff(stamps)[1:].mean())


def multigrid() -> None:
    """100 L1 steps on a cube of Q1 cells"""
    ((few, quick), small), ((many, slow), large) = apart(_cube, 38), apart(_cube, 81)
    report(f"{few:,} unknowns: {quick:.3f} s a step; peak memory in GB", small)
    report(f"{many:,} unknowns: {slow:.3f} s a step; peak memory in GB", large, most=6)
    report("growth of the time of a step, over that of the unknowns", slow / quick / (many / few))
    report("growth of the memory, over that of the unknowns", large / small / (many / few))


def sweep() -> None:
    """eight runs of the 3D example, on two processes against one"""
    case = subdiff.load_case(
        Path(__file__).parents[2] / "examples" / "two_materials.toml",
        {"time.step": 0.004, "solver.engine": "step"},
    )
    vary = {"model.alpha": np.linspace(0.2, 0.9, 8)}
    one, two = (timed(subdiff.sweep, case, vary, jobs=jobs)[0] for jobs in (1, 2))
    report(f"{one:.1f} s against {two:.1f} s", one / two, least=1.6)


def _run_with_frames(count: int) -> float:
    line = subdiff.Problem(subdiff.make_mesh("interval", 1, 8), 0.6, initial="x")
    with tempfile.TemporaryDirectory() as folder:
        options: dict[str, Any] = {"step": 1 / count, "frames": count + 1, "times": {"count": count + 1}}
        return timed(subdiff.solve, line, 1, out=folder, **options)[0]


def _main_job_with_frames(count: int) -> float:
    job = DecayJob(["l1"], [0.6], cells=4, t_end=count // 5, frames=count + 1)
    with tempfile.TemporaryDirectory() as folder:
        return timed(decay, job, Path(folder))[0]


def frames() -> None:
    """20,000 frames against 2,000, one at each step, on meshes so small that the files are the cost"""
    for name, job in {"a run": _run_with_frames, "the main job": _main_job_with_frames}.items():
        job(10)  # loads the libraries
        before = [job(2_000) for _ in range(3)]
        many = job(20_000)
        after = [job(2_000) for _ in range(3)]
        few = float(np.mean(before + after))  # on both sides, since the load of a disk drifts
        report(f"{name}: {many:.1f} s against {few:.1f} s", many / few, most=12)
