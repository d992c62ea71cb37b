"""The one place that chooses between stepping and projection."""

from collections.abc import Sequence

from subdiff.engines.budget import Extent
from subdiff.engines.costs import Costs
from subdiff.engines.engine import Engine
from subdiff.engines.prepared import Prepared, completed
from subdiff.engines.projected import ProjectedEngine
from subdiff.engines.settings import Settings
from subdiff.engines.stepped import SteppedEngine
from subdiff.errors import InputError, SolveError, warn
from subdiff.integrate.stepping import Stepping
from subdiff.model.problem import Problem

_ENGINES: dict[str, type[Engine]] = {engine.name: engine for engine in (SteppedEngine, ProjectedEngine)}


def engine_for(
    problem: Problem,
    settings: Settings,
    columns: Sequence[str] | None = None,
    writer: str | None = None,
    traced: bool = False,
) -> Engine:
    """The chosen engine, ready to run. `writer` names the one whose checkpoint it continues."""
    settings = completed(settings, problem)
    asked = writer if writer and not obstacle_to_projection(problem) else settings.engine
    name = choose_engine(problem, asked, settings.stepping, settings.linear, len(settings.times))
    return _ENGINES[name](Prepared(problem, settings, name, columns, traced))


def choose_engine(
    problem: Problem, asked: str, stepping: Stepping, linear: str, rows: int, runs: int = 1
) -> str:
    """step or krylov, for so many runs that could share a space, whose series have so many rows."""
    obstacle = obstacle_to_projection(problem)
    if asked == "krylov" and obstacle:
        raise InputError(f"solver.engine cannot be krylov, since {obstacle}. Use auto or step")
    if asked != "auto":
        return asked
    extent = Extent.of(problem)
    pays = not obstacle and Costs(extent, stepping, extent.preferred(linear), rows).worth_trying(runs)
    return "krylov" if pays else "step"


def obstacle_to_projection(problem: Problem) -> str | None:
    """Why it is not linear with coefficients that stay as they are; None if it is."""
    for species in problem.species.values():
        coefficients = [piece.field for piece in (*species.diffusivity, *species.velocity)]
        faulty = [field for field in coefficients if field.uses & {"t", "u"}]
        sources = [piece.field for piece in (*species.source, *species.inflows)]
        faulty += [field for field in (*sources, *(well.rate for well in species.wells)) if not field.linear]
        for field in faulty:
            if "t" not in field.uses:
                return f"{field.name} makes the problem nonlinear"
            return f"{field.name} depends on t" + " where it acts on u" * ("u" in field.uses)
    return None


def stepping_instead(projected: Engine, cause: str) -> Engine:
    """The engine that takes over from a projection which has given up for this cause."""
    note = f"the projection was given up, since {cause}"
    try:
        prepared = projected.prepared.for_engine(SteppedEngine.name)
    except InputError as refusal:
        raise SolveError(f"The solve failed: {note}. For stepping, {refusal}.", 0.0) from None
    if projected.settings.engine == ProjectedEngine.name:
        warn(f"{note}. The run steps instead")
    engine = SteppedEngine(prepared)
    engine.take_over(projected, note)
    return engine
