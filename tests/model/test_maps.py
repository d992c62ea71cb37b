"""Maps from arrays: how they are sampled, and what they do in a problem."""

import numpy as np
import pytest
import skfem
from scipy.interpolate import LinearNDInterpolator, NearestNDInterpolator, RegularGridInterpolator

from subdiff import InputError, Problem, SubdiffWarning, make_mesh, solve
from subdiff.mesh.searching import INSIDE, Finder

RANDOM = np.random.default_rng(3)
ACROSS = {"left": {"value": 1}, "right": {"value": 0}}


def lattice(*ticks):
    return np.reshape(np.meshgrid(*ticks, indexing="ij"), (len(ticks), -1)).T


def sampled(given, x, shape="rectangle"):
    problem = Problem(make_mesh(shape, 1, 2), 1, maps={"K": given})
    return problem.maps["K"](*x.T, *[0] * (3 - x.shape[1]))


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_grid_in_any_order_is_interpolated_as_scipy_does(dimension):
    ticks = [np.r_[0, np.sort(RANDOM.random(3 + i)), 1] for i in range(dimension)]
    values, x = RANDOM.random([len(own) for own in ticks]), RANDOM.random((200, dimension))
    order, shape = RANDOM.permutation(values.size), ["interval", "rectangle", "box"][dimension - 1]
    for how in ("linear", "nearest"):
        given = {"points": lattice(*ticks)[order], "values": values.ravel()[order], "interpolation": how}
        np.testing.assert_allclose(
            sampled(given, x, shape), RegularGridInterpolator(ticks, values, how)(x), atol=1e-10
        )


@pytest.mark.parametrize(("dimension", "shape"), [(2, "rectangle"), (3, "box")])
def test_scattered_points_are_interpolated_as_scipy_does(dimension, shape):
    points = np.vstack([lattice(*[[-0.1, 1.1]] * dimension), RANDOM.random((300, dimension)) ** 3])
    values, x = RANDOM.random(len(points)), RANDOM.random((500, dimension)) ** 2
    for how, exact in (("linear", LinearNDInterpolator), ("nearest", NearestNDInterpolator)):
        given = {"points": points, "values": values, "interpolation": how}
        np.testing.assert_allclose(sampled(given, x, shape), exact(points, values)(x), atol=1e-8)


@pytest.mark.parametrize(
    ("shape", "element"), [("rectangle", "q1"), ("box", "q1"), ("box", "p1"), ("disk", "p2")]
)
def test_every_point_is_found_in_bent_flat_and_graded_cells(shape, element):
    mesh = make_mesh(shape, 1, 5, element)
    points = mesh.fem.doflocs
    points[:] = (points + 0.04 * np.sin(7 * points[::-1])) * np.exp(0.7 * points[0]) * np.array([1e3, 1, 1])[
        : len(points), None
    ] + 5e5
    within = RANDOM.dirichlet(np.ones(len(points) + 1), 4).T[1:]
    x, owners = mesh.position(slice(None), within).reshape(len(points), -1), np.arange(mesh.cells).repeat(4)
    finder = Finder(
        mesh.kind.names[mesh.order - 1], points, mesh.fem.dofs.element_dofs[mesh.kind.to_vtk(mesh.order)].T
    )
    quick, thorough = finder.likeliest(x), finder.nearest(x)
    np.testing.assert_array_equal(thorough.cells, owners)
    np.testing.assert_allclose(thorough.within, np.tile(within, mesh.cells), atol=1e-7)
    np.testing.assert_array_equal(quick.outside <= INSIDE, quick.cells == owners)


LAYERS = np.array([1, 1e3, 0.02, 7, 1e-2])
EDGES = np.linspace(0, 1, 6)


@pytest.mark.parametrize(
    "given",
    [
        {"mesh": make_mesh("rectangle", 1, [5, 1]), "values": LAYERS},
        {"points": lattice(EDGES[1:] - 0.1, [0.25, 0.75]), "values": LAYERS.repeat(2)},
        {"points": EDGES.repeat(2)[1:-1], "values": LAYERS.repeat(2)},
    ],
)
@pytest.mark.parametrize("element", ["p1", "q2"])
def test_layers_conduct_by_their_harmonic_mean(given, element):
    problem = Problem(
        make_mesh("rectangle", 1, [10, 3], element),
        1,
        diffusivity="2 * K",
        maps={"K": given},
        boundary=ACROSS,
    )
    result = solve(problem, 1e4, times=[1e4], frames=1, flux=True)
    exact = 2 / np.mean(1 / LAYERS)
    assert result.series["flux.left"] == pytest.approx(exact, rel=1e-5)
    np.testing.assert_allclose(
        result.flux[1e4], np.tile([exact, 0, 0], (problem.mesh.cells, 1)), atol=1e-5 * exact
    )


def test_a_map_serves_wherever_a_formula_does():
    maps = {"m": {"points": [0, 1], "values": [1, 2]}, "q": {"points": [0, 1], "values": [[1, 0], [2, 1]]}}

    def run(m, velocity, source, **more):
        return solve(
            Problem(
                make_mesh("rectangle", 1, 4),
                0.7,
                regions={"soft": f"{m} < 1.5", "hard": f"{m} > 1.5"},
                capacity=m,
                diffusivity={"soft": f"{m} + u^2", "hard": [m, f"{m} * (1 + t)"]},
                velocity=velocity,
                source=source,
                initial=f"{m}^2",
                boundary={
                    "top": {"value": f"{m} * t"},
                    "out": {"where": f"{m} > 1.999", "transfer": m, "ambient": m},
                },
                points={"w": {"at": [0.3, 0.3], "rate": f"{m} * t"}},
                **more,
            ),
            0.3,
            step=0.1,
        ).u

    mapped = run("m", "q * t", lambda m, u: -m * u, maps=maps)
    np.testing.assert_allclose(mapped, run("(1 + x)", ["(1 + x) * t", "x * t"], "-(1 + x) * u"), rtol=1e-7)


def test_one_hot_pixel_of_a_fine_map_keeps_its_amount():
    values = np.zeros((120, 120))
    values[71, 13] = 120**2
    given = {"points": lattice(*[(np.arange(120) + 0.5) / 120] * 2), "values": values.ravel()}
    series = solve(
        Problem(make_mesh("rectangle", 1, 5), 1, initial="K", source="K", maps={"K": given}), 1, step=1
    ).series
    assert series["integral"] == pytest.approx([1, 2], rel=1e-3)


@pytest.mark.parametrize("diffusivity", ["K", ["K"], "K * (1 + u)"])
def test_a_barrier_that_the_mesh_misses_is_reported(diffusivity):
    x = (np.arange(200) + 0.5) / 200
    barrier, smooth = (
        {"K": {"points": x, "values": values}} for values in (1 - 0.999 * (abs(x - 0.33) < 0.005), 1 + x)
    )
    with pytest.warns(
        SubdiffWarning, match=r"varies strongly inside cells, as at \(0.35, 0, 0\).*20 times finer"
    ):
        solve(Problem(make_mesh("interval", 1, 10), 1, diffusivity=diffusivity, maps=barrier), 1, step=1)
    found = solve(
        Problem(make_mesh("interval", 1, 10), 1, diffusivity="K", maps=smooth, boundary=ACROSS), 1e9, step=1e9
    )
    assert found.series["flux.left"][-1] == pytest.approx(1 / np.log(2), rel=2e-3)


def test_a_map_that_falls_short_says_where_unless_it_is_told_what_lies_outside():
    half = {"points": lattice([0, 0.1, 0.5], [0, 1]), "values": [1, 1, 2, 2, 3, 3]}
    with pytest.raises(
        InputError, match=r"maps\.K does not cover.*\(1, 0, 0\).*0\.75 ≤ x ≤ 1.*spans 0 ≤ x ≤ 0\.5"
    ):
        sampled(half, np.zeros((1, 2)))
    with pytest.raises(InputError, match="centres of cells"):  # as such they would cover it, but by chance
        sampled({"points": lattice([0, 0.8], [0, 1]), "values": [1, 1, 2, 2]}, np.zeros((1, 2)))
    x = np.array([[0.3, 0.5], [0.9, 0.5]])
    assert sampled(half | {"outside": "nearest"}, x) == pytest.approx([2.5, 3])
    assert sampled(half | {"outside": -1}, x) == pytest.approx([2.5, -1])


def test_straight_cells_cover_the_curve_that_they_stand_for():
    coarse = make_mesh("disk", 1, 4)
    problem = Problem(
        make_mesh("disk", 1, 9, "p2"),
        1,
        initial="K",
        maps={"K": {"mesh": coarse, "values": np.full(coarse.cells, 2)}},
    )
    assert solve(problem, 1, step=1).series["integral"] == pytest.approx(2 * np.pi, rel=1e-5)
    with pytest.raises(InputError, match="does not cover"):
        Problem(make_mesh("disk", 1.05, 9), 1, maps={"K": {"mesh": coarse, "values": np.ones(coarse.cells)}})


def test_boundary_data_take_the_map_s_cell_on_the_side_of_the_mesh():
    wide = skfem.MeshLine(np.arange(-1.0, 3))
    maps = {"K": {"mesh": Problem(wide, 1).mesh, "values": [50, 2, 70]}}
    problem = Problem(make_mesh("interval", 1, 3), 1, maps=maps, boundary={"all": {"flux": "K"}})
    assert solve(problem, 1, step=1).series["integral"][-1] == pytest.approx(4)


@pytest.mark.parametrize(
    ("maps", "given", "message"),
    [
        ({"K": {"file": "k.vtu"}}, {}, "comes from read_map"),
        ({"t": {"points": [0, 1], "values": [1, 2]}}, {}, "cannot name a map"),
        ({"K": {"points": [0, 1], "values": [1, 2, 3]}}, {}, "for each of the 3 values"),
        ({"K": {"points": [0, 1, 0], "values": [1, 2, 3]}}, {}, r"both 1 and 3 at \(0, 0, 0\)"),
        ({"K": {"points": [0, 1], "values": [[1, 2], [3, 4]]}}, {"source": "K"}, r"maps\.K\.component"),
        ({"K": {"points": [0, 1], "values": [1, 2]}}, {"source": "K(x)"}, "takes no arguments"),
        ({"K": {"points": [0, 0.5, 1], "values": [1, np.nan, np.nan]}}, {}, "no cell has a value"),
    ],
)
def test_a_faulty_map_is_refused(maps, given, message):
    with pytest.raises(InputError, match=message):
        Problem(make_mesh("interval"), 1, maps=maps, **given)
