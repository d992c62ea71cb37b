"""Algebraic multigrid in place of LU factors, for systems whose fill would be too large."""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, cg

from subdiff.arrays import Array, Matrix
from subdiff.errors import SolveError
from subdiff.integrate.condensed import Solver, complement
from subdiff.integrate.linear import Factorizer, StepFailed
from subdiff.integrate.scales import in_units, pivoting_units
from subdiff.integrate.stores import Shift
from subdiff.integrate.system import System

_ACCEPTED = 1e-10
_WITHIN_NEWTON = 1e-8  # whose next iteration mends what a solve leaves
_MAX_ITERATIONS = 400


class NotConverged(StepFailed):
    """Growth can make the matrix of a long step indefinite, which a shorter step mends."""


class Multigrid(Factorizer):
    """Counts hierarchies. One serves all shifts, real or complex, whose size is near the same power of 4.

    The integrators solve for the change of the solution, so every iteration starts from the last step's
    values, and its tolerance is relative to that change.
    """

    def __init__(self, system: System) -> None:
        super().__init__(system)
        if not system.linear:
            self.rtol = _WITHIN_NEWTON
        self._jacobian: Matrix = None
        self._cycles: list[tuple[Array, Callable[[Array], Array]]] = []  # each with its levels

    def _solver(self, matrix: Matrix, shift: Shift, jacobian: Matrix) -> Solver:
        matrix, system = sparse.csr_array(matrix), self.system.shared
        cycle = self._cycle(np.log(np.abs(shift)) / math.log(4), jacobian)
        real, several = not np.iscomplexobj(matrix.data), len(system.fields) > 1
        both_parts = cycle if real else lambda r: cycle(r.real.copy()) + 1j * cycle(r.imag.copy())
        iterate = cg if real and self.system.dissipative and not several else bicgstab

        def solve(b: Array) -> Array:
            if b.ndim > 1:
                return np.array([solve(column) for column in b.T]).T
            size = abs(b).max()
            if not 0 < size < math.inf:
                return b.copy()
            operator, preconditioner = matrix, both_parts
            if several:  # each field's residual counts by its own size
                size = system.pooled(np.maximum(abs(b), abs(matrix.diagonal() * both_parts(b))))
                size = np.where(size > 0, size, np.max(size))
                operator = LinearOperator(
                    matrix.shape, lambda x: matrix @ (size * x) / size, dtype=matrix.dtype
                )
                preconditioner = lambda r: both_parts(size * r) / size  # noqa: E731
            guide = LinearOperator(matrix.shape, preconditioner, dtype=matrix.dtype)
            x, failed = iterate(operator, b / size, rtol=self.rtol, maxiter=_MAX_ITERATIONS, M=guide)
            # A breakdown on the brink of the tolerance is harmless, so the true residual has the last word.
            if failed and not np.linalg.norm(b / size - operator @ x) <= _ACCEPTED * np.linalg.norm(b / size):
                if self.system.may_grow:
                    raise NotConverged(
                        "the multigrid iteration did not converge (solver.linear = lu needs none)"
                    )
                raise SolveError("The multigrid iteration did not converge. Use solver.linear = lu.")
            return x * size

        return solve

    @property
    def dearness(self) -> float:
        """A hierarchy costs about one solve, so this is mostly the Jacobian's."""
        return 4.0

    def threads(self, jacobian: Matrix) -> int:
        """pyamg's smoothers hold the GIL, and the solves share their hierarchies."""
        return 1

    def definite(self, shift: Shift, jacobian: Matrix) -> bool:
        """Without pivots, nothing is shown."""
        return False

    def _cycle(self, levels: Array, jacobian: Matrix) -> Callable[[Array], Array]:
        """For shifts of 4 to the power of `levels`. Several seldom round alike, so they get more room."""
        if jacobian is not self._jacobian:
            self._jacobian, self._cycles = jacobian, []
        for own, cycle in self._cycles:
            if np.max(abs(own - levels)) <= (0.5 if self.system.stores.single else 1):
                return cycle
        levels = np.round(levels)
        self._cycles = [(own, cycle) for own, cycle in self._cycles if np.max(abs(own - levels)) == 1][-2:]
        matrix, system = complement(self._shifted(4.0**levels, jacobian), self.system), self.system.shared
        cycle = _by_nodes(matrix, system) if len(system.fields) > 1 else _hierarchy(matrix, system, 1)
        self._cycles.append((levels, cycle))
        self.count += 1
        return cycle


def _hierarchy(matrix: Matrix, system: System, block: int) -> Callable[[Array], Array]:
    import pyamg

    matrix = sparse.csr_matrix(matrix)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    smoother = "gauss_seidel" if block == 1 else "block_gauss_seidel"
    hierarchy = pyamg.smoothed_aggregation_solver(
        matrix if block == 1 else matrix.tobsr((block, block)),
        symmetry="symmetric" if system.dissipative else "nonsymmetric",
        smooth=("jacobi", {"weighting": "local"}),  # the default draws random numbers
        presmoother=(smoother, {"sweep": "forward"}),
        postsmoother=(smoother, {"sweep": "backward"}),
        max_coarse=300,
        coarse_solver="splu",
    )
    return lambda r: _v_cycle(hierarchy, 0, r)


def _by_nodes(matrix: Matrix, system: System) -> Callable[[Array], Array]:
    """The fields of a node are smoothed together, since they may exchange far faster than they diffuse."""
    places, count = system.places, len(system.fields)
    assert places is not None
    size = (places.max() // count + 1) * count
    units = np.repeat(pivoting_units(matrix, system.fields), system.fields)
    spread = sparse.csr_array((np.ones(len(places)), (places, np.arange(len(places)))), (size, len(places)))
    held = np.full(size, np.median(matrix.diagonal()))  # a held value leaves a gap in its node
    held[places] = 0
    cycle = _hierarchy(spread @ in_units(matrix, units) @ spread.T + sparse.diags_array(held), system, count)
    return lambda r: units * cycle(spread @ (r / units))[places]


def _v_cycle(hierarchy: Matrix, depth: int, b: Array) -> Array:
    """pyamg's own preconditioner computes two residuals more, which double the cost."""
    level = hierarchy.levels[depth]
    if depth == len(hierarchy.levels) - 1:
        return hierarchy.coarse_solver(level.A, b)
    x = np.zeros_like(b)
    level.presmoother(level.A, x, b)
    x += level.P @ _v_cycle(hierarchy, depth + 1, level.R @ (b - level.A @ x))
    level.postsmoother(level.A, x, b)
    return x


FACTORIZERS: dict[str, type[Factorizer]] = {"lu": Factorizer, "amg": Multigrid}
