"""Solves the enriched equations to a digit or so, with the run's own factors wherever those serve."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from subdiff.arrays import Array, Matrix
from subdiff.fem.mesh_error.forms import Form
from subdiff.fem.mesh_error.search import Search
from subdiff.fem.mesh_error.spaces import Spaces
from subdiff.fem.mesh_error.terms import Terms
from subdiff.integrate.condensed import Solver
from subdiff.integrate.linear import Factorizer, lu

Factors: TypeAlias = tuple[Array, Solver]  # the stores' shifts, and a solver for the unknowns of the run

_ROUNDS = 12
# The share of a correction that the factors of another shift may miss, beyond what its length shows.
_DOUBT = 0.2
_MISMATCH = 3.0  # of that length, from which they are replaced at once
_PER_ROUND = 3000  # enriched unknowns, for each round that new factors cost
_STRONG = 0.3  # of the diagonal. In a row of flat cells the coupling tends to ½.
_OUTDATED = 8.0  # the ratio of shifts at which those rows are factorised again
_PATIENCE = 3  # rounds with old factors of the whole matrix
_MOST_WHOLE = {1: math.inf, 2: 1e6, 3: 4e4}  # enriched unknowns whose whole matrix may be factorised
_TANGLED = 0.2  # times the accuracy, where a flow carries on what a step leaves


class Step(NamedTuple):
    """The matrix of one step: Σ shift·M − J."""

    form: Form
    diagonal: Array
    shifts: Array
    jacobian: Callable[[], Matrix]  # on the unknowns of the run


class Rounds(ABC):
    """It goes on until the last correction is below the `accuracy`, relative to the solution."""

    def __init__(self, spaces: Spaces, accuracy: float) -> None:
        self._spaces, self._accuracy, self._search = spaces, accuracy, Search(spaces)

    @abstractmethod
    def solve(self, step: Step, side: Array, guess: Array) -> Search:
        """It uses the right `side` up."""

    def _small(self, lengths: Array) -> bool:
        return bool((lengths <= self._accuracy * self._search.lengths(self._search.found)).all())


def solver_for(
    spaces: Spaces, terms: Terms, factorizer: Factorizer, known: Sequence[Factors], accuracy: float
) -> Rounds:
    """Ask after the terms have been evaluated."""
    dimension, character = len(terms.rule.inverse), terms.character
    if not (character.swept or character.exchanging or (dimension == 1 and factorizer.system.flows)):
        return _TwoLevels(spaces, accuracy, character.stretched, factorizer, known)
    if spaces.size <= _MOST_WHOLE[dimension]:
        return _Whole(spaces, _TANGLED * accuracy)
    return _TwoLevels(spaces, _TANGLED * accuracy, character.stretched, factorizer, known)


class _Whole(Rounds):
    """With the factors of the whole enriched matrix, of this step or of an earlier one."""

    _solve: Solver | None = None

    def solve(self, step: Step, side: Array, guess: Array) -> Search:
        search, (tests, trials) = self._search, self._spaces.unknowns
        search.begin(step.form, side)
        for _ in range(_PATIENCE if self._solve else 0):
            assert self._solve
            if self._small(search.add(trials @ self._solve(tests @ search.left)).lengths):
                return search
        self._solve = None  # free the old factors first
        self._solve = lu(tests @ step.form.assembled() @ trials).solve
        search.add(trials @ self._solve(tests @ search.left))
        return search


class _TwoLevels(Rounds):
    """Corrects the bubbles and the nodes in turn."""

    def __init__(
        self,
        spaces: Spaces,
        accuracy: float,
        stretched: Array,
        factorizer: Factorizer,
        known: Sequence[Factors],
    ) -> None:
        super().__init__(spaces, accuracy)
        self._stretched, self._factorizer, self._known = stretched, factorizer, list(known)
        self._nodal = np.zeros(spaces.size)
        self._wasted = 0  # rounds, since the last factorisation
        self._worth = min(spaces.size / _PER_ROUND, factorizer.dearness)
        self._rows: tuple[float, Array, Solver] | None = None

    def solve(self, step: Step, side: Array, guess: Array) -> Search:
        search, smooth = self._search, self._smoother(step)
        search.begin(step.form, side)
        search.add(guess)
        fresh = not self._known
        coarse = (
            self._new(step) if fresh else min(self._known, key=lambda own: _apart(own[0], step.shifts))[1]
        )
        correction = smooth(search.left)
        for turn in range(_ROUNDS):
            search.add(correction)
            change, mismatch = search.add(self._on_nodes(coarse, search.left))
            correction = smooth(search.left)
            doubt = min(math.log(mismatch) + _DOUBT * (not fresh), 1.0)
            if self._small(np.hypot(doubt * change, search.lengths(correction))):
                break
            self._wasted += not fresh
            if not fresh and self._wasted > self._worth and (turn or mismatch > _MISMATCH):
                coarse, fresh = self._new(step), True
        return search

    def _new(self, step: Step) -> Solver:
        self._known = self._known[-1:] if self._factorizer.system.linear else []
        self._wasted = 0
        factors = self._factorizer(step.shifts[0] if len(step.shifts) == 1 else step.shifts, step.jacobian())
        self._known.append((step.shifts, factors.solve))
        return factors.solve

    def _on_nodes(self, solve: Solver, left: Array) -> Array:
        correction, solved = self._nodal, solve(self._spaces.equations(left))
        for own in self._spaces.all:
            correction[own.nodes] = own.equation.held.composed(solved[own.unknowns], 0.0)
        return correction

    def _smoother(self, step: Step) -> Solver:
        """Jacobi's, but the bubbles of stretched cells are solved for in whole rows."""
        inverse = np.divide(1, step.diagonal, np.zeros(len(step.diagonal)), where=self._spaces.loose)
        shift = float(step.shifts.max())
        if self._stretched.any() and not (self._rows and _apart(self._rows[0], shift) < math.log(_OUTDATED)):
            self._rows = shift, *self._in_rows(step.form, np.sqrt(abs(inverse)))

        def smooth(left: Array) -> Array:
            correction = inverse * left
            if self._rows:
                _, rows, solve = self._rows
                roots = np.sqrt(abs(inverse[rows]))
                correction[rows] = roots * solve(roots * left[rows])
            return correction

        return smooth

    def _in_rows(self, form: Form, roots: Array) -> tuple[Array, Solver]:
        """The bubbles that are strongly coupled, and a solver for them in the scale of these roots."""
        links = sparse.coo_array(form.assembled(self._spaces.element.nodes, self._stretched))
        values = links.data * roots[links.row] * roots[links.col]
        strong = (abs(values) > _STRONG) & (links.row != links.col)
        rows, places = np.unique(np.r_[links.row[strong], links.col[strong]], return_inverse=True)
        if not len(rows):
            return rows, np.copy
        matrix = sparse.csc_array((values[strong], places.reshape(2, -1)), (len(rows),) * 2)
        return rows, lu(matrix + sparse.eye_array(len(rows))).solve


def _apart(a: Array | float, b: Array | float) -> float:
    return float(np.abs(np.log(a / b)).max())
