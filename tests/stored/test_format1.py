"""What users stored with the release c816e6c still opens. That commit wrote everything in `format1/`.

Each folder there holds a run of the case beside it, stopped part of the way. NAME.csv is the series of the
same run left undisturbed. The run of `narrow.toml` missed its source.
`uptake.csv` is synthetic: a slab with α = 0.6 and k = 0.1, plus noise.
"""

import json
import shutil
from pathlib import Path

import meshio
import numpy as np
import pytest

from subdiff import SubdiffWarning, fit, load_case, solve, sweep
from subdiff.cli import main


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).parent / "format1", tmp_path / "stored"))


def table(path):
    return np.loadtxt(path, delimiter=",", skiprows=1)


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [
        ("fixed", 1e-10),
        ("nonlinear_fixed", 1e-10),
        ("radau", 1e-5),
        ("nonlinear", 1e-5),
        ("krylov", 1e-8),
        ("cut_regions", 1e-5),
        ("cae", 1e-10),
    ],
)
@pytest.mark.usefixtures("undrawn")
def test_a_run_resumes(name, tolerance, capsys):
    before, frame = table(f"{name}/series.csv"), Path(name, "solution/0000.vtu").read_bytes()
    assert main(["run", f"{name}.toml", "--out", name, "--resume"]) == 0
    said = capsys.readouterr().err.splitlines()
    expected = {"krylov": ["the mesh is too coarse"], "cut_regions": ["of regions.spot", "of regions.strip"]}
    assert all(words in line for words, line in zip(expected.get(name, []), said, strict=True))
    after = table(f"{name}/series.csv")
    assert len(before) < len(after)
    np.testing.assert_array_equal(after[: len(before)], before)
    np.testing.assert_allclose(after, table(f"{name}.csv"), rtol=tolerance, atol=tolerance / 100)
    assert Path(name, "solution/0000.vtu").read_bytes() == frame
    assert np.isfinite(meshio.read(f"{name}/solution/0001.vtu").point_data["u"]).all()
    assert Path(name, "solution.pvd").read_text().count("<DataSet") == 2
    assert main(["run", f"{name}.toml", "--out", name, "--resume", "--set", "time.end=5"]) == 0


def test_a_run_whose_source_was_missed_resumes_with_a_warning():
    with pytest.warns(SubdiffWarning, match="0.1.0 wrote this checkpoint.*without --resume"):
        resumed = solve(load_case("narrow.toml"), 2, out="narrow", resume=True, times=[1, 2])
    np.testing.assert_allclose(resumed.series["integral"], [0, 1], atol=1e-5)
    np.testing.assert_allclose(solve(load_case("narrow.toml"), 2, times=[2]).series["integral"], 2, rtol=1e-5)


def test_a_sweep_repeats_no_finished_run():
    before = Path("sweep/sweep.csv").read_text()
    with pytest.warns(SubdiffWarning, match=r"2 stored runs were computed by subdiff 0\.1\.0") as caught:
        sweep("study.toml", {"model.alpha": [0.5, 0.8]}, out="sweep")
    assert len(caught) == 1
    assert json.loads(Path("sweep/summary.json").read_text())["computed"] == 0
    assert Path("sweep/sweep.csv").read_text() == before
    shutil.rmtree("sweep/runs")  # as the warning advises
    sweep("study.toml", {"model.alpha": [0.5]}, out="sweep")
    assert json.loads(Path("sweep/summary.json").read_text())["computed"] == 1


def test_a_fitted_case_runs_and_the_fit_repeats():
    report = json.loads(Path("fit/fit.json").read_text())
    t, model = np.loadtxt("fit/fit.csv", delimiter=",", skiprows=1, usecols=(1, 3)).T
    found = solve(load_case("fit/fitted.toml"), times=t).series["integral"]
    np.testing.assert_allclose(found, model, rtol=1e-5)
    again = fit("study.toml", "uptake.csv", list(report["parameters"]), out="fit")
    for key, estimate in report["parameters"].items():
        assert again.parameters[key].value == pytest.approx(estimate["value"], abs=estimate["stderr"] / 20)
