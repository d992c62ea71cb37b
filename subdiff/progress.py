"""How far a job has got, shown as suits the place: a terminal, a notebook or a log."""

import html
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, TypeAlias

from subdiff import checks
from subdiff.errors import InputError

Progress: TypeAlias = Callable[[float], None]  # called with the fraction that is done

_QUIET_SECONDS = 1.0  # a shorter job shows no bar
_REDRAW_SECONDS = 0.2
_LINE_SECONDS = 10.0  # between the lines of a log
_KERNELS_ENVIRONMENT = {"TERM": "xterm-color", "CLICOLOR": "1", "PAGER": "cat"}  # as ipykernel sets it


def silent(fraction: float) -> None:
    pass


def part_of(progress: Progress, start: float, end: float) -> Progress:
    """For the part of a job that lies between these fractions of it."""
    return lambda fraction: progress(float(start + fraction * (end - start)))


@contextmanager
def reporting(progress: Progress | bool | None, label: str) -> Iterator[Progress]:
    """What to call as the job in the block goes on.

    `progress` is the user's: a function, True for a bar, False for none, or None for one only in a notebook.
    A bar appears after a second, and goes when the block ends, by whatever way.
    """
    if callable(progress):
        yield progress
        return
    if not isinstance(progress, bool | None):
        raise InputError(f"progress must be True, False or a function, not {checks.shown(progress)}")
    if progress is False or (progress is None and not _in_kernel()):
        yield silent
        return
    with _bar()(label) as show:
        yield show


def under_notebook() -> bool:
    """Whether a notebook shows what this process prints: it is a kernel, or a command that one has run."""
    return _in_kernel() or _KERNELS_ENVIRONMENT.items() <= os.environ.items()


def _bar() -> Callable[[str], AbstractContextManager[Progress]]:
    if _in_kernel():
        return _in_output
    if not sys.stderr.isatty():
        return _in_log
    return _in_one_line if under_notebook() else _in_terminal


def _in_kernel() -> bool:
    """IPython in a terminal has no kernel, and a process that a kernel starts has no IPython."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return getattr(shell, "kernel", None) is not None


def _paced(show: Progress, first: float, then: float) -> Progress:
    """Passes a call on after `first` seconds, and `then` seconds after each that it has passed on."""
    due = time.monotonic() + first

    def update(fraction: float) -> None:
        nonlocal due
        if time.monotonic() >= due:
            show(fraction)
            due = time.monotonic() + then

    return update


@contextmanager
def _in_output(label: str) -> Iterator[Progress]:
    """One output of the cell, updated in place. At the end it is emptied, and the others stay."""
    from IPython.display import display

    handle: Any = None

    def show(fraction: float) -> None:
        nonlocal handle
        bar = f'{html.escape(label)} <progress value="{fraction:.3f}"></progress> {fraction:.0%}'
        content = {"text/html": bar, "text/plain": f"{label}: {fraction:.0%}"}
        if handle is None:
            handle = display(content, raw=True, display_id=True)
        else:
            handle.update(content, raw=True)

    try:
        yield _paced(show, _QUIET_SECONDS, _REDRAW_SECONDS)
    finally:
        if handle is not None:
            handle.update({"text/html": "", "text/plain": ""}, raw=True)


@contextmanager
def _in_terminal(label: str) -> Iterator[Progress]:
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(console=Console(stderr=True), transient=True, auto_refresh=False)
    task = bar.add_task(label, total=1)

    def show(fraction: float) -> None:
        bar.start()
        bar.update(task, completed=fraction, refresh=True)

    try:
        yield _paced(show, _QUIET_SECONDS, _REDRAW_SECONDS)
    finally:
        bar.stop()


@contextmanager
def _in_one_line(label: str) -> Iterator[Progress]:
    """A notebook shows a command's output as a terminal that can only return to the start of its line."""
    line = ""

    def show(fraction: float) -> None:
        nonlocal line
        line = f"{label}: {fraction:4.0%} "
        print(f"\r{line}", end="", file=sys.stderr, flush=True)

    try:
        yield _paced(show, _QUIET_SECONDS, _REDRAW_SECONDS)
    finally:
        if line:
            print(f"\r{' ' * len(line)}\r", end="", file=sys.stderr, flush=True)


@contextmanager
def _in_log(label: str) -> Iterator[Progress]:
    yield _paced(lambda done: print(f"{label}: {done:.0%}", file=sys.stderr), _LINE_SECONDS, _LINE_SECONDS)
