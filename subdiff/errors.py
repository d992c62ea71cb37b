"""The two ways a call fails, and the one way it warns."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")


class InputError(ValueError):
    """The input cannot be used. The message names the value at fault and what would do instead."""


class SolveError(RuntimeError):
    """A solve that began could not go on.

    `t` is the time of the failure and `solution` holds what was computed before it, where these exist.
    """

    def __init__(self, message: str, t: float | None = None, solution: Any = None) -> None:
        super().__init__(message)
        self.t = t
        self.solution = solution


class SubdiffWarning(UserWarning):
    """The result was computed as asked, but may not mean what its reader expects."""


def warn(message: str) -> None:
    """It points at the user's own line."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "subdiff":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SubdiffWarning, stacklevel=level)


def with_warnings(call: Callable[[], T]) -> tuple[T, list[str]]:
    """The result of `call`, and the texts of its `SubdiffWarning`s, which are kept and not shown."""
    with warnings.catch_warnings(record=True, action="always", category=SubdiffWarning) as caught:
        result = call()
    return result, [str(warning.message) for warning in caught or () if warning.category is SubdiffWarning]
