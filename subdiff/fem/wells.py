"""A point source, as a source whose quadrature is that one point."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from subdiff.fem.elements import PartPatch, Points, Space
from subdiff.fem.narrow.quadrature import Quadrature
from subdiff.fem.terms import Source
from subdiff.fem.weighting import Weighting
from subdiff.model.fields import Field
from subdiff.model.pieces import Placed
from subdiff.model.wells import Well


def at_well(space: Space, well: Well) -> Points:
    """The cells around each of its places share that equally. A symmetry gives it no weight."""
    places = well.places
    cells = np.concatenate([place.cells for place in places])
    within = np.hstack([place.within for place in places])[..., None]
    counts = [len(place.cells) for place in places]
    x = np.repeat([place.x for place in places], counts, axis=0).T[..., None]
    return PartPatch(space, cells, cells, within, x, 1 / np.repeat(counts, counts)[:, None])


class _OnePatch(Quadrature):
    def __init__(self, space: Space, field: Field, patch: Points) -> None:
        super().__init__(space, np.zeros(0, int), False, field)
        self._patch = patch

    def new_patches(self) -> Iterator[Points]:
        return iter([self._patch])

    def patches(self, t: float) -> list[Points]:
        return [self._patch]


class PointSource(Source):
    singular = True

    def __init__(self, spaces: Mapping[str, Space], well: Well, species: str, weighting: Weighting) -> None:
        self._patch = at_well(spaces[species], well)
        super().__init__(spaces, Placed(well.key, self._patch.cells, well.rate), species, weighting)

    def _quadrature(self, weighting: Weighting) -> Quadrature:
        return _OnePatch(self.space, self.field, weighting(self._patch))


def releases(space: Space, wells: Sequence[Well]) -> list[tuple[Points, float]]:
    """Each amount that is there at t = 0, with its place."""
    return [(at_well(space, well), well.amount) for well in wells if well.amount]
