"""A map on a mesh: the function of x, y and z that formulas call."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from subdiff.arrays import Array
from subdiff.errors import InputError
from subdiff.mesh.locating import as_place, in_words
from subdiff.mesh.searching import REACH
from subdiff.model.formulas.bounds import Bound, jump
from subdiff.model.formulas.operations import Sampled
from subdiff.model.maps.data import Layout, MapData, Sample
from subdiff.model.maps.ranges import Ranges

_NUDGE = 1e-13  # of the coordinates: on an edge of the map's cells, the one towards the mesh counts
_SEEN = 2.5  # a quadrature has points in each of so many cells of the map across one of its own
_ROUNDING = 1e-6  # of a cell: all that a map reaches beyond its cells, if it is told what lies there
_CHUNK = 2**17  # points


@dataclass(frozen=True, eq=False)
class Map(Sampled):
    key: str
    data: MapData
    layout: Layout
    scale: float
    middle: Array  # of the mesh
    component: int = 0
    components: int = 1  # a formula takes one at a time

    def __call__(self, x: Any, y: Any, z: Any) -> Array:
        places = np.array(np.broadcast_arrays(x, y, z), float)
        return self.at(places.reshape(3, -1)).reshape(places.shape[1:])

    def __str__(self) -> str:
        values = self.layout.sites[1]
        scaled = f"; coordinates times {self.scale:g}" * (self.scale != 1)
        span = f"{values.min():.6g} to {values.max():.6g}"
        return f"Map {self.key.removeprefix('maps.')}: {self.data.source}; {self.layout.how}; {span}{scaled}"

    @property
    def identity(self) -> str:
        return f"map {self.layout.identity} {self.component} {self.scale!r} {self.data.outside!r}"

    @property
    def span(self) -> str:
        return in_words(self.scale * self.layout.embedding.outward(self.layout.nodes))

    def at(self, places: Array) -> Array:
        """Its values at (3, n). It raises where it has none."""
        parts = np.array_split(places, 1 + places.shape[1] // _CHUNK, axis=1)
        values = np.concatenate([self._sample(part).values for part in parts])
        if (missing := np.isnan(values)).any():
            raise InputError(self._uncovered(places[:, missing]))
        return values

    def own(self, places: Array) -> Array:
        """In the layout's coordinates."""
        embedding = self.layout.embedding
        return embedding.axes.T @ (places / self.scale - embedding.origin[:, None])

    def _sample(self, places: Array) -> Sample:
        inwards = np.sign(self.middle[:, None] - places) * (abs(self.middle)[:, None] + abs(places))
        own = self.own(places + _NUDGE * inwards)
        outside = self.data.outside
        sample = self.layout.sample(own, self.component, REACH if outside is None else _ROUNDING)
        if outside is not None and (missing := np.isnan(sample.values)).any():
            nearest = outside == "nearest"
            sample.values[missing] = (
                self.layout.nearest(own[:, missing], self.component) if nearest else outside
            )
        return sample

    def _uncovered(self, places: Array) -> str:
        first, others = as_place(places[:, 0]), places.shape[1] > 1
        return (
            f"{self.key} does not cover the mesh: it has no value at {first}"
            + f" and at other points within {in_words(places)}" * others
            + f". The map spans {self.span}. If its coordinates have another unit, give "
            f'{self.key}.scale. To fill the rest, give {self.key}.outside: a number, or "nearest"'
            + f'. If its points are the centres of cells, give {self.key}.interpolation = "nearest"'
            * (len(self.data.layouts) > 1)
        )

    def cells_across(self, low: Array, high: Array) -> Array:
        """How many of its cells each box spans, where those are most. The corners are (3, box)."""
        return (self._turn @ (high - low) / self._at_centres(low, high).sizes).max(axis=0)

    def bound(self, x: Bound, y: Bound, z: Bound) -> Bound:
        """Anything in its range may hide in a box that spans several of its cells. Else samples tell."""
        low, high = (np.array([getattr(own, end) for own in (x, y, z)]) for end in ("low", "high"))
        centres, halves = self.own((low + high) / 2), self._turn @ (high - low) / 2
        values, sizes = self._at_centres(low, high)
        wide = np.flatnonzero((2 * halves > _SEEN * sizes).any(axis=0) | np.isnan(values))
        least, most = values.copy(), values.copy()
        if len(wide):
            found = self._ranges((centres - halves)[:, wide], (centres + halves)[:, wide])
            least[wide], most[wide] = np.fmin(found[0], values[wide]), np.fmax(found[1], values[wide])
        spans = np.tensordot(self._turn, np.array([own.span for own in (x, y, z)]), 1) / sizes[:, None]
        return jump(np.minimum(least, most), most, spans.sum(axis=0))

    @property
    def _turn(self) -> Array:
        """From the extent of a box to that of one around it in the layout's coordinates."""
        return abs(self.layout.embedding.axes.T) / self.scale

    def _at_centres(self, low: Array, high: Array) -> Sample:
        values, sizes = self._sample((low + high) / 2)
        return Sample(values, np.where(np.isnan(sizes), self._usual_size[:, None], sizes))

    @cached_property
    def _usual_size(self) -> Array:
        return np.median(np.hstack([finder.high - finder.low for finder in self.layout.finders]), axis=1)

    @cached_property
    def _ranges(self) -> Ranges:
        return Ranges(self.layout, self.component)
