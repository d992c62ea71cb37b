"""Pictures, for a folder or for pyplot. Matplotlib is imported only once one is drawn."""

from subdiff.files.results.plots.curves import draw_curves, log_axes, spans_decades
from subdiff.files.results.plots.fields import plot_fields
from subdiff.files.results.plots.figures import Canvas, figure, pyplot_figure
from subdiff.files.results.plots.legends import legend, shared_legend
from subdiff.files.results.plots.series import plot_series
from subdiff.files.results.plots.styles import distinct_colours, line_styles, ordered_colours, ordered_styles

__all__ = [
    "Canvas",
    "distinct_colours",
    "draw_curves",
    "figure",
    "legend",
    "line_styles",
    "log_axes",
    "ordered_colours",
    "ordered_styles",
    "plot_fields",
    "plot_series",
    "pyplot_figure",
    "shared_legend",
    "spans_decades",
]
