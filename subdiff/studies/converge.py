"""`converge`: how far a case's series can be trusted, from finer meshes and finer steps."""

import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from subdiff import reprs
from subdiff.arrays import Array
from subdiff.engines.settings import Settings, check_settings
from subdiff.errors import InputError, SubdiffWarning, warn
from subdiff.files.case import Case, as_case
from subdiff.files.results.folder import Folder, PathLike
from subdiff.files.results.plots import figure, line_styles, log_axes, shared_legend, spans_decades
from subdiff.integrate.stepping import MIN_RTOL
from subdiff.model.problem import Problem
from subdiff.progress import Progress, part_of, reporting
from subdiff.studies.levels import Level, levels_of, observed_orders, write_levels
from subdiff.studies.result import Result
from subdiff.studies.run import adapted_series, series_on
from subdiff.units import Units

_EARLY_ROWS = 200  # spaced geometrically, which takes in every one of the first dozen steps
_FIELDS = ("value", "error", "digits", "limit", "space_error", "space_order", "time_error", "time_order")


@dataclass(frozen=True, eq=False, repr=False)
class Accuracy:
    """Of one column, at each output time after 0. An order is NaN where the refinements show none."""

    t: Array
    value: Array
    space_error: Array
    space_order: Array
    time_error: Array
    time_order: Array

    def __repr__(self) -> str:
        last = reprs.last(value=self.value, error=self.error, digits=self.digits)
        return f"<Accuracy at {reprs.times(self.t)}{last}, limit: {self.limit[-1]}>"

    @property
    def error(self) -> Array:
        """The two errors may cancel, but only by luck, so they add."""
        return self.space_error + self.time_error

    @property
    def digits(self) -> Array:
        relative = self.error / np.maximum(abs(self.value), np.maximum(self.error, 1e-300))
        return np.floor(-np.log10(np.maximum(relative, 1e-14))).astype(int)

    @property
    def limit(self) -> Array:
        """What to refine first."""
        return np.where(
            self.digits >= 12, "nothing", np.where(self.space_error > self.time_error, "mesh", "time")
        )

    def row(self, i: int) -> list[Any]:
        return [self.t[i].item(), *(getattr(self, name)[i].item() for name in _FIELDS)]


@dataclass(frozen=True, eq=False, repr=False)
class ExactAccuracy(Accuracy):
    """Of a column that is itself an error. It has no digits to trust, and its orders are those observed."""

    levels: list[Level]

    def __repr__(self) -> str:
        last = reprs.last(error=self.error, space_order=self.space_order, time_order=self.time_order)
        return f"<ExactAccuracy at {reprs.times(self.t)}{last}; {reprs.counted(len(self.levels), 'level')}>"

    @property
    def error(self) -> Array:
        return self.value

    @property
    def digits(self) -> Array:
        return np.zeros(len(self.t), int)


def converge(
    case: Case | PathLike | Mapping[str, object],
    *,
    out: PathLike | None = None,
    progress: Progress | bool | None = None,
) -> dict[str, Accuracy]:
    """Estimate the error of each column of a case's series.

    The case runs again with its cells halved twice, and with its steps halved twice or a tighter tolerance.

    Parameters
    ----------
    case : Case, path or dict
        A case from `load_case`, or what that takes.
    out : path, optional
        The folder for the result files. Without it, none are written.
    progress : bool or callable, optional
        A bar or a function, as for `solve`.

    Returns
    -------
    dict of Accuracy
        For each column, arrays over the output times after 0: `t`, `value`, `error`, the `digits` that hold,
        the `limit` to refine first, and `space_error`, `space_order`, `time_error` and `time_order`.
        The column `error` of `output.exact` also has `levels`, its convergence table. Each says what is
        `refined`, and has `cells`, `steps`, the last `error` and its `order`, `max_error` and `max_order`.

    Examples
    --------
    >>> import subdiff
    >>> changes = {"time.step": 100, "output.times": [1000]}
    >>> uptake = subdiff.converge(subdiff.load_case("examples/fit_slab.toml", changes))["integral"]
    >>> print(uptake.limit[-1])
    time
    """
    case, folder = as_case(case), None if out is None else Folder(out, "converge")
    settings = check_settings(case.options, case.problem.derivatives)
    stepping, times = settings.stepping, settings.times[settings.times > 0]
    if not len(times):
        raise InputError("output.times needs a time after 0")
    case.check_tables(stepping.end)
    for name in case.problem.ragged_regions():
        warn(
            f"the edge of regions.{name} runs through cells. Such an error falls irregularly, so it may be "
            "larger than estimated: let the edges of cells follow it"
        )
    with reporting(progress, "converge") as report:
        with warnings.catch_warnings(action="ignore", category=SubdiffWarning):
            problems = _meshes(case, times)
        rows = {"times": _rows(case, settings, times)}
        trials = [(own, rows) for own in (problems[0], *problems[:0:-1])]
        trials += [(problems[0], options) for options in _finer_in_time(case, settings, times)]
        results = _run_all(case, trials, report)
    base, finest, finer, *in_time = results
    in_space, in_time = [base, finer, finest], [base, *in_time]
    cells = [own.mesh.cells for own in problems]
    accuracies, tables = dict[str, Accuracy](), dict[str, list[Level]]()
    for name in base.series:
        by_mesh, by_time = (_column(name, runs, times) for runs in (in_space, in_time))
        values = by_mesh[0]
        (space_error, space_order), (time_error, time_order) = _richardson(by_mesh), _richardson(by_time)
        if name not in base.error_names:
            accuracies[name] = Accuracy(times, values, space_error, space_order, time_error, time_order)
            continue
        tables[name] = levels_of(name, "mesh", in_space, cells)
        if stepping.given:
            tables[name] += levels_of(name, "time", in_time, cells[:1] * len(in_time))
            time_order = observed_orders(by_time)[-1]
        space_order = observed_orders(by_mesh)[-1]
        accuracies[name] = ExactAccuracy(
            times, values, space_error, space_order, time_error, time_order, tables[name]
        )
    if folder:
        folder.clear()
        table = ([name, *accuracy.row(i)] for name, accuracy in accuracies.items() for i in range(len(times)))
        folder.write_csv("converge.csv", ["column", "t", *_FIELDS], table)
        _plot(folder, {name: own for name, own in accuracies.items() if name not in tables}, case.units)
        if tables:
            write_levels(folder, tables)
        stats = replace(base.stats, seconds=sum(result.stats.seconds for result in results))
        folder.write_summary("done", settings.by_key(), stats, case=case.data, tables=case.tables)
    return accuracies


def _run_all(case: Case, trials: list[tuple[Problem, dict[str, Any]]], progress: Progress) -> list[Result]:
    """Each problem with its options. Only the first, which is the case itself, may warn."""
    shares = np.cumsum([0, *(problem.mesh.cells for problem, _ in trials)])
    results: list[Result] = []
    for (problem, options), (start, end) in zip(trials, pairwise(shares / shares[-1]), strict=True):
        with warnings.catch_warnings(action="ignore", category=SubdiffWarning) if results else nullcontext():
            results.append(series_on(problem, case, progress=part_of(progress, start, end), **options))
    return results


def _meshes(case: Case, times: Array) -> list[Problem]:
    """The problem on its own mesh, and with the cells of that halved once and twice."""
    own = case.problem
    if own.tolerance is not None:
        own = adapted_series(own, case, times=times).problem
    elif case.is_plain:  # otherwise it may hold nodal values, which only a refinement carries along
        refine = case.number("mesh.refine", case.data["mesh"].get("refine", 0))
        return [case.problem, *(case.changed({"mesh.refine": refine + n}).problem for n in (1, 2))]
    return [own, finer := own.halved(), finer.halved()]


def _finer_in_time(case: Case, settings: Settings, times: Array) -> list[dict[str, Any]]:
    """The options of each further run. All have rows at these times."""
    stepping = settings.stepping
    if not stepping.given:
        rtol = max(stepping.rtol / 100, MIN_RTOL)
        atol = None if stepping.atol is None else stepping.atol / 100
        return [{"rtol": rtol, "atol": atol, "depth": stepping.depth / 100, "times": times}]
    finer: list[dict[str, Any]] = [
        {"steps": stepping.count * n, "grading": settings.grading}
        if settings.grading
        else {"step": stepping.first / n}
        for n in (2, 4)
    ]
    return [own | {"times": _rows(case, settings, times, own)} for own in finer]


def _rows(case: Case, settings: Settings, times: Array, steps: dict[str, Any] | None = None) -> Array:
    """Those of a run with the case's or these `steps`. Its largest error may lie between the `times`."""
    if settings.exact is None or "times" in case.options or not settings.stepping.given:
        return times
    own = check_settings({"end": settings.stepping.end} | steps) if steps else settings
    # The default rows of a long run skip the first steps, where a singular solution errs most.
    numbers = np.unique(np.geomspace(1, own.stepping.count, _EARLY_ROWS).round()).astype(int)
    early = np.minimum([own.stepping.time(n) for n in numbers.tolist()], own.stepping.end)
    return np.unique(np.r_[times, own.times[own.times > 0], early])


def _column(name: str, runs: list[Result], times: Array) -> Array:
    """A row for each run."""
    return np.array([run.series[name][np.searchsorted(run.t, times)] for run in runs])


def _richardson(levels: Array) -> tuple[Array, Array]:
    """The first level's error and the observed order. With two levels, the second counts as exact."""
    first, *later = np.diff(levels, axis=0)
    if not later:
        return abs(first), np.full(len(first), np.nan)
    with np.errstate(all="ignore"):
        ratio = first / later[0]
        regular = (ratio > 1.05) & (abs(later[0]) > 1e-13 * abs(levels[0]))
        error = np.where(regular, abs(first) / (1 - 1 / ratio), abs(first) + 3 * abs(later[0]))
        return error, np.where(regular, np.log2(ratio), np.nan)


def _plot(folder: Folder, accuracies: dict[str, Accuracy], units: Units) -> None:
    shown = {name: a for name, a in accuracies.items() if a.digits.min() < 12} or accuracies
    with figure(folder, "converge.png", 2) as panels:
        panels[1].sharey(panels[0])
        for axes, cause, title in zip(
            panels, ("space_error", "time_error"), ("mesh", "time steps"), strict=True
        ):
            for accuracy, style in zip(shown.values(), line_styles(len(shown)), strict=True):
                error = np.maximum(getattr(accuracy, cause) / (abs(accuracy.value).max() or 1), 1e-16)
                axes.plot(accuracy.t, error, marker="o" * (len(error) < 15), markersize=3, **style)
            axes.set(
                title=f"Error from the {title}",
                xlabel=units.label("t", "time"),
                ylabel="error / the column's largest value",
            )
            log_axes(axes, "xy" if spans_decades(accuracy.t) else "y")
        shared_legend(panels[0], list(shown))
