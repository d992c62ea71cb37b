"""The one reader of measurement tables. It takes them as they were saved, and refuses what is ambiguous."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from subdiff import checks
from subdiff.arrays import Array
from subdiff.errors import InputError, warn
from subdiff.files.numerals import decimal_marks, groups_digits, is_ambiguous, is_missing, is_number, to_float
from subdiff.files.text import decode, read_bytes

MAX_BYTES = 2 * 10**8
_TIME_NAMES = ("t", "time")
_NO_NUMBERS = "no row holds two numbers. A table must be text, with plain numbers: no dates, units or % signs"
_TO_ASCII = str.maketrans("−０１２３４５６７８９．－＋", "-0123456789.-+")
_SUMMARY = re.compile(r"(?i)(grand |sub)?(totals?|sum(me)?|mean|average|avg|median|std|stdev|sd|min|max):?")
_COMMENT = re.compile(r"\s*\"?(?:#(?!N/A|NV)|%|//|!)+\s*")


@dataclass(frozen=True)
class _Row:
    line: int
    cells: tuple[str, ...]
    comment: bool
    numeric: tuple[int, ...]  # the places of its numbers

    def __getitem__(self, place: int) -> str:
        return self.cells[place] if place < len(self.cells) else ""


class Table:
    def __init__(self, path: Path, expected: Iterable[str | None] = ()) -> None:
        """The `expected` column names help to tell the header from titles and units."""
        self.path, self.left_out = path, Counter[str]()
        try:
            lines = decode(read_bytes(path, MAX_BYTES)).translate(_TO_ASCII).rstrip("\x1a").split("\n")
            self._delimiter = _delimiter(lines)
            rows = list(_rows(enumerate(lines, 1), self._delimiter))
        except (InputError, csv.Error) as error:
            raise InputError(f"Cannot read the table {path}: {error}.") from None
        rows = _without_padding(rows) if self._delimiter == "\t" else rows
        names = {_plain(name) for name in (*expected, *_TIME_NAMES) if name}
        named = max(rows[:200], key=lambda row: (_hits(row, names), not row.comment), default=None)
        after = named.line if named and _hits(named, names) else 0  # numbers above it belong to a title
        data = [row for row in rows if row.line > after and len(row.numeric) > 1 and not row.comment]
        if not data:
            raise self.error(_NO_NUMBERS)
        patterns = Counter(row.numeric for row in data)
        self._usual = max(patterns, key=lambda pattern: (patterns[pattern], len(pattern)))
        first = next(row for row in data if row.numeric == self._usual)
        header = self._header([row for row in rows if row.line < first.line], names)
        self.names, self._width = list(header.cells) if header else [], len(first.cells)
        self._rows = [row for row in rows if row.line > (header.line if header else 0) and not row.comment]
        self._first_line, self._last_line = first.line, data[-1].line
        self._summaries = _summaries(data)
        counts = Counter(place for row in data for place in row.numeric)
        self.numeric = sorted(place for place, count in counts.items() if place in self._usual or count > 2)

    def _header(self, above: list[_Row], expected: set[str]) -> _Row | None:
        """The row with most of the expected names; failing those, the last full row, or the one before it."""
        texts = [row for row in above if any(row[i] and not is_number(row[i]) for i in self._usual)]

        def merit(row: _Row) -> tuple[int, bool, bool]:
            return _hits(row, expected), all(row[i] for i in self._usual), not row.comment

        best = max(reversed(texts), key=merit, default=None)
        if best is None or not any(merit(best)[:2]):
            return None
        before = next((row for row in texts if row.line == best.line - 1 and merit(row) == merit(best)), None)
        return before if before and not merit(best)[0] else best

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(f"{self.path}{f', line {line}' if line else ''}: {message}")

    def label(self, place: int) -> str:
        return self.names[place] if place < len(self.names) and self.names[place] else f"column {place + 1}"

    def find(self, name: str) -> int | None:
        """The column of this name, in any letter case and with or without its unit, or of this number."""
        for form in (str.strip, _plain, _unitless):
            wanted = name.strip() if form is str.strip else _plain(name)
            places = [place for place, cell in enumerate(self.names) if form(cell) == wanted]
            if len(places) > 1:
                numbers = " and ".join(str(place + 1) for place in places)
                raise self.error(
                    f"the columns {numbers} are all named {name!r}. Give a column's number instead"
                )
            if places:
                return places[0]
        return (
            int(name) - 1 if name.isdecimal() and 0 < int(name) <= max(self._width, len(self.names)) else None
        )

    def column(self, name: str) -> int:
        place = self.find(name)
        if place is None:
            valid = self.names or [str(place + 1) for place in self.numeric]
            raise self.error(f"there is no column {checks.shown(name)}. {checks.suggestion(name, valid)}")
        return place

    def time_column(self, name: str | None, how: str) -> int:
        """By default the column named t or time, or else the first of just two."""
        if name is not None:
            return self.column(name)
        named = [place for place in map(self.find, _TIME_NAMES) if place in self.numeric]
        if len(named) == 1 or (not named and len(self.numeric) == 2):
            return (named or self.numeric)[0] or 0
        raise self.error(f"name the column of the times with {how}. {self.choices(self.numeric)}")

    def choices(self, places: Iterable[int]) -> str:
        return "Columns of numbers: " + ", ".join(repr(self.label(place)) for place in places) + "."

    def read(self, places: Sequence[int]) -> tuple[Array, Array]:
        """The columns, sorted by the times in the first, and each row's line. NaN is an empty cell."""
        rows, seen = [], set()
        for row in self._rows:
            if reason := self._reason_to_skip(row, places) or (
                row.cells in seen and "an exact repeat of a row"
            ):
                self.left_out[reason] += 1
            else:
                rows.append(row)
                seen.add(row.cells)
        if not rows:
            raise self.error(f"no row has numbers under {' and '.join(map(self.label, places))}")
        columns = np.array([self._numbers(rows, place) for place in places])
        order = np.lexsort(columns[::-1])
        return columns[:, order], np.array([row.line for row in rows])[order]

    def _reason_to_skip(self, row: _Row, places: Sequence[int]) -> str | None:
        time = row[places[0]]
        words = not is_number(time) and not is_missing(time)
        if (
            not row.numeric
            and re.match(r"[-+.]?[0-9]", row[0])
            and self._first_line < row.line < self._last_line
        ):
            raise self.error(
                f"{checks.shown(row[0])} is not a number. Is the row separated like the others?", row.line
            )
        title = row.line < self._first_line and not (self.names and len(row.numeric) >= len(self._usual) - 1)
        if not row.numeric or (words and (title or not re.search("[0-9]", time))):
            return "text in place of numbers"
        if row.line in self._summaries:
            return "a total or mean below the data"
        if self._delimiter == " " and len(row.cells) > 1:
            filled = [cell for cell in row.cells if is_number(cell) or is_missing(cell)]
            if len(filled) < len(self._usual) and len(row.cells) < self._width:
                raise self.error(
                    "a cell is missing, and spaces do not show which. Write NaN in its place", row.line
                )
        if row.numeric[-1] >= (len(self.names) or self._width) and self._stray_number(row):
            advice = "With decimal commas, separate the cells by semicolons or put them in quotes"
            raise self.error(f"the row has more cells than the table has columns. {advice}", row.line)
        for place in places:
            if not is_number(row[place]) and not is_missing(row[place]):
                raise self.error(
                    f"{checks.shown(row[place])} under {self.label(place)!r} is not a number", row.line
                )
        return (
            "an empty cell"
            if is_missing(time) or all(is_missing(row[place]) for place in places[1:])
            else None
        )

    def _stray_number(self, row: _Row) -> bool:
        """Between spaces, a number may be part of a remark that ends the row."""
        before = row.cells[self._usual[-1] + 1 : row.numeric[-1]]
        return self._delimiter != " " or all(map(is_number, before))

    def _numbers(self, rows: list[_Row], place: int) -> Array:
        cells = [row[place] for row in rows]
        marks = decimal_marks(cells) or decimal_marks(cell for row in rows for cell in row.cells)
        marks = marks or ({",", "."} if self._delimiter == ";" else {"."})
        grouped, values = groups_digits(cells), np.full(len(rows), np.nan)
        for i, cell in enumerate(cells):
            mark = "," if "," in cell else "."
            thousands = is_ambiguous(cell) and mark not in marks
            if thousands and not grouped:
                readings = f"{to_float(cell):g} or {to_float(cell, True):g}"
                raise self.error(
                    f"{cell!r} may mean {readings}. Save the table without thousands marks", rows[i].line
                )
            if not is_missing(cell):
                values[i] = to_float(cell, thousands)
            if np.isinf(values[i]):
                raise self.error(f"{cell!r} is too large a number", rows[i].line)
        return values


def left_out_note(counts: Mapping[str, int]) -> str:
    reasons = "; ".join(f"{count:,} for {reason}" for reason, count in counts.items() if count)
    return f"rows left out: {reasons or 'none'}"


def read_inflow(path: Path, time: str | None, column: str | None) -> tuple[Array, Array]:
    """Increasing times, and one value for each."""
    table = Table(path, [time, column])
    when = table.time_column(time, 'time = "NAME"')
    others = [place for place in table.numeric if place != when]
    if column is None and len(others) != 1:
        raise table.error(f'name the column of the values with column = "NAME". {table.choices(others)}')
    (times, values), lines = table.read([when, others[0] if column is None else table.column(column)])
    repeated = np.diff(times) == 0
    for i in np.flatnonzero(repeated & (np.diff(values) != 0)):
        advice = "Keep one of them or, for a jump, move one a little in time"
        raise table.error(f"t = {times[i]:g} has another value on line {lines[i + 1]}. {advice}", lines[i])
    if table.left_out.keys() - {"text in place of numbers"}:
        warn(f"{path}: {left_out_note(table.left_out)}")
    return times[np.r_[True, ~repeated]], values[np.r_[True, ~repeated]]


def _plain(name: str) -> str:
    return " ".join(name.split()).casefold()


def _unitless(name: str) -> str:
    return _plain(re.split(r"[(\[]| /", name)[0])


def _hits(row: _Row, names: set[str]) -> int:
    return len(names & {name for cell in row.cells for name in (_plain(cell), _unitless(cell))})


def _summaries(data: list[_Row]) -> set[int]:
    """The lines of the last rows, if they alone are labelled as a total or the like."""
    labelled = [row for row in data if any(map(_SUMMARY.fullmatch, row.cells))]
    closing = len(labelled) < len(data) / 2 and labelled == data[len(data) - len(labelled) :]
    return {row.line for row in labelled if closing}


def _without_padding(rows: list[_Row]) -> list[_Row]:
    """Where the header and all rows fill equally many cells, further tabs only line them up."""
    packed = [_row(row.line, [cell for cell in row.cells if cell], row.comment) for row in rows]
    full = [row for row in packed if len(row.cells) > 1 and not row.comment]
    return packed if len({len(row.cells) for row in full}) == 1 and not full[0].numeric else rows


def _row(line: int, cells: list[str], comment: bool) -> _Row:
    return _Row(line, tuple(cells), comment, tuple(i for i, cell in enumerate(cells) if is_number(cell)))


def _split(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":  # a unit in brackets belongs to the name before it
        cells = re.findall(r"\"[^\"]*\"|[^ \t]+(?:[ \t][(\[][^)\]]*[)\]])?", text)
        return [cell.strip('"') for cell in cells]
    return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])


def _rows(lines: Iterable[tuple[int, str]], delimiter: str) -> Iterator[_Row]:
    remaining = iter(lines)
    for line, text in remaining:
        comment = _COMMENT.match(text)
        while not comment and re.search(rf'(^|[{delimiter}]) *"([^"]|"")*$', text) and text.count('"') % 2:
            following = next(remaining, None)  # a quoted cell may hold a line break
            if following is None:
                raise InputError(f"the quote on line {line} is never closed")
            text += " " + following[1]
        text = text[comment.end() :] if comment else text if '"' in text else re.split(r"\s#\s", text)[0]
        cells = [cell.strip() for cell in _split(text, delimiter)]
        if any(cells):
            yield _row(line, cells, bool(comment))


def _delimiter(lines: list[str]) -> str:
    """The comma comes last, since it also cuts numbers with a decimal comma into numbers."""
    sample = [text for text in lines if text.strip() and not _COMMENT.match(text)]
    sample = sample[:: 1 + len(sample) // 300]

    def fits(text: str, delimiter: str) -> bool:
        cells = [cell.strip() for cell in _split(text, delimiter)]
        cut_wrongly = delimiter == " " and any(re.search(r"\S[,;]", c) and not is_number(c) for c in cells)
        return sum(map(is_number, cells)) > 1 and not cut_wrongly

    counts = {delimiter: sum(fits(text, delimiter) for text in sample) for delimiter in "\t;| ,"}
    if not any(counts.values()):
        raise InputError(_NO_NUMBERS)
    return next(delimiter for delimiter, count in counts.items() if 2 * count > max(counts.values()))
