"""What must not change an answer: the output times, other equations, and the units."""

import numpy as np
import pytest

from subdiff import solve_fode


def random_problem(seed):
    """Coupled equations that grow, switch or swing, held in by a cubic term."""
    rng = np.random.default_rng(seed)
    n, alpha, rate = rng.integers(1, 4), 0.1 + 0.9 * (seed % 12) / 11, 10 ** rng.uniform(0, 2)
    linear = rng.normal(size=(n, n)) / 2 + np.diag(rng.uniform(-0.5, 1.5, n))
    quadratic, y0 = rng.normal(size=(n, n, n)) / 4, rng.normal(size=n) * 10 ** rng.uniform(-3, 0)
    # With real eigenvalues at every y, a system of one equation settles. The others may swing for ever.
    end = (1e6 if n == 1 else 15) * rate ** (-1 / alpha)
    return lambda t, y: rate * ((linear + quadratic @ y) @ y - y**3), end, y0, alpha, rng


@pytest.mark.parametrize("seed", range(24))
def test_the_answer_is_the_same(seed):
    f, end, y0, alpha, rng = random_problem(seed)
    n, units, second = len(y0), 10 ** rng.uniform(-12, 12, len(y0)), 10 ** rng.uniform(-9, 9)

    def last(f, y0, end=end, t_eval=(1,)):
        return solve_fode(f, (0, end), y0, alpha, t_eval=t_eval and end * np.array(t_eval)).y[:, -1]

    def with_another(t, y):
        return np.r_[f(t, y[:n]), 5 * end**-alpha * y[n] * (1 - y[n] / 1e9)]

    variants = {
        "every step": last(f, y0, t_eval=None),
        "early outputs": last(f, y0, t_eval=(10 ** rng.uniform(-20, -3), 0.1, 1)),
        "a duplicate": last(lambda t, y: np.r_[f(t, y[:n]), f(t, y[n:])], np.r_[y0, y0])[n:],
        "another equation": last(with_another, np.r_[y0, 1e6])[:n],
        "other units of y": last(lambda t, y: units * f(t, y / units), units * y0) / units,
        "another unit of t": last(lambda t, y: second**-alpha * f(t / second, y), y0, end * second),
    }
    plain = last(f, y0)
    for name, found in variants.items():
        assert (abs(found - plain) <= 10 * (1e-6 * abs(plain) + 1e-9 * abs(y0))).all(), name
