import math

import mpmath as mp
import numpy as np
import pytest
from exact import observed_order

import subdiff
from subdiff.memory.schemes import SCHEMES

ALPHAS = [0.05, 0.3, 0.6, 0.9, 0.99]
LAGS = [0, 1, 2, 3, 4, 11, 12, 13, 39, 40, 41, 1000, 10**5, 10**7]


def gl(a, k):
    return (-1) ** k * mp.binomial(a, k)


def l1(a, k):
    return sum(c * mp.mpf(j) ** (1 - a) for c, j in ((1, k + 1), (-2, k), (1, k - 1)) if j > 0) / mp.gamma(
        2 - a
    )


def bdf2(a, k):
    return mp.mpf(1.5) ** a * sum(gl(a, j) / 3**j * gl(a, k - j) for j in range(min(k, 90) + 1))


def qia(a, k, n=10**9):
    """The Caputo derivative at step n of Lv and Xu's interpolant of the unit pulse at step n − k."""
    total = 0
    for lag in range(max(k - 2, 0), min(k + 3, n)):  # the interval from lag to lag + 1 steps ago
        nodes = [0, 1] if n == 1 else [0, 1, 2] if lag == 0 else [lag - 1, lag, lag + 1]
        if k in nodes:
            others = [node for node in nodes if node != k]
            slope = (1, 0) if n == 1 else (-sum(others), 2)
            for power, c in enumerate(slope, 1):
                integral = (mp.mpf(lag + 1) ** (power - a) - mp.mpf(lag) ** (power - a)) / (power - a)
                total -= c * integral / math.prod(k - node for node in others)
    return total / mp.gamma(1 - a)


@pytest.mark.parametrize("alpha", ALPHAS)
@pytest.mark.parametrize("exact", [gl, l1, bdf2, qia])
def test_weights_equal_mpmath_out_to_lag_1e7(exact, alpha):
    with mp.workdps(70):
        expected = [float(exact(mp.mpf(alpha), k)) for k in LAGS]
    np.testing.assert_allclose(SCHEMES[exact.__name__].lagged(alpha, np.array(LAGS), 1), expected, rtol=1e-12)
    np.testing.assert_allclose(
        subdiff.weights(exact.__name__, alpha, 2000)[LAGS[:-2]], expected[:-2], rtol=1e-12
    )


@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 30])
def test_first_rows_of_qia(n):
    with mp.workdps(40):
        expected = [float(qia(mp.mpf(0.6), k, n)) for k in range(n + 1)]
    np.testing.assert_allclose(subdiff.weights("qia", 0.6, n), expected, rtol=1e-12)


@pytest.mark.parametrize("alpha", ALPHAS)
@pytest.mark.parametrize("method", SCHEMES)
def test_sign_and_sum_lemmas(method, alpha):
    n = 20_000
    w = subdiff.weights(method, alpha, n)
    assert w[0] > 0 > w[1]
    assert (w[{"gl": 1, "l1": 1, "qia": 3, "bdf2": 4}[method] :] < 0).all()
    assert abs(math.fsum(w)) < 1e-14
    assert w[n // 2] * (n // 2) ** (1 + alpha) == pytest.approx(-alpha / math.gamma(1 - alpha), rel=1e-3)
    assert sum(w[-2:]) * n**alpha == pytest.approx(-1 / math.gamma(1 - alpha), rel=1e-3)
    if method in ("gl", "l1"):
        assert (np.diff(w[1:-1]) > 0).all()


@pytest.mark.parametrize("a", ALPHAS)
def test_leading_weights_of_the_high_order_lemmas(a):
    printed = 1.5**a * np.array([1, -4 * a / 3, a * (8 * a - 5) / 9, 4 * a * (a - 1) * (7 - 8 * a) / 81])
    np.testing.assert_allclose(subdiff.weights("bdf2", a, 10)[:4], printed, rtol=1e-12)
    mu, d0 = subdiff.weights("qia", a, 10), 1 / math.gamma(3 - a)
    assert mu[0] == pytest.approx(2 ** (1 - a) * (1 + a / 2) * d0, rel=1e-13)
    assert -4 / 3 < mu[1] / mu[0] < 0
    assert -1 / 3 < mu[2] / d0 < 1 / 2


@pytest.mark.parametrize(("method", "order"), [("gl", 1), ("l1", 1.4), ("bdf2", 2), ("qia", 2.4)])
def test_order_on_a_smooth_function(method, order):
    exact = math.gamma(5) / math.gamma(4.4)
    errors = [
        abs(n**0.6 * subdiff.weights(method, 0.6, n) @ np.linspace(1, 0, n + 1) ** 4 - exact)
        for n in (500, 1000)
    ]
    assert observed_order(errors) == pytest.approx(order, abs=0.05)


def test_order_one_gives_the_classical_formulas():
    for method, expected in {
        "gl": [1, -1, 0],
        "l1": [1, -1, 0],
        "bdf2": [1.5, -2, 0.5],
        "qia": [1.5, -2, 0.5],
    }.items():
        np.testing.assert_allclose(subdiff.weights(method, 1, 5), [*expected, 0, 0, 0], atol=1e-15)


@pytest.mark.parametrize("arguments", [("l2", 0.5, 3), ("l1", 0, 3), ("l1", math.nan, 3), ("l1", 0.5, 0)])
def test_bad_arguments(arguments):
    with pytest.raises(subdiff.InputError):
        subdiff.weights(*arguments)
