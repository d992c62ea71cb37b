import gc
import json
import subprocess
import sys
import threading

import numpy as np
import pytest

from subdiff import InputError, Problem, make_mesh, solve
from subdiff.studies import parcels
from subdiff.studies.decay import DecayJob, decay
from subdiff.threads import Homebound, each, thread_count


@pytest.fixture
def two(monkeypatch):
    monkeypatch.setenv("SUBDIFF_THREADS", "2")


def on_both_threads(job):
    barrier = threading.Barrier(2, timeout=30)
    return each(lambda i: (barrier.wait(), job(i))[1], range(2))


@pytest.mark.parametrize(("source", "engine"), [("-u^3", "step"), ("t", "step"), ("t", "krylov")])
def test_no_digit_depends_on_the_number_of_threads(source, engine, monkeypatch):
    problem = Problem(make_mesh("rectangle", 1, 40), 0.7, source=source, initial="x*y")
    runs = []
    for count in "13":
        monkeypatch.setenv("SUBDIFF_THREADS", count)
        runs.append(solve(problem, 1, times=[1], frames=0, rtol=1e-3, engine=engine))
    np.testing.assert_array_equal(runs[0].u, runs[1].u)
    assert runs[0].stats == runs[1].stats


def test_the_main_job_writes_the_same_on_processes(tmp_path, monkeypatch):
    monkeypatch.setattr("subdiff.studies.tracing._SHARED_FROM", 0)
    written = []
    for count in "12":
        monkeypatch.setenv("SUBDIFF_THREADS", count)
        decay(DecayJob(["l1", "gl"], [0.3, 0.6], cells=6, t_end=4, frames=2), tmp_path / count)
        files = {
            p.relative_to(tmp_path / count): p.read_bytes() for p in (tmp_path / count).rglob("*.[cvp]??")
        }
        summary = json.loads((tmp_path / count / "summary.json").read_bytes())
        results = {
            path: content for path, content in files.items() if path.suffix in (".csv", ".vtu", ".pvd")
        }
        written.append((results, summary["runs"], summary["stats"]["factorizations"]))
    assert written[0] == written[1]
    assert len(written[0][0]) == 17


@pytest.mark.usefixtures("two")
def test_jobs_keep_their_order_and_take_no_more_threads():
    found = on_both_threads(lambda i: (i, thread_count(), threading.get_ident()))
    assert [(i, count) for i, count, _ in found] == [(0, 1), (1, 1)]
    assert found[0][2] != found[1][2]


@pytest.mark.usefixtures("two")
def test_the_first_failure_is_raised():
    with pytest.raises(KeyError, match="0"):
        on_both_threads({}.__getitem__)


@pytest.mark.usefixtures("two")
def test_a_worker_of_a_sweep_has_one_thread():
    assert thread_count() == 2
    assert parcels.outcome(parcels.answer(parcels.pack(lambda _: thread_count(), None))) == 1


def test_the_environment_limits_the_threads(monkeypatch):
    monkeypatch.delenv("SUBDIFF_THREADS", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert thread_count() == 1
    monkeypatch.setenv("SUBDIFF_THREADS", "all")
    with pytest.raises(InputError, match="SUBDIFF_THREADS"):
        thread_count()


@pytest.mark.usefixtures("two")
def test_a_value_is_freed_by_the_thread_that_made_it():
    freed = []

    class Value:
        def __init__(self):
            self.maker = threading.get_ident()

        def __del__(self):
            freed.append(self.maker == threading.get_ident())

    on_both_threads(lambda i: Homebound(Value()))
    gc.collect()
    on_both_threads(lambda i: None)
    assert freed == [True, True]


@pytest.mark.usefixtures("two")
def test_python_exits_cleanly_while_helpers_hold_factors():
    script = (
        "import numpy, scipy.sparse, threading; from subdiff.threads import each; "
        "from subdiff.integrate.linear import lu; both = threading.Barrier(2); "
        "kept = each(lambda i: (both.wait(), lu(scipy.sparse.csc_array(numpy.eye(9)))), range(2)); "
        "print('done')"
    )
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert (ended.returncode, ended.stdout, ended.stderr) == (0, "done\n", "")
