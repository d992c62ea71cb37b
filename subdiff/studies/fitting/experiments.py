"""The files of a fit, each read and checked against the case that describes it."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from subdiff import checks
from subdiff.engines.settings import check_settings
from subdiff.errors import InputError, warn
from subdiff.fem.discrete import Discretization
from subdiff.fem.series import Series
from subdiff.files.case import Case
from subdiff.files.tables.choices import Choices
from subdiff.files.tables.dataframes import is_dataframe
from subdiff.files.tables.measurements import Measurements, Offered, Selection, measurements
from subdiff.files.tables.report import Report, warn_of_different_clocks
from subdiff.mesh.locating import locate_all
from subdiff.reprs import counted

_OF_TABLES = ("time", "start", "sheet", "header", "dates", "decimal")  # choices that may be given by file
_A_CORNER = 0.03  # of the mesh's extent
NUMBERED = re.compile(r"(.+)\[([0-9]+)\]")  # a name, and the file for which it holds

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Experiment:
    """One file."""

    case: Case  # with the given values
    given: dict[str, Any]  # all that was given for it, in the user's words
    changes: dict[str, Any]  # those of them that are keys of the case
    measured: Measurements


def experiments(case: Case, data: Any, selection: Selection, given: Mapping[str, Any]) -> list[Experiment]:
    """`data` is one file, or a list of them. This solves nothing."""
    files = _named(data)
    if not files:
        raise InputError("data must hold at least one table")
    lists = {key: _one_for_each(key, values, len(files)) for key, values in given.items()}
    found, cases = [], dict[str, tuple[Case, Offered]]()
    for i, (name, file) in enumerate(files):
        own = {key: values[i] for key, values in lists.items()}
        of_table = [key for key in ("t", *_OF_TABLES) if key in own and key not in case.parameters]
        changes = {key: value for key, value in own.items() if key not in of_table}
        if repr(changes) not in cases or not case.changed(changes).is_plain:
            cases[repr(changes)] = _prepared(case.changed(changes) if changes else case)
        changed, offered = cases[repr(changes)]
        chosen = _selection(selection, {key: own[key] for key in of_table}, changed, i, len(files))
        measured = measurements(file, name, chosen, offered, changed.units)
        _check(changed, measured)
        found.append(Experiment(changed, own, changes, measured))
    if selection.position and not any(len(own.measured.places) for own in found):
        raise InputError(f"position needs a field to compare with: give --match {offered.fields[0]}=COLUMN")
    if not any(curve.t[-1] > 0 for own in found for curve in own.measured.curves):
        raise InputError("the measurements need a time after 0")
    _warn_of_units(found)
    return found


def reports(found: Iterable[Experiment]) -> list[Report]:
    """Of the data, and of the tables in the cases."""
    data = [own.measured.report for own in found if own.measured.report]
    return data + list({str(table): table for own in found for table in own.case.tables}.values())


def for_file(named: Mapping[str, T], file: int, count: int) -> dict[str, T]:
    """Of several files, NAME[2] holds for the second alone, where it takes the place of NAME."""
    shared, own = {}, {}
    for name, value in named.items():
        match = NUMBERED.fullmatch(str(name)) if count > 1 else None
        if not match:
            shared[name] = value
        elif not 0 < int(match[2]) <= count:
            raise InputError(f"{name}: the data files have the numbers 1 to {count}")
        elif int(match[2]) == file + 1:
            own[match[1]] = value
    return shared | own


def _named(data: Any) -> list[tuple[str, Any]]:
    if isinstance(data, Mapping) and data and all(hasattr(own, "columns") for own in data.values()):
        return [(str(name), own) for name, own in data.items()]
    files = list(data) if isinstance(data, list | tuple) else [data]
    kinds = ["DataFrame" if is_dataframe(own) else "data" for own in files]
    return [(kinds[i] + f" {i + 1}" * (len(files) > 1), own) for i, own in enumerate(files)]


def _one_for_each(key: str, values: Any, count: int) -> list[Any]:
    values = values.tolist() if hasattr(values, "tolist") else values
    listed = list(values) if isinstance(values, list | tuple | range) else [values]
    if len(listed) != count:
        raise InputError(
            f"given has {counted(len(listed), 'value')} for {key}, but the fit has "
            f"{counted(count, 'data file')}. Give one value for each file, in their order"
        )
    return listed


def _prepared(case: Case) -> tuple[Case, Offered]:
    settings = check_settings(case.options)
    discrete = Discretization(case.problem, settings.stepping.end)
    series = Series(discrete, settings.probes, None, settings.exact, settings.series)
    return case, Offered(
        [*series.names, *series.derived.names], series.probe_names, list(case.problem.species)
    )


def _selection(selection: Selection, given: dict[str, Any], case: Case, file: int, count: int) -> Selection:
    at = checks.real("t", case.number("t", given.pop("t"))) if "t" in given else None
    if at is not None and at < 0:
        raise InputError(f"t must not be negative, not {at:g}")
    own = Choices.checked(given)
    units = tuple(for_file(dict(selection.choices.units), file, count).items())
    choices = replace(selection.choices, units=units, **{key: getattr(own, key) for key in given})
    if at is not None and (choices.time or choices.start is not None):
        raise InputError("t is given for each file, so time and start have no use. Leave them out")
    match, sigma = for_file(selection.match, file, count), for_file(selection.sigma, file, count)
    return replace(selection, choices=choices, match=match, sigma=sigma, at=at)


def _check(case: Case, measured: Measurements) -> None:
    if len(measured.places):
        _check_places(case, measured)
    measured.check_overlap(check_settings(case.options).stepping.end)
    for inflow in case.inflows:
        inflow.check_overlap(max(curve.t[-1] for curve in measured.curves))
    warn_of_different_clocks([*filter(None, [measured.report]), *case.tables])


def _check_places(case: Case, measured: Measurements) -> None:
    mesh, (places, rows) = case.problem.mesh, np.unique(measured.places, axis=0, return_index=True)
    places, rows = places[np.argsort(rows)], np.sort(rows)
    units = _unconverted(measured)
    stated = " and ".join(units)
    remedy = f"The positions are in {stated}: give the case's own unit as units.length to convert them"
    mesh.embedding.projection("position", places.shape[1])
    try:
        locate_all(mesh, places, lambda i: measured.place_name(rows[i]))
    except InputError as error:
        raise InputError(f"{error}. {remedy}" if units else str(error)) from None
    if units and 0 < np.ptp(places, axis=0).max() < _A_CORNER * np.ptp(mesh.fem.doflocs, axis=1).max():
        warn(f"the places of {measured.name} cover only a small part of the mesh. {remedy}")


def _unconverted(measured: Measurements) -> list[str]:
    """The units that the positions state, where the case states none."""
    return sorted({column.unit for column in measured.positions if column.unit and not column.converted_to})


def _warn_of_units(found: Sequence[Experiment]) -> None:
    """Each file may well have a start of its own."""
    warn_of_different_clocks(
        [replace(own.measured.report, origin="") for own in found if own.measured.report]
    )
    units = {unit: own.measured.name for own in found for unit in _unconverted(own.measured)}
    if len(units) > 1:
        listed = " and ".join(f"{name} in {unit}" for unit, name in units.items())
        warn(f"the tables give positions in different units, {listed}. Give units.length to convert them")
