"""Derived series, against the exact release from a sphere and from a slab."""

import mpmath as mp
import numpy as np
import pytest
from exact import invert

from subdiff import InputError, Problem, SubdiffWarning, make_mesh, solve

RELEASED = {"released": "100 * (1 - integral / start(integral))"}
TIMES = [0.25, 4, 72]


def sphere(**more):
    mesh = make_mesh("interval", cells=40, element="p2")
    boundary = {"right": {"value": 0}}
    return Problem(mesh, 0.7, diffusivity=0.01, initial=7, boundary=boundary, symmetry="spherical", **more)


def exact(t):
    def transform(s):
        q = mp.sqrt(s**0.7 / 0.01)
        return 300 * (mp.coth(q) - 1 / q) / q / s

    return invert(transform, t)


@pytest.mark.parametrize("engine", ["step", "krylov"])
def test_percent_released_without_a_row_at_zero(engine):
    result = solve(sphere(), 72, times=TIMES, series=RELEASED, engine=engine)
    np.testing.assert_allclose(result.series["released"], list(map(exact, TIMES)), rtol=1e-4)


def test_names_with_dots_signs_and_digits_functions_and_each_other():
    series = {
        "twice": "2 * half + start(half) + t",
        "half": "gain * (mean.core-1 - '5cm') + start( flux.right ) * 0",
        "called": lambda mean_core_1, gain, start, unused=1: gain * mean_core_1 / start["mean.core-1"],
    }
    problem = sphere(regions={"core-1": "x < 0.5"}, parameters={"gain": 0.5})
    found = solve(problem, 72, times=TIMES, series=series, probes={"5cm": [0.9]}).series
    gap = found["mean.core-1"] - found["5cm"]
    np.testing.assert_allclose(found["twice"], gap + TIMES)
    np.testing.assert_allclose(found["called"], found["mean.core-1"] / 14)


@pytest.mark.usefixtures("undrawn")
def test_they_reach_the_file_and_may_change_on_resuming(tmp_path):
    solve(sphere(), 4, times=[0, 0.25, 4], frames=0, out=tmp_path)
    solve(sphere(), 72, times=[0, *TIMES], frames=0, out=tmp_path, resume=True, series=RELEASED)
    table = np.genfromtxt(tmp_path / "series.csv", delimiter=",", names=True)
    np.testing.assert_allclose(table["released"], [0, *map(exact, TIMES)], rtol=1e-4)


def test_the_error_of_the_mesh_allows_for_a_small_difference():
    """A slab releases 100 √k t^(α/2) / Γ(1 + α/2) percent at first, while its integral hardly changes."""
    mesh, right = make_mesh("interval", cells=40, element="p1"), 100 * np.sqrt(1e-3) / float(mp.gamma(1.25))
    options = {"diffusivity": 1e-3, "initial": 1, "boundary": {"left": {"value": 0}}}
    coarse = solve(Problem(mesh, 0.5, **options), 1, times=[1], series=RELEASED)
    assert coarse.space_error >= 0.7 * abs(coarse.series["released"][0] / right - 1) > 0.01
    fine = solve(Problem(mesh, 0.5, tolerance=1e-3, **options), 1, times=[1], series=RELEASED)
    assert fine.series["released"][0] == pytest.approx(right, rel=1.5e-3)


@pytest.mark.filterwarnings("error::subdiff.SubdiffWarning")
def test_a_balance_that_is_zero_raises_no_alarm():
    problem = Problem(make_mesh("interval", cells=40), 0.5, initial="1 + cos(pi*x)")
    result = solve(problem, 1, times=[1], series={"lost": "start(integral) - integral"})
    assert abs(result.series["lost"][0]) < 1e-9


def test_a_division_by_zero_warns():
    problem = Problem(make_mesh("interval", cells=10), 0.5, source=1)
    with pytest.warns(SubdiffWarning, match="output.series.released is not a finite number at t = 1"):
        solve(problem, 1, times=[0, 1], series=RELEASED)


@pytest.mark.parametrize(
    ("series", "message"),
    [
        ({"a": "integrl"}, "output.series.a: .*Did you mean 'integral'"),
        ({"a": "flux.rigth + 1"}, "Did you mean 'flux.right'"),
        ({"a": "x"}, "no column 'x'"),
        ({"a": "start(2 * norm)"}, "one column"),
        ({"a": "flux.right +"}, r"'flux.right \+' ends too soon"),
        ({"a": "b", "b": "start(a)"}, "circle"),
        ({"norm": "1"}, "taken"),
        ({"a": 3}, "formula in quotes"),
        ({"a": lambda nrom: nrom}, "Did you mean 'norm'"),
        ({"a": "gain"}, "both a parameter and a column"),
    ],
)
def test_bad_input(series, message):
    with pytest.raises(InputError, match=message):
        solve(sphere(parameters={"gain": 1}), 1, series=series, probes={"gain": [0]})
