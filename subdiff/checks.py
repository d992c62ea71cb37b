"""Checks of single input values. Each returns the clean value or raises `InputError`."""

import difflib
import math
import numbers
from collections.abc import Collection, Iterable, Mapping
from typing import Any, cast

import numpy as np

from subdiff.arrays import Array
from subdiff.errors import InputError

MAX_STEPS = 10**9


def shown(value: Any) -> str:
    """The value as a message quotes it: short, and free of control characters."""
    quoted = repr(value.item() if isinstance(value, np.generic) else value)
    return quoted if len(quoted) <= 80 else quoted[:77] + "..."


def real(name: str, value: Any) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    finite = isinstance(value, numbers.Real) and -math.inf < cast(float, value) < math.inf
    if isinstance(value, bool) or not finite or (isinstance(value, int) and value.bit_length() > 1023):
        raise InputError(f"{name} must be a finite number, not {shown(value)}")
    return float(value)


def positive(name: str, value: Any) -> float:
    number = real(name, value)
    if number <= 0:
        raise InputError(f"{name} must be positive, not {number:g}")
    return number


def order(name: str, value: Any, highest: int = 1) -> float:
    number = real(name, value)
    if not 0 < number <= highest:
        raise InputError(f"{name} must lie in (0, {highest}], not {number}")
    return number


def whole(name: str, value: Any, least: int = 0, most: float = math.inf) -> int:
    number = real(name, value)
    if not number.is_integer() or number < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {shown(value)}")
    if number > most:
        raise InputError(f"{name} is {number:,.12g}, above the limit of {most:,}")
    return int(number)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {shown(value)}")
    return bool(value)


def text(name: str, value: Any) -> str:
    """The name of a file or of a column."""
    if not isinstance(value, str) or "\0" in value:
        raise InputError(f"{name} must be a name in quotes, not {shown(value)}")
    return value


def reals(name: str, values: Any) -> Array:
    """A number or a flat sequence, as a new one-dimensional array."""
    try:
        array = np.atleast_1d(np.asarray(values))
    except ValueError:
        array = np.array([None])
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries. Leave those out")
    if array.dtype.kind not in "iuf" or array.ndim != 1 or not np.isfinite(array).all():
        raise InputError(f"{name} must be a flat list of finite real numbers, not {shown(values)}")
    return array.astype(float)


def increasing(name: str, values: Any) -> Array:
    array = reals(name, values)
    if (np.diff(array) <= 0).any():
        raise InputError(f"{name} must increase strictly")
    return array


def table(name: str, value: Any) -> dict[str, Any]:
    """None stands for an empty one."""
    if not isinstance(value, Mapping | None):
        raise InputError(f"{name} must be a table of names and values, not {shown(value)}")
    return {str(key): entry for key, entry in (value or {}).items()}


def choice(name: str, value: Any, options: Iterable[str]) -> str:
    """One of `options`, whatever its letter case and the spaces around it."""
    word = value.strip().lower() if isinstance(value, str) else None
    if word is None or word not in options:
        raise InputError(f"{name} cannot be {shown(value)}. {suggestion(value, options)}")
    return word


def known(owner: str, noun: str, names: Iterable[str], valid: Collection[str]) -> None:
    """Refuse the first of `names` that is not among the `valid` ones."""
    for name in names:
        if name not in valid:
            raise InputError(f"{owner} has no {noun} {shown(name)}. {suggestion(name, valid)}")


def suggestion(word: Any, options: Iterable[str]) -> str:
    """A sentence with the valid name nearest to `word`, and the others."""
    names = list(options)
    if not names:
        return "There are none to choose from."
    lowered = {name.lower(): name for name in names}
    nearest = difflib.get_close_matches(str(word)[:100].strip().lower(), lowered, n=1, cutoff=0.5)
    guess = f"Did you mean {lowered[nearest[0]]!r}? " if nearest else ""
    listed = ", ".join(map(repr, names[:40])) + (", ..." if len(names) > 40 else "")
    return f"{guess}Valid: {listed}."
