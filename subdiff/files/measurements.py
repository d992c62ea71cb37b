"""The measured curves that a fit compares with, each tied to a column of the series."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from subdiff import checks
from subdiff.arrays import Array
from subdiff.errors import InputError
from subdiff.files.tables import Table


@dataclass(frozen=True, eq=False)
class Curve:
    series: str
    t: Array
    values: Array
    sigma: Array | None


@dataclass(frozen=True, eq=False)
class Measurements:
    curves: list[Curve]
    rows: int
    left_out: Counter[str]


@dataclass(frozen=True)
class Selection:
    """Which columns and rows to take. `match` and `sigma` go by the name of the series."""

    time: str | None
    match: Mapping[str, str]
    sigma: Mapping[str, str | float]
    window: tuple[float, float]
    positive: bool  # only positive values can be used


def measurements(
    data: Any, selection: Selection, series: Sequence[str], probes: Sequence[str]
) -> Measurements:
    """`data` is a table's path, or its columns by name."""
    named = [name for name in selection.sigma.values() if isinstance(name, str)]
    checks.known("the series", "column", [*selection.match, *selection.sigma], series)
    if isinstance(data, str | os.PathLike):
        table = Table(Path(data), [selection.time, *(selection.match.values() or series), *named])
        when = table.time_column(selection.time, "--time COLUMN")
        places = {name: table.column(column) for name, column in selection.match.items()}
        places = places or _matched(table, [when, *map(table.column, named)], series, probes)
        (t, *columns), _ = table.read([when, *places.values(), *map(table.column, named)])
        match, left_out = list(places), table.left_out
    elif isinstance(data, Mapping):
        pairs = dict(selection.match) or {name: name for name in series if name in data}
        t, *columns = _columns(data, [selection.time or "t", *pairs.values(), *named])
        match, left_out = list(pairs), Counter[str]()
    else:
        raise InputError(f"data must be the path of a table, or a dict of columns, not {checks.shown(data)}")
    if not match or selection.sigma.keys() not in (set(), set(match)):
        raise InputError("match must name a series to fit, and sigma either all of those series or none")
    sigmas = dict(zip(named, columns[len(match) :], strict=True))
    inside = np.ones(len(t), bool)
    for reason, outside in (
        ("a time outside the window", (t < selection.window[0]) | (t > selection.window[1])),
        ("a negative time", t < 0),
    ):
        left_out[reason] += int((inside & outside).sum())
        inside &= ~outside
    curves, used, filled = [], np.zeros(len(t), bool), np.zeros(len(t), bool)
    for name, values in zip(match, columns, strict=False):
        given = selection.sigma.get(name, 1.0)
        sigma = sigmas[given] if isinstance(given, str) else np.full(len(t), checks.positive("sigma", given))
        complete = inside & ~np.isnan(values + sigma)
        usable = complete & (values > 0) if selection.positive else complete
        if not usable.any():
            raise InputError(f"no row is left to compare with {name!r}: check the window and the signs")
        if (sigma[usable] <= 0).any():
            raise InputError(f"the standard deviation at t = {t[usable & (sigma <= 0)][0]:g} is not positive")
        curves.append(Curve(name, t[usable], values[usable], sigma[usable] if selection.sigma else None))
        used, filled = used | usable, filled | complete
    left_out["an empty cell"] += int((inside & ~filled).sum())
    left_out["a value that is not positive, under log residuals"] += int((filled & ~used).sum())
    return Measurements(curves, int(used.sum()), +left_out)


def _matched(table: Table, taken: list[int], series: Sequence[str], probes: Sequence[str]) -> dict[str, int]:
    """The columns named like the series; failing those, the only column goes with the only probe."""
    others = [place for place in table.numeric if place not in taken]
    found = {name: place for name in series if not name.isdecimal() and (place := table.find(name)) in others}
    if found or len(others) == len(probes) == 1:
        return {name: place or 0 for name, place in found.items()} or {probes[0]: others[0]}
    raise table.error(
        f"say what to compare with --match SERIES=COLUMN. Series: {', '.join(map(repr, series))}. "
        f"{table.choices(others)}"
    )


def _columns(data: Mapping[str, Any], names: list[str]) -> Array:
    checks.known("data", "column", names, data)
    columns = [checks.reals(name, data[name]) for name in names]
    if len(set(map(len, columns))) > 1:
        raise InputError("the columns of data differ in length")
    return np.array(columns)[:, np.argsort(columns[0], kind="stable")]
