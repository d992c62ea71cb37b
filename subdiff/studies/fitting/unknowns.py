"""The free values of a case, each on a scale on which a change of 1 is large."""

import inspect
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from subdiff import checks
from subdiff.errors import InputError
from subdiff.files.case import Case
from subdiff.files.keys import path_of, value_at
from subdiff.files.objects import opened
from subdiff.files.sections import boundary_tables, model_tables
from subdiff.memory.choice import HIGHEST_ORDER
from subdiff.model.formulas.formula import names_in
from subdiff.studies.fitting.experiments import NUMBERED, Experiment

_LEAST_ORDER = 1e-3
_DEFAULTS = {"capacity": 1.0, "diffusivity": 1.0, "source": 0.0, "initial": 0.0, "ambient": 0.0, "scale": 1.0}
_DEFAULTS |= {"tempering": 0.0, "initial_rate": 0.0, "partition": 1.0, "rate": 0.0, "amount": 0.0}
_NAMED = ("boundary", "points")  # sections with a table for each name
_OF_MEMORIES = ("alpha", "tempering")
_SIGNED = {"velocity", "source", "initial", "initial_rate", "value", "flux", "ambient", "probes"}
_SIGNED |= {"inflow", "at", "rate", "amount"}


@dataclass(frozen=True)
class Unknown:
    """The search sees x, which is 1 at the start. Without a `unit`, x is logarithmic."""

    key: str
    start: float
    low: float
    high: float
    unit: float | None
    order: bool
    fractional: bool  # the classical model has no such value: an order, or a tempering
    file: int | None = None  # from 0, unless all files share it

    @property
    def name(self) -> str:
        return self.key if self.file is None else f"{self.key}[{self.file + 1}]"

    @property
    def roomier_side(self) -> int:
        """1 if the bounds leave as much room above the start as below it, and otherwise −1."""
        return 1 if self.high - self.start >= self.start - self.low else -1

    def value(self, x: float) -> float:
        free = self.start + self.unit * (x - 1) if self.unit else self.start * math.exp(min(x - 1, 500))
        return float(min(max(free, self.low), self.high))

    def x(self, value: float) -> float:
        if self.unit:
            return 1 + (value - self.start) / self.unit
        return 1 + math.log(value / self.start) if value > 0 else -math.inf

    def slope(self, x: float) -> float:
        return self.unit or self.value(x)


def unknowns(
    experiments: Sequence[Experiment], free: Sequence[str], each: Sequence[str], bounds: Mapping[str, Any]
) -> list[Unknown]:
    """A key of `each` has one for each file, even if it is `free` as well."""
    data, count = experiments[0].case.data, len(experiments)
    shared, own = ([tuple(path_of(data, key)) for key in keys] for keys in (free, each))
    if not shared + own or any(len(set(paths)) < len(paths) for paths in (shared, own)):
        raise InputError("free must name at least one key, and each key once")
    keys = dict(zip(shared + own, [*free, *each], strict=True))
    for given in experiments[0].changes:
        whole = tuple(path_of(data, given))
        for key in (key for path, key in keys.items() if path[: len(whole)] == whole):
            raise InputError(f"{key} is given for each file, so it cannot be fitted too")
    limits: dict[tuple[Any, ...], Any] = {}
    for name, pair in bounds.items():
        key, file = name, None
        if (match := NUMBERED.fullmatch(str(name))) and match[1] in each:
            key, file = match[1], checks.whole(f"the file of {name}", int(match[2]), 1, count) - 1
        if (path := tuple(path_of(data, key))) not in keys:
            raise InputError(f"{key} has bounds but is not free. {checks.suggestion(key, keys.values())}")
        limits[path, file] = pair
    found = []
    for path, key in keys.items():
        versions = [
            _unknown(one.case, key, list(path), limits.get((path, file), limits.get((path, None))))
            for file, one in enumerate(experiments)
        ]
        if path in own:
            found += [replace(unknown, file=file) for file, unknown in enumerate(versions)]
        elif len(set(versions)) > 1:
            raise InputError(f"{key} depends on a given value, so the files cannot share it. Fit a parameter")
        else:
            found.append(versions[0])
    return found


def _unknown(case: Case, key: str, path: list[Any], bounds: Any) -> Unknown:
    start = _start(case, key, path)
    _check_edges(case, key, start)
    kind = _kind(case, path)
    order = kind == "alpha"
    off_diagonal = (
        kind == "diffusivity" and all(isinstance(i, int) for i in path[-2:]) and path[-2] != path[-1]
    )
    signed = kind in _SIGNED or off_diagonal or (kind is None and start <= 0)
    low, high = (-math.inf if signed else 0.0, math.inf)
    if order:  # it passes 1 only if its start or its bounds do
        low, high = min(_LEAST_ORDER, start), HIGHEST_ORDER if start > 1 or bounds is not None else 1.0
    if bounds is not None:
        try:
            lower, upper = map(float, bounds)
        except (TypeError, ValueError):
            raise InputError(f"the bounds of {key} must be two numbers, not {checks.shown(bounds)}") from None
        low, high = lower if kind is None else max(lower, low), min(upper, high)
        if not (low <= start <= high and low < high):
            raise InputError(
                f"{key} starts at {start:g}, which must lie within its bounds {low:g} to {high:g}"
            )
    width = high - low if high - low < math.inf else 1.0
    unit = 0.3 if order else None if low >= 0 and start > 0 else abs(start) or width
    return Unknown(key, start, low, high, unit, order, kind in _OF_MEMORIES)


def _check_edges(case: Case, key: str, start: float) -> None:
    """Results are smooth functions of an edge's place only if the mesh moves with it."""
    nudged = case.changed({key: 1.001 * start or 1e-3}).parameters
    conditions = {f"regions.{name}": formula for name, formula in case.data.get("regions", {}).items()}
    wheres: dict[str, tuple[str, Any]] = {}  # a boundary that several species define goes by its first key
    for group, given in boundary_tables(case.data).items():
        if "where" in given:
            wheres.setdefault(group.partition("boundary.")[2], (f"{group}.where", given["where"]))
    for group, formula in [*conditions.items(), *wheres.values()]:
        given = opened(formula)
        names = inspect.signature(given).parameters if callable(given) else names_in(str(formula))
        moves = any(nudged.get(name) != case.parameters.get(name) for name in names)
        if moves and not case.problem.follows(group):
            raise InputError(
                f"{key} moves {group}, whose edge this mesh cannot follow, so it cannot be fitted. Built-in "
                "shapes follow edges along the axes, and in 2D the curved edges of regions. Otherwise give "
                "the coefficient a smooth step in its place, such as tanh((x - edge) / width)"
            )


def _kind(case: Case, path: list[Any]) -> str | None:
    """The key of the model that this value belongs to. A parameter has none, unless it is a whole entry."""
    if path[0] == "parameters":
        tables = model_tables(case.data).values()
        uses = (key for key in _OF_MEMORIES if any(path[1] in _texts(table.get(key)) for table in tables))
        return next(uses, None)
    within = path[2:] if path[0] == "species" else path if path[0] in _NAMED else path[1:]
    return within[2] if within[0] in _NAMED else within[0]


def _texts(value: Any) -> list[str]:
    if isinstance(value, dict | list):
        return [
            text for entry in (value.values() if isinstance(value, dict) else value) for text in _texts(entry)
        ]
    return [str(value).strip()]


def _start(case: Case, key: str, path: list[Any]) -> float:
    value = value_at(case.data, path)
    if value is None and value_at(case.data, path[:-1]) is not None:
        value = _DEFAULTS.get(path[-1])
    if value is None:
        siblings = value_at(case.data, path[:-1]) or {}
        raise InputError(
            f"{key} is not in the case, which must give its starting value. "
            f"{checks.suggestion(path[-1], siblings)}"
        )
    within = path[2:] if path[0] == "species" else path
    of_a_table = len(within) > 3 and within[0] in _NAMED and within[2] != "at"
    if (
        path[0] in ("time", "solver", "units", "maps")
        or of_a_table
        or (path[0] in ("mesh", "output") and path[1] not in ("size", "scale", "probes"))
    ):
        raise InputError(f"{key} steers the solver and is no part of the model, so it cannot be fitted")
    if isinstance(value, list | dict):
        parts = ", ".join(
            f"{key}.{part}" for part in (value if isinstance(value, dict) else range(len(value)))
        )
        raise InputError(f"{key} holds several values. Name one of them: {parts}")
    try:
        return checks.real(key, case.number(key, value))
    except InputError:
        raise InputError(f"{key} is not a plain number. Give its formula a parameter, and fit that") from None
