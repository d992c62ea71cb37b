"""Cells for values that come without any: on a grid, or scattered."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import Delaunay, QhullError

from subdiff.arrays import Array
from subdiff.errors import InputError
from subdiff.mesh.embedding import Embedding
from subdiff.mesh.listing import AROUND
from subdiff.mesh.locating import as_place
from subdiff.model.maps.data import Layout, Tiles

INTERPOLATIONS = ("linear", "nearest")
_SAME = 1e-9  # of the extent: coordinates that differ by less are one
_EVEN = 1e-2  # of the spacing: tables round their coordinates


def of_points(axes: list[int], x: Array, values: Array, interpolation: str | None) -> list[Layout]:
    """`x` is (axis, n), along these of x, y and z. `values` are (n, component), with NaN for none.

    Unless `interpolation` says which, an even grid has two readings: its points are corners, or centres.
    """
    varying = np.ptp(x, axis=1) > _SAME * np.ptp(x, axis=1).max()
    if not varying.any():
        raise InputError("all its points lie in one place")
    origin = np.zeros(3)
    origin[np.array(axes)[~varying]] = x[~varying, 0]
    embedding, x = Embedding(origin, np.eye(3)[:, np.array(axes)[varying]]), x[varying]
    if len(x) == 1 and (known := np.isfinite(values).all(axis=1)).sum() > 1:  # the other rows bridge a gap
        x, values = x[:, known], values[known]
    if len(x) == 1 and interpolation != "nearest" and _has_jumps(x[0]):
        lines = Tiles("line", np.arange(x.shape[1] - 1)[:, None] + [0, 1])
        return [Layout.of_known("linear, with jumps", embedding, x, [lines], values)]
    ticks, indices = zip(*map(_ticks, x), strict=True)
    kept = _distinct(embedding, x, np.array(indices), values)
    if len(kept) < math.prod(map(len, ticks)):
        return [_scattered(embedding, x[:, kept], values[kept], interpolation)]
    values = values[kept]  # now in the order of the grid
    layouts = (
        [] if interpolation == "nearest" else [_grid("linear on a grid", embedding, ticks, values, None)]
    )
    steps = [np.diff(own) for own in ticks]
    if interpolation == "nearest" or (not interpolation and all(np.ptp(s) <= _EVEN * s.min() for s in steps)):
        edges = [
            np.r_[own[0] - s[0] / 2, own[1:] - s / 2, own[-1] + s[-1] / 2]
            for own, s in zip(ticks, steps, strict=True)
        ]
        layouts.append(of_pixels(embedding, edges, values))
    return layouts


def of_pixels(embedding: Embedding, edges: list[Array], values: Array) -> Layout:
    """`values` run along the last direction first."""
    return _grid("constant around each point of a grid", embedding, edges, None, values)


def _grid(
    how: str, embedding: Embedding, ticks: Sequence[Array], at_points: Array | None, in_cells: Array | None
) -> Layout:
    points = np.reshape(np.meshgrid(*ticks, indexing="ij"), (len(ticks), -1))
    numbers = np.arange(points.shape[1], dtype=np.int32).reshape([len(own) for own in ticks])
    corners = numbers[(slice(2),) * len(ticks)].ravel(order="F")[list(AROUND[: 2 ** len(ticks)])]
    cells = numbers[(slice(-1),) * len(ticks)].reshape(-1, 1) + corners
    tiles = Tiles(("line", "quad", "hexahedron")[len(ticks) - 1], cells, in_cells)
    return Layout.of_known(how, embedding, points, [tiles], at_points)


def _scattered(embedding: Embedding, x: Array, values: Array, interpolation: str | None) -> Layout:
    """Points without a value are left out, so the others bridge them."""
    known = np.isfinite(values).all(axis=1)
    x, values = x[:, known], values[known]
    try:
        cells = Delaunay((x - x.mean(axis=1, keepdims=True)).T).simplices
    except (QhullError, ValueError):
        shape = "on one line" if len(x) == 2 else "in one plane"
        raise InputError(f"its points lie {shape}. Name fewer coordinates, or give more points") from None
    tiles = Tiles("triangle" if len(x) == 2 else "tetra", cells)
    layout = Layout("linear between scattered points", embedding, x, [tiles], values)
    if interpolation == "nearest":
        return replace(layout, how="the nearest of scattered points", stepwise=True)
    return layout


def _has_jumps(x: Array) -> bool:
    """Whether a profile runs one way, and gives some places twice."""
    steps = np.diff(x)
    thrice = ((steps[1:] == 0) & (steps[:-1] == 0)).any()
    return bool(((steps >= 0).all() or (steps <= 0).all()) and (steps == 0).any() and not thrice)


def _ticks(x: Array) -> tuple[Array, Array]:
    """Its distinct values, and where each entry stands among them."""
    ordered = np.sort(x)
    ticks = ordered[np.diff(ordered, prepend=-np.inf) > _SAME * np.ptp(x)]
    return ticks, np.searchsorted(ticks, x, "right") - 1


def _distinct(embedding: Embedding, x: Array, indices: Array, values: Array) -> Array:
    """One row for each place, in order. The others must agree with it."""
    order = np.lexsort(indices[::-1])
    repeats = np.flatnonzero(~np.diff(indices[:, order], axis=1).any(axis=0))
    first, second = values[order[repeats]], values[order[repeats + 1]]
    for i in np.flatnonzero(~np.isclose(first, second, rtol=1e-9, atol=0, equal_nan=True).all(axis=1))[:1]:
        place = as_place(embedding.outward(x[:, order[repeats[i]]]))
        raise InputError(
            f"it has both {first[i, 0]:.6g} and {second[i, 0]:.6g} at {place}. Does it hold several times "
            "or layers, or a further coordinate under another name?"
        )
    return np.delete(order, repeats + 1)
