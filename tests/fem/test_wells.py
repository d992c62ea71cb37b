import mpmath as mp
import numpy as np
import pytest
import skfem
from exact import invert
from scipy.special import exp1

from subdiff import InputError, Problem, load_case, make_mesh, solve

K = 0.5


def graded(reach, cells, both_ways=False):
    ticks = reach * np.sinh(np.linspace(0, 4, cells + 1)) / np.sinh(4)
    return np.r_[-ticks[:0:-1], ticks] if both_ways else ticks


def response(dimension, alpha, r, t, amount=False):
    """To a unit rate, or a unit amount, in free space."""

    def transform(s):
        q = mp.sqrt(s**alpha / K)
        green = [mp.exp(-q * r) / (2 * q), None, mp.exp(-q * r) / (4 * mp.pi * r)][dimension - 1]
        return (green or mp.besselk(0, q * r) / (2 * mp.pi)) / K * (s ** (alpha - 1) if amount else 1 / s)

    return invert(transform, t)


@pytest.mark.parametrize("alpha", [1, 0.6])
def test_a_well_in_the_plane_draws_theis_s_cone(alpha):
    mesh = skfem.MeshQuad.init_tensor(*[graded(10, 12, both_ways=True)] * 2)
    problem = Problem(mesh, alpha, diffusivity=K, element="q2", points={"well": {"at": [0, 0], "rate": 3}})
    series = solve(problem, 1, times=[0.5, 1], probes={"near": [0.3, 0.4]}, rtol=1e-5).series
    exact = [
        exp1(0.25 / (4 * K * t)) / (4 * np.pi * K) if alpha == 1 else response(2, alpha, 0.5, t)
        for t in (0.5, 1)
    ]
    np.testing.assert_allclose(series["near"], 3 * np.array(exact), rtol=2e-3)


@pytest.mark.parametrize("key", ["rate", "amount"])
@pytest.mark.parametrize(("dimension", "symmetry"), [(1, None), (2, "cylindrical"), (3, "spherical")])
def test_a_symmetry_gives_the_source_in_the_whole_body(dimension, symmetry, key):
    mesh = skfem.MeshLine(graded(12, 60, both_ways=dimension == 1))
    points = {"well": {"at": [0], key: 1}}
    problem = Problem(mesh, 0.7, diffusivity=K, element="p2", symmetry=symmetry, points=points)
    found = solve(problem, 1, times=[1], probes={"p": [0.6]}).series["p"]
    assert found == pytest.approx(response(dimension, 0.7, 0.6, 1, key == "amount"), rel=2e-4)


@pytest.mark.parametrize("engine", ["step", "krylov"])
@pytest.mark.parametrize(
    ("shape", "element", "symmetry", "at"),
    [
        ("rectangle", "p1", None, [0.5, 0.25]),
        ("rectangle", "q2", "cylindrical", [0.3, 0.1]),
        ("box", "p1", None, [0.3, 0.4, 0.5]),
    ],
)
def test_rates_and_amounts_arrive_in_full(shape, element, symmetry, at, engine):
    points = {
        "pulse": {"at": at, "rate": "2 * (t < 0.25)", "amount": 3},
        "logged": {"at": np.zeros(len(at)), "rate": {"table": ([0, 1], [0, 1])}},
    }
    problem = Problem(make_mesh(shape, 1, 4, element), 1, capacity=2, symmetry=symmetry, points=points)
    series = solve(problem, 1, times=[0, 0.5, 1], engine=engine).series
    np.testing.assert_allclose(2 * series["integral"], [3, 3.625, 4], rtol=1e-8)


def test_the_first_row_shows_an_amount_where_it_is():
    points = {"spill": {"at": [0.52], "amount": 2}}
    problem = Problem(
        make_mesh("interval", 1, 10), 0.5, initial=1, regions={"a": "x < 0.5", "b": "x > 0.5"}, points=points
    )
    series = solve(problem, 1, times=[0], probes={"p": [0.4]}).series
    assert [series[name][0] for name in ("integral", "mean.a", "mean.b", "p")] == pytest.approx([3, 1, 5, 1])


def test_a_rate_may_depend_on_u():
    """A sink at the end of a rod acts as a transfer does."""
    common = {"alpha": 0.6, "initial": 1, "mesh": make_mesh("interval", 1, 8)}
    for rate in ("-2 * u", "-2 * u^2"):
        well = Problem(**common, points={"well": {"at": [1], "rate": rate}})
        wall = Problem(**common, boundary={"right": {"flux": rate}})
        np.testing.assert_allclose(solve(well, 1, step=0.1).u, solve(wall, 1, step=0.1).u, rtol=1e-8)


def test_a_shared_well_feeds_the_mobile_species_unless_they_have_their_own():
    species = {"a": {}, "b": {"points": {"well": {"amount": 5}}}, "c": {"diffusivity": 0}}
    problem = Problem(
        make_mesh("interval", 1, 8), 1, species=species, points={"well": {"at": 0.3, "rate": 2}}
    )
    series = solve(problem, 1, times=[1]).series
    assert [series[f"{name}.integral"][0] for name in "abc"] == pytest.approx([2, 5, 0])


def test_a_case_takes_the_mesh_s_point_and_a_table_of_rates(tmp_path):
    (tmp_path / "rod.msh").write_text(
        '$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n1\n0 1 "wells"\n$EndPhysicalNames\n'
        "$Nodes\n4\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n$EndNodes\n"
        "$Elements\n4\n1 15 2 1 1 1\n2 15 2 1 2 3\n3 2 2 2 1 1 2 3\n4 2 2 2 1 1 3 4\n$EndElements\n"
    )
    (tmp_path / "pump.csv").write_text("time (min),rate\n0,0\n1,2\n")
    (tmp_path / "case.toml").write_text(
        '[units]\ntime = "s"\n[parameters]\nm = 2\n[mesh]\nfile = "rod.msh"\nscale = 3\nrefine = 1\n'
        "[model]\nalpha = 1\n"
        '[points.wells]\nrate = { table = "pump.csv" }\namount = "2 * m"\n[time]\nend = 60\n'
    )
    result = solve(load_case(tmp_path / "case.toml"))
    assert result.series["integral"][-1] == pytest.approx(2 * (4 + 60))
    assert {tuple(node) for node in result.nodes[np.argsort(result.u)[-2:]]} == {(0, 0, 0), (3, 3, 0)}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"points": {"w": {"at": [2], "rate": 1}}}, r"points\.w\.at = \[2\.0\] lies outside the mesh"),
        ({"points": {"w": {"rate": 1}}}, "needs its place.*there is no point 'w'"),
        ({"points": {"w": {"at": [0.5], "rates": 1}}}, "Did you mean 'rate'"),
        ({"points": {"w": {"at": [0.5], "amount": "t"}}}, "cannot depend on t"),
        ({"species": {"a": {"diffusivity": 0, "points": {"w": {"at": [0.5], "rate": 1}}}}}, "immobile there"),
    ],
)
def test_a_faulty_point_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        Problem(make_mesh("interval"), 0.5, **given)


@pytest.mark.parametrize(("upwind", "speed"), [("streamline", "1"), ("monotone", "(1 + t)")])
def test_a_pump_takes_just_what_its_flow_brings(upwind, speed):
    """The flow is singular inside a cell, and u stays 1."""
    velocity = [f"-{speed} * ({c} - 0.53) / (2 * pi * ((x - 0.53)^2 + (y - 0.53)^2))" for c in "xy"]
    problem = Problem(
        make_mesh("rectangle", 1, 5, "q2"),
        1,
        diffusivity=0.01,
        velocity=velocity,
        conservative=True,
        upwind=upwind,
        initial=1,
        boundary={"all": {"value": 1}},
        points={"pump": {"at": [0.53, 0.53], "rate": f"-{speed} * u"}},
    )
    np.testing.assert_allclose(solve(problem, 2, step=1).u, 1, rtol=2e-3)
