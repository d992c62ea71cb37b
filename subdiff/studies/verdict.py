"""`guarantees`: the theorems applied to given constants, or to a finite-element problem."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.linalg import LinearOperator, eigsh

from subdiff import checks
from subdiff.analysis.theorems import Guarantees
from subdiff.arrays import Array
from subdiff.engines.choice import obstacle_to_projection
from subdiff.errors import InputError
from subdiff.fem.discrete import Discretization
from subdiff.integrate.integrator import numerics
from subdiff.integrate.linear import lu
from subdiff.integrate.system import System
from subdiff.memory.schemes import SCHEMES
from subdiff.model.problem import Problem


def guarantees(
    method: str,
    alpha: float | None = None,
    dt: float | None = None,
    *,
    lam: float | None = None,
    a: float | None = None,
    b: float | None = None,
    scalar: bool = False,
    problem: Problem | None = None,
) -> Guarantees:
    """What the theorems promise for a scheme, an order and a step.

    Give `lam`, or both `a` and `b`, or all three; or a `problem`.

    Parameters
    ----------
    method : {'gl', 'l1', 'bdf2', 'qia'}
        The scheme.
    alpha : float
        The order, in (0, 1]. A `problem` brings its own.
    dt : float
        The step. It is always needed.
    lam : float, optional
        The one-sided Lipschitz constant: ⟨f(x) − f(y), x − y⟩ ≤ lam·‖x − y‖².
    a, b : float, optional
        The constants of dissipativity: ⟨f(x), x⟩ ≤ a − b‖x‖².
    scalar : bool, optional
        Whether the problem is scalar, or linear and symmetric.
    problem : Problem, optional
        A linear, symmetric finite-element problem, whose smallest eigenvalue gives `lam`.

    Returns
    -------
    Guarantees
        It prints as a verdict. It has `assumption_a`, `contractive`, `dissipative`, `rho_contractive`,
        `rho_dissipative`, `radius` and `rate`, with None for "not guaranteed", and the bounds
        `distance_bound` and `norm_bound`.

    Examples
    --------
    >>> import subdiff
    >>> verdict = subdiff.guarantees("l1", 0.6, 0.1, lam=-1, scalar=True)
    >>> verdict.contractive, verdict.rate
    (True, 0.6)
    """
    method, dt = checks.choice("method", method, SCHEMES), checks.positive("dt", dt)
    if problem is not None:
        if any(value is not None for value in (lam, a, b)) or alpha not in (None, problem.terms[0][0]):
            raise InputError("a problem brings its own alpha and constants: leave them out")
        return Guarantees(method, problem.terms[0][0], dt, _lipschitz_constant(problem), scalar=True)
    if (a is None) != (b is None) or (lam is None and b is None):
        raise InputError("guarantees needs lam, or both a and b, or a problem")
    if a is not None and checks.real("a", a) < 0:
        raise InputError(f"a must not be negative, not {a:g}")
    lam = None if lam is None else checks.real("lam", lam)
    b = None if b is None else checks.positive("b", b)
    return Guarantees(method, checks.order("alpha", alpha), dt, lam, a, b, bool(scalar))


def _lipschitz_constant(problem: Problem) -> float:
    discrete = Discretization(problem)
    system = discrete.system
    if not all(derivative.is_caputo and not derivative.of_rate for derivative in problem.derivatives):
        raise InputError("the theorems hold for orders up to 1, without tempering")
    if len(problem.terms) > 1 or not system.dissipative:
        reason = "it has several time terms" if len(problem.terms) > 1 else _why_not_dissipative(discrete)
        raise InputError(f"λ cannot be found from an eigenvalue, since {reason}. Give alpha and lam instead")
    if system.floating:
        return 0.0
    stiffness = -system.jacobian(0.0, np.zeros(system.size))
    shift = 1e-8 * np.median(stiffness.diagonal() / system.stores.mass.diagonal()) or 1.0
    with numerics():
        solve = lu(shift * system.stores.mass + stiffness, definite=True).solve
        return -smallest_eigenvalue(system, shift, solve) / problem.terms[0][1]


def _why_not_dissipative(discrete: Discretization) -> str:
    flows = [own.species.keys["velocity"] for own in discrete.equations if own.flow.terms]
    if obstacle := obstacle_to_projection(discrete.problem):
        return obstacle
    if len(discrete.equations) > 1:
        return "there are several species"
    return f"{flows[0]} makes the problem unsymmetric" if flows else "a source or flux grows with u"


def smallest_eigenvalue(system: System, shift: float, solve: Callable[[Array], Array]) -> float:
    """The least λ of Kv = λMv, from a solver for shift·M + K."""
    n, mass = system.size, system.stores.mass
    stiffness = -system.jacobian(0.0, np.zeros(n))
    assert mass is not None
    if n < 50:
        value = eigh(stiffness.toarray(), mass.toarray(), eigvals_only=True)[0]
    else:
        inverse = LinearOperator((n, n), solve, dtype=float)
        value = eigsh(stiffness, 1, mass, sigma=-shift, OPinv=inverse, v0=np.ones(n), tol=1e-9, ncv=8)[0][0]
    return float(value) if value > 1e-13 * np.median(stiffness.diagonal() / mass.diagonal()) else 0.0
