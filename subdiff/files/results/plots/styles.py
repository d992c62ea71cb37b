"""Colours and dashes that tell curves apart, also for readers who are colour-blind."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

Style: TypeAlias = dict[str, Any]  # keywords of Matplotlib's `plot`

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")  # Okabe and Ito's
DASHES = ("-", "--", "-.", ":")
MOST_STYLES = len(COLOURS) * len(DASHES)
COLOUR_MAP = "viridis"
_LIGHTEST = 0.85  # of the colour map: a line beyond this is too pale on white
_MOST_SHADES = 8  # that the eye tells apart along it


def line_styles(count: int) -> list[Style]:
    """For names in no order. More than `MOST_STYLES` are shaded by their places in the list.

    The dashes change with the colours, for print in grey and for curves that lie on each other. The two
    lists have coprime lengths, so that every pair comes once.
    """
    if count > MOST_STYLES:
        return ordered_styles(count)
    return [{"color": COLOURS[i % len(COLOURS)], "linestyle": DASHES[i % len(DASHES)]} for i in range(count)]


def ordered_colours(count: int) -> list[tuple[float, ...]]:
    """For the rising values of a quantity such as time: from dark to light, in even steps."""
    from matplotlib import colormaps

    table = np.array(colormaps[COLOUR_MAP](np.linspace(0, _LIGHTEST, 64)))
    places = np.linspace(0, len(table) - 1, count)
    channels = [np.interp(places, np.arange(len(table)), channel).tolist() for channel in table.T]
    return list(zip(*channels, strict=True))


def distinct_colours(count: int) -> Sequence[Any]:
    """For curves whose dashes already have a meaning."""
    return COLOURS[:count] if count < len(COLOURS) else ordered_colours(count)  # black is left for guides


def ordered_styles(count: int) -> list[Style]:
    """Those colours. Where neighbours are too much alike, dashes take turns."""
    dashes = DASHES[: -(-count // _MOST_SHADES)]
    return [
        {"color": colour, "linestyle": dashes[i % len(dashes)]}
        for i, colour in enumerate(ordered_colours(count))
    ]


def combination_styles(combinations: list[list[Any]]) -> list[Style]:
    """For the runs of a sweep. A lone number gives a shade. Of several values, the last gives the dash."""
    lasts = list(dict.fromkeys(own[-1] for own in combinations))
    firsts = list(dict.fromkeys(tuple(own[:-1]) for own in combinations))
    if firsts == [()] and all(isinstance(value, int | float) for value in lasts):
        shades = dict(zip(sorted(lasts), ordered_styles(len(lasts)), strict=True))
        return [shades[value] for (value,) in combinations]
    if len(firsts) == 1 or len(lasts) > len(DASHES):
        return line_styles(len(combinations))
    colours = dict(zip(firsts, distinct_colours(len(firsts)), strict=True))
    return [
        {"color": colours[tuple(first)], "linestyle": DASHES[lasts.index(last)]}
        for *first, last in combinations
    ]
