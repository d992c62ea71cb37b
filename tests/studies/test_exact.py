"""`output.exact`: the column `error`, and its convergence table."""

import csv
import math

import numpy as np
import pytest

from subdiff import InputError, Problem, SubdiffWarning, converge, load_case, make_mesh, solve
from subdiff.cli import main

MODE = """
parameters.a = 0.5
mesh = { shape = "interval", cells = 32, element = "p2" }
model = { alpha = "a", diffusivity = "1 / pi^2", initial = "sin(pi*x)" }
boundary.all.value = 0
time = { end = 1, steps = 32 }
output.exact = "sin(pi*x) * mittag_leffler(-t^a, a)"
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "case.toml").write_text(MODE)
    return tmp_path / "case.toml"


def rod(**more):
    return Problem(make_mesh("interval", cells=4), 0.5, **more)


def errors(problem, exact, name="error", **options):
    return solve(problem, 1, step=0.5, exact=exact, **options).series[name]


@pytest.mark.parametrize("engine", ["step", "krylov"])
@pytest.mark.parametrize(
    ("element", "power", "expected"), [("p1", 2, 4**-2 / math.sqrt(30)), ("p2", 3, 4**-3 / math.sqrt(840))]
)
def test_it_sees_the_error_between_nodes_that_are_exact(engine, element, power, expected):
    exact = f"x^{power}"
    source = f"-{power * (power - 1)} * x^{power - 2}"
    nodes = solve(rod(element=element), 1, step=1).nodes[:, 0]
    problem = rod(element=element, source=source, initial=nodes**power, boundary={"all": {"value": exact}})
    np.testing.assert_allclose(errors(problem, exact, engine=engine), expected, rtol=1e-8)


def test_a_vanishing_error_does_not_stop_the_projection():
    problem = rod(initial="x", source="gamma(1.5)", boundary={"all": {"value": "x + sqrt(t)"}})
    result = solve(problem, 1, exact="x + sqrt(t)", engine="krylov", times=[0, 0.1, 1])
    assert result.engine == "krylov"
    assert result.series["error"].max() < 1e-6


@pytest.mark.parametrize(
    ("model", "exact", "square"),
    [
        ({"symmetry": "spherical"}, "x * t", 4 * np.pi / 5),
        ({"parameters": {"c": 3}}, "c * t", 9),
        ({}, lambda x, t: x * t, 1 / 3),
        ({"regions": {"near": "x < 0.5"}}, {"near": "2 * t", "all": 0}, 2),
        ({"maps": {"K": {"points": [[0], [1]], "values": [2, 2]}}}, "K * t", 4),
    ],
)
def test_its_forms_against_a_solution_of_0(model, exact, square):
    np.testing.assert_allclose(errors(rod(**model), exact), np.sqrt(square) * np.array([0, 0.5, 1]))


def test_species():
    problem = rod(species={"a": {"initial": 1}, "b": {"initial": 5, "diffusivity": 0}})
    result = solve(problem, 1, step=1, exact={"b": "5 + x"})
    assert "a.error" not in result.series
    np.testing.assert_allclose(result.series["b.error"], 3**-0.5)
    for exact, message in (("x", "a table by species"), ({"c": 1}, "no species 'c'")):
        with pytest.raises(InputError, match=message):
            solve(problem, 1, exact=exact)


def test_a_probe_may_be_named_error_without_it():
    np.testing.assert_allclose(errors(rod(initial=2), None, probes={"error": [0.5]}), 2)
    with pytest.raises(InputError, match="cannot name a probe"):
        errors(rod(), 0, probes={"error": [0.5]})


@pytest.mark.parametrize("exact", ["sin(t) / t", lambda t: math.exp(math.log(t)) * math.sin(t) / t**2])
def test_it_may_be_undefined_at_the_start(exact):
    np.testing.assert_allclose(errors(rod(), exact), [np.nan, 2 * math.sin(0.5), math.sin(1)])


def test_it_may_be_singular_at_a_point_but_not_in_a_region():
    square = Problem(make_mesh("rectangle", cells=5), 0.5)
    # ∫ 1/r over the unit square, from its centre
    found = errors(square, "((x - 0.5)^2 + (y - 0.5)^2)^-0.25")
    np.testing.assert_allclose(found**2, 4 * math.asinh(1), rtol=0.05)
    with pytest.warns(SubdiffWarning, match="output.exact is not finite"):
        assert np.isnan(errors(rod(), "sqrt(x - 0.5)")).all()


@pytest.mark.usefixtures("undrawn")
def test_a_run_resumes_with_the_same_solution_only(tmp_path):
    options = {"step": 0.5, "frames": 0, "out": tmp_path}
    solve(rod(), 1, exact=lambda t: t, **options)
    with pytest.raises(InputError, match=r"output\.exact changed"):
        solve(rod(), 2, exact=lambda t: 2 * t, resume=True, **options)
    result = solve(rod(), 2, exact=lambda t: t, resume=True, **options)
    np.testing.assert_allclose(result.series["error"], [0, 0.5, 1, 1.5, 2])


def test_graded_l1_has_the_order_2_minus_alpha(path):
    found = converge(load_case(path, {"time.steps": 64}))["error"]
    assert [level.steps for level in found.levels if level.refined == "time"] == [64, 128, 256]
    finest = found.levels[-1]
    assert [finest.order, finest.max_order, found.time_order[-1]] == pytest.approx([1.5] * 3, abs=0.1)


def test_equal_steps_have_the_order_1_at_the_end_and_alpha_at_the_start(path):
    finest = converge(load_case(path, {"time.grading": 1}))["error"].levels[-1]
    assert [finest.order, finest.max_order] == pytest.approx([1, 0.5], abs=0.1)


def test_the_largest_error_of_a_long_run_includes_its_first_steps(path):
    """For u = t^α, L1's first step errs by (1 − Γ(1 + α) Γ(2 − α)) Δt^α, and later ones by less."""
    path.write_text(
        'mesh = { shape = "interval", cells = 1 }\nmodel = { alpha = 0.5, source = "gamma(1.5)" }\n'
        'time = { end = 1, steps = 520, grading = 1 }\noutput.exact = "sqrt(t)"'
    )
    largest = [level.max_error for level in converge(path)["error"].levels if level.refined == "time"]
    assert largest == pytest.approx([(1 - math.pi / 4) / math.sqrt(520 * n) for n in (1, 2, 4)], rel=1e-4)


@pytest.mark.usefixtures("undrawn")
def test_the_command_prints_and_writes_the_table(path, capsys):
    changes = ["--set", "mesh.cells=2", "--set", "time.steps=200", "--set", "output.times=[1]"]
    assert main(["converge", str(path), "--out", str(path.parent), *changes]) == 0
    assert "Convergence of error" in capsys.readouterr().out
    rows = list(csv.DictReader((path.parent / "orders.csv").read_text().splitlines()))
    assert [row["cells"] for row in rows] == ["2", "4", "8", "2", "2", "2"]
    assert float(rows[2]["order"]) == pytest.approx(3, abs=0.2)
