"""Gauges: sums of held and periodic nodes' own equations, which tell the flux through each boundary."""

from collections.abc import Collection

import numpy as np
from scipy import sparse

from subdiff.arrays import Array, Matrix
from subdiff.fem.assembly import Entries, assemble
from subdiff.fem.elements import Space
from subdiff.fem.held import Held
from subdiff.fem.ties import twins
from subdiff.mesh.mesh import Mesh


def flux_boundaries(mesh: Mesh, conditions: Collection[str]) -> dict[str, Array]:
    """Those that get a flux: the outer ones, inner ones with a condition, and `all` if needed."""
    outer, is_outer = mesh.outer_facets, mesh.facet_mask(mesh.outer_facets)
    named = {
        name: facets
        for name, facets in mesh.boundaries.items()
        if name in conditions or is_outer[facets].any()
    }
    covered = np.isin(outer, np.concatenate([outer[:0], *named.values()])).all()
    return named if "all" in named or (covered and "all" not in conditions) else {**named, "all": outer}


def gauges(space: Space, held: Held, boundaries: dict[str, Array]) -> Matrix:
    """A row for each boundary, and a column for each node."""
    shares = _shares(space, held.facets, boundaries, held.ties.leader, space.size)
    if not held.ties.any:
        return shares
    return sparse.csr_array(shares[:, held.ties.leader] + _at_seams(space, boundaries))


def _at_seams(space: Space, boundaries: dict[str, Array]) -> Matrix:
    """Half the difference of two twins' equations is what crosses between them."""
    size, total = space.dofs.N, sparse.csr_array((len(boundaries), space.dofs.N))
    for seam in space.mesh.seams:
        low, high = twins(space, seam)
        twin = np.arange(size)
        twin[low], twin[high] = high, low
        shares = _shares(space, np.r_[seam.low, seam.high], boundaries, space.origin, size)
        total = total + (shares - shares[:, twin]) / 2
    return total[:, space.origin]


def _shares(space: Space, facets: Array, boundaries: dict[str, Array], numbers: Array, size: int) -> Matrix:
    """Each boundary's share among those of the facets that meet at each node. Nodes go by their `numbers`."""
    chosen = space.mesh.facet_mask(facets)
    around = np.bincount(numbers[space.facet_dofs(facets)].ravel(), minlength=size)
    groups = [own[chosen[own]] for own in boundaries.values()]
    dofs = numbers[space.facet_dofs(np.concatenate(groups))]
    rows = np.repeat(np.arange(len(groups)), [len(own) * dofs.shape[1] for own in groups])
    return assemble([Entries(1 / around[dofs.ravel()], rows, dofs.ravel())], (len(groups), size))
