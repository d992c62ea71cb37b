"""`solve_fode`: the integrators for a user's own f(t, y)."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from subdiff import checks
from subdiff.arrays import Array, Matrix
from subdiff.errors import InputError, SolveError, warn
from subdiff.integrate.adams import Adams
from subdiff.integrate.algebraic import DENSE_UP_TO, algebraic_fault
from subdiff.integrate.confirm import SAFE_E_FOLDS, confirmed
from subdiff.integrate.functions import RightSide, user_system
from subdiff.integrate.integrator import Integrator, numerics
from subdiff.integrate.linear import Factorizer
from subdiff.integrate.methods import implicit_integrator
from subdiff.integrate.stepping import Stepping, plan
from subdiff.integrate.system import Start, Stats, System


@dataclass(frozen=True, eq=False)
class Solution:
    t: Array
    y: Array  # shape (n, len(t))
    stats: Stats


def solve_fode(
    f: Callable[[float, Array], ArrayLike],
    t_span: ArrayLike,
    y0: ArrayLike,
    alpha: ArrayLike,
    method: str | None = None,
    dt: float | None = None,
    grid: ArrayLike | None = None,
    rtol: float = 1e-6,
    atol: ArrayLike | None = None,
    breaks: ArrayLike = (),
    jac: Callable[[float, Array], Matrix] | Matrix | None = None,
    mass: Matrix | None = None,
    t_eval: ArrayLike | None = None,
    history: str = "fast",
    corrected: bool = False,
    derivative: str = "caputo",
    **unknown: Any,
) -> Solution:
    """Solve D^α (M y) = f(t, y), y(t₀) = y0, on t_span = (t₀, t₁). The derivative's memory starts at t₀.

    alpha       one order in (0, 1], or one for each equation
    method      gl, l1, bdf2, qia or abm with `dt`; l1 with `grid`; radau, which meets rtol·|y| + atol.
                The default is l1 with `dt` or `grid`, and otherwise radau.
    atol        one, or one for each equation; by default 1e-9 of each unknown's own size, in any unit
    breaks      times at which f jumps, or has a short pulse (radau). A jump is found without this.
    jac         ∂f/∂y: a function of (t, y) or a matrix, dense or sparse; finite differences by default
    mass        M, dense or sparse
    t_eval      the times to return, in constant memory; by default every step
    history     fast, or direct for the plain sum
    corrected   BDF2's start correction, which restores its second order
    derivative  caputo, or riemann-liouville (gl and bdf2). Then y0 is the initial value of I^(1−α) y, and
                since y itself is unbounded at t₀, the solution begins with the first step.

    Raises `InputError` for bad input, and `SolveError`, which carries the solution so far, for a failed step.
    An exception in `f` or `jac` passes through.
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
    start = Start(checks.reals("y0", y0))
    if stepping.atol is not None and np.size(stepping.atol) not in (1, len(start.y)):
        raise InputError(f"atol must be one number, or one for each of the {len(start.y)} equations")
    outputs = None if t_eval is None else _checked_outputs(t_eval, stepping)
    rhs, span = RightSide(f, len(start.y)), stepping.end - stepping.start
    with numerics():
        system = user_system(rhs, start.y, alpha, jac, mass, span)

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
    """The times t₀ + (t₁ − t₀)(n/steps)^power, for `solve_fode(grid=...)`.

    The default power (2 − α)/α gives L1 its full order 2 − α on solutions that start like t^α.
    """
    (start, end), alpha = _checked_span(t_span), checks.order("alpha", alpha)
    power = (2 - alpha) / alpha if power is None else checks.positive("power", power)
    fractions = np.linspace(0, 1, checks.whole("steps", steps, 1, 10**8) + 1) ** power
    grid = np.r_[start + (end - start) * fractions[:-1], end]
    if (np.diff(grid) <= 0).any():
        raise InputError("the first steps are too short to change t₀: start at t = 0, or lower the power")
    return grid
