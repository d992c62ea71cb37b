"""The projection beside stepping and exact values, the choice between the two, and the fall-back."""

import json

import mpmath
import numpy as np
import pytest
from exact import invert
from random_cases import random_case, tolerances_apart

from subdiff import InputError, Problem, SolveError, SubdiffWarning, make_mesh, solve

SQUARE = make_mesh("rectangle", 1, 40)
RAMP = {"left": {"value": "1 - exp(-t)"}, "top": {"transfer": 0.1}}
FEW = {"times": [0.5, 1, 2], "frames": 2}


def ramp(**model):
    return Problem(SQUARE, **{"alpha": 0.6, "diffusivity": 0.05, "boundary": RAMP} | model)


@pytest.fixture
def eager(monkeypatch):
    """auto projects wherever it may, although these meshes are so small that it would not pay."""
    monkeypatch.setattr("subdiff.engines.costs._PROMISING", np.inf)
    monkeypatch.setattr("subdiff.engines.costs._RISKED", np.inf)


@pytest.fixture
def cramped(monkeypatch):
    monkeypatch.setattr("subdiff.integrate.krylov.projection.MOST_VECTORS", 5)


@pytest.mark.usefixtures("eager")
@pytest.mark.parametrize("seed", range(24))
def test_auto_agrees_with_tight_stepping_on_random_cases(seed):
    problem, options = random_case(seed, cells=(150, 18, 6))
    found = solve(problem, **options)
    assert found.engine == "krylov"
    assert tolerances_apart(found, solve(problem, engine="step", rtol=1e-8, **options))[0] < 10


def test_a_pulse_in_a_flow_against_its_laplace_transform():
    def transform(s):
        root = mpmath.sqrt(1 + 4 * 0.05 * (s + 0.3 * mpmath.sqrt(s)))
        return mpmath.exp(0.5 * (1 - root) / 0.1) / (s + 10) ** 2

    problem = Problem(
        make_mesh("interval", 4, 800, "p2"),
        [1, 0.5],
        weights=[1, 0.3],
        diffusivity=0.05,
        velocity=[1],
        boundary={"left": {"value": "t*exp(-10*t)"}},
    )
    times = [0.3, 0.7, 2, 30]
    found = solve(problem, 30, times=times, probes={"well": [0.5]}, engine="krylov")
    assert found.series["well"] == pytest.approx([invert(transform, t) for t in times], rel=1e-6)
    assert found.stats.factorizations <= 4


@pytest.mark.parametrize(
    "model",
    [
        {"source": "exp(-10*((x - t/2)^2 + y^2))"},
        {"source": lambda x, t: np.sin(x + t)},
        {"boundary": {"left": {"value": lambda y, t: np.cos(y * t)}, "right": {"flux": lambda t: t}}},
        {
            "boundary": {
                "left": {"transfer": "1 + y", "ambient": "y*t + cos(t)"},
                "right": {"flux": "cos(y*t)"},
            }
        },
        {"source": "3*u + 1"},
        {"alpha": 1.7, "initial_rate": "x*y"},
    ],
    ids=["travelling", "function", "held function", "walls", "growing", "rate"],
)
@pytest.mark.parametrize("step", [None, 0.01])
def test_data_of_every_form(model, step):
    problem = Problem(
        make_mesh("rectangle", 1, 12), **{"alpha": 0.6, "diffusivity": 0.05, "boundary": RAMP} | model
    )
    projected = solve(problem, 2, step=step, engine="krylov", **FEW)
    stepped = solve(problem, 2, step=step, engine="step", rtol=1e-8, **FEW)
    assert projected.engine == "krylov"
    assert tolerances_apart(projected, stepped)[0] < 1


@pytest.mark.parametrize("alpha", [0.3, 0.95, 1, {"a": 0.9, "all": 0.5}])
def test_noisy_tables_agree_with_stepping(alpha):
    rng = np.random.default_rng(1)
    rows = np.sort(np.r_[rng.uniform(-0.1, 2.1, 46), 0.5, 1 - 1e-7, 1 - 2e-7])
    held, ambient = ({"table": (rows, rng.uniform(1, 2, len(rows)))} for _ in range(2))
    problem = Problem(
        make_mesh("interval", 1, 60),
        alpha,
        regions={"a": "x < 0.3"},
        source="(t > 0.5)*x",
        initial="x",
        boundary={"left": {"value": held}, "right": {"transfer": 1, "ambient": ambient}},
    )
    projected, stepped = (
        solve(problem, 2, engine="krylov", **FEW),
        solve(problem, 2, engine="step", rtol=1e-7, **FEW),
    )
    assert tolerances_apart(projected, stepped)[0] < 1
    assert projected.stats.steps < stepped.stats.steps / 3


def test_a_table_of_ten_thousand_rows_against_its_formula():
    rows = np.linspace(0, 10, 10_001)
    tabulated, exact = (
        solve(
            Problem(make_mesh("interval", 1, 30), 0.6, boundary={"left": {"value": value}}), 10, times=[3, 10]
        )
        for value in ({"table": (rows, np.sin(rows))}, "sin(t)")
    )
    assert tabulated.engine == "krylov"
    assert tabulated.u == pytest.approx(exact.u, abs=1e-3**2 / 8)  # what straight lines miss of the sine


@pytest.mark.parametrize("end", [1e3, 1e12])
def test_a_tabulated_pulse_keeps_its_amount_for_ever(end):
    rows, values = np.linspace(0, 1, 25), np.r_[np.random.default_rng(0).random(24), 0]
    problem = Problem(make_mesh("interval", 1, 40), 1, boundary={"left": {"flux": {"table": (rows, values)}}})
    found = solve(problem, end, times=[2, end], frames=0, engine="krylov").series["integral"]
    assert found == pytest.approx((values[1:] + values[:-1]).sum() / 48, rel=1e-7)


def test_the_far_tail_of_a_tabulated_pulse():
    rows, values = np.linspace(0, 1, 25), np.r_[np.random.default_rng(0).random(24), 0]
    boundary = {"left": {"value": {"table": (rows, values)}}, "right": {"value": 0}}
    problem = Problem(make_mesh("interval", 1, 40), 0.5, boundary=boundary)
    found = solve(problem, 1e7, times=[1e7], atol=1e-20, probes={"middle": [0.5]}, frames=0, engine="krylov")
    area = (values[1:] + values[:-1]).sum() / 48
    assert found.series["middle"] == pytest.approx(area / 16 / (2 * np.pi**0.5) * 1e7**-1.5, rel=1e-4, abs=0)


def test_products_that_cancel_are_not_chased():
    noisy, clean = (
        solve(ramp(source=text), 2, **FEW) for text in ("(1e8 + x)*sin(t) - 1e8*sin(t)", "x*sin(t)")
    )
    assert noisy.u == pytest.approx(clean.u, abs=1e-6)
    assert noisy.stats.steps < 300


@pytest.mark.parametrize("engine", ["step", "krylov"])
def test_the_flux_through_a_fast_transfer(engine):
    def transform(s):  # of one cell's two equations, with σ = s
        diagonal, off = s / 3 + 1, s / 6 - 1
        stiffness = diagonal - off**2 / diagonal
        return stiffness * 1e5 / (stiffness + 1e5) / (s + 1) ** 2

    problem = Problem(
        make_mesh("interval", 1, 1), 1, boundary={"left": {"transfer": 1e5, "ambient": "t*exp(-t)"}}
    )
    times = [0.3, 0.77, 2.5, 4]
    found = solve(problem, 4, times=times, frames=0, engine=engine).series["flux.left"]
    assert found == pytest.approx([invert(transform, t) for t in times], rel=1e-5)


def test_a_transfer_too_fast_for_its_flux_is_named():
    with pytest.warns(SubdiffWarning, match="give a value instead"):
        solve(ramp(boundary={"left": {"transfer": 1e9, "ambient": "sin(t)"}}), 1, step=0.5)


def test_the_amount_balances_to_round_off():
    problem = ramp(alpha=1, velocity=[0.5, 0], source="t")
    series = solve(problem, 1, step=0.01, engine="krylov").series
    inflow = sum(values for name, values in series.items() if name.startswith("flux."))
    stored = np.diff(series["integral"]) / 0.01
    assert inflow[1:] + np.arange(1, 101) / 100 == pytest.approx(stored, abs=1e-12)


def test_the_default_projects_with_a_factorisation_or_two():
    result = solve(ramp(), 100)
    assert (result.engine, result.fallback) == ("krylov", None)
    assert result.stats.factorizations <= 2


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (lambda: ramp(source="-u^2"), {}),
        (lambda: ramp(diffusivity="1 + t"), {"step": 0.1}),
        (ramp, {"step": 0.1}),
        (lambda: Problem(make_mesh("interval", 1, 20), 0.6, initial="x"), {}),
    ],
    ids=["nonlinear", "changing", "few steps", "small"],
)
def test_the_default_steps_without_trying(problem, options):
    result = solve(problem(), 1, frames=0, **options)
    assert (result.engine, result.fallback, result.krylov_error) == ("step", None, None)


def test_a_projection_that_would_not_pay_is_given_up_early():
    problem = Problem(SQUARE, 2, initial="x + y < 0.5", estimate=False)
    result, stepped = (
        solve(problem, 0.3, times=[0.3], frames=0, engine=engine) for engine in ("auto", "step")
    )
    assert result.engine == "step"
    assert "cost more than stepping" in result.fallback
    np.testing.assert_array_equal(result.u, stepped.u)
    assert result.stats.factorizations <= stepped.stats.factorizations + 6


@pytest.mark.usefixtures("cramped")
def test_the_fall_back_gives_every_output_once_and_says_so(tmp_path):
    result, stepped = solve(ramp(), 2, out=tmp_path, frames=3), solve(ramp(), 2, engine="step", frames=3)
    summary = json.loads((tmp_path / "summary.json").read_text("utf-8"))
    assert (summary["engine"], summary["settings"]["solver.engine"]) == ("step", "auto")
    assert "vectors were too few" in summary["fallback"]
    np.testing.assert_array_equal(result.series["flux.left"], stepped.series["flux.left"])
    assert len((tmp_path / "series.csv").read_text().splitlines()) == 202
    assert len(list((tmp_path / "solution").iterdir())) == 3


@pytest.mark.usefixtures("cramped")
def test_who_asked_for_krylov_is_warned():
    with pytest.warns(SubdiffWarning, match="steps instead"):
        assert solve(ramp(), 1, engine="krylov", **FEW | {"times": [1]}).engine == "step"


@pytest.mark.usefixtures("cramped")
def test_a_fall_back_that_cannot_fit_names_both_causes(monkeypatch):
    monkeypatch.setattr("subdiff.engines.budget.available_memory", lambda: 8e6)
    with pytest.raises(SolveError, match=r"too few.*GB"):
        solve(ramp(), 1, linear="lu")


@pytest.mark.usefixtures("eager")
def test_digits_that_round_off_hides_from_a_projection_are_stepped():
    problem = Problem(make_mesh("interval", 1, 200), 1, boundary={"left": {"value": 1}})
    options = {"times": [0.004], "frames": 0, "probes": {"ahead": [0.9]}, "atol": 1e-30}
    result = solve(problem, 0.004, **options)
    assert result.engine == "step"
    assert 1e-26 < result.series["ahead"][0] < 1e-22  # erfc(0.9/√0.016) = 8e-24


@pytest.mark.usefixtures("eager")
def test_data_that_change_their_shape_unannounced_are_stepped():
    def source(x, t):
        return 1 + x * (abs(t - 0.9375) < 0.004)  # between the samples, and on a time that steps land on

    problem = Problem(make_mesh("interval", 1, 20), 0.5, source=source)
    result, stepped = (solve(problem, 1, step=1 / 64, engine=engine) for engine in ("auto", "step"))
    assert "new shape at t = 0.9375" in result.fallback
    np.testing.assert_array_equal(result.u, stepped.u)


@pytest.mark.usefixtures("eager")
def test_a_fault_in_the_data_is_reported_as_stepping_does():
    with pytest.raises(SolveError, match=r"boundary\.left\.value is not finite") as caught:
        solve(ramp(boundary={"left": {"value": "sqrt(abs(t - 0.7) - 0.1)"}}), 1, step=0.01)
    assert caught.value.solution.t[-1] > 0.5


@pytest.mark.usefixtures("eager")
@pytest.mark.parametrize(("first", "then"), [("step", "auto"), ("krylov", "auto"), ("auto", "krylov")])
def test_a_checkpoint_resumes_with_the_engine_that_wrote_it(first, then, tmp_path):
    options = {"step": 0.002, "frames": 0, "times": [0.5, 1]}
    begun = solve(ramp(), 0.5, engine=first, out=tmp_path, **options | {"times": [0.5]})
    resumed = solve(ramp(), 1, engine=then, out=tmp_path, resume=True, **options)
    assert resumed.engine == begun.engine == ("step" if first == "step" else "krylov")
    assert resumed.series["norm"] == pytest.approx(solve(ramp(), 1, **options).series["norm"], rel=1e-9)


def test_a_checkpoint_is_refused_to_another_engine(tmp_path):
    solve(ramp(), 0.2, step=0.1, out=tmp_path, frames=0)
    with pytest.raises(InputError, match=r"solver\.engine changed"):
        solve(ramp(), 0.4, step=0.1, engine="krylov", out=tmp_path, resume=True, frames=0)


@pytest.mark.usefixtures("eager")
def test_a_resumed_projection_that_falls_back_repeats_no_row(tmp_path, monkeypatch):
    options = {"step": 0.002, "frames": [0.25, 0.75], "out": tmp_path}
    with pytest.warns(SubdiffWarning, match="left out"):
        assert solve(ramp(), 0.5, **options).engine == "krylov"
    monkeypatch.setattr("subdiff.integrate.krylov.projection.MOST_VECTORS", 5)
    resumed = solve(ramp(), 1, resume=True, **options)
    assert resumed.engine == "step"
    assert resumed.t == pytest.approx(np.linspace(0, 1, 501))
    assert len(list((tmp_path / "solution").iterdir())) == 2
