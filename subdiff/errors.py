"""The two ways a call fails, and the one way it warns."""

import warnings
from typing import Any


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
    warnings.warn(message, SubdiffWarning, stacklevel=3)
