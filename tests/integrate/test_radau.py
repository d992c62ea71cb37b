from math import gamma

import numpy as np
import pytest
from exact import invert, relaxation
from scipy import sparse

from subdiff import SolveError, solve_fode

RTOLS = [1e-4, 1e-7, 1e-10]


def assert_meets(solution, exact, rtol, atol=1e-14):
    assert (abs(solution.y - exact) <= 10 * (rtol * abs(np.asarray(exact)) + atol)).all()
    assert solution.stats.steps <= 3000


@pytest.mark.parametrize("lam", [0.1, 10, 1e4])
@pytest.mark.parametrize("alpha", [0.1, 0.5, 0.9, 0.99])
def test_relaxation_over_twelve_decades(alpha, lam):
    times = np.geomspace(1e-3, 1e9, 20)
    exact = [relaxation(alpha, lam, t) for t in times]
    for rtol in RTOLS:
        solution = solve_fode(lambda t, y: -lam * y, (0, 1e9), 1, alpha, rtol=rtol, atol=1e-14, t_eval=times)
        assert_meets(solution, exact, rtol)


@pytest.mark.parametrize("rtol", RTOLS)
@pytest.mark.parametrize("a", [0.25, 0.5, 0.9])
def test_nonlinear_problem_with_a_rough_solution(a, rtol):
    def f(t, y):
        return (
            40320 / gamma(9 - a) * t ** (8 - a)
            - 3 * gamma(5 + a / 2) / gamma(5 - a / 2) * t ** (4 - a / 2)
            + 9 / 4 * gamma(a + 1)
            + (1.5 * t ** (a / 2) - t**4) ** 3
            - abs(y) ** 1.5
        )

    t = np.r_[np.geomspace(1e-6, 0.09, 10), np.linspace(0.1, 1, 30)]
    solution = solve_fode(f, (0, 1), 0, a, rtol=rtol, atol=1e-14, t_eval=t)
    assert_meets(solution, t**8 - 3 * t ** (4 + a / 2) + 9 / 4 * t**a, rtol)


@pytest.mark.parametrize("rtol", RTOLS)
def test_one_order_for_each_equation(rtol):
    coupling, times = np.array([[-2.0, 1], [1, -3]]), np.geomspace(1e-3, 1e5, 9)
    transforms = [
        lambda s: (s**-0.75 * (s + 3) + 2) / ((s**0.25 + 2) * (s + 3) - 1),
        lambda s: (s**-0.75 + 2 * (s**0.25 + 2)) / ((s**0.25 + 2) * (s + 3) - 1),
    ]
    solution = solve_fode(
        lambda t, y: coupling @ y, (0, 1e5), [1, 2], [0.25, 1], rtol=rtol, atol=1e-14, t_eval=times
    )
    assert_meets(solution, [[invert(transform, t) for t in times] for transform in transforms], rtol)


@pytest.mark.parametrize("rtol", RTOLS)
@pytest.mark.parametrize(("power", "breaks"), [(1, [1]), (1, []), (0, [1])])
def test_forcing_with_a_kink_or_a_jump(power, breaks, rtol):
    times = np.array([0.5, 1, 1.001, 1.1, 2, 5])
    response = [invert(lambda s: 1 / (s ** (1 + power) * (s**0.6 + 2)), t - 1) if t > 1 else 0 for t in times]
    solution = solve_fode(
        lambda t, y: (t > 1) * (t - 1) ** power - 2 * y,
        (0, 5),
        1,
        0.6,
        None,
        None,
        None,
        rtol,
        1e-14,
        breaks,
        t_eval=times,
    )
    assert_meets(solution, np.add(response, [relaxation(0.6, 2, t) for t in times]), rtol)


def test_sparse_mass_and_jacobian():
    mass = sparse.csr_array([[2.0, 1], [1, 3]])
    jacobian = mass @ sparse.diags_array([-1.0, -1000])
    solution = solve_fode(
        lambda t, y: jacobian @ y,
        (5, 15),
        [1, 1],
        0.6,
        rtol=1e-8,
        atol=1e-14,
        jac=jacobian,
        mass=mass,
        t_eval=[15],
    )
    assert_meets(solution, [[relaxation(0.6, lam, 10)] for lam in (1, 1000)], 1e-8)


def test_every_reported_step_is_accurate():
    solution = solve_fode(lambda t, y: -y, (0, 100), 1, 0.3, atol=1e-14)
    assert (solution.t[0], solution.t[-1]) == (0, 100)
    assert_meets(solution, [relaxation(0.3, 1, t) for t in solution.t], 1e-6)


@pytest.mark.parametrize("t_eval", [None, [100]])
@pytest.mark.parametrize("power", [2, 3])
def test_a_blow_up_raises(power, t_eval):
    with pytest.raises(SolveError, match="blow up"):
        solve_fode(lambda t, y: 1 + y**power, (0, 100), 1, 0.5, t_eval=t_eval)


def test_an_undeclared_kink_anywhere():
    rng = np.random.default_rng(0)
    for kink, alpha, digits in rng.uniform([0.3, 0.1, 4], [3, 0.99, 10], (15, 3)).tolist():
        times = kink + np.array([-1e-3, 0, 1e-4, 1e-2, 1])
        exact = [
            invert(lambda s, a=alpha: 1 / (s**2 * (s**a + 2)), t - kink) if t > kink else 0 for t in times
        ] + np.array([relaxation(alpha, 2, t) for t in times])
        options = {"rtol": 10**-digits, "atol": 1e-14, "t_eval": times}
        solution = solve_fode(lambda t, y, c=kink: max(t - c, 0) - 2 * y, (0, 5), 1, alpha, **options)
        assert_meets(solution, exact, 10**-digits)
