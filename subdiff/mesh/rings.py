"""A disk whose rings of nodes follow circles about its centre."""

import numpy as np

from subdiff.arrays import Array
from subdiff.mesh.cells import KINDS
from subdiff.mesh.embedding import Embedding
from subdiff.mesh.footprint import check_mesh_fits
from subdiff.mesh.levels import SAME_PLACE
from subdiff.mesh.mesh import Mesh, fem_mesh
from subdiff.mesh.ticks import nearest, through

_LEAST_NODES = (48, 24)  # on a circle, by the element's order. A polygon of 48 sides lacks 0.29% of the area
_SAG = 1 / 16  # of a layer's thickness: how far its circles may bulge beyond their chords
_GROWTH = 0.3  # of the cells' size with the distance from a circle
_SPREAD = np.r_[0, np.geomspace(1e-9, 0.5, 120)]  # samples of a layer, which crowd at its side


def ringed(radii: Array, circles: Array, order: int) -> Mesh:
    """A disk like that with rings at `radii`, which has rings on the `circles` too."""
    fixed = np.r_[circles, radii[-1]]
    thickness = np.diff(fixed, prepend=0)
    thickness = np.minimum(thickness, np.r_[thickness[1:], np.inf])
    spacings = np.sqrt(8 * _SAG * thickness * fixed)
    spacings[:-1] = np.minimum(spacings[:-1], 2 * np.pi * circles / _LEAST_NODES[order - 1])
    moved = through(radii, circles)
    counts = 6 * np.arange(len(moved))
    at = nearest(moved, fixed)
    if len(moved) > len(radii) or (2 * np.pi * fixed > 1.001 * counts[at] * spacings).any():
        moved, counts = _graded(fixed, spacings, radii[-1] / (len(radii) - 1))
    check_mesh_fits(KINDS["triangle"], 2.0 * counts.sum())
    return _joined(moved[1:], counts[1:])


def too_coarse(facets: list[int], order: int) -> bool:
    """Whether a circle with so many facets along it, on both sides together, lacks nodes."""
    return any(count < 2 * _LEAST_NODES[order - 1] for count in facets)


def _graded(fixed: Array, spacings: Array, usual: float) -> tuple[Array, Array]:
    """The radii and the node counts of rings, from 0 on, whose cells grow away from the fixed ones."""
    fixed, spacings = np.r_[0, fixed], np.r_[np.inf, spacings]
    rise = _GROWTH * fixed
    outwards = np.minimum.accumulate(spacings - rise) + rise
    spacings = np.minimum(outwards, np.minimum.accumulate((spacings + rise)[::-1])[::-1] - rise)
    radii, sizes = [0.0], [usual]
    for i in range(len(fixed) - 1):
        inner, outer = fixed[i : i + 2]
        r = np.r_[inner + (outer - inner) * _SPREAD[:-1], outer - (outer - inner) * _SPREAD[::-1]]
        size = np.minimum(spacings[i] + _GROWTH * (r - inner), spacings[i + 1] + _GROWTH * (outer - r))
        size = np.minimum(size, usual)
        cells = np.r_[0, np.cumsum(2 * np.diff(r) / (size[1:] + size[:-1]))]
        own = np.r_[np.interp(np.linspace(0, cells[-1], max(1, round(cells[-1])) + 1)[1:-1], cells, r), outer]
        radii += own.tolist()
        sizes += np.interp(own, r, size).tolist()
    counts = 6 * np.ceil(2 * np.pi * np.array(radii) / sizes / 6 - 0.1).astype(int).clip(1)
    # The nodes of close rings must face each other, or the triangles between them would be nearly flat.
    groups = np.r_[0, np.cumsum(np.diff(radii) > 0.5 * np.array(sizes[1:]))]
    most = np.zeros(groups[-1] + 1, int)
    np.maximum.at(most, groups, counts)
    return np.array(radii), most[groups]


def _joined(radii: Array, counts: Array) -> Mesh:
    """Each side on a ring makes a triangle with the node of the next ring that faces it."""
    starts = 1 + np.r_[0, np.cumsum(counts)]
    around = np.arange(counts[0])
    triangles = [np.c_[0 * around, 1 + around, 1 + (around + 1) % counts[0]]]
    for k in range(len(counts) - 1):
        n, m = counts[k : k + 2]
        outer = np.argsort(np.r_[(np.arange(n) + 0.5) / n, (np.arange(m) + 0.5) / m], kind="stable") >= n
        i, j = np.cumsum(~outer) - ~outer, np.cumsum(outer) - outer
        third = np.where(outer, starts[k + 1] + (j + 1) % m, starts[k] + (i + 1) % n)
        triangles.append(np.c_[starts[k] + i % n, starts[k + 1] + j % m, third])
    rings = [r * np.exp(2j * np.pi * np.arange(n) / n) for r, n in zip(radii, counts, strict=True)]
    z = np.concatenate([[0], *rings])
    fem = fem_mesh(KINDS["triangle"], np.array([z.real, z.imag]), np.vstack(triangles))
    mesh = Mesh(fem, Embedding.standard(2))
    mesh.boundaries["rim"] = mesh.outer_facets
    return mesh


def facets_on(mesh: Mesh, radii: Array) -> list[Array]:
    """For each of these rings of a disk, in order, the facets along it."""
    ends = np.hypot(*mesh.fem.doflocs)[mesh.all_facet_vertices()]
    ring = nearest(radii, ends[:, 0])
    facets = np.flatnonzero(abs(ends - radii[ring, None]).max(axis=1) <= SAME_PLACE * radii[-1])
    facets = facets[np.argsort(ring[facets], kind="stable")]
    return np.split(facets, np.searchsorted(ring[facets], np.arange(1, len(radii))))
