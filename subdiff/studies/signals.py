"""Handlers for Ctrl-C and termination that last for one block."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def on_signals(numbers: Iterable[int], handler: Callable[[int, Any], Any]) -> Iterator[None]:
    """Only the main thread gets signals, so on others this does nothing."""
    own = numbers if threading.current_thread() is threading.main_thread() else ()
    previous = {number: signal.signal(number, handler) for number in own}
    try:
        yield
    finally:
        for number, earlier in previous.items():
            signal.signal(number, earlier)
