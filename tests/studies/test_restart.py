import errno
import json
import signal
import subprocess
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest

from subdiff import InputError, load_case, solve
from subdiff.cli import main

CASE = """
mesh = { shape = "interval", cells = 12 }
model = { alpha = [0.6, 1], diffusivity = "1 + u^2", initial = "x" }
boundary.left.value = "sin(t) + (t > 2)"
time = { end = 4, step = 0.04, method = "qia" }
output = { frames = 9, probes.p = [0.5], checkpoint_seconds = 0 }
"""
ADAPTIVE = {"time.step": None, "time.method": None, "time.rtol": 1e-5}
SIGNALLED = """
import os, sys, subdiff
case, out, fraction, number = sys.argv[1:]
def progress(done):
    if done > float(fraction):
        os.kill(os.getpid(), int(number))
subdiff.solve(subdiff.load_case(case), out=out, resume=os.path.exists(out), progress=progress)
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path / "case.toml"


def contents(folder):
    series = np.loadtxt(folder / "series.csv", delimiter=",", skiprows=1)
    return series, np.array([meshio.read(p).point_data["u"] for p in sorted(folder.glob("solution/*.vtu"))])


def assert_same(found, expected, tolerance=1e-12):
    for a, b in zip(contents(found), contents(expected), strict=True):
        np.testing.assert_allclose(a, b, rtol=tolerance, atol=tolerance)
    assert (found / "solution.pvd").read_text() == (expected / "solution.pvd").read_text()


def stop_at(fraction):
    def progress(done):
        if done > fraction:
            raise KeyboardInterrupt

    return progress


@pytest.mark.parametrize(
    ("number", "seconds"), [(signal.SIGKILL, 0), (signal.SIGKILL, 60), (signal.SIGINT, 60)]
)
def test_a_run_killed_twice_equals_an_undisturbed_one(path, number, seconds):
    path.write_text(CASE.replace("seconds = 0", f"seconds = {seconds}"))
    out, clean = path.parent / "out", path.parent / "clean"
    for fraction in ("0.3", "0.7"):
        command = [sys.executable, "-c", SIGNALLED, path, out, fraction, str(int(number))]
        assert subprocess.run(command, capture_output=True).returncode == -number
        assert 0 < contents(out)[0][-1, 0] < 4
    if seconds == 0 or number == signal.SIGINT:
        assert np.load(out / "checkpoint.npz")["engine/reached"] > 2.8
    assert main(["run", str(path), "--out", str(out), "--resume"]) == 0
    solve(load_case(path), out=clean)
    assert_same(out, clean)


@pytest.mark.parametrize(
    "changes",
    [
        ADAPTIVE,
        ADAPTIVE | {"model.diffusivity": 1},
        {"solver.history": "direct"},
        {"solver.linear": "amg", "model.diffusivity": 1},
        {"time.method": "bdf2", "time.corrected": True},
    ],
)
@pytest.mark.usefixtures("undrawn")
def test_every_method_resumes_exactly(path, changes):
    case, out = load_case(path, changes), path.parent / "out"
    for resume, fraction in enumerate([0.01, 0.3, 0.5, 0.7]):
        with pytest.raises(KeyboardInterrupt):
            solve(case, out=out, resume=resume > 0, progress=stop_at(fraction))
    assert json.loads((out / "summary.json").read_text())["status"] == "interrupted"
    solve(case, out=out, resume=True)
    solve(case, out=path.parent / "clean")
    assert_same(out, path.parent / "clean")


@pytest.mark.parametrize(
    ("changes", "tolerance"),
    [
        ({}, 1e-12),
        (ADAPTIVE, 1e-5),
        ({"model.diffusivity": 1, "boundary.left.value": 1, "solver.engine": "krylov"}, 1e-8),
    ],
)
@pytest.mark.usefixtures("undrawn")
def test_a_later_end(path, changes, tolerance):
    case, out, times = load_case(path, changes), path.parent / "out", [0, 0.1, 0.11, 1, 3, 4]
    solve(case, 0.1, out=out, times=times[:2], frames=times[:2])
    for _ in range(2):  # the second time, nothing is left to do
        solve(case, out=out, resume=True, times=times, frames=times)
    solve(case, out=path.parent / "clean", times=times, frames=times)
    assert_same(out, path.parent / "clean", tolerance)


def test_refusals_leave_the_results_alone(path):
    out = path.parent / "out"
    with pytest.raises(InputError, match="no checkpoint"):
        solve(load_case(path), out=out, resume=True)
    solve(load_case(path), out=out)
    series, good = (out / "series.csv").read_bytes(), (out / "checkpoint.npz").read_bytes()
    changed = {"model.alpha": 0.5, "model.initial": 1, "mesh.cells": 13, "time.step": 0.02, "time.end": 1}
    for key, value in (changed | {"boundary.right.flux": 1, "output.probes.p": [0.4]}).items():
        with pytest.raises(
            InputError, match=f"Cannot resume.*{key.removesuffix('.cells').removesuffix('.p')}"
        ):
            solve(load_case(path, {key: value}), out=out, resume=True)
    middle = len(good) // 2
    for bad in (b"", good[:middle], good[:middle] + b"\xff" * 8 + good[middle + 8 :]):
        (out / "checkpoint.npz").write_bytes(bad)
        with pytest.raises(InputError, match="damaged"):
            solve(load_case(path), out=out, resume=True)
    np.savez(out / "checkpoint.npz", format=2)
    with pytest.raises(InputError, match="newer version"):
        solve(load_case(path), out=out, resume=True)
    assert (out / "series.csv").read_bytes() == series


def test_a_full_disk_leaves_readable_files_and_a_checkpoint(path, monkeypatch, capsys):
    out, write = path.parent / "out", meshio.vtu.write

    def filling(target, frame):
        if "0005" in target.name:
            Path(target).write_text("<VTKFi")
            raise OSError(errno.ENOSPC, "No space left on device")
        write(target, frame)

    with monkeypatch.context() as patch:
        patch.setattr(meshio.vtu, "write", filling)
        assert main(["run", str(path), "--out", str(out)]) == 1
    assert "No space" in capsys.readouterr().err
    assert len(contents(out)[1]) == len(list((out / "solution").iterdir())) == 5
    solve(load_case(path), out=out, resume=True)
    solve(load_case(path), out=path.parent / "clean")
    assert_same(out, path.parent / "clean")
