"""A DataFrame of pandas or Polars, as the cells that its file would hold. Neither library is imported."""

import datetime
from dataclasses import dataclass
from typing import Any

from subdiff.errors import InputError
from subdiff.files.tables.grid import Grid
from subdiff.files.tables.workbooks import cell_text

_NO_VALUE = {"None", "nan", "NaT", "<NA>"}


def is_dataframe(data: Any) -> bool:
    """A Series of pandas counts too: its index is its other column."""
    return hasattr(data, "to_numpy") and (hasattr(data, "columns") or hasattr(data, "to_frame"))


@dataclass(frozen=True, eq=False)
class DataFrame:
    """Stands where a table has its path."""

    data: Any
    name: str

    def __str__(self) -> str:
        return self.name

    def grid(self) -> Grid:
        """Its header is line 1."""
        names, columns = zip(*self._columns(), strict=True) if len(self.data) else ((), ())
        if len(names) == 1:
            raise InputError("it has one column. If its index holds the times, name that: rename_axis('t')")
        rows = [
            list(map(column_label, names)),
            *(list(map(_cell, row)) for row in zip(*columns, strict=True)),
        ]
        return Grid((line, cells or [""], False) for line, cells in enumerate(rows, 1))

    def _columns(self) -> list[tuple[Any, list[Any]]]:
        frame = self.data if hasattr(self.data, "columns") else self.data.to_frame(self.data.name or "value")
        if not hasattr(frame, "index"):
            return [(name, frame[name].to_list()) for name in frame.columns]
        levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
        # Whole numbers without a name only count the rows.
        index = [own for own in levels if own.name is not None or own.dtype.kind not in "iu"]
        kept = [(own.name, own.to_list()) for own in index if own.name not in list(frame.columns)]
        return kept + [(name, column.to_list()) for name, column in frame.items()]


def column_label(name: Any) -> str:
    """pandas also takes numbers and tuples as names."""
    return " ".join(map(column_label, name)) if isinstance(name, tuple) else " ".join(_cell(name).split())


def _cell(value: Any) -> str:
    if str(value) in _NO_VALUE:
        return ""
    if isinstance(value, datetime.timedelta):
        return f"{cell_text(value.total_seconds())} s"
    return cell_text(value if isinstance(value, float) else str(value))
