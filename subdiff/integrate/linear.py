"""The one place that factorises. Every implicit method solves with a matrix shift·M − J."""

import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import get_lapack_funcs, solve_banded
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import SuperLU, splu

from subdiff.arrays import Array, Matrix
from subdiff.errors import SolveError
from subdiff.integrate.condensed import Solver, condensed
from subdiff.integrate.scales import in_units, pivoting_units
from subdiff.integrate.stores import Shift
from subdiff.integrate.system import System
from subdiff.threads import MOST_THREADS, Homebound, each

UNDERSHOOT = " (a solution can undershoot 0, so take roots, powers and logarithms of max(u, 0))"

# SciPy's SuperLU computes sizes in 32-bit integers, and reports their overflow as a lack of memory. The
# factors below are from LUMemInit and LUWorkInit in its dmemory.c and zmemory.c, and from its sp_ienv.c.
_INT_MAX = 2**31 - 1
LU_ENTRIES = _INT_MAX // 30  # it first reserves 30 times the matrix's entries
LU_REAL_UNKNOWNS = _INT_MAX // (45 * 4)  # the bytes of 45 integers of work space for each
LU_COMPLEX_UNKNOWNS = _INT_MAX // (21 * 16)  # and of 21 values
LU_FILL = 2 * _INT_MAX  # L and U are each one array

_SHARED_FROM = 12_000  # entries of a matrix, from which a solve takes longer than waking a thread
_GATHERED_FROM = 3000  # unknowns
_SCATTERED = 0.1  # of their number: the mean distance to a neighbour's number
_COUNTING = threading.Lock()


class StepFailed(ArithmeticError):
    """One attempt at a step failed. The integrator tries again, or turns this into a `SolveError`."""


class NotFinite(StepFailed):
    """It met a value that is not a finite number."""


@dataclass(frozen=True)
class Factors:
    solve: Callable[[Array], Array]


class Factorizer:
    """Factorises a system's shifted matrices and counts them. Integrators that share one share its work."""

    rtol = 1e-11  # of the solves, where they iterate; a user of the factors may set its own

    def __init__(self, system: System) -> None:
        self.system = system
        self.count = 0
        self.examined: Any = None  # what `growth.py` has found out about the latest Jacobian
        self._last: tuple[complex, Factors] | None = None

    def __call__(self, shift: Shift, jacobian: Matrix) -> Factors:
        """The factors of Σ shift·M − J."""
        if not self.system.linear or isinstance(shift, np.ndarray):
            return self._factorize(shift, jacobian)
        if self._last is None or self._last[0] != shift:
            self._last = None  # free the old factors first
            self._last = shift, self._factorize(shift, jacobian)
        return self._last[1]

    def several(self, shifts: Iterable[Shift], jacobian: Matrix) -> list[Factors]:
        """The same for each shift, side by side."""
        self._last = None
        return each(lambda shift: self._factorize(shift, jacobian), shifts, self.threads(jacobian))

    @property
    def dearness(self) -> float:
        """On a mesh, about how many of Newton's iterations a factorisation costs."""
        return 20.0 if self.system.fields else 0.0

    def threads(self, jacobian: Matrix) -> int:
        """How many of its factorisations or solves may run side by side."""
        return threads_for(jacobian)

    def latest(self) -> tuple[float, Callable[[Array], Array]]:
        """A linear system's last shift, if that was real, and its solver."""
        assert self._last is not None
        return self._last[0].real, self._last[1].solve

    def kept(self) -> list[tuple[float, Callable[[Array], Array]]]:
        """The same in a list, which is empty if there is none."""
        return [self.latest()] if self._last and not np.iscomplexobj(self._last[0]) else []

    def definite(self, shift: Shift, jacobian: Matrix) -> bool:
        """Whether the symmetric part of shift·M − J is shown to be positive definite, by its pivots."""
        matrix = sparse.csc_array(self._shifted(shift, jacobian))
        self.count += 1
        try:
            factors = _superlu(_gathered(sparse.csc_array(matrix + matrix.T))[0], definite=True)
        except StepFailed:
            return False
        return bool(np.array_equal(factors.perm_r, factors.perm_c) and (factors.U.diagonal() > 0).all())

    def _factorize(self, shift: Shift, jacobian: Matrix) -> Factors:
        matrix = self._shifted(shift, jacobian)
        require_finite(matrix)
        try:
            return Factors(condensed(matrix, self.system, lambda rest: self._solver(rest, shift, jacobian)))
        except np.linalg.LinAlgError as error:
            raise StepFailed("the matrix of the step is singular") from error

    def _solver(self, matrix: Matrix, shift: Shift, jacobian: Matrix) -> Solver:
        """For what is left of shift·M − J on the shared unknowns."""
        with _COUNTING:
            self.count += 1
        return lu_of_fields(matrix, self.system.shared.fields, self.system.dissipative)

    def _shifted(self, shift: Shift, jacobian: Matrix) -> Matrix:
        return self.system.stores.matrix(shift, sparse.issparse(jacobian)) - jacobian


def threads_for(matrix: Matrix) -> int:
    """How many threads pay, at most, for solves with such a matrix."""
    return MOST_THREADS if sparse.issparse(matrix) and matrix.nnz >= _SHARED_FROM else 1


def dense(matrix: Matrix) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def require_finite(matrix: Matrix) -> None:
    if not np.isfinite(matrix.data if sparse.issparse(matrix) else matrix).all():
        raise NotFinite("the Jacobian is not finite")


def lu(matrix: Matrix, definite: bool = False) -> Factors:
    """LU factors, dense or sparse. `definite` says that the real part is symmetric positive definite."""
    require_finite(matrix)
    if not sparse.issparse(matrix):
        return _dense_lu(matrix)
    solve = _sparse_lu(sparse.csc_array(matrix), definite)
    return Factors(lambda b: solve(b, "N"))


def lu_of_fields(matrix: Matrix, fields: tuple[int, ...], definite: bool = False) -> Solver:
    """The pivots do not depend on the units of the fields, which have so many unknowns each."""
    if len(fields) == 1 and sparse.issparse(matrix):
        return _transposed_lu(matrix, definite)
    if len(fields) <= 1:
        return lu(matrix, definite).solve
    units = np.repeat(pivoting_units(matrix, fields), fields)
    solve = lu(in_units(matrix, units), definite).solve
    return lambda b: (units * solve((b.T / units).T).T).T


def solve_combinations(matrices: list[Matrix], coefficients: Array, loads: Array) -> Array:
    """For each row of coefficients, with that combination of some small sparse matrices. `loads` and the
    solutions have the shape (combinations, right sides, unknowns).

    The combinations form one banded matrix, which LAPACK solves ten times as fast as SuperLU would.
    """
    parts = [sparse.coo_array(matrix) for matrix in matrices]
    pattern = sparse.csr_array(sum(abs(part) + abs(part.T) for part in parts))
    order = reverse_cuthill_mckee(pattern, symmetric_mode=True)
    place = np.argsort(order)
    width = max(int(abs(place[part.row] - place[part.col]).max(initial=0)) for part in parts)
    bands = np.zeros((len(parts), 2 * width + 1, len(order)))
    for own, part in zip(bands, parts, strict=True):
        np.add.at(own, (width + place[part.row] - place[part.col], place[part.col]), part.data)
    joined = np.tensordot(coefficients, bands, 1).swapaxes(0, 1).reshape(2 * width + 1, -1)
    columns = loads[..., order].swapaxes(1, 2).reshape(-1, loads.shape[1])
    try:
        solved = solve_banded((width, width), joined, columns, overwrite_ab=True, check_finite=False)
    except np.linalg.LinAlgError as error:
        raise StepFailed("a matrix is singular") from error
    return solved.reshape(len(loads), -1, loads.shape[1]).swapaxes(1, 2)[..., place]


def _transposed_lu(matrix: Matrix, definite: bool) -> Solver:
    """SuperLU solves sooner with a transpose, unless it can take several columns at once. With one field,
    pivoting on rows is as good as on columns.
    """
    require_finite(matrix)
    solve = _sparse_lu(sparse.csc_array(matrix.T), definite)
    return lambda b: solve(b, "N" if definite and b.ndim > 1 else "T")


def _sparse_lu(matrix: Matrix, definite: bool) -> Callable[[Array, str], Array]:
    """Its solver also takes "N", or "T" for the transpose."""
    matrix, order = _gathered(matrix)
    factors = Homebound(_superlu(matrix, definite))
    if order is None:
        return lambda b, how: factors.value.solve(b, how)
    back = np.argsort(order)
    return lambda b, how: factors.value.solve(b[order], how)[back]


def _gathered(matrix: Matrix) -> tuple[Matrix, Array | None]:
    """With neighbours numbered alike, and that order. Refinement scatters them, which can make SuperLU's own
    ordering twenty times slower.
    """
    size = matrix.shape[0]
    if size < _GATHERED_FROM or not matrix.nnz:
        return matrix, None
    rows = matrix.indices.take(matrix.indptr[:-1], mode="clip")  # the first of each column
    if abs(rows - np.arange(size)).mean() < _SCATTERED * size:
        return matrix, None
    order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
    return sparse.csc_array(matrix[order][:, order]), order


def _dense_lu(matrix: Array) -> Factors:
    getrf, getrs = get_lapack_funcs(("getrf", "getrs"), (matrix,))
    factors, pivots, singular = getrf(matrix)
    if singular:
        raise StepFailed("the matrix of the step is singular")
    return Factors(lambda b: getrs(factors, pivots, b)[0])


def _superlu(matrix: Matrix, definite: bool) -> SuperLU:
    unknowns = LU_COMPLEX_UNKNOWNS if np.iscomplexobj(matrix.data) else LU_REAL_UNKNOWNS
    if matrix.shape[0] > unknowns or matrix.nnz > LU_ENTRIES:
        raise SolveError(
            f"The matrix has {matrix.shape[0]:,} rows and {matrix.nnz:,} entries, but the 32-bit indices of "
            f"SciPy's SuperLU allow {unknowns:,} and {LU_ENTRIES:,}. Use fewer, or solver.linear = amg."
        )
    # Ordering for A + Aᵀ has far less fill than the default, as long as the pivots stay on the diagonal.
    pivots = None if definite else abs(matrix.diagonal()).repeat(np.diff(matrix.indptr))
    on_diagonal = pivots is None or (abs(matrix.data) <= 5 * pivots).all()
    tuning = {
        "permc_spec": "MMD_AT_PLUS_A",
        "diag_pivot_thresh": 0.0 if definite else 0.05,
        "options": {"SymmetricMode": True},
        "panel_size": 6,  # 10 to 25% quicker than the default of 20 in 2D, and as quick in 3D
    }
    try:
        return splu(matrix, **tuning) if on_diagonal else splu(matrix)
    except RuntimeError as error:
        if "singular" in str(error):
            raise StepFailed("the matrix of the step is singular") from error
        if "malloc" in str(error).lower() or "memory" in str(error).lower():
            raise MemoryError(str(error)) from error
        raise
