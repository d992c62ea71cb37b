"""Interval arithmetic for formulas: what they can do between the points at which they are sampled.

Beside its range, each value carries a bound on what *hides* in it: the part that no polynomial of low degree
describes. A jump hides its height, and so does a function whose argument crosses many times the length on
which it bends. Where nothing hides, samples tell the truth, however steep the background is.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import special

from subdiff.arrays import Array

_HUGE = 1e150  # stands for infinity in products, and its square is still finite
# Chebyshev interpolation in n points misses by 2·(span/4)^n·|f⁽ⁿ⁾|/n!, which we write (span/reach)^n.
_POINTS = 8
_REACH_OF_EXP = 12.0  # below 4·(8!/2)^(1/8) = 13.8
_REACH_OF_POLE = 3.0  # in distances from the pole: below 4/2^(1/8) = 3.7
_GAMMA_LEAST = 1.4616321449683623  # where Γ has its minimum


@dataclass(frozen=True, eq=False)
class Bound:
    """A value over many boxes. `span` and `hidden` have a row for each direction, and their sums are bounds.

    The span is how far the value varies in space at any one time, so it may be far less than high − low.
    """

    low: Any
    high: Any
    span: Any = 0.0
    hidden: Any = 0.0
    undefined: Any = False  # it may be no number somewhere; set by `apply`

    @property
    def is_number(self) -> bool:
        """It was made as Bound(number, number), and is the same in every box."""
        return self.low is self.high

    @property
    def near(self) -> Any:
        """The least absolute value."""
        return np.maximum(np.maximum(self.low, -self.high), 0)

    @property
    def far(self) -> Any:
        """The greatest absolute value."""
        return np.maximum(-self.low, self.high)


def total(rows: Any) -> Any:
    """The sum of a span, or of what hides, over the directions."""
    return rows.sum(axis=0) if np.ndim(rows) else rows


def _capped(size: Any) -> Any:
    return np.fmin(size, _HUGE)


def _spread(size: Any, rows: Any) -> Any:
    """`size`, shared among the directions as `rows` are."""
    return _capped(size) * (rows / np.maximum(total(rows), 1e-300))


def _bound(low: Any, high: Any, span: Any, hidden: Any) -> Bound:
    """An end that is not a number is unknown. Nothing varies or hides by more than the range."""
    low, high = np.fmax(low, -np.inf), np.fmin(high, np.inf)
    width = np.where(low == high, 0, high - low)
    span = _spread(np.minimum(total(span), width), span)
    return Bound(low, high, span, _spread(np.minimum(total(hidden), width), hidden))


def jump(low: Any, high: Any, cause: Any) -> Bound:
    """A value that may be anywhere in its range, once its argument has the span `cause`."""
    anywhere = _spread(_HUGE, cause)
    return _bound(low, high, anywhere, anywhere)


def _choose(first: Any, a: Bound, b: Bound) -> Bound:
    return Bound(
        np.where(first, a.low, b.low),
        np.where(first, a.high, b.high),
        np.where(first, a.span, b.span),
        np.where(first, a.hidden, b.hidden),
    )


def _smooth(a: Bound, ends: tuple[Any, Any], slope: Any, reach: Any) -> Bound:
    """A function of `a` with the range `ends`, this greatest slope, and this length on which it bends."""
    slope, size = _capped(slope), total(a.span)
    variation = np.fmin(slope * size, ends[1] - ends[0])
    own = variation * np.fmin(size / reach, 1) ** _POINTS
    return _bound(*ends, slope * a.span, slope * a.hidden + _spread(own, a.span))


def _ends(function: Callable[[Any], Any], a: Any, b: Any) -> tuple[Any, Any]:
    first, second = function(a), function(b)
    return np.minimum(first, second), np.maximum(first, second)


def _monotone(
    function: Callable[[Any], Any], slope: Callable[[Bound], Any], reach: Callable[[Bound], Any]
) -> Callable[[Bound], Bound]:
    return lambda a: _smooth(a, _ends(function, a.low, a.high), slope(a), reach(a))


def _branch(function: Callable[[Any], Any], power: float, a: Bound, domain: tuple[float, float]) -> Bound:
    """A monotone function with a slope of at most 1.5·d^power, at the distance d from its domain's ends."""
    low, high = np.clip(a.low, *domain), np.clip(a.high, *domain)
    distance = np.fmin(low - domain[0], domain[1] - high)
    return _smooth(a, _ends(function, low, high), 1.5 * distance**power, _REACH_OF_POLE * distance)


def _negative(a: Bound) -> Bound:
    return Bound(-a.high, -a.low, a.span, a.hidden)


def _add(a: Bound, b: Bound) -> Bound:
    low, high = np.fmax(a.low + b.low, -np.inf), np.fmin(a.high + b.high, np.inf)
    return Bound(low, high, a.span + b.span, a.hidden + b.hidden)


def _subtract(a: Bound, b: Bound) -> Bound:
    return _add(a, _negative(b))


def _scaled(a: Bound, factor: float) -> Bound:
    return Bound(factor * a.low, factor * a.high, _capped(factor * a.span), _capped(factor * a.hidden))


def _multiply(a: Bound, b: Bound) -> Bound:
    if a is b:  # the same part of the formula, which is never negative when squared
        return _fixed_power(a, 2.0)
    for factor, other in ((a, b), (b, a)):
        if factor.is_number and 0 < abs(factor.low) < np.inf:
            return _scaled(other if factor.low > 0 else _negative(other), abs(factor.low))
    corners = [a.low * b.low, a.low * b.high, a.high * b.low, a.high * b.high]
    corners = [np.where(np.isnan(corner), 0, corner) for corner in corners]  # zero times infinity
    first, second = _capped(a.far), _capped(b.far)
    return _bound(
        reduce(np.minimum, corners),
        reduce(np.maximum, corners),
        first * b.span + second * a.span,
        first * b.hidden + second * a.hidden,
    )


def _fixed_power(a: Bound, p: float) -> Bound:
    if not p.is_integer():
        a = Bound(np.maximum(a.low, 0), np.maximum(a.high, 0), a.span, a.hidden)
    near, far = a.near, a.far
    low, high = _ends(lambda base: base**p, *((a.low, a.high) if p % 2 == 1 else (near, far)))
    if p < 0 and p % 2 == 1:
        low, high = np.where(near > 0, low, -np.inf), np.where(near > 0, high, np.inf)
    if p.is_integer() and p >= 0:
        reach = np.inf if p < _POINTS else _REACH_OF_EXP * far / p
    else:
        reach = near * min(_REACH_OF_POLE, _REACH_OF_EXP / (abs(p) + _POINTS / 2))
    return _smooth(a, (low, high), abs(p) * (far if p >= 1 else near) ** (p - 1), reach)


def _power(a: Bound, b: Bound) -> Bound:
    if b.is_number:
        return _fixed_power(a, float(b.low))
    size = RULES["exp"](_multiply(b, RULES["log"](_abs(a))))
    return _choose(a.low >= 0, size, jump(-size.high, size.high, a.span + b.span))


def _maximum(a: Bound, b: Bound) -> Bound:
    span = a.span + b.span
    kink = _bound(np.maximum(a.low, b.low), np.maximum(a.high, b.high), span, span)
    return _choose(a.low >= b.high, a, _choose(b.low >= a.high, b, kink))


def _abs(a: Bound) -> Bound:
    return _bound(a.near, a.far, a.span, np.where((a.low < 0) & (a.high > 0), a.span, a.hidden))


def _sin(a: Bound, shift: float = 0.0) -> Bound:
    def passes(angle: float) -> Any:
        return np.floor((a.high + shift - angle) / (2 * np.pi)) >= (a.low + shift - angle) / (2 * np.pi)

    low, high = _ends(np.cos if shift else np.sin, a.low, a.high)
    ends = np.where(passes(-np.pi / 2), -1, low), np.where(passes(np.pi / 2), 1, high)
    return _smooth(a, ends, 1.0, _REACH_OF_EXP)


def _divide(a: Bound, b: Bound) -> Bound:
    if b.is_number:
        reciprocal = 1 / b.low
        return _multiply(a, Bound(reciprocal, reciprocal))
    return _multiply(a, _fixed_power(b, -1.0))


def _hypot(a: Bound, b: Bound) -> Bound:
    span, near = a.span + b.span, np.hypot(a.near, b.near)
    ends = near, np.hypot(a.far, b.far)
    return _smooth(Bound(*ends, span, a.hidden + b.hidden), ends, 1.0, _REACH_OF_POLE * near)


def _angle(y: Bound, x: Bound) -> Bound:
    span, near = x.span + y.span, np.hypot(x.near, y.near)
    corners = [np.arctan2(a, b) for a in (y.low, y.high) for b in (x.low, x.high)]
    ends = reduce(np.minimum, corners), reduce(np.maximum, corners)
    angle = _smooth(Bound(*ends, span, x.hidden + y.hidden), ends, 1 / near, _REACH_OF_POLE * near)
    return _choose((x.low <= 0) & (y.low <= 0) & (y.high >= 0), jump(-np.pi, np.pi, span), angle)


def _gamma(a: Bound) -> Bound:
    """|Γ| is convex between its poles."""
    low, high = _ends(special.gamma, a.low, a.high)
    size = np.maximum(abs(low), abs(high))
    least = special.gamma(np.clip(_GAMMA_LEAST, a.low, a.high))
    ends = np.where(a.low > 0, least, -size), size
    rate = np.maximum(abs(special.digamma(a.low)), abs(special.digamma(a.high)))
    between = _smooth(a, ends, size * rate, _REACH_OF_POLE / (1 + rate))
    return _choose(np.ceil(a.low) <= np.minimum(a.high, 0), jump(-np.inf, np.inf, a.span), between)


def _steps(function: Callable[[Any], Any], a: Bound) -> Bound:
    return jump(function(a.low), function(a.high), a.span)


def _less(compare: Callable[[Any, Any], Any], a: Bound, b: Bound) -> Bound:
    return jump(1.0 * compare(a.high, b.low), 1.0 * compare(a.low, b.high), a.span + b.span)


def _equal(a: Bound, b: Bound) -> Bound:
    return _multiply(_less(np.less_equal, a, b), _less(np.less_equal, b, a))


def _where(condition: Bound, a: Bound, b: Bound) -> Bound:
    low, high = np.minimum(a.low, b.low), np.maximum(a.high, b.high)
    switch = _spread(_HUGE, condition.span)
    either = _bound(low, high, switch + a.span + b.span, switch + a.hidden + b.hidden)
    return _choose(condition.near > 0, a, _choose(condition.far == 0, b, either))


def _exponential(function: Callable[[Any], Any]) -> Callable[[Bound], Bound]:
    return _monotone(function, lambda a: np.exp(a.high), lambda a: _REACH_OF_EXP)


def _error_function(function: Callable[[Any], Any]) -> Callable[[Bound], Bound]:
    slope = 2 / np.sqrt(np.pi)
    return _monotone(
        function, lambda a: slope * np.exp(-(a.near**2)), lambda a: _REACH_OF_EXP / (2 + 2 * a.far)
    )


def _with_poles_at_i(function: Callable[[Any], Any], power: int) -> Callable[[Bound], Bound]:
    return _monotone(
        function, lambda a: np.hypot(1, a.near) ** power, lambda a: _REACH_OF_POLE * np.hypot(1, a.near)
    )


RULES: dict[str, Callable[..., Bound]] = {
    "+": _add,
    "-": _subtract,
    "*": _multiply,
    "/": _divide,
    "^": _power,
    "<": partial(_less, np.less),
    "<=": partial(_less, np.less_equal),
    ">": lambda a, b: _less(np.less, b, a),
    ">=": lambda a, b: _less(np.less_equal, b, a),
    "==": _equal,
    "!=": lambda a, b: _subtract(Bound(1.0, 1.0), _equal(a, b)),
    "where": _where,
    "max": lambda *values: reduce(_maximum, values),
    "min": lambda *values: _negative(reduce(_maximum, map(_negative, values))),
    "abs": _abs,
    **{name: partial(_steps, getattr(np, name)) for name in ("floor", "ceil", "sign")},
    "sqrt": lambda a: _fixed_power(a, 0.5),
    "hypot": _hypot,
    "exp": _exponential(np.exp),
    "expm1": _exponential(np.expm1),
    **{
        name: partial(_branch, getattr(np, name), -1, domain=(0, np.inf)) for name in ("log", "log2", "log10")
    },
    "log1p": partial(_branch, np.log1p, -1, domain=(-1, np.inf)),
    "sin": _sin,
    "cos": partial(_sin, shift=np.pi / 2),
    "tan": lambda a: _divide(_sin(a), _sin(a, np.pi / 2)),
    "sinh": _monotone(np.sinh, lambda a: np.cosh(a.far), lambda a: _REACH_OF_EXP),
    "cosh": lambda a: _smooth(a, (np.cosh(a.near), np.cosh(a.far)), np.sinh(a.far), _REACH_OF_EXP),
    "tanh": _monotone(np.tanh, lambda a: np.cosh(a.near) ** -2, lambda a: _REACH_OF_POLE * np.pi / 2),
    "arcsin": partial(_branch, np.arcsin, -0.5, domain=(-1, 1)),
    "arccos": partial(_branch, np.arccos, -0.5, domain=(-1, 1)),
    "arctanh": partial(_branch, np.arctanh, -1, domain=(-1, 1)),
    "arccosh": partial(_branch, np.arccosh, -0.5, domain=(1, np.inf)),
    "arctan": _with_poles_at_i(np.arctan, -2),
    "arcsinh": _with_poles_at_i(np.arcsinh, -1),
    "arctan2": _angle,
    "gamma": _gamma,
    "erf": _error_function(special.erf),
    "erfc": _error_function(special.erfc),
}


_DOMAINS = {
    **dict.fromkeys(("sqrt", "log", "log2", "log10"), (0, np.inf)),
    **dict.fromkeys(("arcsin", "arccos", "arctanh"), (-1, 1)),
    "log1p": (-1, np.inf),
    "arccosh": (1, np.inf),
}


def apply(name: str, arguments: list[Bound]) -> Bound:
    """The bound on a function or operator. One that has no rule may take any value."""
    if name not in RULES:
        return replace(jump(-np.inf, np.inf, sum(argument.span for argument in arguments)), undefined=True)
    result, first = RULES[name](*arguments), arguments[0]
    undefined = reduce(np.logical_or, [argument.undefined for argument in arguments], np.isinf(result.far))
    if name in _DOMAINS:
        undefined = undefined | (first.low < _DOMAINS[name][0]) | (first.high > _DOMAINS[name][1])
    elif name == "^":
        undefined = undefined | (first.low < 0) & (
            (arguments[1].low % 1 != 0) | (arguments[1].high > arguments[1].low)
        )
    elif name == "/":
        undefined = undefined | (arguments[1].near == 0)
    return Bound(result.low, result.high, result.span, result.hidden, undefined)


def narrowed(a: Bound, low: Any, high: Any) -> Bound:
    """The bound on a value that is also known to lie in this range, wherever its ends are numbers."""
    return replace(
        _bound(np.fmax(a.low, low), np.fmin(a.high, high), a.span, a.hidden), undefined=a.undefined
    )


def boxes(low: Array, high: Array, span: Any = None) -> dict[str, Bound]:
    """The coordinates over boxes with these corners (3, box) and spans (3, direction, box)."""
    span = (high - low)[:, None] if span is None else span
    return {name: Bound(low[i], high[i], span[i]) for i, name in enumerate("xyz")}
