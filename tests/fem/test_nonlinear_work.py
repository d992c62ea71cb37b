"""What nonlinear runs cost in steps and factorisations, beside what they get right."""

import mpmath
import numpy as np
import pytest

from subdiff import Problem, make_mesh, solve
from subdiff.fem.discrete import Discretization
from subdiff.model.formulas.formula import Formula
from subdiff.model.formulas.traits import has_poles, is_smooth

LINE = make_mesh("interval", 1, 50)
HELD = {"left": {"value": 1}}


def test_a_porous_front_follows_barenblatt_in_few_steps():
    # u_t = (u² u_x)_x has u = s^(−1/4)·√(c − x²/(4√s)), with s = 1 + t.
    problem = Problem(
        make_mesh("interval", 2, 200), 1, diffusivity="u^2", initial="sqrt(max(0.25 - x^2/4, 0))"
    )
    result = solve(problem, 3, probes={"centre": [0]}, frames=0)
    assert result.series["centre"] == pytest.approx(0.5 * (1 + result.t) ** -0.25, rel=1e-4)
    assert result.stats.steps < 250


def test_a_root_that_eats_u_leaves_a_dead_core_in_few_steps():
    # k u″ = √u has u = (1 − x/L)⁴ up to L = √(12k), and 0 beyond.
    problem = Problem(LINE, 1, diffusivity=0.03, source="-sqrt(max(u, 0))", boundary=HELD)
    result = solve(problem, 20, frames=0)
    assert result.u == pytest.approx(np.maximum(1 - result.nodes[:, 0] / 0.6, 0) ** 4, abs=5e-4)
    assert result.stats.steps < 500


def test_a_degenerate_front_keeps_rtol_of_its_size():
    problem = Problem(
        make_mesh("interval", 1, 16), 0.8, diffusivity=0.01, source="-sqrt(max(u, 0))", boundary=HELD
    )
    quick, slow = (solve(problem, 1, **options) for options in ({}, {"atol": 1e-9}))
    assert np.array(list(quick.frames.values())) == pytest.approx(
        np.array(list(slow.frames.values())), abs=2e-6
    )
    assert quick.stats.steps < slow.stats.steps


def test_extinction_does_not_chatter():
    problem = Problem(LINE, 1, diffusivity=0.01, source="-sign(u)*sqrt(abs(u))", initial="1 + x/1e9")
    result = solve(problem, 10, frames=0)
    assert result.series["integral"] == pytest.approx(np.maximum(1 - result.t / 2, 0) ** 2, abs=2e-6)
    assert result.stats.steps < 900


@pytest.mark.parametrize(
    ("model", "degenerate"),
    [
        ({"source": "-max(u, 0)^0.7"}, True),
        ({"source": lambda u: np.sqrt(abs(u))}, True),
        ({"diffusivity": "u^2"}, True),
        ({"source": "sqrt(1 + u^2)"}, False),
        ({"source": "-u/(1e-12 + abs(u))"}, False),
        ({"source": "max(u, 0)^1.5"}, False),
        ({"diffusivity": "1e-9 + u^2"}, False),
    ],
)
def test_which_fields_are_degenerate(model, degenerate):
    assert Discretization(Problem(LINE, 0.5, **model)).system.degenerate == (degenerate,)


def test_a_smooth_front_meets_its_tolerance_in_few_steps():
    problem = Problem(LINE, 0.8, diffusivity="1e-3*exp(4*u)", boundary=HELD)
    usual, tight = (solve(problem, 20, rtol=rtol, atol=rtol / 100) for rtol in (1e-4, 1e-9))
    for name, column in tight.series.items():
        assert usual.series[name] == pytest.approx(column, rel=1e-4, abs=1e-6)
    assert usual.stats.steps < 100


@pytest.mark.parametrize("switch", [0.4123, 0.77, 1.0571, 1.19])
def test_a_smooth_formula_that_all_but_jumps(switch):
    problem = Problem(
        make_mesh("interval", 1, 2), 1, source=f"tanh(1e9*(t - {switch})) - 1e-30*u^2", initial=3
    )
    result = solve(problem, 2, frames=0)
    assert result.series["integral"] == pytest.approx(3 + abs(result.t - switch) - switch, rel=1e-5)


def test_fixed_steps_keep_their_factors(tmp_path):
    initial = "0.1*cos(7*x)*cos(11*y) + 0.05*sin(19*x*y)"
    problem = Problem(make_mesh("rectangle", 1, 24), 0.7, diffusivity=4e-3, source="u - u^3", initial=initial)
    options = {"step": 0.1, "frames": 0, "times": [7, 20]}
    whole = solve(problem, 20, **options)
    assert whole.stats.factorizations < 20
    solve(problem, 7, out=tmp_path, **options | {"times": [7]})
    assert solve(problem, 20, out=tmp_path, resume=True, **options).u == pytest.approx(whole.u, abs=1e-9)


@pytest.mark.parametrize("shape", ["rectangle", "disk", "box"])
@pytest.mark.parametrize("diffusivity", ["1 + x*u^2", "tensor"])
def test_the_jacobian_is_the_slope_of_the_residual(shape, diffusivity):
    if diffusivity == "tensor":
        diffusivity = ["1 + u^2", "2 + x*u", "1"][: 3 if shape == "box" else 2]
    problem = Problem(
        make_mesh(shape, 1, 3),
        0.5,
        diffusivity=diffusivity,
        source="sin(x)*u^3",
        boundary={"all": {"value": "x"}},
    )
    system = Discretization(problem).system
    y, direction = np.random.default_rng(0).uniform(0, 1, (2, system.size))
    slope = (system.rhs(0, y + 1e-6 * direction) - system.rhs(0, y - 1e-6 * direction)) / 2e-6
    for _ in range(2):  # the second time, the places are known
        assert system.jacobian(0, y) @ direction == pytest.approx(slope, abs=1e-7)


@pytest.mark.parametrize("exponent", [-12, -3, -1, 0, 1, 2, 3, 7, 12, 13])
def test_whole_powers(exponent):
    u = np.array([-2.5, -1e-3, 0.3, 7.0])
    exact = [float(mpmath.mpf(value) ** exponent) for value in u]
    assert Formula(f"u^({exponent})", {})(u=u) == pytest.approx(exact, rel=3e-15, abs=0)
    assert u.tolist() == [-2.5, -1e-3, 0.3, 7.0]


def test_a_repeated_part_is_computed_once():
    formula = Formula("exp(2*u)/(1 + exp(2*u))", {})
    assert [operation for operation, _ in formula.program].count(np.exp) == 1
    assert formula(u=0.5) == pytest.approx(np.e / (1 + np.e))


@pytest.mark.parametrize(
    ("text", "smooth", "poles"),
    [
        ("u - u^3 + (x < 0.5)*exp(u)*sqrt(x)", True, False),
        ("(t < 1)*2^u + where(t > 2, u, 0)/3", True, False),
        ("u/(1 + u)", True, True),
        ("u^-2", True, True),
        ("log(u)", True, True),
        ("max(u, 0)", False, False),
        ("u^1.5", False, False),
        ("where(u, 1, 0)", False, False),
        ("u*(x < t)", False, False),
        ("u*sqrt(t)", False, False),
    ],
)
def test_what_the_form_of_a_formula_shows(text, smooth, poles):
    program = Formula(text, {}).program
    assert (is_smooth(program), has_poles(program)) == (smooth, poles)
