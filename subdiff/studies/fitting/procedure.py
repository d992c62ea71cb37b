"""A fit from its first solve to its result."""

import warnings
from collections import Counter
from dataclasses import replace
from time import perf_counter

import numpy as np

from subdiff.arrays import Array
from subdiff.engines.settings import check_settings
from subdiff.errors import InputError, SubdiffWarning, warn
from subdiff.files.case import Case
from subdiff.studies.fitting.best import Best, best_fit
from subdiff.studies.fitting.classical import Rival, best_rival, verdict
from subdiff.studies.fitting.comparison import Comparison, rows_of
from subdiff.studies.fitting.doubts import doubts
from subdiff.studies.fitting.experiments import reports
from subdiff.studies.fitting.meshing import Meshes
from subdiff.studies.fitting.picture import Picture
from subdiff.studies.fitting.report import File, Fit, columns
from subdiff.studies.fitting.search import Search
from subdiff.studies.fitting.uncertainty import estimates
from subdiff.studies.fitting.units import with_units
from subdiff.studies.fitting.weights import first_weights


def fitted(search: Search, began: float) -> Fit:
    comparison, files = search.comparison, search.comparison.experiments
    if not comparison.known_sigma:
        comparison.weights = first_weights(comparison)
    meshes = Meshes(search)
    with warnings.catch_warnings(action="ignore", category=SubdiffWarning):
        _check_start(search)
        search = with_units(search)
        best, rival = _contest(search, meshes)
    x, weighted = best.found.x, best.found.weighted
    trials = {"fit": search.trial(x)} | ({"classical": rival.search.trial(rival.found.x)} if rival else {})
    models = {name: comparison.model(trial)[0] for name, trial in trials.items()}
    for message in comparison.model(trials["fit"])[1]:  # as of a fast flow
        warn(message)
    cases, picture = _cases(search, meshes, x), Picture(comparison, trials, models)
    rejected, sentence = verdict(search, best, rival) if rival else (None, "")
    return Fit(
        estimates(search, x, best.spread),
        best.spread.correlation,
        comparison.rms(weighted),
        sum(own.measured.rows for own in files),
        dict(sum((own.measured.left_out for own in files), Counter[str]())),
        rival.described(search, rejected) if rival else None,
        [
            *filter(None, [best.failure]),
            *best.mesh.doubts,
            *best.steps.doubts,
            *doubts(search, best.found, best.spread),
        ],
        comparison.solver.solves,
        perf_counter() - began,
        cases[0],
        reports(files),
        best.mesh.shifts,
        not best.failure,
        sentence,
        [_file(comparison, i, weighted) for i in range(len(files))],
        cases,
        columns(comparison, models),
        picture,
    )


def _check_start(search: Search) -> None:
    """Its solve raises whatever is wrong with the cases."""
    model, _ = search.comparison.model(search.trial(np.ones(len(search.unknowns))))
    for part in search.comparison.parts:
        for t in part.curve.t[np.isinf(model[part.rows])][:1]:
            raise InputError(
                f"{part.curve.series} is not finite at t = {t:g}, with the values that the fit starts from. "
                "Check its formula, or leave that time out by a window"
            )


def _contest(search: Search, meshes: Meshes) -> tuple[Best, Rival | None]:
    """A classical model that fits better shows a local minimum, and where to start once more."""
    x = np.ones(len(search.unknowns))
    for _ in range(2):
        best = best_fit(search, meshes, x)
        rival = best_rival(search, best.found)
        if not (rival and rival.beats(best.found) and rival.is_within(search)):
            return best, rival
        x = rival.x
        if not np.isfinite(search.misfits([x])[0]):
            break
    failure = "the classical model fits better, so this is only a local minimum. Try another starting guess"
    return replace(best, failure=best.failure or failure), rival


def _cases(search: Search, meshes: Meshes, x: Array) -> list[Case]:
    """Of each file, ready to run. This warns of regions that their meshes do not follow."""
    cases = []
    for case, setup, tolerance in zip(
        search.cases(x), search.comparison.setups, meshes.tolerances, strict=True
    ):
        if not tolerance:
            case.problem_like(setup.mesh).check_regions()
        end = max(check_settings(setup.case.options).stepping.end, *(curve.t[-1] for curve in setup.curves))
        tightened = {"mesh.tolerance": tolerance} if tolerance != setup.case.problem.tolerance else {}
        cases.append(case.changed({"time.end": float(end), **tightened}))
    return [cases[i] for i in search.comparison.setup_of]


def _file(comparison: Comparison, file: int, weighted: Array) -> File:
    own, rows = comparison.experiments[file], rows_of(part for part in comparison.parts if part.file == file)
    return File(own.measured.name, own.given, own.measured.rows, comparison.rms(weighted, rows))
