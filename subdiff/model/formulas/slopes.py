"""The exact derivative of a formula, by the chain rule along its program."""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from subdiff.analysis.special import mittag_leffler
from subdiff.errors import InputError
from subdiff.model.formulas.operations import COMPARISONS, Program, name_of, power

_STEPWISE = {*COMPARISONS, "floor", "ceil", "sign"}


def _of_mittag_leffler(value: Any, z: Any, alpha: float, beta: float = 1.0) -> Any:
    try:
        first, second = (mittag_leffler(z, float(alpha), float(alpha + beta - n)) for n in (1, 0))
    except InputError:  # α + β is out of its range
        return np.nan
    return (first - (beta - 1) * second) / alpha


# For each argument, the partial derivative from the operation's value and its arguments.
_PARTIALS: dict[str, tuple[Callable[..., Any], ...]] = {
    "+": (lambda v, a, b: 1.0, lambda v, a, b: 1.0),
    "-": (lambda v, a, b: 1.0, lambda v, a, b: -1.0),
    "*": (lambda v, a, b: b, lambda v, a, b: a),
    "/": (lambda v, a, b: 1 / b, lambda v, a, b: -v / b),
    "^": (lambda v, a, b: b * power(a, b - 1), lambda v, a, b: v * np.log(a)),
    "hypot": (lambda v, a, b: a / v, lambda v, a, b: b / v),
    "arctan2": (lambda v, a, b: b / (a * a + b * b), lambda v, a, b: -a / (a * a + b * b)),
    "sqrt": (lambda v, a: 0.5 / v,),
    "exp": (lambda v, a: v,),
    "expm1": (lambda v, a: np.exp(a),),
    "log": (lambda v, a: 1 / a,),
    "log10": (lambda v, a: 1 / (a * np.log(10)),),
    "log2": (lambda v, a: 1 / (a * np.log(2)),),
    "log1p": (lambda v, a: 1 / (1 + a),),
    "sin": (lambda v, a: np.cos(a),),
    "cos": (lambda v, a: -np.sin(a),),
    "tan": (lambda v, a: 1 + v * v,),
    "sinh": (lambda v, a: np.cosh(a),),
    "cosh": (lambda v, a: np.sinh(a),),
    "tanh": (lambda v, a: 1 - v * v,),
    "arcsin": (lambda v, a: 1 / np.cos(v),),
    "arccos": (lambda v, a: -1 / np.sin(v),),
    "arctan": (lambda v, a: 1 / (1 + a * a),),
    "arcsinh": (lambda v, a: 1 / np.cosh(v),),
    "arccosh": (lambda v, a: 1 / np.sinh(v),),
    "arctanh": (lambda v, a: 1 / (1 - a * a),),
    "gamma": (lambda v, a: v * special.digamma(a),),
    "erf": (lambda v, a: 2 / np.sqrt(np.pi) * np.exp(-a * a),),
    "erfc": (lambda v, a: -2 / np.sqrt(np.pi) * np.exp(-a * a),),
    "mittag_leffler": (_of_mittag_leffler,),
}


def slope(program: Program, result: int, variables: Mapping[str, Any], name: str) -> Any:
    """∂/∂name of the register `result`. At a kink it is the slope towards greater values of that variable."""
    values: list[Any] = []
    slopes: list[Any] = []  # None where a register does not depend on the variable
    with np.errstate(all="ignore"):
        for at, (operation, arguments) in enumerate(program[: result + 1]):
            given, inner = [values[i] for i in arguments], [slopes[i] for i in arguments]
            if not arguments:
                values.append(variables[operation] if isinstance(operation, str) else operation)
                slopes.append(1.0 if isinstance(operation, str) and operation == name else None)
                continue
            values.append(operation(*given))
            varies = any(part is not None for part in inner) and name_of(operation) not in _STEPWISE
            slopes.append(_chained(name_of(operation), values[at], given, inner) if varies else None)
    return np.float64(0) if slopes[result] is None else np.asarray(slopes[result], float)[()]


def _chained(name: str, value: Any, arguments: list[Any], inner: list[Any]) -> Any:
    if name in _PARTIALS:
        pairs = zip(_PARTIALS[name], inner, strict=False)
        return reduce(
            np.add, [partial(value, *arguments) * part for partial, part in pairs if part is not None]
        )
    inner = [0.0 if part is None else part for part in inner]
    if name == "abs":
        return np.where(arguments[0] == 0, abs(inner[0]), np.sign(arguments[0]) * inner[0])
    if name == "where":
        return np.where(arguments[0] != 0, inner[1], inner[2])
    extreme = {"min": np.fmin, "max": np.fmax}[name]
    return reduce(
        extreme, [np.where(a == value, part, np.nan) for a, part in zip(arguments, inner, strict=True)]
    )
