"""The meshes of a fit. They keep their topology during a search, and are refined between searches."""

import warnings
from copy import copy
from dataclasses import replace

import numpy as np

from subdiff.arrays import Array
from subdiff.errors import SubdiffWarning
from subdiff.files.tables.measurements import Curve
from subdiff.model.problem import Problem
from subdiff.studies.fitting.search import Search
from subdiff.studies.run import adapted_series

_AT_THE_GUESS = 0.01  # a tolerance that serves until the search has come near
_MOST_TIGHTER = 20.0
_MOST_PLACES = 200  # rows of a profile by which a mesh is judged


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

    @property
    def remedy(self) -> str:
        """For an error that is still too large."""
        if self._stopped:
            return f"It was refined no further: {self._stopped[0]}"
        if any(self.tolerances):
            return "Fit again from the fitted case"
        return "Give mesh.tolerance = 1e-3, which refines the mesh until they stay"


def _thinned(curve: Curve) -> Curve:
    if curve.places is None or len(curve.t) <= _MOST_PLACES:
        return curve
    rows = np.sort(np.random.default_rng(0).choice(len(curve.t), _MOST_PLACES, replace=False))
    return replace(curve, t=curve.t[rows], places=curve.places[rows])


def _same_mesh(one: Problem, other: Problem) -> bool:
    nodes, others = one.mesh.fem.doflocs, other.mesh.fem.doflocs
    return nodes.shape == others.shape and np.allclose(nodes, others, rtol=0, atol=1e-9 * abs(nodes).max())
