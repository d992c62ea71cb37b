"""Figures. Users' names are drawn as plain text."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from subdiff.arrays import Array
from subdiff.fem.elements import Space
from subdiff.files.results.folder import Folder
from subdiff.mesh.cells import row_keys
from subdiff.units import NO_UNITS, Units

_STYLE: Any = {"text.parse_math": False, "text.usetex": False, "axes.grid": True, "grid.alpha": 0.25}
_PIXELS = 300  # cells smaller than this fraction of the mesh are drawn as an image


@contextmanager
def figure(folder: Folder, name: str, count: int = 1, columns: int = 3, **axes: Any) -> Iterator[list[Any]]:
    """Yields `count` axes, and saves their figure."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    columns = min(count, 2 if count == 4 else columns)
    rows = -(-count // columns)
    with rc_context(_STYLE), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Glyph|.*constrained_layout|Data has no positive")
        canvas = Figure((5.2 * columns, 3.9 * rows), layout="constrained")
        yield [canvas.add_subplot(rows, columns, i + 1, **axes) for i in range(count)]
        with folder.writing(name) as path:
            canvas.savefig(path, format="png", dpi=110)


def log_axes(axes: Any, which: str) -> None:
    """Matplotlib's own labels for these need the mathematical text that is switched off."""
    from matplotlib.ticker import FuncFormatter, LogFormatter

    for name in which:
        axes.set(**{f"{name}scale": "log"})
        axis = getattr(axes, f"{name}axis")
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(LogFormatter(minor_thresholds=(0.9, 0.4)))


def legend(axes: Any, labels: list[str] | None = None) -> None:
    """With `labels` for its lines, since Matplotlib would hide one that begins with an underscore."""
    box = axes.legend(axes.lines, ["x"] * len(labels), fontsize=8) if labels else axes.legend(fontsize=8)
    for text, label in zip(box.texts, labels or [], strict=False):
        text.set_text(label[:60])


def spans_decades(values: Array) -> bool:
    """Whether a logarithmic axis would show the values better than a linear one."""
    positive = values[values > 0]
    return len(positive) > 2 and bool(max(4 * np.median(positive), 20 * positive.min()) < positive.max())


def draw_curves(axes: Any, curves: list[tuple[Array, Array]], ylabel: str, units: Units) -> None:
    logarithmic = spans_decades(np.concatenate([t for t, _ in curves]))
    drawn = []
    for t, values in curves:
        drawn.append(values[t > 0] if logarithmic else values)
        axes.plot(t[t > 0] if logarithmic else t, drawn[-1], marker="o" * (len(t) < 15), markersize=3)
    if logarithmic:
        every = np.concatenate(drawn)
        log_axes(axes, "xy" if 0 < 100 * every.min() < every.max() else "x")
    axes.set(xlabel=units.label("t", "time"), ylabel=ylabel)


def plot_series(
    folder: Folder,
    t: Array,
    series: Mapping[str, Array],
    units: Units,
    species: Sequence[str] = (),
    errors: Sequence[str] = (),
) -> None:
    """Each species has a row of panels, since their sizes can be far apart. Each of `errors` has its own."""
    rows: dict[str, dict[str, dict[str, tuple[Array, Array]]]] = {}
    for name, values in series.items():
        owner, column = name.split(".", 1) if species else ("u", name)
        whose = f" of {owner}" * bool(species)
        kind = f"norm and integral{whose}" if column in ("norm", "integral") else owner
        kind = f"inflow{whose}" if column.startswith("flux.") else kind
        if name not in errors:
            rows.setdefault(owner, {}).setdefault(kind, {})[name] = t, values
    for name in errors:
        owner, known = name.partition(".")[0] if species else "u", np.isfinite(series[name])
        if (t[known] > 0).any():
            rows[owner][f"L² error of {owner}"] = {name: (t[known], series[name][known])}
    width, panels = max(map(len, rows.values())), []
    for row in rows.values():  # the inflow comes last, since it may be left out
        panels += sorted(row.items(), key=lambda panel: panel[0].startswith("inflow"))
        panels += [("", {})] * (width - len(row))
    with figure(folder, "series.png", len(panels), width) as all_axes:
        for axes, (label, curves) in zip(all_axes, panels, strict=True):
            idle = species and label.startswith("inflow of") and not any(v.any() for _, v in curves.values())
            if idle or not curves:
                axes.remove()  # as for an immobile species, or one without an exact solution
                continue
            draw_curves(axes, list(curves.values()), label, units)
            legend(axes, list(curves))


def plot_fields(
    folder: Folder, name: str, space: Space, fields: Mapping[str, Array], units: Units = NO_UNITS
) -> None:
    """One panel for each title, which begins with the field's name, and its nodal values."""
    mesh = space.mesh
    x = np.tensordot(mesh.embedding.axes.T, space.nodes - mesh.embedding.origin[:, None], 1)
    labels = (
        ["xyz"[i] for i in mesh.embedding.axes.argmax(axis=0)] if mesh.embedding.aligned else ["s₁", "s₂"]
    )
    labels = [units.label(label, "length") for label in labels]
    cells = space.cell_dofs.T
    if space.order == 2:
        cells = cells[:, mesh.kind.children].reshape(-1, mesh.kind.children.shape[1])
    with figure(folder, name, len(fields), projection="3d" if mesh.dimension == 3 else None) as panels:
        for axes, (title, u) in zip(panels, fields.items(), strict=True):
            axes.set(title=title, **{f"{c}label": label for c, label in zip("xyz", labels, strict=False)})
            if mesh.dimension == 1:
                beside = np.empty(len(u))  # of two nodes at a jump, that of the cell on the left comes first
                beside[cells] = x[0, cells].mean(axis=1, keepdims=True)
                order = np.lexsort([beside, x[0]])
                axes.plot(x[0, order], u[order])
                axes.set_ylabel(title.split()[0])
            else:
                picture = (
                    _flat(axes, x, cells, u) if mesh.dimension == 2 else _solid(axes, x, cells, u, space)
                )
                axes.figure.colorbar(picture, ax=axes, shrink=0.8, pad=0.03 if mesh.dimension == 2 else 0.12)


def _flat(axes: Any, x: Array, cells: Array, u: Array) -> Any:
    low, extent, colours = x.min(axis=1), np.ptp(x, axis=1), {"vmin": u.min(), "vmax": u.max()}
    pixel = np.minimum((x.T - low) / extent * _PIXELS, _PIXELS - 1).astype(np.int32)
    large = abs(pixel[cells[:, 1:]] - pixel[cells[:, :1]]).max(axis=(1, 2)) > 1
    if not large.all():
        flat = pixel @ [1, _PIXELS]
        image = np.bincount(flat, u, _PIXELS**2) / np.bincount(flat, None, _PIXELS**2)
        box = np.c_[low, low + extent].ravel()
        picture = axes.imshow(image.reshape(_PIXELS, -1), extent=box, origin="lower", **colours)
    if large.any():
        corners = [[0, 1, 2]] if cells.shape[1] == 3 else [[0, 1, 2], [0, 2, 3]]
        picture = axes.tripcolor(*x, cells[large][:, corners].reshape(-1, 3), u, shading="gouraud", **colours)
    axes.set(aspect="equal" if extent.max() < 8 * extent.min() else "auto", xmargin=0, ymargin=0)
    axes.grid(False)
    return picture


def _solid(axes: Any, x: Array, cells: Array, u: Array, space: Space) -> Any:
    """The surface that is left when the front half is cut away."""
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    depth, sides = x[1, cells].mean(axis=1), space.mesh.kind.sides
    faces = cells[depth >= (depth.min() + depth.max()) / 2][:, sides].reshape(-1, sides.shape[1])
    _, first, count = np.unique(row_keys(faces), return_index=True, return_counts=True)
    faces = faces[first[count == 1]]
    picture = Poly3DCollection(x.T[faces], array=u[faces].mean(axis=1), antialiased=False, linewidth=0)
    axes.add_collection3d(picture)
    axes.auto_scale_xyz(*x)
    axes.set_box_aspect(np.maximum(np.ptp(x, axis=1), np.ptp(x, axis=1).max() / 8))
    axes.locator_params(nbins=3)
    axes.set_title(f"{axes.get_title()}, cut in half")
    return picture
