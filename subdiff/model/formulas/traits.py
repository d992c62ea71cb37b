"""What the form of a formula shows about its regularity. Where it shows nothing, the worse is assumed."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from subdiff.model.formulas.operations import PIECES, Program, name_of
from subdiff.model.formulas.parser import kind_of

_BRANCHED = {"sqrt", "hypot", "arcsin", "arccos", "arccosh", "arctan2"}  # each has a kink in its range
_UNBOUNDED = {"log", "log10", "log2", "log1p", "tan", "arctanh", "gamma"}
_CHANGING = frozenset("tu")


class _Step(NamedTuple):
    name: str
    operation: Any
    uses: frozenset[str]
    given: list[frozenset[str]]  # what each argument uses
    number: float | None  # the last argument, if it is one
    first: Any  # the operation that gave the first argument


def _steps(program: Program) -> Iterator[_Step]:
    uses: list[frozenset[str]] = []
    for operation, arguments in program:
        given = [uses[at] for at in arguments]
        uses.append(frozenset(kind_of(operation) if isinstance(operation, str) else "").union(*given))
        if arguments:
            first, last = (program[at][0] for at in (arguments[0], arguments[-1]))
            number = last if isinstance(last, float) else None
            yield _Step(
                name_of(operation), operation, uses[-1], given, number, first if callable(first) else None
            )


def has_roots(program: Program) -> bool:
    """Whether it takes a power between 0 and 1 of u, whose slope grows without bound towards 0."""
    return any(
        step.name == "sqrt" or (step.name == "^" and (step.number is None or 0 < step.number < 1))
        for step in _steps(program)
        if "u" in step.given[0]
    )


def has_poles(program: Program) -> bool:
    """Whether it can be infinite at a finite u."""
    return any(
        (step.name == "/" and "u" in step.given[1])
        or (step.name == "^" and "u" in step.given[0] and (step.number is None or step.number < 0))
        or (step.name in _UNBOUNDED and "u" in step.uses)
        for step in _steps(program)
    )


def is_smooth(program: Program) -> bool:
    """Whether it has no kink in u or t, other than those of t alone, whose times are found beforehand."""
    return not any(_is_rough(step) for step in _steps(program) if step.uses & _CHANGING)


def _is_rough(step: _Step) -> bool:
    if step.name == "^":
        return bool(step.given[0] & _CHANGING) and not (step.number is not None and step.number.is_integer())
    if step.name == "where":
        return bool(step.given[0] & _CHANGING) and step.first not in PIECES
    return step.name in _BRANCHED or (step.operation in PIECES and step.uses != {"t"})
