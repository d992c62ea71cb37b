import json
import subprocess
import sys
from pathlib import Path

import meshio
import mpmath as mp
import numpy as np
import pytest
from exact import invert

import subdiff
from subdiff.cli import main

ROOT = Path(__file__).parents[2]


def series_of(name, tmp_path, capsys):
    assert main(["run", str(ROOT / "examples" / f"{name}.toml"), "--out", str(tmp_path)]) == 0
    assert "warning" not in capsys.readouterr().err
    return np.genfromtxt(tmp_path / "series.csv", delimiter=",", names=True, deletechars="")


def test_the_tracer_example_is_carried_by_the_flow_example(tmp_path, capsys):
    series_of("aquifer_flow", tmp_path, capsys)
    frames = (
        meshio.read(path) for path in (tmp_path / "solution/0000.vtu", ROOT / "examples/aquifer_flow.vtu")
    )
    np.testing.assert_allclose(*(frame.cell_data["flux"] for frame in frames), atol=1e-9)
    series = series_of("aquifer_tracer", tmp_path, capsys)
    assert series["t"][series["near"].argmax()] < series["t"][series["far"].argmax()]
    t, mobile = series["t"], 0.25 * series["integral"]
    trapped = 0.01 * 2 / np.sqrt(np.pi) * np.trapezoid(mobile, -np.sqrt(t[-1] - t))
    assert mobile[-1] + trapped - np.trapezoid(series["flux.right"], t) == pytest.approx(1000, rel=1e-3)


def last_slope(series, name):
    return np.diff(np.log(series[name][-2:]))[0] / np.diff(np.log(series["t"][-2:]))[0]


def test_the_sphere_empties_like_a_power(tmp_path, capsys):
    assert last_slope(series_of("coated_sphere", tmp_path, capsys), "integral") == pytest.approx(
        -0.7, abs=0.01
    )


def test_the_tracer_has_its_tail(tmp_path, capsys):
    assert last_slope(series_of("tracer_column", tmp_path, capsys), "well") == pytest.approx(-1.5, abs=0.03)


def test_the_bleached_spot_recovers_to_the_mean(tmp_path, capsys):
    series = series_of("bleached_disk", tmp_path, capsys)
    assert series["integral"] == pytest.approx(np.pi * (16 - 0.8), rel=1e-3)
    assert (np.diff(series["mean.spot"]) > 0).all()
    assert series["mean.spot"][-1] == pytest.approx(0.95, abs=0.01)


def test_the_moisture_uptake_is_self_similar(tmp_path, capsys):
    assert last_slope(series_of("moisture_uptake", tmp_path, capsys), "integral") == pytest.approx(
        0.4, abs=2e-3
    )


def test_the_part_stores_what_flows_in(tmp_path, capsys):
    series = series_of("two_materials", tmp_path, capsys)
    assert main(["mesh", str(ROOT / "meshes" / "part.msh"), "--json"]) == 0
    volumes = json.loads(capsys.readouterr().out)["regions"]
    stored = 2 * volumes["pin"] * series["mean.pin"] + volumes["resin"] * series["mean.resin"]
    rate = subdiff.weights("l1", 0.6, 400) @ stored[::-1] / 0.05**0.6
    assert series["flux.wet"][-1] + series["flux.dry"][-1] == pytest.approx(rate, rel=1e-8)


def test_the_drug_passes_gel_and_tissue(tmp_path, capsys):
    def interface(s):
        p, q = s**0.45, mp.sqrt((mp.sqrt(s + 0.01) - 0.1) / 0.2)
        return 1 / s / (mp.cosh(p) + 0.2 * q / p * mp.sinh(p) / mp.tanh(2 * q))

    series = series_of("gel_and_tissue", tmp_path, capsys)[19::20]
    assert series["interface"] == pytest.approx([invert(interface, t) for t in series["t"]], rel=1e-5)
    assert series["flux.right"][-1] == pytest.approx(-1 / 11, rel=1e-3)


def test_the_binding_sites_fill(tmp_path, capsys):
    """In the end u is 1 + 4 throughout, so the inflow tends to the derivative of a step of 5."""
    last = series_of("binding", tmp_path, capsys)[-1]
    assert [last["free.middle"], last["bound.middle"]] == pytest.approx([1, 4], rel=0.01)
    assert last["free.flux.left"] == pytest.approx(5 * 1e4**-0.8 / mp.gamma(0.2), rel=0.02)


def test_a_new_case_runs_and_is_not_overwritten(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert [main(["new", "a.toml"]) for _ in range(2)] == [0, 2]
    assert main(["run", "a.toml", "--set", "model.alpha=.5", "D=1/10", "--set", "model.source=x - u"]) == 0
    summary = json.loads((tmp_path / "output" / "a" / "summary.json").read_text("utf-8"))
    assert (summary["format"], summary["status"], summary["settings"]["model.alpha"]) == (1, "done", [0.5])
    assert summary["settings"]["model.diffusivity.hard"] == 0.1
    assert summary["stats"]["unknowns"] == 40 * 21
    assert len(list(tmp_path.rglob("*.vtu"))) == 20


def test_a_failed_solve_has_status_1(tmp_path, capsys):
    flags = ["--set", "model.source=1 + 10*u^2", "model.diffusivity=1", "mesh.cells=4", "boundary.left="]
    assert main(["run", str(ROOT / "examples" / "moisture_uptake.toml"), *flags, "--out", str(tmp_path)]) == 1
    assert "failed at t" in capsys.readouterr().err
    assert json.loads((tmp_path / "summary.json").read_text("utf-8"))["status"] == "failed"


def test_the_script_and_the_module(tmp_path):
    flags = ["--method", "l1", "--alpha", "0.6", "--cells", "4"]
    script, module = (
        subprocess.run([sys.executable, *start, *flags], cwd=tmp_path, capture_output=True, check=True).stdout
        for start in ([ROOT / "scripts" / "run_subdiffusion.py"], ["-m", "subdiff", "decay"])
    )
    assert script == module
    assert b"0.6771" in script
    assert (tmp_path / "output" / "indices.csv").exists()


def test_help_needs_no_heavy_library():
    code = "import sys, subdiff.cli; subdiff.cli.parser(); sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
