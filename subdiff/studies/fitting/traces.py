"""What the picture of a fit shows: which rows belong on one line, in which panel, and the models' lines."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from subdiff.arrays import Array
from subdiff.files.keys import inline
from subdiff.files.results.plots import spans_decades
from subdiff.files.tables.headings import Heading, is_unit
from subdiff.files.tables.measurements import Curve
from subdiff.files.tables.values import Column
from subdiff.studies.fitting.comparison import Comparison, Part, Trial
from subdiff.studies.fitting.solving import Solved
from subdiff.units import Unit

_SMOOTH = 150  # points of a model's line
_LEAST_POINTS = 3  # of a curve, on average


@dataclass(frozen=True)
class Panel:
    series: str
    title: str
    xlabel: str
    ylabel: str
    of_time: bool  # its abscissa


@dataclass(frozen=True, eq=False)
class Trace:
    """Measurements that belong on one line. Without a `smooth` one, they are drawn against the model."""

    label: str
    x: Array
    rows: Array  # in the vectors of the comparison
    setup: int = 0
    smooth: tuple[Array, Curve] | None = None  # the abscissas of the lines, and where to solve for them
    lines: dict[str, tuple[Array, Array]] = field(default_factory=dict)


def panels_of(
    comparison: Comparison, trials: Mapping[str, Trial], models: Mapping[str, Array]
) -> dict[Panel, list[Trace]]:
    """Where the data are sparse, this solves for smooth lines."""
    panels: dict[Panel, list[Trace]] = {}
    for part in comparison.parts:
        for panel, trace in _traces(comparison, part, models["fit"]):
            panels.setdefault(panel, []).append(trace)
    _add_lines(comparison, [own for traces in panels.values() for own in traces], trials, models)
    return panels


def is_logarithmic(t: Array) -> bool:
    return bool(t.min() > 0) and spans_decades(t)


class _Axis(NamedTuple):
    """A time or a coordinate, in the unit in which it was measured."""

    name: str
    unit: str
    size: float = 1.0  # of that unit in the case's

    @classmethod
    def of(cls, name: str, column: Column | None, own: Unit | None) -> "_Axis":
        if column and is_unit(column.unit):
            return cls(name, column.unit, column.factor)
        return cls(name, own.symbol if own else "")

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    def at(self, value: float) -> str:
        return f"{self.name} = {value / self.size:.4g} {self.unit}".strip()


def _axes(comparison: Comparison) -> tuple[_Axis, list[_Axis]]:
    """The time and the coordinates, as the first file with them has them."""
    files, units = [own.measured for own in comparison.experiments], comparison.setups[0].case.units
    positions = next((own.positions for own in files if own.positions), ())
    return _Axis.of("t", files[0].report.time if files[0].report else None, units.time), [
        _Axis.of(_without_unit(own), own, units.length) for own in positions
    ]


def _without_unit(column: Column) -> str:
    bare = Heading.of(column.name).name if column.unit else column.name  # in lower case
    return column.name[: len(bare)] if column.name.casefold().startswith(bare) else bare


def _value_label(comparison: Comparison, series: str) -> str:
    """The name of its column, unless the files differ in that, or it states a unit that was converted."""
    columns = [part.curve.column for part in comparison.parts if part.curve.series == series]
    names = {own.name if own and own.factor == 1 and "column " not in own.name else series for own in columns}
    return names.pop() if len(names) == 1 else series


def _traces(comparison: Comparison, part: Part, model: Array) -> Iterator[tuple[Panel, Trace]]:
    """A field is drawn as profiles, as a series for each place, or else against the model."""
    curve, rows, file = part.curve, np.r_[part.rows], _file_label(comparison, part.file)
    (time, coordinates), ylabel = _axes(comparison), _value_label(comparison, curve.series)
    if curve.places is None:
        yield Panel(curve.series, "", time.label, ylabel, True), _trace(file, part, rows, time)
        return
    times, by_time = np.unique(curve.t, return_inverse=True)
    places, by_place = np.unique(curve.places, axis=0, return_inverse=True)
    varying = np.flatnonzero(np.ptp(places, axis=0)).tolist()
    if len(varying) == 1 and len(times) <= min(len(places), len(rows) / _LEAST_POINTS):
        axis, only_t = coordinates[varying[0]], comparison.experiments[part.file].given.keys() == {"t"}
        panel = Panel(curve.series, file * (len(times) > 1), axis.label, ylabel, False)
        for i, t in enumerate(times.tolist()):
            label = time.at(t) if len(times) > 1 or only_t or not file else file
            yield panel, _trace(label, part, rows[by_time == i], axis, varying[0])
    elif len(places) <= min(len(rows) / _LEAST_POINTS, 4 * len(times)):
        panel = Panel(curve.series, file, time.label, ylabel, True)
        for i, place in enumerate(places.tolist()):
            label = ", ".join(map(_Axis.at, coordinates, place))
            yield panel, _trace(label, part, rows[by_place.ravel() == i], time)
    else:
        yield Panel(curve.series, "", "fit", ylabel, False), Trace(file, model[rows], rows)


def _trace(label: str, part: Part, rows: Array, axis: _Axis, coordinate: int | None = None) -> Trace:
    """Along this coordinate, or in time."""
    curve, own = part.curve, rows - part.rows.start
    t = np.full(_SMOOTH, curve.t[own[0]])
    places = None if curve.places is None else np.tile(curve.places[own[0]], (_SMOOTH, 1))
    if curve.places is None or places is None or coordinate is None:
        x = curve.t[own]
        smooth = t = _between(x, is_logarithmic(x))
    else:
        x = curve.places[own, coordinate]
        smooth = places[:, coordinate] = _between(x, False)
    line = smooth / axis.size, replace(curve, t=t, places=places)
    return Trace(label, x / axis.size, rows, part.setup, line)


def _between(x: Array, logarithmic: bool) -> Array:
    """Half of the points of a line are evenly spaced, and half are dense where the data are."""
    x, half = np.unique(x), _SMOOTH // 2
    even = (np.geomspace if logarithmic else np.linspace)(x[0], x[-1], half)
    return np.sort(np.r_[even, np.interp(np.linspace(0, len(x) - 1, half), np.arange(len(x)), x)])


def _add_lines(
    comparison: Comparison, traces: list[Trace], trials: Mapping[str, Trial], models: Mapping[str, Array]
) -> None:
    """A line joins the model's values at the data, if these are dense, or if a smooth one leaves the mesh."""
    sparse: dict[int, list[tuple[Trace, Array, Curve]]] = {}
    for trace in traces:
        if trace.smooth:
            x, first = np.unique(trace.x, return_index=True)
            trace.lines.update({name: (x, model[trace.rows[first]]) for name, model in models.items()})
            if len(x) < _SMOOTH:
                sparse.setdefault(trace.setup, []).append((trace, *trace.smooth))
    tasks = {
        (name, i): comparison.setups[i].task(
            trial[i], [curve for *_, curve in own], quick=comparison.setups[i].quick
        )
        for name, trial in trials.items()
        for i, own in sparse.items()
    }
    for (name, i), outcome in comparison.solver.run(tasks).items():
        if isinstance(outcome, Solved):
            for (trace, x, _), values in zip(sparse[i], outcome.values.reshape(-1, _SMOOTH), strict=True):
                trace.lines[name] = x, values


def _file_label(comparison: Comparison, file: int) -> str:
    """By what was given for it, if that tells it from the others; or else by its name."""
    known = (
        own.changes | {"t": own.given["t"]} if "t" in own.given else own.changes
        for own in comparison.experiments
    )
    given = [
        ", ".join(f"{key.removeprefix('parameters.')} = {inline(own[key])}" for key in own) for own in known
    ]
    names = [PurePath(own.measured.name).name for own in comparison.experiments]
    if len(names) == 1:
        return ""
    return next((own[file] for own in (given, names) if len(set(own)) == len(own)), f"file {file + 1}")
