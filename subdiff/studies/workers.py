"""Local processes or a Dask cluster, behind the one interface of `concurrent.futures`."""

import signal
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from importlib.util import find_spec

from subdiff.errors import InputError

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@contextmanager
def workers(jobs: int, scheduler: str | None) -> Iterator[Executor]:
    """Leaving the block abandons whatever still runs."""
    if scheduler is None:
        from loky import ProcessPoolExecutor

        # Ctrl-C reaches every process of the terminal, but only the parent should act on it.
        pool = ProcessPoolExecutor(
            jobs,
            timeout=10,
            env=_ONE_THREAD,
            initializer=signal.signal,
            initargs=(signal.SIGINT, signal.SIG_IGN),
        )
        try:
            yield pool
        finally:
            pool.shutdown(kill_workers=True)
        return
    if find_spec("distributed") is None:
        raise InputError("a scheduler needs Dask: pip install distributed")
    from distributed import Client

    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {scheduler}: {error}") from None
    with client:
        yield client.get_executor(pure=False)
