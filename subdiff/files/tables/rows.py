"""Which rows of a table hold measurements, and why the others do not."""

import re
from collections import Counter

import numpy as np

from subdiff import checks
from subdiff.arrays import Array
from subdiff.files.tables.cells import Kind, are_data, are_numbers, are_stamps, are_values
from subdiff.files.tables.layout import possible_headers, summaries
from subdiff.files.tables.table import Table

TEXT = "text in place of numbers"
EMPTY = "an empty cell"
WORD = "a word in place of the value"
LIMIT = "a value beyond a detection limit"
CODE = "a code for a missing value"
REPEAT = "an exact repeat of a row"
_SEVERAL_NUMBERS = re.compile(r"[-+.]?[0-9][^A-Za-z]*[,;\t|] *[-+.<]?[0-9]|[-+.]?[0-9.]+ +[-+.]?[0-9.]+$")
_MOST_CODES = 3  # of each sign, in one column
CODES = re.compile(r"-9[9.]*9\.?0*|9{3}\.9+|9{4,}(\.9+|\.0+)?|(-[67]999|-?3276[78]|65535)(\.0+)?|-888\.88")


def timed_rows(table: Table, places: tuple[int, ...], left_out: Counter[str]) -> Array:
    """The rows that have a time."""
    grid, layout = table.grid, table.layout
    rows = layout.body
    kinds = grid.kinds[rows]
    is_text = ~(kinds >= Kind.NUMBER).any(axis=1)
    for row in rows[is_text & (rows > layout.first) & (rows <= layout.footer)]:
        if _SEVERAL_NUMBERS.match(cell := grid.cell(row, 0)):
            raise table.error(
                f"{checks.shown(cell)} is not a number. Is the row separated like the others?", row
            )
    is_empty = np.zeros(len(rows), bool)
    for place in places:
        fits = are_stamps if place in table.stamps else are_numbers
        is_empty |= kinds[:, place] < Kind.TEXT
        odd = ~fits(kinds[:, place]) & ~is_empty & ~is_text
        if len(places) > 2 and place not in table.numeric:  # the name of a month
            odd &= kinds[:, place] != Kind.TEXT
        for row, cell in zip(rows[odd], grid.column(place, rows[odd]), strict=True):
            if re.search("[0-9]", cell) and _belongs_to_data(table, row):
                noun = "date or clock time" if place in table.stamps else "number"
                raise table.error(f"{checks.shown(cell)} under {table.label(place)!r} is not a {noun}", row)
        is_text |= odd
    is_text |= (rows >= layout.footer) & ~are_data(kinds) & ~is_empty
    is_outside = (rows >= layout.footer) | ((rows < layout.first) & (layout.header is None))
    for fault, misfits in _misfits(table, rows).items():
        for row in rows[misfits & ~is_text & ~is_outside][:1]:
            raise table.error(fault, row)
        is_text |= misfits
    is_total = np.isin(rows, summaries(grid, layout.data)) & ~is_text
    if len(places) == 2 and set(places) <= set(table.stamps):
        for row in rows[is_empty & ~is_text & ~is_total & are_data(kinds)][:1]:
            raise table.error("the row lacks its date or its clock time. Fill it in on every row", row)
    left_out[TEXT] += int((is_text & ((rows > layout.first) | are_values(kinds).any(axis=1))).sum())
    left_out["a total or mean below the data"] += int(is_total.sum())
    left_out[EMPTY] += int((is_empty & ~is_text & ~is_total).sum())
    return rows[~is_text & ~is_total & ~is_empty]


def of_one_table(table: Table, rows: Array, t: Array, left_out: Counter[str]) -> int:
    """How many of the rows precede another table, such as a calibration, whose header names no time."""
    headers = possible_headers(table.grid, table.layout)
    after = np.searchsorted(rows, headers)
    direction = np.sign(np.median(np.diff(t))) if len(t) > 1 else 0
    for header, i in zip(headers[after < len(rows)], after[after < len(rows)], strict=True):
        is_unlike = header >= table.layout.footer
        if not is_unlike and (i == 0 or direction * (t[i] - t[i - 1]) >= 0):
            continue  # a remark, after which the times go on
        if not is_unlike and table.choices.header is None:
            line = 0 if table.layout.header is None else table.grid.lines[table.layout.header]
            how = table.choices.spelled("header", line, quoted=False)
            raise table.error(
                f"the times begin again below this row. If another table begins here, give {how} to read "
                "the first alone; if not, delete the row",
                header,
            )
        left_out["belonging to another table below"] += int((len(rows) - i) * is_unlike)
        return int(i)
    return len(rows)


def _belongs_to_data(table: Table, row: int) -> bool:
    """Whether a row without a time is no title or footer."""
    layout, kinds = table.layout, table.grid.kinds
    if row > layout.first:
        return bool(row < layout.footer and are_values(kinds[row, layout.usual]).any())
    unlike = (kinds[row, layout.usual] != kinds[layout.first, layout.usual]).sum()
    return bool(layout.header is not None and unlike < 2)


def _misfits(table: Table, rows: Array) -> dict[str, Array]:
    """The rows whose cells may not stand in their columns, by the fault."""
    grid, layout, faults = table.grid, table.layout, {}
    kinds, lengths = grid.kinds[rows], grid.lengths[rows]
    stray = kinds == Kind.NUMBER
    if grid.delimiter == " ":
        filled = ((kinds >= Kind.NUMBER) | (kinds == Kind.MISSING)).sum(axis=1)
        short = (lengths > 1) & (filled < len(layout.usual)) & (lengths < grid.lengths[layout.first])
        faults["a cell is missing, and spaces do not show which. Write NaN in its place"] = short
        after = layout.usual[-1] + 1  # a number that follows a word there is part of a remark
        stray[:, after:] = np.logical_and.accumulate(stray[:, after:], axis=1)
    if grid.delimiter is not None:
        width = len(table.header.names) * table.header.aligned or grid.lengths[layout.first]
        # R leaves the numbers of the rows without a name, which shifts the other names.
        shifted = kinds.shape[1] > width and table.kinds[:, width].all() and _counts_from_one(table)
        faults[
            "the row has more cells than the table has columns. With decimal commas, separate the cells by "
            "semicolons or put them in quotes. If the header lacks a name, add it, or give "
            f"{table.choices.spelled('header', 0, quoted=False)} and the columns' numbers"
        ] = stray[:, width:].any(axis=1) | shifted
    return faults


def _counts_from_one(table: Table) -> bool:
    return np.array_equal(table.trend(0), np.arange(1, len(table.layout.data) + 1))


def reasons_against(table: Table, rows: Array, place: int) -> dict[str, Array]:
    """For each reason why a cell is no measurement, whether it holds in each row."""
    kinds = table.grid.kinds[rows, place]
    odd = (kinds == Kind.TEXT) | are_stamps(kinds)
    for row, cell in zip(rows[odd], table.grid.column(place, rows[odd]), strict=True):
        if re.search("[0-9]", cell):
            raise table.error(f"{checks.shown(cell)} under {table.label(place)!r} is not a number", row)
    is_limit = (kinds == Kind.LIMIT) | _flagged(table, rows, place)
    return {LIMIT: is_limit, WORD: odd & ~is_limit, EMPTY: (kinds < Kind.TEXT) & ~is_limit}


def _flagged(table: Table, rows: Array, place: int) -> Array:
    """A column of remarks may mark the limits. Between two columns of values, a sign belongs to the next."""
    flagged = np.zeros(len(rows), bool)
    for beside, beyond in ((place - 1, place - 2), (place + 1, place + 2)):
        if not 0 <= beside < table.kinds.shape[1] or beside in table.numeric:
            continue
        marks = table.grid.kinds[rows, beside] == Kind.LIMIT
        if not marks.any() or marks.all():
            continue
        is_sign = all(cell in "<>≤≥" for cell in table.grid.column(beside, rows[marks]))
        has_rival = beyond in table.numeric and not table.heading(beyond).may_be_time and beyond > 0
        if not has_rival or is_sign == (beside < place):
            flagged |= marks
    return flagged


def are_codes(table: Table, rows: Array, place: int, values: Array, factor: float) -> Array:
    """Loggers write -9999 and the like for no value. Such a number counts where no other comes near it."""
    values = values / factor  # as written
    if table.choices.missing is not None:
        return np.isclose(values[:, None], table.choices.missing, rtol=1e-13, atol=0).sum(axis=1) > 0
    distinct, first = np.unique(values, return_index=True)
    ends = {*first[:_MOST_CODES].tolist(), *first[-_MOST_CODES:].tolist()}
    codes = values[[i for i in ends if CODES.fullmatch(table.grid.cell(rows[i], place).replace(",", "."))]]
    return np.isin(values, far_codes(distinct, codes))


def far_codes(distinct: Array, codes: Array) -> Array:
    """Those among numbers that look like codes which no other of the ordered values comes near."""
    others = np.setdiff1d(distinct, codes)
    if not len(others):
        return codes[:0]
    is_far, is_long = abs(codes) > 5 * abs(others).max(), abs(codes) >= 99
    has_wrong_sign = (codes < 0) & (others[0] >= 0)
    return codes[(is_far & is_long) | (has_wrong_sign & (is_far | is_long))]


def are_repeats(table: Table, rows: Array, t: Array) -> Array:
    """Whether each row equals an earlier one in every cell."""
    _, which, counts = np.unique(t, return_inverse=True, return_counts=True)
    suspects = np.flatnonzero(counts[which] > 1)
    groups = which[suspects]
    for place in range(table.kinds.shape[1]):
        numbers: dict[tuple[int, str], int] = {}
        keys = zip(groups.tolist(), table.grid.column(place, rows[suspects]), strict=True)
        groups = np.array([numbers.setdefault(key, len(numbers)) for key in keys], int)
        alike = np.bincount(groups)[groups] > 1
        suspects, groups = suspects[alike], groups[alike]
    repeats = np.zeros(len(rows), bool)
    repeats[suspects] = True
    repeats[suspects[np.unique(groups, return_index=True)[1]]] = False
    return repeats
