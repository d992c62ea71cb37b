"""The columns of a series, with a panel for each quantity."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from subdiff.arrays import Array
from subdiff.files.results.folder import Folder
from subdiff.files.results.plots.curves import draw_curves
from subdiff.files.results.plots.figures import Canvas, figure
from subdiff.files.results.plots.legends import legend
from subdiff.files.results.plots.lettering import literal
from subdiff.units import NO_UNITS, Units

_KINDS = ("norm", "integral", "value", "inflow", "L² error", "derived")  # in the order of their panels


class Quantity(NamedTuple):
    """Columns of one quantity have the same unit, so they can share an axis."""

    kind: str
    owner: str  # the species, or a derived column's own name

    @property
    def label(self) -> str:
        return self.owner if self.kind in ("value", "derived") else f"{self.kind} of {self.owner}"


@dataclass(frozen=True)
class Meanings:
    """What the names of a series' columns mean."""

    species: Sequence[str] = ()
    errors: Collection[str] = ()
    derived: Mapping[str, Sequence[str]] = field(default_factory=dict)  # each with the columns it rests on

    def quantity(self, name: str) -> Quantity:
        if name in self.derived:
            return Quantity("derived", name)
        owner, _, column = name.partition(".") if self.species else ("u", "", name)
        if name in self.errors:
            return Quantity("L² error", owner)
        if column in ("norm", "integral"):
            return Quantity(column, owner)
        return Quantity("inflow" if column.startswith("flux.") else "value", owner)

    def curve(self, name: str, t: Array, values: Array) -> tuple[Array, Array]:
        """A flux at t = 0 is that of the projected data, which tells of the mesh and not of the problem."""
        kinds = [self.quantity(own).kind for own in self.derived.get(name, [name])]
        shown = t > 0 if "inflow" in kinds else slice(None)
        return t[shown], values[shown]

    def panels(self, names: Sequence[str]) -> dict[Quantity, list[str]]:
        found: dict[Quantity, list[str]] = {}
        for name in names:
            found.setdefault(self.quantity(name), []).append(name)
        return found

    def telling(self, t: Array, series: Mapping[str, Array]) -> list[str]:
        """All but the inflows where nothing flows, and errors that have no exact solution at these times."""
        names = []
        for (kind, _), own in self.panels(list(series)).items():
            later = np.array([series[name][t > 0] for name in own])
            closed = kind == "inflow" and not later.any()
            if not closed and (kind != "L² error" or np.isfinite(later).any()):
                names += own
        return names

    def foremost(self, names: Sequence[str]) -> list[str]:
        """Those for a single panel: of what the user has asked for, if there is any."""

        def of_kind(kind: str) -> list[str]:
            return [name for name in names if self.quantity(name).kind == kind]

        return of_kind("value") or of_kind("derived")[:1] or of_kind("integral") or [*names[:1]]


def plot_series(
    folder: Folder,
    t: Array,
    series: Mapping[str, Array],
    units: Units = NO_UNITS,
    meanings: Meanings | None = None,
) -> None:
    meanings = meanings or Meanings()
    shown = {name: series[name] for name in meanings.telling(t, series)}
    draw_series(partial(figure, folder, "series.png"), t, shown, units, meanings)


def draw_series(
    canvas: Canvas, t: Array, series: Mapping[str, Array], units: Units, meanings: Meanings, gaps: bool = True
) -> list[Any]:
    """Each species has a row of panels, which `gaps` fill up. Returns the axes."""
    panels = meanings.panels(list(series))
    places, columns = _arranged(list(panels), meanings.species)
    places = [own for own in places if own or gaps]
    with canvas(len(places), columns) as all_axes:
        for axes, own in zip(all_axes, places, strict=True):
            if own is None:
                axes.remove()
            else:
                draw_columns(axes, t, {name: series[name] for name in panels[own]}, units, meanings)
    return [axes for axes, own in zip(all_axes, places, strict=True) if own]


def draw_columns(axes: Any, t: Array, series: Mapping[str, Array], units: Units, meanings: Meanings) -> None:
    """All on one axes."""
    quantities = meanings.panels(list(series))
    curves = [meanings.curve(name, t, values) for name, values in series.items()]
    draw_curves(axes, curves, ", ".join(quantity.label for quantity in quantities), units)
    if len(axes.lines) > 1 or any(quantity.kind in ("value", "inflow") for quantity in quantities):
        legend(axes, list(series))
    else:
        axes.lines[0].set_label(literal(*series))  # for the legend that further lines will bring


def _arranged(quantities: list[Quantity], species: Sequence[str]) -> tuple[list[Quantity | None], int]:
    """Row by row, with None for a gap, and the length of a row."""
    ordered = sorted(quantities, key=lambda quantity: _KINDS.index(quantity.kind))
    derived = [quantity for quantity in ordered if quantity.kind == "derived"]
    rows = [[own for own in ordered if own.owner == name and own not in derived] for name in species]
    rows = [row for row in rows if row]
    width = max(map(len, rows), default=0)
    if len(rows) < 2 or width < 2:
        return [*ordered], 3
    places = [own for row in rows for own in [*row, *[None] * (width - len(row))]]
    return [*places, *derived], width
