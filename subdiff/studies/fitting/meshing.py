"""The meshes of a fit. They keep their topology during a search, and are checked after it."""

import warnings
from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from subdiff.arrays import Array
from subdiff.engines.finer import BEYOND
from subdiff.errors import InputError, SolveError, SubdiffWarning
from subdiff.files.tables.measurements import Curve
from subdiff.model.problem import Problem
from subdiff.studies.fitting.search import STEP, Found, Search
from subdiff.studies.fitting.uncertainty import Spread
from subdiff.studies.fitting.weights import NOISE
from subdiff.studies.run import adapted_series

_AT_THE_GUESS = 0.01  # a tolerance that serves until the search has come near
_OF_STDERR = 0.5  # a quarter of the interval's reach: a smaller shift is harmless
_HARMLESS = 1e-3  # of the value: so is this, however exact the data are
_SUSPECT = 30.0  # times the mesh's error: an effect of a value that may be no more than the change of that
_MOST_TIGHTER = 20.0
_MOST_PLACES = 200  # rows of a profile by which a mesh is judged


class Check(NamedTuple):
    """What a finer mesh would change."""

    residuals: Array  # the weighted ones
    shifts: dict[str, float]  # the values
    excess: float  # the largest of those shifts, over what is harmless
    doubts: list[str]


class Meshes:
    """Making one gives each setup the mesh on which the search begins."""

    def __init__(self, search: Search) -> None:
        self._setups = search.comparison.setups
        self.tolerances = [setup.case.problem.tolerance for setup in self._setups]
        self._errors, self._stopped = [0.0] * len(self._setups), list[str]()
        self._followed = set[int]()
        for i, tolerance in enumerate(self.tolerances):
            if tolerance:
                self._adapt(search, i, np.ones(len(search.unknowns)), max(tolerance, _AT_THE_GUESS))

    def follow(self, search: Search, x: Array) -> bool:
        """Once, each setup takes the mesh that its case has at x by itself. False if none changes."""
        before, self._stopped = len(self._followed), self._stopped if self._followed else []
        for i, (setup, case) in enumerate(zip(self._setups, search.cases(x), strict=True)):
            if i in self._followed:
                continue
            with warnings.catch_warnings(action="ignore", category=SubdiffWarning):
                own, used = case.problem, case.problem_like(setup.mesh)
            if tolerance := self.tolerances[i]:
                self._adapt(search, i, x, tolerance)
            elif _same_mesh(own, used):
                continue
            else:
                setup.take_mesh(own)
            self._followed.add(i)
        return len(self._followed) > before

    def tighten(self, search: Search, x: Array, excess: float) -> bool:
        """Refine those that have a tolerance. False if none can be."""
        if self._stopped or not any(self.tolerances):
            return False
        for i in [i for i, tolerance in enumerate(self.tolerances) if tolerance and self._errors[i]]:
            self.tolerances[i] = tolerance = float(
                f"{self._errors[i] / min(1.5 * excess, _MOST_TIGHTER):.2g}"
            )
            self._adapt(search, i, x, tolerance)
        return True

    def _adapt(self, search: Search, i: int, x: Array, tolerance: float) -> None:
        setup = self._setups[i]
        task = setup.task(search.trial(x)[i], list(map(_thinned, setup.curves)))
        with warnings.catch_warnings(action="ignore", category=SubdiffWarning):
            problem, request = copy(task.case.problem), task.requests[-1]
        problem.tolerance = tolerance
        found = adapted_series(problem, task.case, request.columns, **task.options_for(request))
        search.comparison.solver.count(1 + len(found.halvings))
        setup.take_mesh(found.problem)
        self._errors[i] = found.result.space_error or 0.0
        stopped = (
            found.stopped if found.result.space_error is not None else "its error could not be estimated"
        )
        self._stopped += filter(None, [stopped])

    def check(self, search: Search, found: Found, spread: Spread) -> Check:
        """One step of Gauss and Newton on halved cells, extrapolated as for an error of second order."""
        comparison = search.comparison
        try:
            finer, _ = comparison.model(search.trial(found.x), quick=True, halved=True)
        except (InputError, SolveError, MemoryError) as failure:
            cause = str(failure).rstrip(".") or "out of memory"
            return Check(0 * found.weighted, {}, 0.0, [f"no finer mesh could check the values: {cause}"])
        change = BEYOND * (comparison.weights * comparison.residuals(finer) - found.weighted)
        framed = found.jacobian @ spread.frame * ~spread.idle
        lengths = np.linalg.norm(framed, axis=0) + 1e-300
        held = -np.linalg.lstsq(framed / lengths, change, rcond=NOISE)[0] / lengths
        shifts, excess, moved = {}, 0.0, []
        for j, (u, xi) in enumerate(zip(search.unknowns, found.x.tolist(), strict=True)):
            shifts[u.name], error = (
                float(spread.frame[j] @ held) * u.slope(xi),
                spread.held_errors[j] or 1e-300,
            )
            ratio = abs(held[j]) / max(_OF_STDERR * error, _HARMLESS * abs(u.value(xi)) / (u.slope(xi) or 1))
            if ratio > 1:
                size = f"{shifts[u.name]:+.2g}" if u.order else "" if u.unit else f"{100 * held[j]:+.2g}%"
                errors = f"{abs(held[j]) / error:.2g} standard errors"
                moved.append(f"{u.name} by {f'{size} ({errors})' if size else errors}")
            excess = max(excess, ratio)
        doubts = [self._doubt(moved)] * bool(moved) + list(_spurious(search, found, spread, finer, change))
        return Check(change, shifts, excess, doubts)

    def _doubt(self, moved: list[str]) -> str:
        remedy = "Give mesh.tolerance = 1e-3, which refines the mesh until they stay"
        if self._stopped:
            remedy = f"It was refined no further: {self._stopped[0]}"
        elif any(self.tolerances):
            remedy = "Fit again from the fitted case"
        return (
            f"a finer mesh would move {' and '.join(moved)}, which the intervals do not allow for. {remedy}"
        )


def _spurious(search: Search, found: Found, spread: Spread, finer: Array, error: Array) -> Iterator[str]:
    """A size moves the nodes, and so the mesh's error, even if it has no effect on the exact solution."""
    comparison, effects = search.comparison, np.linalg.norm(found.jacobian, axis=0)
    for j in np.flatnonzero(~spread.hidden & ~search.orders & (effects < _SUSPECT * np.linalg.norm(error))):
        step = STEP if found.x[j] + STEP < search.bounds[1, j] else -STEP
        trial = search.trial(found.x + step * np.eye(len(effects))[j])
        (moved,) = comparison.models([trial], halved=True)
        change = comparison.weights * (comparison.residuals(moved) - comparison.residuals(finer))
        if np.linalg.norm(change / step) < effects[j] / 2:
            yield (
                f"the data cannot determine {search.unknowns[j].name}: most of its effect on the fitted "
                "series is an error of the mesh"
            )


def _thinned(curve: Curve) -> Curve:
    if curve.places is None or len(curve.t) <= _MOST_PLACES:
        return curve
    rows = np.sort(np.random.default_rng(0).choice(len(curve.t), _MOST_PLACES, replace=False))
    return replace(curve, t=curve.t[rows], places=curve.places[rows])


def _same_mesh(one: Problem, other: Problem) -> bool:
    nodes, others = one.mesh.fem.doflocs, other.mesh.fem.doflocs
    return nodes.shape == others.shape and np.allclose(nodes, others, rtol=0, atol=1e-9 * abs(nodes).max())
