"""Workers behind a Dask scheduler.

Each call is bound to one worker. Left to itself, Dask would pass a fatal call on from worker to worker, and
give most calls to the worker that declines them fastest.
"""

import asyncio
import logging
import warnings
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from typing import Any

from subdiff.errors import InputError, SolveError, warn
from subdiff.studies import parcels
from subdiff.studies.workers import PATIENCE, Declined, WorkerDied, Workers

_CONNECT_SECONDS = 10
_SILENT_SECONDS = 60  # after which a scheduler counts as lost; Dask gives a connection 30
_MAX_DEMAND = 1000  # waiting calls that the scheduler is told of: as many as there may be local jobs
# The scheduler unpickles each task. So a task is built-in functions, text and bytes, and names ours in text.
_ENTRY = "__import__('pkgutil').resolve_name('subdiff.studies.parcels:answer_if_same')(stamp, parcel)"
# Dask's table of versions that differ, if it lists only libraries that a scheduler need not have.
_HARMLESS_MISMATCH = r"(?s)Mismatched versions(?!.*\n\| (?!Package|numpy|pandas))"
_LOGS = ("distributed.client", "distributed.batched", "tornado.application")


class Cluster(Workers[str]):
    """A worker is its address."""

    def __init__(self, address: str) -> None:
        if find_spec("distributed") is None:
            raise InputError("a scheduler needs Dask: pip install distributed")
        from distributed import Client

        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", _HARMLESS_MISMATCH)
                self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
        self._address = address
        self._unfit: dict[str, str] = {}  # why, by worker
        self._demand: list[Any] = []
        for name in _LOGS:
            logging.getLogger(name).addFilter(_is_news)

    def close(self) -> None:
        try:
            with suppress(OSError):  # a lost scheduler takes no leave
                self._client.close(timeout=_CONNECT_SECONDS)
        finally:
            for name in _LOGS:
                logging.getLogger(name).removeFilter(_is_news)

    def _present(self) -> list[str]:
        lost = SolveError(f"The Dask scheduler at {self._address} was lost.")
        if self._client.status != "running":
            raise lost
        try:
            connected = self._client.nthreads(callback_timeout=_SILENT_SECONDS)
        except (OSError, RuntimeError):
            raise lost from None
        self._unfit = {worker: why for worker, why in self._unfit.items() if worker in connected}
        return [worker for worker in connected if worker not in self._unfit]

    def _send(self, worker: str, parcel: bytes) -> Future[bytes]:
        task = partial(eval, _ENTRY, {"stamp": parcels.STAMP, "parcel": parcel})
        return self._client.get_executor(workers=[worker], pure=False).submit(task)

    def _receive(self, worker: str, future: Future[bytes]) -> bytes:
        from distributed import KilledWorker

        error = CancelledError() if future.cancel() else future.exception()
        if error is None:
            return future.result()
        self._present()  # a lost scheduler is not the worker's fault
        if isinstance(error, CancelledError | KilledWorker | OSError):
            raise WorkerDied(f"its Dask worker {worker} died, perhaps for lack of memory")
        self._unfit[worker] = _reason(error)
        warn(f"the Dask worker {worker} is left out: {self._unfit[worker]}. Ours is {parcels.STAMP}")
        raise Declined

    def _abandon(self, worker: str, future: Future[bytes]) -> None:
        future.cancel()

    def _ask_for(self, count: int) -> None:
        """A cluster that grows with its load counts tasks, so each waiting call has one that cannot start."""
        del self._demand[count:]
        for _ in range(len(self._demand), min(count, _MAX_DEMAND)):
            self._demand.append(self._client.submit(partial(eval, "None"), workers=["nobody"], pure=False))

    def _report_absence(self) -> None:
        if self._unfit:
            reasons = "; ".join(f"{worker}: {why}" for worker, why in self._unfit.items())
            raise InputError(
                f"No Dask worker has our subdiff, {parcels.STAMP}. {reasons}. Install the same on the "
                "workers, and restart them."
            )
        warn(
            f"the Dask scheduler has had no worker for {PATIENCE:g} s. Still waiting; start one with: "
            f"dask worker {self._address}"
        )


def _is_news(record: logging.LogRecord) -> bool:
    """Dask logs a broken connection with its traceback. `Cluster` reports it in a sentence."""
    return not (record.exc_info and isinstance(record.exc_info[1], OSError | asyncio.CancelledError))


def _reason(error: BaseException) -> str:
    """Why a worker declined."""
    text = str(error).rstrip(".")
    if text == "No module named 'subdiff'":
        return "it has no subdiff"
    if "subdiff.studies" in text and isinstance(error, ModuleNotFoundError | AttributeError):
        return "its subdiff is another version"
    return text if type(error) is ImportError else f"it cannot load subdiff ({text})"
