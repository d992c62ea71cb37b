"""`time.steps`: L1 on a graded grid, on meshes."""

import math

import numpy as np
import pytest
from exact import relaxation

from subdiff import InputError, Problem, SubdiffWarning, fit, load_case, make_mesh, solve
from subdiff.studies.run import series_of

CASE = """
mesh = { shape = "interval", cells = 8, element = "p2" }
model = { alpha = 0.5, initial = "sin(pi*x)" }
boundary.all.value = 0
time = { end = 2, steps = 20 }
output = { probes.p = [0.5], frames = 3, checkpoint_seconds = 0 }
"""
HALVES = {"regions": {"near": "x < 0.5"}}


@pytest.fixture
def case(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    return load_case(tmp_path / "case.toml")


def rod(alpha=None, **more):
    return Problem(make_mesh("interval", cells=8), alpha, **more)


def l1(alpha, lam, t):
    """The textbook's scheme for D^α y = −λy."""
    y = [1.0]
    for n in range(1, len(t)):
        weights = -np.diff((t[n] - t[: n + 1]) ** (1 - alpha)) / np.diff(t[: n + 1]) / math.gamma(2 - alpha)
        y.append((weights[-1] * y[-1] - weights[:-1] @ np.diff(y)) / (weights[-1] + lam))
    return y


@pytest.mark.parametrize("engine", ["step", "krylov"])
@pytest.mark.parametrize(("grading", "power"), [(None, 3), (1.5, 1.5), (1, 1)])
def test_it_is_the_textbook_scheme_with_rows_and_frames_on_its_steps(engine, grading, power):
    result = solve(rod(0.5, initial=1, source="-3*u"), 2, steps=20, grading=grading, engine=engine, frames=5)
    grid = 2 * (np.arange(21) / 20) ** power
    np.testing.assert_allclose(result.t, grid, rtol=1e-14)
    np.testing.assert_allclose(list(result.frames), grid[::5], rtol=1e-14)
    np.testing.assert_allclose(result.series["integral"], l1(0.5, 3, grid), rtol=1e-9)
    assert result.engine == engine
    assert power > 1 or result.stats.factorizations <= 2


@pytest.mark.parametrize(
    ("model", "power"),
    [
        ({"alpha": 1}, 1),
        ({"alpha": 1.5}, 1),
        ({"alpha": [0.8, 0.2]}, 1.5),
        ({"alpha": {"near": 0.4, "all": 0.8}, **HALVES}, 4),
        ({"alpha": {"near": 0.4, "all": 1.8}, **HALVES}, 1),
        ({"species": {"a": {"alpha": 0.5}, "b": {"alpha": 1}}}, 3),
        ({"alpha": 0.01}, 20),
    ],
)
def test_the_default_grading(model, power):
    assert solve(rod(**model), 1, steps=2).t[1] == pytest.approx(0.5**power)


@pytest.mark.parametrize("engine", ["step", "krylov"])
def test_a_tiny_order(case, engine):
    result = solve(case.changed({"model.alpha": 0.01}), steps=100, engine=engine)
    assert result.series["p"][-1] == pytest.approx(relaxation(0.01, np.pi**2, 2), rel=1e-3)


def test_the_flux_keeps_its_digits_in_steps_too_short_to_change_u():
    """u = 1 + x + t(1 − x) cannot be resolved at t = 1e-20, but its flux is k ∂u/∂n all the same."""
    problem = rod(
        1, initial="1 + x", source="1 - x", boundary={"left": {"flux": "t - 1"}, "right": {"value": 2}}
    )
    result = solve(problem, 1, steps=10, grading=20, engine="step")
    np.testing.assert_allclose(result.series["flux.right"][-7:], 1 - result.t[-7:], atol=1e-6)


def test_auto_projects():
    problem = Problem(make_mesh("rectangle", cells=24), 0.5, boundary={"left": {"value": 1}})
    result = solve(problem, 1, steps=60, frames=0)
    assert (result.engine, result.fallback) == ("krylov", None)
    assert result.stats.factorizations < 6


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"time.step": 0.1}, "time.step .* time.steps .* not both"),
        ({"time.steps": None, "time.grading": 2}, "time.grading needs time.steps"),
        ({"time.method": "radau"}, "time.steps works with time.method l1 only"),
        ({"time.steps": 2.5}, "time.steps must be a whole number"),
        ({"time.grading": 0.5}, "time.grading must be 1 or more"),
        ({"time.grading": 300}, "Give a lower grading"),
        ({"time.grading": 10, "model.alpha": 1.5}, "for an order above 1"),
    ],
)
def test_refusals(case, changes, message):
    with pytest.raises(InputError, match=message):
        solve(case.changed(changes))


@pytest.mark.usefixtures("undrawn")
def test_it_resumes_on_the_same_grid_only(case, tmp_path):
    def stop(done):
        if done > 0.5:
            raise KeyboardInterrupt

    case, out = case.changed({"solver.engine": "step"}), tmp_path / "out"
    with pytest.raises(KeyboardInterrupt):
        solve(case, out=out, progress=stop)
    for change, message in (({"end": 3}, "moves every step"), ({"grading": 2}, "time.grading changed")):
        with pytest.raises(InputError, match=message):
            solve(case, out=out, resume=True, **change)
    resumed = solve(case, out=out, resume=True)
    np.testing.assert_allclose(resumed.series["p"], solve(case).series["p"], rtol=1e-12)


def test_each_run_of_a_study_has_its_own_grading(case):
    runs = [series_of(case.changed({"model.alpha": alpha})) for alpha in (0.5, 0.8)]
    assert [run.t[1] for run in runs] == pytest.approx([2 / 20**3, 2 / 20**1.5])


def test_a_fit_of_the_order_holds_one_grid(case):
    times = [0.1, 0.3, 0.7, 1.5]
    data = {"t": times, "p": [relaxation(0.6, np.pi**2, t) for t in times]}
    with pytest.warns(SubdiffWarning, match="shorter time steps would move model.alpha"):
        found = fit(case.changed({"time.steps": 64}), data, ["model.alpha"])
    assert found.parameters["model.alpha"].value == pytest.approx(0.6, abs=0.01)
    assert found.case.options["grading"] == 3
    misfit = solve(found.case, times=times).series["p"] - data["p"]
    assert np.sqrt(np.mean(misfit**2)) == pytest.approx(found.rms, rel=1e-6)
