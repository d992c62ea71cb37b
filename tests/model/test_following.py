"""Built-in shapes follow the edges of regions, and `misfits` measures what cells cannot match."""

from dataclasses import replace
from math import pi

import numpy as np
import pytest

from subdiff import InputError, Problem, SubdiffWarning, make_mesh, solve
from subdiff.fem.elements import describe


def region(shape, condition, element=None, cells=None, **keys):
    return Problem(make_mesh(shape, 1, cells, element), 1, regions={"a": condition}, **keys)


def measure(problem):
    return describe(problem.mesh)["regions"]["a"]


def as_from_a_file(mesh):
    return replace(mesh, shape=None, regions={})


def assert_sound(mesh):
    ratios = mesh.volume_ratio(np.arange(mesh.cells), mesh.kind.nodes(2).T)
    assert (ratios / ratios.mean(axis=1, keepdims=True)).min() > 0.1


def test_a_thin_coat_releases_what_laplace_inversion_gives():
    problem = Problem(
        make_mesh("interval", 4.06e-3, element="p2"),
        0.8,
        symmetry="spherical",
        regions={"core": "x < 4e-3", "coating": "x > 4e-3"},
        diffusivity={"core": 2e-10, "coating": 2e-12},
        initial={"core": 1, "coating": 0},
        boundary={"right": {"value": 0}},
    )
    assert problem.mesh.cells == 101
    assert solve(problem, 86400).series["integral"][-1] == pytest.approx(2.189137e-7, rel=1e-5, abs=0)


@pytest.mark.parametrize(
    ("shape", "element", "condition", "exact"),
    [
        ("interval", "p1", "abs(x - 0.337) < 1e-6", 2e-6),
        ("interval", "p2", "(x - 0.337)^2 < 1e-10", 2e-5),
        ("interval", "p1", "7*x - floor(7*x) > 0.999", 1e-3),
        ("interval", "p1", lambda x: x > 1 - 1e-5, 1e-5),
        ("rectangle", "q2", "(x > 0.31)*(0.2 < y < 0.203)", 0.69 * 0.003),
        ("rectangle", "p1", "max(abs(x - 0.4), abs(y - 0.6)) < 0.003", 0.006**2),
        ("rectangle", "q1", lambda x, y: (x > 0.31) & (y < 0.77), 0.69 * 0.77),
        ("rectangle", "q1", lambda x, y: x > 0.63, 0.37),
        ("box", "q1", lambda x, y, z: (x > 0.63) & (z > 0.5), 0.185),
        ("box", "p2", "max(x < 0.13, z > 0.99)", 1 - 0.87 * 0.99),
    ],
)
def test_edges_along_the_axes_are_exact(shape, element, condition, exact):
    problem = region(shape, condition, element, 4)
    assert measure(problem) == pytest.approx(exact, rel=1e-9, abs=0)
    assert problem.has_grid
    assert problem.misfits == {}


@pytest.mark.parametrize(
    ("shape", "elements", "condition", "exact"),
    [
        ("disk", "p1 p2", "hypot(x, y) < 0.01", pi * 1e-4),
        ("disk", "p1 p2", "x^2 + y^2 > 0.995^2", pi * (1 - 0.995**2)),
        ("disk", "p1", lambda x, y: abs(np.hypot(x, y) - 0.6) < 0.002, pi * 1.2 * 0.004),
        ("disk", "p2", "(hypot(x, y) < 0.52)*(x + y > 0)", pi * 0.52**2 / 2),
        ("disk", "p1 p2", "x > 0.99", np.arccos(0.99) - 0.99 * np.sqrt(1 - 0.99**2)),
        ("rectangle", "p1 p2 q1 q2", "hypot(x - 0.4, y - 0.5) < 0.3", pi * 0.09),
        ("rectangle", "p1", "(x - 0.41)^2 + (y - 0.52)^2 < 0.004^2", pi * 0.004**2),
        ("rectangle", "p2", "0.3 < hypot(x - 0.5, y - 0.5) < 0.303", pi * (0.303**2 - 0.09)),
        ("rectangle", "p2", lambda x, y: np.hypot(x, y) < 0.55, pi * 0.55**2 / 4),
    ],
)
def test_curved_edges_are_fitted(shape, elements, condition, exact):
    for element in elements.split():
        problem = region(shape, condition, element, 8)
        assert measure(problem) == pytest.approx(exact, rel=4e-3 if "1" in element else 3e-5)
        assert problem.mesh.kind.family == element[0]
        assert_sound(problem.mesh)
        assert problem.ragged_regions() == []
        problem.check_regions()


@pytest.mark.parametrize("element", ["p1", "q2"])
@pytest.mark.parametrize(
    ("condition", "exact"),
    [("abs(y - 0.3*x - 0.31) < 0.002", 0.004), ("abs(x - 0.5) + abs(y - 0.47) < 0.01", 2e-4)],
)
def test_oblique_edges_and_their_corners_are_exact(element, condition, exact):
    assert measure(region("rectangle", condition, element, 6)) == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize(
    ("shape", "element", "condition"),
    [
        ("interval", "p2", "max(x < 0.1 + 0.2 + 0.2, x < 0.33)"),
        ("rectangle", "p2", "y < x"),
        ("box", None, "(x > 0.25)*(z < 0.5 + 1e-13)"),
        ("disk", "p2", "y > 0"),
    ],
)
def test_a_mesh_that_follows_already_stays(shape, element, condition):
    problem = region(shape, condition, element, 4)
    assert problem.identity(1) == problem.on_plain_mesh().identity(1)
    np.testing.assert_array_equal(problem.mesh.fem.doflocs, make_mesh(shape, 1, 4, element).fem.doflocs)


def test_a_ring_that_lies_on_a_circle_stays_only_if_it_has_nodes_enough():
    coarse, fine = (region("disk", "x^2 + y^2 < 0.25", "p1", cells) for cells in (4, 16))
    assert fine.identity(1) == fine.on_plain_mesh().identity(1)
    assert measure(coarse) == pytest.approx(np.pi / 4, rel=3e-3)


def test_nodal_values_and_own_nodes_keep_the_mesh():
    assert measure(region("interval", "x < 0.33", cells=10, initial=np.ones(11))) == pytest.approx(0.3)
    mesh = make_mesh("interval", cells=2)
    graded = replace(mesh, fem=replace(mesh.fem, doflocs=mesh.fem.doflocs**2))
    assert measure(Problem(graded, 1, regions={"a": "x < 0.3"})) == 0.25


@pytest.mark.parametrize(
    ("shape", "element", "condition", "keys"),
    [
        ("interval", "p1", "x > 0.77", {}),
        ("interval", "p1", "x > 0.77", {"partition": {"a": 3, "all": 1}}),
        ("interval", "p2", "x > 0.99", {"upwind": "monotone"}),
        ("rectangle", "q2", "x > 0.77", {"partition": {"a": 3, "all": 1}, "periodic": ["y"]}),
        ("rectangle", "p1", "y > 0.51 + x/100", {}),
        ("rectangle", "q1", "y > 0.51 + x/100", {}),
        ("disk", "p2", "hypot(x, y) > 0.77", {}),
    ],
)
def test_a_result_starts_another_run_with_the_same_amount(shape, element, condition, keys):
    keys = keys | {"diffusivity": 1e-3}
    first = region(shape, condition, element, 6, source={"a": 1, "all": 0}, estimate=False, **keys)
    second = region(shape, condition, element, 6, initial=solve(first, 1, step=1).u, estimate=False, **keys)
    np.testing.assert_array_equal(second.mesh.fem.doflocs, first.mesh.fem.doflocs)
    assert solve(second, 1, step=1).series["integral"][-1] == pytest.approx(measure(first))


def test_the_count_of_nodal_values_chooses_the_mesh():
    def size(u, v, **keys):
        species = {"p": {"initial": np.ones(u)}, "q": {"initial": np.ones(v), **keys}}
        return measure(region("interval", "x < 0.33", cells=10, species=species))

    assert [size(11, 11), size(12, 12)] == pytest.approx([0.3, 0.33])
    jump = {"partition": {"a": 2, "all": 1}}
    assert [size(11, 12, **jump), size(13, 14, **jump)] == pytest.approx([0.3, 0.33])
    for counts in (11, 12), (20, 20):
        with pytest.raises(InputError, match=r"as given has 11 nodes.*has 12\."):
            size(*counts)


def test_scale_refine_and_monotone_upwinding():
    problem = region("rectangle", "x < 0.7", "q2", 2, scale=3, refine=1, upwind="monotone")
    assert (problem.element, problem.mesh.cells) == ("q1", 80)
    assert measure(problem) == pytest.approx(2.1)


def test_a_curve_may_cross_periodic_sides():
    problem = region("rectangle", "hypot(x, y - 0.4) < 0.3", "p2", 6, periodic=["x", "y"])
    assert measure(problem) == pytest.approx(pi * 0.045, rel=1e-5)


def test_the_ends_of_a_boundary_get_nodes_but_its_slack_gets_none():
    patches = {"a": {"where": "(x < 1e-6)*(0.33 < y < 0.61)"}, "b": {"where": "x > 1.999"}}
    mesh = Problem(make_mesh("rectangle", [2, 1], 8), 1, boundary=patches).mesh
    lengths = describe(mesh)["boundaries"]
    assert (mesh.cells, lengths["a"], lengths["b"]) == pytest.approx((72, 0.28, 1))


def test_regions_that_leave_a_gap_take_whole_cells_with_a_warning():
    regions = {"a": "x < 0.49", "b": "x > 0.51"}
    with pytest.warns(SubdiffWarning, match="take whole cells.*no value for 1 cells"):
        problem = Problem(make_mesh("interval", cells=4), 1, regions=regions, capacity={"a": 1, "b": 2})
    assert problem.misfits["a"].error == pytest.approx(0.01 / 0.49)


def test_the_misfit_of_a_shell_has_the_weight_of_the_symmetry():
    mesh = as_from_a_file(make_mesh("interval", cells=10))
    problem = Problem(mesh, 1, regions={"a": "x > 0.83", "b": "x < 0.5"}, symmetry="spherical")
    misfit = problem.misfits["a"]
    assert misfit.cells.tolist() == [8]
    assert misfit.misplaced == pytest.approx([4 / 3 * pi * (0.83**3 - 0.8**3)], rel=1e-3)
    assert misfit.measure == pytest.approx(4 / 3 * pi * (1 - 0.83**3), rel=1e-3)
    assert problem.ragged_regions() == ["a"]
    with pytest.warns(SubdiffWarning, match=r"regions.a, and its measure is 13.9\d% too large.*tolerance"):
        problem.check_regions()


@pytest.mark.parametrize("element", ["p1", "q1"])
def test_the_misfit_of_a_ball(element):
    problem = region("box", "x^2 + y^2 + z^2 < 0.49", element, 5)
    assert problem.misfits["a"].measure == pytest.approx(pi * 0.343 / 6, rel=2e-3)
    assert problem.ragged_regions() == ["a"]


def test_a_polygon_is_measured_and_is_no_alarm_in_a_file():
    lack = 24 / (2 * pi) * np.sin(2 * pi / 24) - 1
    disk = Problem(make_mesh("disk", cells=4), 1)
    assert disk.misfits["the disk"].error == pytest.approx(lack)
    with pytest.warns(SubdiffWarning, match="1.14% too small"):
        disk.check_regions()
    problem = Problem(as_from_a_file(make_mesh("disk", cells=6)), 1, regions={"a": "hypot(x, y) < 4/6"})
    assert problem.misfits["a"].error == pytest.approx(lack, rel=1e-3)
    assert problem.ragged_regions() == []
    problem.check_regions()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tolerance": 1}, r"must lie in \(0, 1\)"),
        ({"tolerance": 0.1, "estimate": False}, "needs the estimate"),
        ({"estimate": "no"}, "true or false"),
    ],
)
def test_the_keys_of_the_estimate_are_checked(keys, message):
    with pytest.raises(InputError, match=message):
        Problem(make_mesh("interval"), 1, **keys)
