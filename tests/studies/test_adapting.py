"""`mesh.tolerance`, in runs and in the studies."""

import json
from pathlib import Path

import numpy as np
import pytest
from mesh_problems import PROBLEMS, Known, coat, corner, layer, spot

from subdiff import (
    InputError,
    Problem,
    SubdiffWarning,
    converge,
    fit,
    load_case,
    make_mesh,
    read_mesh,
    solve,
    sweep,
)

pytestmark = pytest.mark.filterwarnings("error::subdiff.SubdiffWarning")
ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("make", PROBLEMS, ids=lambda make: make.__name__)
def test_the_tolerance_is_delivered(make):
    known = make()
    tolerance = 1e-2 if make.__name__ == "cube" else 1e-3
    result = known.solve(tolerance=tolerance)
    assert result.space_error <= tolerance
    assert known.error(result) < 3 * tolerance


def test_a_corner_needs_a_fifth_of_the_unknowns():
    adapted, uniform = corner().solve(tolerance=1e-3), corner(5).solve(estimate=False)
    assert corner().error(adapted) < 1e-3 < corner().error(uniform)
    assert 5 * adapted.stats.unknowns < uniform.stats.unknowns


def test_a_grid_is_refined_across_its_layer_only():
    result = layer(make_mesh("box", 1, 2), [1e-5]).solve(tolerance=0.01)
    assert [len(np.unique(along)) > 3 for along in result.nodes.T] == [True, False, False]


def test_a_disk_and_its_spot_stay_round():
    known = spot()
    radii = np.hypot(*known.solve(tolerance=2e-3).nodes.T[:2])
    assert np.isclose(radii, 1, rtol=1e-9).sum() > 48
    assert np.isclose(radii, 4, rtol=1e-9).sum() > 48


def test_tetrahedra_from_a_file_keep_their_groups():
    """What enters through one face spreads over the whole part."""
    mesh = read_mesh(ROOT / "meshes/part.msh")
    model = {"alpha": 0.6, "initial": {"pin": 1, "resin": 0}, "boundary": {"wet": {"flux": 1}}}
    coarse, fine = (
        solve(Problem(mesh, **model, **more), 0.01, times=[0, 0.01], frames=0)
        for more in ({"estimate": False}, {"tolerance": 0.008})
    )
    assert fine.stats.unknowns > coarse.stats.unknowns
    for name in ("integral", "flux.wet"):  # the volume of the pin, and the area of the face
        np.testing.assert_allclose(fine.series[name], coarse.series[name], rtol=1e-5)


def test_quadrilaterals_from_a_file_are_all_halved():
    import skfem

    mesh = skfem.MeshQuad().refined(2).with_boundaries({"left": lambda x: x[0] == 0})
    known = layer(mesh, [0.01])
    result = known.solve(tolerance=5e-3)
    assert known.error(result) < 5e-3
    assert len(result.nodes) in (9**2, 17**2, 33**2)


def test_the_best_result_is_kept_when_the_memory_ends(monkeypatch):
    monkeypatch.setattr("subdiff.engines.budget.available_memory", lambda: 3e6)
    with pytest.warns(SubdiffWarning, match=r"1e-06 is not met.*an error of about 0\.00.*memory") as caught:
        result = corner().solve(tolerance=1e-6)
    assert len(caught) == 1
    assert corner().error(result) == pytest.approx(result.space_error, rel=0.3)


def test_a_probe_on_a_point_source_ends_the_search():
    model = {"alpha": 1, "points": {"well": {"at": [0], "rate": 1}}, "symmetry": "spherical"}
    known = Known(make_mesh("interval", cells=10), model, [0.1], {}, None, {"on": [0]})
    with pytest.warns(SubdiffWarning, match="is not met.*in on at t = 0.1.*singular"):
        known.solve(tolerance=0.01)


@pytest.fixture
def case(tmp_path):
    (path := tmp_path / "case.toml").write_text(
        'mesh = { shape = "interval", cells = 10, tolerance = 1e-3 }\nmodel.alpha = 0.6\n'
        "boundary.left.value = 1\ntime.end = 0.01\noutput = { times = [1e-4, 0.01], frames = 2 }\n"
    )
    return load_case(path)


@pytest.mark.usefixtures("undrawn")
def test_a_run_resumes_on_its_refined_mesh(case, tmp_path):
    first = solve(case, out=tmp_path / "out")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["space_error"] < 1e-3 < summary["refinements"]
    resumed = solve(case, 1, times=[1e-4, 0.01, 1], out=tmp_path / "out", resume=True)
    np.testing.assert_array_equal(resumed.nodes, first.nodes)
    assert resumed.series["integral"][-1] == pytest.approx(layer().columns["integral"](1), rel=1e-3)
    for changes in ({"mesh.tolerance": 1e-4}, {"mesh.cells": 11}):
        with pytest.raises(InputError, match=r"Cannot resume: .*mesh"):
            solve(case.changed(changes), 2, out=tmp_path / "out", resume=True)


def test_a_sweep_refines_each_run_and_converge_starts_there(case):
    for run in sweep(case, {"model.alpha": [0.4, 0.9]}):
        exact = layer(alpha=run.values["model.alpha"]).columns["integral"]
        assert run.space_error < 1e-3
        np.testing.assert_allclose(run.series["integral"], [exact(t) for t in run.t], rtol=3e-3)
    uptake = converge(case)["integral"]
    true = abs(uptake.value - [layer().columns["integral"](t) for t in uptake.t])
    np.testing.assert_allclose(uptake.space_error, true, rtol=0.2)
    assert (true < 1e-3 * uptake.value).all()


def written(path, text):
    path.write_text(text)
    return load_case(path)


def test_a_fit_finds_a_thin_coat(tmp_path):
    case = written(
        tmp_path / "coat.toml",
        'parameters.coat = 0.03\nmesh = { shape = "interval", size = "1 + coat", cells = 20, element = "p2", '
        'symmetry = "spherical", tolerance = 1e-3 }\nregions.core = "x < 1"\nboundary.right.value = 0\n'
        "model = { alpha = 0.8, diffusivity = { core = 1, all = 0.01 }, initial = { core = 1, all = 0 } }\n"
        "time.end = 1\n",
    )
    t = np.geomspace(0.01, 1, 6)
    found = fit(case, {"t": t, "integral": [coat().columns["integral"](own) for own in t]}, ["coat"])
    assert found.parameters["coat"].value == pytest.approx(0.015, rel=5e-3)


def test_a_fit_warns_of_its_mesh_or_refines_it(tmp_path):
    case = written(
        tmp_path / "spot.toml",
        'parameters.w = 0.8\nmesh = { shape = "interval", size = 4, cells = 8, symmetry = "cylindrical" }\n'
        'regions.spot = "x < w"\nmodel = { alpha = 0.75, initial = { spot = 0.2, all = 1 } }\ntime.end = 3\n',
    )
    t = np.geomspace(0.03, 3, 8)
    data = {
        "t": t,
        "mean.spot": [spot().columns["mean.spot"](own) + 1e-4 * (-1) ** i for i, own in enumerate(t)],
    }
    with pytest.warns(SubdiffWarning) as caught:
        coarse = fit(case, data, ["w"])
    assert "a finer mesh would move w" in str(caught[0].message)
    assert coarse.mesh_shifts["w"] == pytest.approx(1 - coarse.parameters["w"].value, rel=0.2)
    fine = fit(case.changed({"mesh.tolerance": 0.01}), data, ["w"])
    assert fine.parameters["w"].value == pytest.approx(1, rel=2e-3)
    assert fine.case.problem.tolerance < 0.01
