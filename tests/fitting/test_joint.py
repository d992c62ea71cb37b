"""Several files in one fit: their values, weights, workers and picture."""

import json
import pickle

import numpy as np
import pytest
from matplotlib import pyplot
from slabs import T, X, holds, noise, profile, slab, uptake, values, write

from subdiff import fit, load_case, solve
from subdiff.cli import main
from subdiff.studies.fitting import solving

TIMES = np.geomspace(0.5, 16, 8)
TWO = [{"t": T, "x": X, "u": c * profile(k=k) + noise(0.004, seed=c)} for c, k in ((1, 0.01), (2, 0.04))]
JOINT = {"free": ["model.alpha"], "each": ["D"], "given": {"Cs": [1, 2]}, "position": "x"}


@pytest.fixture(scope="module")
def joint():
    return fit(slab(), TWO, **JOINT, jobs=1)


def test_shared_known_and_own_values_from_the_command(tmp_path, undrawn, capsys):
    (tmp_path / "case.toml").write_text(load_case(slab()).text_for(tmp_path))
    files = [
        write(tmp_path / f"{c}.csv", "t,integral", TIMES, c * uptake(TIMES, k=k))
        for c, k in ((1, 0.01), (3, 0.04))
    ]
    flags = ["--free", "model.alpha", "--each", "D", "--given", "Cs=1,3", "--out", str(tmp_path / "out")]
    assert main(["fit", str(tmp_path / "case.toml"), *files, *flags]) == 0
    report = json.loads((tmp_path / "out/fit.json").read_text())
    found = {name: own["value"] for name, own in report["parameters"].items()}
    assert found == pytest.approx({"model.alpha": 0.7, "D[1]": 0.01, "D[2]": 0.04}, rel=1e-3)
    assert [own["given"] for own in report["files"]] == [{"Cs": 1}, {"Cs": 3}]
    second = solve(load_case(tmp_path / "out/fitted-2.toml"), times=TIMES)
    assert second.series["integral"] == pytest.approx(3 * uptake(TIMES, k=0.04), rel=1e-4)
    assert "fitted-1.toml to fitted-2.toml" in capsys.readouterr().out


def test_noisy_files_hold_the_truth(joint):
    assert holds(joint, [0.7, 0.01, 0.04])
    assert [case.parameters["Cs"] for case in joint.cases] == [1, 2]
    scatter = [np.sqrt(np.mean(noise(0.004, seed=c) ** 2)) for c in (1, 2)]
    assert [own.rms for own in joint.files] == pytest.approx(scatter, rel=0.1)


def test_a_value_of_one_file_solves_only_that_file_and_replicates_share_a_solve():
    case, data = slab(1, 0.02), {"t": TIMES, "integral": uptake(TIMES, 1) + noise(0.003, 8)}
    alone = fit(case, data, ["Cs"]).solves
    assert fit(case, [data] * 4, ["Cs"]).solves <= alone + 2
    assert fit(case, [data] * 4, each=["Cs"]).solves <= 4 * (alone + 4)


def test_bounds_for_one_file():
    data = {"t": TIMES, "integral": 2 * uptake(TIMES, 1)}
    with pytest.warns(UserWarning) as caught:
        found = fit(slab(1, 0.02), [data, data], each=["Cs"], bounds={"Cs[2]": (0, 1.5)})
    assert values(found) == pytest.approx([2, 1.5], rel=1e-4)
    assert "Cs[2] ends at its bound" in str(caught[0].message)


def test_files_of_unlike_scatter_get_the_textbook_weighted_mean():
    shape, sizes = uptake(t := np.linspace(1, 16, 60), 1), (0.001, 0.02)
    files = [{"t": t, "integral": shape + noise(size, 60, seed)} for seed, size in enumerate(sizes)]
    slopes = np.array([shape @ own["integral"] / (shape @ shape) for own in files])
    weights = [
        59 * shape @ shape / np.sum((own["integral"] - b * shape) ** 2)
        for own, b in zip(files, slopes, strict=True)
    ]
    found = fit(slab(1, 0.02), files, ["Cs"]).parameters["Cs"]
    assert found.stderr == pytest.approx(sum(weights) ** -0.5, rel=0.02)
    assert found.value == pytest.approx(np.average(slopes, weights=weights), abs=0.05 * found.stderr)


def test_processes_give_the_serial_result(joint):
    case = slab() | {"regions": {"near": "max(x, 0) < 0.5"}}  # whose formula travels with the mesh
    assert values(fit(case, TWO, **JOINT, jobs=2)) == pytest.approx(values(joint), rel=1e-9)


def test_processes_start_unasked_only_for_slow_solves_of_plain_cases(monkeypatch):
    opened = []
    monkeypatch.setattr(solving, "open_workers", lambda *how: opened.append(how))
    monkeypatch.setattr(solving.Solver, "enter_context", lambda *_: None)
    monkeypatch.setenv("SUBDIFF_THREADS", "3")
    data, case = {"t": TIMES, "integral": uptake(TIMES, 1)}, load_case(slab(1, 0.03))
    monkeypatch.setattr(solving, "_SLOW", np.inf)
    fit(case, data, ["D", "Cs"])
    monkeypatch.setattr(solving, "_SLOW", 0)
    monkeypatch.setattr(solving, "_PATIENCE", 0)
    fit(case.changed({"model.diffusivity": lambda D: D}), data, ["D", "Cs"])
    assert not opened
    fit(case, data, ["D", "Cs"])
    assert opened[0] == (3, None)


def test_a_dask_cluster_gives_the_serial_result_with_functions_in_the_case(joint):
    from distributed import LocalCluster

    case = load_case(slab(), {"model.diffusivity": lambda D: D})
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=1, threads_per_worker=1, silence_logs=60, **loopback) as cluster:
        found = fit(case, TWO, **JOINT, scheduler=cluster.scheduler_address)
    assert values(found) == pytest.approx(values(joint), rel=1e-6)


def test_the_result_is_brief_and_travels(joint):
    text = repr(pickle.loads(pickle.dumps(joint)))
    assert len(text) < 400
    assert "36 rows of 2 files" in text
    assert "D[2]" in text


def test_the_picture_has_a_panel_for_each_file_with_smooth_profiles(joint):
    panels = joint.plot()
    assert [axes.get_title() for axes in panels] == ["Cs = 1", "Cs = 2"]
    labels = [text.get_text() for text in panels[1].get_legend().texts]
    assert labels == ["t = 1", "t = 4", "t = 16", "fit", "classical"]
    x, u = next(line for line in panels[1].lines if line.get_linestyle() == "-").get_data()
    alpha, _, k = values(joint)
    assert len(x) > 100
    assert u == pytest.approx(2 * profile(1 + 0 * x, x, alpha, k), abs=1e-3)
    pyplot.close(panels[0].figure)


def test_many_columns_fill_a_grid():
    places = {f"p{i}": [x] for i, x in enumerate(np.linspace(0.05, 0.5, 9))}
    data = {"t": TIMES} | {name: profile(TIMES, x, 1) for name, x in places.items()}
    figure = fit(load_case(slab(1, 0.02), {"output.probes": places}), data, ["Cs"]).plot()[0].figure
    assert 0.6 < figure.get_figwidth() / figure.get_figheight() < 1.6
    pyplot.close(figure)
