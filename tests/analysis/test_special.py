import mpmath as mp
import numpy as np
import pytest
from exact import invert

from subdiff import InputError, decay_index, mittag_leffler


@pytest.mark.parametrize("alpha", [0.1, 0.5, 0.9, 0.99])
def test_mittag_leffler_far_into_the_tail(alpha):
    x = np.array([1e-3, 0.4, 1, 7, 30, 59, 61, 1e3, 1e7, 1e12])
    for beta in (1, alpha):
        with mp.workdps(60):
            a, b = mp.mpf(alpha), mp.mpf(beta)
            exact = [
                float(mp.invertlaplace(lambda s, v=v, a=a, b=b: s ** (a - b) / (s**a + v), 1)) for v in x
            ]
        values = mittag_leffler(-x, alpha, beta)
        assert values.dtype == float
        np.testing.assert_allclose(values, exact, rtol=1e-10)


def test_mittag_leffler_closed_forms():
    assert mittag_leffler(-30, 0.5) == pytest.approx(0.0187958888614, rel=1e-11)
    assert mittag_leffler(-200, 1) == pytest.approx(np.exp(-200), rel=1e-12, abs=0)
    assert mittag_leffler(-9, 2) == pytest.approx(np.cos(3))
    assert mittag_leffler(2j, 1) == pytest.approx(np.exp(2j))
    assert mittag_leffler(0.7, 0.6) == pytest.approx(invert(lambda s: s**-0.4 / (s**0.6 - 0.7), 1))
    with pytest.raises(InputError):
        mittag_leffler(1, -0.5)


def test_indices_of_a_power_law():
    t = np.arange(0, 501) / 5
    index = decay_index(t, np.r_[9, 3 * t[1:] ** -0.7])
    assert np.isnan(index.p[:6]).all()
    np.testing.assert_allclose(index.p[6:], 0.7)
    np.testing.assert_allclose(index.slope[1:], 0.7)
    assert index.p_shifted[-1] == pytest.approx(0.7 * np.log(99.8 / 0.8) / np.log(100))


def test_indices_of_columns_at_unequal_times():
    t = np.geomspace(0.03, 50, 20)
    index = decay_index(t, 1e-200 * np.outer([1, -7], t**-0.4))
    np.testing.assert_allclose(index.e, 5e-200 * t**-0.4)
    assert index.p[-1] == pytest.approx(0.4)
    assert np.isnan(index.p_shifted).all()


def test_undefined_indices_are_nan():
    assert np.isnan(decay_index([1, 2, 3], [1, 0, 0]).p).all()
    assert np.isnan(decay_index([2, 3, 4], [3, 2, 1]).p).all()
    with pytest.raises(InputError, match="shape"):
        decay_index([1, 2, 3], [1, 2])
