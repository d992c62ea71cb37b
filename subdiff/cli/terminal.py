"""Tables, lines and the progress bar. All text is printed as it is, never as markup."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

from subdiff.cli import printable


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
    Console(width=10_000).print(grid)
    print()


def shown(value: Any, form: str = ".6g") -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else format(value, form)
    return "" if value is None else str(value)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Appears after a second. Where standard error is no terminal, it prints a line every ten instead."""
    console = Console(stderr=True)
    bar = Progress(console=console, transient=True, auto_refresh=False)
    task, due = bar.add_task(label, total=1), time.monotonic() + (1 if console.is_terminal else 10)

    def update(fraction: float) -> None:
        nonlocal due
        if time.monotonic() < due:
            return
        due = time.monotonic() + (0.2 if console.is_terminal else 10)
        if console.is_terminal:
            bar.start()
            bar.update(task, completed=fraction, refresh=True)
        else:
            console.print(f"{label}: {fraction:.0%}", highlight=False)

    try:
        yield update
    finally:
        if console.is_terminal:
            bar.stop()
