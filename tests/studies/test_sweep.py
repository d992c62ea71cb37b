import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from subdiff import InputError, load_case, solve, sweep
from subdiff.cli import main

CASE = """
parameters.D = 1
mesh.file = "plate.msh"
model = { alpha = 0.6, diffusivity = "D" }
boundary.hole.value = { table = "inflow.csv" }
time = { end = 1, step = 0.01 }
output.times = [0.5, 1]
"""
VARY = {"model.alpha": [0.3, 0.6, 0.9, 1], "parameters.D": [0.1, 1, 10]}


@pytest.fixture
def path(tmp_path):
    shutil.copy(Path(__file__).parents[2] / "meshes" / "plate.msh", tmp_path)
    (tmp_path / "inflow.csv").write_text("t,c\n0,0\n1,2\n")
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path / "case.toml"


def test_one_table_in_which_a_failed_run_is_a_row(path):
    flags = ["--vary", "model.alpha=0.5,[1, 0.5]", "--vary", "D=-1,max(1,2)", "--jobs", "2"]
    assert main(["sweep", str(path), *flags, "--out", str(path.parent)]) == 0
    rows = list(csv.DictReader((path.parent / "sweep.csv").read_text().splitlines()))
    assert list(rows[0])[:6] == ["model.alpha", "D", "status", "t", "norm", "integral"]
    assert [row["status"] for row in rows] == ["failed: model.diffusivity is negative", "done", "done"] * 2
    alone = solve(load_case(path, {"model.alpha": [1, 0.5], "D": 2}))
    assert [float(row["norm"]) for row in rows[-2:]] == alone.series["norm"].tolist()


def test_finished_runs_survive_and_are_not_repeated(path):
    def computed(**options):
        sweep(path, VARY, out=path.parent / "out", **options)
        return json.loads((path.parent / "out" / "summary.json").read_text())["computed"]

    def interrupt(done):
        if done > 0.4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        computed(progress=interrupt)
    assert len((path.parent / "out" / "sweep.csv").read_text().splitlines()) == 1 + 5 * 2
    assert computed() == 7
    (path.parent / "inflow.csv").write_text("t,c\n0,0\n1,3\n")
    assert computed() == 12


def test_a_dask_cluster_that_loses_a_worker_gives_the_serial_table(path):
    from distributed import LocalCluster

    case = load_case(path)
    sweep(case, VARY, out=path.parent / "serial")
    for name in ("plate.msh", "inflow.csv"):  # the workers must not need them
        (path.parent / name).unlink()
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=60, **loopback) as cluster:
        killed = []

        def kill_one(done):
            if done > 0.2 and not killed:
                nanny = cluster.workers[0]
                nanny.auto_restart = False
                killed.append(nanny.process.process)
                cluster.sync(killed[0].kill)

        sweep(case, VARY, scheduler=cluster.scheduler_address, out=path.parent / "dask", progress=kill_one)
        assert killed[0].exitcode == -9
    assert (path.parent / "dask" / "sweep.csv").read_text() == (
        path.parent / "serial" / "sweep.csv"
    ).read_text()


def test_a_run_stored_in_a_later_format_is_left_alone(path):
    stored = path.parent / "runs" / f"{load_case(path).fingerprint()}.json"
    stored.parent.mkdir()
    stored.write_text('{"format": 2}')
    with pytest.raises(InputError, match="newer version"):
        sweep(path, {"model.alpha": [0.6]}, out=path.parent)
    assert stored.read_text() == '{"format": 2}'


def test_array_values_and_a_missing_file(path):
    runs = sweep(path, {"model.alpha": np.array([0.5]), "mesh.file": ["none.msh", "plate.msh"]})
    assert "no such file" in runs[0].status
    assert runs[1].t.tolist() == [0.5, 1]


@pytest.mark.parametrize("vary", [{}, {"model.alpha": []}, {"model.alpa": [1]}, {"parameters.E": [1]}])
def test_bad_keys_are_refused_at_once(path, vary):
    with pytest.raises(InputError):
        sweep(path, vary)
