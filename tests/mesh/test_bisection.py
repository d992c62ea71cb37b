"""Local refinement: what it keeps, and how its cells fare when it is repeated."""

from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

from subdiff import make_mesh, read_mesh
from subdiff.errors import InputError
from subdiff.mesh.bisection import bisected
from subdiff.mesh.cells import row_keys
from subdiff.mesh.periodic import with_seams

FILES = Path(__file__).parents[1] / "files" / "meshes"
STRAIGHT = ["interval", "rectangle", "box", "disk", "line_41", "box_tet_41", "rect_interface_41"]
STRAIGHT += ["rect_clockwise_41", "rect_tilted_41", "rect_mixed_41"]


def load(name, cells=3, element="p1"):
    if "_" in name or "/" in name:
        return read_mesh(FILES / f"{name}.msh")
    return make_mesh(name, cells=cells, element=element)


def scattered(mesh, most=4):
    rng = np.random.default_rng(0)
    times = rng.integers(0, most + 1, mesh.cells) * (rng.random(mesh.cells) < 0.2)
    times[0] = most
    return times


def volumes(mesh):
    points, weights = mesh.kind.quadrature(3)
    return mesh.volume_ratio(np.arange(mesh.cells), points) @ weights


def moments(mesh, facets):
    """The area of these facets, and its first moments."""
    areas = np.linalg.norm(mesh.facet_normals(facets), axis=1) if mesh.dimension > 1 else np.ones(len(facets))
    return np.r_[areas.sum(), mesh.fem.doflocs[:, mesh.facet_vertices(facets)].mean(axis=2) @ areas]


def quality(mesh):
    corners = mesh.fem.doflocs.T[mesh.fem.t]
    longest = np.max([np.linalg.norm(a - b, axis=1) for a, b in combinations(corners, 2)], axis=0)
    return (abs(volumes(mesh)) / longest**mesh.dimension).min()


def at_vertex(mesh, vertex):
    return (mesh.fem.t == vertex).any(axis=0).astype(int)


def assert_conforming(finer, mesh):
    """A hanging vertex would leave facets without a neighbour inside the body."""
    assert np.unique(row_keys(finer.all_facet_vertices()), return_counts=True)[1].max() <= 2
    assert moments(finer, finer.outer_facets) == pytest.approx(moments(mesh, mesh.outer_facets))
    assert np.bincount(finer.fem.t.ravel()).all()


@pytest.mark.parametrize("name", STRAIGHT)
def test_children_conform_and_fill_their_parents(name):
    mesh = load(name)
    times = scattered(mesh)
    finer, parents = bisected(mesh, times)
    assert_conforming(finer, mesh)
    assert np.array_equal(finer.fem.p[:, : mesh.fem.p.shape[1]], mesh.fem.p)
    shares = volumes(finer) / volumes(mesh)[parents]
    assert (shares > 0).all()
    assert (shares <= 1.000001 * 0.5 ** times[parents]).all()
    assert np.bincount(parents, shares) == pytest.approx(1)
    centres = [np.bincount(parents, shares * along) for along in finer.centres(slice(None))[..., 0]]
    assert np.allclose(centres, mesh.centres(slice(None))[..., 0])
    assert np.array_equal(bisected(mesh, times)[0].fem.t, finer.fem.t)


@pytest.mark.parametrize("name", STRAIGHT)
def test_groups_are_kept(name):
    mesh = load(name)
    mesh = replace(
        mesh,
        unlisted={"some": np.arange(0, mesh.cells, 3)},
        boundaries=mesh.boundaries | {"inner": mesh.neighbours()[::2, 0]},
        doubtful={"some": mesh.outer_facets[::2], "none": np.zeros(0, int)},
        points={"well": np.zeros((1, 3))},
    )
    finer, parents = bisected(mesh, scattered(mesh))
    for old, new in (mesh.regions, finer.regions), (mesh.unlisted, finer.unlisted):
        for group, cells in old.items():
            assert np.array_equal(new[group], np.flatnonzero(np.isin(parents, cells)))
    sides = len(mesh.kind.sides)
    for old, new in (mesh.boundaries, finer.boundaries), (mesh.doubtful, finer.doubtful):
        for group, facets in old.items():
            assert moments(finer, new[group]) == pytest.approx(moments(mesh, facets))
            assert set(parents[new[group] // sides]) == set(facets // sides)
    for field in "points", "numbers", "embedding", "element":
        assert getattr(finer, field) is getattr(mesh, field)


@pytest.mark.parametrize("name", ["rectangle", "disk_named_41", "box", "box_tet_41"])
@pytest.mark.parametrize("inside", [False, True])
def test_repeated_refinement_stays_local_and_keeps_cells_in_shape(name, inside):
    finer = mesh = load(name)
    target = mesh.fem.p.mean(axis=1, keepdims=True) + 0.0123
    counts = []
    for _ in range(30):
        nearest = np.linalg.norm(
            finer.position(slice(None), mesh.kind.centre)[..., 0] - target, axis=0
        ).argmin()
        finer = bisected(finer, 1 * (np.arange(finer.cells) == nearest) if inside else at_vertex(finer, 0))[0]
        counts.append(finer.cells)
    assert_conforming(finer, mesh)
    assert quality(finer) > quality(mesh) / 5
    assert counts[-1] - counts[-11] < 10 * (30 if mesh.dimension == 2 else 600)  # measured: 15 and 460


@pytest.mark.parametrize("name", ["rectangle", "box", "disk"])
def test_round_off_does_not_break_ties(name):
    mesh = load(name)
    noise = 1e-14 * np.random.default_rng(0).standard_normal(mesh.fem.p.shape)
    shaken = replace(mesh, fem=replace(mesh.fem, doflocs=mesh.fem.p + noise))
    assert np.array_equal(*(bisected(m, scattered(m, 6))[0].fem.t for m in (mesh, shaken)))


@pytest.mark.parametrize("name", ["disk", "disk_tri6_41", "formats/arc_tet2_22b"])
def test_curved_cells_stay_on_their_parents_maps(name):
    mesh = load(name, element="p2")
    finer, parents = bisected(mesh, scattered(mesh))
    assert finer.order == 2
    assert np.bincount(parents, volumes(finer)) == pytest.approx(volumes(mesh), rel=1e-10)
    count = mesh.fem.t.max() + 1
    assert np.array_equal(finer.fem.doflocs[:, :count], mesh.fem.doflocs[:, :count])
    for group in finer.boundaries.values():
        assert np.isin(group, finer.outer_facets).all()


@pytest.mark.parametrize(
    ("name", "cells", "directions"),
    [
        ("interval", 1, "x"),
        ("rectangle", 1, "xy"),
        ("rectangle", [2, 5], "y"),
        ("formats/periodic", None, "x"),
        ("box", 1, "xyz"),
        ("box", [2, 3, 2], "xz"),
        ("box", [1, 2, 3], "xyz"),
    ],
)
def test_periodic_sides_stay_alike(name, cells, directions):
    mesh = load(name, cells)
    noise = 1e-7 * np.random.default_rng(0).uniform(-1, 1, mesh.fem.p.shape)  # as in a file that rounds
    mesh = with_seams(replace(mesh, fem=replace(mesh.fem, doflocs=mesh.fem.p + noise)), list(directions))
    finer = bisected(mesh, scattered(mesh))[0]
    for _ in range(3):
        finer = bisected(finer, 2 * at_vertex(finer, 0))[0]
    assert_conforming(finer, mesh)
    for seam, found in zip(finer.seams, with_seams(finer, list(directions)).seams, strict=True):
        assert set(zip(seam.low, seam.high, strict=True)) == set(zip(found.low, found.high, strict=True))


def test_nothing_is_refined_unasked():
    mesh = load("box")
    finer, parents = bisected(mesh, np.zeros(mesh.cells, int))
    assert finer is mesh
    assert np.array_equal(parents, np.arange(mesh.cells))


def test_refusals(monkeypatch):
    with pytest.raises(InputError, match="Use triangles or tetrahedra"):
        bisected(load("rectangle", element="q1"), np.ones(9, int))
    mesh = load("box")
    with pytest.raises(InputError, match="above the limit"):
        bisected(mesh, np.full(mesh.cells, 40))
    monkeypatch.setattr("subdiff.mesh.mesh.MAX_CELLS", mesh.cells + 1)  # which only the neighbours exceed
    with pytest.raises(InputError, match="above the limit"):
        bisected(mesh, 1 * (np.arange(mesh.cells) == 0))
