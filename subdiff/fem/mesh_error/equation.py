"""The error equation: Σ D (M e) − J e = the residual of the solution, stepped through a few samples."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg.blas import daxpy

from subdiff.arrays import Array, Matrix
from subdiff.fem.discrete import Discretization
from subdiff.fem.mesh_error.forms import Form
from subdiff.fem.mesh_error.residual import Residual, Weights
from subdiff.fem.mesh_error.solver import Factors, Rounds, Step, solver_for
from subdiff.fem.mesh_error.spaces import Spaces
from subdiff.fem.mesh_error.terms import Terms
from subdiff.fem.terms import Nodal
from subdiff.integrate.linear import Factorizer
from subdiff.memory.derivative import Derivative
from subdiff.memory.sampled import Sampled

_LOG_HUGE = 100.0
_ABOVE_GROWTH = 1.2  # the least ratio of a step's shift and the fastest growth
_CARRIED = 0.25  # a bubble that keeps this share of a jump over a step passes all of it on to a flow


@dataclass(frozen=True, eq=False)
class Sample:
    t: float
    u: Nodal
    error: Array
    left: Array  # what it leaves of its equations, which at the held nodes is a flux
    reactions: dict[str, Array]  # the same for u in the run's own equations
    side: Array  # the residual of u, but for the masses times its `rates`
    rates: dict[Derivative, Array]


class ErrorEquation:
    def __init__(
        self,
        discrete: Discretization,
        spaces: Spaces,
        terms: Terms,
        times: Array,
        ys: Array,
        fine: Sequence[Array],
    ) -> None:
        """`ys` is the solution at these `times`. For each, `fine` holds many times from 0 up to it."""
        self._discrete, self._spaces, self._terms = discrete, spaces, terms
        self._times, self._ys, self._fine = times, ys, fine
        self.e_folds = 0.0  # of the fastest growth that the samples so far have allowed
        shortest = min(np.diff(times, prepend=0).min(), *(own[-1] - own[-2] for own in self._fine))
        self._kernels = {key: Sampled(key, shortest, times[-1]) for key in self._terms.masses}
        self._weights = {key: kernel.matrix(times) for key, kernel in self._kernels.items()}

    def samples(self, factorizer: Factorizer, known: Sequence[Factors], accuracy: float) -> Iterator[Sample]:
        """`known` are the factors that the run has left."""
        spaces, count, system = self._spaces, len(self._times), self._discrete.system
        self._residuals = [Residual(spaces, own, self._terms.masses, count) for own in spaces.all]
        self._errors, self._guess = np.zeros((count, spaces.size)), np.zeros(spaces.size)
        self._unsolved = np.empty((count, system.size))
        solver = None
        for k in range(count):
            sample, step = self._posed(k)
            solver = solver or solver_for(spaces, self._terms, factorizer, known, accuracy)
            self._solve(k, solver, sample, step)
            yield sample

    def _posed(self, k: int) -> tuple[Sample, Step]:
        """So far the error has only its held part, and `left` is the right side without the masses."""
        t, masses = float(self._times[k]), self._terms.masses
        u, error = self._discrete.field(t, self._ys[k]), self._errors[k]
        source, tangent, growth = self._terms.at(t, u)
        weights = {
            key: Weights(own[k, : k + 1].copy(), self._kernels[key].at_the_last(self._fine[k]))
            for key, own in self._weights.items()
        }
        if growth:
            self._brake(k, growth)
        step, rates = self._step(k, tangent), {key: np.zeros(self._spaces.size) for key in masses}
        sluggish = self._sluggish(step, tangent)
        reactions = {
            own.name: own.add(source, rates, self._fine[k], u, weights, sluggish) for own in self._residuals
        }
        lifted = [own.lift(error, t, u) for own in self._residuals]
        side = source - step.form @ error if any(lifted) else source.copy()
        return Sample(t, u, error, side, reactions, source, rates), step

    def _solve(self, k: int, solver: Rounds, sample: Sample, step: Step) -> None:
        for key, mass in self._terms.masses.items():
            stored = _combined(-self._weights[key][k, :k], self._errors)
            stored -= sample.rates[key]
            mass.add(sample.left, stored)
        self._make_up_for(k, sample.left)
        self._guess = solver.solve(step, sample.left, self._guess).found
        self._unsolved[k] = self._spaces.equations(sample.left)
        self._errors[k] += self._guess

    def _brake(self, k: int, growth: float) -> None:
        """A step that outlasts a growing mode has a pole. Extra inertia keeps that away."""
        length = self._times[k] - (self._times[k - 1] if k else 0)
        self.e_folds += length * math.exp(min(_LOG_HUGE, *(key.log_rate(growth) for key in self._weights)))
        for weights in self._weights.values():
            extra = max(_ABOVE_GROWTH * growth - weights[k, k], 0)
            weights[k, k] += extra
            weights[k, max(k - 1, 0) : k] -= extra

    def _step(self, k: int, tangent: Form) -> Step:
        system, form, diagonal = self._discrete.system, -1.0 * tangent, -tangent.diagonal
        for key, mass in self._terms.masses.items():
            form += float(self._weights[key][k, k]) * mass
            daxpy(mass.diagonal, diagonal, a=self._weights[key][k, k])
        shifts = np.array([self._weights[store.derivative][k, k] for store in system.stores])
        return Step(form, diagonal, shifts, lambda: system.jacobian(self._times[k], self._ys[k]))

    def _sluggish(self, step: Step, tangent: Form) -> Callable[[Array | slice], Array]:
        """For some entries of a vector: near 1 at those bubbles that do not settle within the step."""
        whole = _CARRIED if self._discrete.system.flows else 1.0

        def share(at: Array | slice) -> Array:
            kept = 1 + tangent.diagonal[at] / step.diagonal[at]
            return np.where(self._spaces.loose[at], np.clip(kept / whole, 0, 1) ** 2, 0)

        return share

    def _make_up_for(self, k: int, side: Array) -> None:
        """What earlier steps left unsolved would stay in the slow modes, long after a large error has gone.

        There it is the shift times an amount that the history lacks.
        """
        for own in self._spaces.all:
            weights = self._weights[max(own.equation.masses, key=lambda key: key.order)]
            lacking = _combined(weights[k, :k] / weights.diagonal()[:k], self._unsolved[:, own.unknowns])
            side[own.nodes][own.equation.held.free] -= lacking

    def contributions(
        self,
        samples: Sequence[Sample],
        data: Callable[[int], tuple[Array, Array]],
        factorizer: Factorizer,
        accuracy: float,
    ) -> Array:
        """What each bubble adds to some sum of errors: its residuals, weighted by the adjoint solution.

        `data` gives the adjoint problem's load and held values at each sample.
        """
        spaces, masses = self._spaces, self._terms.masses
        solver = solver_for(spaces, self._terms, factorizer, [], accuracy)
        adjoints = np.zeros((len(samples), spaces.size))
        guess, total = np.zeros((2, spaces.size))
        for k, sample in reversed(list(enumerate(samples))):
            step = _transposed(self._step(k, self._terms.at(sample.t, sample.u).tangent))
            side, adjoints[k] = data(k)
            side -= step.form @ adjoints[k]
            for key, mass in masses.items():
                side -= mass @ (self._weights[key][k + 1 :, k] @ adjoints[k + 1 :])
            search = solver.solve(step, side, guess)
            guess = search.found
            adjoints[k] += guess
            residual = sample.side - sum(mass @ sample.rates[key] for key, mass in masses.items())
            total += abs(np.where(spaces.loose, residual * adjoints[k], sample.error * search.left))
            total += self._terms.within_cells(
                sample.u, np.sum(list(sample.rates.values()), axis=0), adjoints[k]
            )
        return total


def _combined(weights: Array, rows: Array) -> Array:
    """Of the first rows. At order 1, only the last two have a weight."""
    first = int(np.argmax(weights != 0)) if len(weights) else 0
    return weights[first:] @ rows[first : len(weights)]


def _transposed(step: Step) -> Step:
    def jacobian() -> Matrix:
        return sparse.csr_array(step.jacobian().T)

    return Step(step.form.transposed(), step.diagonal, step.shifts, jacobian)
