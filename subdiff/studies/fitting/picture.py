"""The picture of a fit: for each series the data and the models, above the residuals."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from subdiff.arrays import Array
from subdiff.files.results.plots import Canvas, legend, log_axes, ordered_colours
from subdiff.files.results.plots.lettering import set_literal
from subdiff.files.results.plots.styles import COLOURS
from subdiff.files.results.plots.ticks import tidy
from subdiff.studies.fitting.comparison import Comparison, Trial
from subdiff.studies.fitting.traces import Panel, Trace, is_logarithmic, panels_of

_CROWD = 200  # points that need smaller markers
_FEW = 4  # traces: the classical lines of more would crowd out the fitted ones
_MARKERS = "osD^v<>"
_DASHES = {"fit": "-", "classical": "--"}
_STRIP = (0, -0.34, 1, 0.28)  # where the residuals stand, in units of their panel


class Picture:
    """It holds plain numbers alone."""

    def __init__(
        self, comparison: Comparison, trials: Mapping[str, Trial], models: Mapping[str, Array]
    ) -> None:
        """Both go by the name of the model."""
        self._logarithmic, self._data = comparison.logarithmic, comparison.data
        self._residuals = comparison.residuals(models["fit"])
        self._sigma = comparison.sigma
        self._panels = panels_of(comparison, trials, models)

    def draw(self, canvas: Canvas, converged: bool) -> list[Any]:
        with canvas(len(self._panels), stretch=(1, 1.3)) as panels:
            for axes, (panel, traces) in zip(panels, self._panels.items(), strict=True):
                self._draw(axes, panel, traces)
                legend(axes, title="" if converged else "not converged")
        return panels

    def _draw(self, axes: Any, panel: Panel, traces: list[Trace]) -> None:
        below, alone = axes.inset_axes(_STRIP, sharex=axes), len(traces) == 1
        colours: Any = COLOURS if len(traces) <= len(COLOURS) else ordered_colours(len(traces))
        rows, x = np.concatenate([own.rows for own in traces]), np.concatenate([own.x for own in traces])
        for i, (trace, colour) in enumerate(zip(traces, colours, strict=False)):
            marks = {"color": "0.45" if alone else colour, "marker": _MARKERS[i % len(_MARKERS)]}
            marks |= {"linestyle": "", "markersize": 3.5, "fillstyle": "none", "markeredgewidth": 0.8}
            if len(trace.x) > _CROWD:
                marks |= {"markersize": 2.5, "fillstyle": "full", "markeredgewidth": 0}
                marks["color"] = _paler(marks["color"])
            data = self._data[trace.rows]
            if self._sigma is not None and len(trace.x) <= _CROWD:
                ends = data + np.outer([-1, 1, np.nan], self._sigma[trace.rows])
                axes.plot(np.repeat(trace.x, 3), ends.T.ravel(), color=marks["color"], linewidth=0.6)
            axes.plot(trace.x, data, label=trace.label or "data", **marks)
            below.plot(trace.x, self._residuals[trace.rows], **marks)
        for trace, colour in zip(traces, colours, strict=False):
            for name, line in trace.lines.items():
                own = COLOURS[name != "fit"] if alone else colour
                thin = {"linewidth": 0.9, "alpha": 0.4 if len(traces) > _FEW else 1} if name != "fit" else {}
                axes.plot(*line, _DASHES[name], color=own, **thin)
        for i, name in enumerate(traces[0].lines):
            axes.plot([], [], _DASHES[name], color=COLOURS[i] if alone else "0.3", label=name)
        if not traces[0].lines:
            axes.plot(*[[x.min(), x.max()]] * 2, color=COLOURS[0], label="data = fit")
        self._scale(axes, panel, x, self._data[rows], bool(traces[0].lines))
        axes.set(title=panel.title, xlabel=panel.xlabel, ylabel=panel.ylabel)
        axes.xaxis.label.set_visible(False)
        axes.tick_params(which="both", labelbottom=False)
        below.set(xlabel=panel.xlabel, ylabel="ln(fit/data)" if self._logarithmic else "fit − data")
        below.axhline(0, color="0.3", linewidth=0.6, zorder=0)
        below.grid(alpha=0.25)
        reach = 1.2 * abs(self._residuals[rows]).max() or 1
        power = 10 ** np.floor(np.log10(reach))
        tick = power * max(digit for digit in (1, 2, 5) if digit == 1 or digit * power <= reach)
        below.set(yticks=[-tick, 0, tick], ylim=(-reach, reach))
        tidy(below.yaxis)
        set_literal(below.xaxis.label)

    def _scale(self, axes: Any, panel: Panel, x: Array, data: Array, has_lines: bool) -> None:
        """The data set the limits, since a classical model may leave them by far."""
        like_values = self._logarithmic and (panel.of_time or not has_lines) and x.min() > 0
        if like_values or (panel.of_time and is_logarithmic(x)):
            log_axes(axes, "x")
        if self._logarithmic:
            log_axes(axes, "y")
            axes.set_ylim(data.min() / 2, data.max() * 2)
        elif room := 0.25 * np.ptp(data):
            low, high = axes.get_ylim()
            axes.set_ylim(max(low, data.min() - room), min(high, data.max() + room))


def _paler(colour: Any) -> tuple[float, ...]:
    """For markers so dense that a line of their own colour would not show on them."""
    from matplotlib.colors import to_rgb

    return tuple((1 + channel) / 2 for channel in to_rgb(colour))
