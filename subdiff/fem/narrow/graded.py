"""A quadrature for a field that is singular at known points: its parts shrink towards them."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from subdiff.arrays import Array
from subdiff.fem.elements import PartPatch, Space
from subdiff.fem.narrow.parts import GAUSS, Parts
from subdiff.mesh.locating import Location
from subdiff.mesh.mesh import Mesh
from subdiff.model.fields import Field

_LEVELS = 16  # the last parts hold this power of ½ of the integral of 1/r in 2D, or of 1/r² in 3D
_STEEP = 4.0  # times its value at the centre of the cell
_PARTS_PER_PATCH = 500


def is_singular(mesh: Mesh, field: Field, place: Location) -> bool:
    """Whether it may rise steeply on the way there. A map has its own cells, within which it does not."""
    offset = mesh.centres(place.cells[:1])[:, 0] - place.x[:, None]
    offset = offset + 0.1 * np.ptp(mesh.embedding.outward(mesh.nodes_of(place.cells[:1])), axis=2)
    x = (place.x[:, None] + offset * 0.5 ** np.arange(_LEVELS))[:, None]
    for profile in (profile for profile in field.profiles() if not profile.maps):
        sizes = abs(profile.evaluate(x, 0.0) * np.ones(x.shape[1:]))[0]
        if "t" in profile.uses or not sizes.max() <= _STEEP * sizes[0]:
            return True
    return False


def graded(space: Space, cells: Array, points: Array) -> Iterator[PartPatch]:
    """`points` are rows in the file's coordinates."""
    tree, done = KDTree(points), []
    parts = Parts.whole(space.mesh, cells, False, np.arange(len(cells)))
    for _ in range(_LEVELS):
        low, high, spans = parts.extent()
        near = tree.query(((low + high) / 2).T, p=np.inf)[0] < (high - low).max(axis=0)
        done.append(parts[~near])
        lengths = spans.max(axis=0)[:, near]
        parts = parts[near].cut(lengths > lengths.max(axis=0) / 2) if near.any() else parts[near]
        if not len(parts):
            break
    for some in Parts.joined([*done, parts]).chunks(_PARTS_PER_PATCH):
        own = cells[some.owner]
        yield PartPatch(space, own, own, some.within(GAUSS[0]), *some.quadrature(space, GAUSS))
