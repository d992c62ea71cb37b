"""The derivatives of formulas, against mpmath's."""

import mpmath as mp
import pytest

from subdiff.model.formulas.formula import Formula
from subdiff.model.formulas.operations import COMPARISONS, OPERATIONS, name_of

U = 0.3
UNARY = "sqrt exp expm1 log log10 log1p sin cos tan sinh cosh tanh asin acos atan asinh atanh gamma erf erfc"
FORMULAS = {
    **{f"{name}(2*u)": lambda u, name=name: getattr(mp, name)(2 * u) for name in UNARY.split()},
    "log2(u) - acosh(1 + u)": lambda u: mp.log(u, 2) - mp.acosh(1 + u),
    "-u^3 / (1 + u) + 2^u + u^u": lambda u: -(u**3) / (1 + u) + 2**u + u**u,
    "hypot(u, 3*u^2) * atan2(u, 1 - u)": lambda u: mp.hypot(u, 3 * u**2) * mp.atan2(u, 1 - u),
    "abs(u - 1) + min(u, 2*u, 1) * max(u^2, -u)": lambda u: 1 - u + u**3,
    "where(u > 1, log(u - 1), u^2) + (u < 1) + floor(u) + ceil(u) * sign(u)": lambda u: u**2,
    "mittag_leffler(-u, 0.5)": lambda u: mp.exp(u**2) * mp.erfc(u),
    "mittag_leffler(u, 1, 2)": lambda u: mp.expm1(u) / u,
}


@pytest.mark.parametrize("text", FORMULAS)
def test_slope(text):
    assert Formula(text, {}).slope("u", u=U) == pytest.approx(float(mp.diff(FORMULAS[text], U)), rel=1e-12)


def test_every_operation_is_tried():
    tried = {
        name_of(operation) for text in FORMULAS for operation, given in Formula(text, {}).program if given
    }
    assert set(map(name_of, OPERATIONS.values())) - tried <= set(COMPARISONS)


@pytest.mark.parametrize(("text", "slope"), [("abs(u)", 1), ("max(u, 0)", 1), ("min(u, 0)", 0)])
def test_a_kink_takes_the_slope_towards_greater_values(text, slope):
    assert Formula(text, {}).slope("u", u=0.0) == slope
