"""The chosen columns of a table as numbers."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subdiff.arrays import Array
from subdiff.errors import warn
from subdiff.files.tables.dataframes import DataFrame
from subdiff.files.tables.instants import read_times
from subdiff.files.tables.report import Report
from subdiff.files.tables.rows import (
    CODE,
    REPEAT,
    are_codes,
    are_repeats,
    of_one_table,
    reasons_against,
    timed_rows,
)
from subdiff.files.tables.table import Places, Table
from subdiff.files.tables.values import Column, read_numbers
from subdiff.units import Units


@dataclass(frozen=True, eq=False)
class Reading:
    """In the order of the file, and in the case's units. NaN stands where a row lacks one of the values."""

    rows: Array  # of the grid
    t: Array
    values: list[Array]
    report: Report


def read_columns(
    table: Table,
    when: Places,
    places: Sequence[int],
    units: Units,
    needed: int | None = None,
    at: float | None = None,
) -> Reading:
    """A row counts if it has one of the first `needed` values. All have the time `at`, if that is given."""

    def times(rows: Array) -> tuple[Array, Column, str]:
        return (
            read_times(table, rows, when, units) if at is None else (np.full(len(rows), at), Column(""), "")
        )

    for place in set(when).intersection(places):
        raise table.error(f"{table.label(place)!r} cannot be both the time and a value")
    left_out = Counter[str]()
    leading = when or (places[-1],)
    rows = timed_rows(table, leading, left_out)
    if not len(rows):
        raise table.error(f"no row has a {'time' if when else 'number'} under {table.label(leading[0])!r}")
    t, time, origin = times(rows)
    if (count := of_one_table(table, rows, t, left_out)) < len(rows):
        rows = rows[:count]
        t, time, origin = times(rows)
    if table.layout.joined and (np.diff(t) < 0).any() and (np.diff(t) > 0).any():
        how = table.choices.spelled("header", "LINE", quoted=False)
        warn(f"{table.path}: its header repeats, and its times begin again. To read one part, give {how}")
    kept = ~are_repeats(table, rows, t) | isinstance(table.path, DataFrame)  # whose index tells rows apart
    left_out[REPEAT] += int((~kept).sum())
    rows, t = rows[kept], t[kept]
    values, columns, faults = zip(*(read_values(table, rows, place, units) for place in places), strict=True)
    used = ~np.isnan(values[:needed]).all(axis=0)
    if not used.any():
        found = " or ".join(reason for reason, mask in faults[0].items() if mask.any())
        raise table.error(f"no row has a number under {table.listed(places[:needed])}, only {found}")
    single, counted = Counter[str](), used.copy()
    for reason, mask in (item for fault in faults for item in fault.items()):
        left_out[reason] += int((mask & ~counted).sum())
        single[reason] += int((mask & used).sum())
        counted |= mask
    report = Report(
        file=str(table.path),
        sheet=table.sheet,
        time=time,
        origin=origin,
        origin_given=table.choices.start is not None,
        values=columns,
        first=float(t[used].min()),
        last=float(t[used].max()),
        rows=int(used.sum()),
        left_out=dict(+left_out),
        cells_left_out=dict(+single),
    )
    return Reading(rows[used], t[used], [column[used] for column in values], report)


def read_values(
    table: Table, rows: Array, place: int, units: Units
) -> tuple[Array, Column, dict[str, Array]]:
    """With NaN where a row has none, and for each reason for that, the rows to which it applies."""
    faults = reasons_against(table, rows, place)
    good = ~np.any(list(faults.values()), axis=0)
    values, column = np.full(len(rows), np.nan), Column(table.label(place))
    if good.any():
        values[good], column = read_numbers(table, rows[good], place, units, is_time=False)
        faults[CODE] = np.zeros(len(rows), bool)
        faults[CODE][good] = are_codes(table, rows[good], place, values[good], column.factor)
        values[faults[CODE]] = np.nan
    return values, column, faults
