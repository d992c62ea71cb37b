"""The functions and operators that a formula can reach. Each is still itself in another process."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from subdiff.analysis.special import mittag_leffler
from subdiff.model.formulas.bounds import Bound

# For each register: a number, a variable's name, or an operation and the registers that it reads.
Program: TypeAlias = list[tuple[Any, tuple[int, ...]]]

_MULTIPLIED = frozenset(range(1, 13))


class Sampled(ABC):
    """An operation on x, y and z that looks its value up: a map."""

    components: int

    @abstractmethod
    def __call__(self, x: Any, y: Any, z: Any) -> Any: ...

    @abstractmethod
    def bound(self, x: Bound, y: Bound, z: Bound) -> Bound:
        """It guides a quadrature, but proves nothing."""

    @property
    @abstractmethod
    def identity(self) -> str:
        """It changes whenever the values do."""


Names: TypeAlias = Mapping[str, float | Sampled]  # the parameters and the maps


def _where(condition: Any, yes: Any, no: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, yes, no))


@dataclass(frozen=True)
class _Comparison:
    """1 or 0, but a value that is not a number must not pass for false."""

    compare: Callable[..., Any]

    def __call__(self, a: Any, b: Any) -> Any:
        return np.where(np.isnan(a) | np.isnan(b), np.nan, self.compare(a, b))


def _min(*values: Any) -> Any:
    return reduce(np.minimum, values)


def _max(*values: Any) -> Any:
    return reduce(np.maximum, values)


def power(base: Any, exponent: Any) -> Any:
    """A small whole power is a few products, which are up to thirty times quicker than pow."""
    if isinstance(exponent, np.ndarray) or abs(exponent) not in _MULTIPLIED:
        return np.power(base, exponent)
    result = base
    for bit in f"{int(abs(exponent)):b}"[1:]:
        result = np.multiply(result, result)
        if bit == "1":
            result *= base
    return result if exponent > 0 else np.divide(1.0, result)


def _mittag_leffler(z: Any, alpha: Any, beta: Any = 1.0) -> Any:
    return mittag_leffler(z, float(alpha), float(beta))


_UNARY = "abs sqrt exp expm1 log log10 log2 log1p sin cos tan sinh cosh tanh floor ceil sign"
_INVERSE = {f"{prefix}{name}": f"arc{name}" for prefix in ("a", "arc") for name in _UNARY.split()[8:14]}
FUNCTIONS: dict[str, tuple[Callable[..., Any], range]] = {
    **{name: (getattr(np, _INVERSE.get(name, name)), range(1, 2)) for name in [*_UNARY.split(), *_INVERSE]},
    **{name: (getattr(special, name), range(1, 2)) for name in ("gamma", "erf", "erfc")},
    **{name: (np.arctan2, range(2, 3)) for name in ("atan2", "arctan2")},
    "hypot": (np.hypot, range(2, 3)),
    "min": (_min, range(2, 100)),
    "max": (_max, range(2, 100)),
    "where": (_where, range(3, 4)),
    "mittag_leffler": (_mittag_leffler, range(2, 4)),
}
COMPARISONS = {
    sign: _Comparison(compare)
    for sign, compare in {
        "<": np.less,
        "<=": np.less_equal,
        ">": np.greater,
        ">=": np.greater_equal,
        "==": np.equal,
        "!=": np.not_equal,
    }.items()
}
ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": power,
}
_JUMPING: tuple[Any, ...] = (*COMPARISONS.values(), np.floor, np.ceil, np.sign)
# For each operation that is smooth only piecewise: from its arguments, a number for the piece.
PIECES: dict[Any, Callable[..., Any]] = {
    **{operation: operation for operation in _JUMPING},
    np.abs: np.sign,
    _min: lambda *values: np.argmin(np.broadcast_arrays(*values), axis=0),
    _max: lambda *values: np.argmax(np.broadcast_arrays(*values), axis=0),
}
OPERATIONS: dict[str, Any] = {name: entry[0] for name, entry in FUNCTIONS.items()} | COMPARISONS | ARITHMETIC
_NAMES = {operation: name for name, operation in OPERATIONS.items()}  # of two names, the later: arcsin


def name_of(operation: Any) -> str:
    return "map" if isinstance(operation, Sampled) else _NAMES[operation]
