"""The convergence table of a case with an exact solution: its error on each mesh and each grid of steps."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, fields

import numpy as np

from subdiff.arrays import Array
from subdiff.files.results.folder import Folder
from subdiff.files.results.plots import distinct_colours, figure, legend, log_axes
from subdiff.studies.result import Result


@dataclass(frozen=True)
class Level:
    """One run. Its orders compare it with the level before, so the first has NaN."""

    refined: str  # mesh or time
    cells: int
    steps: int
    error: float  # at the last output time
    order: float
    max_error: float  # over the output times after 0
    max_order: float


def observed_orders(errors: Array) -> Array:
    """For each row, from the row before, whose cells or steps are twice as long."""
    with np.errstate(all="ignore"):
        orders = -np.diff(np.log2(errors), axis=0, prepend=np.nan)
    return np.where(np.isfinite(orders), orders, np.nan)


def levels_of(name: str, refined: str, runs: Sequence[Result], cells: Sequence[int]) -> list[Level]:
    last = np.array([run.series[name][-1] for run in runs])
    largest = np.array([np.fmax.reduce(run.series[name]) for run in runs])
    numbers = np.c_[last, observed_orders(last), largest, observed_orders(largest)].tolist()
    return [
        Level(refined, count, run.stats.steps, *own)
        for count, run, own in zip(cells, runs, numbers, strict=True)
    ]


def write_levels(folder: Folder, tables: Mapping[str, list[Level]]) -> None:
    """`tables` holds the levels of each column."""
    rows = ([name, *astuple(level)] for name, levels in tables.items() for level in levels)
    folder.write_csv("orders.csv", ["column", *(field.name for field in fields(Level))], rows)
    kinds = list(dict.fromkeys(level.refined for levels in tables.values() for level in levels))
    with figure(folder, "orders.png", len(kinds)) as panels:
        for axes, refined in zip(panels, kinds, strict=True):
            counted, labels = "cells" if refined == "mesh" else "steps", []
            for (name, levels), colour in zip(tables.items(), distinct_colours(len(tables)), strict=True):
                own = [level for level in levels if level.refined == refined]
                counts = [getattr(level, counted) for level in own]
                axes.plot(counts, [level.error for level in own], "o-", color=colour)
                axes.plot(counts, [level.max_error for level in own], "s--", color=colour)
                labels.append(f"{name}, last: order {own[-1].order:z.2f}")
                labels.append(f"{name}, largest: order {own[-1].max_order:z.2f}")
            log_axes(axes, "xy")
            low, high = axes.get_ylim()
            if high < 10 * low:  # whole decades, so that an error that stalls looks flat
                axes.set_ylim(10 ** np.floor(np.log10(low)), 10 ** np.ceil(np.log10(high)))
            axes.set(xlabel=counted, ylabel="L² error", xticks=counts)
            axes.set_xticks([], minor=True)
            legend(axes, labels)
