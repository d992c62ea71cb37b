"""`solve_fode`: the integrators for a user's own f(t, y)."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Never

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import sparray

from subdiff import checks, reprs
from subdiff.arrays import Array
from subdiff.errors import InputError, SolveError, warn
from subdiff.integrate.adams import Adams
from subdiff.integrate.algebraic import DENSE_UP_TO, algebraic_fault
from subdiff.integrate.confirm import SAFE_E_FOLDS, confirmed
from subdiff.integrate.equations import initial_rates
from subdiff.integrate.functions import RightSide, user_system
from subdiff.integrate.integrator import Integrator, numerics
from subdiff.integrate.linear import Factorizer
from subdiff.integrate.methods import check_method, implicit_integrator
from subdiff.integrate.stepping import Stepping, plan
from subdiff.integrate.system import Start, Stats, System
from subdiff.memory.choice import HIGHEST_ORDER
from subdiff.memory.grid import full_order_grading


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    t: Array
    y: Array  # shape (n, len(t))
    stats: Stats

    def __repr__(self) -> str:
        return f"<Solution of {reprs.counted(len(self.y), 'equation')} at {reprs.times(self.t)}>"


def solve_fode(
    f: Callable[..., ArrayLike],
    t_span: ArrayLike,
    y0: ArrayLike,
    alpha: ArrayLike | Mapping[float, float] | Sequence[float | Mapping[float, float]],
    method: str | None = None,
    dt: float | None = None,
    grid: ArrayLike | None = None,
    rtol: float = 1e-6,
    atol: ArrayLike | None = None,
    breaks: ArrayLike = (),
    jac: Callable[..., ArrayLike | sparray] | ArrayLike | sparray | None = None,
    mass: ArrayLike | sparray | None = None,
    t_eval: ArrayLike | None = None,
    history: str = "fast",
    corrected: bool = False,
    derivative: str = "caputo",
    *,
    dy0: ArrayLike | None = None,
    tempering: ArrayLike | Mapping[float, float] | Sequence[float | Mapping[float, float]] = 0.0,
    args: Sequence[object] | None = None,
    **unknown: Never,
) -> Solution:
    """Solve the fractional ODEs Σ w D^α (M y) = f(t, y), whose memory starts at t₀.

    Parameters
    ----------
    f : callable
        The right side, ``f(t, y, *args)``. An exception in it reaches the caller.
    t_span : pair of float
        The start t₀ and the end.
    y0 : array_like
        y at t₀.
    alpha : float or dict, or a list of these
        An order in (0, 2], or a dict of order: weight for several terms. A list has one for each equation.
    method : {'radau', 'l1', 'gl', 'bdf2', 'qia', 'abm'}, optional
        The default is 'l1' with `dt` or `grid`, and otherwise the adaptive 'radau'. Only these two take
        orders above 1 and tempering.
    dt : float, optional
        A fixed step.
    grid : array_like, optional
        The times of all steps, for 'l1'.
    rtol : float, optional
        'radau' keeps the error near rtol·|y| + atol.
    atol : array_like, optional
        One, or one for each equation. The default is 1e-9 of each unknown's own size, in any unit.
    breaks : array_like, optional
        Times at which f jumps or has a short pulse, for 'radau'. A jump is found without this.
    jac : callable or matrix, optional
        ∂f/∂y, or ``jac(t, y, *args)``; dense or sparse. By default it comes from finite differences.
    mass : matrix, optional
        M, dense or sparse. The default is the identity.
    t_eval : array_like, optional
        The times to return, in constant memory. By default every step is returned.
    history : {'fast', 'direct'}, optional
        'direct' is the plain sum over all fixed steps.
    corrected : bool, optional
        Whether 'bdf2' corrects its start, which restores its second order.
    derivative : {'caputo', 'riemann-liouville'}, optional
        The second needs 'gl' or 'bdf2'. Then `y0` is the initial value of I^(1−α) y, and since y itself is
        unbounded at t₀, the solution begins with the first step.
    dy0 : array_like, optional
        y′ at t₀, for orders above 1. The default is 0.
    tempering : float or dict, or a list of these, optional
        λ ≥ 0, which turns the symbol s^α into (s + λ)^α − λ^α. A dict has one for each order that it names,
        and a list one entry for each equation. Above order 1 it tempers the order α − 1, which acts on y′.
    args : tuple, optional
        Further arguments of `f` and `jac`.
    **unknown
        Any other keyword raises `InputError`, which names the nearest option.

    Returns
    -------
    Solution
        The times `t`, the values `y` of shape (equations, times), and `stats`. If a step fails, the
        `SolveError` holds the solution so far.

    Examples
    --------
    The Bagley–Torvik equation y″ + D^1.5 y + y = 1 + t, whose solution is 1 + t:

    >>> import subdiff
    >>> sol = subdiff.solve_fode(lambda t, y: 1 + t - y, (0, 5), 1, {2: 1, 1.5: 1}, dy0=1, t_eval=[5])
    >>> print(f"{sol.y[0, 0]:.6f}")
    6.000000
    """
    options = sorted(solve_fode.__annotations__.keys() - {"unknown", "return"})
    checks.known("solve_fode", "option", unknown, options)
    stepping = plan(
        *_checked_span(t_span),
        method=method,
        dt=dt,
        grid=grid,
        rtol=rtol,
        atol=atol,
        breaks=breaks,
        history=history,
        corrected=corrected,
        derivative=derivative,
    )
    y0 = checks.reals("y0", y0)
    if stepping.atol is not None and np.size(stepping.atol) not in (1, len(y0)):
        raise InputError(f"atol must be one number, or one for each of the {len(y0)} equations")
    outputs = None if t_eval is None else _checked_outputs(t_eval, stepping)
    rhs, span = RightSide(f, len(y0), args), stepping.end - stepping.start
    with numerics():
        system = user_system(rhs, y0, alpha, tempering, jac, mass, span)
        start = Start(y0, rates=initial_rates(dy0, system.stores))
        check_method(stepping, system.stores)

        def run(stepping: Stepping, outputs: Array | None) -> tuple[Solution, Integrator]:
            integrator = _integrator(Factorizer(system), start, stepping, outputs)
            try:
                return _collect(integrator, outputs), integrator
            except SolveError as failure:
                rhs.blame(failure, integrator.y, 1e-9 * span + 4 * math.ulp(integrator.t))
                raise
            except RuntimeError as error:  # which Python makes of a StopIteration that leaves a generator
                if isinstance(error.__cause__, StopIteration):
                    raise error.__cause__ from None
                raise

        def again(tighter: Stepping) -> tuple[Array, float]:
            repeat, integrator = run(replace(tighter, max_steps=30 * first.steps), solution.t)
            solution.stats.add(repeat.stats)
            solution.stats.seconds += repeat.stats.seconds
            return repeat.y, integrator.dip

        solution, first = run(stepping, outputs)
        if stepping.method == "radau" and system.singular and system.size <= DENSE_UP_TO:
            _warn_of_high_index(system, first)
        if first.e_folds <= SAFE_E_FOLDS:
            return solution
        return replace(solution, y=confirmed(again, stepping, solution.t, solution.y, first.dip))


def _warn_of_high_index(system: System, integrator: Integrator) -> None:
    if fault := algebraic_fault(system, math.nextafter(integrator.t, -math.inf), integrator.y):
        warn(f"{fault}. Short steps magnify the round-off in those, so they may miss the tolerance by far")


def _integrator(
    factorizer: Factorizer, start: Start, stepping: Stepping, outputs: Array | None
) -> Integrator:
    if stepping.method != "abm":
        return implicit_integrator(factorizer, start, stepping, outputs)
    if factorizer.system.singular:
        raise InputError("method abm needs a mass matrix that is not singular")
    return Adams(factorizer, start, stepping)


def _checked_span(t_span: ArrayLike) -> tuple[float, float]:
    span = checks.increasing("t_span", t_span)
    if len(span) != 2:
        raise InputError("t_span must hold two times: the start and the end")
    return float(span[0]), float(span[1])


def _checked_outputs(t_eval: ArrayLike, stepping: Stepping) -> Array:
    times, slack = checks.increasing("t_eval", t_eval), 1e-12 * (stepping.end - stepping.start)
    if not len(times) or times[0] < stepping.start - slack or times[-1] > stepping.end + slack:
        raise InputError(f"t_eval must hold times between {stepping.start:g} and {stepping.end:g}")
    if stepping.riemann_liouville and times[0] < stepping.time(1) - slack:
        raise InputError(
            "t_eval must begin at or after the first step: a Riemann–Liouville y is unbounded at t₀"
        )
    return np.clip(times, stepping.start, stepping.end)


def _collect(integrator: Integrator, outputs: Array | None) -> Solution:
    began, initial, times, values = time.perf_counter(), integrator.y, list[float](), list[Array]()

    def solution() -> Solution:
        y = np.array(values).reshape(len(times), integrator.system.size)
        return Solution(np.array(times), y.T, integrator.stats(time.perf_counter() - began))

    try:
        if outputs is None:
            if not integrator.stepping.riemann_liouville:
                times, values = [integrator.t], [integrator.y]
            for t, y in integrator:
                times.append(t)
                values.append(y.copy() if y.base is not None else y)
        else:
            for samples in filter(None, integrator.sample(outputs)):
                times.extend(samples.t)
                values.extend(samples.y)
    except SolveError as error:
        error.solution = solution()
        raise
    result = solution()
    integrator.stepping.check_scale(np.maximum(abs(result.y).max(axis=1), abs(initial)))
    return result


def graded_grid(t_span: ArrayLike, steps: int, alpha: float, *, power: float | None = None) -> Array:
    """The times t₀ + (t₁ − t₀)(n/steps)^power, for ``solve_fode(grid=...)``.

    Parameters
    ----------
    t_span : pair of float
        The start t₀ and the end t₁.
    steps : int
        Their number.
    alpha : float
        The order of the equation.
    power : float, optional
        The default, (2 − α)/α, gives L1 its full order 2 − α on solutions that start like t^α. From order 1
        on, grading gains nothing, and the default is 1.

    Returns
    -------
    ndarray
        The steps + 1 times.

    Examples
    --------
    >>> import subdiff
    >>> subdiff.graded_grid((0, 8), 2, 0.5).tolist()
    [0.0, 1.0, 8.0]
    """
    (start, end), alpha = _checked_span(t_span), checks.order("alpha", alpha, HIGHEST_ORDER)
    power = full_order_grading(alpha) if power is None else checks.positive("power", power)
    fractions = np.linspace(0, 1, checks.whole("steps", steps, 1, 10**8) + 1) ** power
    grid = np.r_[start + (end - start) * fractions[:-1], end]
    if (np.diff(grid) <= 0).any():
        raise InputError("the first steps are too short to change t₀: start at t = 0, or lower the power")
    return grid
