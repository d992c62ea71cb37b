"""A `System` from a user's functions, whose results are checked as they arrive."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from subdiff import checks
from subdiff.arrays import Array, Matrix
from subdiff.errors import InputError
from subdiff.integrate.linear import StepFailed, lu
from subdiff.integrate.system import System
from subdiff.memory.schemes import Orders

_DENSE_UP_TO = 150  # equations, for a Jacobian by finite differences


def user_system(f: Any, y0: Array, alpha: Any, jac: Any, mass: Any) -> System:
    n = len(y0)
    if n == 0:
        raise InputError("y0 is empty")
    rhs, orientation = _checked_rhs(f, n), 1
    if mass is not None:
        mass = _constant_matrix("mass", mass, n)
        try:
            orientation = lu(mass).sign()
        except StepFailed:
            orientation = 0
    return System(n, _orders(alpha, n), rhs, _jacobian(jac, rhs, y0), mass, orientation=orientation)


def _orders(alpha: Any, n: int) -> Orders:
    orders = np.array([checks.order("alpha", value) for value in checks.reals("alpha", alpha)])
    if len(orders) not in (1, n):
        raise InputError(f"alpha holds {len(orders)} orders for {n} equations: give one, or one for each")
    distinct = np.unique(orders).tolist()
    return tuple(
        (slice(None) if len(distinct) == 1 else np.flatnonzero(orders == order), ((order, 1.0),))
        for order in distinct
    )


def _checked_rhs(f: Any, n: int) -> Callable[[float, Array], Array]:
    if not callable(f):
        raise InputError(f"f must be a function f(t, y), not {checks.shown(f)}")
    shape, real = (n,), np.dtype(float)

    def rhs(t: float, y: Array) -> Array:
        # Both copies matter: f may write to its argument, or return the same array each time.
        try:
            value = f(t, y.copy())
        except ArithmeticError:
            return np.full(n, np.nan)
        try:
            result = np.array(value)
        except ValueError:
            result = np.array(None)
        if result.shape == shape and result.dtype is real:
            return result
        if result.dtype.kind not in "iuf" or (result.shape != shape and (n, result.size) != (1, 1)):
            raise InputError(
                f"f must return real numbers of shape {shape}, like y0, not {checks.shown(value)}"
            )
        return result.astype(float).reshape(n)

    return rhs


def _jacobian(jac: Any, rhs: Callable[[float, Array], Array], y0: Array) -> Callable[[float, Array], Matrix]:
    if callable(jac):
        return lambda t, y: _matrix("jac", jac(t, y.copy()), len(y0))
    if jac is not None:
        constant = _constant_matrix("jac", jac, len(y0))
        return lambda t, y: constant

    def differences(t: float, y: Array) -> Matrix:
        base, columns = rhs(t, y), []
        # Relative steps, so that they stay small beside a solution deep in its tail.
        sizes = np.maximum(abs(y), 1e-4 * abs(y0))
        sizes[sizes == 0] = sizes.max() or 1.0
        for j, size in enumerate(sizes):
            column = _column(lambda x: rhs(t, x), y, base, j, size)
            if size < 1e-4 * sizes.max() and abs(column[j]) * size < 1e-4 * abs(base[j]):
                # So small a step is lost in the rounding of f.
                column = _column(lambda x: rhs(t, x), y, base, j, 1e-2 * sizes.max())
            columns.append(column if len(y) <= _DENSE_UP_TO else sparse.csr_array(column[None]))
        if len(y) <= _DENSE_UP_TO:
            return np.array(columns).T
        matrix = sparse.vstack(columns).T
        return matrix if matrix.nnz < 0.1 * len(y) ** 2 else matrix.toarray()

    return differences


def _column(function: Callable[[Array], Array], y: Array, base: Array, j: int, size: float) -> Array:
    moved = y.copy()
    moved[j] += 1.5e-8 * max(size, 1e-290)
    return (function(moved) - base) / (moved[j] - y[j])


def _matrix(name: str, value: Any, n: int) -> Matrix:
    try:
        matrix = sparse.csr_array(value) if sparse.issparse(value) else np.atleast_2d(np.asarray(value))
    except ValueError:
        matrix = np.array([[None]])
    if matrix.shape != (n, n) or matrix.dtype.kind not in "iuf":
        raise InputError(f"{name} must be a real matrix of shape {(n, n)}, not {checks.shown(value)}")
    return matrix.astype(float)


def _constant_matrix(name: str, value: Any, n: int) -> Matrix:
    matrix = _matrix(name, value, n)
    if not np.isfinite(matrix.data if sparse.issparse(matrix) else matrix).all():
        raise InputError(f"{name} holds a number that is not finite")
    return matrix
