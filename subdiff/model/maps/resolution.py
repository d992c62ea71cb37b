"""Whether a mesh can follow the maps in a diffusivity."""

import numpy as np

from subdiff.errors import warn
from subdiff.mesh.locating import as_place
from subdiff.mesh.mesh import Mesh
from subdiff.model.fields import Unknowns
from subdiff.model.maps.sampling import Map
from subdiff.model.pieces import Piece

_FINER = 1.9  # cells of a map across one of the mesh
_POINTS = 100_000  # at which the diffusivity is tried
_MOST_CELLS = 5_000
_GAP = 1.25  # of the arithmetic mean over the harmonic


def check_resolution(mesh: Mesh, piece: Piece, t: float, u: Unknowns) -> None:
    """A cell conducts as the arithmetic mean of its points does. The truth may be as low as the harmonic."""
    field, random = piece.field, np.random.default_rng(0)
    maps = [own for own in field.maps if isinstance(own, Map)]
    if not maps:
        return
    cells = random.choice(piece.members, min(len(piece.members), _MOST_CELLS), replace=False)
    nodes = mesh.embedding.outward(mesh.nodes_of(cells))
    spanned = np.max([own.cells_across(nodes.min(axis=2), nodes.max(axis=2)) for own in maps], axis=0)
    if not len(coarse := cells[spanned > _FINER]):
        return
    shape = (len(coarse), _POINTS // len(coarse))
    if mesh.kind.family == "q":
        within = random.random((mesh.dimension, *shape))
    else:
        within = np.moveaxis(random.dirichlet(np.ones(mesh.dimension + 1), shape), 2, 0)[1:]
    x = mesh.embedding.outward(mesh.position(coarse, within))
    k = field(x, t, {name: np.full(shape, np.max(u[name]) or 1.0) for name in field.reads})
    k = np.nan_to_num(np.moveaxis(np.diagonal(k), 2, 0) if field.shape else k[None])
    k = np.maximum(k, 1e-12 * abs(k).max(axis=2, keepdims=True) + 1e-300)
    gaps = (k.mean(axis=2) * (1 / k).mean(axis=2)).max(axis=0)
    if 1 + (gaps - 1).sum() / len(cells) > _GAP:
        place = as_place(mesh.centres(coarse[[gaps.argmax()]]))
        warn(
            f"{field.name} varies strongly inside cells, as at {place}, since its map is up to "
            f"{spanned.max():.2g} times finer than the mesh. So the result may miss a barrier, or conduct "
            "too well. Refine the mesh, or average the map first"
        )
