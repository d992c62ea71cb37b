"""Formulas from case files. A small grammar and a fixed list of functions are all that they can reach.

Parsing turns a formula into a flat program of floating-point operations, so its cost is bounded by its
length. The parser also notes what the solver wants to know: which variables the formula uses, whether it is
linear in u, and whether it can jump in time.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass
from functools import reduce
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
from scipy import special

from subdiff import checks
from subdiff.analysis.special import mittag_leffler
from subdiff.errors import InputError
from subdiff.space import affine, bounds

MAX_LENGTH = 10_000
MAX_DEPTH = 100
VARIABLES = ("x", "y", "z", "t", "u")

_TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[^\W\d]\w*|\*\*|[<>=!]=|\S")


def _where(condition: Any, yes: Any, no: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, yes, no))


def _comparison(compare: Callable[..., Any]) -> Callable[..., Any]:
    """1 or 0, but a value that is not a number must not pass for false."""
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, compare(a, b))


def _mittag_leffler(z: Any, alpha: Any, beta: Any = 1.0) -> Any:
    return mittag_leffler(z, float(alpha), float(beta))


_UNARY = "abs sqrt exp expm1 log log10 log2 log1p sin cos tan sinh cosh tanh floor ceil sign"
_INVERSE = {f"{prefix}{name}": f"arc{name}" for prefix in ("a", "arc") for name in _UNARY.split()[8:14]}
_FUNCTIONS: dict[str, tuple[Callable[..., Any], range]] = {
    **{name: (getattr(np, _INVERSE.get(name, name)), range(1, 2)) for name in [*_UNARY.split(), *_INVERSE]},
    **{name: (getattr(special, name), range(1, 2)) for name in ("gamma", "erf", "erfc")},
    **{name: (np.arctan2, range(2, 3)) for name in ("atan2", "arctan2")},
    "hypot": (np.hypot, range(2, 3)),
    "min": (lambda *values: reduce(np.minimum, values), range(2, 100)),
    "max": (lambda *values: reduce(np.maximum, values), range(2, 100)),
    "where": (_where, range(3, 4)),
    "mittag_leffler": (_mittag_leffler, range(2, 4)),
}
_COMPARISONS = {
    sign: _comparison(compare)
    for sign, compare in {
        "<": np.less,
        "<=": np.less_equal,
        ">": np.greater,
        ">=": np.greater_equal,
        "==": np.equal,
        "!=": np.not_equal,
    }.items()
}
_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_JUMPING: tuple[Any, ...] = (*_COMPARISONS.values(), np.floor, np.ceil, np.sign)
# For each operation that is smooth only piecewise: from its arguments, a number for the piece.
_PIECES: dict[Any, Callable[..., Any]] = {
    **{operation: operation for operation in _JUMPING},
    np.abs: np.sign,
    _FUNCTIONS["min"][0]: lambda *values: np.argmin(np.broadcast_arrays(*values), axis=0),
    _FUNCTIONS["max"][0]: lambda *values: np.argmax(np.broadcast_arrays(*values), axis=0),
}
OPERATIONS: dict[str, Any] = (
    {name: entry[0] for name, entry in _FUNCTIONS.items()} | _COMPARISONS | _ARITHMETIC
)
_NAMES = {operation: name for name, operation in OPERATIONS.items()}  # of two names, the later: arcsin
_HINTS = {
    **dict.fromkeys(("and", "&"), " For 'and', multiply: (x > 0) * (y > 0)."),
    **dict.fromkeys(("or", "|"), " For 'or', use max(x > 0, y > 0)."),
    ",": " Write decimals with a point.",
    "=": " To compare, use ==.",
}


@dataclass(frozen=True)
class _Value:
    """What is known about a part of the formula. Its result goes to register `at`."""

    at: int
    uses: frozenset[str] = frozenset()
    linear: bool = True  # it is a(x)·u + b(x, t)


class Formula:
    def __init__(
        self, text: str, parameters: Mapping[str, float], variables: tuple[str, ...] = VARIABLES
    ) -> None:
        """Raises `InputError` for any text that is not a formula of these parameters and variables."""
        if len(text) > MAX_LENGTH:
            raise InputError(f"the formula has {len(text):,} characters, above the limit of {MAX_LENGTH:,}")
        with np.errstate(all="ignore"):
            parser = _Parser(text, parameters, variables)
            result = parser.parse()
        self.text = "".join(parser.tokens)
        self.parameters = {name: parameters[name] for name in parser.tokens if name in parameters}
        self.uses, self.linear = result.uses, result.linear
        self._timed, self.has_events = parser.timed, parser.has_events
        self._load(parser.program, result.at)

    def _load(self, program: list[tuple[Any, tuple[int, ...]]], result: int) -> None:
        self._program, self.result = program, result
        self._last_use = {at: i for i, (_, arguments) in enumerate(program) for at in arguments}
        self._first: list[int] = []  # the first register that holds the same expression
        seen: dict[Any, int] = {}
        for i, (operation, arguments) in enumerate(program):
            self._first.append(seen.setdefault((operation, *(self._first[at] for at in arguments)), i))
        self._cancelling, self._affine = _cancelling_sums(program)

    @property
    def program(self) -> list[tuple[Any, tuple[int, ...]]]:
        """For each register, a number, a variable's name, or an operation and the registers that it reads."""
        return self._program

    def with_program(self, program: list[tuple[Any, tuple[int, ...]]], result: int) -> "Formula":
        """The formula that one register of another program holds, to be evaluated and bounded."""
        needed, pending = {result}, [result]
        while pending:
            new = set(program[pending.pop()][1]) - needed
            needed |= new
            pending += new
        moved = {at: i for i, at in enumerate(sorted(needed))}
        part = copy(self)
        part._load([(program[at][0], tuple(moved[i] for i in program[at][1])) for at in moved], moved[result])
        part.uses = frozenset(operation for operation, _ in part.program if isinstance(operation, str))
        part._timed, part.has_events = [], False
        return part

    def given(self, **variables: Any) -> "Formula":
        """The formula with its parts that need only these variables worked out. It can only be evaluated."""
        known: list[bool] = []
        for operation, arguments in self._program:
            free = isinstance(operation, str) and operation not in variables
            known.append(not free and all(known[at] for at in arguments))
        read = {at for i, (_, arguments) in enumerate(self._program) if not known[i] for at in arguments}
        rest = copy(self)
        rest._program = [(None, ()) if known[i] else step for i, step in enumerate(self._program)]
        for at in filter(known.__getitem__, read | {self.result}):
            rest._program[at] = (self.with_program(self._program, at)(**variables), ())
        return rest

    @property
    def bounded(self) -> bool:
        """Whether `bound` has a rule for all that depends on the place."""
        placed: list[bool] = []
        for operation, arguments in self._program:
            variable = isinstance(operation, str) and operation in "xyz"
            placed.append(variable or any(placed[at] for at in arguments))
            if arguments and placed[-1] and _NAMES[operation] not in bounds.RULES:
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
                elif all(argument.is_number for argument in given):
                    number = operation(*(a.low for a in given)) if arguments else operation
                    registers[i] = bounds.Bound(number, number)
                else:
                    if operation is np.multiply and self._first[arguments[0]] == self._first[arguments[1]]:
                        given[1] = given[0]
                    registers[i] = bounds.apply(_NAMES[operation], given)
                if i in self._affine:
                    forms[i] = _form(operation, [forms[at] for at in arguments], given, registers[i])
                if i in self._cancelling and not registers[i].is_number:
                    centre, radius = forms[i].centre, forms[i].radius
                    registers[i] = bounds.narrowed(registers[i], centre - radius, centre + radius)
                for at in arguments:
                    if self._last_use[at] == i:
                        registers.pop(at, None)
                        forms.pop(at, None)
        return registers[self.result]

    def __call__(self, **variables: Any) -> Any:
        registers: dict[int, Any] = {}
        with np.errstate(all="ignore"):
            for i, (operation, arguments) in enumerate(self._program):
                if arguments:
                    registers[i] = operation(*[registers[at] for at in arguments])
                    for at in arguments:
                        if self._last_use[at] == i:
                            registers.pop(at, None)
                else:
                    registers[i] = variables[operation] if isinstance(operation, str) else operation
        return registers[self.result]

    def switches(self, t: Any) -> Iterator[Any]:
        """For each piecewise part that depends on t alone, the piece that it is in."""
        return (_PIECES[operation](*values) for operation, values in self._in_time(t) if operation in _PIECES)

    def exponents(self, t: Any) -> Iterator[Any]:
        """The argument of each exp that depends on t alone."""
        return (values[0] for operation, values in self._in_time(t) if operation is np.exp)

    def _in_time(self, t: Any) -> Iterator[tuple[Any, list[Any]]]:
        registers: dict[int, Any] = {}
        for i in self._timed:
            operation, arguments = self._program[i]
            values = [registers.get(at, self._program[at][0]) for at in arguments]
            yield operation, values
            for at in arguments:
                if self._last_use[at] == i:
                    registers.pop(at, None)
            with np.errstate(all="ignore"):
                registers[i] = operation(*values) if arguments else t


def _cancelling_sums(program: list[tuple[Any, tuple[int, ...]]]) -> tuple[set[int], set[int]]:
    """The registers that add polynomials in a common coordinate, and those with all that they read."""
    coordinates: list[set[str]] = []  # those in which each register may be a polynomial
    sums = set()
    for i, (operation, arguments) in enumerate(program):
        given = [coordinates[at] for at in arguments] if operation in _ARITHMETIC.values() else []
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
    return affine.form(_NAMES[operation], forms, given, result)


def constant(key: str, text: str, parameters: Mapping[str, float]) -> float:
    try:
        return float(Formula(text, parameters, ())())
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def resolve_parameters(given: Mapping[str, Any]) -> dict[str, float]:
    """Each is a number, or a formula of the others."""
    for name in given:
        if not name.isidentifier() or name in (*VARIABLES, "pi"):
            raise InputError(
                f"parameters: {checks.shown(name)} cannot name a parameter. Use letters, digits and _, "
                f"and none of {', '.join(VARIABLES)} and pi"
            )
    needs = {name: names_in(value) if isinstance(value, str) else [] for name, value in given.items()}
    known: dict[str, float] = {}
    try:
        for name in filter(given.__contains__, TopologicalSorter(needs).static_order()):
            key, value = f"parameters.{name}", given[name]
            known[name] = checks.real(key, constant(key, value, known) if isinstance(value, str) else value)
    except CycleError as error:
        raise InputError(f"parameters define each other in a circle: {' → '.join(error.args[1])}") from None
    return known


def names_in(text: str) -> list[str]:
    """The names that a formula reads, as opposed to calls."""
    tokens = [*_TOKEN.findall(text[: MAX_LENGTH + 1]), ""]
    return [name for i, name in enumerate(tokens[:-1]) if name.isidentifier() and tokens[i + 1] != "("]


class _Parser:
    """comparison = sum {(< | <= | ...) sum};  sum = product {(+ | -) product};
    product = signed {(* | /) signed};  signed = (+ | -) signed | atom [(^ | **) signed].
    """

    def __init__(self, text: str, parameters: Mapping[str, float], variables: tuple[str, ...]) -> None:
        self.tokens = ["^" if token == "**" else token for token in _TOKEN.findall(re.sub("[−–]", "-", text))]
        self.program: list[tuple[Any, tuple[int, ...]]] = []
        self.timed: list[int] = []  # the registers that depend on t alone
        self.has_events = False
        self._text, self._constants, self._variables = text, {"pi": np.pi, **parameters}, variables
        self._position = self._depth = 0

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
        while self._peek() in _COMPARISONS:
            compare, right = _COMPARISONS[self._take()], self._sum()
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
            return self._constant(self._constants[token])
        if token in self._variables:
            self.program.append((token, ()))
            self.timed += [len(self.program) - 1] * (token == "t")
            return _Value(len(self.program) - 1, frozenset(token))
        fault = (
            f"cannot depend on {token} here" if token in VARIABLES else f"has no name {checks.shown(token)}"
        )
        known = checks.suggestion(token, [*self._variables, *self._constants])
        raise InputError(f"the formula {fault}. {known}")

    def _call(self, name: str) -> _Value:
        if name not in _FUNCTIONS:
            raise InputError(
                f"there is no function {checks.shown(name)}. {checks.suggestion(name, _FUNCTIONS)}"
            )
        function, counts = _FUNCTIONS[name]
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

    def _constant(self, number: Any) -> _Value:
        self.program.append((np.float64(number), ()))
        return _Value(len(self.program) - 1)

    def _apply(self, operation: Callable[..., Any], *arguments: _Value) -> _Value:
        uses = frozenset().union(*(argument.uses for argument in arguments))
        if not uses:
            return self._constant(operation(*[self.program[argument.at][0] for argument in arguments]))
        self.program.append((operation, tuple(argument.at for argument in arguments)))
        if uses == {"t"}:
            self.timed.append(len(self.program) - 1)
            self.has_events |= operation in _PIECES or operation is np.exp
        return _Value(len(self.program) - 1, uses, linear="u" not in uses)

    def _arithmetic(self, sign: str, a: _Value, b: _Value) -> _Value:
        value = self._apply(_ARITHMETIC[sign], a, b)
        if not value.uses or sign == "^":
            return value
        if sign in "+-":
            return _Value(value.at, value.uses, a.linear and b.linear)
        linear = value.linear
        for part, factor in [(a, b), (b, a)] if sign == "*" else [(a, b)]:
            linear |= part.linear and not factor.uses & {"t", "u"}
        return _Value(value.at, value.uses, linear)
