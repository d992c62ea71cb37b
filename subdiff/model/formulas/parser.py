"""From the text of a formula to its program."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from subdiff import checks
from subdiff.errors import InputError
from subdiff.model.formulas.operations import (
    ARITHMETIC,
    COMPARISONS,
    FUNCTIONS,
    PIECES,
    Names,
    Program,
    Sampled,
    power,
)

MAX_DEPTH = 100
VARIABLES = ("x", "y", "z", "t", "u")

TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[^\W\d]\w*|\*\*|[<>=!]=|\S")
_HINTS = {
    **dict.fromkeys(("and", "&"), " For 'and', multiply: (x > 0) * (y > 0)."),
    **dict.fromkeys(("or", "|"), " For 'or', use max(x > 0, y > 0)."),
    ",": " Write decimals with a point.",
    "=": " To compare, use ==.",
}


def kind_of(variable: str) -> str:
    """What a formula `uses` through this variable. Every species counts as u."""
    return variable if variable in VARIABLES else "u"


def check_scalar(name: str, sampled: Sampled) -> None:
    if sampled.components > 1:
        raise InputError(
            f"the map {name} has {sampled.components} components. Choose one with maps.{name}.component; "
            f'as a whole it serves only as in velocity = "{name}"'
        )


@dataclass(frozen=True)
class _Value:
    """What is known about a part of the formula. Its result goes to register `at`."""

    at: int
    uses: frozenset[str] = frozenset()
    linear: bool = True  # it is a(x)·u + b(x, t)


class Parser:
    """comparison = sum {(< | <= | ...) sum};  sum = product {(+ | -) product};
    product = signed {(* | /) signed};  signed = (+ | -) signed | atom [(^ | **) signed].
    """

    def __init__(self, text: str, parameters: Names, variables: tuple[str, ...]) -> None:
        self.tokens = ["^" if token == "**" else token for token in TOKEN.findall(re.sub("[−–]", "-", text))]
        self.program: Program = []
        self.timed: list[int] = []  # the registers that depend on t alone
        self.has_events = False
        self._text, self._constants, self._variables = text, {"pi": np.pi, **parameters}, variables
        self._position = self._depth = 0
        self._registers: dict[Any, int] = {}

    def parse(self) -> _Value:
        result = self._comparison()
        self._expect("")
        return result

    def _peek(self) -> str:
        return self.tokens[self._position] if self._position < len(self.tokens) else ""

    def _take(self) -> str:
        token = self._peek()
        self._position += 1
        return token

    def _expect(self, wanted: str) -> None:
        if (token := self._take()) != wanted:
            raise self._unexpected(token)

    def _unexpected(self, token: str) -> InputError:
        fault = f"has an unexpected {checks.shown(token)}" if token else "ends too soon"
        return InputError(f"the formula {checks.shown(self._text)} {fault}.{_HINTS.get(token, '')}")

    def _comparison(self) -> _Value:
        left, result = self._sum(), None
        while self._peek() in COMPARISONS:
            compare, right = COMPARISONS[self._take()], self._sum()
            test = self._apply(compare, left, right)
            left, result = right, test if result is None else self._arithmetic("*", result, test)
        return result or left

    def _sum(self) -> _Value:
        value = self._product()
        while self._peek() in ("+", "-"):
            value = self._arithmetic(self._take(), value, self._product())
        return value

    def _product(self) -> _Value:
        value = self._signed()
        while self._peek() in ("*", "/"):
            value = self._arithmetic(self._take(), value, self._signed())
        return value

    def _signed(self) -> _Value:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise InputError(f"the formula is nested deeper than the limit of {MAX_DEPTH}")
        if self._peek() in ("+", "-"):
            value = self._arithmetic("*", self._constant(float(self._take() + "1")), self._signed())
        else:
            value = self._atom()
            if self._peek() == "^":
                value = self._arithmetic(self._take(), value, self._signed())
        self._depth -= 1
        return value

    def _atom(self) -> _Value:
        token = self._take()
        if token == "(":
            value = self._comparison()
            self._expect(")")
            return value
        if re.match(r"\.?[0-9]", token):
            return self._constant(float(token))
        if not token.isidentifier():
            raise self._unexpected(token)
        if self._peek() == "(":
            return self._call(token)
        if token in self._constants:
            known = self._constants[token]
            return self._map(token, known) if isinstance(known, Sampled) else self._constant(known)
        if token in self._variables:
            return self._variable(token)
        fault = (
            f"cannot depend on {token} here" if token in VARIABLES else f"has no name {checks.shown(token)}"
        )
        if token == "u" and any(name not in VARIABLES for name in self._variables):
            fault = "has no u, since the species go by their names"
        raise InputError(
            f"the formula {fault}. {checks.suggestion(token, [*self._variables, *self._constants])}"
        )

    def _variable(self, name: str) -> _Value:
        return _Value(self._emit(name, (), timed=name == "t"), frozenset(kind_of(name)))

    def _map(self, name: str, sampled: Sampled) -> _Value:
        if "x" not in self._variables:
            raise InputError(f"the formula cannot depend on the map {name} here")
        check_scalar(name, sampled)
        return self._apply(sampled, *map(self._variable, "xyz"))

    def _call(self, name: str) -> _Value:
        if isinstance(self._constants.get(name), Sampled) and name not in FUNCTIONS:
            raise InputError(f"the map {name} takes no arguments: write {name} alone")
        if name not in FUNCTIONS:
            raise InputError(
                f"there is no function {checks.shown(name)}. {checks.suggestion(name, FUNCTIONS)}"
            )
        function, counts = FUNCTIONS[name]
        self._take()
        arguments = [self._comparison()]
        while self._peek() == ",":
            self._take()
            arguments.append(self._comparison())
        self._expect(")")
        if len(arguments) not in counts:
            wanted = f"{counts[0]} to {counts[-1]}" if len(counts) > 1 else counts[0]
            raise InputError(f"{name} takes {wanted} arguments, not {len(arguments)}")
        if name == "mittag_leffler":
            if any(argument.uses for argument in arguments[1:]):
                raise InputError("alpha and beta in mittag_leffler(z, alpha, beta) must be constant")
            function(0.0, *[self.program[argument.at][0] for argument in arguments[1:]])
        return self._apply(function, *arguments)

    def _emit(self, operation: Any, arguments: tuple[int, ...], timed: bool = False) -> int:
        """Its register. A part that the formula repeats has only one."""
        key = repr(operation) if isinstance(operation, float) else operation, arguments
        if key not in self._registers:
            self._registers[key] = len(self.program)
            self.timed += [len(self.program)] * timed
            self.program.append((operation, arguments))
        return self._registers[key]

    def _constant(self, number: Any) -> _Value:
        return _Value(self._emit(np.float64(number), ()))

    def _apply(self, operation: Callable[..., Any], *arguments: _Value) -> _Value:
        uses = frozenset().union(*(argument.uses for argument in arguments))
        if not uses:  # checkpoints know a constant by its every digit, which pow has always given
            exact = np.power if operation is power else operation
            return self._constant(exact(*[self.program[argument.at][0] for argument in arguments]))
        at = self._emit(operation, tuple(argument.at for argument in arguments), timed=uses == {"t"})
        self.has_events |= uses == {"t"} and (operation in PIECES or operation is np.exp)
        return _Value(at, uses, linear="u" not in uses)

    def _arithmetic(self, sign: str, a: _Value, b: _Value) -> _Value:
        value = self._apply(ARITHMETIC[sign], a, b)
        if not value.uses or sign == "^":
            return value
        if sign in "+-":
            return _Value(value.at, value.uses, a.linear and b.linear)
        linear = value.linear
        for part, factor in [(a, b), (b, a)] if sign == "*" else [(a, b)]:
            linear |= part.linear and not factor.uses & {"t", "u"}
        return _Value(value.at, value.uses, linear)
