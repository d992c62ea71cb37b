"""The solves of a fit: what each reads from its solution, and where it runs."""

import multiprocessing
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from time import perf_counter
from typing import Any, TypeVar

import numpy as np

from subdiff.arrays import Array
from subdiff.errors import InputError, SolveError, with_warnings
from subdiff.files.case import Case
from subdiff.files.tables.measurements import Curve
from subdiff.integrate.system import Stats
from subdiff.model.problem import Problem
from subdiff.studies.parallel import open_workers
from subdiff.studies.run import inverted_series, series_on
from subdiff.studies.workers import WorkerDied, Workers
from subdiff.threads import thread_count

_MOST_ENTRIES = 4 * 10**6  # of one solve's series
# Processes are started unasked once a fit has taken longer than they need to start, for solves that are
# much slower than their journey, and small enough that several fit any machine's memory.
_PATIENCE = 3.0  # seconds
_SLOW = 0.1  # seconds
_SMALL = 20_000  # unknowns

Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True, eq=False)
class Request:
    """Some values of one solve. Each stands in a row and a column of its series."""

    times: Array
    columns: list[str]
    probes: dict[str, Array]  # those that the columns need beyond the case's
    entries: tuple[Array, Array]
    targets: Array  # the place of each value among those of the curves


def requests(curves: Sequence[Curve], has_species: bool) -> list[Request]:
    """One, unless the rows are scattered over very many times and places."""
    places, columns = dict[bytes, Array](), list[tuple[str, bytes | None]]()
    for curve in curves:
        if curve.places is None:
            columns += [(curve.series, None)] * len(curve.t)
        else:
            places |= {place.tobytes(): place for place in curve.places}
            columns += [(f"{curve.series}." * has_species, place.tobytes()) for place in curve.places]
    probe_names = {key: f"measured place {i}" for i, key in enumerate(places)}
    names = np.array([name + probe_names[key] if key else name for name, key in columns], object)
    t = np.concatenate([curve.t for curve in curves])

    def split(targets: Array) -> list[Request]:
        times, rows = np.unique(t[targets], return_inverse=True)
        own, which = np.unique(names[targets], return_inverse=True)
        if len(times) * len(own) > max(_MOST_ENTRIES, 4 * len(targets)):
            early = rows < len(times) // 2
            return split(targets[early]) + split(targets[~early])
        keys = dict.fromkeys(columns[i][1] for i in targets.tolist())
        probes = {probe_names[key]: places[key] for key in keys if key}
        return [Request(times, own.tolist(), probes, (rows, which), targets)]

    return split(np.arange(len(t)))


@dataclass(frozen=True, eq=False)
class Task:
    case: Case
    mesh: Problem  # whose cells it takes, moved to its own edges
    requests: list[Request]
    options: Mapping[str, Any]
    quick: bool = False  # it may invert the Laplace transform, which cannot vouch for its result
    halved: bool = False

    def options_for(self, request: Request) -> dict[str, Any]:
        probes = {**self.case.options.get("probes", {}), **request.probes}
        return {**self.options, "times": request.times, "probes": probes}


@dataclass(frozen=True, eq=False)
class Solved:
    values: Array
    quick: bool
    stats: Stats
    warnings: list[str]
    seconds: float


def _solve(task: Task) -> Solved:
    """It may run on a worker, which needs no file."""
    began, stats, shortcuts = perf_counter(), Stats(0), list[Request]()
    values = np.empty(sum(len(request.targets) for request in task.requests))

    def fill() -> None:
        problem = task.case.problem_like(task.mesh)
        problem = problem.halved() if task.halved else problem
        for request in task.requests:
            options = task.options_for(request)
            if task.quick and (series := inverted_series(problem, task.case, request.columns, **options)):
                shortcuts.append(request)
            else:
                result = series_on(problem, task.case, request.columns, **options)
                series = result.series
                stats.add(result.stats)
            values[request.targets] = np.transpose([series[name] for name in request.columns])[
                request.entries
            ]

    _, messages = with_warnings(fill)
    return Solved(values, bool(shortcuts), stats, messages, perf_counter() - began)


class Solver(ExitStack):
    """Solves tasks, here or on workers, which it keeps until its block ends. It counts the work."""

    def __init__(self, jobs: int | None, scheduler: str | None, tick: Callable[[int], None]) -> None:
        """Without `jobs` or a `scheduler`, it starts processes when they pay. `tick` gets each new count."""
        super().__init__()
        self._jobs, self._scheduler, self._tick = jobs, scheduler, tick
        self._workers: Workers[Any] | None = None
        self.solves, self.stats, self._seconds = 0, Stats(0), 0.0

    def run(self, tasks: Mapping[Key, Task]) -> dict[Key, Solved | InputError | SolveError]:
        """The outcome of each. Only a failure that its case has not caused is raised."""
        outcomes: dict[Key, Solved | InputError | SolveError] = {}
        workers = self._workers_for(list(tasks.values()))
        for key, outcome in workers.run(_solve, tasks) if workers else _here(tasks):
            if isinstance(outcome, Solved):
                self.stats.add(outcome.stats)
                self._seconds += outcome.seconds
            elif isinstance(outcome, WorkerDied):
                raise SolveError(f"A solve of the fit failed twice: {outcome}. Try fewer jobs.")
            elif not isinstance(outcome, InputError | SolveError):
                raise outcome
            outcomes[key] = outcome
            self.count(1)
        return outcomes

    def count(self, solves: int) -> None:
        self.solves += solves
        self._tick(self.solves)

    def _workers_for(self, tasks: list[Task]) -> Workers[Any] | None:
        if len(tasks) < (1 if self._scheduler else 2):
            return None
        jobs = self._jobs or (thread_count() if self._processes_pay(tasks[0]) else 1)
        if self._workers is None and (self._scheduler or jobs > 1):
            self._workers = self.enter_context(open_workers(jobs, self._scheduler))
        return self._workers

    def _processes_pay(self, task: Task) -> bool:
        """Python's functions may not survive the journey, and a daemon may have no children."""
        slow = self._seconds > max(_PATIENCE, _SLOW * self.solves)
        possible = task.case.is_plain and not multiprocessing.current_process().daemon
        return slow and possible and self.stats.unknowns < _SMALL


def _here(tasks: Mapping[Key, Task]) -> Iterator[tuple[Key, Solved | BaseException]]:
    for key, task in tasks.items():
        try:
            yield key, _solve(task)
        except (InputError, SolveError) as error:
            yield key, error.with_traceback(None)  # whose frames would keep the matrices
