"""The few real shifts whose factors serve all frequencies."""

import math

import numpy as np
from scipy.linalg import eigvals

from subdiff.arrays import Array
from subdiff.integrate.condensed import Solver
from subdiff.integrate.krylov.basis import Basis
from subdiff.integrate.linear import Factorizer
from subdiff.integrate.stores import Stores

# Ratios of a frequency's symbol and its shift's, as logarithms.
_FAR = math.log(20.0)  # up to here, a few more vectors cost less than new factors
_NEAR = math.log(2.5)  # no real shift does much better than one within this
_ENOUGH = 100  # vectors, which show the least eigenvalue well


class Shifts:
    def __init__(self, factorizer: Factorizer, basis: Basis) -> None:
        self._factorizer, self._basis = factorizer, basis
        self.solvers: list[tuple[Array, Solver]] = []  # each with the stores' symbols
        self.first_rate = 0.0  # at which the first of them were taken
        self._slowest = 0.0  # the least eigenvalue in the space: all shifts below it act alike
        self._looked_at = 0  # the size that the space had then

    def solver(self, stores: Stores, rate: float, middle: float, near: bool = False) -> Solver:
        """For a frequency of this size, with new factors unless some are within reach.

        A new shift lies towards the `middle` frequency, to serve more of them, unless it must be `near`.
        """
        wanted, reach = stores.symbols(rate).real, _NEAR if near else _FAR
        if self._distances(wanted).min(initial=math.inf) > reach or self._slowest:
            self._look_at_eigenvalues()
        if self._distances(wanted).min(initial=math.inf) > reach:
            on_the_way = np.geomspace(rate if near else middle, rate, 100).tolist()
            rate = next(s for s in on_the_way if self._distance(stores.symbols(s).real, wanted) < 0.9 * reach)
            symbols, self.first_rate = stores.symbols(rate).real, self.first_rate or rate
            factors = self._factorizer(symbols[0] if stores.single else symbols, self._basis.jacobian)
            self.solvers.append((symbols, factors.solve))
        return self.solvers[int(self._distances(wanted).argmin())][1]

    def _look_at_eigenvalues(self) -> None:
        """Again whenever the space has doubled."""
        if len(self._basis) > 2 * self._looked_at < _ENOUGH:
            self._looked_at = len(self._basis)
            jacobian, *masses = self._basis.matrices
            self._slowest = float(np.nan_to_num(abs(eigvals(np.linalg.solve(sum(masses), jacobian)))).min())

    def _distances(self, wanted: Array) -> Array:
        return np.array([self._distance(symbols, wanted) for symbols, _ in self.solvers])

    def _distance(self, a: Array, b: Array) -> float:
        return float(abs(np.log((a + self._slowest) / (b + self._slowest))).max())
