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
_CANDIDATES = 40
_ENOUGH = 100  # vectors, which show the least eigenvalue well


class Shifts:
    def __init__(self, factorizer: Factorizer, basis: Basis) -> None:
        self._factorizer, self._basis = factorizer, basis
        self.solvers: list[tuple[Array, Solver]] = []  # each with the stores' symbols
        self.first_rate = 0.0  # at which the first of them were taken
        self._slowest = 0.0  # the least eigenvalue in the space: all shifts below it act alike
        self._looked_at = 0  # the size that the space had then

    def solver(self, stores: Stores, rate: float, span: tuple[float, float], near: bool = False) -> Solver:
        """For a frequency of this size, with new factors unless some are within reach.

        Unless it must be `near`, a new shift serves as much of the `span` of frequencies as it can.
        """
        wanted, reach = stores.symbols(rate).real, _NEAR if near else _FAR
        if self._distances(wanted).min(initial=math.inf) > reach or self._slowest:
            self._look_at_eigenvalues()
        if self._distances(wanted).min(initial=math.inf) > reach:
            rate = rate if near else self._most_useful(stores, np.r_[rate, np.geomspace(*span, _CANDIDATES)])
            symbols, self.first_rate = stores.symbols(rate).real, self.first_rate or rate
            factors = self._factorizer(symbols[0] if stores.single else symbols, self._basis.jacobian)
            self.solvers.append((symbols, factors.solve))
        return self.solvers[int(self._distances(wanted).argmin())][1]

    def _most_useful(self, stores: Stores, rates: Array) -> float:
        """Of the rates within reach of the first, the one that reaches most of those which no shift does."""
        symbols = np.array([stores.symbols(rate).real for rate in rates.tolist()])
        distances = self._distance(symbols[:, None], symbols)
        lacking = np.array([self._distances(own).min(initial=math.inf) > _FAR for own in symbols])
        served = (distances < _FAR) & lacking
        merit = served.sum(axis=1) - (distances * served).max(axis=1) / _FAR  # among equals, the most central
        return float(rates[np.argmax(np.where(distances[0] < _FAR, merit, -np.inf))])

    def _look_at_eigenvalues(self) -> None:
        """Again whenever the space has doubled."""
        if len(self._basis) > 2 * self._looked_at < _ENOUGH:
            self._looked_at = len(self._basis)
            jacobian, *masses = self._basis.matrices
            self._slowest = float(np.nan_to_num(abs(eigvals(np.linalg.solve(sum(masses), jacobian)))).min())

    def _distances(self, wanted: Array) -> Array:
        return np.array([self._distance(symbols, wanted) for symbols, _ in self.solvers])

    def _distance(self, a: Array, b: Array) -> Array:
        return abs(np.log((a + self._slowest) / (b + self._slowest))).max(axis=-1)
