"""The Radau IIA rule with an odd number of stages, and the polynomial that one of its steps leaves."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import chebyshev, legendre

from subdiff.arrays import Array

_LEAST_TERMS = 3  # of a first guess


@dataclass(frozen=True)
class Collocation:
    nodes: Array  # the stages, as fractions of the step; the last is 1
    matrix: Array  # Butcher's A
    inverse: Array
    poles: Array  # eigenvalues of A⁻¹: the real one, then one of each conjugate pair
    # Stage values → their parts along the eigenvectors: the real and the imaginary one for each complex pole,
    # and last that of the real pole.
    split: Array
    join: Array  # and back
    through_all: Array  # values at 0 and the stages → Chebyshev coefficients
    through_stages: Array  # the same without the value at 0

    @cached_property
    def back_to_start(self) -> Array:
        """The row that continues the stages' polynomial to the start of the step."""
        return self.interpolation(np.zeros(1))[1][0]

    def interpolation(self, theta: Array) -> tuple[Array, Array]:
        """Matrices to the fractions `theta` of the step, from all values and from the stages alone."""
        basis = _chebyshev(theta, len(self.nodes))
        return basis @ self.through_all, basis[:, :-1] @ self.through_stages

    def extrapolated(self, values: Array, ratio: float, scale: Array | float) -> Array:
        """From a step's values, a first guess at the stages of one `ratio` times as long.

        Beyond the step the Chebyshev series is only asymptotic, so it is cut where its terms are least.
        """
        stages = len(self.nodes)
        coefficients = self.through_all @ (values - values[-1])
        beyond = chebyshev.chebvander(1 + 2 * ratio * self.nodes, stages)
        terms = np.linalg.norm(coefficients / scale, axis=1) * beyond[-1]
        count = _LEAST_TERMS + int(np.argmin(np.maximum(terms, np.r_[terms[1:], terms[-1]])[_LEAST_TERMS:]))
        return values[-1] + (beyond[:, :count] - 1) @ coefficients[:count]

    def zero(self, values: Array, before: float) -> float:
        """A fraction of the step at which the polynomial through `values` is 0. It must have changed sign."""
        from scipy.optimize import brentq

        coefficients = self.through_all @ values

        def value(theta: float) -> float:
            return chebyshev.chebval(2 * theta - 1, coefficients)

        return brentq(value, 0, before, xtol=1e-16, disp=False) if value(0) * value(before) < 0 else 0.0

    def roughness(self, values: Array, jump: bool) -> float:
        """The largest last Chebyshev coefficient: more than the polynomial's error, if it has converged.

        Symmetry can make the last one vanish, so the next is also predicted from those of the other parity.
        With `jump`, the value at 0 need not continue the others and is left out.
        """
        coefficients = self.through_stages[-4:] @ values[1:] if jump else self.through_all[-4:] @ values
        earlier, _, before, last = abs(coefficients).max(axis=1).tolist()
        return max(last, before * min(1.0, before / (earlier + 1e-300)) / 10)


@cache
def collocation(stages: int) -> Collocation:
    nodes = (legendre.legroots([0] * (stages - 1) + [-1, 1]).real + 1) / 2
    nodes[-1] = 1
    through_all = np.linalg.inv(_chebyshev(np.r_[0, nodes], stages))
    inverse = _differentiation(np.r_[0, nodes])[1:, 1:]
    poles, vectors = np.linalg.eig(inverse)
    chosen = np.argsort(poles.imag)[stages // 2 :]
    return Collocation(
        nodes=nodes,
        matrix=np.linalg.inv(inverse),
        inverse=inverse,
        poles=poles[chosen],
        split=_real_rows(np.linalg.inv(vectors)[chosen]),
        join=_real_rows((vectors[:, chosen] * np.where(poles[chosen].imag > 0, 2, 1)).T.conj()).T,
        through_all=through_all,
        through_stages=np.linalg.inv(_chebyshev(nodes, stages - 1)),
    )


def _real_rows(rows: Array) -> Array:
    return np.array([*(part for row in rows[1:] for part in (row.real, row.imag)), rows[0].real])


def _differentiation(points: Array) -> Array:
    """The barycentric formula, in exact fractions: over many swings, an error in the last digit adds up."""
    x = np.array([Fraction(point) for point in points.tolist()])
    gaps = x[:, None] - x + np.eye(len(x), dtype=int)
    products = gaps.prod(axis=1)
    matrix = products[:, None] / products / gaps
    return (matrix - np.diag(matrix.sum(axis=1))).astype(float)


def _chebyshev(theta: Array, degree: int) -> Array:
    return np.cos(np.arccos(2 * theta - 1)[:, None] * np.arange(degree + 1))
