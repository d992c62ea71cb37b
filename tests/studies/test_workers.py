"""Workers that die, differ or never come. The Dask scheduler is a process that cannot import subdiff."""

import json
import os
import pickle
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath

import pytest

import subdiff
from subdiff import InputError, SolveError, SubdiffWarning, load_case, sweep
from subdiff.files.case import Case
from subdiff.studies.parallel import open_workers
from subdiff.studies.parcels import source_digest
from subdiff.studies.workers import WorkerDied

PACKAGE = Path(subdiff.__file__).parent
CASE = """
mesh = { shape = "interval", cells = 4 }
model.alpha = 0.5
time = { end = 1, step = 0.5 }
"""
NO_SUBDIFF = """
class Absent:
    def find_spec(name, *more):
        if name == "subdiff":
            raise ModuleNotFoundError("No module named 'subdiff'")
sys.meta_path.insert(0, Absent)
"""
SERVE = """
import asyncio, distributed
async def serve():
    options = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    if sys.argv[1:]:
        server = distributed.Worker(sys.argv[1], nthreads=1, **options)
    else:
        server = distributed.Scheduler(port=0, **options)
    async with server:
        print(server.address, flush=True)
        await server.finished()
asyncio.run(serve())
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path / "case.toml"


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("subdiff.studies.workers.PATIENCE", 0.3)


@contextmanager
def server(*scheduler, source=None):
    """A scheduler or, given its address, a worker. It has the subdiff in the folder `source`, or none."""
    prelude = NO_SUBDIFF if source is None else f"sys.path.insert(0, {str(source)!r})"
    command = [sys.executable, "-c", f"import sys\n{prelude}\n{SERVE}", *scheduler]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        try:
            process.address = process.stdout.readline().strip()
            yield process
        finally:
            process.kill()


@pytest.fixture(scope="module")
def scheduler():
    with server() as process:
        yield process.address


def copy_of_package(folder):
    return shutil.copytree(PACKAGE, folder / "subdiff", ignore=shutil.ignore_patterns("__pycache__"))


def test_a_local_process_that_dies_costs_at_most_its_own_call(tmp_path):
    def call(number):
        with (tmp_path / str(number)).open("a") as tries:
            first = tries.tell() == 0
            tries.write("x")
        if number == 0 or (number == 1 and first):
            os._exit(3)
        return 12 / (number - 2)

    with open_workers(2, None) as workers:
        found = dict(workers.run(call, {number: number for number in range(6)}))
        assert isinstance(found[0], WorkerDied)
        assert "exit status 3" in str(found.pop(0))
        assert "in call" in found.pop(2).__notes__[0]
        assert found == {1: -12, 3: 12, 4: 6, 5: 4}
        assert [(tmp_path / str(number)).stat().st_size for number in range(6)] == [2, 2, 1, 1, 1, 1]
        assert next(workers.run(time.sleep, {"short": 0, "abandoned": 1000})) == ("short", None)
        assert dict(workers.run(abs, {"a": -1, "b": -2})) == {"a": 1, "b": 2}


def test_a_fatal_run_spares_the_others_and_a_different_subdiff_is_named(path, scheduler, impatient):
    def fatal(x):
        os._exit(1)

    with (copy_of_package(path.parent) / "errors.py").open("a") as file:
        file.write("# the same version, from another checkout\n")
    with (
        server(scheduler, source=path.parent) as different,
        server(scheduler, source=PACKAGE.parent),
        server(scheduler, source=PACKAGE.parent),
        pytest.warns(SubdiffWarning, match=f"{different.address} is left out: its subdiff is"),
    ):
        runs = sweep(path, {"model.source": [1, fatal, 2, 3, 4]}, scheduler=scheduler)
    assert "died" in runs.pop(1).status
    assert [run.series["integral"][-1] / runs[0].series["integral"][-1] for run in runs] == pytest.approx(
        [1, 2, 3, 4]
    )


def test_a_cluster_without_a_usable_worker(path, scheduler, impatient):
    with pytest.raises(SubdiffWarning, match=f"no worker.*dask worker {scheduler}"):
        sweep(path, {"model.alpha": [0.5]}, scheduler=scheduler)
    with (
        server(scheduler) as worker,
        pytest.warns(SubdiffWarning, match="left out"),
        pytest.raises(InputError, match=f"{worker.address}: it has no subdiff"),
    ):
        sweep(path, {"model.alpha": [0.5]}, scheduler=scheduler)


def test_a_lost_scheduler_leaves_the_finished_runs(path, monkeypatch):
    monkeypatch.setattr("subdiff.studies.cluster._CONNECT_SECONDS", 3)
    out, vary = path.parent / "out", {"model.alpha": [0.3, 0.5, 0.7]}
    with server() as scheduler, server(scheduler.address, source=PACKAGE.parent):

        def lose(done):
            scheduler.kill()
            scheduler.wait()

        with pytest.raises(SolveError, match=r"was lost\. 1 of 3 runs had finished") as caught:
            sweep(path, vary, scheduler=scheduler.address, out=out, progress=lose)
    assert [run.values for run in caught.value.solution] == [{"model.alpha": 0.3}]
    assert json.loads((out / "summary.json").read_text())["status"] == "failed"
    assert len(list(out.glob("runs/*.json"))) == 1
    assert "0.3,done" in (out / "sweep.csv").read_text()


def test_the_digest_ignores_line_endings_and_what_editors_leave(tmp_path):
    package = copy_of_package(tmp_path)
    for module in package.rglob("*.py"):
        module.write_bytes(module.read_bytes().replace(b"\r\n", b"\n").replace(b"\n", b"\r\n"))
    (package / ".#errors.py").write_text("")
    assert source_digest(package) == source_digest(PACKAGE)
    (package / "files" / "more.py").write_text("")
    assert source_digest(package) != source_digest(PACKAGE)


def test_a_case_travels_without_a_path_of_its_system(path):
    parcel = pickle.dumps(Case(PureWindowsPath(r"C:\cases\case.toml"), load_case(path).data))
    assert b"pathlib" not in parcel
    assert pickle.loads(parcel).problem.mesh.cells == 4
