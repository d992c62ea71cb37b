"""Measured boundary data: one value for each time."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from subdiff import checks
from subdiff.arrays import Array
from subdiff.errors import warn
from subdiff.files.tables import choices as options
from subdiff.files.tables.choices import Choices, column_name
from subdiff.files.tables.reading import Reading, read_columns
from subdiff.files.tables.report import HARDLY, Report, left_out_note
from subdiff.files.tables.rows import TEXT
from subdiff.files.tables.table import Table
from subdiff.files.tables.times import time_columns
from subdiff.units import Units

KEYS = ("table", "column", *options.KEYS, "repeated")


@dataclass(frozen=True)
class Source:
    """The keys of a measured datum, and the units of its case."""

    table: str
    column: str | None
    repeated: str | None
    choices: Choices
    units: Units

    @classmethod
    def checked(cls, key: str, given: Mapping[str, Any], units: Units) -> "Source":
        table, column, repeated = (given.get(name) for name in ("table", "column", "repeated"))
        return cls(
            checks.text(f"{key}.table", table),
            None if column is None else column_name(f"{key}.column", column),
            None if repeated is None else checks.choice(f"{key}.repeated", repeated, ("jump", "mean")),
            Choices.checked(given, f"{key}."),
            units,
        )


@dataclass(frozen=True, eq=False)
class Inflow:
    times: Array  # increasing
    values: Array
    report: Report

    def check_overlap(self, end: float) -> None:
        """A table that ends at rest, as a pulse does, may stop long before the run."""
        times, values, doubtful = self.times, self.values, self.report.unconverted
        if np.ptp(values) == 0:
            return
        shared = min(times[-1], end) - max(times[0], 0)
        at_rest = (values[-1] in (0, values[-2])) and not doubtful
        within_a_row = len(times) > 2 and np.ptp(np.searchsorted(times, [0, end], "right")) == 0
        little_of_the_run = shared < HARDLY * end and not at_rest
        little_of_the_table = shared < HARDLY * np.ptp(times) and (within_a_row or doubtful)
        if shared <= 0 or little_of_the_run or little_of_the_table:
            self.report.warn_of_overlap(
                end, "Its first and last values hold beyond it. " if shared < end else ""
            )


def read_inflow(path: Path, source: Source) -> Inflow:
    named = [] if source.column is None else [source.column]
    table = Table(path, source.choices, named)
    places = [table.column(name) for name in named]
    when = time_columns(table, places)
    places = places or table.measured(when)
    if len(places) != 1:
        raise table.error(
            f'name the column of the values with column = "NAME". It could be: {table.listed(places)}.'
        )
    reading = read_columns(table, when, places, source.units)
    if reading.report.left_out.keys() - {TEXT}:
        warn(f"{path}: {left_out_note(reading.report.left_out)}")
    return Inflow(*_one_for_each_time(table, reading, source.repeated), reading.report)


def _one_for_each_time(table: Table, reading: Reading, repeated: str | None) -> tuple[Array, Array]:
    newest_first = bool((np.diff(reading.t) <= 0).all()) and reading.t[0] > reading.t[-1]
    order = np.arange(len(reading.t))[::-1] if newest_first else np.argsort(reading.t, kind="stable")
    t, values, rows = reading.t[order], reading.values[0][order], reading.rows[order]
    times, first, counts = np.unique(t, return_index=True, return_counts=True)
    conflicts = np.flatnonzero((np.diff(t) == 0) & (np.diff(values) != 0))
    if not len(conflicts):
        return times, values[first]
    if repeated is None:
        i = conflicts[0]
        conflict = f"t = {t[i]:g} has another value on {table.line(rows[i + 1])}"
        if (abs(np.diff(order)[conflicts]) > 1).any():
            raise table.error(
                f"{conflict}. Does the table hold several series, or was the clock set back? Keep one of "
                'them, or give repeated = "mean"',
                rows[i],
            )
        repeated = "jump" if counts.max() == 2 and counts.min() == 1 else "mean"
        done = "jumps from one to the next" if repeated == "jump" else "is their mean"
        advice = f'At a repeated time the value {done}. Choose with repeated = "jump" or "mean"'
        warn(f"{table.path}, {table.line(rows[i])}: {conflict}. {advice}")
    if repeated == "mean":
        return times, np.add.reduceat(values, first) / counts
    last = first + counts - 1
    jumps = np.flatnonzero(values[last] != values[first])
    # A jump ends at the next number, where adaptive steps take it as one. At t = 0 it is already over.
    after = np.where(times == 0, 0.0, np.nextafter(times, np.inf))[jumps]
    times[jumps[after == 0]] = -np.spacing(np.diff(times).min(initial=1))
    return np.insert(times, jumps + 1, after), np.insert(values[first], jumps + 1, values[last[jumps]])
