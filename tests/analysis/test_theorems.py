import math

import numpy as np
import pytest
from exact import relaxation
from hypothesis import given
from hypothesis import strategies as st

from subdiff import InputError, guarantees, solve_fode, weights

seeds, alphas = st.integers(0, 10**6), st.floats(0.1, 0.95)
steps = st.floats(-3, 3).map(lambda power: 10**power)
low_order, any_order = st.sampled_from(["gl", "l1"]), st.sampled_from(["gl", "l1", "bdf2", "qia"])


def monotone(rng, n, lam):
    """A random f with f(0) = 0 and the one-sided Lipschitz constant lam."""
    spin, mix = rng.normal(size=(2, n, n))
    return lambda t, y: lam * y + 3 * (spin - spin.T) @ y - mix.T @ (mix @ y) ** 3


@given(low_order, alphas, seeds, st.integers(1, 60))
def test_discrete_leibniz_inequality(method, alpha, seed, n):
    x, w = np.random.default_rng(seed).normal(size=(n + 1, 3)), weights(method, alpha, n)
    assert w @ (x**2).sum(axis=1) <= 2 * x[0] @ (w @ x)


@given(low_order, alphas, steps, seeds)
def test_contractivity(method, alpha, h, seed):
    rng = np.random.default_rng(seed)
    f = monotone(rng, 3, -0.5)
    x, y = (solve_fode(f, (0, 60 * h), y0, alpha, method, h).y for y0 in 3 * rng.normal(size=(2, 3)))
    squares = ((x - y) ** 2).sum(axis=0)
    # The theorem's comparison equation: the same scheme on D^α s = 2λs.
    bound = solve_fode(lambda t, s: -s, (0, 60 * h), squares[0], alpha, method, h).y[0]
    assert guarantees(method, alpha, h, lam=-0.5).contractive
    assert (squares <= bound * (1 + 1e-9)).all()
    assert (squares[1:] < squares[0]).all()


@given(low_order, alphas, steps, seeds)
def test_scalar_solutions_keep_their_sign_and_order(method, alpha, h, seed):
    rng = np.random.default_rng(seed)
    f, low = monotone(rng, 1, -2), rng.uniform(0.1, 5)
    x, y = (solve_fode(f, (0, 60 * h), y0, alpha, method, h).y for y0 in (low, low + 1))
    assert (y > x).all()
    assert (x > 0).all()


@given(any_order, st.floats(0.5, 0.95), steps, seeds)
def test_entry_into_the_absorbing_ball(method, alpha, h, seed):
    rng = np.random.default_rng(seed)
    f, push, start = monotone(rng, 3, -200), 100 * rng.normal(size=3), rng.normal(size=3)
    verdict = guarantees(method, alpha, h, a=push @ push / 400, b=100)  # by Young's inequality
    if not verdict.dissipative:
        assert method in ("bdf2", "qia")
        assert "not guaranteed" in str(verdict)
        return
    start *= 3 * verdict.radius / np.linalg.norm(start)
    y = solve_fode(lambda t, y: f(t, y) + push, (0, 200 * h), start, alpha, method, h).y
    assert (np.linalg.norm(y[:, 100:], axis=0) < verdict.radius).all()


def test_volterra_rate_lemma():
    alpha, c1, count = 0.7, 2.0, 20_000
    kernel = 0.2 * np.arange(1, count + 1) ** (-1 - alpha)
    rho = 0.2 * 2.054288756837751  # ζ(1.7)
    x = np.ones(count + 1)
    for n in range(count):
        x[n + 1] = c1 / (n + 1) ** alpha + kernel[: n + 1] @ x[n::-1]
    assert x[-1] * count**alpha == pytest.approx(c1 / (1 - rho), rel=2e-3)


def test_a_scheme_reaches_the_limit_of_the_rate_lemma():
    """GL on D^α s = 2λs is the lemma's equation, with c₁ = 1/(Γ(1 − α)(1 − 2λh^α))."""
    verdict, n = guarantees("gl", 0.6, 0.5, lam=-2), 10_000
    c1 = 1 / (math.gamma(0.4) * (1 + 4 * 0.5**0.6))
    last = solve_fode(lambda t, s: -4 * s, (0, n / 2), 1, 0.6, "gl", 0.5).y[0, -1]
    assert last * n**0.6 == pytest.approx(c1 / (1 - verdict.rho_contractive), rel=2e-3)


def test_constants_of_the_lorenz_system():
    verdict = guarantees("gl", 0.6, 0.2, a=0.5, b=0.25)
    rho = 1 / (1 + 0.5 * 0.2**0.6)
    assert verdict.assumption_a
    assert verdict.rho_dissipative == pytest.approx(rho)
    assert verdict.radius == pytest.approx(math.sqrt(2 / (1 - rho)))
    assert verdict.rate is None
    assert verdict.norm_bound([0, 1e30], 3) == pytest.approx([3, math.sqrt(2)])


def test_rates_and_bounds():
    assert guarantees("l1", 0.6, 1, lam=-1).rate == 0.3
    assert guarantees("l1", 0.6, 1, lam=-1, scalar=True).rate == 0.6
    assert guarantees("qia", 0.9, 1, lam=-10, scalar=True).rate == 0.45
    assert guarantees("l1", 0.6, 1, lam=-1).distance_bound(2, 3) == pytest.approx(
        3 * relaxation(0.6, 2, 2) ** 0.5
    )


def test_only_positive_weights_enter_the_step_condition():
    mu2 = 1.5**0.7 * 0.7 * (8 * 0.7 - 5) / 9  # and μ₃ < 0
    assert guarantees("bdf2", 0.7, 1, lam=-2.01 * mu2).contractive
    assert not guarantees("bdf2", 0.7, 1, lam=-1.99 * mu2).contractive
    assert guarantees("bdf2", 0.5, 1e-9, lam=-1).contractive


@pytest.mark.parametrize(
    "arguments", [("l1", 0.5, 1, 0), ("l1", 0.5, 1, 3), ("l1", 1, 1, -1), ("qia", 0.9, 1e-3, -1)]
)
def test_where_the_theorems_are_silent(arguments):
    verdict = guarantees(*arguments[:3], lam=arguments[3])
    assert verdict.rate is None
    assert "not guaranteed" in str(verdict)


@pytest.mark.parametrize("constants", [{}, {"a": 1}, {"a": -1, "b": 1}, {"a": 1, "b": 0}, {"lam": math.nan}])
def test_bad_constants(constants):
    with pytest.raises(InputError):
        guarantees("l1", 0.5, 1, **constants)
