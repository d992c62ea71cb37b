"""`[output.series]`: further columns, each a formula or a function of the others."""

import inspect
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Any, TypeAlias

import numpy as np

from subdiff import checks
from subdiff.arrays import Array
from subdiff.errors import InputError
from subdiff.model.formulas.formula import MAX_LENGTH, Formula
from subdiff.model.formulas.operations import Names

Table: TypeAlias = Mapping[str, Array]  # columns by name, with t among them

_QUOTED = r"'[^']*'|\"[^\"]*\""
_DOTTED = r"[^\W\d]\w*(?:\.\w+)*"
_STAND_IN = re.compile(r"_(?:column|start)[0-9]+")


@dataclass(frozen=True)
class _Column:
    reads: tuple[str, ...]
    evaluate: Callable[[Table, Table], Any]  # from the rows, and the row at t = 0


class Derived:
    """Evaluates the columns `names`, for which it needs the columns `reads` of a run."""

    def __init__(
        self, given: Mapping[str, Any], columns: Collection[str], known: Names, wanted: Iterable[str] = ()
    ) -> None:
        """`columns` are those that a run can give. If some are `wanted`, it evaluates just what they need."""
        for name in given:
            if name in ("", "t", *columns):
                raise InputError(f"output.series: {checks.shown(name)} cannot name a series, as it is taken")
        every = {name: _column(name, value, [*columns, *given], known) for name, value in given.items()}
        try:
            order = list(TopologicalSorter({name: own.reads for name, own in every.items()}).static_order())
        except CycleError as error:
            circle = " → ".join(error.args[1])
            raise InputError(f"output.series define each other in a circle: {circle}") from None
        needed = set(wanted) or set(given)
        for name in reversed(order):
            if name in needed and name in every:
                needed.update(every[name].reads)
        self._columns = {name: every[name] for name in order if name in needed and name in every}
        self.names = [name for name in given if name in needed]
        self.reads = [name for name in order if name in needed and name not in every]

    def sources(self) -> dict[str, list[str]]:
        """For each of its columns, those of a run that it rests on, directly or by way of others."""
        found: dict[str, list[str]] = {}
        for name, own in self._columns.items():
            found[name] = sorted({source for read in own.reads for source in found.get(read, [read])})
        return found

    def __call__(self, rows: Table, start: Table) -> dict[str, Array]:
        """`start` holds the row at t = 0. An entry that is not defined is NaN or infinite."""
        rows, start = dict(rows), dict(start)
        with np.errstate(all="ignore"):
            for name, own in self._columns.items():
                start[name] = _shaped(name, own.evaluate(start, start), start["t"])
                rows[name] = _shaped(name, own.evaluate(rows, start), rows["t"])
        return {name: rows[name] for name in self.names}


def _shaped(name: str, values: Any, t: Array) -> Array:
    try:
        return np.array(np.broadcast_to(values, t.shape), float)
    except (TypeError, ValueError):
        raise InputError(f"output.series.{name} must return one real number for each time") from None


def _column(name: str, value: Any, columns: list[str], known: Names) -> _Column:
    if not (callable(value) or isinstance(value, str)):
        raise InputError(f"output.series.{name} must be a formula in quotes, not {checks.shown(value)}")
    try:
        return (
            _of_function(name, value, columns, known)
            if callable(value)
            else _of_formula(value, columns, known)
        )
    except InputError as error:
        raise InputError(f"output.series.{name}: {error}") from None


def _of_formula(text: str, columns: list[str], known: Names) -> _Column:
    """A column's name may hold dots or any other sign, so the parser sees a stand-in for it."""
    stand_ins: dict[str, tuple[str, str]] = {}  # each with its column, and its spelling in the text

    def replaced(match: re.Match[str]) -> str:
        spelled = match["start"] or match["name"]
        name = spelled.strip("'\"")
        if name == spelled and name in known and name in columns:
            raise InputError(f"{name} names both a parameter and a column. For the column, write '{name}'")
        if match["name"] in ("t", "pi", *known):
            return spelled
        checks.known("the series", "column", [name], columns)
        stand_in = f"_{'start' if match['start'] else 'column'}{len(stand_ins)}"
        stand_ins[stand_in] = name, match[0]
        return stand_in

    odd = sorted((own for own in columns if own[0].isalpha()), key=len, reverse=True)
    name = "|".join([_QUOTED, *(rf"{re.escape(own)}(?![\w.])" for own in odd), _DOTTED])
    pattern = rf"(?<![\w.])(?:start\s*\(\s*(?P<start>{name})\s*\)|(?P<name>(?>{name}))(?!\s*\())"
    plain = re.sub(pattern, replaced, text[: MAX_LENGTH + 1])
    if re.search(r"\bstart\s*\(", plain):
        raise InputError("start takes the name of one column, as in start(integral)")
    try:
        formula = Formula(plain, known, ("t", *stand_ins))
    except InputError as error:
        message = str(error).replace(checks.shown(plain), checks.shown(text))
        raise InputError(_STAND_IN.sub(lambda match: stand_ins[match[0]][1], message)) from None

    def evaluate(rows: Table, start: Table) -> Any:
        values = {own: (start if "start" in own else rows)[name] for own, (name, _) in stand_ins.items()}
        return formula(t=rows["t"], **values)

    return _Column(tuple(dict.fromkeys(name for name, _ in stand_ins.values())), evaluate)


def _of_function(name: str, function: Callable[..., Any], columns: list[str], known: Names) -> _Column:
    """Its arguments name columns, with _ for a dot; t; parameters; and `start`, a dict of those columns."""
    by_argument = {re.sub(r"\W", "_", name): name for name in columns}
    numbers = {name: value for name, value in known.items() if isinstance(value, float)}
    valid = [*by_argument, "t", "start", *numbers]
    arguments = [
        name
        for name, own in inspect.signature(function).parameters.items()
        if name in valid or own.default is own.empty
    ]
    checks.known("the series", "column", arguments, valid)
    reads = tuple(by_argument[name] for name in arguments if name in by_argument)

    def call(rows: Table, start: Table) -> Array:
        spelled = {own: name for own, name in by_argument.items() if name in reads}
        values: dict[str, Any] = {own: rows[name].copy() for own, name in (spelled | {"t": "t"}).items()}
        values["start"] = {key: start[name][0] for own, name in spelled.items() for key in (own, name)}
        return function(**{name: (numbers | values)[name] for name in arguments})

    def evaluate(rows: Table, start: Table) -> Any:
        """Rows come in batches of any size, so a function that looks across them would mean nothing."""
        together = {name: np.r_[start[name], rows[name]] for name in ("t", *reads)}
        found = _shaped(name, call(together, start), together["t"])
        try:
            alone = call({name: column[-1:] for name, column in together.items()}, start)
        except (IndexError, ValueError):
            alone = np.zeros(0)
        if np.size(alone) != 1 or not np.isclose(found[-1], alone, rtol=1e-9, atol=0, equal_nan=True).all():
            raise InputError(
                f"output.series.{name} must work on each row by itself. For a column's value at t = 0, take "
                'an argument start, and write start["NAME"]'
            )
        return found[1:]

    return _Column(reads, evaluate)
