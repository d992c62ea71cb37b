"""Least squares over solves of a case."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from subdiff.arrays import Array
from subdiff.engines.grading import default_grading
from subdiff.engines.settings import check_settings
from subdiff.errors import InputError, SolveError, SubdiffWarning
from subdiff.files.case import Case
from subdiff.files.tables.measurements import Curve
from subdiff.integrate.system import Stats
from subdiff.model.problem import Problem
from subdiff.studies.fitting.unknowns import Unknown
from subdiff.studies.run import adapted_series, series_on

# Solves are held to 1e-6 or better, so differences over this step stand far above the step control's noise.
_STEP = 1e-3
_RTOL = 1e-6
_MAX_ITERATIONS = 150
_ANY_ORDER = 2.0  # a grading that gives L1 the order 2 − α away from t = 0, wherever the search takes α


class Comparison:
    """Solves a case at the measured times, and compares."""

    def __init__(self, case: Case, curves: list[Curve], logarithmic: bool, tick: Callable[[], None]) -> None:
        self.curves, self.logarithmic, self._tick = curves, logarithmic, tick
        self.data = np.concatenate([curve.values for curve in curves])
        self.weights = np.ones(len(self.data))
        if curves[0].sigma is not None:
            sigma = np.concatenate([curve.sigma for curve in curves if curve.sigma is not None])
            self.weights = (self.data if logarithmic else 1) / sigma
        self._times = np.unique(np.concatenate([curve.t for curve in curves]))
        if self._times[-1] <= 0:
            raise InputError("the measurements need a time after 0")
        stepping, sizes = check_settings(case.options).stepping, abs(self.data)
        # A run may stop at the last measurement, unless its end sets the grid.
        shortest = stepping.end if "steps" in case.options else stepping.dt or 0
        self._options: dict[str, Any] = {
            "end": max(self._times[-1], shortest),
            "rtol": min(stepping.rtol, _RTOL),
        }
        least = _RTOL * (sizes.min() if logarithmic else sizes.max() / 100)  # error that would show
        if least and stepping.atol is not None:
            self._options["atol"] = min(float(stepping.atol), least)
        elif least:
            self._options["depth"] = least / sizes.max()
        self.solves, self.stats = 0, Stats(0)
        self._names = [curve.series for curve in curves]
        self.mesh: Problem | None = None  # whose cells every solve takes, moved to its own edges
        self.space_error = 0.0  # of those, where they were adapted

    def problem(self, case: Case) -> Problem:
        return case.problem if self.mesh is None else case.problem_like(self.mesh)

    def adapt(self, case: Case, problem: Problem) -> str | None:
        """Refine the problem's mesh to its tolerance, and take that. It returns why it fell short."""
        found = adapted_series(problem, case, self._names, times=self._times, **self._options)
        self.solves += 1 + len(found.halvings)
        self.mesh, self.space_error = found.problem, found.result.space_error or 0.0
        return found.stopped if found.result.space_error is not None else "its error could not be estimated"

    def model(self, case: Case, problem: Problem | None = None) -> Array:
        """At every measurement, curve after curve. A `problem` takes the place of the case's."""
        self._tick()
        self.solves += 1
        result = series_on(
            problem or self.problem(case), case, self._names, times=self._times, **self._options
        )
        self.stats.add(result.stats)
        return np.concatenate(
            [result.series[c.series][np.searchsorted(self._times, c.t)] for c in self.curves]
        )

    def rms(self, weighted: Array) -> float:
        """Of these residuals, without their weights."""
        return float(np.sqrt(np.mean((weighted / self.weights) ** 2)))

    def residuals(self, model: Array) -> Array:
        """Not yet weighted."""
        if not self.logarithmic:
            return model - self.data
        # ln(model/data), continued smoothly below 1e-7 so that a model at or under zero still points uphill.
        return np.arcsinh(model / self.data / 2e-7) + np.log(1e-7)


@dataclass(frozen=True, eq=False)
class Search:
    comparison: Comparison
    case: Case
    unknowns: list[Unknown]

    def case_at(self, x: Array) -> Case:
        values = {u.key: u.value(xi) for u, xi in zip(self.unknowns, x, strict=True)}
        return self.case.changed(self._held_grading | values)

    @cached_property
    def _held_grading(self) -> dict[str, float]:
        """A grid that followed a free order would make a kink whenever a step passed a measurement."""
        options, orders = self.case.options, [u for u in self.unknowns if u.order]
        if "steps" not in options or "grading" in options:
            return {}
        if any(u.high > 1 for u in orders):  # where a steep grading is refused
            return {"time.grading": _ANY_ORDER}
        grading = default_grading(self.case.problem.derivatives)
        return {"time.grading": max(grading, _ANY_ORDER) if orders else grading}

    @property
    def bounds(self) -> Array:
        return np.array([[u.x(u.low), u.x(u.high)] for u in self.unknowns]).T

    def model(self, x: Array) -> Array:
        """Infinite where the solve fails, which makes the search take a shorter step."""
        try:
            with warnings.catch_warnings(action="ignore", category=SubdiffWarning):
                return self.comparison.model(self.case_at(x))
        except (InputError, SolveError):
            return np.full(len(self.comparison.data), np.inf)

    def weighted(self, x: Array) -> Array:
        return self.comparison.weights * self.comparison.residuals(self.model(x))

    def jacobian(self, x: Array, here: Array, central: bool = False) -> Array:
        """One-sided where a bound or a failed solve blocks the other side."""
        (low, high), columns = self.bounds, []
        for j, direction in enumerate(np.eye(len(x))):
            slopes, step = list[Array](), min(_STEP, (high[j] - low[j]) / 2)
            for h in (step, -step):
                if low[j] <= x[j] + h <= high[j] and (central or not slopes):
                    slope = (self.weighted(x + h * direction) - here) / h
                    slopes += [slope] if np.isfinite(slope).all() else []
            columns.append(np.mean(slopes, axis=0) if slopes else np.zeros(len(here)))
        return np.array(columns).T

    def minimize(self, x: Array, first: Array, rough: bool = False) -> tuple[Array, Array, bool]:
        """From x and its weighted residuals: the best x, its residuals, and whether the search settled."""
        if not len(x):
            return x, first, True
        scale, known = np.linalg.norm(first) or 1.0, {x.tobytes(): first}

        def function(x: Array) -> Array:
            if x.tobytes() not in known:
                known.clear()
                known[x.tobytes()] = self.weighted(x)
            return known[x.tobytes()] / scale

        with np.errstate(all="ignore"):
            found = least_squares(
                function,
                x,
                lambda x: self.jacobian(x, function(x) * scale) / scale,
                self.bounds,
                ftol=1e-3 if rough else min(1e-5, 1e-3 / len(first)),
                xtol=1e-6,
                gtol=1e-15,
                max_nfev=_MAX_ITERATIONS,
            )
        return found.x, found.fun * scale, found.status > 0
