"""The unit square, stepped."""

from dataclasses import replace

import numpy as np

from benchmarks.measure import apart, report, rival, timed
from subdiff import Problem, make_mesh, solve
from subdiff.fem.discrete import Discretization
from subdiff.integrate.fixed import FixedStep
from subdiff.integrate.integrator import numerics
from subdiff.integrate.linear import Factorizer
from subdiff.integrate.radau import Radau
from subdiff.integrate.stepping import plan
from subdiff.integrate.system import Start, System
from subdiff.memory.history import BLOCK


def problem(cells: int) -> Problem:
    initial = "10*x*y*(1 - x)*(1 - y)"
    return Problem(make_mesh("rectangle", 1, cells), 0.6, initial=initial, boundary={"all": {"value": 0}})


def assembled(cells: int) -> tuple[System, Start]:
    discrete = Discretization(problem(cells))
    return discrete.system.without_gauges(), Start(discrete.start(discrete.initial_field()).y)


def step() -> None:
    """a fractional step against a backward-Euler heat step with the same LU, 256×256"""
    system, start = assembled(256)
    scaled = system.stores.mass / 0.2
    heat = Factorizer(system)(1 / 0.2, system.jacobian(0, start.y))

    def heat_steps() -> None:
        u = start.y
        for _ in range(BLOCK):
            u = heat.solve(scaled @ u)

    def own_steps(integrator: FixedStep) -> None:
        for _ in range(BLOCK):
            integrator.step()

    for method in ("l1", "qia", "gl", "bdf2"):
        integrator = FixedStep(Factorizer(system), start, plan(0, 1000, method, 0.2))
        with numerics():  # in short turns, so that both sides of a pair meet the same load on the machine
            pairs = np.array([(timed(own_steps, integrator)[0], timed(heat_steps)[0]) for _ in range(40)])
        own, plain = 1e3 * np.median(pairs, axis=0) / BLOCK
        ratio = np.median(pairs[:, 0] / pairs[:, 1])
        report(f"{method}: about {own:.1f} ms against {plain:.1f} ms; median of 40 pairs", ratio, most=1.3)


def _seconds(steps: int) -> float:
    square = problem(31)
    return timed(solve, square, steps / 5, step=0.2, engine="step", frames=0, times=[steps / 5], repeats=3)[0]


def horizon() -> None:
    """50,000 steps against 5,000, 31×31"""
    (short, small), (long, large) = apart(_seconds, 5_000), apart(_seconds, 50_000)
    report("time", long / short, most=11)
    report("peak memory", large / small, most=1.1)


def pycaputo() -> None:
    """500 L1 steps on 16×16, against pycaputo's L1 with its Jacobian given"""
    system, start = assembled(16)
    matrix = np.linalg.solve(system.stores.mass.toarray(), system.jacobian(0, start.y).toarray())
    theirs, expected = timed(
        rival, "L1", lambda t, y: matrix @ y, lambda t, y: matrix, start.y, 0.6, 0.2, 500
    )
    ours, result = timed(
        lambda: solve(problem(16), 100, step=0.2, engine="step", frames=0, times=[100]), repeats=5
    )
    report(f"{theirs:.1f} s against {ours:.3f} s, our assembly included", theirs / ours, least=100)
    report("relative difference of the two answers", abs(result.u.max() / expected.max() - 1))


def adaptive() -> None:
    """Radau on 128×128 to t = 1e9 at rtol 1e-6, with outputs from t = 1e-3"""
    times = {"count": 100, "spacing": "log", "start": 1e-3}
    stats = solve(problem(128), 1e9, times=times, engine="step", frames=0, atol=1e-14).stats
    for name in ("steps", "factorizations", "seconds"):
        report(name, getattr(stats, name))


def stages() -> None:
    """seconds that Radau needs on 64×64 to t = 1e9, by its number of stages"""
    (system, start), times = assembled(64), np.geomspace(1e-3, 1e9, 50)
    for rtol in (1e-4, 1e-6, 1e-8, 1e-10):
        for count in (5, 7, 9):
            stepping = replace(plan(0, 1e9), rtol=rtol, atol=1e-14)
            integrator = Radau(Factorizer(system), start, stepping, times, count)
            with numerics():
                seconds = timed(list, integrator.sample(times))[0]
            report(f"rtol {rtol:g}, {count} stages, {integrator.steps} steps", seconds)
