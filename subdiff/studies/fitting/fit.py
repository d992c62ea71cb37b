"""`fit`: the values of a case that best explain some measurements."""

import datetime
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from subdiff import checks
from subdiff.errors import InputError, warn
from subdiff.files.case import Case, as_case
from subdiff.files.results.folder import Folder, PathLike
from subdiff.files.tables.choices import Choices, column_name
from subdiff.files.tables.dataframes import column_label
from subdiff.files.tables.measurements import Selection
from subdiff.integrate.integrator import numerics
from subdiff.progress import Progress, reporting
from subdiff.studies.fitting.comparison import Comparison
from subdiff.studies.fitting.experiments import experiments
from subdiff.studies.fitting.procedure import fitted
from subdiff.studies.fitting.report import Fit, write
from subdiff.studies.fitting.search import Search
from subdiff.studies.fitting.solving import Solver
from subdiff.studies.fitting.unknowns import unknowns
from subdiff.studies.parallel import checked_jobs

_USUAL_SOLVES = 15  # for each free value and each file


def fit(
    case: Case | PathLike | Mapping[str, object],
    data: PathLike | Mapping[str, ArrayLike | Sequence[object]] | Sequence[object] | object,
    free: Sequence[str] = (),
    *,
    position: Sequence[str] | None = None,
    given: Mapping[str, Sequence[object] | ArrayLike] | None = None,
    each: Sequence[str] | None = None,
    time: str | None = None,
    start: datetime.date | datetime.time | float | str | None = None,
    sheet: str | None = None,
    header: int | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    units: Mapping[str, str] | None = None,
    missing: Sequence[float] | None = None,
    match: Mapping[str, str] | None = None,
    residual: str = "linear",
    window: Sequence[float] | None = None,
    sigma: Mapping[str, str | float] | None = None,
    bounds: Mapping[str, Sequence[float]] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: PathLike | None = None,
    progress: Progress | bool | None = None,
) -> Fit:
    """Fit values of a case to measurements by least squares.

    The options from `time` to `missing` are needed only where a table leaves a choice.

    Parameters
    ----------
    case : Case, path or dict
        A case from `load_case`, or what that takes.
    data : path, DataFrame, dict or list
        A table, or its columns by name. A list of them, or a dict of DataFrames, makes one joint fit.
    free : sequence of str
        The dotted keys to fit, which all tables share. The search starts from the case's values.
    position : sequence of str, optional
        The columns of the coordinates, for rows that hold a time, a place and the value of a field.
    given : dict, optional
        For any key, a known value for each table. `t` gives the time of tables without one, and `time` to
        `decimal` may be given so too.
    each : sequence of str, optional
        Keys to fit for each table on its own. The result calls them KEY[1], KEY[2] and so on.
    time : str, optional
        The column of the times.
    start : float, date, time or str, optional
        The time in the table at which t = 0. For dates and clock times, the default is the earliest.
    sheet : str, optional
        The sheet of a workbook.
    header : int, optional
        The line that names the columns, or 0 for none.
    dates : {'dmy', 'mdy', 'ymd'}, optional
        The order within a date.
    decimal : {'.', ','}, optional
        The decimal mark.
    units : dict, optional
        The unit of any column, in place of the header's.
    missing : sequence of float, optional
        The codes for no value, in place of the usual ones.
    match : dict, optional
        The column of the data for each series or field. By default those of the same name are paired. Here
        and in `sigma` and `units`, NAME[2] holds for the second of several tables alone.
    residual : {'linear', 'log'}, optional
        model − data, or ln(model/data).
    window : (float, float), optional
        The first and the last time to use.
    sigma : dict, optional
        The standard deviation for each series: a number, or a column's name.
    bounds : dict, optional
        (low, high) for any free key.
    jobs : int, optional
        The number of local processes. By default, they start once the solves prove slow.
    scheduler : str, optional
        The address of a Dask scheduler, in place of `jobs`.
    out : path, optional
        The folder for the result files. Without it, none are written.
    progress : bool or callable, optional
        Whether to show a bar, as a notebook does by default; or what to call with the fraction that is done.

    Returns
    -------
    Fit
        The `parameters` by key, each with `value`, `stderr` and `ci95`; their `correlation`; the `rms` of the
        residuals; whether it has `converged`; the best `classical` fit, and the `verdict` on it; the fitted
        `case`, and the `cases` of all `files`; the `mesh_shifts` that a finer mesh would add to the values;
        and `rows`, `left_out`, `tables`, `warnings`, `solves` and `seconds`. It has `plot()` and
        `to_dataframe()`.

    Examples
    --------
    >>> import subdiff
    >>> changes = {"time.end": 10, "output.times": [2, 4, 6, 8, 10]}
    >>> case = subdiff.load_case("examples/fit_slab.toml", changes)  # its order is 0.9
    >>> truth = subdiff.solve(case.changed({"model.alpha": 0.6}))
    >>> data = {"t": truth.t, "integral": truth.series["integral"].round(3)}
    >>> found = subdiff.fit(case, data, ["model.alpha"])
    >>> print(f"{found.parameters['model.alpha'].value:.2f}")
    0.60
    """
    began, case, folder = perf_counter(), as_case(case), None if out is None else Folder(out, "fit")
    jobs = None if jobs is None else checked_jobs(jobs, scheduler)
    logarithmic = checks.choice("residual", residual, ("linear", "log")) == "log"
    choices = Choices.checked(
        {"time": time, "start": start, "sheet": sheet, "header": header}
        | {"dates": dates, "decimal": decimal, "units": units, "missing": missing}
    )
    pairs = {name: _column("match", column) for name, column in checks.table("match", match).items()}
    selection = Selection(
        choices,
        pairs,
        checks.table("sigma", sigma),
        _window(window),
        logarithmic,
        _names("position", position),
    )
    files, each = experiments(case, data, selection, checks.table("given", given)), _names("each", each)
    chosen = unknowns(files, _names("free", free), each, checks.table("bounds", bounds))
    usual = _USUAL_SOLVES * len({unknown.key for unknown in chosen}) * len(files)
    with (
        reporting(progress, "fit") as show,
        Solver(jobs, scheduler, lambda n: show(n / (n + usual))) as solver,
    ):
        comparison = Comparison(files, bool(each), logarithmic, solver)
        if len(comparison.data) <= len(chosen):
            raise InputError(f"{len(comparison.data)} measurements are too few to fit {len(chosen)} values")
        with numerics():
            result = fitted(Search(comparison, chosen), began)
    if folder:
        write(folder, result)
        used: dict[str, Any] = {"case": case.data, "data": _paths(data), "residual": residual}
        used |= {"bounds": bounds, "given": given, "each": each, "jobs": jobs, "scheduler": scheduler}
        used |= asdict(selection) | asdict(choices)
        used = {key: value for key, value in used.items() if key not in ("choices", "by_flags", "at")}
        folder.write_summary("done", used, replace(solver.stats, seconds=result.seconds))
    for doubt in result.warnings:
        warn(doubt)
    return result


def _paths(data: Any) -> Any:
    if isinstance(data, list | tuple):
        return list(map(_paths, data))
    return data if isinstance(data, str | os.PathLike) else None


def _column(option: str, name: Any) -> str:
    return column_label(name) if isinstance(name, tuple | float) else column_name(option, name)


def _names(option: str, given: Any) -> list[str]:
    names = [given] if isinstance(given, str) or not np.iterable(given) else given
    return [] if given is None else [_column(option, name) for name in names]


def _window(window: Any) -> tuple[float, float]:
    try:
        first, last = (-math.inf, math.inf) if window is None else map(float, window)
    except (TypeError, ValueError):
        first = last = math.nan
    if not first < last:
        raise InputError(f"window must be two increasing times, not {checks.shown(window)}")
    return first, last
