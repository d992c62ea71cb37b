"""Legends that cover no data."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from subdiff.files.results.plots.lettering import literal, set_literal
from subdiff.files.results.plots.styles import MOST_STYLES

_LOOKS: dict[str, Any] = {
    "fontsize": "small",
    "title_fontsize": "small",
    "frameon": False,
    "handlelength": 2.6,  # a whole period of each dash
    "labelspacing": 0.3,
    "columnspacing": 1.2,
}
_ROWS = 14  # that fit beside a panel
_UNNAMED = re.compile(r"_child\d+|_nolegend_|")
_PLACES = {  # each with where it lies across the panel and up it
    "upper right": (1, 1),
    "upper left": (0, 1),
    "lower left": (0, 0),
    "lower right": (1, 0),
    "center right": (1, 0.5),
    "center left": (0, 0.5),
    "upper center": (0.5, 1),
    "lower center": (0.5, 0),
}
_MARGIN = 10  # points: the legend's distance from the frame, and that of a marker from the legend


def legend(axes: Any, labels: Sequence[str] | None = None, title: str = "") -> None:
    """`labels` are for its latest lines. By default each line has its own, or is left out.

    The figure gives it a place when all is drawn: a free one in the panel, or else one beside it.
    """
    handles, title = _entries(axes, labels, title)
    if handles:
        columns = -(-len(handles) // _ROWS)
        box = axes.legend(handles=handles, loc="upper right", ncols=columns, title=title, **_LOOKS)
        _keep_from_tex(box)


def shared_legend(axes: Any, labels: Sequence[str] | None = None, title: str = "") -> None:
    """The same below the whole figure, which grows by it, if the other panels have the lines of this one."""
    handles, title = _entries(axes, labels, title)
    figure, columns = axes.figure, len(handles)
    while columns:
        box = figure.legend(handles=handles, loc="outside lower center", ncols=columns, title=title, **_LOOKS)
        _keep_from_tex(box)
        width, height = box.get_window_extent().size / figure.dpi
        if width <= figure.get_figwidth() or columns == 1:
            figure.set_figheight(figure.get_figheight() + height)
            return
        box.remove()
        columns = max(1, int(columns * figure.get_figwidth() / width))


def place(axes: Any) -> float:
    """Moves its legend off the data. Returns the width, in inches, that it takes beside the panel."""
    from matplotlib.transforms import Bbox

    box = axes.get_legend()
    axes.autoscale_view()
    size = box.get_window_extent().size
    share = (size + _MARGIN * axes.figure.dpi / 72) / axes.bbox.size
    if share.max() < 1 and not axes.collections and not axes.images:
        for name, anchor in _PLACES.items():
            room = Bbox.from_bounds(*(1 - share) * anchor, *share).transformed(axes.transAxes)
            if not any(_crosses(line, room) for line in axes.lines):
                box.set_loc(name)
                return 0.0
    box.set_loc("upper left")
    box.set_bbox_to_anchor((1, 1))
    return size[0] / axes.figure.dpi


def _crosses(line: Any, room: Any) -> bool:
    path = line.get_transform().transform_path(line.get_path())
    joined = line.get_linestyle() != "None" and len(path) > 1
    return bool(room.count_contains(path.vertices) or (joined and path.intersects_bbox(room, filled=False)))


def _entries(axes: Any, labels: Sequence[str] | None, title: str) -> tuple[list[Any], str]:
    """What the legend lists, and its title. Of more lines than there are styles, it lists a sample."""
    lines = list(axes.lines)
    if labels is None:
        lines = [line for line in lines if not _UNNAMED.fullmatch(line.get_label())]
        labels = [line.get_label() for line in lines]
    for line, label in zip(lines[len(lines) - len(labels) :], labels, strict=True):
        line.set_label(literal(label))
    handles = axes.get_legend_handles_labels()[0]
    if len(handles) > MOST_STYLES:
        sample = np.linspace(0, len(handles) - 1, _ROWS - 1).round().astype(int)
        return [handles[i] for i in sample], f"{title} ({len(sample)} of {len(handles)} curves)".strip()
    return handles, title


def _keep_from_tex(box: Any) -> None:
    set_literal(box.get_title())
    for text in box.texts:
        text.set(parse_math=True, usetex=False)
