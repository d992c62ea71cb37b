"""`mesh.tolerance`: solve, estimate, refine, and solve again from t = 0. No history changes its mesh."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from subdiff.arrays import Array
from subdiff.engines.mesh_error import WARNED_FROM
from subdiff.errors import InputError, SolveError, warn, with_warnings
from subdiff.fem.mesh_error import marking
from subdiff.model.problem import Problem
from subdiff.studies.collecting import Run
from subdiff.studies.result import Result

_AIM = 0.75  # of the tolerance, since a refinement seldom gains all that it should
_MOST_REFINEMENTS = 30
_SMALLEST = 1e-10  # of the largest coordinate: a smaller cell would lose too many digits
_STALLED = 8.0  # times the unknowns without any gain
_RESOLVED = 0.1  # a larger error may stay as it is until the cells are as thin as a layer

Attempt: TypeAlias = Callable[[Problem], tuple[Run, Result]]


@dataclass(frozen=True, eq=False)
class Adapted:
    """The best mesh that was found, with its result."""

    problem: Problem
    result: Result
    halvings: list[Array] = field(default_factory=list)  # that lead to it, one refinement after another
    warnings: list[str] = field(default_factory=list)  # of its run
    stopped: str | None = None  # why it falls short of the tolerance


def adapted(problem: Problem, attempt: Attempt) -> Adapted:
    """Only a failure on the first mesh raises."""
    tolerance = problem.tolerance
    assert tolerance is not None
    run, best = _tried(problem, [], attempt)
    latest = best
    try:
        while latest.result.space_error is not None and _error(latest) > tolerance:
            if stopped := _hopeless(latest, best):
                return replace(best, stopped=stopped)
            halvings = _halvings(latest.problem, run, tolerance)
            del run  # the next one needs the memory
            run, latest = _tried(latest.problem.refined(halvings), [*latest.halvings, halvings], attempt)
            if latest.result.space_error is None:
                raise InputError(run.unestimated)
            best = min(best, latest, key=_error)
    except (InputError, SolveError, ArithmeticError, MemoryError) as error:
        cause = (
            "the memory ran out"
            if isinstance(error, MemoryError)
            else str(error).partition(". It would fit")[0]
        )
        return replace(best, stopped=f"on a finer mesh, {cause[0].lower()}{cause[1:].rstrip('.')}")
    return best


def _tried(problem: Problem, halvings: list[Array], attempt: Attempt) -> tuple[Run, Adapted]:
    (run, result), messages = with_warnings(lambda: attempt(problem))
    return run, Adapted(problem, result, halvings, messages)


def _error(found: Adapted) -> float:
    return found.result.space_error or 0.0


def _hopeless(latest: Adapted, best: Adapted) -> str | None:
    mesh = latest.problem.mesh
    if np.ptp(mesh.nodes_of(slice(None)), axis=2).min() < _SMALLEST * abs(mesh.fem.doflocs).max():
        return "the cells cannot get smaller, so the solution may be singular there"
    if len(latest.halvings) == _MOST_REFINEMENTS:
        return f"{_MOST_REFINEMENTS} refinements were too few, so the solution may be singular there"
    if _error(best) < _RESOLVED and latest.result.stats.unknowns > _STALLED * best.result.stats.unknowns:
        return "finer meshes gain nothing, so round-off or the time steps may limit it"
    return None


def _halvings(problem: Problem, run: Run, tolerance: float) -> Array:
    mesh, order, estimate = problem.mesh, int(problem.element[1]), run.mesh_error
    assert estimate is not None
    if problem.refines_evenly or not estimate.located:
        return np.ones((mesh.dimension, mesh.cells))
    wishes = [
        marking.for_edge(mesh, misfit, _AIM * tolerance / misfit.share)
        for misfit in problem.misplaced().values()
        if misfit.share > tolerance
    ]
    if estimate.worst.error > tolerance:
        contributions = estimate.contributions(_AIM * tolerance)
        wanted = _AIM * tolerance / estimate.worst.error
        if problem.has_grid:
            wishes.append(marking.for_slabs(mesh, contributions, wanted, order))
        else:
            wishes.append(marking.for_cells(contributions, wanted, order))
    return np.max(wishes, axis=0)


def warn_of_mesh(found: Adapted) -> None:
    """If the error is above the tolerance, or without one above 2%."""
    problem, result, tolerance = found.problem, found.result, found.problem.tolerance
    error, where = result.space_error, result.space_error_in
    if tolerance is not None and error is not None:
        if error > tolerance:
            reason = found.stopped or "a resumed run keeps its mesh"
            warn(
                f"mesh.tolerance = {tolerance:g} is not met. This is the best result, with "
                f"{result.stats.unknowns:,} unknowns and an error of about {error:.2g} in {where}: {reason}. "
                f"{_remedies(problem, 'raise the tolerance').capitalize()}"
            )
        return
    if error is not None and error > WARNED_FROM and not _is_measure(where):
        size = f"about {float(f'{100 * error:.2g}'):g}%" if error < 1 else "100% or more"
        remedy = _remedies(problem, "give mesh.tolerance = 0.01, which refines it where that is needed")
        warn(f"the mesh is too coarse: its error is {size} in {where}. {remedy.capitalize()}")
    problem.check_regions()


def _is_measure(where: str | None) -> bool:
    return where is not None and where.startswith("the measure of")


def _remedies(problem: Problem, first: str) -> str:
    if problem.element[1] == "2" or problem.lumped:
        return first
    return f'{first}, or try mesh.element = "{problem.element[0]}2"'
