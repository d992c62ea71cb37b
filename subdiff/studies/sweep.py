"""`sweep`: a case run for every combination of some of its values."""

import itertools
import json
import math
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from subdiff import __version__, checks, reprs
from subdiff.arrays import Array
from subdiff.engines.settings import check_settings
from subdiff.errors import InputError, SolveError, warn, with_warnings
from subdiff.fem.series import leading
from subdiff.files.case import Case, as_case
from subdiff.files.keys import inline
from subdiff.files.results.folder import FORMAT, Folder, PathLike, plain
from subdiff.files.results.plots import draw_curves, figure, shared_legend
from subdiff.files.results.plots.series import Meanings
from subdiff.files.results.plots.styles import combination_styles
from subdiff.integrate.system import Stats
from subdiff.progress import Progress, reporting
from subdiff.studies.parallel import checked_jobs, open_workers
from subdiff.studies.result import Result
from subdiff.studies.run import series_of
from subdiff.units import Units

MAX_RUNS = 100_000
_PANELS = 12  # of sweep.png
Record = dict[str, Any]  # what a run returns, in the form in which it is stored


@dataclass(frozen=True, eq=False, repr=False)
class SweepRun:
    values: dict[str, Any]  # by varied key
    status: str  # done, or failed with the reason
    t: Array
    series: dict[str, Array]
    space_error: float | None = None

    def __repr__(self) -> str:
        outcome = reprs.clipped(self.status)
        if self.series:
            outcome += f", {reprs.counted(len(self.series), 'column')} at {reprs.times(self.t)}"
        return f"<SweepRun {reprs.clipped(self.label)}: {outcome}>"

    @property
    def label(self) -> str:
        return ", ".join(f"{key.split('.', 1)[-1]} = {_text(value)}" for key, value in self.values.items())


def sweep(
    case: Case | PathLike | Mapping[str, object],
    vary: Mapping[str, Iterable[object]],
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    out: PathLike | None = None,
    progress: Progress | bool | None = None,
) -> list[SweepRun]:
    """Run a case for every combination of some of its values.

    Parameters
    ----------
    case : Case, path or dict
        A case from `load_case`, or what that takes.
    vary : dict
        The values to try for each dotted key.
    jobs : int, optional
        The number of local processes.
    scheduler : str, optional
        The address of a Dask scheduler, in place of `jobs`.
    out : path, optional
        The folder in which each run is stored as it ends. A later sweep into it does not repeat those runs.
    progress : bool or callable, optional
        A bar or a function, as for `solve`.

    Returns
    -------
    list of SweepRun
        One for each combination, with its `values`, `t`, `series` and `space_error`, and a `status` that is
        'done' or gives the reason why the run failed.

    Raises
    ------
    SolveError
        If the scheduler is lost. It holds the finished runs as its `solution`.

    Examples
    --------
    >>> import subdiff
    >>> case = subdiff.load_case("examples/fit_slab.toml", {"time.step": 100, "output.times": [1000]})
    >>> for run in subdiff.sweep(case, {"model.alpha": [0.4, 0.6]}):
    ...     print(run.label, run.status)
    alpha = 0.4 done
    alpha = 0.6 done
    """
    began, case, jobs = time.perf_counter(), as_case(case), checked_jobs(jobs, scheduler)
    combinations, folder = _combinations(vary), None if out is None else Folder(out, "sweep")
    cases = [case.changed(values) for values in combinations]
    names, records, pending = [], dict[str, Record](), dict[str, Case]()
    for number, changed in enumerate(cases):
        try:
            names.append(f"runs/{changed.fingerprint()}.json")
        except InputError as error:
            names.append(f"unread {number}")
            records[names[-1]] = _failure(error)
            continue
        if record := folder and _stored(folder, names[-1]):
            records[names[-1]] = record
        else:
            pending[names[-1]] = changed
    if folder:
        _warn_of_other_versions(folder, records.values())

    def finished() -> list[SweepRun]:
        return [_as_run(v, records[n]) for v, n in zip(combinations, names, strict=True) if n in records]

    def store(status: str) -> None:
        if folder:
            _write_table(folder, list(vary), finished())
            total = Stats(0, seconds=time.perf_counter() - began)
            for record in records.values():
                total.add(Stats(**record.get("stats", {"unknowns": 0})))
            settings = {"case": case.data, "vary": combinations, "jobs": jobs, "scheduler": scheduler}
            folder.write_summary(status, settings, total, runs=len(names), computed=len(pending))

    distinct = len(records) + len(pending)
    with open_workers(jobs, scheduler) as workers, reporting(progress, "sweep") as report:
        if folder:
            folder.clear(keep=[name for name in folder.files if name.startswith("runs/")])
        try:
            for name, outcome in workers.run(_run_one, pending):
                record = records[name] = _failure(outcome) if isinstance(outcome, BaseException) else outcome
                if folder and record["status"] == "done":
                    folder.write_json(name, record)
                report(len(records) / distinct)
        except KeyboardInterrupt:
            store("interrupted")
            raise
        except InputError:
            store("failed")
            raise
        except SolveError as error:
            store("failed")
            done = sum(record["status"] == "done" for record in records.values())
            kept = f" They are kept in {folder.path}: run the same sweep to continue." if folder else ""
            message = f"{error} {done} of {distinct} runs had finished.{kept if done else ''}"
            raise SolveError(message, solution=finished()) from None
    runs = finished()
    store("done" if any(run.status == "done" for run in runs) else "failed")
    if folder:
        meanings = [Meanings(**records[name].get("meanings", {})) for name in names]
        _plot(
            folder,
            [pair for pair in zip(runs, meanings, strict=True) if pair[0].status == "done"],
            case.units,
        )
    for message in dict.fromkeys(m for record in records.values() for m in record.get("warnings", ())):
        warn(message)
    return runs


def _combinations(vary: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    if not isinstance(vary, Mapping) or not vary:
        raise InputError("vary must map at least one key to its values")
    lists = [list(v) if isinstance(v, Iterable) and not isinstance(v, str) else [] for v in vary.values()]
    for key, values in zip(vary, lists, strict=True):
        if not values:
            raise InputError(f"{key} needs a list of values to vary over")
    checks.whole("the number of runs", math.prod(map(len, lists)), 1, MAX_RUNS)
    return [dict(zip(vary, values, strict=True)) for values in itertools.product(*lists)]


def _run_one(case: Case) -> Record:
    """Runs on a worker, which needs no file: the case brings its mesh, tables and maps."""

    def run() -> Result:
        case.check_tables(check_settings(case.options).stepping.end)
        return series_of(case)

    result, messages = with_warnings(run)
    return {
        "status": "done",
        "t": result.t,
        "series": result.series,
        "stats": asdict(result.stats),
        "space_error": result.space_error,
        "meanings": asdict(result._meanings),
        "warnings": messages,
    }


def _failure(error: BaseException) -> Record:
    reason = str(error) if isinstance(error, InputError | SolveError) else f"{type(error).__name__} {error}"
    return {"status": f"failed: {' '.join(reason.split())}", "t": [], "series": {}}


def _stored(folder: Folder, name: str) -> Record | None:
    """None if the run is not there, or damaged."""
    path = folder.path / name
    try:
        record = json.loads(path.read_text("utf-8"))
        newer = record["format"] > FORMAT
    except (OSError, ValueError, KeyError, TypeError):
        return None
    if newer:
        raise InputError(f"{path} has the format {record['format']}, which needs a newer version of subdiff.")
    return record if record.keys() >= {"version", "status", "t", "series"} else None


def _warn_of_other_versions(folder: Folder, records: Iterable[Record]) -> None:
    counts = Counter(record.get("version", __version__) for record in records)
    del counts[__version__]
    if counts:
        origins = " and ".join(
            f"{count} stored {'run was' if count == 1 else 'runs were'} computed by subdiff {version}"
            for version, count in counts.items()
        )
        warn(
            f"{origins}, whose results may differ from those of this version, {__version__}. Stored runs are "
            f"used as they are; to compute them again, delete {folder.path / 'runs'} or choose another folder"
        )


def _as_run(values: dict[str, Any], record: Record) -> SweepRun:
    series = {name: np.array(column, float) for name, column in record["series"].items()}
    return SweepRun(values, record["status"], np.array(record["t"], float), series, record.get("space_error"))


def _text(value: Any) -> Any:
    return inline(value) if isinstance(value := plain(value), list | dict | bool) else value


def _write_table(folder: Folder, keys: list[str], runs: list[SweepRun]) -> None:
    names = list(dict.fromkeys(name for run in runs for name in run.series))

    def rows(run: SweepRun) -> Iterator[list[Any]]:
        table = np.array([run.t, *(run.series.get(name, np.nan * run.t) for name in names)]).T
        for row in table.tolist() or [[None] * (1 + len(names))]:
            yield [*map(_text, run.values.values()), run.status, *row]

    folder.write_csv("sweep.csv", [*keys, "status", "t", *names], (row for run in runs for row in rows(run)))


def _plot(folder: Folder, runs: list[tuple[SweepRun, Meanings]], units: Units) -> None:
    """A panel for each column that is not 0 throughout. Derived ones have the first claim to one."""
    names = dict.fromkeys(name for run, _ in runs for name, column in run.series.items() if column.any())
    derived = [name for name in names if any(name in meanings.derived for _, meanings in runs)][:_PANELS]
    shown = [*leading([name for name in names if name not in derived], _PANELS - len(derived)), *derived]
    if not shown:
        return
    styles = combination_styles([[_text(value) for value in run.values.values()] for run, _ in runs])
    with figure(folder, "sweep.png", len(shown)) as panels:
        for axes, name in zip(panels, shown, strict=True):
            curves = [own.curve(name, run.t, run.series.get(name, np.nan * run.t)) for run, own in runs]
            draw_curves(axes, curves, name, units, styles)
        shared_legend(panels[0], [run.label for run, _ in runs])
