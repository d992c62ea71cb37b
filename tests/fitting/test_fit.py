import json

import mpmath as mp
import numpy as np
import pytest
from exact import invert

from subdiff import InputError, SubdiffWarning, fit, load_case, solve
from subdiff.cli import main

CASE = """
parameters.A = 1.0
mesh = { shape = "interval", size = 1e-4, cells = 20, element = "p2" }
model = { alpha = 0.9, diffusivity = 2e-11 }
boundary.left.value = "A"
time.end = 1
output.probes.far = [1e-4]
"""
FREE, TIMES = ["model.alpha", "model.diffusivity"], np.geomspace(10, 1e5, 30)


def exact(alpha=0.6, k=2e-10):
    """The far face of a slab, and its uptake, by Laplace inversion."""

    def q(s):
        return mp.sqrt(s**alpha / k) * 1e-4

    far = [invert(lambda s: 1 / s / mp.cosh(q(s)), t) for t in TIMES]
    return np.array(far), np.array([invert(lambda s: 1e-4 * mp.tanh(q(s)) / q(s) / s, t) for t in TIMES])


FAR, UPTAKE = exact()
NOISE = np.random.default_rng(3).normal(size=(2, len(TIMES)))
DATA = {"t": TIMES, "far": FAR + 0.01 * NOISE[0]}


@pytest.fixture
def path(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path / "case.toml"


def test_the_command_recovers_alpha_and_k_from_a_poor_guess(path, capsys):
    data, out = path.parent / "data.csv", path.parent / "out"
    np.savetxt(data, np.c_[TIMES, DATA["far"]], header="Time (s),signal", delimiter=",", footer="end")
    assert main(["fit", str(path), str(data), "--free", *FREE, "--out", str(out)]) == 0
    report = json.loads((out / "fit.json").read_text())
    for key, truth in zip(FREE, (0.6, 2e-10), strict=True):
        low, high = report["parameters"][key]["ci95"]
        assert 0.8 * truth < low < truth < high < 1.2 * truth
    assert report["rows"] == 30
    assert report["classical"]["rejected"]
    assert report["warnings"] == []
    refit = solve(load_case(out / "fitted.toml"), times=TIMES).series["far"]
    assert np.sqrt(np.mean((refit - DATA["far"]) ** 2)) == pytest.approx(report["rms"], rel=1e-4)
    assert "Rows used: 30" in capsys.readouterr().out


def test_a_linear_value_gets_the_textbook_error_bars(path):
    case = load_case(path, {"model.alpha": 0.6, "model.diffusivity": 2e-10})
    slope = FAR @ DATA["far"] / (FAR @ FAR)
    scatter = np.linalg.norm(DATA["far"] - slope * FAR) / np.sqrt(29)
    for sigma, size in ((None, scatter), ({"far": 0.02}, 0.02)):
        found = fit(case, DATA, ["A"], sigma=sigma).parameters["A"]
        assert (found.value, found.stderr) == pytest.approx((slope, size / np.linalg.norm(FAR)), rel=1e-4)


@pytest.mark.parametrize(("size", "residual", "stderr"), [(3e-13, "log", 7.53e-5), (7e12, "linear", 9.01e-5)])
def test_a_value_that_starts_at_zero_is_found_in_any_unit(path, size, residual, stderr):
    """The standard errors are those of a fit with a size of 1."""
    case = load_case(path, {"model.alpha": 0.6, "model.diffusivity": 2e-10, "A": size})
    data = {"t": TIMES, "far": size * (0.3 + 0.7 * FAR + 1e-4 * NOISE[0])}
    result = fit(case, data, ["model.initial", "model.diffusivity"], residual=residual)
    initial = result.parameters["model.initial"]
    assert initial.value / size == pytest.approx(0.3, abs=stderr)
    assert initial.stderr / size == pytest.approx(stderr, rel=0.01)
    assert result.warnings == []


def test_a_value_that_acts_only_through_another_at_zero_gets_its_unit_too(path):
    text = CASE.replace("A = 1.0", "A = 0.0\nparameters.B = 0.0")
    path.write_text(
        text.replace("alpha = 0.9, diffusivity = 2e-11", 'alpha = 0.6, diffusivity = "2e-11 + 1e-22*B"')
    )
    assert fit(path, DATA, ["B", "A"]).parameters["B"].value == pytest.approx(1.8e12, rel=0.1)


def test_two_series_on_log_residuals_within_a_window(path):
    data = {"t": TIMES, "a": FAR * np.exp(0.01 * NOISE[0]), "b": UPTAKE * np.exp(0.01 * NOISE[1])}
    data["a"][5] = data["b"][5] = -1
    result = fit(path, data, FREE, match={"far": "a", "integral": "b"}, residual="log", window=(0, 5e4))
    assert result.parameters["model.alpha"].value == pytest.approx(0.6, abs=0.005)
    assert (result.rows, sorted(result.left_out.values())) == (26, [1, 3])


def test_the_plot_of_log_residuals_over_less_than_a_decade(path):
    case = load_case(path, {"model.alpha": 0.6, "model.diffusivity": 2e-10, "A": 2.0})
    data = {"t": TIMES, "far": FAR * np.exp(0.01 * NOISE[0])}
    result = fit(case, data, ["A"], residual="log", window=(1e4, 1e5), out=path.parent)
    assert result.parameters["A"].value == pytest.approx(1, abs=0.02)
    assert (path.parent / "fit.png").stat().st_size > 10_000


def test_a_stepped_fit_survives_trial_points_that_fail(path):
    """The first steps overshoot to A < 0.95, where the boundary value is not finite."""
    changes = {"model.alpha": 0.6, "model.diffusivity": 2e-10, "A": 3.0}
    case = load_case(path, changes | {"boundary.left.value": "sqrt(20*(A - 0.95)) + 0*t"})
    assert fit(case, DATA, ["A"]).parameters["A"].value == pytest.approx(1, abs=1e-3)


def test_values_that_cannot_be_separated(path):
    with pytest.warns(SubdiffWarning, match="cannot separate model.diffusivity and model.capacity"):
        result = fit(path, DATA, [*FREE, "model.capacity"])
    assert result.parameters["model.capacity"].stderr == np.inf
    assert result.parameters["model.alpha"].stderr < 0.02


def test_a_bound_and_correlated_residuals(path):
    with pytest.warns(SubdiffWarning) as caught:
        result = fit(path, DATA, FREE, bounds={"model.alpha": (0.8, 1)})
    assert result.parameters["model.alpha"].value == pytest.approx(0.8)
    assert "ends at its bound" in str(caught[0].message)
    assert "too narrow" in str(caught[1].message)


@pytest.mark.filterwarnings("ignore:.*bound")
def test_classical_data_do_not_call_for_a_fractional_model(path):
    result = fit(path, {"t": TIMES, "far": exact(1, 2e-11)[0] + 0.01 * NOISE[0]}, FREE)
    assert 0.98 < result.parameters["model.alpha"].value <= 1
    assert not result.classical.rejected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"free": ["model.alpa"]}, "Did you mean 'alpha'"),
        ({"free": ["mesh.cells"]}, "cannot be fitted"),
        ({"free": ["A", "parameters.A"]}, "once"),
        ({"free": ["output.probes.far"]}, "output.probes.far.0"),
        ({"match": {"fra": "far"}}, "Did you mean 'far'"),
        ({"bounds": {"model.alpha": (0, 0.5)}}, "within its bounds"),
        ({"window": (1e6, 1e7)}, "no row"),
        ({"window": (0, 11)}, "too few"),
        ({"sigma": {"far": 0}}, "positive"),
    ],
)
def test_bad_input(path, options, message):
    with pytest.raises(InputError, match=message):
        fit(path, DATA, **{"free": FREE, **options})
