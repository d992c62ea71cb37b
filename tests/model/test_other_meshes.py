"""The same problem on a finer mesh, and on the cells of another."""

from dataclasses import replace
from math import pi

import numpy as np
import pytest

from subdiff import InputError, Problem, fit, load_case, make_mesh, solve
from subdiff.fem.elements import Space, describe


def near_the_origin(problem, halvings=1.0):
    centres = problem.mesh.centres(slice(None))[..., 0]
    return np.tile(halvings * (abs(centres).max(axis=0) < 0.5), (problem.mesh.dimension, 1))


def test_a_grid_is_split_along_one_axis_and_graded():
    patch = {"inlet": {"where": "(x < 1e-3)*(y > 0.5)"}}
    problem = Problem(make_mesh("rectangle", 1, 4, "p1"), 1, boundary=patch, periodic=["y"])
    halvings = near_the_origin(problem, 3) * [[1], [0]]
    finer = problem.refined(halvings)
    x, y = map(np.unique, finer.mesh.fem.doflocs)
    assert np.diff(x) * 32 == pytest.approx([1] * 16 + [2] * 4 + [4] * 2)
    assert (len(y), finer.has_grid, len(finer.mesh.seams[0].low)) == (5, True, 22)
    for _ in range(3):  # until the slack of the condition would take in other facets
        finer = finer.refined(3.0 * np.array([[1], [0]]) * (finer.mesh.centres(slice(None))[0, :, 0] < 0.01))
    assert describe(finer.mesh)["boundaries"]["inlet"] == pytest.approx(0.5)


@pytest.mark.parametrize("built_in", [True, False])
@pytest.mark.parametrize(
    ("shape", "element"), [("interval", "p2"), ("rectangle", "q2"), ("rectangle", "p2"), ("box", "p2")]
)
def test_nodal_values_and_boundaries_are_carried_over(shape, element, built_in):
    def quadratic(mesh):
        x, y, z = Space(mesh, 2).nodes
        return 1 + x * x - 2 * x * y + z

    mesh = make_mesh(shape, 1, 2, element)
    mesh = mesh if built_in else replace(mesh, shape=None)
    problem = Problem(mesh, 1, initial=quadratic(mesh), boundary={"a": {"where": "(x > 0.999)*(y < 0.5)"}})
    finer = problem.refined(near_the_origin(problem, 1.5))
    assert finer.mesh.cells > mesh.cells
    assert finer.has_grid == built_in
    assert finer.species["u"].initial == pytest.approx(quadratic(finer.mesh))
    assert describe(finer.mesh)["boundaries"]["a"] == pytest.approx(1 if shape == "interval" else 0.5)
    assert finer.on_plain_mesh().identity(1) == problem.identity(1)


@pytest.mark.parametrize(("shape", "element"), [("disk", "p1"), ("disk", "p2"), ("rectangle", "q1")])
def test_new_nodes_go_onto_the_curves(shape, element):
    problem = Problem(make_mesh(shape, 1, 4, element), 1, regions={"a": "hypot(x - 0.4, y - 0.4) < 0.3"})
    halvings = np.zeros((2, problem.mesh.cells))
    for misfit in problem.misfits.values():
        halvings[:, misfit.cells] = 1
    finer = problem.refined(halvings)
    before, after = describe(problem.mesh), describe(finer.mesh)
    assert abs(after["regions"]["a"] - pi * 0.09) < abs(before["regions"]["a"] - pi * 0.09) / 3
    whole, outline = (pi, 2 * pi) if shape == "disk" else (1, 4)
    assert abs(after["measure"] - whole) < abs(before["measure"] - whole) / 3 + 1e-12
    assert sum(after["boundaries"].values()) == pytest.approx(outline, rel=1e-3)
    assert finer.identity(1) == problem.refined(halvings).identity(1)


def test_a_refined_problem_keeps_its_points_and_maps():
    problem = Problem(
        make_mesh("interval", 1, 4, "p2"),
        1,
        upwind="monotone",
        maps={"g": {"points": [0, 1], "values": [0, 2]}},
        source="g",
        points={"well": {"at": [0.3], "rate": 2}},
    )
    finer = problem.refined(near_the_origin(problem))
    assert solve(finer, 1, step=1).series["integral"][-1] == pytest.approx(3)


def test_too_fine_a_mesh_is_refused():
    problem = Problem(make_mesh("box", cells=2), 1)
    with pytest.raises(InputError, match="cells"):
        problem.refined(np.full((3, 8), 12.0))


@pytest.mark.parametrize(
    ("shape", "element", "condition", "exact", "factor"),
    [
        ("interval", "p1", "x > 1 - w/10", lambda w: w / 10, 3),
        ("disk", "p2", "hypot(x, y) < w", lambda w: pi * w**2, 3),
        ("disk", "p2", "hypot(x, y) < w", lambda w: pi * w**2, 1 / 3),
        ("rectangle", "p2", "hypot(x - 2*w, y - 0.5) < w", lambda w: pi * w**2, 1.1),
        ("rectangle", "q1", "y < w + x/3", lambda w: w + 1 / 6, 1.5),
    ],
)
def test_cells_move_with_an_edge(shape, element, condition, exact, factor):
    def problem(w):
        return Problem(make_mesh(shape, 1, 6, element), 1, regions={"a": condition}, parameters={"w": w})

    first = problem(0.2)
    first = first.refined(near_the_origin(first, 0.5))
    assert problem(0.2).shaped_like(first).mesh.fem is first.mesh.fem
    areas = []
    for w in 0.2 * np.array([0.999, 1.001, factor]):
        moved = problem(w).shaped_like(first)
        np.testing.assert_array_equal(moved.mesh.fem.t, first.mesh.fem.t)
        areas.append(describe(moved.mesh)["regions"]["a"])
    assert areas[1] - areas[0] == pytest.approx(exact(0.2002) - exact(0.1998), rel=2e-5)
    assert areas[2] == pytest.approx(exact(0.2 * factor), rel=2e-5)


@pytest.mark.parametrize("w", [0.7, 1.2])
def test_edges_that_cross_or_vanish_get_their_own_mesh(w):
    mesh, regions = make_mesh("interval", cells=7), {"a": "x < w", "b": "x < 0.5"}
    first, second = (Problem(mesh, 1, regions=regions, parameters={"w": own}) for own in (0.3, w))
    assert second.shaped_like(first) is second


def test_a_file_s_cells_follow_the_scale():
    mesh = replace(make_mesh("rectangle", 1, 2, "p1"), shape=None)
    first = Problem(mesh, 1).refined(np.ones((2, 8)))
    moved = describe(Problem(mesh, 1, scale=3).shaped_like(first).mesh)
    assert (moved["cells"], moved["measure"]) == pytest.approx((32, 9))


def test_the_thickness_of_a_coat_is_fitted(tmp_path):
    (tmp_path / "case.toml").write_text(
        'parameters.w = 0.02\nmesh = { shape = "interval", size = "1 + w", cells = 10 }\n'
        'regions.coat = "x > 1"\nmodel = { alpha = 1, source = { coat = 1, all = 0 } }\n'
        'regions.core = "x < 1 - w"\ntime = { end = 3, step = 1 }'
    )
    case = load_case(tmp_path / "case.toml")
    moved = case.changed({"w": 0.05}).problem_like(case.problem)
    assert describe(moved.mesh)["regions"] == pytest.approx({"coat": 0.05, "core": 0.95})
    found = fit(case, {"t": [1, 2, 3], "integral": [0.033, 0.066, 0.099]}, ["w"])
    assert found.parameters["w"].value == pytest.approx(0.033, rel=1e-5)
