"""Panels to draw on: of a PNG file, of a pyplot figure, or the user's own.

Whatever is drawn on them is finished in the same way, with literal names, tidy ticks and clear legends.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any, TypeAlias

import numpy as np

from subdiff import checks
from subdiff.errors import InputError
from subdiff.files.results.folder import Folder
from subdiff.files.results.plots.legends import place
from subdiff.files.results.plots.lettering import set_literal
from subdiff.files.results.plots.styles import COLOURS

# Such as partial(figure, folder, name) or partial(pyplot_figure, ax). It takes the rest of their arguments.
Canvas: TypeAlias = Callable[..., AbstractContextManager[list[Any]]]

_FONT = 9  # points
_PANEL = np.array([3.7, 2.9])  # inches, for that font: about a journal's column
_PAD = 0.07  # inches around each
_USUAL_NUMBER = 2.6  # its width, in units of the font's size
_DPI = 300
_PAGE = 7.5  # inches: a wider figure is printed smaller, so it needs no more pixels
_STYLE: Any = {
    "font.size": _FONT,
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.titlesize": "medium",
    "lines.linewidth": 1.3,
    "text.parse_math": True,
    "text.usetex": False,
}


@contextmanager
def figure(folder: Folder, name: str, count: int = 1, columns: int = 3, **axes: Any) -> Iterator[list[Any]]:
    """Yields `count` axes, and saves their figure. `axes` are their options, and may `stretch` them."""
    from matplotlib import rc_context
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    with rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|.*constrained_layout|Data has no positive")
        page = FigureCanvasAgg(Figure(layout="constrained")).figure
        with _grid(page, count, columns, **axes) as panels:
            yield panels
        dpi = round(_DPI * min(1, _PAGE / page.get_figwidth()))
        with folder.writing(name) as path, np.errstate(all="ignore"):
            page.savefig(path, format="png", dpi=dpi, bbox_inches="tight", pad_inches=_PAD)


@contextmanager
def pyplot_figure(ax: Any, count: int = 1, columns: int = 3, **axes: Any) -> Iterator[list[Any]]:
    """Yields the user's axes `ax`, one or several, or if that is None those of a new pyplot figure.

    It sets no rcParams, not even for a while: the figure is rendered later, in the user's own style.
    """
    if ax is not None:
        with _finishing(panels := _checked(ax, count, axes.get("projection"))):
            yield panels
        return
    from matplotlib import pyplot

    page = pyplot.figure(layout="constrained")
    try:
        with _grid(page, count, columns, **axes) as panels:
            yield panels
    except BaseException:
        pyplot.close(page)
        raise


def _checked(ax: Any, count: int, projection: str | None) -> list[Any]:
    from matplotlib.axes import Axes

    panels = list(np.ravel(ax))
    if not all(isinstance(axes, Axes) for axes in panels):
        raise InputError(f"ax must be Matplotlib axes, as from plt.subplots(), not {checks.shown(ax)}")
    if len(panels) != count:
        raise InputError(f"ax holds {len(panels)} axes, but this picture needs {count}")
    if any(axes.name not in ("rectilinear", projection) for axes in panels):
        raise InputError("this picture needs plain axes, as from plt.subplots()")
    return panels


@contextmanager
def _grid(
    page: Any, count: int, columns: int, stretch: tuple[float, float] = (1, 1), **options: Any
) -> Iterator[list[Any]]:
    """Fills an empty figure with panels, which keep their size beside legends and long numbers."""
    from matplotlib import rcParams

    columns = min(count, 2 if (count, columns) == (4, 3) else columns)
    rows = -(-count // columns)
    page.set_size_inches(_PANEL * stretch * (columns, rows) * rcParams["font.size"] / _FONT)
    page.get_layout_engine().set(w_pad=_PAD, h_pad=_PAD)
    cells = page.add_gridspec(rows, columns)
    panels = [page.add_subplot(cells[i], **options) for i in range(count)]
    for axes in panels:
        axes.set_prop_cycle(color=COLOURS)
        axes.grid(alpha=0.25)
    with _finishing(panels) as beside:
        yield panels
    page.set_figwidth(page.get_figwidth() + sum(max(beside[i::columns]) for i in range(columns)))


@contextmanager
def _finishing(panels: Sequence[Any]) -> Iterator[list[float]]:
    """Of what the block draws. The list then has the further width that each panel needs, in inches."""
    from subdiff.files.results.plots.perspective import set_labels_apart
    from subdiff.files.results.plots.ticks import tidy

    texts = {text: text.get_text() for axes in panels for text in _names(axes)}
    legends, beside = [axes.get_legend() for axes in panels], list[float]()
    with np.errstate(all="ignore"):
        yield beside
        for text in (text for text, before in texts.items() if text.get_text() != before):
            set_literal(text)
        for axes, before in zip(panels, legends, strict=True):
            if axes.figure is None:  # removed, to leave a gap
                beside.append(0.0)
                continue
            for axis in _axis_list(axes):
                tidy(axis)
            if axes.name == "3d":
                set_labels_apart(axes)
            beside.append(_for_numbers(axes) + (0.0 if axes.get_legend() is before else place(axes)))


def _for_numbers(axes: Any) -> float:
    """The inches by which the numbers beside it, and beside its colour bar, are longer than usual."""
    from subdiff.files.results.plots.ticks import label_size

    bars = [image.colorbar.ax for image in axes.images if image.colorbar]
    sizes = [label_size(_axis_list(own)[-1]) for own in (axes, *bars)]
    return sum(max(0, width - _USUAL_NUMBER * height) for width, height in sizes) / 72


def _axis_list(axes: Any) -> list[Any]:
    return [axes.xaxis, axes.yaxis, axes.zaxis] if axes.name == "3d" else [axes.xaxis, axes.yaxis]


def _names(axes: Any) -> list[Any]:
    return [axes.title, *(axis.label for axis in _axis_list(axes))]
