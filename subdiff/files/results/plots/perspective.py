"""The labels of 3D axes. Matplotlib sets them off by a share of the box, which fails if that is flat."""

from typing import Any

from matplotlib.text import Text
from matplotlib.transforms import Affine2D, Transform

from subdiff.files.results.plots.ticks import label_size

_ON_EDGE = {"tick": -8, "name": -21}  # the pads that undo Matplotlib's own distances
_TICK_PAD = 4
_CLEAR = 5  # points between the numbers and the name
# For the usual view: how each axis' numbers hang on their ticks, and the side to which they then reach.
# Where two axes meet, they reach apart.
_HANGING = {
    "x": ("right", "top", (-1, -1)),
    "y": ("left", "top", (1, -1)),
    "z": ("left", "bottom", (1, 0)),
}


class _Name(Text):
    """A copy of an axis' name. It stands beyond the numbers, as long as these turn out in each drawing."""

    def __init__(self, axis: Any, side: tuple[int, int]) -> None:
        super().__init__(text=axis.label.get_text(), figure=axis.figure)
        self.update_from(axis.label)
        self._axis, self._side = axis, side
        self._half = axis.label.get_window_extent().size / 2 * 72 / axis.figure.dpi

    def get_transform(self) -> Transform:
        points = self._side * (label_size(self._axis) + self._half + _CLEAR)
        return super().get_transform() + Affine2D().translate(*points * self._axis.figure.dpi / 72)


def set_labels_apart(axes: Any) -> None:
    """A view from another side is left as it is."""
    if not (-90 < axes.azim < 0 < axes.elev < 90):
        return
    for name, (across, up, side) in _HANGING.items():
        axis = getattr(axes, f"{name}axis")
        axis.set_tick_params(pad=_ON_EDGE["tick"] + _TICK_PAD)
        for tick in axis.get_major_ticks():
            tick.label1.set(horizontalalignment=across, verticalalignment=up)
        axis.set_rotate_label(False)
        axis.label.set_rotation(90 * (name == "z"))
        axis.labelpad = _ON_EDGE["name"] + _TICK_PAD
        axis.label = _Name(axis, side)
