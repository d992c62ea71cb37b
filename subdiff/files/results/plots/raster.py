"""Images of fields, which are computed for the very pixels that they are drawn on.

So each pixel has the colour of the field's value there, at any zoom and however small the cells are.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.image import AxesImage
from matplotlib.transforms import IdentityTransform
from mpl_toolkits.mplot3d.proj3d import proj_transform

from subdiff.arrays import Array, runs
from subdiff.fem.elements import Space
from subdiff.files.results.plots import simplices

_CENTRE = 0.5 + 1e-3 * np.pi  # of a pixel, moved so that no edge between two cells runs through it
_CREASE = 0.8  # the cosine of the angle from which two faces have a line between them
_LINE_COLOUR = (200, 200, 200, 255)
_LINE_POINTS = 0.5


class FieldImage(AxesImage, ABC):
    """Its array holds the unknowns, which is all that a colour bar needs."""

    def __init__(self, axes: Any, space: Space, u: Array, **colours: Any) -> None:
        super().__init__(axes, **colours)
        self._space, self._u = space, u
        self.set_data(u[None])
        self.set_in_layout(False)

    def make_image(self, renderer: Any, magnification: float = 1.0, unsampled: bool = False) -> Any:
        low, high = self.axes.bbox.get_points() * magnification
        corner = np.floor(low)
        width, height = (np.ceil(high) - corner).astype(int)

        def to_pixels(x: Array) -> Array:
            page = self.axes.transData.transform(x.reshape(2, -1).T) * magnification
            return (page - corner - _CENTRE).T.reshape(x.shape)

        line = max(1, round(renderer.points_to_pixels(_LINE_POINTS) * magnification))
        return self._painted(to_pixels, (height, width), line), *corner / magnification, IdentityTransform()

    def get_cursor_data(self, event: Any) -> None:
        return None

    def _coloured(self, values: Array) -> Array:
        colours, inside = np.zeros((*values.shape, 4), np.uint8), ~np.isnan(values)
        colours[inside] = self.to_rgba(values[inside], bytes=True)
        return colours

    @abstractmethod
    def _painted(self, to_pixels: Any, shape: tuple[int, int], line: int) -> Array:
        """RGBA bytes, from the bottom row up. `line` is the width of a line, in pixels."""


class PlaneImage(FieldImage):
    def _painted(self, to_pixels: Any, shape: tuple[int, int], line: int) -> Array:
        values = np.full(shape, np.nan)
        for triangles in self._triangles():
            pixels, _, (u,) = covered(to_pixels(triangles[:2]), triangles[2:], shape)
            values.ravel()[pixels] = u
        return self._coloured(values)

    def _triangles(self) -> Iterator[Array]:
        return simplices.plane(self._space, self._u)


class SectionImage(PlaneImage):
    """Of a body: just the plane in which it is cut in half."""

    def _triangles(self) -> Iterator[Array]:
        for triangles in simplices.section(self._space, self._u, simplices.middle(self._space)):
            yield np.delete(triangles, 1, axis=0)


class SolidImage(FieldImage):
    """What is left when the front half is cut away. Lines show its shape, since shade would alter colours."""

    def _painted(self, to_pixels: Any, shape: tuple[int, int], line: int) -> Array:
        depths, values = np.full((2, shape[0] * shape[1]), np.inf)
        normals = np.zeros((len(values), 3), np.float32)
        projection = self.axes.get_proj()  # type: ignore[attr-defined]
        for triangles, nearest_y in self._surface():
            x, y, z, u = triangles
            *page, depth = np.reshape(proj_transform(x.ravel(), y.ravel(), z.ravel(), projection), (3, 3, -1))
            pixels, which, (depth, y, u) = covered(to_pixels(np.array(page)), np.array([depth, y, u]), shape)
            kept = y >= nearest_y
            np.minimum.at(depths, pixels[kept], depth[kept])
            seen = kept & (depth == depths[pixels])
            values[pixels[seen]] = u[seen]
            normals[pixels[seen]] = _normals(triangles[:3])[which[seen]]
        colours = self._coloured(np.where(np.isfinite(depths), values, np.nan).reshape(shape))
        colours[_creases(normals.reshape(*shape, 3), line)] = _LINE_COLOUR
        return colours

    def _surface(self) -> Iterator[tuple[Array, float]]:
        """Triangles, with the least y at which they are shown."""
        middle = simplices.middle(self._space)
        for triangles in simplices.skin(self._space, self._u):
            yield triangles[..., triangles[1].max(axis=0) >= middle], middle
        for triangles in simplices.section(self._space, self._u, middle):
            yield triangles, -np.inf


def covered(corners: Array, data: Array, shape: tuple[int, int]) -> tuple[Array, Array, Array]:
    """The pixels whose centres lie in triangles, row by row: their numbers, their triangles, and the data.

    `corners` are (x and y, corner, triangle), with whole numbers at the centres. `data` are linear in each.
    """
    height, width = shape
    bottom, top = (np.ceil(own).clip(0, height).astype(int) for own in (corners[1].min(0), corners[1].max(0)))
    tall = np.flatnonzero(top > bottom)
    rows = np.concatenate([corners[..., tall], data[..., tall]])
    rows = np.take_along_axis(rows, rows[1:2].argsort(axis=1), axis=1)
    owners, turn = runs((top - bottom)[tall])
    y = bottom[tall][owners] + turn
    low, middle, high = (rows[:, corner, owners] for corner in range(3))
    below = y < middle[1]
    one = _between(low, high, y)
    other = _between(np.where(below, low, middle), np.where(below, middle, high), y)
    first, last = np.sort(np.ceil([one[0], other[0]]).clip(0, width).astype(int), axis=0)
    spans, turn = runs(last - first)
    slopes = (other[2:] - one[2:]) / np.where(last > first, other[0] - one[0], 1)
    starts = one[2:] + (first - one[0]) * slopes
    return (y * width + first)[spans] + turn, tall[owners][spans], starts[:, spans] + turn * slopes[:, spans]


def _between(start: Array, end: Array, y: Array) -> Array:
    return start + (y - start[1]) / (end[1] - start[1]) * (end - start)


def _normals(corners: Array) -> Array:
    """Of unit length, as rows."""
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0], axis=0).T
    return normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), np.finfo(float).tiny)


def _creases(normals: Array, line: int) -> Array:
    """The pixels of the body where the surface turns, or ends, within `line` pixels up or to the right."""
    found = np.zeros(normals.shape[:2], bool)
    for here, there in ((np.s_[:-line], np.s_[line:]), (np.s_[:, :-line], np.s_[:, line:])):
        found[here] |= abs(np.einsum("yxd,yxd->yx", normals[here], normals[there])) < _CREASE
    return found & normals.any(axis=2)
