"""Bounds on the result of a formula's program, by interval and affine arithmetic."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from subdiff.model.formulas import affine, bounds
from subdiff.model.formulas.operations import ARITHMETIC, Program, Sampled, name_of


class Enclosure:
    def __init__(self, program: Program, result: int, last_use: Mapping[int, int]) -> None:
        self._program, self._result, self._last_use = program, result, last_use
        self._first: list[int] = []  # the first register that holds the same expression
        seen: dict[Any, int] = {}
        for i, (operation, arguments) in enumerate(program):
            self._first.append(seen.setdefault((operation, *(self._first[at] for at in arguments)), i))
        self._cancelling, self._affine = _cancelling_sums(program)

    @property
    def bounded(self) -> bool:
        """Whether `bound` has a rule for all that depends on the place."""
        placed: list[bool] = []
        for operation, arguments in self._program:
            variable = isinstance(operation, str) and operation in ("x", "y", "z")
            placed.append(variable or any(placed[at] for at in arguments))
            if arguments and placed[-1] and name_of(operation) not in (*bounds.RULES, "map"):
                return False
        return True

    def bound(self, variables: Mapping[str, bounds.Bound]) -> bounds.Bound:
        """What the formula can do while its variables keep within their bounds."""
        registers: dict[int, bounds.Bound] = {}
        forms: dict[int, affine.Affine] = {}
        with np.errstate(all="ignore"):
            for i, (operation, arguments) in enumerate(self._program):
                given = [registers[at] for at in arguments]
                if isinstance(operation, str):
                    registers[i] = variables[operation]
                elif isinstance(operation, Sampled):
                    registers[i] = operation.bound(*given)
                elif all(argument.is_number for argument in given):
                    number = operation(*(a.low for a in given)) if arguments else operation
                    registers[i] = bounds.Bound(number, number)
                else:
                    if operation is np.multiply and self._first[arguments[0]] == self._first[arguments[1]]:
                        given[1] = given[0]
                    registers[i] = bounds.apply(name_of(operation), given)
                if i in self._affine:
                    forms[i] = _form(operation, [forms[at] for at in arguments], given, registers[i])
                if i in self._cancelling and not registers[i].is_number:
                    centre, radius = forms[i].centre, forms[i].radius
                    registers[i] = bounds.narrowed(registers[i], centre - radius, centre + radius)
                for at in arguments:
                    if self._last_use[at] == i:
                        registers.pop(at, None)
                        forms.pop(at, None)
        return registers[self._result]


def _cancelling_sums(program: Program) -> tuple[set[int], set[int]]:
    """The registers that add polynomials in a common coordinate, and those with all that they read."""
    coordinates: list[set[str]] = []  # those in which each register may be a polynomial
    sums = set()
    for i, (operation, arguments) in enumerate(program):
        given = [coordinates[at] for at in arguments] if operation in ARITHMETIC.values() else []
        coordinates.append({operation} if operation in ("x", "y", "z") else set().union(*given))
        if operation in (np.add, np.subtract) and given[0] & given[1]:
            sums.add(i)
    read = set(sums)
    for i in reversed(range(len(program))):
        read.update(program[i][1] if i in read else ())
    return sums, read


def _form(
    operation: Any, forms: list[affine.Affine], given: list[bounds.Bound], result: bounds.Bound
) -> affine.Affine:
    if not forms or result.is_number:
        return affine.Affine.within(result, operation if isinstance(operation, str) else None)
    return affine.form(name_of(operation), forms, given, result)
