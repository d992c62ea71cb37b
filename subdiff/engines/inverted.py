"""A shortcut to the series of a small linear problem, for studies that solve it very often.

It is no engine, since it cannot vouch for its result: see `integrate/laplace.py`.
"""

from collections.abc import Sequence

import numpy as np

from subdiff.arrays import Array
from subdiff.engines.budget import Extent
from subdiff.engines.choice import obstacle_to_projection
from subdiff.engines.costs import Costs
from subdiff.engines.prepared import Prepared, completed
from subdiff.engines.settings import Settings
from subdiff.fem.separated import Separated
from subdiff.fem.series import Series
from subdiff.integrate.growth import Linearization
from subdiff.integrate.integrator import Samples
from subdiff.integrate.krylov.inputs import OutOfReach
from subdiff.integrate.laplace import Inversion
from subdiff.integrate.linear import StepFailed
from subdiff.integrate.tolerance import depth_of
from subdiff.model.problem import Problem

_ANGLES = np.pi / 4, 0.35, 0.15  # each needs more nodes, and passes a faster flow than the one before
_USUAL_NODES = 100
_GAP = (
    100.0  # tolerances: every other node gives the root of the error, so that this leaves far less than one
)
_UNSEEN = 0.1  # e-folds of growth in the whole run
_MAGNIFIED = 2.0**200  # beside such a y, what the data add to a column is lost in round-off


def inverted(problem: Problem, settings: Settings, columns: Sequence[str]) -> dict[str, Array] | None:
    """The series by name. None where the shortcut does not apply, pay or converge."""
    settings = completed(settings, problem)
    costs = Costs(Extent.of(problem), settings.stepping, "lu", len(settings.times))
    swings = any(derivative.of_rate for derivative in problem.derivatives)
    if settings.stepping.given or settings.engine != "auto" or swings or obstacle_to_projection(problem):
        return None
    if not settings.times.any() or not costs.worth_inverting(_USUAL_NODES):
        return None
    prepared, times = Prepared(problem, settings, "step", columns), settings.times[settings.times > 0]
    try:
        rows = np.c_[times, _rows(prepared, costs, times)]
    except (OutOfReach, StepFailed):
        return None
    return prepared.columns(np.vstack([prepared.first_row, rows]) if 0 in settings.times else rows)


def _rows(prepared: Prepared, costs: Costs, times: Array) -> Array:
    series, stepping, system = prepared.series, prepared.settings.stepping, prepared.discrete.system
    if not series.is_affine:
        raise OutOfReach("a column is not linear in u")
    if Linearization(prepared.factorizer, 0.0, prepared.start.y).rate(_UNSEEN / stepping.end):
        raise OutOfReach("a mode grows")
    inputs = Separated(prepared.discrete, stepping.end, stepping.breaks).inputs
    inversion = Inversion(system, prepared.start, inputs, stepping.breaks, times)

    def read(y: Array, rates: Array) -> Array:
        magnified = Samples(np.full(len(y), times[-1]), _MAGNIFIED * y, _MAGNIFIED * rates)
        return series.of_samples(magnified) / _MAGNIFIED

    def at_rest(t: Array) -> Array:
        return series.of_samples(
            Samples(t, np.zeros((len(t), system.size)), np.zeros((len(t), system.stores.gauges)))
        )

    given = inversion.straight(at_rest)
    for path in map(inversion.hyperbola, _ANGLES[system.flows :]):
        if not costs.worth_inverting(len(path.nodes)):
            break
        found = inversion.along(path, read)
        values = given + found.values
        allowed = stepping.rtol * abs(values) + depth_of(stepping) * _sizes(series, values)
        if (found.gap <= _GAP * allowed).all() and (found.round_off <= allowed).all():
            return values
    raise OutOfReach("the integral does not converge")


def _sizes(series: Series, values: Array) -> Array:
    """Of each column. The probes share theirs, since some may lie where u has hardly arrived."""
    sizes, probes = abs(values).max(axis=0), np.isin(series.names, series.probe_names)
    return np.where(probes, sizes.max(initial=0, where=probes), sizes)
