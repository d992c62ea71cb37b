"""Jumps, singularities, tiny and huge values, algebraic equations, and functions that raise."""

import math
import traceback
from math import gamma

import numpy as np
import pytest
from exact import invert, relaxation

from subdiff import SolveError, SubdiffWarning, solve_fode


def last(f, span, y0, alpha, **options):
    return solve_fode(f, span, y0, alpha, t_eval=[span[1]], **options).y[:, 0]


def response(alpha, p, s):
    """Of D^α y = s^−p − y, from y = 0."""
    return invert(lambda z: gamma(1 - p) * z ** (p - 1) / (z**alpha + 1), s)


@pytest.mark.parametrize("alpha", [0.02, 0.1, 0.3, 0.5, 0.6, 0.9, 1])
@pytest.mark.parametrize("moment", [1, math.pi / 2])
def test_an_undeclared_jump(alpha, moment):
    times = [0.5, moment, moment + 2**-20, 2]
    found = solve_fode(lambda t, y: (t > moment) - y, (0, 2), 0, alpha, t_eval=times)
    exact = [1 - relaxation(alpha, 1, max(t - moment, 0)) for t in times]
    np.testing.assert_allclose(found.y[0], exact, rtol=1e-6, atol=1e-12)
    assert found.stats.steps < 150


@pytest.mark.parametrize("alpha", [0.1, 0.7])
def test_many_jumps_a_small_one_and_one_in_y(alpha):
    found = solve_fode(lambda t, y: [t % 1 < 0.5, 100 + 0.01 * (t >= 3.99)], (0, 4), [0, 0], alpha)
    square = sum((4 - k) ** alpha - (3.5 - k) ** alpha for k in range(4))
    exact = np.array([square, 100 * 4**alpha + 0.01 ** (1 + alpha)]) / gamma(1 + alpha)
    np.testing.assert_allclose(found.y[:, -1], exact, rtol=1e-6)
    assert (np.diff(found.t) > 0).all()
    switch = gamma(1 + alpha) ** (1 / alpha)
    exact = (10**alpha + (10 - switch) ** alpha) / gamma(1 + alpha)
    assert last(lambda t, y: 1 + (y > 1), (0, 10), 0, alpha) == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("start", [0, 1, -1e6])
@pytest.mark.parametrize(("alpha", "p"), [(0.8, 0.7), (0.5, 0.7), (0.1, 0.05), (1, 0.5), (0.3, -0.1)])
def test_a_singular_source_from_any_start(alpha, p, start):
    found = last(lambda t, y: (t - start) ** -p - y, (start, start + 1), 0, alpha)
    assert found[0] == pytest.approx(response(alpha, p, 1), rel=1e-6)


def test_a_singularity_that_sets_in_unannounced():
    found = last(lambda t, y: ((t - math.e) ** -0.7 if t > math.e else 0) - y, (0, 4), 0, 0.9)
    assert found[0] == pytest.approx(response(0.9, 0.7, 4 - math.e), rel=1e-6)


@pytest.mark.parametrize(("alpha", "p", "cause"), [(0.5, 1.2, "no finite integral"), (0.1, 0.9, "unbounded")])
def test_a_singularity_too_strong(alpha, p, cause):
    with pytest.raises(SolveError, match=rf"s\^−{p}.*{cause}"):
        last(lambda t, y: (t - 5) ** -p - y, (5, 6), 0, alpha)


def test_a_singularity_at_the_end_is_not_lost_in_silence():
    with pytest.warns(SubdiffWarning, match="singular at t = 1,"):
        assert last(lambda t, y: (1 - t) ** -0.8, (0, 1), 0, 1)[0] == pytest.approx(5, rel=2e-3)


def test_the_fifth_benchmark_of_xue_and_bai():
    y0 = np.array([1, 0.5, 0.3])

    def f(t, y):
        a, b, c = y - y0
        return [((b * c) ** (1 / 6) + t**0.5) / math.pi**0.5, gamma(2.2) * a, gamma(2.8) * b / gamma(2.2)]

    np.testing.assert_allclose(
        last(f, (0, 5), y0, [0.5, 0.2, 0.6]), y0 + 5 ** np.array([1, 1.2, 1.8]), rtol=1e-6
    )


@pytest.mark.parametrize("alpha", [0.3, 0.9])
@pytest.mark.parametrize("t_eval", [None, [1]])
def test_index_two_is_named(alpha, t_eval):
    """Round-off, which the constraint's derivative magnifies, decides between a warning and a failure."""
    mass = np.diag([1.0, 0])
    with pytest.raises((SolveError, SubdiffWarning), match=r"mass matrix is singular.*index 2"):
        solve_fode(lambda t, y: [y[1], y[0] - 1 - t**2], (0, 1), [1, 0], alpha, mass=mass, t_eval=t_eval)


def test_fixed_steps_solve_index_two():
    found = last(lambda t, y: [y[1], y[0] - 1 - t**2], (0, 1), [1, 0], 0.9, mass=np.diag([1.0, 0]), dt=1e-3)
    assert found[1] == pytest.approx(2 / gamma(2.1), rel=1e-3)


@pytest.mark.parametrize("options", [{}, {"dt": 0.1}])
def test_equations_that_leave_an_unknown_open(options):
    with pytest.raises(SolveError, match="no unique solution"):
        last(lambda t, y: [-y[0], y[0] - 1], (0, 1), [1, 0], 0.5, mass=np.diag([1.0, 0]), **options)


@pytest.mark.parametrize("options", [{}, {"dt": 0.1}, {"dt": 0.1, "method": "abm"}])
@pytest.mark.parametrize("kind", [ZeroDivisionError, OverflowError, ValueError, StopIteration, RuntimeError])
def test_an_exception_in_f_is_its_own(kind, options):
    def faulty(t, y):
        if t > 0.55:
            raise kind("mine")
        return -y

    with pytest.raises(kind, match="mine") as caught:
        solve_fode(faulty, (0, 1), 1, 0.5, **options)
    assert caught.type is kind
    assert traceback.extract_tb(caught.tb)[-1].name == "faulty"


def test_f_may_fail_where_the_solution_never_comes():
    def f(t, y):
        return gamma(2) / gamma(1.5) * t**0.5 + math.sqrt(y[0] - t) - 1

    assert last(f, (0, 3), 1, 0.5)[0] == pytest.approx(4, rel=1e-6)
    with pytest.raises(SolveError, match="blow up"):
        last(lambda t, y: math.exp(y[0]), (0, 2), 1, 0.9, dt=0.5)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
@pytest.mark.parametrize("alpha", [0.3, 1])
def test_the_default_atol_follows_the_unit(alpha, unit):
    """One equation decays, and one rises from nothing under a source that begins as round-off."""

    def f(t, y):
        return [-y[0], unit * (1 - np.cos(t)) - y[1], 1 - y[2]]

    found = solve_fode(f, (0, 3), [unit, 0, 0], alpha)
    rising = invert(lambda s: 1 / (s * (s**2 + 1) * (s**alpha + 1)), 3)
    exact = [unit * relaxation(alpha, 1, 3), unit * rising, 1 - relaxation(alpha, 1, 3)]
    np.testing.assert_allclose(found.y[:, -1], exact, rtol=1e-6)
    assert found.stats.steps < 300


def test_early_values_stay_accurate_when_the_data_grow_by_decades():
    times = np.array([1.0, 3, 10, 40])
    found = solve_fode(lambda t, y: np.exp(t) * np.sin(9 * t), (0, 40), 0, 1, t_eval=times).y[0]
    exact = (np.exp(times) * (np.sin(9 * times) - 9 * np.cos(9 * times)) + 9) / 82
    np.testing.assert_allclose(found, exact, rtol=1e-5)


def test_a_given_atol_keeps_its_meaning():
    loose, tight = (solve_fode(lambda t, y: -y, (0, 1e6), 1e-6, 0.5, atol=atol) for atol in (1e-9, 1e-20))
    assert loose.stats.steps < tight.stats.steps / 1.5
    assert loose.y[0, -1] == pytest.approx(1e-6 * relaxation(0.5, 1, 1e6), abs=1e-9)


@pytest.mark.parametrize("options", [{}, {"dt": 1e-3}])
@pytest.mark.parametrize("alpha", [0.1, 1])
def test_an_unknown_that_is_only_round_off(alpha, options):
    def f(t, y):
        return [-y[0], 0.1 * y[0] + 0.2 * y[0] - 0.3 * y[0] - y[1], (y[0] + 0.1) - y[0] - 0.1 - y[2]]

    found = solve_fode(f, (0, 1), [1, 0, 0], alpha, t_eval=[1], **options)
    rtol = options.get("dt", 1e-6)
    np.testing.assert_allclose(found.y[:, 0], [relaxation(alpha, 1, 1), 0, 0], rtol=rtol, atol=1e-14)
    assert options or found.stats.steps < 80


@pytest.mark.parametrize("width", [1e-6, 1e-8])
def test_a_pulse_that_is_over_before_the_first_stage(width):
    def f(t, y):
        return [(0.3 <= t < 0.3 + width) / width, math.exp(-(((t - 0.3) / width) ** 2)) / width]

    np.testing.assert_allclose(last(f, (0, 1), [0, 0], 1, breaks=[0.3]), [1, math.pi**0.5], rtol=1e-5)
