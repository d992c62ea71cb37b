from pathlib import Path

import numpy as np
import pytest
import skfem

from subdiff import InputError, Problem, SolveError, SubdiffWarning, make_mesh, read_mesh, solve, weights

MESHES = Path(__file__).parents[1] / "files" / "meshes"
STEPPINGS = [{"step": 0.05, "method": method} for method in ("gl", "l1", "bdf2", "qia")]


@pytest.mark.parametrize("diffusivity", ["1 + x", "0.1 + u^2"])
@pytest.mark.parametrize("options", [*STEPPINGS, {}, {"step": 0.05, "linear": "amg"}])
def test_an_insulated_body_keeps_its_mass(options, diffusivity):
    problem = Problem(make_mesh("rectangle", 1, 6), [0.4, 1], diffusivity=diffusivity, initial="x < 0.5")
    np.testing.assert_allclose(solve(problem, 2, **options).series["integral"], 0.5, rtol=1e-10)


@pytest.mark.parametrize(
    ("shape", "initial", "integral", "tolerance"),
    [
        ("interval", "x < 0.3137", 0.3137, 1e-10),
        ("rectangle", "hypot(x - 0.5, y - 0.5) < 0.3", 0.09 * np.pi, 1e-4),
        ("box", "x + y < 0.73", 0.73**2 / 2, 3e-3),
    ],
)
def test_a_jump_inside_cells_keeps_its_integral(shape, initial, integral, tolerance):
    result = solve(Problem(make_mesh(shape, 1, 7), 0.5, initial=initial), 1, step=1)
    assert result.series["integral"] == pytest.approx(integral, rel=tolerance)


@pytest.mark.parametrize("diffusivity", [{"soft": 1, "hard": 0.3}, "1 + u^2"])
@pytest.mark.parametrize("options", STEPPINGS)
def test_fluxes_balance_the_storage_term(options, diffusivity):
    problem = Problem(
        read_mesh(MESHES / "rect_named_41.msh"),
        0.6,
        capacity=2,
        diffusivity=diffusivity,
        velocity=[0.5, 0],
        source=0.25,
        initial="x",
        boundary={
            "left": {"value": "1 + t"},
            "right": {"flux": "-t"},
            "walls": {"transfer": 1, "ambient": "t"},
        },
    )
    series = solve(problem, 1, **options).series
    inflow = sum(values for name, values in series.items() if name.startswith("flux."))
    for n in range(1, 21):
        stored = 2 * weights(options["method"], 0.6, n) @ series["integral"][n::-1] / 0.05**0.6
        assert inflow[n] + 0.25 * 2 == pytest.approx(stored, rel=1e-9)


@pytest.mark.parametrize("method", ["gl", "l1", "bdf2", "qia"])
def test_a_constant_operator_factorises_once(method):
    boundary = {"left": {"value": "sin(t)"}, "right": {"transfer": 2, "ambient": "t"}, "top": {"flux": "t"}}
    problem = Problem(
        make_mesh("rectangle", 1, 4), [1, 0.5], velocity=["y", 0], source="t - x*u", boundary=boundary
    )
    assert solve(problem, 1, step=0.02, method=method).stats.factorizations == 1 + (method == "qia")


def test_outputs_between_steps_are_interpolated():
    problem = Problem(make_mesh("interval"), 0.5, boundary={"left": {"value": 1}})
    before, between, after = solve(problem, 1, step=0.1, times=[0.2, 0.225, 0.3]).series["integral"]
    assert between == pytest.approx(0.75 * before + 0.25 * after)


@pytest.mark.parametrize(
    ("name", "along", "point"),
    [("rect_xz_41.msh", "z", [0.7, 0, 0.4]), ("rect_z5_41.msh", "y + z - 5", [0.7, 0.4, 5])],
)
def test_formulas_and_probes_keep_the_files_coordinates(name, along, point):
    problem = Problem(read_mesh(MESHES / name), 0.5, initial=along, boundary={"all": {"value": along}})
    assert solve(problem, 1, step=1, probes={"p": point}).series["p"] == pytest.approx(0.4)


def test_scikit_fem_meshes_and_python_functions():
    fem = skfem.MeshTri().refined(2).with_boundaries({"in": lambda x: x[0] == 0})
    by_function = Problem(
        fem, 0.5, diffusivity=lambda u, y: 1 + y * u, boundary={"in": {"value": lambda t: t}}
    )
    by_formula = Problem(fem, 0.5, diffusivity="1 + y*u", boundary={"in": {"value": "t"}})
    np.testing.assert_allclose(
        solve(by_function, 1, step=0.1).u, solve(by_formula, 1, step=0.1).u, rtol=1e-10
    )


def test_peclet_warning():
    problem = Problem(make_mesh("interval", 1, 10), 1, diffusivity=0.01, velocity=[1])
    with pytest.warns(SubdiffWarning, match="Péclet number reaches 5;"):
        solve(problem, 1, step=1)


@pytest.mark.parametrize("options", [{"step": 0.01}, {}])
@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"source": "u^2", "initial": 5}, "failed"),
        ({"diffusivity": "(t - 0.6)*(t - 0.9)"}, "negative"),
        ({"boundary": {"left": {"value": "sqrt((t - 0.6)*(t - 0.9))"}}}, "not finite"),
    ],
)
def test_a_failure_carries_the_series_so_far(model, message, options):
    with pytest.raises(SolveError, match=message) as caught:
        solve(Problem(make_mesh("interval", 1, 4), 0.9, **model), 1, **options)
    assert 0 < caught.value.solution.t[-1] <= caught.value.t < 0.7


def test_a_run_that_cannot_fit_says_what_would(monkeypatch):
    problem = Problem(make_mesh("box", 1, 30), 0.5)
    monkeypatch.setattr("subdiff.engines.budget.available_memory", lambda: 4e8)
    with pytest.raises(InputError, match=r"GB.*would fit with solver.linear = amg"):
        solve(problem, 1, linear="lu", engine="step")
    with pytest.raises(InputError, match=r"about [\d,]+ cells instead"):
        make_mesh("box", 1, 300)
