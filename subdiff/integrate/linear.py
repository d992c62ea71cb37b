"""The one place that factorises. Every implicit method solves with a matrix shift·M − J."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import get_lapack_funcs
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from subdiff.arrays import Array, Matrix
from subdiff.integrate.system import System

UNDERSHOOT = " (a solution can undershoot 0, so take roots, powers and logarithms of max(u, 0))"


class StepFailed(Exception):
    """One attempt at a step failed. The integrator tries again, or turns this into a `SolveError`."""


@dataclass(frozen=True)
class Factors:
    solve: Callable[[Array], Array]
    sign: Callable[[], int]  # of the determinant; 0 if unknown


class Factorizer:
    """Factorises a system's shifted matrices and counts them. Integrators that share one share its work."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.count = 0
        self.rtol = 1e-11  # of the solves, where they iterate
        self._last: tuple[complex, Factors] | None = None

    def __call__(self, shift: complex | Array, jacobian: Matrix) -> Factors:
        """The factors of shift·M − J. An array holds one shift for each equation."""
        if not self.system.linear or isinstance(shift, np.ndarray):
            return self._factorize(shift, jacobian)
        if self._last is None or self._last[0] != shift:
            self._last = None  # free the old factors first
            self._last = shift, self._factorize(shift, jacobian)
        return self._last[1]

    def latest(self) -> tuple[float, Callable[[Array], Array]]:
        """A linear system's last shift, if that was real, and its solver."""
        assert self._last is not None
        return self._last[0].real, self._last[1].solve

    def outruns(self, factors: Factors) -> bool:
        """Whether a mode grows faster than the shift can follow, which turns the determinant's sign."""
        system = self.system
        return not system.dissipative and factors.sign() * system.orientation < 0

    def _factorize(self, shift: complex | Array, jacobian: Matrix) -> Factors:
        self.count += 1
        return lu(self._shifted(shift, jacobian), definite=self.system.dissipative)

    def _shifted(self, shift: complex | Array, jacobian: Matrix) -> Matrix:
        mass, diagonal = self.system.square_mass, np.full(self.system.size, shift)
        if sparse.issparse(jacobian) and sparse.issparse(mass) and np.isscalar(shift):
            return shift * mass - jacobian
        if sparse.issparse(jacobian):
            scaled = sparse.diags_array(diagonal)
            return (scaled if mass is None else scaled @ sparse.csr_array(mass)) - jacobian
        if mass is None:
            return np.diag(diagonal) - jacobian
        return diagonal[:, None] * (mass.toarray() if sparse.issparse(mass) else mass) - jacobian


def lu(matrix: Matrix, definite: bool = False) -> Factors:
    """LU factors, dense or sparse. `definite` says that the real part is symmetric positive definite."""
    if not np.isfinite(matrix.data if sparse.issparse(matrix) else matrix).all():
        raise StepFailed("the Jacobian is not finite")
    return _sparse_lu(sparse.csc_array(matrix), definite) if sparse.issparse(matrix) else _dense_lu(matrix)


def _dense_lu(matrix: Array) -> Factors:
    getrf, getrs = get_lapack_funcs(("getrf", "getrs"), (matrix,))
    factors, pivots, singular = getrf(matrix)
    if singular:
        raise StepFailed("the matrix of the step is singular")

    def sign() -> int:
        flips = np.count_nonzero((factors.diagonal() < 0) != (pivots != np.arange(len(pivots))))
        return -1 if flips % 2 else 1

    return Factors(lambda b: getrs(factors, pivots, b)[0], sign)


def _sparse_lu(matrix: Matrix, definite: bool) -> Factors:
    # Ordering for A + Aᵀ has far less fill than the default, as long as the pivots stay on the diagonal.
    pivots = None if definite else abs(matrix.diagonal()).repeat(np.diff(matrix.indptr))
    on_diagonal = pivots is None or (abs(matrix.data) <= 5 * pivots).all()
    tuning = {
        "permc_spec": "MMD_AT_PLUS_A",
        "diag_pivot_thresh": 0.0 if definite else 0.05,
        "options": {"SymmetricMode": True},
    }
    try:
        factors = splu(matrix, **tuning) if on_diagonal else splu(matrix)
    except RuntimeError as error:
        if "singular" not in str(error):
            raise MemoryError(str(error)) from error
        raise StepFailed("the matrix of the step is singular") from error

    def sign() -> int:
        n = matrix.shape[0]
        permutation = sparse.coo_array((np.ones(n), (factors.perm_r, factors.perm_c)))
        swaps = n - connected_components(permutation, return_labels=False)
        return -1 if (swaps + np.count_nonzero(factors.U.diagonal() < 0)) % 2 else 1

    return Factors(factors.solve, sign)
