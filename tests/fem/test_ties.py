"""Partitions and periodic sides."""

from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
import skfem
from exact import invert

from subdiff import InputError, Problem, SubdiffWarning, make_mesh, read_mesh, solve

LAYERS = {"gel": "x < 0.5", "tissue": "x > 0.5"}
WAYS = [{"engine": "step"}, {"engine": "krylov"}]


def slab(x, t, partition, orders):
    """u = 1 in the gel at first, which is closed on the left. The tissue, with k = 0.2, is held at 0."""

    def transform(s):
        p, q = mp.sqrt(s ** orders[0]), mp.sqrt(s ** orders[1] / 0.2)
        matrix = [
            [-partition * mp.cosh(p / 2), mp.sinh(q / 2)],
            [p * mp.sinh(p / 2), 0.2 * q * mp.cosh(q / 2)],
        ]
        (a, b), (c, d) = matrix
        gel, tissue = (value * partition / s / (a * d - b * c) for value in (d, -c))
        return 1 / s + gel * mp.cosh(p * x) if x < 0.5 else tissue * mp.sinh(q * (1 - x))

    return invert(transform, t)


@pytest.mark.parametrize("options", WAYS)
@pytest.mark.parametrize(("partition", "orders"), [(4, (0.6, 0.6)), (0.01, (0.9, 0.5)), (1e4, (1, 1))])
def test_a_slab_of_two_layers(partition, orders, options):
    problem = Problem(
        make_mesh("interval", 1, 40, "p2"),
        dict(zip(LAYERS, orders, strict=True)),
        regions=LAYERS,
        diffusivity={"gel": 1, "tissue": 0.2},
        partition={"gel": 1, "tissue": partition},
        initial={"gel": 1, "tissue": 0},
        boundary={"right": {"value": 0}},
    )
    result = solve(problem, 0.5, times=[0.1, 0.5], frames=[0], probes={"a": [0.3], "b": [0.6]}, **options)
    for name, x in (("a", 0.3), ("b", 0.6)):
        np.testing.assert_allclose(
            result.series[name], [slab(x, t, partition, orders) for t in result.t], rtol=1e-4
        )
    at_the_jump = np.isclose(result.nodes[:, 0], 0.5)
    gel, tissue = result.u[at_the_jump][:: 1 if partition > 1 else -1]
    assert tissue / gel == pytest.approx(partition)
    assert sorted(result.frames[0][at_the_jump]) == pytest.approx([0, 1], abs=1e-12)


@pytest.mark.parametrize("options", [*WAYS, {"step": 50, "linear": "amg"}])
def test_each_species_settles_at_its_own_partition(options):
    species = {
        "a": {"partition": {"gel": 1, "tissue": 3}},
        "b": {"partition": "1 + (y > 0.5)"},
        "c": {"diffusivity": 0, "source": "a - c", "initial": 0},
    }
    problem = Problem(make_mesh("rectangle", 1, 4, "p1"), 1, regions=LAYERS, species=species, initial=1)
    series = solve(
        problem, 500, times=[500], probes={"low": [0.1, 0.1], "high": [0.9, 0.9]}, **options
    ).series
    found = [series[f"{name}.{probe}"][0] for name in "abc" for probe in ("low", "high")]
    assert found == pytest.approx([0.5, 1.5, 2 / 3, 4 / 3, 0.5, 1.5], rel=1e-6)


def test_a_held_value_may_jump_with_the_partition():
    given = {"partition": {"gel": 1, "tissue": 4}, "boundary": {"top": {"value": "where(x < 0.5, 1, 4)"}}}
    series = solve(Problem(make_mesh("rectangle", 1, 4), 1, regions=LAYERS, **given), 1e12, step=1e12).series
    assert [series["mean.gel"][-1], series["mean.tissue"][-1]] == pytest.approx([1, 4])


def test_a_nonlinear_run_is_that_of_u_over_the_partition():
    common = {
        "mesh": make_mesh("rectangle", 1, 4),
        "alpha": 0.7,
        "regions": LAYERS,
        "boundary": {"left": {"value": 1}},
    }
    direct = Problem(**common, partition={"gel": 1, "tissue": 3}, diffusivity="1 + u^2", source="-u^2")
    scaled = Problem(
        **common,
        capacity={"gel": 1, "tissue": 3},
        diffusivity={"gel": "1 + u^2", "tissue": "3 + 27 * u^2"},
        source={"gel": "-u^2", "tissue": "-9 * u^2"},
    )
    first, second = (solve(problem, 1, step=0.1) for problem in (direct, scaled))
    np.testing.assert_allclose(first.series["mean.tissue"], 3 * second.series["mean.tissue"], rtol=1e-7)
    np.testing.assert_allclose(first.series["flux.left"][1:], second.series["flux.left"][1:], rtol=1e-7)


@pytest.mark.parametrize("conservative", [False, True])
def test_a_flow_carries_all_that_it_brings_across_a_jump(conservative):
    problem = Problem(
        make_mesh("interval", 1, 100),
        1,
        regions=LAYERS,
        diffusivity=0.01,
        velocity=[1],
        conservative=conservative,
        partition={"gel": 1, "tissue": 4},
        boundary={"left": {"inflow": 1}},
    )
    assert solve(problem, 30, times=[30]).series["flux.right"] == pytest.approx(-1, rel=1e-6)


def wave(alpha, velocity, t):
    """The amplitude of exp(2πix), with k = 0.02."""
    z = -mp.mpc(0.02 * 4 * mp.pi**2, 2 * mp.pi * velocity) * mp.mpf(t) ** alpha
    with mp.workdps(50):
        return complex(mp.fsum(z**n * mp.rgamma(mp.mpf(alpha) * n + 1) for n in range(400)))


@pytest.mark.parametrize("options", WAYS)
@pytest.mark.parametrize(("alpha", "conservative"), [(1, False), (0.7, True)])
def test_a_wave_travels_round(alpha, conservative, options):
    mesh = make_mesh("interval", 1, 40, "p2")
    problem = Problem(
        mesh,
        alpha,
        diffusivity=0.02,
        velocity=[1],
        conservative=conservative,
        initial="cos(2*pi*x)",
        periodic=["x"],
    )
    result = solve(problem, 1.3, times=[1.3], **options)
    amplitude = wave(alpha, 1, 1.3)
    exact = (amplitude * np.exp(2j * np.pi * result.nodes[:, 0])).real
    np.testing.assert_allclose(result.u, exact, atol=1e-4 * abs(amplitude))
    through = (amplitude * (1 - 0.02 * 2j * np.pi)).real
    assert [*result.series["flux.left"], *result.series["flux.right"]] == pytest.approx(
        [through, -through], rel=1e-4
    )


@pytest.mark.parametrize(
    ("shape", "element", "cells"),
    [("rectangle", "p2", 6), ("rectangle", "q1", [6, 1]), ("box", "p1", 4), ("box", "q2", 2)],
)
def test_a_shift_by_whole_cells_changes_nothing(shape, element, cells):
    directions = "xyz" if shape == "box" else "xy"
    mesh, found = make_mesh(shape, 1, cells, element), []
    for shift in (0.0, 0.5):
        at = [(0.9 + shift) % 1] + [(0.05 + shift * (cells != [6, 1])) % 1] * (len(directions) - 1)
        problem = Problem(
            mesh, 0.6, periodic=list(directions), points={"w": {"at": at, "rate": 1}}, source="-u^2"
        )
        found.append(np.sort(solve(problem, 0.2, step=0.1).series["norm"]))
    np.testing.assert_allclose(*found, rtol=1e-7)


def test_a_held_side_may_meet_the_periodic_ones():
    """u = y + cos(2πx)·sinh(2πy)/sinh(2π) in the end."""
    boundary = {"bottom": {"value": 0}, "all": {"value": "1 + sin(2*pi*x)"}}
    problem = Problem(make_mesh("rectangle", 1, 12, "q2"), 1, periodic=["x"], boundary=boundary)
    series = solve(problem, 5, times=[5]).series
    across = np.tanh(np.pi)
    assert [series[f"flux.{side}"][0] for side in ("top", "bottom", "left", "right")] == pytest.approx(
        [1, -1, -across, across], rel=5e-3
    )
    assert series["flux.left"] == pytest.approx(-series["flux.right"], abs=1e-12)


def test_a_file_is_periodic_only_on_request():
    mesh = read_mesh(Path(__file__).parents[1] / "files/meshes/formats/periodic.msh")
    with pytest.warns(SubdiffWarning, match=r"ordinary boundaries.*mesh\.periodic"):
        Problem(mesh, 0.5)
    problem = Problem(
        mesh, 1, refine=3, element="p2", diffusivity=0.02, initial="sin(2*pi*x)", periodic=["x"]
    )
    found = solve(problem, 1, times=[1], probes={"p": [0.25, 0.4]}).series["p"]
    assert found == pytest.approx(wave(1, 0, 1).real, rel=2e-3)


def uneven():
    mesh = skfem.MeshTri().refined(2)
    mesh.p[1] = mesh.p[1] ** (1 + 0.1 * mesh.p[0])
    return mesh


@pytest.mark.parametrize(
    ("mesh", "given", "message"),
    [
        (uneven(), {}, r"x = 0 and 1 do not match\. 4 of 4 facets.*\(1, 0\.\d+, 0\)"),
        (make_mesh("disk", 1, 3), {}, "no flat side at x = -1"),
        (make_mesh("interval"), {"periodic": ["y"]}, "does not extend along y"),
        (make_mesh("interval"), {"periodic": True}, "must be a list"),
        (make_mesh("interval"), {"symmetry": "spherical"}, "takes x as the radius"),
        (make_mesh("interval"), {"boundary": {"all": {"value": 1}}}, "takes no condition"),
        (make_mesh("rectangle"), {"boundary": {"left": {"flux": 1}}}, "takes no condition"),
        (make_mesh("interval"), {"partition": "x - 0.5"}, "model.partition is not positive"),
    ],
)
def test_faulty_ties_are_refused(mesh, given, message):
    with pytest.raises(InputError, match=message):
        Problem(mesh, 0.5, **{"periodic": ["x"]} | given)
