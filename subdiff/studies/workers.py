"""Hands calls out to workers, one at a time to each, so that it is known which call a dead worker held."""

import math
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Generic, TypeVar

from subdiff.errors import SolveError
from subdiff.studies import parcels

PATIENCE = 10.0  # seconds without a worker; Dask restarts a dead one in two or three
_POLL = 0.25  # seconds between looks at who has come and gone

Key = TypeVar("Key", bound=Hashable)
Argument = TypeVar("Argument")
Value = TypeVar("Value")
Worker = TypeVar("Worker", bound=Hashable)


class WorkerDied(SolveError):
    """The outcome of a call whose worker went before it answered."""


class Declined(Exception):
    """The worker cannot take calls. The one that it was sent has not begun."""


class Workers(ABC, Generic[Worker]):
    """A subclass says which workers there are, and carries parcels to them and back."""

    def run(
        self, function: Callable[[Argument], Value], arguments: Mapping[Key, Argument]
    ) -> Iterator[tuple[Key, Value | BaseException]]:
        """Yields each key as its call ends, with the result or with the exception that took its place.

        A call whose worker dies is tried once more, behind all the others: if it was the cause, it does not
        use up the workers that they need. Leaving the loop early abandons the calls under way.
        """
        waiting = deque(arguments)
        busy: dict[Worker, tuple[Key, Future[bytes]]] = {}
        deaths: dict[Key, WorkerDied] = {}
        deadline = time.monotonic() + PATIENCE

        def settle(worker: Worker) -> Iterator[tuple[Key, Value | BaseException]]:
            key, future = busy.pop(worker)
            try:
                parcel = self._receive(worker, future)
            except Declined:
                waiting.appendleft(key)
            except WorkerDied as death:
                if key in deaths:
                    yield key, death
                else:
                    deaths[key] = death
                    waiting.append(key)
            else:
                yield key, parcels.outcome(parcel)

        try:
            while waiting or busy:
                present = self._present()
                for worker in busy.keys() - present:
                    yield from settle(worker)
                for worker in present:
                    if waiting and worker not in busy:
                        key = waiting.popleft()
                        busy[worker] = key, self._send(worker, parcels.pack(function, arguments[key]))
                self._ask_for(len(waiting))
                if busy:
                    wait([future for _, future in busy.values()], _POLL, FIRST_COMPLETED)
                    for worker in [worker for worker, (_, future) in busy.items() if future.done()]:
                        yield from settle(worker)
                    deadline = time.monotonic() + PATIENCE
                elif time.monotonic() < deadline:
                    time.sleep(_POLL)
                elif all(key in deaths for key in waiting):  # second tries are not worth waiting for
                    yield from ((key, deaths[key]) for key in waiting)
                    return
                else:
                    self._report_absence()
                    deadline = math.inf
        finally:
            for worker, (_, future) in busy.items():
                self._abandon(worker, future)

    @abstractmethod
    def close(self) -> None:
        """Release the workers."""

    @abstractmethod
    def _present(self) -> Collection[Worker]:
        """Those that can take calls, busy or not."""

    @abstractmethod
    def _send(self, worker: Worker, parcel: bytes) -> Future[bytes]:
        """Start a call."""

    @abstractmethod
    def _receive(self, worker: Worker, future: Future[bytes]) -> bytes:
        """Once the future is done or its worker gone: the answer. Raises `WorkerDied` or `Declined`."""

    @abstractmethod
    def _abandon(self, worker: Worker, future: Future[bytes]) -> None:
        """Give up a call."""

    def _ask_for(self, count: int) -> None:
        """So many calls wait for a worker."""

    def _report_absence(self) -> None:
        """No worker has been present for `PATIENCE` seconds. Returning means waiting on."""
