"""A result's values at points, and its conversions."""

import pickle
import sys

import meshio
import numpy as np
import pytest

from subdiff import InputError, Problem, SolveError, make_mesh, solve

pytestmark = pytest.mark.usefixtures("undrawn")
INSIDE = np.random.default_rng(0).uniform(0.05, 0.55, (40, 3))


def rising(shape="interval", element="p2", **more):
    """u = shape + t, which L1 and the element hold exactly. Returns the problem and u."""
    formula = "1 + x + 2*y + 3*z" + " + x*x + x*y" * (element[1] == "2")
    laplacian = {None: 2, "cylindrical": "(4 + (1 + y)/x)", "spherical": "(6 + 2/x)"}[more.get("symmetry")]
    problem = Problem(
        make_mesh(shape, cells=3, element=element),
        1,
        initial=formula,
        source=f"1 - {laplacian}" if element[1] == "2" else 1,
        boundary={"right" if "symmetry" in more else "all": {"value": f"{formula} + t"}},
        estimate=False,
        **more,
    )

    def exact(points, t):
        x, y, z = np.pad(points, ((0, 0), (0, 3 - points.shape[1]))).T
        return 1 + x + 2 * y + 3 * z + (x * x + x * y) * (element[1] == "2") + t

    return problem, exact


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize(
    ("shape", "element"),
    [
        ("interval", "p1"),
        ("interval", "p2"),
        ("rectangle", "p2"),
        ("rectangle", "q1"),
        ("box", "p1"),
        ("box", "q2"),
    ],
)
def test_values_between_the_nodes_are_exact_for_a_polynomial(shape, element, stored, tmp_path):
    problem, exact = rising(shape, element)
    result = solve(problem, 1, step=0.1, frames=[0.3], out=tmp_path if stored else None)
    points = INSIDE[:, : problem.mesh.dimension]
    assert result.at(points) == pytest.approx(exact(points, 1), abs=1e-9)
    assert result.at(points, t=0.1 + 0.2) == pytest.approx(exact(points, 0.3), abs=1e-9)


def test_values_in_a_sphere():
    problem, exact = rising(symmetry="spherical")
    assert solve(problem, 1, step=0.5).at(INSIDE[:, 0]) == pytest.approx(exact(INSIDE[:, :1], 1), abs=1e-9)


def test_a_resumed_run_has_the_frames_from_before_and_survives_pickling(tmp_path):
    problem, exact = rising()
    solve(problem, 1, step=0.25, frames=[0.5], out=tmp_path)
    for _ in range(2):  # the second has nothing left to compute
        result = solve(problem, 2, step=0.25, frames=[0.5, 1.5], out=tmp_path, resume=True)
        result = pickle.loads(pickle.dumps(result))
        for t in (0.5, 1.5, None):
            assert result.at(INSIDE[:, :1], t) == pytest.approx(exact(INSIDE[:, :1], t or 2))


def test_the_frames_of_a_later_run_are_not_taken_for_its_own(tmp_path):
    first = solve(rising()[0], 1, step=0.5, frames=[0.5], out=tmp_path)
    solve(rising(element="p1")[0], 1, step=0.5, frames=[0.5], out=tmp_path)
    with pytest.raises(InputError, match=r"has been replaced.*Solve again"):
        first.at([0.5], 0.5)


@pytest.mark.parametrize("stored", [False, True])
def test_an_adapted_mesh_is_the_one_evaluated(stored, tmp_path):
    mesh, x = make_mesh("interval", cells=2), INSIDE[:, 0]
    problem = Problem(mesh, 1, initial="sin(pi*x)", boundary={"all": {"value": 0}}, tolerance=1e-3)
    result = solve(problem, 0.1, frames=[0.05], out=tmp_path if stored else None)
    assert result.at(x, 0.05) == pytest.approx(np.exp(-0.05 * np.pi**2) * np.sin(np.pi * x), abs=2e-3)
    assert len(result.to_meshio().points) == len(result.nodes) > 10


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize("element", ["p1", "p2"])
def test_an_immobile_species_keeps_its_jump(element, stored, tmp_path):
    species = {"free": {"initial": 2}, "bound": {"diffusivity": 0, "source": {"near": "x", "far": 5}}}
    regions = {"near": "x < 0.5", "far": "x > 0.5"}
    problem = Problem(make_mesh("interval", cells=4, element=element), 1, species=species, regions=regions)
    result = solve(problem, 2, step=0.5, frames=[1], out=tmp_path if stored else None)
    values = result.at([0.1, 0.49, 0.51], t=1)
    assert values == {"free": pytest.approx([2, 2, 2]), "bound": pytest.approx([0.1, 0.49, 5])}


def test_a_partition_keeps_its_jump_in_a_stored_frame(tmp_path):
    sides = {"near": 1, "far": 3}
    regions = {"near": "x < 0.5", "far": "x > 0.5"}
    problem = Problem(make_mesh("interval", cells=4), 1, regions=regions, partition=sides, initial=sides)
    assert solve(problem, 2, step=1, frames=[1], out=tmp_path).at([0.49, 0.51], 1) == pytest.approx([1, 3])


@pytest.fixture(scope="module")
def square():
    return solve(rising("rectangle", "q1")[0], 1, step=0.25, frames=[0.5], series={"twice": "2*integral"})


@pytest.mark.parametrize(
    ("points", "t", "message"),
    [
        ([[0.5, 0.5]], 0.75, r"no frame at t = 0.75.*0.5, 1\. .*frames=\[0.75\]"),
        ([[0.5, 0.5], [1.01, 0.5]], None, r"points\[1\] = \[1.01, 0.5\] lies outside.*0 ≤ x ≤ 1"),
        ([[0.5, 0.5, 0.1]], None, "outside"),
        ([[0.5], [0.5]], None, r"shape \(n, 2\)"),
        ([[0.5, np.nan]], None, "finite"),
        ("centre", None, "must be numbers"),
    ],
)
def test_nothing_is_guessed(square, points, t, message):
    with pytest.raises(InputError, match=message):
        square.at(points, t)


def test_a_failed_solve_has_its_frames_but_no_end():
    problem = Problem(make_mesh("interval", cells=2), 1, initial=1, source="u**2")
    with pytest.raises(SolveError) as failure:
        solve(problem, 2, frames=[0.5], step=0.01)
    assert failure.value.solution.at([0.3], 0.5) == pytest.approx([2], rel=0.02)  # 1/(1 − t)
    with pytest.raises(InputError, match=r"failed.*t=0.5"):
        failure.value.solution.at([0.3])


def test_the_dataframe_has_the_times_and_every_column(square):
    table = square.to_dataframe()
    assert list(table.columns) == ["t", *square.series]
    assert table["twice"].to_numpy() == pytest.approx(5 + 2 * np.linspace(0, 1, 5))


def test_pandas_is_named_if_it_is_missing(square, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(InputError, match="pip install pandas"):
        square.to_dataframe()


def test_the_meshio_mesh_can_be_written_and_is_a_copy(square, tmp_path):
    square.to_meshio().point_data["u"][:] = 0
    square.to_meshio().write(tmp_path / "last.vtu")
    mesh = meshio.read(tmp_path / "last.vtu")
    assert mesh.point_data["u"] == pytest.approx(2 + mesh.points @ [1, 2, 3])
    assert mesh.cells_dict["quad"].shape == (9, 4)
