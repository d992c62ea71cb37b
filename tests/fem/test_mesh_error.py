"""The estimate of the error from the mesh, beside the true error."""

import json

import numpy as np
import pytest
from exact import invert_all
from mesh_problems import HELD, PROBLEMS, Known, coat, in_time, layer, well
from scipy.special import erfc, erfcx

from subdiff import InputError, Problem, SubdiffWarning, load_case, make_mesh, solve
from subdiff.cli import main


def assert_near(estimate, true, factor):
    assert true / factor < estimate < true * factor


@pytest.mark.parametrize("make", [*PROBLEMS, lambda: well(3, 16)], ids=lambda make: make.__name__)
def test_it_is_within_a_factor_of_three(make):
    known = make()
    result = known.solve()
    assert known.error(result) > 1e-3
    assert_near(result.space_error, known.error(result), 3)


@pytest.mark.parametrize("element", ["p1", "p2", "q1", "q2"])
@pytest.mark.parametrize("options", [{"engine": "krylov"}, {"engine": "step"}, {"steps": 400}], ids=str)
def test_it_is_close_for_a_smooth_solution(element, options):
    mode = "sin(pi*x) * sin(pi*y)"
    problem = Problem(make_mesh("rectangle", 1, 6, element), 0.5, initial=mode, boundary=HELD)
    exact = f"{mode} * mittag_leffler(-2 * pi^2 * sqrt(t), 0.5)"
    result = solve(problem, 1, times=[1], frames=0, exact=exact, **options)
    assert_near(result.space_error, result.series["error"][0] / result.series["norm"][0], 1.15)


@pytest.mark.parametrize("element", ["p1", "q2"])
def test_it_sees_how_held_boundaries_share_their_corners(element):
    """The harmonic e^2x cos 2y has no flux through the bottom."""
    u = "exp(2*x) * cos(2*y)"
    problem = Problem(make_mesh("rectangle", 1, 8, element), 0.5, initial=u, boundary={"all": {"value": u}})
    result = solve(problem, 1, times=[1], frames=0)
    assert result.space_error_in == "flux.bottom at t = 1"
    largest_beside = np.exp(2) * (2 - np.sin(2))  # ∫|flux| on the right
    assert_near(result.space_error, abs(result.series["flux.bottom"][0]) / (largest_beside / 3), 1.2)


def test_it_sees_along_flat_cells():
    exact = "1 + cos(pi * x / 10) * mittag_leffler(-(pi / 10)^2 * t^0.8, 0.8)"
    known = Known(make_mesh("rectangle", [20, 0.1], 16), {"alpha": 0.8, "initial": exact}, [10], {}, exact)
    result = known.solve()
    assert_near(result.space_error, known.error(result), 1.2)


def test_it_sees_through_periodic_sides():
    exact = "sin(2*pi * (x - t)) * cos(pi*y) * exp(-5 * pi^2 * 0.05 * t)"
    model = {"alpha": 1, "periodic": ["x"], "velocity": [1, 0], "diffusivity": 0.05, "initial": exact}
    known = Known(make_mesh("rectangle", 1, 12), model, [0.3], {}, exact)
    result = known.solve()
    assert_near(result.space_error, known.error(result), 1.5)


@pytest.mark.parametrize("rate", [1, 1e6])
def test_it_sees_an_immobile_partner_in_other_units(rate):
    def free(s):
        return s**-0.2 / (s**0.8 * (1 + 3 * rate / (s**0.8 + rate)) + np.pi**2)

    species = {
        "a": {"source": f"{rate} * (1e9 * b - 3*a)", "initial": "cos(pi*x)"},
        "b": {"source": f"{rate} * (3e-9 * a - b)", "diffusivity": 0},
    }
    exact = {"a": lambda x, t: np.cos(np.pi * x) * invert_all(free, t)}
    result = solve(
        Problem(make_mesh("interval", cells=8), 0.8, species=species), 1, times=[1], frames=0, exact=exact
    )
    assert_near(result.space_error, result.series["a.error"][0] / result.series["a.norm"][0], 1.5)


def test_it_sees_across_a_partition_between_two_orders():
    """Both layers are as good as infinite."""

    def u(x, s):
        p, q = s**0.45, s**0.25 / np.sqrt(0.05)
        level = p / (p + 5 * 0.05 * q) / s  # of u / partition, at the interface
        return np.where(
            x < 4, 1 / s + (level - 1 / s) * np.exp(-p * abs(x - 4)), 5 * level * np.exp(-q * abs(x - 4))
        )

    def by_side(left, right):
        return {"gel": left, "all": right}

    model = {"alpha": by_side(0.9, 0.5), "partition": by_side(1, 5), "diffusivity": by_side(1, 0.05)}
    model |= {"initial": by_side(1, 0), "regions": {"gel": "x < 4"}}
    known = Known(
        make_mesh("interval", 8, 40), model, [0.2], {}, lambda x, t: invert_all(lambda s: u(x, s), t)
    )
    result = known.solve()
    assert_near(result.space_error, known.error(result), 1.5)


def test_it_does_not_depend_on_the_units():
    def error(length, time, level):
        problem = Problem(
            make_mesh("rectangle", length, 6),
            0.6,
            diffusivity=length**2 / time**0.6,
            boundary={"left": {"value": level}},
        )
        return solve(
            problem, time, times=[time / 100, time], frames=0, probes={"p": [length / 3] * 2}
        ).space_error

    assert error(1e-7, 1e5, 1e-20) == pytest.approx(error(1, 1, 1), rel=0.02)


@pytest.mark.filterwarnings("error::subdiff.SubdiffWarning")
class TestWarnings:
    def test_a_coarse_mesh_is_named_with_its_place_and_a_remedy(self):
        with pytest.warns(
            SubdiffWarning, match=r"about 2\.\d% in u at t = 0.0001, near x = 0.025. Give mesh.tol"
        ):
            layer().solve()

    def test_the_worst_column_is_named(self):
        with pytest.warns(SubdiffWarning, match=r"in far at t = 0\.5"):
            well().solve()

    def test_it_can_be_switched_off(self):
        assert layer().solve(estimate=False).space_error is None
        with pytest.raises(InputError, match=r"mesh\.estimate"):
            layer().solve(estimate=False, tolerance=0.01)

    @pytest.mark.parametrize("alpha", [0.5, 0.8, 1])
    @pytest.mark.parametrize("age", [3, 10])
    def test_no_alarm_once_an_unresolved_start_has_passed(self, alpha, age):
        known = coat(alpha)
        known.times = [(0.0144 * age) ** (1 / alpha)]
        assert known.error(known.solve()) < 0.005

    def test_no_alarm_after_a_short_pulse(self):
        def u(s):
            return np.cosh(0.7 * np.sqrt(10 * s)) / np.cosh(np.sqrt(10 * s)) / s

        model = {"alpha": 1, "diffusivity": 0.1, "boundary": {"left": {"value": "(t > 1) * (t < 1.01)"}}}
        columns = {"p": lambda t: in_time(u)(t - 1) - in_time(u)(t - 1.01)}
        known = Known(make_mesh("interval", 1, 40, "p2"), model, [1.2, 2, 3], columns, None, {"p": [0.3]})
        result = known.solve()
        assert known.error(result) < 1e-4
        assert result.space_error < 1e-3

    @pytest.mark.parametrize(
        "model",
        [
            {},
            {"initial": 3},
            {"initial": "x + y", "boundary": {"all": {"value": "x + y"}}},
            {"initial": "cos(pi*x)"},  # whose integral, and value at the probe, are 0
            {"initial": "sin(pi*x) * sin(2*pi*y)", "boundary": HELD},
            {"initial": "exp(-50 * (x^2 + y^2))", "diffusivity": 1e-3, "boundary": {"right": {"value": 0}}},
            {
                "initial": "sin(pi*x)",
                "diffusivity": 1e3,
                "alpha": 1,
                "boundary": HELD | {"top": {"flux": 0}, "bottom": {"flux": 0}},
            },
        ],
        ids=str,
    )
    def test_no_alarm_at_values_that_are_nothing(self, model):
        problem = Problem(make_mesh("rectangle", 1, 17, "p2"), **{"alpha": 0.7} | model)
        assert solve(problem, 1, times=[0.5, 1], frames=0, probes={"p": [0.5, 0.9]}).space_error < 0.01

    def test_a_flux_without_a_limit_is_left_out(self):
        boundary = {"left": {"value": 1}, "top": {"value": 0}}
        result = solve(Problem(make_mesh("rectangle", 1, 40), 0.7, boundary=boundary), 1, times=[1], frames=0)
        assert result.space_error_in.startswith("u at t = 1, near x = 0.012, y = 0.98")

    @pytest.mark.usefixtures("undrawn")
    def test_the_case_of_new_has_it_in_its_summary(self, tmp_path, capsys):
        case = str(tmp_path / "case.toml")
        assert (
            main(["new", case])
            == main(["run", case, "--out", str(tmp_path), "--set", "output.frames=0"])
            == 0
        )
        assert "warning" not in capsys.readouterr().err
        summary = json.loads((tmp_path / "summary.json").read_text())
        assert summary["space_error"] == solve(load_case(case), frames=0).space_error > 0

    def test_a_result_stands_if_its_estimate_does_not_fit(self, monkeypatch):
        monkeypatch.setattr("subdiff.engines.mesh_error.available_memory", lambda: 1e3)
        with pytest.warns(SubdiffWarning, match="could not be estimated.*memory"):
            result = layer().solve()
        assert result.space_error is None
        assert layer().error(result) < 0.03


@pytest.mark.parametrize("options", [{"engine": "step"}, {"engine": "krylov"}, {"step": 0.01}], ids=str)
def test_it_changes_no_result(options):
    def run(estimate):
        problem = Problem(
            make_mesh("interval", cells=30), 0.7, initial="sin(pi*x)", boundary=HELD, estimate=estimate
        )
        return solve(problem, 1, times=[0.3, 1], **options)

    on, off = run(True), run(False)
    np.testing.assert_allclose(on.u, off.u, rtol=1e-13)
    assert on.stats == off.stats


@pytest.mark.usefixtures("undrawn")
def test_a_resumed_run_remembers_its_early_error(tmp_path):
    problem = Problem(make_mesh("interval", cells=10), 0.6, boundary={"left": {"value": 1}})
    options = {"step": 0.002, "engine": "step", "frames": 0}
    solve(problem, 0.1, out=tmp_path, **options)
    resumed = solve(problem, 0.4, out=tmp_path, resume=True, **options)
    assert resumed.space_error == pytest.approx(solve(problem, 0.4, **options).space_error, rel=0.01)
    assert "t = 0.002" in resumed.space_error_in


@pytest.mark.parametrize(
    ("mesh", "diffusivity", "flux"),
    [
        (("interval", 1, 100), "where(x < 1/30, 0.01, 1)", 1 / (100 / 30 + 29 / 30)),
        (("interval", 1, 100), "where(abs(x - 0.503) < 2e-5, 1e-4, 1)", 1 / 1.39996),
        (("interval", 1, 20), lambda x: np.where(x < 0.31, 0.01, 1), 1 / 31.69),
        (("interval", 1, 20), "where(x < 0.31, 0.01, 1) * (1 + u)", 1.5 / 31.69),
        (("rectangle", 1, 32, "q2"), "where(x < 0.1, 0.01, 1)", 1 / 10.9),
        (("rectangle", 1, 16, "p1"), "where(x < 0.29, 0.01, 1)", 1 / 29.71),
        (("rectangle", 1, 16, "p1"), "where(y < 0.29, 0.01, 1)", 0.7129),
    ],
)
def test_it_sees_a_diffusivity_that_jumps_inside_cells(mesh, diffusivity, flux):
    ends = {"left": {"value": 1}, "right": {"value": 0}}
    result = solve(
        Problem(make_mesh(*mesh), 1, diffusivity=diffusivity, boundary=ends),
        1e4,
        step=1e4,
        frames=0,
        times=[1e4],
    )
    true = abs(result.series["flux.left"][-1] / flux - 1)
    assert true > 3e-3
    assert_near(result.space_error, true, 2)


@pytest.mark.parametrize(("diffusivity", "cells"), [(0.01, 80), (0.003, 150)])
def test_it_sees_what_upwinding_lets_in_at_a_jump(diffusivity, cells):
    def ogata_banks(t):
        width = 2 * np.sqrt(diffusivity * t)
        return (erfc((1 - t) / width) + np.exp(-(((1 - t) / width) ** 2)) * erfcx((1 + t) / width)) / 2

    model = {"alpha": 1, "diffusivity": diffusivity, "velocity": [1], "upwind": "streamline"}
    model["boundary"] = {"left": {"value": 1}}
    known = Known(make_mesh("interval", 3, cells), model, [0.98, 1.5], {"p": ogata_banks}, None, {"p": [1]})
    result = known.solve()
    assert_near(result.space_error, known.error(result), 2)
    assert known.error(known.solve(tolerance=0.01)) < 0.015


def test_it_sees_the_phase_of_a_long_wave():
    model = {"alpha": 2, "initial": "sin(pi*x)", "boundary": HELD}
    result = solve(
        Problem(make_mesh("interval", cells=30), **model), 10, frames=0, exact="sin(pi*x) * cos(pi*t)"
    )
    assert_near(result.space_error, result.series["error"].max() / (result.series["norm"].max() / 3), 1.5)


def test_growth_ahead_of_a_front_is_no_error():
    exact = "(1 + exp((x - 20) / sqrt(6) - 5 * t / 6))^-2"  # Ablowitz and Zeppetella's
    model = {"alpha": 1, "source": "u * (1 - u)", "initial": exact}
    known = Known(make_mesh("interval", 80, 60, "p2"), model, [5, 15], {}, exact)
    result = known.solve()
    assert_near(result.space_error, known.error(result), 3)


def test_a_species_that_stays_at_round_off_has_no_error():
    species = {"a": {"initial": 0.1}, "b": {"initial": 0.3}, "c": {"source": "b - 3*a"}}
    assert (
        solve(Problem(make_mesh("interval", cells=10), 0.8, species=species), 1, frames=0).space_error < 1e-6
    )
