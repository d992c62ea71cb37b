"""How far a finer mesh, or shorter steps, would move the values of a best fit."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from subdiff.arrays import Array
from subdiff.engines.finer import BEYOND
from subdiff.errors import InputError, SolveError
from subdiff.files.case import Case
from subdiff.studies.fitting.search import STEP, Found, Search
from subdiff.studies.fitting.uncertainty import Spread
from subdiff.studies.fitting.weights import NOISE

_OF_STDERR = 0.5  # a quarter of the interval's reach: a smaller shift is harmless
_HARMLESS = 1e-3  # of the value: so is this, however exact the data are
_SUSPECT = 30.0  # times the mesh's error: an effect of a value that may be no more than the change of that


class Check(NamedTuple):
    residuals: Array  # what it would add to the weighted ones
    shifts: dict[str, float]  # and to the values
    excess: float  # the largest of those shifts, over what is harmless
    doubts: list[str]


def check_mesh(search: Search, found: Found, spread: Spread, remedy: str) -> Check:
    """From halved cells, extrapolated as for an error of second order."""
    comparison = search.comparison
    try:
        finer, _ = comparison.model(search.trial(found.x), quick=True, halved=True)
    except (InputError, SolveError, MemoryError) as failure:
        return _unchecked(found, "finer mesh", failure)
    change = BEYOND * (comparison.weighted(finer) - found.weighted)
    check = _shifted(search, found, spread, change, "a finer mesh", remedy)
    return check._replace(doubts=[*check.doubts, *_spurious(search, found, spread, finer, change)])


def check_steps(search: Search, found: Found, spread: Spread) -> Check:
    """Of fixed steps, which have no error control: from halved ones, as for an error of first order."""
    comparison, pairs = search.comparison, zip(search.trial(found.x), search.cases(found.x), strict=True)
    try:
        finer, _ = comparison.model([changes | _halved_steps(case) for changes, case in pairs], quick=True)
    except (InputError, SolveError, MemoryError) as failure:
        return _unchecked(found, "shorter steps", failure)
    change = 2 * (comparison.weighted(finer) - found.weighted)
    remedy = "Shorten them, or leave out time.step and time.steps for steps that control their error"
    return _shifted(search, found, spread, change, "shorter time steps", remedy)


def _halved_steps(case: Case) -> dict[str, Any]:
    factors = {"step": 0.5, "steps": 2}
    return {
        f"time.{key}": factor * case.options[key] for key, factor in factors.items() if key in case.options
    }


def _unchecked(found: Found, means: str, failure: Exception) -> Check:
    cause = str(failure).rstrip(".") or "out of memory"
    return Check(0 * found.weighted, {}, 0.0, [f"no {means} could check the values: {cause}"])


def _shifted(search: Search, found: Found, spread: Spread, change: Array, cause: str, remedy: str) -> Check:
    """One step of Gauss and Newton, for this change of the residuals."""
    framed = found.jacobian @ spread.frame * ~spread.idle
    lengths = np.linalg.norm(framed, axis=0) + 1e-300
    held = -np.linalg.lstsq(framed / lengths, change, rcond=NOISE)[0] / lengths
    shifts, excess, moved = {}, 0.0, []
    for j, (u, xi) in enumerate(zip(search.unknowns, found.x.tolist(), strict=True)):
        shifts[u.name] = float(spread.frame[j] @ held) * u.slope(xi)
        error = spread.held_errors[j] or 1e-300
        ratio = abs(held[j]) / max(_OF_STDERR * error, _HARMLESS * abs(u.value(xi)) / (u.slope(xi) or 1))
        if ratio > 1:
            size = f"{shifts[u.name]:+.2g}" if u.order else "" if u.unit else f"{100 * held[j]:+.2g}%"
            errors = f"{abs(held[j]) / error:.2g} standard errors"
            moved.append(f"{u.name} by {f'{size} ({errors})' if size else errors}")
        excess = max(excess, ratio)
    doubt = f"{cause} would move {' and '.join(moved)}, which the intervals do not allow for. {remedy}"
    return Check(change, shifts, excess, [doubt] * bool(moved))


def _spurious(search: Search, found: Found, spread: Spread, finer: Array, error: Array) -> Iterator[str]:
    """A size moves the nodes, and so the mesh's error, even if it has no effect on the exact solution."""
    comparison, effects = search.comparison, np.linalg.norm(found.jacobian, axis=0)
    for j in np.flatnonzero(~spread.hidden & ~search.orders & (effects < _SUSPECT * np.linalg.norm(error))):
        step = STEP if found.x[j] + STEP < search.bounds[1, j] else -STEP
        trial = search.trial(found.x + step * np.eye(len(effects))[j])
        (moved,) = comparison.models([trial], halved=True)
        change = comparison.weighted(moved) - comparison.weighted(finer)
        if np.linalg.norm(change / step) < effects[j] / 2:
            yield (
                f"the data cannot determine {search.unknowns[j].name}: most of its effect on the fitted "
                "series is an error of the mesh"
            )
