"""Rows of time, place and value; DataFrames; and what is refused before any solve."""

import csv
import json

import numpy as np
import pandas as pd
import pytest
from exact import invert_all, relaxations
from slabs import T, X, holds, noise, profile, slab, uptake, values, write

from subdiff import InputError, SubdiffWarning, fit, load_case
from subdiff.cli import main
from subdiff.studies.fitting import solving

FREE, TRUTH, YEAR = ["model.alpha", "D", "Cs"], [0.7, 0.02, 0.6], 31_557_600
EXACT = {"t": T, "x": X, "u": 0.6 * profile()}


def as_file(path, case):
    path.write_text(load_case(case).text_for(path.parent))
    return str(path)


@pytest.fixture
def unsolved(monkeypatch):
    monkeypatch.setattr(solving.Solver, "run", lambda *_: pytest.fail("it began to solve"))


def test_profiles_in_years_and_millimetres_fit_a_case_in_si(tmp_path, undrawn, capsys):
    case = slab(0.9, 0.1, YEAR, 0.1) | {"units": {"time": "s", "length": "m"}}
    data = write(
        tmp_path / "cores.csv", "age (years),depth (mm),Cl (%)", T, 100 * X, EXACT["u"] + noise(0.003)
    )
    command = ["fit", as_file(tmp_path / "case.toml", case), data, "--position", "depth", "--match", "u=Cl"]
    assert main([*command, "--free", *FREE, "--out", str(tmp_path / "out")]) == 0
    report = json.loads((tmp_path / "out/fit.json").read_text())
    for own, truth in zip(report["parameters"].values(), [0.7, 0.02 * 0.01 / YEAR**0.7, 0.6], strict=True):
        assert own["ci95"][0] < truth < own["ci95"][1] < 1.6 * truth
    assert (report["warnings"], report["converged"], report["classical"]["rejected"]) == ([], True, True)
    rows = list(csv.DictReader((tmp_path / "out/fit.csv").read_text().splitlines()))
    assert [float(row["x"]) for row in rows] == pytest.approx(0.1 * X)
    assert "converted from mm to m" in capsys.readouterr().out


def test_percent_released_from_a_sphere():
    t, modes = np.geomspace(0.25, 72, 10), np.pi * np.arange(1, 4000)
    left = [6 * relaxations(0.7, 0.01 * modes**2, time) @ modes**-2.0 for time in t]
    case = {
        "mesh": {"shape": "interval", "cells": 40, "element": "p2", "symmetry": "spherical"},
        "model": {"alpha": 0.9, "diffusivity": 0.02, "initial": 5},
        "boundary": {"right": {"value": 0}},
        "time": {"end": 72},
        "output": {"series": {"released": "100 * (1 - integral / start(integral))"}},
    }
    found = fit(case, {"t": t, "released": 100 * (1 - np.array(left))}, ["model.alpha", "model.diffusivity"])
    assert values(found) == pytest.approx([0.7, 0.01], rel=1e-4)


def test_scattered_rows_in_two_dimensions_are_solved_in_parts(monkeypatch):
    monkeypatch.setattr(solving, "_MOST_ENTRIES", 100)
    t, x, y = np.random.default_rng(1).uniform(0.1, 0.9, (3, 12))
    decay = invert_all(lambda s: s**-0.4 / (s**0.6 + 0.05 * 2 * np.pi**2), t)
    case = {
        "mesh": {"shape": "rectangle", "cells": 8, "element": "q2"},
        "model": {"alpha": 0.6, "diffusivity": 0.1, "initial": "cos(pi*x) * cos(pi*y)"},
        "time": {"end": 1},
    }
    data = {"t": t, "x": x, "y": y, "u": decay * np.cos(np.pi * x) * np.cos(np.pi * y) + noise(2e-3, 12)}
    assert holds(found := fit(case, data, ["model.diffusivity"], position=["x", "y"]), [0.05])
    assert found.parameters["model.diffusivity"].stderr < 1e-3


def test_two_species_at_the_same_places_and_a_series_beside_them(tmp_path):
    held = {"boundary": {"left": {"value": 1}}, "alpha": 0.7}
    case = slab() | {"model": {}, "boundary": {}}
    case["species"] = {"a": held | {"diffusivity": "D"}, "b": held | {"diffusivity": 0.1}}
    data = {"t": T, "x": X, "a": profile(), "b": profile(k=0.05), "b.integral": uptake(T, k=0.05)}
    found = fit(case, data, ["D", "species.b.diffusivity"], position="x")
    assert values(found) == pytest.approx([0.02, 0.05], rel=1e-4)


def test_profiles_without_a_column_of_times(tmp_path):
    files = [write(tmp_path / f"{t}.csv", "depth,c", X[t == T], EXACT["u"][t == T]) for t in (1, 4, 16)]
    found = fit(slab(), files, FREE, position="depth", given={"t": [1, 4, "4**2"]})
    assert values(found) == pytest.approx(TRUTH, rel=1e-4)
    with pytest.raises(InputError, match="--given t=TIME"):
        fit(slab(), files, FREE, position="depth")


def test_a_table_with_a_column_for_each_age(tmp_path):
    path = write(tmp_path / "wide.csv", "depth,young,old", X[T == 1], *(EXACT["u"][t == T] for t in (1, 16)))
    options = {"position": "depth", "given": {"t": [1, 16]}, "match": {"u[1]": "young", "u[2]": "old"}}
    assert values(fit(slab(), [path, path], FREE, **options)) == pytest.approx(TRUTH, rel=1e-4)


def test_rows_without_a_place_or_a_value_are_counted(tmp_path):
    path = tmp_path / "gaps.csv"
    write(path, "t,x,u", T, X, EXACT["u"])
    path.write_text(path.read_text() + "4,,0.3\n4,0.9,<0.001\n")
    with pytest.warns(SubdiffWarning, match="rows left out: 1 for a value beyond a detection limit"):
        found = fit(slab(0.7, 0.02), path, ["Cs"], position="x")
    assert (found.rows, sum(found.left_out.values())) == (len(T), 2)
    assert values(found) == pytest.approx([0.6], rel=1e-4)


def test_a_forgotten_position_is_pointed_out(tmp_path):
    case = load_case(slab(0.7, 0.02), {"output.probes.p": [0.3]})
    with pytest.warns(SubdiffWarning) as caught:
        fit(case, write(tmp_path / "a.csv", "t,depth,c", T, X, EXACT["u"]), ["Cs"], match={"p": "c"})
    assert "'depth' tells several series apart" in str(caught[0].message)


def test_positions_in_a_unit_that_the_case_may_not_have(tmp_path):
    data = write(tmp_path / "a.csv", "t,depth (m),c", T, X / 1000, EXACT["u"])
    with pytest.warns(SubdiffWarning) as caught:
        fit(slab(0.7, 0.02), data, ["Cs"], position="depth")
    assert "small part of the mesh. The positions are in m: give" in str(caught[0].message)


FRAME = pd.DataFrame({"time (h)": T / 60, "depth (mm)": 10 * X, "c": EXACT["u"]})


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.sample(frac=1, random_state=0),
        FRAME.set_index(["time (h)", "depth (mm)"])["c"],
        FRAME.assign(**{"time (h)": pd.to_timedelta(T, "min")}).rename(columns={"time (h)": "elapsed"}),
        pd.concat([FRAME, FRAME[:1].assign(c=np.nan)]).convert_dtypes().assign(core="A"),
    ],
    ids=["plain", "shuffled", "series", "timedelta", "missing"],
)
def test_a_dataframe_is_read_like_its_file(frame):
    case = slab(0.7, 0.02) | {"units": {"time": "min", "length": "cm"}}
    found = fit(case, frame, ["Cs"], position="depth")
    assert (found.rows, *values(found)) == pytest.approx((len(T), 0.6), rel=1e-4)
    assert found.to_dataframe()["t"].to_numpy() == pytest.approx(T)


def test_a_dataframe_with_dates_as_its_index():
    case = load_case(slab(0.7, 0.02), {"units.time": "day"})
    t = np.arange(1.0, 6)
    frame = pd.DataFrame(
        {"integral": 1.125 * uptake(t)}, pd.Timestamp("2024-03-01") + pd.to_timedelta(t, "D")
    )
    assert values(fit(case, frame, ["Cs"], start="2024-03-01")) == pytest.approx([1.125], rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*fitted as replicates")
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"position": "dept"}, "a.csv: there is no column 'dept'. Did you mean 'depth \\(mm\\)'"),
        ({"match": {"u": "Cl"}}, "a.csv: there is no column 'Cl'"),
        ({"match": {"u": "c", "u[2]": "Cl"}}, "b.csv: there is no column 'Cl'"),
        ({"match": {"u[3]": "c"}}, r"u\[3\]: the data files have the numbers 1 to 2"),
        ({"match": {"u": "depth"}}, "named twice"),
        ({"match": {"integral": "c"}}, "position needs a field"),
        ({"position": None, "match": {"u": "c"}}, "u is a field.*--position"),
        ({"units": {"depth[2]": "cm"}}, r"b.csv, line 3: the position 'depth \(mm\)' = \[1.6\] lies outside"),
        ({"given": {"Cs": [1, 2, 3]}}, "3 values for Cs, but the fit has 2 data files"),
        ({"given": {"Cs": 1}}, "1 value for Cs"),
        ({"given": {"D": [1, 2]}}, "D is given for each file, so it cannot be fitted"),
        ({"given": {"Css": [1, 2]}}, "Did you mean 'Cs'"),
        ({"given": {"t": [1, 2]}}, "'t' holds several times"),
        ({"given": {"mesh.size": [1, 0.5]}}, "b.csv, line 7: the position .* lies outside"),
        ({"given": {"D": [1, 2]}, "free": ["model.diffusivity"]}, "depends on a given value"),
        ({"each": ["model.alpa"]}, "Did you mean 'alpha'"),
        ({"sigma": {"u[1]": 0.1}}, "for all of the files, or for none"),
        ({"jobs": 2, "scheduler": "tcp://127.0.0.1:1"}, "not both"),
    ],
)
def test_bad_input_is_refused_before_any_solve(options, message, tmp_path, unsolved):
    files = [write(tmp_path / name, "t,depth (mm),c", T, 10 * X, EXACT["u"]) for name in ("a.csv", "b.csv")]
    case = slab() | {"units": {"length": "cm"}}
    with pytest.raises(InputError, match=message):
        fit(case, files, **{"free": ["D"], "position": "depth", **options})


def test_a_position_outside_names_its_row_in_any_kind_of_data(unsolved):
    data = EXACT | {"x": np.where(np.arange(len(X)) == 4, 1.5, X)}
    for own, name in (data, "data"), (pd.DataFrame(data), "DataFrame"):
        with pytest.raises(InputError, match=rf"{name}, row 4: the position 'x' = \[1.5\] lies outside"):
            fit(slab(), own, FREE, position="x")


def test_named_dataframes_keep_their_replicates_and_a_sigma_has_the_unit_of_its_values():
    t, case = np.repeat([1.0, 4, 16], 2), slab(0.7, 0.02) | {"units": {"length": "m"}}
    frames = {name: pd.DataFrame({"t": t, "integral (cm)": 100 * uptake(t)}) for name in "AB"}
    found = fit(case, frames, ["Cs"], sigma={"integral": 0.5})
    assert [(own.name, own.rows) for own in found.files] == [("A", 6), ("B", 6)]
    assert found.parameters["Cs"].stderr == pytest.approx(
        0.005 / np.linalg.norm(uptake(t)) / 2**0.5, rel=1e-3
    )


def test_what_would_lose_a_mask_or_guess_the_times_is_refused(unsolved):
    with pytest.raises(InputError, match="u has masked entries"):
        fit(slab(), EXACT | {"u": np.ma.masked_less(EXACT["u"], 0.1)}, FREE, position="x")
    with pytest.raises(InputError, match="If its index holds the times, name that"):
        fit(slab(), pd.DataFrame({"integral": T}), FREE)
