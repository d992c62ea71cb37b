"""A boundary of a `where` condition is measured, and selected anew where it ends inside a facet."""

from dataclasses import replace
from math import asin, pi

import numpy as np
import pytest

from subdiff import Problem, SubdiffWarning, make_mesh, solve
from subdiff.fem.elements import describe


def patch(mesh, where, **keys):
    return Problem(mesh, 1, boundary={"b": {"where": where, "flux": 1}}, **keys)


def measure(problem):
    return describe(problem.mesh)["boundaries"]["b"]


@pytest.mark.parametrize(
    ("shape", "element", "where", "exact", "keys"),
    [
        ("disk", "p2", "abs(atan2(y, x)) < 0.1", 0.2, {}),
        ("disk", "p2", lambda x, y: (x > 0) & (abs(y) < 0.1), 2 * asin(0.1), {}),
        ("rectangle", "q1", "(y < 1e-6)*(0.5 < x < 0.985)", 0.485, {}),
        ("rectangle", "p1", "(y < 1e-6)*(x < 0.97)", pi * 0.97**2, {"symmetry": "cylindrical"}),
        ("box", "q1", "(z < 1e-6)*(hypot(x - 0.5, y - 0.5) < 0.2)", pi * 0.04, {}),
        ("box", "p1", "(x >= 1)*(y + 2*z < 0.9)", 0.2025, {}),
    ],
)
def test_the_true_measure_is_found(shape, element, where, exact, keys):
    problem = patch(make_mesh(shape, 1, 8, element), where, **keys)
    assert problem.misplaced()["boundary.b"].measure == pytest.approx(exact, rel=2e-3)
    with pytest.warns(SubdiffWarning, match="of boundary.b, and its measure"):
        problem.check_regions()


@pytest.mark.parametrize(
    ("shape", "where", "exact"),
    [("disk", "abs(atan2(y, x)) < 0.1", 0.2), ("rectangle", "(y < 1e-6)*(0.5 < x < 0.985)", 0.485)],
)
def test_a_tolerance_holds_for_the_inflow(shape, where, exact):
    problem = patch(make_mesh(shape, 1, 8), where, tolerance=5e-3, diffusivity=100)
    assert solve(problem, 1, step=1).series["integral"][-1] == pytest.approx(exact, rel=5e-3)


@pytest.mark.parametrize(
    ("shape", "element", "where", "exact"),
    [
        ("rectangle", "q1", "x < 1e-6", 1),
        ("rectangle", "p1", "x < 0.05", 1),
        ("rectangle", "p2", lambda x: x > 0.95, 1),
        ("rectangle", "q1", "abs(x - 1) < 1e-6", 1),
        ("box", "p1", "x > 0.95", 1),
        ("box", "q1", "max(x < 0.05, y < 0.05)", 2),
        ("box", "q1", "x >= 1", 1),
    ],
)
@pytest.mark.parametrize("built_in", [True, False])
def test_slack_round_a_corner_is_no_misfit_and_never_taken(shape, element, where, exact, built_in):
    mesh = make_mesh(shape, 1, 2, element)
    problem = patch(mesh if built_in else replace(mesh, shape=None), where)
    for own in problem, problem.halved().halved().halved():
        assert own.misplaced() == {}
        assert measure(own) == pytest.approx(exact)


def test_flat_facets_of_a_curved_wall_are_no_misfit():
    """Their centres lie at cos(π/24) = 0.9914, and those of their halves stay on the chords."""
    mesh = replace(make_mesh("disk", cells=4), shape=None)
    for where in "hypot(x, y) > 0.95", "hypot(x, y) > 0.9914", "max(hypot(x, y) > 0.999, y > 0)":
        problem = patch(mesh, where)
        assert problem.misplaced() == {}
        assert measure(problem.halved()) == pytest.approx((24 if "max" in where else 48) * np.sin(pi / 24))
