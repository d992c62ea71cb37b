"""The mesh of a fit. It keeps its topology during a search, and is checked after it."""

import warnings
from copy import copy
from dataclasses import dataclass, field

import numpy as np

from subdiff.arrays import Array
from subdiff.engines.finer import BEYOND
from subdiff.errors import InputError, SolveError, SubdiffWarning
from subdiff.model.problem import Problem
from subdiff.studies.fitting.search import Search
from subdiff.studies.fitting.uncertainty import NOISE, Estimate, estimates

_SEARCHES = 5
_AT_THE_GUESS = 0.01  # a tolerance that serves until the search has come near
_OF_STDERR = 0.5  # a quarter of the interval's reach: a smaller shift is harmless
_HARMLESS = 1e-3  # of the value: so is this, however exact the data are
_MOST_TIGHTER = 20.0


@dataclass(frozen=True, eq=False)
class Best:
    x: Array
    weighted: Array
    parameters: dict[str, Estimate]
    correlation: Array
    doubts: list[str]
    shifts: dict[str, float] = field(default_factory=dict)  # what a finer mesh would add to each value
    tolerance: float | None = None  # of the mesh that it was found on


def first_mesh(search: Search) -> None:
    """Give the comparison the mesh on which the search begins."""
    problem = search.case.problem
    search.comparison.mesh = problem
    if problem.tolerance:
        search.comparison.adapt(search.case, _with_tolerance(problem, max(problem.tolerance, _AT_THE_GUESS)))


def best_fit(search: Search, x: Array, weighted: Array) -> Best:
    """From x and its weighted residuals. It searches again while the mesh does not suit what it has found."""
    comparison, tolerance = search.comparison, search.case.problem.tolerance
    remeshed, stopped = False, None
    for left in range(_SEARCHES)[::-1]:
        x, weighted, settled = search.minimize(x, weighted)
        case = search.case_at(x)
        with warnings.catch_warnings(action="ignore", category=SubdiffWarning):
            own, used = case.problem, comparison.problem(case)
        if not remeshed and (tolerance or not _same_mesh(own, used)):
            comparison.mesh, remeshed = own, True
            stopped = comparison.adapt(case, _with_tolerance(own, tolerance)) if tolerance else None
            weighted = search.weighted(x)
            continue
        jacobian = search.jacobian(x, weighted, central=True)
        parameters, correlation, doubts = estimates(search, x, weighted, jacobian)
        try:
            shifts = _shifts(search, x, weighted, jacobian, used)
        except (InputError, SolveError, MemoryError) as error:
            shifts, stopped = {}, None
            doubts.append(
                f"no finer mesh could check the values: {str(error).rstrip('.') or 'out of memory'}"
            )
        excess = {key: abs(shift) / _allowed(parameters[key]) for key, shift in shifts.items()}
        if max(excess.values(), default=0) <= 1 or not tolerance or stopped or not left:
            break
        tolerance = float(f"{comparison.space_error / min(1.5 * max(excess.values()), _MOST_TIGHTER):.2g}")
        stopped = comparison.adapt(case, _with_tolerance(own, tolerance))
        weighted = search.weighted(x)
    if moved := [key for key, ratio in excess.items() if ratio > 1]:
        doubts.insert(0, _doubt({key: (shifts[key], parameters[key]) for key in moved}, tolerance, stopped))
    if not settled:
        doubts.insert(0, "the search did not settle. Fit again from the fitted case, or free fewer values")
    return Best(x, weighted, parameters, correlation, doubts, shifts, tolerance)


def _with_tolerance(problem: Problem, tolerance: float) -> Problem:
    other = copy(problem)
    other.tolerance = tolerance
    return other


def _same_mesh(one: Problem, other: Problem) -> bool:
    nodes, others = one.mesh.fem.doflocs, other.mesh.fem.doflocs
    return nodes.shape == others.shape and np.allclose(nodes, others, rtol=0, atol=1e-9 * abs(nodes).max())


def _shifts(search: Search, x: Array, weighted: Array, jacobian: Array, problem: Problem) -> dict[str, float]:
    """One step of Gauss and Newton on halved cells, extrapolated as for an error of second order."""
    comparison = search.comparison
    with warnings.catch_warnings(action="ignore", category=SubdiffWarning):
        finer = comparison.model(search.case_at(x), problem.halved())
    change = BEYOND * (comparison.weights * comparison.residuals(finer) - weighted)
    lengths = np.linalg.norm(jacobian, axis=0) + 1e-300
    steps = -np.linalg.lstsq(jacobian / lengths, change, rcond=NOISE)[0] / lengths
    return {
        u.key: step * u.slope(xi)
        for u, xi, step in zip(search.unknowns, x.tolist(), steps.tolist(), strict=True)
    }


def _allowed(estimate: Estimate) -> float:
    return max(_OF_STDERR * estimate.stderr, _HARMLESS * abs(estimate.value), 1e-300)


def _doubt(moved: dict[str, tuple[float, Estimate]], tolerance: float | None, stopped: str | None) -> str:
    listed = " and ".join(
        f"{key} by {shift:+.2g} ({abs(shift) / (own.stderr or 1e-300):.2g} standard errors)"
        for key, (shift, own) in moved.items()
    )
    remedy = "Give mesh.tolerance = 1e-3, which refines the mesh until they stay"
    if tolerance:
        remedy = f"It was refined no further: {stopped}" if stopped else "Fit again from the fitted case"
    return f"a finer mesh would move {listed}, which the intervals do not allow for. {remedy}"
