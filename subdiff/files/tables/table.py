"""A table's columns: what they are called and what they hold."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from itertools import chain
from pathlib import Path

import numpy as np

from subdiff import checks
from subdiff.arrays import Array
from subdiff.errors import InputError
from subdiff.files.tables.cells import QUANTITY, Kind, are_numbers, are_stamps
from subdiff.files.tables.choices import Choices
from subdiff.files.tables.dataframes import DataFrame
from subdiff.files.tables.delimited import read_text
from subdiff.files.tables.grid import MAX_BYTES
from subdiff.files.tables.header import Header, stray_units
from subdiff.files.tables.headings import Heading, plain
from subdiff.files.tables.layout import find_layout
from subdiff.files.tables.numerals import ambiguous, decimal_marks, runs_one_way, to_floats
from subdiff.files.tables.workbooks import hides_percentages, is_workbook, read_workbook
from subdiff.files.text import read_bytes

Places = tuple[int, ...]  # one column, or the parts of a time, such as a date and its time of day
_LISTED = 40  # columns in a message


class Table:
    """A column goes by its place, from 0."""

    def __init__(self, path: Path | DataFrame, choices: Choices, expected: Iterable[str] = ()) -> None:
        """`expected` holds the names of columns that will be asked for."""
        self.path, self.choices = path, choices
        names = {
            plain(name) for name in (*expected, *(choices.time or "").split("+")) if not name.isdecimal()
        }
        try:
            if isinstance(path, DataFrame):
                if choices.sheet or choices.header is not None:
                    raise InputError("sheet and header apply to files alone")
                data, self.grid, self.sheet, choices = b"", path.grid(), "", replace(choices, header=1)
            elif is_workbook(data := read_bytes(path, MAX_BYTES)):
                self.grid, self.sheet = read_workbook(data, choices)
            else:
                self.grid, self.sheet = read_text(data), ""
            self.layout = find_layout(self.grid, choices, names - {""})
        except InputError as error:
            raise InputError(f"Cannot read the table {path}: {error}.") from None
        if choices.sheet and not self.sheet:
            raise self.error("it is text and no workbook, so it has no sheets")
        self.hides_percentages = hides_percentages(data)
        self.header = Header.of(self.grid, self.layout)
        self.kinds = self.grid.kinds[self.layout.data]
        self._trends: dict[int, Array] = {}

    def error(self, message: str, row: int | None = None) -> InputError:
        return InputError(f"{self.path}{'' if row is None else ', ' + self.line(row)}: {message}")

    def line(self, row: int) -> str:
        if isinstance(self.path, DataFrame):
            return f"row {row - 1}"  # as iloc counts
        return f"{'row' if self.sheet else 'line'} {self.grid.lines[row]}"

    def label(self, place: int) -> str:
        name, number = self.header.name(place), f"column {place + 1}"
        return f"{name}, {number}" if name and self.header.names.count(name) > 1 else name or number

    def reference(self, place: int) -> str:
        """What the user would write to name the column."""
        name = self.header.name(place)
        return name if name and self.header.names.count(name) == 1 else str(place + 1)

    def listed(self, places: Iterable[int]) -> str:
        names = [repr(self.reference(place)) for place in places]
        return ", ".join(names[:_LISTED]) + ", ..." * (len(names) > _LISTED) if names else "none"

    def heading(self, place: int) -> Heading:
        """With the unit that the user gives it, if any."""
        heading = self.header.heading(place)
        return (
            replace(heading, unit=self.given_units[place], marked=True)
            if place in self.given_units
            else heading
        )

    @cached_property
    def given_units(self) -> dict[int, str]:
        return {self.column(name): unit for name, unit in self.choices.units}

    @cached_property
    def stray_units(self) -> list[str]:
        return sorted(stray_units(self.grid, self.layout, self.header))

    def find(self, name: str) -> int | None:
        """The column of this name, in any letter case and with or without its unit, or of this number."""
        places = self.header.places(name)
        if len(places) > 1:
            numbers = " and ".join(str(place + 1) for place in places)
            raise self.error(f"the columns {numbers} are all named {name!r}. Give a column's number instead")
        if not places and name.isdecimal() and 0 < int(name) <= self.kinds.shape[1]:
            return int(name) - 1
        return places[0] if places else None

    def column(self, name: str) -> int:
        place = self.find(name)
        if place is None:
            valid = [self.reference(place) for place in np.flatnonzero(self.kinds.any(axis=0)).tolist()]
            raise self.error(f"there is no column {checks.shown(name)}. {checks.suggestion(name, valid)}")
        if place >= self.kinds.shape[1]:
            raise self.error(f"the column {checks.shown(name)} is empty")
        return place

    def cells(self, place: int, which: Array | slice = slice(None)) -> list[str]:
        """Of the rows of data, or of those among them that `which` picks."""
        return self.grid.column(place, self.layout.data[which])

    @cached_property
    def numeric(self) -> list[int]:
        """The columns that could hold measurements."""
        return [place for place in range(self.kinds.shape[1]) if self._is_numeric(place)]

    def _is_numeric(self, place: int) -> bool:
        kinds = self.kinds[:, place]
        count = np.bincount(kinds, minlength=len(Kind))
        numbers = count[Kind.NUMBER] + count[Kind.QUANTITY]
        if place in self.stamps:
            return False
        if not numbers:
            return any(c[-1].isdigit() for c in set(self.cells(place, kinds == Kind.LIMIT)))
        if not count[Kind.NUMBER]:
            quantities = set(self.cells(place, kinds == Kind.QUANTITY))
            units = {match["unit"] for match in map(QUANTITY.fullmatch, quantities) if match}
            is_label = len(quantities) == 1 and units != {"%"}  # such as the "10 cm" of a sensor
            return numbers > count[Kind.TEXT] and not is_label
        named = bool(self.header.name(place)) and numbers >= count[Kind.TEXT]
        return named or count[Kind.NUMBER] > 2 or place in self.layout.usual

    @cached_property
    def stamps(self) -> list[int]:
        """The columns of dates or clock times."""
        return np.flatnonzero(
            are_stamps(self.kinds).sum(axis=0) > are_numbers(self.kinds).sum(axis=0)
        ).tolist()

    def trend(self, place: int) -> Array:
        """The column's plain numbers, read quickly to see how they run."""
        if place not in self._trends:
            column = self._plain_numbers(place)
            values = to_floats(column)
            grouped = (to_floats(column, mark) for mark in ".," if ambiguous(column, mark))
            self._trends[place] = next(filter(runs_one_way, chain([values], grouped)), values)
        return self._trends[place]

    def runs_one_way(self, place: int) -> bool:
        return runs_one_way(self.trend(place))

    def varies(self, place: int) -> bool:
        if len(self.layout.data) == 1 or len(set(self.cells(place, slice(100)))) > 1:
            return True
        return len(set(self.cells(place))) > 1

    def changes(self, places: Places, which: Array | slice = slice(None)) -> Array:
        """Whether each row differs from the one before."""
        columns = [np.array(self.cells(place, which), object) for place in places]
        return np.any([column[1:] != column[:-1] for column in columns], axis=0)

    def counts_rows(self, place: int) -> bool:
        if self.layout.header is None or not self.heading(place).may_count_rows:
            return False
        steps = np.diff(self.trend(place))
        return len(steps) > 0 and bool(
            (steps >= 1).all() and (steps % 1 == 0).all() and np.median(steps) == 1
        )

    def measured(self, taken: Iterable[int]) -> list[int]:
        """The columns that could be the values, beside those that are taken."""
        others = sorted(set(self.numeric).difference(taken))
        return [place for place in others if not self.counts_rows(place)] or others

    @cached_property
    def decimal_marks(self) -> set[str]:
        return set().union(*(decimal_marks(self._plain_numbers(place)) for place in self.numeric))

    def _plain_numbers(self, place: int) -> str:
        return "\n".join(self.cells(place, self.kinds[:, place] == Kind.NUMBER))
