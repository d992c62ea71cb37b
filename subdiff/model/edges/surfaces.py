"""The smooth surfaces on which a condition can change, read from its formula."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod
from typing import Any

import numpy as np

from subdiff.arrays import Array
from subdiff.model.fields import Expression, Field
from subdiff.model.formulas.bounds import boxes
from subdiff.model.formulas.formula import Formula
from subdiff.model.formulas.operations import COMPARISONS, name_of

_MOST_BRANCHES = 64  # of one operation
_JUMPING = {"floor", "ceil", "sign", "arctan2", "map"}


def in_space(x: Array) -> Array:
    """Points (direction, ...) with the coordinates that they lack."""
    return x if len(x) == 3 else np.concatenate([x, np.zeros((3 - len(x), *x.shape[1:]))])


@dataclass(frozen=True, eq=False)
class Switch:
    """The level of a whole condition. It jumps, so it tells only which side a point is on."""

    condition: Field

    @property
    def uses(self) -> frozenset[str]:
        return self.condition.uses

    def __call__(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.broadcast_to(0.5 - self.condition.evaluate(in_space(x), 0.0), x.shape[1:])

    @property
    def bounded(self) -> bool:
        return self.condition.bounded and not self.condition.maps

    def may_change(self, low: Array, high: Array) -> Array:
        """Within each box, of these corners (direction, box)."""
        if not self.bounded:
            return np.ones(low.shape[1], bool)
        bound = self.condition.bound(boxes(in_space(low), in_space(high)))
        return np.broadcast_to((bound.low < bound.high) | bound.undefined, low.shape[1])


@dataclass(frozen=True, eq=False)
class Plane:
    """The level slopes·x + offset."""

    slopes: Array
    offset: float
    bounded = True

    @property
    def uses(self) -> frozenset[str]:
        return frozenset(name for name, slope in zip("xyz", self.slopes, strict=True) if slope)

    def __call__(self, x: Array) -> Array:
        return sum(
            (slope * along for slope, along in zip(self.slopes, x, strict=False)), np.array(self.offset)
        )

    def may_change(self, low: Array, high: Array) -> Array:
        return abs(self((low + high) / 2)) <= abs(self.slopes[: len(low)]) @ (high - low) * 0.5000001


@dataclass(frozen=True, eq=False)
class Smooth:
    """The level of one comparison, with one branch of each abs, min, max and where in it."""

    formula: Formula

    @property
    def uses(self) -> frozenset[str]:
        return self.formula.uses

    def __call__(self, x: Array) -> Array:
        return np.broadcast_to(self.formula(**dict(zip("xyz", [*x, 0.0, 0.0], strict=False))), x.shape[1:])

    @cached_property
    def bounded(self) -> bool:
        return self.formula.bounded

    def may_change(self, low: Array, high: Array) -> Array:
        if not self.bounded:
            return np.ones(low.shape[1], bool)
        bound = self.formula.bound(boxes(in_space(low), in_space(high)))
        return np.broadcast_to((bound.low <= 0) & (bound.high >= 0), low.shape[1])


Surface = Switch | Plane | Smooth


def surfaces(condition: Field) -> list[Surface]:
    """The condition changes only where one of them changes sign, but need not do so everywhere there."""
    if not isinstance(condition, Expression):
        return [Switch(condition)]
    formula = condition.formula
    if any(arguments and name_of(operation) in _JUMPING for operation, arguments in formula.program):
        return [Switch(condition)]
    with np.errstate(all="ignore"):
        branches = _Branches(formula)
    if branches.too_many:
        return [Switch(condition)]
    found: list[Surface] = []
    for at in dict.fromkeys(branches.levels):
        if (form := branches.forms[at]) is None:
            found.append(Smooth(formula.with_program(branches.program, at)))
        elif form[:3].any() and np.isfinite(form).all():
            found.append(Plane(form[:3], float(form[3])))
    return found


class _Branches:
    """A program without kinks or jumps, which has a register for each branch of each part of a formula."""

    def __init__(self, formula: Formula) -> None:
        self.program: list[tuple[Any, tuple[int, ...]]] = []
        self.forms: list[Array | None] = []  # of each register that is affine: its slopes and its offset
        self.levels: list[int] = []
        self.too_many = False
        self._registers: dict[Any, int] = {}
        branches: list[list[int]] = []
        for operation, arguments in formula.program:
            given = [branches[at] for at in arguments]
            branches.append(list(dict.fromkeys(self._branches(operation, given))))

    def _branches(self, operation: Any, given: list[list[int]]) -> list[int]:
        name = name_of(operation) if given else None
        if name in ("min", "max", "where"):
            return [at for own in given[name == "where" :] for at in own]
        if name == "abs":
            return [*given[0], *(self._emit(np.subtract, (self._number(0), at)) for at in given[0])]
        if prod(map(len, given)) > _MOST_BRANCHES:
            self.too_many = True
            given = [own[:1] for own in given]
        if name in COMPARISONS:
            self.levels += (at for pair in product(*given) for at in self._differences(*pair))
            return [self._number(0), self._number(1)]
        return [self._emit(operation, arguments) for arguments in product(*given)]

    def _differences(self, left: int, right: int) -> Iterator[int]:
        """A product is 0 where a factor is."""
        zero = self._number(0)
        left, right = (right, left) if left == zero else (left, right)
        operation, factors = self.program[left]
        if right == zero and operation is np.multiply:
            yield from (at for factor in factors for at in self._differences(factor, zero))
        else:
            yield self._emit(np.subtract, (left, right))

    def _number(self, value: float) -> int:
        return self._emit(np.float64(value), ())

    def _emit(self, operation: Any, arguments: tuple[int, ...]) -> int:
        values = [self.program[at][0] for at in arguments]
        if arguments and all(isinstance(value, float) for value in values):
            return self._number(operation(*values))
        if (operation, arguments) not in self._registers:
            self._registers[operation, arguments] = len(self.program)
            self.program.append((operation, arguments))
            self.forms.append(_form(operation, [self.forms[at] for at in arguments]))
        return self._registers[operation, arguments]


def _form(operation: Any, given: list[Any]) -> Array | None:
    if not given:
        return (
            np.eye(4)["xyz".index(operation)]
            if isinstance(operation, str)
            else np.array([0, 0, 0, operation])
        )
    if any(form is None for form in given):
        return None
    if operation in (np.add, np.subtract):
        return operation(*given)
    if operation in (np.multiply, np.divide) and not given[1][:3].any():
        return operation(given[0], given[1][3])
    return given[0][3] * given[1] if operation is np.multiply and not given[0][:3].any() else None
