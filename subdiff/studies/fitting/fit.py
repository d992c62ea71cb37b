"""`fit`: the values of a case that best explain some measurements."""

import datetime
import math
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from subdiff import checks
from subdiff.arrays import Array
from subdiff.engines.settings import check_settings
from subdiff.errors import InputError, SubdiffWarning, warn
from subdiff.fem.discrete import Discretization
from subdiff.fem.series import Series
from subdiff.files.case import Case, as_case
from subdiff.files.results.folder import Folder, PathLike
from subdiff.files.results.plots import figure, legend, log_axes, spans_decades
from subdiff.files.tables.choices import Choices
from subdiff.files.tables.measurements import Measurements, Selection, measurements
from subdiff.files.tables.report import Report, warn_of_different_clocks
from subdiff.studies.collecting import Progress
from subdiff.studies.fitting.classical import Classical, best_classical
from subdiff.studies.fitting.meshing import best_fit, first_mesh
from subdiff.studies.fitting.search import Comparison, Search
from subdiff.studies.fitting.uncertainty import Estimate
from subdiff.studies.fitting.units import with_units
from subdiff.studies.fitting.unknowns import unknowns


@dataclass(frozen=True, eq=False)
class Fit:
    parameters: dict[str, Estimate]
    correlation: Array
    rms: float  # of the residuals, without weights
    rows: int
    left_out: dict[str, int]  # rows, by the reason
    classical: Classical | None  # None if the case is classical itself, or cannot be solved so
    warnings: list[str]
    solves: int
    seconds: float
    case: Case  # with the fitted values
    tables: list[Report] = field(default_factory=list)  # what was taken from the data and the boundary tables
    mesh_shifts: dict[str, float] = field(default_factory=dict)  # what a finer mesh would add to each value


def fit(
    case: Case | PathLike,
    data: PathLike | Mapping[str, ArrayLike | Sequence[object]],
    free: Sequence[str],
    *,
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
    out: PathLike | None = None,
    progress: Progress | None = None,
) -> Fit:
    """Fit values of a case to measurements by least squares.

    The options from `time` to `missing` are needed only where a table leaves a choice.

    Parameters
    ----------
    case : Case or path
        A case from `load_case`, or its file.
    data : path or dict
        A table, or its columns by name.
    free : sequence of str
        The dotted keys to fit. The search starts from the case's values.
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
        The column of the data for each column of the series. By default those of the same name are paired.
    residual : {'linear', 'log'}, optional
        model − data, or ln(model/data).
    window : (float, float), optional
        The first and the last time to use.
    sigma : dict, optional
        The standard deviation for each series: a number, or a column's name.
    bounds : dict, optional
        (low, high) for any free key.
    out : path, optional
        The folder for the result files. Without it, none are written.
    progress : callable, optional
        Called now and then with the fraction that is done.

    Returns
    -------
    Fit
        The `parameters` by key, each with `value`, `stderr` and `ci95`; their `correlation`; the `rms` of the
        residuals; the best `classical` fit; the fitted `case`; the `mesh_shifts` that a finer mesh would add
        to the values; and `rows`, `left_out`, `tables`, `warnings`, `solves` and `seconds`.

    Examples
    --------
    >>> import subdiff
    >>> changes = {"time.end": 10, "time.step": 0.5, "output.times": [2, 4, 6, 8, 10]}
    >>> case = subdiff.load_case("examples/fit_slab.toml", changes)  # its order is 0.9
    >>> truth = subdiff.solve(case.changed({"model.alpha": 0.6}))
    >>> data = {"t": truth.t, "integral": truth.series["integral"].round(3)}
    >>> found = subdiff.fit(case, data, ["model.alpha"])
    >>> print(f"{found.parameters['model.alpha'].value:.2f}")
    0.60
    """
    began, case, folder = perf_counter(), as_case(case), None if out is None else Folder(out, "fit")
    logarithmic = checks.choice("residual", residual, ("linear", "log")) == "log"
    choices = Choices.checked(
        {"time": time, "start": start, "sheet": sheet, "header": header}
        | {"dates": dates, "decimal": decimal, "units": units, "missing": missing}
    )
    selection = Selection(choices, dict(match or {}), dict(sigma or {}), _window(window), logarithmic)
    settings = check_settings(case.options)
    series = Series(Discretization(case.problem, settings.stepping.end), settings.probes)
    measured = measurements(data, selection, series.names, series.probe_names, case.units)
    tables = _checked_tables(case, measured, settings.stepping.end)
    chosen = unknowns(case, [free] if isinstance(free, str) else list(free), bounds or {})

    def tick() -> None:
        if progress:
            progress(comparison.solves / (comparison.solves + 15 * len(chosen)))

    comparison = Comparison(case, measured.curves, logarithmic, tick)
    if len(comparison.data) <= len(chosen):
        raise InputError(f"{len(comparison.data)} measurements are too few to fit {len(chosen)} values")
    search, guess = Search(comparison, case, chosen), np.ones(len(chosen))
    first_mesh(search)
    with warnings.catch_warnings(action="ignore", category=SubdiffWarning):
        first = comparison.weights * comparison.residuals(comparison.model(search.case_at(guess)))
    search = with_units(search)
    best = best_fit(search, guess, first)
    x, weighted, doubts = best.x, best.weighted, best.doubts
    fitted = search.case_at(x)
    models = {"fit": comparison.model(fitted)}  # this solve may warn, as of a fast flow
    if not best.tolerance:
        comparison.problem(fitted).check_regions()
    classical = best_classical(search, x, weighted, models)
    if classical and classical.beats(comparison.rms(weighted)) and any(u.order for u in chosen):
        doubts.append(
            "the classical model fits better, so this is only a local minimum. Try another starting guess"
        )
    fitted = fitted.changed(
        {"time.end": float(max(settings.stepping.end, *(c.t[-1] for c in measured.curves)))}
    )
    if best.tolerance != case.problem.tolerance:
        fitted = fitted.changed({"mesh.tolerance": best.tolerance})
    result = Fit(
        best.parameters,
        best.correlation,
        comparison.rms(weighted),
        measured.rows,
        dict(measured.left_out),
        classical,
        doubts,
        comparison.solves,
        perf_counter() - began,
        fitted,
        tables,
        best.shifts,
    )
    if folder:
        _write(folder, result, comparison, models)
        source = data if isinstance(data, str | os.PathLike) else None
        used: dict[str, Any] = {
            "case": case.data,
            "data": source,
            "residual": residual,
            "bounds": bounds,
        } | asdict(selection)
        used |= {key: value for key, value in used.pop("choices").items() if key != "by_flags"}
        folder.write_summary("done", used, replace(comparison.stats, seconds=result.seconds))
    for doubt in doubts:
        warn(doubt)
    return result


def _checked_tables(case: Case, measured: Measurements, end: float) -> list[Report]:
    measured.check_overlap(end)
    for inflow in case.inflows:
        inflow.check_overlap(max(curve.t[-1] for curve in measured.curves))
    tables = [*filter(None, [measured.report]), *case.tables]
    warn_of_different_clocks(tables)
    return tables


def _window(window: Any) -> tuple[float, float]:
    try:
        first, last = (-math.inf, math.inf) if window is None else map(float, window)
    except (TypeError, ValueError):
        first = last = math.nan
    if not first < last:
        raise InputError(f"window must be two increasing times, not {checks.shown(window)}")
    return first, last


def _write(folder: Folder, result: Fit, comparison: Comparison, models: dict[str, Array]) -> None:
    curves, xlabel = comparison.curves, result.case.units.label("t", "time")
    folder.clear()
    folder.write_text("fitted.toml", result.case.text_for(folder.path))
    folder.write_json("fit.json", {key: value for key, value in vars(result).items() if key != "case"})
    names, t = (
        [curve.series for curve in curves for _ in curve.t],
        np.concatenate([curve.t for curve in curves]),
    )
    rows = zip(names, t, comparison.data, *models.values(), comparison.residuals(models["fit"]), strict=True)
    folder.write_csv("fit.csv", ["series", "t", "data", *models, "residual"], rows)
    with figure(folder, "fit.png", 2 * len(curves), columns=len(curves) if len(curves) > 2 else 2) as panels:
        for curve, above, below in zip(curves, panels, panels[len(curves) :], strict=False):
            own = np.array(names) == curve.series
            above.plot(curve.t, curve.values, ".", color="0.6", markersize=4, label="data")
            limits = (curve.values.min() / 3, curve.values.max() * 2) if comparison.logarithmic else None
            for (label, model), style in zip(models.items(), ("C0", "C1--"), strict=False):
                above.plot(curve.t, model[own], style, label=label)
                below.plot(
                    curve.t, comparison.residuals(model)[own], f"{style[:2]}.", markersize=3, label=label
                )
            above.set(xlabel=xlabel, ylabel=curve.series)
            below.set(xlabel=xlabel, ylabel="ln(model/data)" if comparison.logarithmic else "model − data")
            for axes in (above, below):
                wide = spans_decades(curve.t) or (comparison.logarithmic and bool(curve.t[0] > 0))
                log_axes(axes, "x" * wide + "y" * (axes is above and comparison.logarithmic))
                legend(axes)
            above.set_ylim(limits)
