"""A map from a table with a row for each place."""

from collections import Counter
from pathlib import Path

import numpy as np

from subdiff.errors import InputError, warn
from subdiff.files.maps.source import MapSource
from subdiff.files.tables.reading import read_values
from subdiff.files.tables.report import described, left_out_note
from subdiff.files.tables.rows import TEXT, timed_rows
from subdiff.files.tables.table import Table
from subdiff.files.tables.values import read_numbers
from subdiff.model.maps.data import MapData
from subdiff.model.maps.layouts import of_points


def from_table(path: Path, source: MapSource) -> MapData:
    named = dict(source.coordinates)
    table = Table(path, source.choices, [*(named.values() or "xyz"), *source.fields])
    asked = [table.column(name) for name in source.fields]
    found = {axis: table.column(name) for axis, name in named.items()}
    found = found or {axis: at for axis in "xyz" if (at := table.find(axis)) is not None and at not in asked}
    if not found:
        raise InputError(
            f"it has no column x, y or z. Name those of the coordinates, as in {source.key}.coordinates = "
            f'{{ x = "East", y = "North" }}. They could be: {table.listed(table.numeric)}'
        )
    others = [table.reference(place) for place in table.measured(found.values())]
    places = asked or [table.column(name) for name in source.chosen(others)]
    left_out = Counter[str]()
    rows = timed_rows(table, tuple(found.values()), left_out)
    if not len(rows):
        raise InputError("no row has all its coordinates")
    x, axes = zip(*(read_numbers(table, rows, at, source.units, False) for at in found.values()), strict=True)
    values, columns, faults = zip(*(read_values(table, rows, at, source.units) for at in places), strict=True)
    for reason in dict.fromkeys(reason for own in faults for reason in own):
        left_out[reason] += int(np.any([own[reason] for own in faults if reason in own], axis=0).sum())
    if (+left_out).keys() - {TEXT}:
        warn(f"{path}: {left_out_note(left_out)}")
    if np.isnan(values).all():
        raise InputError(f"no row has a number under {table.listed(places)}")
    directions = ["xyz".index(axis) for axis in found]
    layouts = of_points(directions, np.array(x), source.picked(np.transpose(values)), source.interpolation)
    what = f"{' and '.join(map(described, columns))} over {', '.join(map(described, axes))} in {path}"
    spare = table.measured([*found.values(), *places])  # each could be a coordinate under another name
    complete = not spare and all(np.ptp(own) for own in x)
    scale = 1.0 if all(axis.converted_to for axis in axes) else None
    return MapData(
        what,
        layouts,
        None if complete else False,
        scale,
        states_units=any(own.unit for own in (*axes, *columns)),
    )
