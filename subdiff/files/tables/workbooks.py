"""Excel and OpenDocument workbooks. python-calamine reads them, and each cell becomes the text it shows."""

import datetime
import io
import zipfile
from collections.abc import Iterator
from typing import Any

from subdiff import checks
from subdiff.errors import InputError
from subdiff.files.tables.archives import Archive, open_archive
from subdiff.files.tables.cells import are_data
from subdiff.files.tables.choices import Choices
from subdiff.files.tables.delimited import in_ascii_digits
from subdiff.files.tables.grid import Grid, Row
from subdiff.files.tables.headings import plain

_DAY_ZERO = datetime.datetime(1899, 12, 31)
_ZIP = b"PK\x03\x04"
_OLE = b"\xd0\xcf\x11\xe0"  # .xls, or any workbook with a password


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLE))


def hides_percentages(data: bytes) -> bool:
    """python-calamine does not tell which cells of an .xls file show them."""
    return data.startswith(_OLE)


def read_workbook(data: bytes, choices: Choices) -> tuple[Grid, str]:
    """The sheet that was named, or else the only visible one with data, and its name."""
    import python_calamine as calamine

    try:
        archive = open_archive(data) if data.startswith(_ZIP) else Archive()
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))

        def grid_of(name: str) -> Grid:
            percentages = archive.percentages(name)
            return Grid(_rows(book.get_sheet_by_name(name), percentages))

        if choices.sheet is not None:
            name = _named(book.sheet_names, choices.sheet)
            return grid_of(name), name
        visible = [s.name for s in book.sheets_metadata if s.visible == calamine.SheetVisibleEnum.Visible]
        grids = {name: grid for name in visible if are_data((grid := grid_of(name)).kinds).any()}
    except calamine.PasswordError:
        raise InputError("it has a password. Save a copy without one") from None
    except (calamine.CalamineError, zipfile.BadZipFile, SyntaxError, KeyError) as error:
        raise InputError(f"it is damaged, or is no workbook ({error}). Save it again as .xlsx") from None
    if len(grids) > 1:
        how = choices.spelled("sheet", "NAME")
        raise InputError(f"name the sheet with {how}. Sheets with data: {', '.join(map(repr, grids))}")
    return next(((grid, name) for name, grid in grids.items()), (Grid([]), ""))


def _named(names: list[str], wanted: str) -> str:
    for name in names:
        if plain(name) == plain(wanted):
            return name
    if wanted.isdecimal() and 0 < int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise InputError(f"there is no sheet {checks.shown(wanted)}. {checks.suggestion(wanted, names)}")


def _rows(sheet: Any, percentages: dict[int, list[int]]) -> Iterator[Row]:
    if sheet.start is None:
        return
    left = sheet.start[1]  # `iter_rows` begins at the first row, but at the first column that is used
    for number, values in enumerate(sheet.iter_rows()):
        cells = [""] * left + [*map(cell_text, values)]
        for place in percentages.get(number, ()):
            if 0 <= place - left < len(values) and type(values[place - left]) in (int, float):
                cells[place] = cell_text(float(f"{100 * values[place - left]:.15g}")) + "%"
        yield number + 1, cells or [""], False


def cell_text(value: Any) -> str:
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." and "e" not in text else text  # 1.125 could be 1125
    if isinstance(value, str):
        return in_ascii_digits(" ".join(value.splitlines()))
    if isinstance(value, datetime.datetime) and _DAY_ZERO < value < _DAY_ZERO + datetime.timedelta(60):
        value -= _DAY_ZERO  # a clock that ran past 24 hours
    if isinstance(value, datetime.timedelta):  # three digits for the hours show that it is no time of day
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:03.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return str(value)
