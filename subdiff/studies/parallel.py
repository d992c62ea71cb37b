"""Where a study's independent solves go: to local processes, or to a Dask cluster."""

from contextlib import AbstractContextManager, closing
from typing import Any

from subdiff import checks
from subdiff.errors import InputError
from subdiff.studies.cluster import Cluster
from subdiff.studies.processes import Processes
from subdiff.studies.workers import Workers


def checked_jobs(jobs: Any, scheduler: str | None) -> int:
    count = checks.whole("jobs", jobs, 1, 1000)
    if scheduler is not None and count > 1:
        raise InputError("give jobs or a scheduler, not both")
    return count


def open_workers(jobs: int, scheduler: str | None) -> AbstractContextManager[Workers[Any]]:
    """They serve any number of `run`s within the block."""
    return closing(Processes(jobs) if scheduler is None else Cluster(scheduler))
