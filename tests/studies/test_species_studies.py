"""Cases with species and orders by region: their files, checkpoints, sweeps and fits."""

import json
import tomllib

import meshio
import numpy as np
import pytest
from exact import invert, mittag_leffler_series

from subdiff import InputError, SubdiffWarning, fit, load_case, solve, sweep
from subdiff.cli import main

EXCHANGE = """
parameters = { on = 3.0, order = 0.4 }
mesh = { shape = "interval", cells = 2 }
model = { alpha = 0.8, tempering = 0.5 }
species.a = { source = "b - on*a", initial = 1 }
species.b = { alpha = "order", tempering = 0, diffusivity = 0, source = "on*a - b" }
time.end = 4
"""
EVERYTHING = """
mesh = { shape = "interval", cells = 6 }
regions = { near = "x < 0.5", far = "x > 0.5" }
time.end = 4
output = { frames = 9, probes.p = [0.5], checkpoint_seconds = 0 }

[species.a]
alpha = { near = [1.5, 0.5], far = 0.7 }
tempering = { near = [0, 2], far = 0.1 }
initial_rate = { near = "x", far = 0 }
source = "b - a^3"
boundary.left.value = { table = "inlet.csv", column = "level" }

[species.b]
alpha = 2
diffusivity = "1 + a^2"
initial_rate = 0.3
boundary.right.value = "sin(t) * (t < 2)"
"""
TIMES = np.geomspace(0.01, 10, 12)


def bound(on=3.0, order=0.4, tempering=0.5):
    """The amount of b in EXCHANGE."""

    def transform(s):
        of_a = (s + tempering) ** 0.8 - tempering**0.8
        return on * of_a / s / ((of_a + on) * (s**order + 1) - on)

    return np.array([invert(transform, t) for t in TIMES])


@pytest.fixture
def case_of(tmp_path):
    def write(text):
        (tmp_path / "inlet.csv").write_text("t,level\n0,0\n1,1\n4,0.5\n")
        (tmp_path / "case.toml").write_text(text)
        return tmp_path / "case.toml"

    return write


def test_the_files_of_a_run(case_of, tmp_path):
    out, times = tmp_path / "out", f"output.times={TIMES.tolist()}"
    assert main(["run", str(case_of(EXCHANGE)), "--out", str(out), "--set", times, "time.end=10"]) == 0
    series = np.genfromtxt(out / "series.csv", delimiter=",", names=True, deletechars="")
    assert series.dtype.names[:5] == ("t", "a.norm", "a.integral", "a.flux.left", "a.flux.right")
    np.testing.assert_allclose(series["b.integral"], bound(), rtol=1e-5)
    frame = meshio.read(max(out.glob("solution/*.vtu"))).point_data
    assert list(frame) == ["a", "b"]
    np.testing.assert_allclose(frame["b"], bound()[-1], rtol=1e-5)
    settings = json.loads((out / "summary.json").read_text("utf-8"))["settings"]
    assert (settings["species.a.tempering"], settings["species.b.alpha"]) == ([0.5], [0.4])


def test_converge(case_of, tmp_path, capsys):
    assert main(["converge", str(case_of(EXCHANGE)), "--out", str(tmp_path / "out")]) == 0
    assert capsys.readouterr().out.count("b.integral") == 2


@pytest.mark.parametrize("changes", [{"time.rtol": 1e-3}, {"time.step": 0.05}])
def test_a_resumed_run_equals_an_undisturbed_one(case_of, tmp_path, changes):
    case, out = load_case(case_of(EVERYTHING), changes), tmp_path / "out"
    for fraction in (0.01, 0.6):

        def stop(done, fraction=fraction):
            if done > fraction:
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            solve(case, out=out, resume=out.exists(), progress=stop)
    resumed, undisturbed = solve(case, out=out, resume=True), solve(case)
    for name, column in undisturbed.series.items():
        np.testing.assert_allclose(resumed.series[name], column, rtol=1e-12, atol=1e-12)
    assert len(list(out.glob("solution/*.vtu"))) == 9


@pytest.mark.parametrize(
    "key", ["species.a.alpha.far", "species.a.tempering.far", "species.b.initial_rate", "species.b.alpha"]
)
@pytest.mark.usefixtures("undrawn")
def test_another_model_does_not_resume(case_of, tmp_path, key):
    case = load_case(case_of(EVERYTHING), {"time.step": 1})
    solve(case, out=tmp_path / "out")
    with pytest.raises(InputError, match=f"Cannot resume.*{key.removesuffix('.far')}"):
        solve(case.changed({key: 1.25}), out=tmp_path / "out", resume=True)


def test_a_case_is_written_as_it_was_read(case_of, tmp_path):
    assert tomllib.loads(load_case(case_of(EVERYTHING)).text_for(tmp_path)) == tomllib.loads(EVERYTHING)


def test_a_species_may_change_a_part_of_what_it_inherits(case_of):
    changes = {"model.alpha": [0.8, 0.3], "species.a.alpha.1": 0.5}
    data = load_case(case_of(EXCHANGE), changes).data
    assert (data["model"]["alpha"], data["species"]["a"]["alpha"]) == ([0.8, 0.3], [0.8, 0.5])


def test_a_sweep(case_of):
    case = load_case(case_of(EXCHANGE), {"time.end": 10, "output.times": TIMES})
    runs = sweep(case, {"species.b.alpha": [0.3, 1], "species.a.tempering": [2]})
    assert runs[0].label == "b.alpha = 0.3, a.tempering = 2"
    for run, order in zip(runs, (0.3, 1), strict=True):
        np.testing.assert_allclose(run.series["b.integral"], bound(order=order, tempering=2), rtol=1e-5)


def test_a_sweep_shows_every_species(case_of, tmp_path, capsys):
    assert main(["sweep", str(case_of(EXCHANGE)), "--vary", "on=1,2", "--out", str(tmp_path / "out")]) == 0
    assert "b.integral" in capsys.readouterr().out


def test_a_fit(case_of):
    case, data = load_case(case_of(EXCHANGE)), {"t": TIMES, "b.integral": bound(2, 0.55, 1.5)}
    found = fit(case, data, ["on", "order", "species.a.tempering"])
    assert [own.value for own in found.parameters.values()] == pytest.approx([2, 0.55, 1.5], rel=1e-4)
    assert found.classical.rejected
    assert found.classical.orders == {"order": 1}


WAVE = """
mesh = { shape = "interval", cells = 1 }
model = { alpha = 1.2, source = "-u", initial = 1 }
time.end = 4
"""


def test_a_fit_above_order_1_meets_the_better_classical_rival(case_of):
    """Order 2 is nearer to 1.6, but its swings never fade."""
    t = np.linspace(2, 18, 9)
    data = {"t": t, "integral": [mittag_leffler_series(-(time**1.6), 1.6, 1) for time in t]}
    found = fit(case_of(WAVE), data, ["model.alpha"])
    assert found.parameters["model.alpha"].value == pytest.approx(1.6, abs=1e-4)
    assert found.classical.orders == {"model.alpha": 1}
    assert found.classical.rms == pytest.approx(np.sqrt(np.mean((np.exp(-t) - data["integral"]) ** 2)), 1e-4)


def test_a_fit_that_is_stopped_by_the_jump_at_order_1_says_so(case_of):
    t = np.linspace(0.5, 2, 4)
    data = {"t": t, "integral": [mittag_leffler_series(-(time**1.2), 1.2, 1) for time in t]}
    case = load_case(case_of(WAVE), {"model.alpha": 0.9, "model.tempering": 0.1, "time.step": 0.1})
    with pytest.warns(SubdiffWarning, match="tempered model jumps"):
        fit(case, data, ["model.alpha"], bounds={"model.alpha": (0.1, 2)})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"species.c.alpha": 0.5}, "no species 'c'"),
        ({"species.a.source": "c - a"}, "species.a.source.*'c'"),
        ({"species.a.end": 1}, r"species.a has no key 'end'. It belongs in \[time\]"),
        ({"model.alpha": None}, "species.a.alpha"),
    ],
)
def test_bad_cases(case_of, changes, message):
    with pytest.raises(InputError, match=message):
        load_case(case_of(EXCHANGE), changes)
