"""The runs of the main job, each with its files: one after another, or shared among processes.

Threads would gain little, since SuperLU's solves wait for each other within BLAS.
"""

import warnings
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from subdiff.arrays import Array
from subdiff.engines.budget import Extent, vectors_of
from subdiff.engines.costs import Costs
from subdiff.engines.settings import evenly
from subdiff.errors import SubdiffWarning
from subdiff.files.results.folder import Folder
from subdiff.files.results.frames import Frames
from subdiff.integrate.integrator import numerics
from subdiff.integrate.krylov.projection import Work
from subdiff.machine import available_memory
from subdiff.progress import Progress
from subdiff.studies.square import DecayJob, Square, Trace
from subdiff.threads import thread_count

_PICTURED = ("l1", 0.6, 20.0)  # the scheme, order and time of the paper's picture
_SHARED_FROM = 2.5e9  # in the unit of `Costs`: twice what it takes to start a process
_squares: list[Square] = []  # on a worker: that of its one job


def trace_all(square: Square, folder: Folder, prefix: str, progress: Progress) -> Iterator[tuple[int, Trace]]:
    """Each with its number, as it ends. The names of its files begin with the `prefix`."""
    count = len(square.runs)
    waiting = set(range(count))
    if (processes := _processes(square)) > 1:
        from subdiff.studies.processes import Processes

        job = partial(_on_a_worker, square.job, folder, prefix)
        with closing(Processes(processes)) as workers:
            for number, trace in workers.run(job, dict(enumerate(range(count)))):
                if isinstance(trace, BaseException):  # this process takes over, and meets the fault itself
                    break
                waiting.remove(number)
                yield number, trace
                progress(1 - len(waiting) / count)
    for done, number in enumerate(sorted(waiting), count - len(waiting)):
        yield number, _trace(square, folder, prefix, number, partial(_report, progress, done, count))
        progress((done + 1) / count)


def _processes(square: Square) -> int:
    """As many as pay, and fit in the memory beside this one."""
    job, extent = square.job, Extent.of(square.discrete.problem)
    stepping = square.steppings[job.method[0]]
    cost = 2 * len(square.runs) * Costs(extent, stepping, job.linear, 0).of_stepping(Work())
    if job.engine != "step" or cost < _SHARED_FROM:
        return 1
    fitting = available_memory() / extent.memory(job.linear, vectors_of(stepping, copies=2), 1)
    return min(thread_count(), len(square.runs), int(fitting) - 1)


def _report(progress: Progress, done: int, count: int, fraction: float) -> None:
    progress((done + fraction) / count)


def _on_a_worker(job: DecayJob, folder: Folder, prefix: str, number: int) -> Trace:
    if not _squares:
        with numerics(), warnings.catch_warnings(action="ignore", category=SubdiffWarning):  # given already
            _squares.append(Square(job))
    return _trace(_squares[0], folder, prefix, number, lambda fraction: None)


def _trace(square: Square, folder: Folder, prefix: str, number: int, progress: Progress) -> Trace:
    job, (method, alpha) = square.job, square.runs[number]
    pictured = min(square.runs, key=lambda run: (run[0] != _PICTURED[0], abs(run[1] - _PICTURED[1])))
    picture_times = [float(min(_PICTURED[2], job.t_end))] * (pictured == (method, alpha))
    frame_times = set(evenly(job.frames, square.steppings[method]).tolist())
    name, picture = f"{prefix}{method}_alpha{alpha!r}", dict[str, Array]()

    def show(t: float, pair: Array) -> None:
        if t in frame_times:
            frames.add(t, {"u": pair[0], "v": pair[1], "difference": pair[0] - pair[1]})
        if t in picture_times:
            titles = (f"{field} at t = {t:g} ({method}, α = {alpha:g})" for field in "uv")
            picture.update(zip(titles, pair, strict=True))

    with numerics(), Frames(folder, name, square.discrete.space) as frames:
        trace = square.follow(number, np.array([*frame_times, *picture_times]), show, progress)
    folder.write_csv(f"{name}.csv", ["t", "e"], np.c_[trace.index.t, trace.index.e].tolist())
    return replace(trace, picture=picture)
