"""Workers on this machine. Each has its own pipe, since one that dies can leave a shared queue locked."""

import signal
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from loky.backend import get_context
from loky.backend.utils import kill_process_tree

from subdiff.studies import parcels
from subdiff.studies.workers import WorkerDied, Workers

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Processes(Workers[int]):
    """A worker is a numbered place. Its process starts with its first call, and again after it has died."""

    def __init__(self, jobs: int) -> None:
        self._jobs = jobs
        self._started: dict[int, tuple[Any, Connection]] = {}
        self._messengers = ThreadPoolExecutor(jobs)

    def close(self) -> None:
        for worker in list(self._started):
            self._stop(worker)
        self._messengers.shutdown()

    def _present(self) -> range:
        return range(self._jobs)

    def _send(self, worker: int, parcel: bytes) -> Future[bytes]:
        if worker in self._started and not self._started[worker][0].is_alive():
            self._stop(worker)
        if worker not in self._started:
            self._started[worker] = _start()
        return self._messengers.submit(_exchange, self._started[worker][1], parcel)

    def _receive(self, worker: int, future: Future[bytes]) -> bytes:
        try:
            return future.result()
        except (EOFError, OSError):
            code = self._stop(worker)
        ending = f"signal {-code}" if code < 0 else f"exit status {code}"
        raise WorkerDied(f"its process died ({ending}), perhaps for lack of memory")

    def _abandon(self, worker: int, future: Future[bytes]) -> None:
        if worker in self._started:
            self._stop(worker)

    def _stop(self, worker: int) -> int:
        """Returns the exit code. The pipe closes once its messenger has let go of it."""
        process, _ = self._started.pop(worker)
        if process.is_alive():
            kill_process_tree(process)
        process.join()
        return process.exitcode


def _start() -> tuple[Any, Connection]:
    context = get_context("loky")  # whose processes do not run the user's script again
    ours, theirs = context.Pipe()
    with theirs:
        process = context.Process(target=_serve, args=(theirs,), env=_ONE_THREAD)
        process.start()
    return process, ours


def _exchange(connection: Connection, parcel: bytes) -> bytes:
    connection.send_bytes(parcel)
    return connection.recv_bytes()


def _serve(connection: Connection) -> None:
    # Ctrl-C reaches every process of the terminal, but only the parent should act on it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(EOFError, OSError):  # the parent has gone
        while True:
            connection.send_bytes(parcels.answer(connection.recv_bytes()))
