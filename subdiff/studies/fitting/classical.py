"""The classical model that a fractional fit must beat, and the verdict between the two."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from subdiff.arrays import Array
from subdiff.errors import InputError, SolveError
from subdiff.files.case import Case
from subdiff.files.sections import model_tables
from subdiff.studies.fitting.best import Best
from subdiff.studies.fitting.comparison import NEGLIGIBLE
from subdiff.studies.fitting.doubts import drifts, inflation
from subdiff.studies.fitting.search import Found, Search

_CLEARLY = 0.99  # of a misfit: less than this is not the search's own error
_ALIKE = 10 * NEGLIGIBLE  # of the data's size: no measurement tells models apart that differ by less


@dataclass(frozen=True)
class Classical:
    """The best fit with whole orders: every order 1, or each the nearest of 1 and 2."""

    parameters: dict[str, float]
    rms: float
    rejected: bool | None  # the fractional model fits better than chance would explain. None for no verdict
    orders: dict[str, float] = field(default_factory=dict)  # what it has in place of each free one

    def beats(self, rms: float) -> bool:
        """Whether it fits better than a model with these residuals, by more than the search's own error."""
        return self.rms < _CLEARLY * rms


class Rival(NamedTuple):
    search: Search
    found: Found
    x: Array  # the same model in the unknowns of the fractional search, whose bounds it may break

    def beats(self, other: Found) -> bool:
        margin = NEGLIGIBLE * self.search.comparison.size
        return self.found.misfit < _CLEARLY * other.misfit - margin

    def is_within(self, fractional: Search) -> bool:
        """Whether that search could have found it."""
        low, high = fractional.bounds
        return bool(fractional.orders.any() and ((low <= self.x) & (self.x <= high)).all())

    def described(self, fractional: Search, rejected: bool | None) -> Classical:
        values = {u: u.value(xi) for u, xi in zip(self.search.unknowns, self.found.x.tolist(), strict=True)}
        orders = [(u, xi) for u, xi in zip(fractional.unknowns, self.x.tolist(), strict=True) if u.order]
        return Classical(
            {unknown.name: value for unknown, value in values.items()},
            fractional.comparison.rms(self.found.weighted),
            rejected,
            {u.name: 2.0 if xi > u.x(1.5) else 1.0 for u, xi in orders},
        )


def best_rival(fractional: Search, found: Found) -> Rival | None:
    """None if the cases are classical themselves, or cannot be solved so."""
    cases = fractional.cases(found.x)
    problems = [
        case.problem_like(own.mesh) for case, own in zip(cases, fractional.comparison.setups, strict=True)
    ]
    orders = [order for problem in problems for order, _ in problem.terms]
    if not any(unknown.fractional for unknown in fractional.unknowns) and set(orders) <= {1, 2}:
        return None
    # For each classical model, the order above which an order becomes 2, and not 1.
    divides = [1.5, 2.0] if max(orders) > 1.5 else [1.5]
    if any(own.rates_in_use(problem.mesh.cells) for problem in problems for own in problem.species.values()):
        divides = [1.0]  # order 1 could not use an initial rate
    rivals = filter(None, (_rival(fractional, found, cases, divide) for divide in divides))
    return min(rivals, key=lambda rival: rival.found.misfit, default=None)


def _rival(fractional: Search, near: Found, cases: list[Case], divide: float) -> Rival | None:
    """Starts from what suits the classical model best: the user's guess, or the fractional fit.

    That is taken as it is, and with its other values changed so as to make up for the whole orders.
    """
    kept = np.array([not unknown.fractional for unknown in fractional.unknowns])
    unknowns = [unknown for unknown in fractional.unknowns if not unknown.fractional]
    grids = fractional.held if fractional.orders.any() else [{}] * len(cases)  # which suit any order
    fixed = [grid | _whole_orders(case, divide) for grid, case in zip(grids, cases, strict=True)]
    search = Search(fractional.comparison, unknowns, fixed)
    pairs = zip(fractional.unknowns, near.x.tolist(), strict=True)
    whole = np.array([u.x(_whole(u.value(xi), divide)) if u.order else xi for u, xi in pairs])
    adjusted = near.x + fractional.frame(near.jacobian, kept) @ (whole - near.x)
    starts = [np.clip(start[kept], *search.bounds) for start in (adjusted, near.x, np.ones(len(kept)))]
    misfits = search.misfits(starts)
    if not np.isfinite(min(misfits)):
        return None
    try:
        found = search.minimize(starts[np.argmin(misfits)], rough=True)
        if found.misfit < 2 * near.misfit:  # only a close contest needs every digit
            found = search.minimize(found.x)
    except (InputError, SolveError):
        return None
    whole[kept] = found.x
    return Rival(search, found, whole)


def _whole_orders(case: Case, divide: float) -> dict[str, Any]:
    return {
        f"{name}.alpha": _whole(case.number(f"{name}.alpha", table["alpha"]), divide)
        for name, table in model_tables(case.data).items()
        if "alpha" in table
    }


def _whole(orders: Any, divide: float) -> Any:
    if isinstance(orders, dict):
        return {region: _whole(order, divide) for region, order in orders.items()}
    if isinstance(orders, list):
        return [_whole(order, divide) for order in orders]
    return 2.0 if orders > divide else 1.0


def verdict(search: Search, best: Best, rival: Rival) -> tuple[bool | None, str]:
    """Whether the classical model is rejected, by an F test at the 1% level; and the same as a sentence."""
    comparison, fractional, classical = search.comparison, best.found.weighted, rival.found.weighted
    if best.failure:
        return _none("the fit did not converge")
    if rival.beats(best.found):
        return False, "The classical model, whose orders are whole, fits better than this fractional one."
    extra, freedom = max(len(search.unknowns) - len(rival.found.x), 1), len(fractional) - len(search.unknowns)
    gain = classical @ classical - fractional @ fractional
    chance = extra * special.fdtri(extra, freedom, 0.99) * (fractional @ fractional) / freedom
    drift = max((inflation(lag_one) for _, lag_one in drifts(comparison, fractional)), default=1.0)
    # Only what the classical values cannot take up of the solves' error could pass for a fractional order.
    slopes, error = rival.found.jacobian, best.mesh.residuals + best.steps.residuals
    numerical = 4 * np.sum((error - slopes @ np.linalg.lstsq(slopes, error, rcond=None)[0]) ** 2)
    if gain > max(chance * drift, numerical, (NEGLIGIBLE * comparison.size) ** 2):
        is_stranded = len(rival.found.x) and np.linalg.norm(slopes) < NEGLIGIBLE * rival.found.misfit
        if is_stranded or not rival.found.settled:
            return _none("the classical fit did not converge")
        return (
            True,
            "The fractional model fits significantly better than the classical one, whose orders are whole.",
        )
    if gain > max(chance, (_ALIKE * comparison.size) ** 2):
        if gain <= numerical:
            return _none("the error of the mesh or of the steps could explain their difference")
        return _none("the residuals are too correlated to tell")
    if best.spread.vague[search.orders].any():
        return _none("the data cannot determine the order")
    return False, (
        "The classical model, whose orders are whole, fits about as well: these data do not call for a "
        "fractional one."
    )


def _none(reason: str) -> tuple[None, str]:
    return None, f"No verdict between the fractional model and the classical one: {reason}."
