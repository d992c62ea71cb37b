"""The labels of 3D axes. Matplotlib sets them off by a share of the box, which fails if that is flat."""

from typing import Any

import numpy as np
from matplotlib.text import Text
from matplotlib.transforms import ScaledTranslation, Transform

from subdiff.arrays import Array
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


class _Shifted(Text):
    """A copy of an axis' name, so many inches from where the axis puts it at each drawing."""

    def __init__(self, name: Text, inches: Array) -> None:
        super().__init__(text=name.get_text(), figure=name.figure)
        self.update_from(name)
        self._shift = ScaledTranslation(*inches, name.figure.dpi_scale_trans)

    def get_transform(self) -> Transform:
        return super().get_transform() + self._shift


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
        own = axis.label.get_window_extent().size * 72 / axes.figure.dpi
        shift = np.multiply(side, label_size(axis) + own / 2 + _CLEAR) / 72
        axis.label = _Shifted(axis.label, shift)
