"""Least squares over solves of the cases.

A change of the unit of time multiplies a diffusivity by a power whose exponent is α. To the search, which
sees logarithms, that is a shear. So it steps and differentiates in a frame that undoes any such shear.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from subdiff.arrays import Array
from subdiff.engines.grading import default_grading
from subdiff.files.case import Case
from subdiff.studies.fitting.comparison import NEGLIGIBLE, Comparison, Trial
from subdiff.studies.fitting.strides import BETTER, strides
from subdiff.studies.fitting.unknowns import Unknown

# Solves are held to 1e-6 or better, so differences over this step stand far above the step control's noise.
STEP = 1e-3
_HERE, _ROUGHLY_HERE = 2 * STEP, 0.1  # so far from its point a Jacobian still serves
_MAX_ITERATIONS = 150
_TURN = 15  # iterations in one frame
_ANY_ORDER = 2.0  # a grading that gives L1 the order 2 − α away from t = 0, wherever the search takes α
IDLE = 1e-7  # of the data's size: the effect of a value that has none
_DISTINCT = 1e-2  # the least singular value, relative, of the effects that may stand in for an order's
_MOST_SHEAR = 20.0  # more than any unit of time brings about
_DAMPING = 0.3  # of the rms residual, for a step of 1
_ROUGH_DAMPING = 0.05  # of all residuals together, which are then no noise
_AGREE = 0.2 * NEGLIGIBLE
_FLAT = 0.05  # of the residuals: a value with less effect may lie on a plateau
_POOR = 0.5  # of the data's variation: so may a fit that leaves more unexplained
_STRIDES, _FEW_STRIDES = 12, 4  # in which to cross it, after a poor and after a fair fit


class Found(NamedTuple):
    x: Array
    weighted: Array  # residuals
    jacobian: Array
    settled: bool

    @property
    def misfit(self) -> float:
        return float(np.linalg.norm(self.weighted))


@dataclass(frozen=True, eq=False)
class Search:
    comparison: Comparison
    unknowns: list[Unknown]
    fixed: Trial = ()  # further changes

    def trial(self, x: Array) -> list[dict[str, Any]]:
        values = [(unknown, unknown.value(xi)) for unknown, xi in zip(self.unknowns, x, strict=True)]
        return [
            held | {unknown.key: value for unknown, value in values if unknown.file in (None, i)}
            for i, held in enumerate(self.held)
        ]

    def cases(self, x: Array) -> list[Case]:
        """Of each setup."""
        return [own.case.changed(new) for own, new in zip(self.comparison.setups, self.trial(x), strict=True)]

    @cached_property
    def held(self) -> list[dict[str, Any]]:
        """The changes that all trials have."""
        setups = self.comparison.setups
        return [
            {**fixed, **self._held_grading(setup.case.changed(fixed))}
            for setup, fixed in zip(setups, self.fixed or [{}] * len(setups), strict=True)
        ]

    def _held_grading(self, case: Case) -> dict[str, float]:
        """A grid that followed a free order would make a kink whenever a step passed a measurement."""
        orders = [u for u in self.unknowns if u.order]
        if "steps" not in case.options or "grading" in case.options:
            return {}
        if any(u.high > 1 for u in orders):  # where a steep grading is refused
            return {"time.grading": _ANY_ORDER}
        grading = default_grading(case.problem.derivatives)
        return {"time.grading": max(grading, _ANY_ORDER) if orders else grading}

    @cached_property
    def bounds(self) -> Array:
        return np.reshape([[u.x(u.low), u.x(u.high)] for u in self.unknowns], (-1, 2)).T

    @cached_property
    def orders(self) -> Array:
        return np.array([unknown.order for unknown in self.unknowns], bool)

    def models(self, points: Sequence[Array], quick: bool = True) -> list[Array]:
        return self.comparison.models([self.trial(x) for x in points], quick)

    def weighted(self, points: Sequence[Array], quick: bool = True) -> list[Array]:
        """The residuals at each point."""
        return list(map(self.comparison.weighted, self.models(points, quick)))

    def misfits(self, points: Sequence[Array]) -> list[float]:
        return [float(np.linalg.norm(residuals)) for residuals in self.weighted(points)]

    def frame(self, jacobian: Array, movable: Array) -> Array:
        """A direction for each unknown. Along an order's, the `movable` others make up for what they can."""
        frame = np.eye(len(self.unknowns))
        others = movable & ~self.orders & (np.linalg.norm(jacobian, axis=0) > IDLE * self.comparison.size)
        if others.any() and self.orders.any():
            shear = np.linalg.lstsq(jacobian[:, others], jacobian[:, self.orders], rcond=_DISTINCT)[0]
            frame[np.ix_(others, self.orders)] = -np.clip(shear, -_MOST_SHEAR, _MOST_SHEAR)
        return frame

    def jacobian(self, x: Array, earlier: Array | None = None, central: bool = False) -> Array:
        """In the frame of an `earlier` one. One-sided where a bound or a failed solve blocks one side."""
        (low, high), (here,) = self.bounds, self.weighted([x])
        roomy = np.minimum(x - low, high - x) > _MOST_SHEAR * STEP
        frame = np.eye(len(x)) if earlier is None else self.frame(earlier, roomy)
        steps, slopes = np.minimum(STEP, (high - low) / 2), [list[Array]() for _ in x]
        for signs in [(1, -1)] if central else [(1,), (-1,)]:
            moves = [(j, sign * steps[j]) for j in range(len(x)) for sign in signs if not slopes[j]]
            moves = [(j, h) for j, h in moves if low[j] <= x[j] + h <= high[j]]
            moved = self.weighted([x + h * frame[:, j] for j, h in moves])
            for (j, h), there in zip(moves, moved, strict=True):
                slopes[j] += [(there - here) / h] if np.isfinite(there).all() else []
        columns = [np.mean(own, axis=0) if own else np.zeros(len(here)) for own in slopes]
        return np.reshape(columns, (len(x), len(here))).T @ np.linalg.inv(frame)

    def minimize(self, x: Array, earlier: Array | None = None, rough: bool = False) -> Found:
        """From x, where the solves must succeed. An integrator has confirmed the result."""
        start = self._at(x, earlier)
        start = (self._beyond_plateau(start) if self._is_poor(start) and not rough else None) or start
        found, every = self._descend(start, rough), np.ones(len(x), bool)
        if (
            beyond := self._beyond_plateau(start, every)
            if self._is_poor(found)
            else self._beyond_plateau(found)
        ):
            found = min(found, self._descend(beyond, rough), key=lambda own: own.misfit)
        (slow,) = self.weighted([found.x], quick=False)
        if np.linalg.norm(slow - found.weighted) <= _AGREE * self.comparison.size:
            return found
        self.comparison.forgo_shortcut()
        self.comparison.model(self.trial(x))
        return self.minimize(x, None, rough)

    def _at(self, x: Array, earlier: Array | None) -> Found:
        return Found(x, self.weighted([x])[0], self.jacobian(x, earlier), not len(x))

    def _descend(self, found: Found, rough: bool) -> Found:
        """The frame may also bend a straight valley. So a search that is slow in it goes on without it."""
        is_coefficient = np.array([not unknown.fractional for unknown in self.unknowns], bool)
        movable, spent = is_coefficient & np.isinf(self.bounds[0]) & np.isinf(self.bounds[1]), 0
        while not found.settled and spent < _MAX_ITERATIONS:
            frame = self.frame(found.jacobian, movable & (spent % (2 * _TURN) == 0))
            count = min(_TURN if self.orders.any() else _MAX_ITERATIONS, _MAX_ITERATIONS - spent)
            found, spent = self._in_frame(found, frame, count, rough), spent + count
        return found

    def _in_frame(self, found: Found, frame: Array, iterations: int, rough: bool) -> Found:
        (x, first, latest, _), (low, high), scale = found, self.bounds, found.misfit or 1.0
        start = taken_at = np.ones(len(x))  # whose norm SciPy takes as the first trust radius

        def point(z: Array) -> Array:
            return np.clip(x + frame @ (z - start), low, high)

        def slopes(z: Array) -> Array:
            nonlocal latest, taken_at
            if abs(z - taken_at).max() > (_ROUGHLY_HERE if rough else _HERE):
                latest, taken_at = self.jacobian(point(z), latest), z.copy()
            # Without damping, the search would stride along any direction that the data do not determine.
            share = _ROUGH_DAMPING if rough else _DAMPING / np.sqrt(len(first))
            damping = share * self.misfits([point(z)])[0]
            return np.vstack([latest @ frame, damping * np.eye(len(x))]) / scale

        result = least_squares(
            lambda z: np.r_[self.weighted([point(z)])[0] / scale, 0 * z],
            start,
            slopes,
            self.bounds - x + start,
            ftol=1e-3 if rough else min(1e-5, 1e-3 / len(first)),
            xtol=1e-6,
            gtol=1e-15,
            max_nfev=iterations,
        )
        return Found(point(result.x), result.fun[: len(first)] * scale, latest, result.status > 0)

    def _beyond_plateau(self, point: Found, tried: Array | None = None) -> Found | None:
        """A better point to start from, by long strides in the values that have next to no effect.

        With a diffusivity that is far too small, nothing reaches the sensor, and no slope shows the way.
        """
        tried = np.linalg.norm(point.jacobian, axis=0) < _FLAT * point.misfit if tried is None else tried
        tried = tried & np.array([not unknown.unit for unknown in self.unknowns], bool)
        is_poor = self._is_poor(point)
        points = [
            point.x,
            *strides(self.misfits, point.x, tried, self.bounds, _STRIDES if is_poor else _FEW_STRIDES),
        ]
        misfits = self.misfits(points)
        if is_poor and not self.comparison.logarithmic:  # a wrong amplitude would hide a good shape
            misfits = list(map(self.comparison.misfit_of_shape, self.models(points)))
        return self._at(points[np.argmin(misfits)], None) if min(misfits) < BETTER * misfits[0] else None

    def _is_poor(self, point: Found) -> bool:
        return point.misfit**2 > _POOR * self.comparison.variation
