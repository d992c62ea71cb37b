"""Formulas from case files. A small grammar and a fixed list of functions are all that they can reach.

Parsing turns a formula into a flat program of floating-point operations, so its cost is bounded by its
length. The parser also notes what the solver wants to know: which variables the formula uses, whether it is
linear in u, and whether it can jump in time.
"""

from collections.abc import Iterator, Mapping
from copy import copy
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from subdiff import checks
from subdiff.errors import InputError
from subdiff.model.formulas import bounds
from subdiff.model.formulas.enclosure import Enclosure
from subdiff.model.formulas.operations import PIECES, Names, Program, Sampled
from subdiff.model.formulas.parser import TOKEN, VARIABLES, Parser, kind_of
from subdiff.model.formulas.slopes import slope

MAX_LENGTH = 10_000


class Formula:
    def __init__(self, text: str, parameters: Names, variables: tuple[str, ...] = VARIABLES) -> None:
        """Raises `InputError` for any text that is not a formula of these parameters and variables."""
        if len(text) > MAX_LENGTH:
            raise InputError(f"the formula has {len(text):,} characters, above the limit of {MAX_LENGTH:,}")
        with np.errstate(all="ignore"):
            parser = Parser(text, parameters, variables)
            result = parser.parse()
        self.text = "".join(parser.tokens)
        self.parameters = {name: parameters[name] for name in parser.tokens if name in parameters}
        self.uses, self.linear = result.uses, result.linear
        self._timed, self.has_events = parser.timed, parser.has_events
        self._load(parser.program, result.at)

    def _load(self, program: Program, result: int) -> None:
        self._program, self.result = program, result
        names = (operation for operation, _ in program if isinstance(operation, str))
        self.reads = frozenset(name for name in names if kind_of(name) == "u")  # u, or some species
        self.maps = frozenset(operation for operation, _ in program if isinstance(operation, Sampled))
        self._last_use = {at: i for i, (_, arguments) in enumerate(program) for at in arguments}
        self._enclosure = Enclosure(program, result, self._last_use)

    @property
    def program(self) -> Program:
        """For each register, a number, a variable's name, or an operation and the registers that it reads."""
        return self._program

    def with_program(self, program: Program, result: int) -> "Formula":
        """The formula that one register of another program holds, to be evaluated and bounded."""
        needed, pending = {result}, [result]
        while pending:
            new = set(program[pending.pop()][1]) - needed
            needed |= new
            pending += new
        moved = {at: i for i, at in enumerate(sorted(needed))}
        part = copy(self)
        part._load([(program[at][0], tuple(moved[i] for i in program[at][1])) for at in moved], moved[result])
        part.uses = frozenset(
            kind_of(operation) for operation, _ in part.program if isinstance(operation, str)
        )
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
        return self._enclosure.bounded

    def bound(self, variables: Mapping[str, bounds.Bound]) -> bounds.Bound:
        return self._enclosure.bound(variables)

    def __call__(self, /, **variables: Any) -> Any:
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

    def slope(self, name: str, /, **variables: Any) -> Any:
        """The exact derivative by the variable `name`."""
        return slope(self._program, self.result, variables, name)

    def switches(self, t: Any) -> Iterator[Any]:
        """For each piecewise part that depends on t alone, the piece that it is in."""
        return (PIECES[operation](*values) for operation, values in self._in_time(t) if operation in PIECES)

    def exponents(self, t: Any) -> Iterator[Any]:
        """The argument of each exp that depends on t alone."""
        return (values[0] for operation, values in self._in_time(t) if operation is np.exp)

    def events(self) -> tuple[Any, ...]:
        """The program of each of those parts, and of each such exp."""
        operations = ((i, self._program[i][0]) for i in self._timed)
        places = (i for i, operation in operations if operation in PIECES or operation is np.exp)
        return tuple(tuple(self.with_program(self._program, i).program) for i in places)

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


def constant(key: str, text: str, parameters: Names) -> float:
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
    tokens = [*TOKEN.findall(text[: MAX_LENGTH + 1]), ""]
    return [name for i, name in enumerate(tokens[:-1]) if name.isidentifier() and tokens[i + 1] != "("]
