"""A case from a dict, with Python's functions, meshes and arrays in it."""

import numpy as np
import pytest
from exact import relaxation

from subdiff import InputError, SubdiffWarning, converge, fit, load_case, make_mesh, solve, sweep

TIMES = [0.5, 1, 2]


def decay(**model):
    return {
        "parameters": {"rate": np.float32(0.5)},
        "mesh": make_mesh("interval", cells=2),
        "model": {"alpha": 0.6, "initial": lambda x: 1 + 0 * x, "source": lambda u, rate: -rate * u} | model,
        "time": {"end": 2},
        "output": {"times": np.array(TIMES), "probes": {"p": (0.5,)}, "series": {"gone": lambda p: 1 - p}},
    }


def exact(rate):
    return np.array([relaxation(0.6, rate, t) for t in TIMES])


def test_every_study_takes_it(tmp_path, undrawn):
    assert solve(load_case(decay()), out=tmp_path / "run").series["gone"] == pytest.approx(
        1 - exact(0.5), 1e-5
    )
    assert converge(decay(), out=tmp_path / "converge")["p"].value == pytest.approx(exact(0.5), 1e-5)
    runs = sweep(decay(), {"rate": [1, 2]}, out=tmp_path / "sweep")
    assert runs[1].series["p"] == pytest.approx(exact(2), 1e-5)
    found = fit(decay(), {"t": TIMES, "p": exact(0.8)}, ["rate"], out=tmp_path / "fit")
    assert found.parameters["rate"].value == pytest.approx(0.8, 1e-4)
    assert not list((tmp_path / "fit").glob("*.toml"))


def test_a_sweep_reuses_no_run_of_another_function(tmp_path, undrawn):
    sweep(decay(), {"rate": [1]}, out=tmp_path)
    (run,) = sweep(decay(source=lambda u, rate: -3 * rate * u), {"rate": [1]}, out=tmp_path)
    assert run.series["p"] == pytest.approx(exact(3), 1e-5)


def test_it_is_a_copy_and_takes_nodal_values_and_measured_data():
    given = decay(initial=np.full(3, 2.0), source=0, alpha=1)
    given["boundary"] = {"left": {"flux": {"table": ([0, 2], [0, 2])}}}
    case = load_case(given)
    given["model"]["initial"][:], given["time"]["end"] = 0, 1
    assert abs(solve(case).series["integral"][-1] - 2) == pytest.approx(2, 1e-6)


def test_its_files_lie_in_the_current_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "level.csv").write_text("t,level\n0,3\n2,3\n")
    case = load_case(decay(source=0, initial=3) | {"boundary": {"left": {"value": {"table": "level.csv"}}}})
    assert solve(case).series["p"] == pytest.approx(3)


def test_a_fit_sees_that_a_function_moves_an_edge():
    case = decay(initial={"spot": 1, "all": 0}) | {
        "regions": {"spot": lambda x, y, z, rate: x + y + z < rate}
    }
    case |= {"mesh": {"shape": "box", "cells": 4}, "output": {}}
    with pytest.raises(InputError, match=r"rate moves regions\.spot"):
        fit(case, {"t": TIMES, "integral": exact(1)}, ["rate"])


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (decay() | {"modle": {}}, "Did you mean 'model'"),
        (decay(source=lambda u, rat: u), "must be named from .*rate"),
        (decay(alpha=lambda x: x), "model.alpha"),
        (decay() | {"time": 3}, "time"),
        (decay() | {"mesh": object()}, "mesh"),
        (decay() | {"parameters": {"rate": len}}, "rate"),
        ([1], "a path or a dict"),
    ],
)
def test_bad_ones(case, message):
    with pytest.raises(InputError, match=message):
        load_case(case)


def test_a_default_that_hides_a_parameter_is_pointed_out():
    with pytest.warns(SubdiffWarning, match="has a default for rate, and so ignores the parameter"):
        case = load_case(decay(source=lambda u, rate=2: -rate * u))
        assert solve(case).series["p"] == pytest.approx(exact(2), 1e-5)


@pytest.mark.parametrize(
    "function", [lambda p: (p + 1) / p[0] / p[-1], lambda p: np.cumsum(p), lambda p, t: np.gradient(p, t)]
)
def test_a_series_that_looks_across_rows_is_refused(function):
    with pytest.raises(InputError, match="each row by itself"):
        solve(load_case(decay(), {"output.series.gone": function}))


def test_converge_carries_nodal_values():
    case = decay(initial=np.ones(3)) | {"mesh": {"shape": "interval", "cells": 2}}
    assert converge(case)["p"].value == pytest.approx(exact(0.5), 1e-5)


def test_a_warning_points_at_the_line_of_its_caller():
    with pytest.warns(SubdiffWarning) as caught:
        solve(load_case(decay()), times=[1, 3])
    assert {own.filename for own in caught} == {__file__}
