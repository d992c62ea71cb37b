"""The measured curves that a fit compares with: each of a column of the series, or of a field at places."""

import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from subdiff import checks
from subdiff.arrays import Array
from subdiff.errors import InputError, warn
from subdiff.files.tables.choices import Choices
from subdiff.files.tables.dataframes import DataFrame, is_dataframe
from subdiff.files.tables.reading import Reading, read_columns
from subdiff.files.tables.report import HARDLY, Report, left_out_note
from subdiff.files.tables.rows import CODE, EMPTY, LIMIT, WORD
from subdiff.files.tables.table import Places, Table
from subdiff.files.tables.times import time_columns
from subdiff.files.tables.values import Column
from subdiff.units import Units

_MOST_SCATTER = 0.25  # the share of the variance that replicates may have among themselves


@dataclass(frozen=True, eq=False)
class Curve:
    """In the order of time, and then of place."""

    series: str  # with places, u or a species
    t: Array
    values: Array
    sigma: Array | None = None
    places: Array | None = None  # a row of coordinates for each value
    column: Column | None = None  # of the table, if that is where the values come from


@dataclass(frozen=True, eq=False)
class Measurements:
    name: str  # of their source
    curves: list[Curve]
    rows: int
    left_out: Counter[str]
    report: Report | None  # None for data that came as columns
    positions: Sequence[Column]  # how the coordinates were read
    places: Array  # of the rows that the fields use
    place_name: Callable[[int], str]  # what a message calls each of those

    def check_overlap(self, end: float) -> None:
        """A fit runs to its last measurement, so the case's `end` only shows on what scale it counts."""
        report = self.report
        if report is None or not report.time.name:
            return
        far_from_zero = report.first > end and 0 < report.last - report.first < HARDLY * report.first
        other_scale = report.unconverted and not HARDLY * end <= report.last <= end / HARDLY
        if far_from_zero or other_scale:
            report.warn_of_overlap(end, "")


@dataclass(frozen=True)
class Selection:
    """Which columns and rows to take. `match` and `sigma` go by the name of the series or the field."""

    choices: Choices
    match: Mapping[str, str]
    sigma: Mapping[str, str | float]
    window: tuple[float, float]
    positive: bool  # only positive values can be used
    position: Sequence[str] = ()  # the columns of the coordinates
    at: float | None = None  # the time of all rows, where no column gives it


class Offered(NamedTuple):
    """What a case has to compare with."""

    series: Sequence[str]
    probes: Sequence[str]  # among those
    fields: Sequence[str]


class _Rows(NamedTuple):
    """NaN stands where a row lacks a value."""

    t: Array
    values: dict[str, Array]  # by what they are compared with
    sigmas: dict[str, Array]  # likewise, for those that have a column
    places: Array
    name: Callable[[int], str]
    positions: Sequence[Column]
    report: Report | None = None


def measurements(data: Any, name: str, selection: Selection, offered: Offered, units: Units) -> Measurements:
    """`data` is a table's path, a DataFrame, or columns by name. `name` is for those that have no path."""
    selection = _checked(selection, offered)
    offered = offered if selection.position else offered._replace(fields=())
    if isinstance(data, str | os.PathLike) or is_dataframe(data):
        source = DataFrame(data, name) if is_dataframe(data) else Path(data)
        name, rows = str(source), _from_table(source, selection, offered, units)
    elif isinstance(data, Mapping):
        rows = _from_columns(data, name, selection, offered)
    else:
        raise InputError(
            f"data must be the path of a table, a DataFrame or a dict of columns, not {checks.shown(data)}"
        )
    if not rows.values or selection.sigma.keys() not in (set(), rows.values.keys()):
        raise InputError("match must name a series to fit, and sigma either all of those series or none")
    return _selected(name, rows, selection, offered.fields)


def _checked(selection: Selection, offered: Offered) -> Selection:
    """Without the position, if nothing that is matched needs it."""
    named = [*selection.match, *selection.sigma]
    for name in named:
        if name in offered.fields and name not in offered.series and not selection.position:
            raise InputError(
                f"{name} is a field, so each row needs its place: name the columns of the coordinates with "
                "--position. For one fixed place, match a probe of the case"
            )
    checks.known("the series", "column", named, [*offered.series, *offered.fields])
    needed = not selection.match or not selection.match.keys().isdisjoint(offered.fields)
    return selection if needed else replace(selection, position=())


def _selected(source: str, rows: _Rows, selection: Selection, fields: Sequence[str]) -> Measurements:
    t, report = rows.t, rows.report
    left_out, inside = Counter(report.left_out if report else {}), np.ones(len(t), bool)
    for reason, outside in (
        ("a time outside the window", (t < selection.window[0]) | (t > selection.window[1])),
        ("a negative time", t < 0),
    ):
        left_out[reason] += int((inside & outside).sum())
        inside &= ~outside
    curves, (used, filled, placed) = [], np.zeros((3, len(t)), bool)
    order = np.lexsort([*reversed(rows.values.values()), *rows.places.T[::-1], t])
    for i, (name, values) in enumerate(rows.values.items()):
        sigma = rows.sigmas.get(name)
        if sigma is None:
            unit = report.values[i].factor if report else 1.0  # that of its values
            sigma = np.full(len(t), unit * checks.positive("sigma", selection.sigma.get(name, 1.0)))
        is_field = name in fields
        complete = inside & ~np.isnan(values + sigma + (rows.places.sum(axis=1) if is_field else 0))
        usable = complete & (values > 0) if selection.positive else complete
        if not usable.any():
            raise InputError(
                f"{source}: no row is left to compare with {name!r}: check the window and the signs"
            )
        for time in t[usable & (sigma <= 0)][:1]:
            raise InputError(
                f"{source}: sigma is not positive at t = {time:g}. A window can leave that row out"
            )
        own = order[usable[order]]
        deviations, places = sigma[own] if selection.sigma else None, rows.places[own] if is_field else None
        curves.append(
            Curve(name, t[own], values[own], deviations, places, report.values[i] if report else None)
        )
        used, filled, placed = used | usable, filled | complete, placed | (usable & is_field)
    left_out[EMPTY] += int((inside & ~filled).sum())
    left_out["a value that is not positive, under log residuals"] += int((filled & ~used).sum())
    count, located = int(used.sum()), np.flatnonzero(placed)
    if report:
        first, last = float(t[used].min()), float(t[used].max())
        report = replace(report, first=first, last=last, rows=count, left_out=dict(+left_out))
    return Measurements(
        source, curves, count, +left_out, report, rows.positions, rows.places[located],
        lambda i: rows.name(located[i]),
    )  # fmt: skip


def _from_table(source: Path | DataFrame, selection: Selection, offered: Offered, units: Units) -> _Rows:
    sigmas = {name: column for name, column in selection.sigma.items() if isinstance(column, str)}
    names = selection.match.values() or [*offered.series, *offered.fields]
    table = Table(source, selection.choices, [*names, *sigmas.values(), *selection.position])
    coordinates = [table.column(column) for column in selection.position]
    others = [*(table.column(column) for column in sigmas.values()), *coordinates]
    matched = {name: table.column(column) for name, column in selection.match.items()}
    matched = matched or _named_alike(table, list(names), others)
    for place in (place for place in coordinates if [*matched.values(), *others].count(place) > 1):
        raise table.error(f"{table.label(place)!r} is named twice: a coordinate needs a column of its own")
    when = _time_columns(table, selection, list(matched.values()), others)
    matched = {name: place for name, place in matched.items() if selection.match or place not in when}
    matched = matched or _only_one(table, [*when, *others], offered)
    count, taken = len(matched), [*matched.values(), *others]
    reading = read_columns(table, when, taken, units, count, selection.at)
    report, first = reading.report, count + len(sigmas)
    factors = {name: column.factor for name, column in zip(matched, report.values, strict=False)}
    deviations = {  # one that states no unit has that of its values
        name: reading.values[i] * (1 if report.values[i].unit else factors.get(name, 1))
        for i, name in enumerate(sigmas, count)
    }
    places = np.reshape(reading.values[first:], (len(coordinates), len(reading.t))).T
    _warn_of_several_series(table, reading, places, [*when, *taken])
    for noun, counts in (("rows", report.left_out), ("cells", report.cells_left_out)):
        if notable := {reason: counts[reason] for reason in (LIMIT, CODE, WORD) if reason in counts}:
            warn(f"{source}: {left_out_note(notable, noun)}")

    def name(i: int) -> str:
        return f"{source}, {table.line(reading.rows[i])}: the position {table.listed(coordinates)}"

    values = dict(zip(matched, reading.values, strict=False))
    return _Rows(reading.t, values, deviations, places, name, report.values[first:], report)


def _time_columns(table: Table, selection: Selection, matched: list[int], others: list[int]) -> Places:
    """None, if the time is given."""
    rest = set(table.numeric).difference(matched, others)
    if selection.at is not None:
        for place in (p for p in rest if table.heading(p).names_time and table.varies(p)):
            raise table.error(
                f"t is given, but {table.label(place)!r} holds several times. Leave out --given t"
            )
        return ()
    if selection.position and not (selection.choices.time or table.stamps or len(rest) > (not matched)):
        raise table.error(
            "no column is left for the time. If all rows have one time, say so by --given t=TIME"
        )
    return time_columns(table, [*matched, *others])


def _warn_of_several_series(table: Table, reading: Reading, places: Array, taken: list[int]) -> None:
    """Rows of one time and place are replicates, unless they differ widely and a column tells them apart."""
    known = ~np.isnan(reading.values[0])
    values = reading.values[0][known]
    if not len(values):
        return
    distinct, which = np.unique(np.c_[reading.t, places][known], axis=0, return_inverse=True)
    which = which.ravel()
    means = np.bincount(which, values) / np.bincount(which)
    repeats = len(values) - len(distinct)
    if repeats < 3 or ((values - means[which]) ** 2).sum() <= _MOST_SCATTER * repeats * values.var():
        return
    for place in sorted(set(range(table.kinds.shape[1])).difference(taken)):
        labels = table.grid.column(place, reading.rows[known])
        apart = len(set(zip(which.tolist(), labels, strict=True))) > len(distinct)
        if apart and 2 * len(set(labels)) <= len(labels):
            a_place = ". If it is a coordinate, name it with --position" * (place in table.numeric)
            warn(
                f"{table.path}: rows of one time are fitted as replicates, but they differ widely. If "
                f"{table.label(place)!r} tells several series apart, keep the rows of just one{a_place}"
            )
            return


def _named_alike(table: Table, series: Sequence[str], taken: list[int]) -> dict[str, int]:
    found = {name: table.find(name) for name in series if not name.isdecimal()}
    return {name: place for name, place in found.items() if place in table.numeric and place not in taken}


def _only_one(table: Table, taken: list[int], offered: Offered) -> dict[str, int]:
    """The only column goes with the only field, or where rows have no places, with the only probe."""
    others, candidates = table.measured(taken), offered.fields or offered.probes
    if len(others) == len(candidates) == 1:
        return {candidates[0]: others[0]}
    series = ", ".join(map(repr, [*offered.fields, *offered.series]))
    profiles = " For rows of time, place and value, add --position COLUMN." * (not offered.fields)
    raise table.error(
        f"say what to compare with --match SERIES=COLUMN. Series: {series}. Columns of numbers: "
        f"{table.listed(others)}.{profiles * (len(others) > 1)}"
    )


def _from_columns(data: Mapping[str, Any], source: str, selection: Selection, offered: Offered) -> _Rows:
    choices, start = selection.choices, selection.choices.start or 0.0
    if not isinstance(start, float) or replace(choices, time=None, start=None) != Choices(by_flags=True):
        raise InputError("data that come as columns take only time, and a number as start")
    pairs = selection.match or {name: name for name in [*offered.fields, *offered.series] if name in data}
    sigmas = {name: column for name, column in selection.sigma.items() if isinstance(column, str)}
    time = [choices.time or "t"] * (selection.at is None)
    names = [*time, *pairs.values(), *sigmas.values(), *selection.position]
    checks.known(source, "column", names, data)
    columns = {name: checks.reals(name, data[name]) for name in names}
    if len(lengths := set(map(len, columns.values()))) > 1:
        raise InputError(f"the columns of {source} differ in length")
    count, coordinates = max(lengths, default=0), ", ".join(map(repr, selection.position))
    return _Rows(
        columns[time[0]] - start if time else np.full(count, selection.at),
        {name: columns[column] for name, column in pairs.items()},
        {name: columns[column] for name, column in sigmas.items()},
        np.reshape([columns[name] for name in selection.position], (len(selection.position), count)).T,
        lambda i: f"{source}, row {i}: the position {coordinates}",
        [Column(name) for name in selection.position],
    )
