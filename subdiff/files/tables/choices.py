"""What the user says about a table, by keys of a case or by flags of `fit`."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from subdiff import checks
from subdiff.errors import InputError

Start: TypeAlias = float | datetime.datetime | datetime.time
KEYS = ("time", "start", "sheet", "header", "dates", "decimal", "units", "missing")
DATE_ORDERS = ("dmy", "mdy", "ymd")


@dataclass(frozen=True)
class Choices:
    time: str | None = None  # a column, or two joined by +
    start: Start | None = None  # the time in the table at which t = 0
    sheet: str | None = None
    header: int | None = None  # the line of the names; 0 for none
    dates: str | None = None
    decimal: str | None = None
    units: tuple[tuple[str, str], ...] = ()  # by column, in place of the header's
    missing: tuple[float, ...] | None = None  # the codes for no value, in place of the usual ones
    by_flags: bool = False

    @classmethod
    def checked(cls, given: Mapping[str, Any], prefix: str = "") -> "Choices":
        """`prefix` is that of the keys in a case. Without one, the choices are those of a fit."""
        readers = {
            "time": _columns,
            "start": _start,
            "sheet": column_name,
            "header": lambda key, value: checks.whole(key, value, 0, 10**9),
            "dates": lambda key, value: checks.choice(key, value, DATE_ORDERS),
            "decimal": lambda key, value: checks.choice(key, value, (".", ",")),
            "units": _units,
            "missing": lambda key, value: tuple(checks.reals(key, value).tolist()),
        }
        found: dict[str, Any] = {
            key: readers[key](prefix + key, given[key]) for key in KEYS if given.get(key) is not None
        }
        return cls(**found, by_flags=not prefix)

    def spelled(self, key: str, value: object, quoted: bool = True) -> str:
        """How the user would make this choice."""
        if self.by_flags:
            return f"--{key} {value}"
        return f'{key} = "{value}"' if quoted else f"{key} = {value}"

    def spelled_unit(self, column: str, unit: str) -> str:
        return f'--units "{column}={unit}"' if self.by_flags else f'units = {{ "{column}" = "{unit}" }}'


def column_name(key: str, value: Any) -> str:
    """A name, or a number from 1."""
    return str(value) if type(value) is int else checks.text(key, value)


def _columns(key: str, value: Any) -> str:
    parts = value if isinstance(value, list | tuple) and value else [value]
    return "+".join(column_name(key, part) for part in parts)


def _units(key: str, value: Any) -> tuple[tuple[str, str], ...]:
    if not isinstance(value, Mapping) or not all(isinstance(unit, str) for unit in value.values()):
        raise InputError(f'{key} must give a unit for each column, as in {{ Level = "mm" }}')
    return tuple((column_name(key, column), unit.strip()) for column, unit in value.items())


def _start(key: str, value: Any) -> Start:
    if isinstance(value, str | np.datetime64):
        value = _from_text(str(value).strip())
    if isinstance(value, datetime.datetime | datetime.time):
        return value
    if isinstance(value, datetime.date):
        return datetime.datetime.combine(value, datetime.time())
    try:
        return checks.real(key, value)
    except InputError:
        raise InputError(
            f"{key} must be a date such as 2024-03-01T09:00:00, a clock time such as 09:00:00, or a number, "
            f"not {checks.shown(value)}"
        ) from None


def _from_text(text: str) -> Any:
    clock = "0" + text if text[1:2] == ":" else text
    for parse, form in ((float, text), (datetime.datetime.fromisoformat, text), (_clock, clock)):
        try:
            return parse(form)
        except ValueError:
            continue
    return text


def _clock(text: str) -> datetime.time:
    return datetime.time.fromisoformat(text if text[2:3] == ":" else "")
