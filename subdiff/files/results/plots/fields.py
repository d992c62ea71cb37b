"""Fields on their meshes: profiles in 1D, colours in 2D, and a body cut in half in 3D."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from subdiff.arrays import Array
from subdiff.fem.elements import Space
from subdiff.files.results.folder import Folder
from subdiff.files.results.plots.curves import fit_constant, limits_of, spans_decades
from subdiff.files.results.plots.figures import Canvas, figure
from subdiff.files.results.plots.legends import legend
from subdiff.files.results.plots.lettering import set_literal
from subdiff.files.results.plots.simplices import middle, profile
from subdiff.files.results.plots.styles import COLOUR_MAP, line_styles, ordered_styles
from subdiff.units import NO_UNITS, Units

_PROFILES = 7  # in a panel, unless more are asked for
_ZOOM = 0.8  # leaves room for the labels of a box of any shape
_LONGEST = 8  # times its width: a longer mesh is not drawn to scale


class Panel(NamedTuple):
    name: str  # of the field
    title: str
    values: Array


def plot_fields(
    folder: Folder, name: str, space: Space, fields: Mapping[str, Array], units: Units = NO_UNITS
) -> None:
    """One panel for each title, which begins with the field's name, and its nodal values."""
    panels = [Panel(title.split()[0], title, u) for title, u in fields.items()]
    _draw_panels(partial(figure, folder, name), space, panels, units)


def telling_times(times: Sequence[float], dimension: int) -> list[float]:
    """Those to draw if none are asked for: the last, and in 1D a few, more of them early, where u is quick.

    A sample leaves t = 0 out, where the projection of rough data has wiggles that tell only of the mesh.
    """
    if dimension > 1 or len(times) <= _PROFILES:
        return list(times[-1:] if dimension > 1 else times)
    later = np.array([t for t in times if t > 0])
    spaced = np.linspace if spans_decades(later) else np.geomspace
    return later[np.unique(spaced(1, len(later), _PROFILES).round().astype(int)) - 1].tolist()


def draw_frames(
    canvas: Canvas, space: Space, frames: Mapping[float, Mapping[str, Array]], units: Units
) -> list[Any]:
    """Of the nodal values by time and species. In 1D a species has one panel. Returns the axes."""
    names, times = list(next(iter(frames.values()))), _in_words(list(frames), units)
    if space.mesh.dimension > 1:
        pairs = list(zip(times, frames.values(), strict=True))
        panels = [Panel(name, f"{name} at {when}", u[name]) for name in names for when, u in pairs]
        return _draw_panels(
            canvas, space, panels, units, len(times) if min(len(times), len(names)) > 1 else 3
        )
    with canvas(len(names)) as all_axes:
        for axes, name in zip(all_axes, names, strict=True):
            _profiles(axes, space, name, [u[name] for u in frames.values()], units)
            legend(axes, times)
    return all_axes


def _in_words(times: list[float], units: Units) -> list[str]:
    """With the digits that tell them apart."""
    digits = next(n for n in range(4, 18) if len({f"{t:.{n}g}" for t in times}) == len(times))
    unit = f" {units.time.symbol}" if units.time else ""
    return [f"t = {float(f'{t:.{digits}g}'):.{max(digits, 6)}g}{unit}" for t in times]


def _draw_panels(
    canvas: Canvas, space: Space, panels: list[Panel], units: Units, columns: int = 3
) -> list[Any]:
    """Those of one field have the same colours."""
    with canvas(len(panels), columns, **_kind_of_panel(space)) as all_axes:
        for axes, (name, title, u) in zip(all_axes, panels, strict=True):
            if space.mesh.dimension == 3:
                title += f", cut at y = {middle(space):z.6g}" + (
                    f" {units.length.symbol}" if units.length else ""
                )
            axes.set_title(title)
            if space.mesh.dimension == 1:
                _profiles(axes, space, name, [u], units)
                continue
            every = np.concatenate([panel.values for panel in panels if panel.name == name])
            image = (_solid if axes.name == "3d" else _plane)(axes, space, u, units)
            image.set(cmap=COLOUR_MAP, clim=limits_of(every) or (every.min(), every.max()))
            _colour_bar(axes, image, name)
    return all_axes


def _kind_of_panel(space: Space) -> dict[str, Any]:
    if space.mesh.dimension == 3:
        return {"projection": "3d", "proj_type": "ortho", "stretch": (1.4, 1.15)}
    if space.mesh.dimension == 1 or not _to_scale(extent := np.ptp(space.mesh.fem.doflocs, axis=1)):
        return {}
    # The labels take about a quarter of a square's panel, and with the colour bar half of its width.
    width, height = extent / np.sqrt(extent.prod())
    return {"stretch": (0.48 + 0.57 * width, 0.25 + 0.75 * height)}


def _to_scale(extent: Array) -> bool:
    return bool(extent.max() < _LONGEST * extent.min())


def _label_axes(axes: Any, space: Space, units: Units) -> None:
    embedding = space.mesh.embedding
    names = ["xyz"[i] for i in embedding.axes.argmax(axis=0)] if embedding.aligned else ["s₁", "s₂"]
    if space.symmetry:
        names[0] = f"radius {names[0]}"
    for axis, i in zip("xyz", _directions(axes, space), strict=False):
        axes.set(**{f"{axis}label": units.label(names[i], "length")})


def _directions(axes: Any, space: Space) -> list[int]:
    """Those of the mesh that the axes show. Plain axes show a body's section."""
    dimension = space.mesh.dimension
    return [0, 2] if dimension == 3 and axes.name != "3d" else list(range(dimension))


def _profiles(axes: Any, space: Space, name: str, fields: list[Array], units: Units) -> None:
    """Several are in order of time. One is told apart from the lines that are there."""
    styles = ordered_styles(len(fields)) if len(fields) > 1 else line_styles(len(axes.lines) + 1)[-1:]
    for u, style in zip(fields, styles, strict=True):
        axes.plot(*profile(space, u), **style)
    fit_constant(axes)
    _label_axes(axes, space, units)
    axes.set_ylabel(name)


def _plane(axes: Any, space: Space, u: Array, units: Units) -> Any:
    from subdiff.files.results.plots.raster import PlaneImage, SectionImage

    x = space.mesh.fem.doflocs[_directions(axes, space)]
    image = axes.add_image((PlaneImage if space.mesh.dimension == 2 else SectionImage)(axes, space, u))
    image.set_extent(np.c_[x.min(axis=1), x.max(axis=1)].ravel())
    axes.set_aspect("equal" if _to_scale(np.ptp(x, axis=1)) else "auto")
    axes.grid(False)
    _label_axes(axes, space, units)
    return image


def _solid(axes: Any, space: Space, u: Array, units: Units) -> Any:
    from subdiff.files.results.plots.raster import SolidImage

    x = space.mesh.fem.doflocs
    extent = np.ptp(x, axis=1)
    axes.set(**{f"{axis}lim": (own.min(), own.max()) for axis, own in zip("xyz", x, strict=True)})
    axes.set_box_aspect(np.maximum(extent, extent.max() / _LONGEST), zoom=_ZOOM)
    _label_axes(axes, space, units)
    return axes.add_image(SolidImage(axes, space, u))


def _colour_bar(axes: Any, image: Any, name: str) -> None:
    from subdiff.files.results.plots.ticks import Spaced, Whole

    place = {"location": "left", "shrink": 0.7} if axes.name == "3d" else {"pad": 0.03}
    bar = axes.figure.colorbar(image, ax=axes, label=name, ticks=Spaced(), format=Whole(), **place)
    set_literal(bar.ax.yaxis.label)
