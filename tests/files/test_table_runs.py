"""Tables in runs and fits. The files in tables/ were written for this project, as loggers write theirs."""

import datetime
import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.special import erfcx

from subdiff import InputError, SubdiffWarning, converge, fit, load_case, solve, sweep
from subdiff.cli import main

FOLDER = Path(__file__).parent / "tables"
LEVELS = np.array([2, 2.5, 3.5, 4.5])
SECONDS = {"units.time": "s"}


def case_with(file, changes=None, **keys):
    value = {"table": str(file), **keys}
    return load_case(FOLDER / "inlet.toml", {"boundary.left.value": value} | (changes or {}))


@pytest.mark.parametrize(
    ("file", "asks_for", "changes", "keys"),
    [
        ("logger_numbered.csv", "units.time", SECONDS, {}),
        ("logger_date_and_time.csv", "column = .*'LEVEL', 'TEMPERATURE'", SECONDS, {"column": "LEVEL"}),
        ("percent.csv", "column = .*'Level', 'Temp'", {}, {"column": "Level"}),
        ("time_last.csv", None, {}, {}),
        ("thousands.csv", None, {}, {}),
        ("minutes.csv", "hardly overlap.* in min.*units.time", SECONDS, {}),
        ("epoch.csv", "hardly overlap.*start", {}, {"start": 1709287200}),
        ("timestamps.csv", "units.time", SECONDS, {}),
        ("workbook.xlsx", "units.time", SECONDS, {}),
    ],
)
def test_a_logger_s_table_gives_its_levels_or_names_the_choice(file, asks_for, changes, keys):
    if asks_for:
        with pytest.raises((InputError, SubdiffWarning), match=asks_for):
            solve(case_with(file))
    inlet = solve(case_with(file, changes, **keys)).series["inlet"]
    np.testing.assert_allclose(inlet, LEVELS * (10 if file == "thousands.csv" else 1))


def test_a_value_below_the_detection_limit_is_left_out_and_that_is_said():
    with pytest.warns(SubdiffWarning, match="left out: 1 for a value beyond a detection limit"):
        case = case_with("detection_limit.csv")
    np.testing.assert_allclose(solve(case).series["inlet"], [2.5, 2.5, 3.5, 4.5])


def test_the_report_names_columns_units_and_range(tmp_path, capsys):
    flags = ["units.time=min", "units.length=cm", "boundary.left.value.table=logger_numbered.csv"]
    flags += ["boundary.left.value.start=2024-03-01T09:55:00", "boundary.left.value.dates=mdy", "time.end=30"]
    flags += ["time.step=5", "output.times=[10]"]
    assert main(["run", str(FOLDER / "inlet.toml"), "--out", str(tmp_path), "--set", *flags]) == 0
    assert (
        "times 'Date Time, GMT+01:00' (month first), from t = 0 at 2024-03-01 09:55:00; "
        "values 'Level, m' (converted from m to cm); rows 4, t = 5 to 35 min."
    ) in capsys.readouterr().out
    (table,) = json.loads((tmp_path / "summary.json").read_text())["tables"]
    assert (table["first"], table["last"], table["values"][0]["factor"]) == (5, 35, 100)
    assert np.genfromtxt(tmp_path / "series.csv", delimiter=",", names=True)["inlet"] == pytest.approx(200)


@pytest.mark.parametrize(
    ("text", "warns"),
    [
        ("0,1\n30,2", True),
        ("-90,1\n-30,0", True),
        ("0,1\n1e5,2\n2e5,3", True),
        ("t (s),c\n0,0\n1000,1\n1e5,2", True),
        ("t (min),c\n0,0\n10,1\n20,0", True),
        ("0,0\n10,1\n20,0", False),  # a pulse
        ("0,0\n10,1\n20,1", False),  # a ramp to a level
        ("0,1\n1e5,2", False),
        ("0,1\n900,2\n1e5,3", False),
        ("5,1", False),
    ],
)
def test_the_warning_that_table_and_run_hardly_overlap(text, warns, tmp_path, recwarn):
    (tmp_path / "in.csv").write_text(text)
    solve(case_with(tmp_path / "in.csv", {"mesh.estimate": False}))
    assert ["hardly overlap" in str(warning.message) for warning in recwarn] == [True] * warns


def test_tables_that_count_from_different_dates_are_questioned(tmp_path):
    (tmp_path / "in.csv").write_text("2024-03-01 10:10,1\n2024-03-01 10:40,2\n")
    other = {"boundary.right.value": {"table": str(tmp_path / "in.csv")}}
    with pytest.warns(SubdiffWarning, match="t = 0 at different times"):
        solve(case_with("timestamps.csv", SECONDS | other))


def test_a_repeated_time_is_a_jump_to_adaptive_steps(tmp_path):
    """D^½ u = g − u in a slab that is well mixed, where g steps from 0 to 1 at t = 1."""
    (tmp_path / "in.csv").write_text("0,0\n1,0\n1,1\n3,1\n")
    left = {"transfer": 1, "ambient": {"table": str(tmp_path / "in.csv"), "repeated": "jump"}}
    changes = {"boundary.left": left, "model.alpha": 0.5, "model.diffusivity": 1e6, "time.step": None}
    result = solve(load_case(FOLDER / "inlet.toml", changes), 3, times=[1, 2, 3])
    np.testing.assert_allclose(result.series["inlet"], 1 - erfcx(np.sqrt([0, 1, 2])), atol=1e-5)
    assert result.stats.steps < 200


@pytest.fixture
def decay_case(tmp_path):
    """u = E_½(−k √t) everywhere, with t in hours."""
    text = '[units]\ntime = "hours"\nlength = "um"\n[parameters]\nk = 1.0\n'
    text += '[mesh]\nshape = "interval"\ncells = 2\n'
    text += '[model]\nalpha = 0.5\ninitial = 1.0\nsource = "-k * u"\n[time]\nend = 3\n[output]\nframes = 0\n'
    (tmp_path / "case.toml").write_text(text + "[output.probes]\nu = [0.5]\n")
    return tmp_path / "case.toml"


def test_a_fit_reads_dates_from_its_start_and_leaves_out_limits(decay_case, tmp_path, capsys):
    rows = [f"01.03.2024;{9 + t}:00;{erfcx(0.7 * t**0.5):.6f}".replace(";0.", ";0,") for t in range(1, 6)]
    (tmp_path / "lab.csv").write_text("\n".join(["Datum;Uhrzeit;Wert", *rows, "01.03.2024;20:00;<0,3"]))
    command = [
        "fit",
        str(decay_case),
        str(tmp_path / "lab.csv"),
        "--free",
        "k",
        "--out",
        str(tmp_path / "out"),
    ]
    command += ["--start", "2024-03-01T09:00:00"]
    assert main(command) == 2
    assert "--dates dmy or --dates mdy" in capsys.readouterr().err
    assert main([*command, "--dates", "dmy"]) == 0
    printed = capsys.readouterr()
    assert "1 for a value beyond a detection limit" in printed.err
    assert "'Datum+Uhrzeit' (day first), from t = 0 at 2024-03-01 09:00:00" in printed.out
    found = json.loads((tmp_path / "out/fit.json").read_text())
    assert found["parameters"]["k"]["value"] == pytest.approx(0.7, rel=1e-4)
    assert load_case(tmp_path / "out/fitted.toml").data["units"] == {"time": "hours", "length": "um"}


def test_units_label_every_plot(decay_case, tmp_path, monkeypatch):
    labels = []
    monkeypatch.setattr(
        Figure,
        "savefig",
        lambda figure, path, **_: (labels.append({a.get_xlabel() for a in figure.axes}), path.touch()),
    )
    case = load_case(decay_case, {"time.step": 0.5})
    solve(case, out=tmp_path / "run")
    converge(case, out=tmp_path / "converge")
    sweep(case, {"k": [1, 2]}, out=tmp_path / "sweep")
    with pytest.warns(SubdiffWarning, match="shorter time steps"):
        fit(case, {"t": [11, 12, 13], "u": [0.5, 0.42, 0.38]}, ["k"], start=10, out=tmp_path / "fit")
    assert labels == [{"t (h)"}, {"x (µm)"}, {"t (h)"}, {"t (h)"}, {"t (h)"}]


def test_a_fitted_case_keeps_the_start_of_its_table(tmp_path):
    case = case_with("timestamps.csv", SECONDS, start=datetime.datetime(2024, 3, 1, 9, 55))
    (tmp_path / "moved.toml").write_text(case.text_for(tmp_path))
    assert load_case(tmp_path / "moved.toml").tables[0].first == 300


@pytest.mark.parametrize(("other", "warns"), [(1.01, False), (0.2, True)])
def test_a_fit_says_when_its_replicates_may_be_several_series(other, warns, decay_case, tmp_path, recwarn):
    rows = [
        f"{name},{t},{f * erfcx(0.7 * t**0.5)}" for name, f in (("A", 1), ("B", other)) for t in (1, 2, 9)
    ]
    (tmp_path / "lab.csv").write_text("\n".join(["compound,t,u", *rows]))
    fit(load_case(decay_case, {"solver.engine": "krylov"}), tmp_path / "lab.csv", ["model.initial"])
    assert any("'compound' tells several series apart" in str(w.message) for w in recwarn) == warns
