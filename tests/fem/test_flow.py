import numpy as np
import pytest
import skfem
from exact import observed_order
from scipy.linalg import eigvals
from scipy.spatial import Delaunay
from scipy.special import gamma

from subdiff import InputError, Problem, SolveError, SubdiffWarning, make_mesh, solve
from subdiff.fem.discrete import Discretization

UPWINDS = ["streamline", "monotone"]


def jumbled(cells, dimension=2):
    """Simplices without any pattern, many of them obtuse."""
    x = np.reshape(np.meshgrid(*[np.linspace(0, 1, cells + 1)] * dimension), (dimension, -1))
    x = x + np.random.default_rng(1).uniform(-0.3, 0.3, x.shape) / cells * (x % 1 > 0)
    simplices = Delaunay(x.T).simplices
    simplices = simplices[abs(np.linalg.det(x.T[simplices[:, 1:]] - x.T[simplices[:, :1]])) > 1e-12]
    return (skfem.MeshTri if dimension == 2 else skfem.MeshTet)(x, np.ascontiguousarray(simplices.T))


def inlet(condition, **given):
    mesh = make_mesh("interval", 10, 200, "p2")
    return Problem(mesh, 1, **{"diffusivity": 0.05, "velocity": [1], "boundary": {"left": condition}} | given)


@pytest.mark.parametrize(
    "given", [{}, {"conservative": True}, {"upwind": "streamline"}, {"upwind": "monotone"}]
)
def test_an_inflow_is_all_that_enters(given):
    series = solve(inlet({"inflow": 1}, **given), 2, times=[2]).series
    assert [*series["integral"], *series["flux.left"]] == pytest.approx([2, 1], rel=1e-8)


def test_a_flux_where_the_flow_enters_is_questioned():
    with pytest.warns(SubdiffWarning, match=r"left\.flux gives only the diffusive.*boundary\.left\.inflow"):
        assert solve(inlet({"flux": 1}), 2, times=[2]).series["integral"] == pytest.approx(43.95, abs=0.01)
    assert solve(inlet({"flux": "1 - u"}), 2, times=[2]).series["integral"] == pytest.approx(2)
    assert solve(inlet({"flux": 1}, velocity=[-1]), 2, times=[2]).series["flux.left"] == pytest.approx(
        0, abs=1e-3
    )
    along_the_wall = Problem(make_mesh("disk", 1, 7), 1, velocity=["-y", "x"], boundary={"rim": {"flux": 1}})
    assert solve(along_the_wall, 1, step=1).series["integral"][-1] == pytest.approx(2 * np.pi, rel=0.01)


def test_the_peclet_warning_names_the_remedy():
    with pytest.warns(SubdiffWarning, match=r'Péclet.*model\.upwind = "streamline", or "monotone"'):
        solve(inlet({"value": 1}, diffusivity=1e-3), 1, step=1)


@pytest.mark.parametrize("engine", ["step", "krylov"])
@pytest.mark.parametrize("upwind", [None, *UPWINDS])
@pytest.mark.parametrize(
    "more", [{}, {"symmetry": "cylindrical"}, {"partition": "1 + (x > 0.5)"}, {"periodic": ["y"]}]
)
def test_the_amount_balances_wells_and_fluxes(more, upwind, engine):
    walls = {} if "periodic" in more else {"top": {"value": "t"}, "bottom": {"transfer": 2, "ambient": 1}}
    problem = Problem(
        make_mesh("rectangle", 1, 6),
        0.6,
        capacity=2,
        diffusivity=0.01 if upwind else 1,
        velocity=["1 + x^2", "0.5 * y"],
        conservative=True,
        upwind=upwind,
        initial="x",
        points={
            "well": {"at": [0.3, 0.6], "rate": "1 + t", "amount": 0.5},
            "edge": {"at": [1, 0.9], "rate": 2},
        },
        boundary={"left": {"inflow": "t"}} | walls,
        **more,
    )
    result = solve(problem, 1, step=0.1, engine=engine)
    assert result.engine == engine
    stored, entering = balance(result.series, 0.6, 0.1)
    np.testing.assert_allclose(2 * stored, entering + 3 + result.t[1:], rtol=1e-8, atol=1e-8)


def balance(series, alpha, step, prefix=""):
    """L1's derivative of the integral, and the sum of the fluxes."""

    increments = np.diff(series[f"{prefix}integral"])
    kernel = np.diff(np.arange(len(increments) + 1.0) ** (1 - alpha)) / gamma(2 - alpha) / step**alpha
    entering = sum(values[1:] for name, values in series.items() if name.startswith(f"{prefix}flux."))
    return np.convolve(increments, kernel)[: len(increments)], entering


@pytest.mark.parametrize("upwind", UPWINDS)
@pytest.mark.parametrize("velocity", [["1 + x", "y"], ["(1 + x) * cos(3*t)", "y"]])
def test_species_that_react_in_a_changing_flow_keep_their_balance(velocity, upwind):
    species = {"a": {"source": "b - a^2 * (1 + x)"}, "b": {"source": "a^2 * (1 + x) - b", "diffusivity": 0}}
    problem = Problem(
        make_mesh("rectangle", 1, 5, "p1"),
        0.6,
        species=species,
        diffusivity=0.01,
        velocity=velocity,
        conservative=True,
        upwind=upwind,
        boundary={"left": {"value": 1}},
    )
    series = solve(problem, 1, step=0.1).series
    (a, entering), (b, _) = (balance(series, 0.6, 0.1, f"{name}.") for name in "ab")
    np.testing.assert_allclose(a + b, entering, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("options", [{"step": 0.02}, {"rtol": 1e-4}])
@pytest.mark.parametrize(
    ("mesh", "given"),
    [
        (make_mesh("interval", 1, 10, "p2"), {"velocity": [1], "source": "-200 * u * (x > 0.8)"}),
        (make_mesh("rectangle", 1, 10), {"velocity": [1, "0.5 * cos(4*t)"]}),
        (jumbled(10), {"velocity": [1, 0.4], "conservative": True, "source": "-20 * u^2"}),
        (jumbled(4, 3), {"velocity": [2.5, 0.4, -1]}),
    ],
)
def test_monotone_keeps_the_range_at_a_peclet_number_of_100(mesh, given, options):
    boundary = {"in": {"where": "x < 1e-6", "value": "y < 0.5"}, "out": {"where": "x > 0.999999", "value": 0}}
    problem = Problem(
        mesh, 0.8, diffusivity=5e-4, upwind="monotone", initial="0.3 < x < 0.55", boundary=boundary, **given
    )
    frames = np.array(list(solve(problem, 0.6, frames=[0, 0.02, 0.1, 0.3, 0.6], **options).frames.values()))
    assert frames.min() > -1e-9 and frames.max() < 1 + 1e-9


def test_monotone_converges_on_obtuse_cells_and_says_what_it_cannot_promise():
    errors = []
    for cells in (16, 32):
        mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, cells + 1)] * 2)
        given = {"diffusivity": [[1, -0.5], [-0.5, 1]], "velocity": [1, 0], "source": "1 + y"}
        problem = Problem(mesh, 1, upwind="monotone", boundary={"all": {"value": "x * y"}}, **given)
        with pytest.warns(SubdiffWarning, match="cannot rule out an undershoot"):
            result = solve(problem, 1e6, step=1e6)
        errors.append(abs(result.u - result.nodes[:, 0] * result.nodes[:, 1]).max())
    assert observed_order(errors) > 0.9


@pytest.mark.parametrize(
    ("element", "speed", "conservative"),
    [("p1", "1", False), ("q1", "1", True), ("p2", "1", True), ("p1", "(1 - 3*t)", True)],
)
def test_streamline_converges_with_memory(element, speed, conservative):
    """u = t·sin(3x + y), for which L1 is exact."""
    shape, slope = "sin(3*x + y)", "cos(3*x + y)"
    carried = f"{speed} * ((3 * (1 + x) + 0.5) * {slope} + {int(conservative)} * {shape})"
    errors = []
    for cells in (16, 32):
        problem = Problem(
            make_mesh("rectangle", 1, cells, element),
            0.5,
            diffusivity=1e-5,
            velocity=[f"{speed} * (1 + x)", f"{speed} * 0.5"],
            conservative=conservative,
            upwind="streamline",
            source=f"t^0.5 / gamma(1.5) * {shape} + t * ({carried} + 1e-4 * {shape})",
            boundary={"all": {"value": f"t * {shape}"}},
        )
        result = solve(problem, 1, step=0.25)
        errors.append(np.sqrt(np.mean((result.u - np.sin(result.nodes @ [3, 1, 0])) ** 2)))
    assert observed_order(errors) > 1.8


def test_streamline_gets_a_boundary_layer_at_the_nodes():
    boundary = {"left": {"value": 0}, "right": {"value": 1}}
    problem = Problem(
        make_mesh("interval", 1, 10),
        1,
        diffusivity=0.02,
        velocity=[1],
        upwind="streamline",
        boundary=boundary,
    )
    result = solve(problem, 20)
    np.testing.assert_allclose(result.u, np.expm1(result.nodes[:, 0] / 0.02) / np.expm1(50), atol=1e-7)


@pytest.mark.parametrize(("mesh", "element"), [(jumbled(8), "p1"), (jumbled(4), "p2"), (jumbled(3, 3), "p1")])
@pytest.mark.parametrize("velocity", [[1, 0.3], ["x - 0.5", "y - 0.5"]])
def test_streamline_leaves_the_mass_definite_where_the_flow_starts(mesh, element, velocity):
    velocity = velocity + [0] * (mesh.dim() - 2)
    problem = Problem(
        mesh,
        1,
        element=element,
        diffusivity=1e-6,
        velocity=velocity,
        upwind="streamline",
        capacity={"light": 1, "all": 100},
        regions={"light": "x < 0.5"},
    )
    mass = Discretization(problem).system.stores.mass.toarray()
    assert eigvals(mass + mass.T).real.min() > 0


def test_a_converging_flow_piles_u_up():
    """With v = −x, a uniform u grows as E_α(t^α), and a step that is too long for that is no answer."""
    problem = Problem(make_mesh("interval", 1, 8), 0.5, velocity=["-x"], conservative=True, initial=1)
    assert solve(problem, 4).u == pytest.approx(108.940904, rel=1e-5)
    with pytest.raises(SolveError, match="grow"):
        solve(problem, 100, step=50)


def test_species_take_one_kind_of_upwinding():
    with pytest.raises(InputError, match="Choose one for all"):
        Problem(make_mesh("interval"), 1, upwind="monotone", species={"a": {}, "b": {"upwind": "streamline"}})


@pytest.mark.parametrize("species", [None, {"a": {"source": "-a * b"}, "b": {"source": "-a * b"}}])
def test_a_flow_that_enters_an_open_side_is_not_taken_for_growth(species):
    def run(conservative):
        mesh, boundary = make_mesh("rectangle", [2, 1], [64, 32]), {"left": {"value": "y < 0.5"}}
        given = {"diffusivity": 0.02, "velocity": [1, 0.3], "species": species, "boundary": boundary}
        return list(
            solve(Problem(mesh, 0.8, conservative=conservative, **given), 1, step=0.5).series.values()
        )

    np.testing.assert_allclose(run(True)[:2], run(False)[:2], rtol=1e-7)


@pytest.mark.parametrize("options", [{"engine": "step"}, {}])
def test_what_settles_in_a_closed_column_stays_there_for_ever(options):
    given = {"diffusivity": 0.1, "velocity": [-1], "initial": 1, "boundary": {"all": {"inflow": 0}}}
    problem = Problem(make_mesh("interval", 1, 50, "p2"), 1, **given)
    with pytest.warns(SubdiffWarning, match="round-off may change the amount"):
        solve(problem, 1e12, step=1e12, **options)
    result = solve(problem, 1e12, **options)
    np.testing.assert_allclose(result.series["integral"], 1, rtol=1e-8)
    np.testing.assert_allclose(result.u, 10 * np.exp(-10 * result.nodes[:, 0]) / -np.expm1(-10), rtol=1e-4)


def test_monotone_lets_nothing_drift_along_the_diagonals():
    given = {"diffusivity": 0.05, "velocity": [0, -1], "initial": 1, "boundary": {"all": {"inflow": 0}}}
    result = solve(
        Problem(make_mesh("rectangle", 1, 16, "p1"), 1, upwind="monotone", conservative=True, **given),
        1e5,
        step=1e5,
    )
    np.testing.assert_allclose(result.u[result.nodes[:, 1] == 0], 20, rtol=0.01)


@pytest.mark.parametrize("element", ["p1", "p2"])
@pytest.mark.parametrize(("speed", "rate", "exact"), [("x", 0, np.exp(-3)), ("1 / (4 * pi * x^2)", 1, 1)])
def test_streamline_keeps_a_sphere_uniform(speed, rate, exact, element):
    given = {"diffusivity": 1e-3, "velocity": [speed], "initial": 1, "points": {"w": {"at": 0, "rate": rate}}}
    problem = Problem(
        make_mesh("interval", 1, 10, element),
        1,
        symmetry="spherical",
        conservative=True,
        upwind="streamline",
        **given,
    )
    np.testing.assert_allclose(solve(problem, 1).u, exact, rtol=1e-5)


def test_streamline_carries_a_hill_round_in_a_flow_that_changes():
    given = {
        "diffusivity": 1e-5,
        "velocity": ["2 * t"],
        "initial": "exp(-100 * (x - 0.5)^2)",
        "periodic": ["x"],
    }
    result = solve(Problem(make_mesh("interval", 1, 16, "p2"), 1, upwind="streamline", **given), 1, rtol=1e-3)
    np.testing.assert_allclose(result.u, np.exp(-100 * (result.nodes[:, 0] - 0.5) ** 2), atol=0.04)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"diffusivity": "1e-3 + exp(-20 * u)"}, "Péclet"),
        ({"velocity": ["-t"], "diffusivity": 1e-3, "upwind": "streamline"}, "piles u up against left"),
        ({"points": {"w": {"at": 1, "amount": 1}}}, "leaves there at once"),
        ({"points": {"w": {"at": 0.5}}}, "neither a rate nor an amount"),
    ],
)
def test_what_a_flow_or_a_well_does_not_do_as_expected_is_said(given, message):
    given = {"velocity": [1], "boundary": {"left": {"inflow": 1}, "right": {"value": 0}}} | given
    with pytest.warns(SubdiffWarning, match=message):
        solve(Problem(make_mesh("interval", 1, 20), 1, **given), 0.4, step=0.05)
