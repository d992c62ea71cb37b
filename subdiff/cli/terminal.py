"""Tables, lines and the progress bar. All text is printed as it is, never as markup."""

import math
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from subdiff.cli import printable
from subdiff.progress import Progress, reporting, under_notebook


def say(line: str) -> None:
    print(printable(line))


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any] | None]) -> None:
    """None in place of a row leaves a gap. A table is never squeezed, since that would cut digits."""
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name in header:
        grid.add_column(Text(printable(name)), justify="right")
    for row in rows:
        grid.add_row(*(Text(printable(shown(cell))) for cell in row or ()))
    say(title)
    Console(width=10_000, force_jupyter=False, force_terminal=False if under_notebook() else None).print(grid)
    print()


def shown(value: Any, form: str = ".6g") -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else format(value, form)
    return "" if value is None else str(value)


def progress_bar(label: str) -> AbstractContextManager[Progress]:
    """Appears after a second. Where standard error is no terminal, it prints a line every ten instead."""
    return reporting(True, label)
