"""Where the header and the data lie in a grid, among titles, units, remarks and totals."""

import re
from dataclasses import dataclass

import numpy as np

from subdiff import checks
from subdiff.arrays import Array
from subdiff.errors import InputError
from subdiff.files.tables.cells import Kind, are_data, are_stamps, are_values
from subdiff.files.tables.choices import Choices
from subdiff.files.tables.grid import Grid
from subdiff.files.tables.headings import Heading, is_unit, plain, unit_in_cell

_LOOK_AHEAD = 3  # rows below a name, of which one must hold data in its column
_MOST_HEADER_ROWS = 200
_SUMMARY = re.compile(r"(?i)(grand |sub)?(totals?|sum(me)?|mean|average|avg|median|std|stdev|sd|min|max):?")


@dataclass(frozen=True, eq=False)
class Layout:
    """In rows of the grid."""

    header: int | None
    body: Array  # every row below the header that is neither empty nor a comment
    data: Array  # those with a time and a value
    first: int  # the first of these that is filled as most are
    usual: Array  # the places that it fills
    footer: int  # the first row after the last such one and a gap
    joined: bool  # whether the header stands again among the data


def find_layout(grid: Grid, choices: Choices, expected: set[str]) -> Layout:
    """The `expected` names of columns help to tell the header from titles, and one table from another."""
    is_data = are_data(grid.kinds) & ~grid.comments
    if not is_data.any():
        filled = np.flatnonzero(grid.kinds.any(axis=1))
        rows = (" | ".join(grid.row(row)) for row in filled[len(filled) // 2 :][:1])
        shown = "".join(f". One reads {checks.shown(row)}" for row in rows)
        raise InputError(f"no row holds a time or a place, and a number, in forms that are known{shown}")
    for row in _field_widths(grid, int(is_data.argmax())):
        is_data[row], grid.comments[row] = False, True
    settings = slice(_end_of_settings(grid, is_data))
    is_data[settings], grid.kinds[settings] = False, Kind.BLANK
    anchors = _anchors(grid, is_data, expected)
    is_data[anchors] = False
    if choices.header is not None:
        return _as_chosen(grid, choices.header, is_data, anchors)
    blocks = _blocks(grid, is_data, anchors, expected)
    if not blocks:
        return _unnamed(grid, choices, is_data)
    hits = {header: _hits(grid.row(header), expected) for header in blocks}
    best = [header for header in blocks if hits[header] == max(hits.values())]
    best = [header for header in best if is_data[blocks[header]].sum() > 1] or best[-1:]
    if len(best) > 1:
        lines = ", ".join(str(grid.lines[header]) for header in best[:10])
        how = choices.spelled("header", "LINE", quoted=False)
        raise InputError(f"it holds several tables, with headers on the lines {lines}. Choose one with {how}")
    return _layout(grid, best[0], blocks[best[0]], is_data)


def _field_widths(grid: Grid, row: int) -> list[int]:
    """The RDB format of the USGS gives each column's width and type below its name, as in 5s 20d 14n."""
    cells = grid.row(row)
    is_rdb = all(re.fullmatch(r"[0-9]+[sdn]", cell) for cell in cells) and grid.delimiter == "\t"
    return [row] * (is_rdb and any(cell[-1] == "n" for cell in cells))


def _end_of_settings(grid: Grid, is_data: Array) -> int:
    """LabVIEW lists each channel's settings as if they were data, and then marks the end of its header."""
    rows = np.arange(min(len(is_data), _MOST_HEADER_ROWS))
    marks = [row for row, cell in zip(rows, grid.column(0, rows), strict=True) if "End_of_Header" in cell][:2]
    return int(marks[-1]) if marks and is_data[marks[-1] :].any() else 0


def _hits(cells: list[str], expected: set[str]) -> int:
    return len(expected & {name for cell in cells for name in (plain(cell), Heading.of(cell).name)})


def _anchors(grid: Grid, is_data: Array, expected: set[str]) -> Array:
    """The rows that name a time, or an expected column, above a column of data."""
    data = np.flatnonzero(is_data)
    is_text = grid.kinds == Kind.TEXT
    possible = is_text.any(axis=1) & ((grid.kinds != Kind.BLANK).sum(axis=1) > 1)
    possible &= ~are_stamps(grid.kinds).any(axis=1)  # as in "Start time, 10:00"
    rows = np.flatnonzero(possible[: data[-1]])
    following = np.searchsorted(data, rows, side="right")
    above_data = np.zeros((len(rows), grid.kinds.shape[1]), bool)
    for step in range(_LOOK_AHEAD):
        above_data |= grid.kinds[data[np.minimum(following + step, len(data) - 1)]] >= Kind.NUMBER
    above_data &= is_text[rows]
    found = np.zeros(len(is_data), bool)
    for place in np.flatnonzero(above_data.any(axis=0)).tolist():
        own = rows[above_data[:, place]]
        cells = grid.column(place, own)
        named = {cell: Heading.of(cell).may_be_time or _hits([cell], expected) > 0 for cell in set(cells)}
        found[own[[named[cell] for cell in cells]]] = True
    # Further down, a word among numbers is a label such as "Day 2", and no header.
    first_data = np.argmax(is_data & ~found & (np.cumsum(found) > 0))
    found[first_data:] &= is_text[first_data:].sum(axis=1) > 1
    return np.flatnonzero(found)


def _blocks(grid: Grid, is_data: Array, anchors: Array, expected: set[str]) -> dict[int, Array]:
    """The rows of each table, by its header. Tables with the same header are one, as when logs are joined."""
    data = np.flatnonzero(is_data)
    following, places = np.unique(np.searchsorted(data, anchors), return_index=True)
    starts = anchors[places][following < len(data)]
    blocks: dict[tuple[str, ...], tuple[int, list[Array]]] = {}
    for start, end in zip(starts, [*starts[1:], len(is_data)], strict=False):
        first = data[np.searchsorted(data, start)]
        usual = np.flatnonzero(grid.kinds[first] >= Kind.NUMBER)
        top = start - 1 if _holds_units_below_names(grid, start, usual) else start
        header = _best_header(grid, np.arange(top, first), usual, expected)
        header = start if header is None else header
        rows = range(header, min(first, header + 2))  # the same names may stand above other units
        key = tuple(filter(None, (plain(cell) for row in rows for cell in grid.row(row))))
        blocks.setdefault(key, (header, []))[1].append(np.arange(header + 1, end))
    return {header: np.concatenate(parts) for header, parts in blocks.values()}


def _holds_units_below_names(grid: Grid, row: int, usual: Array) -> bool:
    """A row that shows the time only by a unit, such as Minutes, may be the header's second."""
    if (
        not row
        or (grid.kinds[row - 1, usual] != Kind.TEXT).any()
        or grid.lengths[row - 1] != grid.lengths[row]
    ):
        return False
    return not any(Heading.of(cell).names_time for cell in grid.row(row))


def _best_header(grid: Grid, rows: Array, usual: Array, expected: set[str]) -> int | None:
    """Of equals, the one nearest to the data."""

    def merit(row: int) -> tuple[int, ...]:
        cells = grid.row(row)
        headings = [Heading.of(cells[place]) for place in usual if place < len(cells)]
        names_time = any(heading.names_time for heading in headings)
        units = not names_time and any(is_unit(unit_in_cell(heading.text)) for heading in headings)
        full = (grid.kinds[row, usual] != Kind.BLANK).all()
        words = (grid.kinds[row, usual] == Kind.TEXT).all()
        return _hits(cells, expected), full, not units, words, names_time, not grid.comments[row]

    rows = rows[(grid.kinds[rows][:, usual] == Kind.TEXT).any(axis=1)][-_MOST_HEADER_ROWS:]
    return max(reversed(rows.tolist()), key=merit, default=None)


def _unnamed(grid: Grid, choices: Choices, is_data: Array) -> Layout:
    """No row names a time. The header, if there is one, is a full row above the data."""
    rows = np.arange(len(is_data))
    layout = _layout(grid, None, rows, is_data)
    kinds = grid.kinds[:, layout.usual]
    full = (kinds != Kind.BLANK)[:, 1:].all(axis=1) & ~are_data(kinds)
    above = np.flatnonzero(full[: layout.first] & ~are_stamps(grid.kinds[: layout.first]).any(axis=1))
    settings = [row for row in above[-_MOST_HEADER_ROWS:] if any(c[:1] == "=" for c in grid.row(row))]
    header = _best_header(grid, above[above > max(settings, default=-1)], layout.usual, set())
    if header is not None:
        return _layout(grid, header, rows[header + 1 :], is_data)
    early = layout.body[layout.body < layout.data[len(layout.data) // 2]]
    for row in early[(kinds[early] == Kind.TEXT).all(axis=1)][:1]:
        line, how = grid.lines[row], choices.spelled("header", "LINE", quoted=False)
        raise InputError(f"line {line} may be the header, or a remark. Give {how} for it, or 0 for no header")
    return layout


def _as_chosen(grid: Grid, line: int, is_data: Array, anchors: Array) -> Layout:
    """The table ends at the next header."""
    rows = np.flatnonzero(grid.lines > line)
    if not is_data[rows].any() or (line and line not in grid.lines):
        raise InputError(f"it has no header on line {line} with data below it")
    if not line:
        return _layout(grid, None, rows, is_data)
    later = anchors[anchors > rows[is_data[rows].argmax()]]
    return _layout(grid, int(rows[0]) - 1, rows[rows < later.min(initial=len(is_data))], is_data)


def _layout(grid: Grid, header: int | None, rows: Array, is_data: Array) -> Layout:
    body = rows[grid.kinds[rows].any(axis=1) & ~grid.comments[rows]]
    data = body[is_data[body]]
    kinds = grid.kinds[data]
    filled = np.packbits(np.hstack([are_values(kinds), are_stamps(kinds)]), axis=1)
    patterns = np.ascontiguousarray(filled).view(f"V{filled.shape[1]}").ravel()
    _, firsts, counts = np.unique(patterns, return_index=True, return_counts=True)
    sizes = (kinds[firsts] >= Kind.NUMBER).sum(axis=1)
    first = firsts[np.lexsort([sizes, counts])[-1]]
    usual = np.flatnonzero(kinds[first] >= Kind.NUMBER)
    last = data[patterns == patterns[first]][-1]
    footer = last + np.argmin(np.r_[(grid.kinds[last:] >= Kind.NUMBER).any(axis=1), False])
    return Layout(header, body, data, int(data[first]), usual, int(footer), bool((np.diff(rows) > 1).any()))


def possible_headers(grid: Grid, layout: Layout) -> Array:
    """The rows below the first data that have words in place of several numbers, and no number."""
    rows = layout.body[layout.body > layout.first]
    words = (grid.kinds[rows][:, layout.usual] == Kind.TEXT).sum(axis=1)
    return rows[(words > 1) & (grid.kinds[rows] < Kind.NUMBER).all(axis=1)]


def summaries(grid: Grid, data: Array) -> Array:
    """The last rows, if they alone are labelled as a total or the like."""
    if not any(map(_SUMMARY.fullmatch, grid.row(data[-1]))):
        return data[:0]
    labelled = np.zeros(len(data), bool)
    for place in np.flatnonzero((grid.kinds[data] == Kind.TEXT).any(axis=0)).tolist():
        labelled |= [_SUMMARY.fullmatch(cell) is not None for cell in grid.column(place, data)]
    count = labelled.sum()
    return data[labelled] if count < len(data) / 2 and labelled[-count:].all() else data[:0]
