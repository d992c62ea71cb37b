"""The main job: how fast two solutions of D^α u = kΔu, with u = 0 on the boundary, approach each other."""

import signal
import time
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from subdiff.analysis.decay import DecayIndex
from subdiff.analysis.theorems import Guarantees
from subdiff.errors import SolveError, warn
from subdiff.files.results.folder import Folder
from subdiff.files.results.plots import distinct_colours, figure, log_axes, plot_fields, shared_legend
from subdiff.integrate.fode import solve_fode
from subdiff.integrate.integrator import numerics
from subdiff.progress import Progress, silent
from subdiff.studies.indices import write_indices
from subdiff.studies.signals import on_signals
from subdiff.studies.square import DecayJob, DecayRun, Square, Trace
from subdiff.studies.tracing import trace_all

_LONG_RUN = 1e8  # unknowns times solves: about ten seconds


def decay(job: DecayJob, out: Path, progress: Progress = silent) -> list[DecayRun]:
    began, folder = time.perf_counter(), Folder(out, "decay")
    with numerics():
        square = Square(job)
    job, runs = square.job, list[DecayRun]()
    solves = 2 * len(job.alpha) * sum(stepping.count for stepping in square.steppings.values())
    if job.engine == "step" and square.system.size > 1000 and square.system.size * solves > _LONG_RUN:
        warn("this long run qualifies for --engine krylov, which gives the same answer much sooner")

    def summarize(status: str) -> None:
        described = [
            {"method": r.method, "alpha": r.alpha, "tail": r.tail, "guarantee": str(r.verdict)} for r in runs
        ]
        stats = replace(square.stats, seconds=time.perf_counter() - began)
        folder.write_summary(
            status, asdict(job), stats, runs=described, engine=job.engine, krylov_error=square.error
        )

    folder.clear()
    summarize("running")
    try:
        with on_signals([signal.SIGTERM], signal.default_int_handler):  # so that its workers stop too
            run_all(square, folder, runs, progress)
        write_indices(folder, [row for run in runs for row in run.rows])
    except (KeyboardInterrupt, SolveError, MemoryError) as error:
        with suppress(OSError):
            write_indices(folder, [row for run in runs for row in run.rows])
            summarize("interrupted" if isinstance(error, KeyboardInterrupt) else "failed")
        raise
    summarize("done")
    return runs


def run_all(
    square: Square, folder: Folder, runs: list[DecayRun], progress: Progress, prefix: str = ""
) -> None:
    """Writes each run's e(t) and frames, and then the two pictures. `runs` gets all that end."""
    traces: dict[int, Trace] = {}
    try:
        for number, trace in trace_all(square, folder, prefix, progress):
            traces[number] = trace
    finally:
        runs += square.concluded([traces[number] for number in sorted(traces)])
    picture = next(trace.picture for trace in traces.values() if trace.picture)
    _warn_of_sign_changes(runs)
    plot_decay(folder, f"{prefix}decay.png", [(r.method, r.alpha, r.index, r.tail) for r in runs])
    plot_fields(folder, f"{prefix}solutions.png", square.discrete.space, picture)


def _warn_of_sign_changes(runs: list[DecayRun]) -> None:
    """Follows the slowest mode, which is most of e, through the steps around t = 1."""

    def negative(of: Guarantees) -> bool:
        mode = solve_fode(lambda t, y: of.lam * y, (0, 1 + of.dt), 1, of.alpha, of.method, of.dt, jac=of.lam)
        return mode.y[0, -4:].min() < 0

    doubtful = [run for run in runs if not run.verdict.assumption_a and negative(run.verdict)]
    suspects = [f"{run.method} at α = {run.alpha:g}" for run in doubtful]
    if suspects:
        warn(
            f"for {', '.join(suspects)} the slowest mode changes sign near t = 1. That makes e(1), and with "
            "it p, accidental: trust the slope, or use a shorter step"
        )


def plot_decay(
    folder: Folder, name: str, curves: list[tuple[str, float, DecayIndex, float]], of: str = "e"
) -> None:
    """One panel for each scheme. Each curve comes with the constant of its predicted tail, or 0."""
    methods = list(dict.fromkeys(method for method, *_ in curves))
    orders = list(dict.fromkeys(alpha for _, alpha, *_ in curves))
    colours = dict(zip(orders, distinct_colours(len(orders)), strict=True))
    with figure(folder, name, len(methods)) as panels:
        for method, alpha, index, tail in curves:
            axes, late = panels[methods.index(method)], index.t[[len(index.t) // 50 + 1, -1]]
            e = np.where(index.e > 1e-30 * index.e[0], index.e, np.nan)
            axes.plot(index.t[1:], e[1:], label=f"α = {alpha:g}", linewidth=2, color=colours[alpha])
            if tail > 0:
                axes.plot(late, tail * late**-alpha, "k--", linewidth=0.9)
        for axes, method in zip(panels, methods, strict=True):
            axes.set(title=method.upper(), xlabel="t", ylabel=f"{of}(t)")
            log_axes(axes, "xy")
        if any(tail > 0 for *_, tail in curves):
            panels[0].plot([], [], "k--", linewidth=0.9, label="predicted tail, C·t^−α")
        shared_legend(panels[0])
