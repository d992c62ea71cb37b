"""The values of a map on cells of its own. Tables get such cells too, so that one sampler serves all."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from subdiff.arrays import Array, digest
from subdiff.errors import InputError
from subdiff.mesh.embedding import Embedding
from subdiff.mesh.searching import INSIDE, Finder, Found
from subdiff.units import Units

_MOST_GAP = 0.01  # of its extent: however coarse a map is, it reaches no farther beyond its cells


class Tiles(NamedTuple):
    """Cells of one meshio type, with their nodes in VTK's order."""

    type: str
    cells: Array
    values: Array | None = None  # (cell, component), unless the points hold them


class Sample(NamedTuple):
    values: Array  # NaN where the layout has no cell
    sizes: Array  # (direction, point): the extent of the cell there


@dataclass(frozen=True, eq=False)
class Layout:
    """Its `points` are (direction, n), in the coordinates of its `embedding`."""

    how: str  # its values vary between their places, in words
    embedding: Embedding
    points: Array
    tiles: list[Tiles]
    values: Array | None = None  # (point, component), unless the cells hold them
    stepwise: bool = False  # the nearest point's value holds

    @classmethod
    def of_known(
        cls, how: str, embedding: Embedding, points: Array, tiles: list[Tiles], values: Array | None = None
    ) -> "Layout":
        """Without the cells that lack a value."""
        kept = []
        for own in tiles:
            if own.values is not None:
                known = np.isfinite(own.values).all(axis=1)
                kept.append(Tiles(own.type, own.cells[known], own.values[known]))
            elif values is not None:
                lacking = np.flatnonzero(~np.isfinite(values).all(axis=1))
                kept.append(Tiles(own.type, own.cells[~np.isin(own.cells, lacking).any(axis=1)]))
        if not any(len(own.cells) for own in kept):
            raise InputError("no cell has a value")
        return cls(how, embedding, points, [own for own in kept if len(own.cells)], values)

    def __getstate__(self) -> dict[str, Any]:
        """It travels without what it has built."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @cached_property
    def finders(self) -> list[Finder]:
        return [Finder(own.type, self.points, own.cells) for own in self.tiles]

    @cached_property
    def _used(self) -> Array:
        return np.flatnonzero(np.bincount(np.concatenate([own.cells.ravel() for own in self.tiles])))

    @property
    def nodes(self) -> Array:
        """The points that belong to a cell."""
        return self.points[:, self._used]

    @cached_property
    def box(self) -> tuple[Array, Array]:
        return self.nodes.min(axis=1), self.nodes.max(axis=1)

    @cached_property
    def sites(self) -> tuple[Array, Array]:
        """Where it has values, (direction, n), and those, (n, component)."""
        if self.values is not None:
            return self.nodes, self.values[self._used]
        values = [own.values for own in self.tiles if own.values is not None]
        return np.hstack([finder.centres for finder in self.finders]), np.vstack(values)

    @property
    def components(self) -> int:
        return next(own for own in (self.values, self.tiles[0].values) if own is not None).shape[1]

    @cached_property
    def identity(self) -> str:
        arrays = [
            self.embedding.origin,
            self.embedding.axes,
            self.points,
            self.values,
            np.array(self.stepwise),
        ]
        arrays += [part for own in self.tiles for part in (own.cells.astype(np.int64), own.values)]
        return digest(*(array for array in arrays if array is not None))

    def sample(self, x: Array, component: int, reach: float) -> Sample:
        """At points (direction, n) in its own coordinates. It reaches beyond a cell by this share of it."""
        sample = Sample(np.full(x.shape[1], np.nan), np.full(x.shape, np.nan))
        low, high = (end[:, None] for end in self.box)
        pending = np.flatnonzero((abs(x - (low + high) / 2) <= (0.5 + _MOST_GAP) * (high - low)).all(axis=0))
        for i, finder in enumerate(self.finders):
            found = finder.likeliest(x[:, pending])
            self._take(sample, pending, i, found, found.outside <= INSIDE, component)
            pending = pending[found.outside > INSIDE]
        least = np.full(len(pending), reach)
        for i, finder in enumerate(self.finders if len(pending) else ()):
            found = finder.nearest(x[:, pending])
            gaps = found.outside * (finder.sizes(found.cells) / (high - low)).min(axis=0)
            better = (found.outside < least) & (gaps <= _MOST_GAP)
            self._take(sample, pending, i, found, better, component)
            least[better] = found.outside[better]
        if self.stepwise:
            covered = ~np.isnan(sample.values)
            sample.values[covered] = self.nearest(x[:, covered], component)
        return sample

    def _take(
        self, sample: Sample, points: Array, i: int, found: Found, chosen: Array, component: int
    ) -> None:
        finder, values = self.finders[i], self.tiles[i].values
        cells, points = found.cells[chosen], points[chosen]
        sample.sizes[:, points] = finder.sizes(cells)
        if values is not None:
            sample.values[points] = values[cells, component]
        elif self.values is not None:
            sample.values[points] = finder.interpolate(
                self.values[:, component], cells, found.within[:, chosen]
            )

    def nearest(self, x: Array, component: int) -> Array:
        """The value at the nearest of its sites."""
        return self.sites[1][self._tree.query(x.T)[1], component]

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.sites[0].T, balanced_tree=False)


@dataclass(frozen=True, eq=False, repr=False)
class MapData:
    """A map as it was given, before it meets a mesh."""

    source: str  # in words
    layouts: list[Layout]  # the first that spans the mesh is taken
    # Whether it is constant along the coordinates that it lacks. None: if the mesh has all its own.
    extruded: bool | None = False
    scale: float | None = None  # of its coordinates; None if that is open
    outside: float | str | None = None  # a value, or "nearest"
    files: tuple[str, ...] = ()  # that it was read from
    states_units: bool = False
    in_units: Callable[[Units], "MapData"] | None = None  # converts a table that was read without a case's

    def __repr__(self) -> str:
        return f"<Map of {self.source}>"

    @property
    def identity(self) -> str:
        return repr((self.layouts[0].identity, len(self.layouts), self.extruded, self.scale, self.outside))
