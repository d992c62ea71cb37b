"""Numbers as spreadsheets write them, with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable

_EXPONENT = r"(?:[eEdD][-+]?[0-9]+)?"
_PLAIN = re.compile(rf"[-+]?(?:[0-9]+(?:\.[0-9]*|,[0-9]+)?|[.,][0-9]+){_EXPONENT}")
_GROUPED = re.compile(
    r"[-+]?[1-9][0-9]{0,2}([.,'’\xa0\u202f ])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)([.,])[0-9]+)?"
)
_MISSING = {
    "",
    "nan",
    "na",
    "n/a",
    "#n/a",
    "#nv",
    "n.a.",
    "n.d.",
    "nd",
    "null",
    "none",
    "-",
    "--",
    "–",
    "—",
    ".",
}


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell))


def is_ambiguous(cell: str) -> bool:
    """As 1,234 and 1.234 are."""
    return bool(_GROUPED.fullmatch(cell) and _PLAIN.fullmatch(cell))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that some cell can only mean as decimal ones."""
    return {_decimal_mark(cell) for cell in cells if is_number(cell) and not is_ambiguous(cell)} - {""}


def groups_digits(cells: Iterable[str]) -> bool:
    """Whether some cell can only be read with its thousands set off."""
    return any(_GROUPED.fullmatch(cell) and not _PLAIN.fullmatch(cell) for cell in cells)


def to_float(cell: str, grouped: bool = False) -> float:
    """`grouped` says that an ambiguous mark sets off thousands."""
    if (match := _GROUPED.fullmatch(cell)) and (grouped or not _PLAIN.fullmatch(cell)):
        cell = cell.replace(match[1], "")
    return float(cell.replace(",", ".").lower().replace("d", "e"))


def _decimal_mark(cell: str) -> str:
    if match := _GROUPED.fullmatch(cell):
        return match[2] or {",": ".", ".": ","}.get(match[1], "")
    return "," if "," in cell else "." if "." in cell else ""
