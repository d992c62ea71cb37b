"""The classical model that a fractional fit must beat."""

import warnings
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from subdiff.arrays import Array
from subdiff.errors import SubdiffWarning
from subdiff.files.sections import model_tables
from subdiff.model.problem import Problem
from subdiff.studies.fitting.search import Search
from subdiff.studies.fitting.uncertainty import earns_its_place


@dataclass(frozen=True)
class Classical:
    """The best fit with whole orders: every order 1, or each the nearest of 1 and 2."""

    parameters: dict[str, float]
    rms: float
    rejected: bool  # the fractional model fits better than chance would explain
    orders: dict[str, float] = field(default_factory=dict)  # what it has in place of each free one

    def beats(self, rms: float) -> bool:
        """Whether it fits better than a model with these residuals, by more than the search's own error."""
        return self.rms < 0.99 * rms


def best_classical(
    fractional: Search, x: Array, weighted: Array, models: dict[str, Array]
) -> Classical | None:
    comparison, fitted = fractional.comparison, fractional.case_at(x)
    kept = np.array([not unknown.fractional for unknown in fractional.unknowns])
    if kept.all() and all(order in (1, 2) for order, _ in fitted.problem.terms):
        return None
    rivals = [_rival(fractional, x, kept, weighted, divide) for divide in _divides(fitted.problem)]
    if not any(rivals):
        return None
    search, best, residuals, divide = min(
        filter(None, rivals), key=lambda rival: np.linalg.norm(rival.residuals)
    )
    with warnings.catch_warnings(action="ignore", category=SubdiffWarning):
        models["classical"] = comparison.model(search.case_at(best))
    return Classical(
        {unknown.key: unknown.value(xi) for unknown, xi in zip(search.unknowns, best, strict=True)},
        comparison.rms(residuals),
        earns_its_place(weighted, residuals, int((~kept).sum()), len(weighted) - len(x)),
        {u.key: _whole(u.value(xi), divide) for u, xi in zip(fractional.unknowns, x, strict=True) if u.order},
    )


class _Rival(NamedTuple):
    search: Search
    x: Array
    residuals: Array
    divide: float


def _divides(problem: Problem) -> list[float]:
    """For each classical model, the order above which an order becomes 2, and not 1."""
    if any(species.rates_in_use(problem.mesh.cells) for species in problem.species.values()):
        return [1.0]  # order 1 could not use an initial rate
    return [1.5, 2.0] if max(order for order, _ in problem.terms) > 1.5 else [1.5]


def _rival(fractional: Search, x: Array, kept: Array, weighted: Array, divide: float) -> _Rival | None:
    """Starts from the user's guess or from the fractional fit, whichever suits the classical model better."""
    fitted = fractional.case_at(x)
    orders = {
        f"{name}.alpha": _whole(fitted.number(f"{name}.alpha", table["alpha"]), divide)
        for name, table in model_tables(fitted.data).items()
        if "alpha" in table
    }
    unknowns = [unknown for unknown in fractional.unknowns if not unknown.fractional]
    search = Search(fractional.comparison, fractional.case.changed(orders), unknowns)
    starts = [(start, search.weighted(start)) for start in (x[kept], np.ones(kept.sum()))]
    start, first = min(starts, key=lambda pair: np.linalg.norm(pair[1]))
    if not np.isfinite(first).all():
        return None
    best, residuals, _ = search.minimize(start, first, rough=True)
    if residuals @ residuals < 4 * (weighted @ weighted):  # only a close contest needs every digit
        best, residuals, _ = search.minimize(best, residuals)
    return _Rival(search, best, residuals, divide)


def _whole(orders: Any, divide: float) -> Any:
    if isinstance(orders, dict):
        return {region: _whole(order, divide) for region, order in orders.items()}
    if isinstance(orders, list):
        return [_whole(order, divide) for order in orders]
    return 2.0 if orders > divide else 1.0
