"""Independent jobs within one run, side by side. SuperLU and large array operations release the GIL.

No job's arithmetic depends on the thread that takes it, so no result depends on the number of threads.
"""

import atexit
import os
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from queue import SimpleQueue
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np

from subdiff.errors import InputError

A = TypeVar("A")
B = TypeVar("B")
Inbox: TypeAlias = SimpleQueue[Callable[[], object]]  # of calls that one thread is asked to make

# By default: a Radau step has four systems, and each run of the main job has factors of its own.
MOST_THREADS = 4
_LAST_JOB_SECONDS = 5.0  # that an exit waits for a helper, which is busy only after an interruption


class _Own(threading.local):
    def __init__(self) -> None:
        self.inbox: Inbox = SimpleQueue()
        self.alone = False
        self.kept: dict[object, Any] = {}  # for `Homebound`


_own = _Own()
_helpers: list[Inbox] = []
if hasattr(os, "register_at_fork"):  # a forked process inherits no threads
    os.register_at_fork(after_in_child=_helpers.clear)


def thread_count() -> int:
    """How many threads a job that starts here may use."""
    if _own.alone:
        return 1
    if given := os.environ.get("SUBDIFF_THREADS"):
        if not (given.isdecimal() and int(given)):
            raise InputError(f"SUBDIFF_THREADS must be a whole number from 1, not {given!r}")
        return int(given)
    granted = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0]  # as batch systems set it
    return min(_cores(), MOST_THREADS, (granted.isdecimal() and int(granted)) or MOST_THREADS)


@cache
def _cores() -> int:
    from loky import cpu_count  # which heeds affinity and control groups

    return cpu_count()


@contextmanager
def alone() -> Iterator[None]:
    """For a job that runs beside others, and so should take no more threads."""
    before, _own.alone = _own.alone, True
    try:
        yield
    finally:
        _own.alone = before


def each(job: Callable[[A], B], items: Iterable[A], threads: int = MOST_THREADS) -> list[B]:
    """[job(item) for item in items], on at most so many threads. Of several failures, the first is raised."""
    items = list(items)
    threads = min(threads, len(items))
    if threads < 2 or (threads := min(threads, thread_count())) < 2:
        return [job(item) for item in items]
    results: dict[int, B] = {}
    failures: dict[int, BaseException] = {}
    pending, busy, handling = iter(enumerate(items)), list(range(threads - 1)), np.geterr()

    def work() -> None:
        with alone(), np.errstate(**handling):
            while not failures and (taken := next(pending, None)):
                try:
                    results[taken[0]] = job(taken[1])
                except BaseException as failure:
                    failures[taken[0]] = failure

    def help_out(caller: Inbox) -> None:
        work()
        caller.put(busy.pop)

    while len(_helpers) < threads - 1:
        _helpers.append(_new_helper())
    for helper in _helpers[: threads - 1]:
        helper.put(partial(help_out, _own.inbox))
    work()
    try:
        while busy:
            _own.inbox.get()()
        if failures:
            raise failures[min(failures)]
        return [results[i] for i in range(len(items))]
    finally:
        results.clear()  # a helper may not have let go of them yet


def _new_helper() -> Inbox:
    inbox: Inbox = SimpleQueue()

    def serve() -> None:
        _own.inbox = inbox
        while True:
            inbox.get()()

    threading.Thread(target=serve, name="subdiff", daemon=True).start()
    return inbox


class Homebound(Generic[A]):
    """Holds a value until it is dropped itself, and then has the thread that made it free the value.

    SciPy keeps a list of SuperLU's memory for each thread, and never frees what another thread drops.
    """

    def __init__(self, value: A) -> None:
        self._key, self._home = object(), _own.kept
        self._home[self._key] = value
        drop = partial(self._home.pop, self._key, None)
        weakref.finalize(self, _send_home, drop, threading.get_ident(), _own.inbox).atexit = False
        while not _own.alone and not _own.inbox.empty():
            _own.inbox.get()()

    @property
    def value(self) -> A:
        return self._home[self._key]


def _send_home(drop: Callable[[], object], home: int, inbox: Inbox) -> None:
    if threading.get_ident() == home:
        drop()
    else:
        inbox.put(drop)


@atexit.register
def _empty_helpers() -> None:
    """SciPy also fails, and Python's exit with it, if a thread ends while its list is not empty."""
    for helper in _helpers:
        done = threading.Event()
        helper.put(lambda: _own.kept.clear())
        helper.put(done.set)
        done.wait(_LAST_JOB_SECONDS)
