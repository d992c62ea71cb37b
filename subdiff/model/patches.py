"""Boundaries that a condition selects: the facets in which they end, and how much of those is misplaced."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from subdiff.arrays import Array
from subdiff.mesh.cells import shape_functions
from subdiff.mesh.embedding import SYMMETRIES
from subdiff.mesh.layout import Layout
from subdiff.mesh.levels import ROUND_OFF
from subdiff.mesh.refining import refined
from subdiff.model.blocks import Blocks
from subdiff.model.edges.rays import NEGLIGIBLE, rays, wrong_measures
from subdiff.model.edges.surfaces import Switch
from subdiff.model.fields import Field
from subdiff.model.misfits import PATCH, Misfit
from subdiff.model.selection import facet_centres

_SMOOTH = np.cos(np.radians(35))  # facets that meet at a larger angle lie on different sides
_FLAT = 1 - 1e-10  # the cosine between facets in one plane
_SLACK = 1e-3  # of a facet: a patch that ends so near to its edge is meant to end there
_DEGREE = 40  # of the rule that places the rays. An edge puts kinks into what it integrates


def refined_with_patches(
    layout: Layout, halvings: Array, conditions: Mapping[str, Field]
) -> tuple[Layout, Array | None]:
    """As `refined`. The parts of facets in which a patch ends are selected anew; others go with their parent.

    So the slack of a condition such as x < 0.01 never takes in small facets round the corner.
    """
    patches = Patches(layout, conditions, None)
    marked = {f"\0{name}\0": patches.ends(name) for name in conditions}  # no boundary has such a name
    mesh = replace(layout.mesh, boundaries=layout.mesh.boundaries | marked)
    finer, parents = refined(replace(layout, mesh=mesh), halvings)
    boundaries = dict(finer.mesh.boundaries)
    ends = {name: boundaries.pop(key) for name, key in zip(conditions, marked, strict=True)}
    for name, facets in ends.items():
        if len(facets):
            holds = Switch(conditions[name])(facet_centres(finer.mesh, facets))[:, 0] < 0
            chosen = np.union1d(np.setdiff1d(boundaries[name], facets), facets[holds])
            boundaries[name] = chosen if len(chosen) else boundaries[name]
    return replace(finer, mesh=replace(finer.mesh, boundaries=boundaries), ends=ends), parents


class Patches:
    def __init__(self, layout: Layout, conditions: Mapping[str, Field], symmetry: str | None) -> None:
        self._mesh, self._ends, self._symmetry = layout.mesh, layout.ends, symmetry
        self._switches = {name: Switch(own) for name, own in conditions.items()}

    def misfits(self) -> dict[str, Misfit]:
        found = {f"{PATCH}{name}": self._misfit(name) for name in self._switches}
        return {name: misfit for name, misfit in found.items() if misfit}

    def ends(self, name: str) -> Array:
        """The facets within which it really ends. They are found before any refinement."""
        if self._ends is not None:
            return self._ends[name]
        if self._mesh.dimension == 1:
            return np.zeros(0, int)
        switch, outer = self._switches[name], self._mesh.outer_facets
        near = self._blocks.candidates(switch.condition)
        near = near[self._may_change(name, outer[near], self._samples[:, near])]
        if not len(near):
            return near
        member = self._mesh.facet_mask(self._mesh.boundaries[name])[outer]
        rows, others = (self._corners[near] @ self._corners.T).nonzero()
        cosines = abs((self._normals[near[rows]] * self._normals[others]).sum(axis=1))

        def touches(which: Array) -> Array:
            return np.bincount(rows[which], minlength=len(near)) > 0

        smooth = cosines > _SMOOTH
        round_corner = ~member[near] & touches(member[others] & ~smooth) & ~touches(member[others] & smooth)
        # The flat facets of a curved wall may sag out of a condition that holds on the wall.
        corners = self._mesh.fem.doflocs[:, self._mesh.facet_vertices(outer[near])]
        sagging = touches(smooth & (cosines < _FLAT))
        sagging &= (switch(self._mesh.embedding.outward(corners)) < 0).all(axis=1)
        facets = outer[near[~round_corner & ~sagging]]
        return facets[self._wrong(name, facets) > _SLACK * self._measures(facets)]

    def _misfit(self, name: str) -> Misfit | None:
        facets, members = self.ends(name), self._mesh.boundaries[name]
        if not len(facets):
            return None
        facets = facets[self._may_change(name, facets, self._sampled(facets))]
        wrong = self._wrong(name, facets)
        if not wrong.any():
            return None
        excess = np.where(np.isin(facets, members), wrong, -wrong)[wrong > 0]
        cells = facets[wrong > 0] // len(self._mesh.kind.sides)
        return Misfit.of(float(self._measures(members).sum()), cells, excess, cells)

    @cached_property
    def _samples(self) -> Array:
        return self._sampled(self._mesh.outer_facets)

    @cached_property
    def _blocks(self) -> Blocks:
        return Blocks(self._samples)

    @cached_property
    def _corners(self) -> sparse.csr_array:
        """A row for each outer facet, and a column for each vertex."""
        vertices = self._mesh.facet_vertices(self._mesh.outer_facets)
        rows = np.arange(vertices.size) // vertices.shape[1]
        return sparse.csr_array((np.ones(vertices.size), (rows, vertices.ravel())))

    @cached_property
    def _normals(self) -> Array:
        normals = self._mesh.facet_normals(self._mesh.outer_facets)
        return normals / np.linalg.norm(normals, axis=1, keepdims=True)

    def _sampled(self, facets: Array) -> Array:
        """In each: its nodes of order 2, a little way in."""
        kind = self._mesh.kind.facet
        return self._places(facets, kind.centre + (1 - NEGLIGIBLE) * (kind.nodes(2).T - kind.centre))

    def _may_change(self, name: str, facets: Array, x: Array) -> Array:
        """Within each facet, of these samples."""
        switch = self._switches[name]
        differs = ((switch(x) < 0) != np.isin(facets, self._mesh.boundaries[name])[:, None]).any(axis=1)
        if not switch.bounded or not len(facets):
            return differs
        low, high = x.min(axis=2), x.max(axis=2)
        bulge = 0.1 * (high - low) * (self._mesh.order == 2)
        return differs | switch.may_change(low - bulge, high + bulge)

    def _wrong(self, name: str, facets: Array) -> Array:
        points, weights = rays(self._mesh.kind.facet, _DEGREE)
        flat, inside = points.reshape(len(points), -1), np.isin(facets, self._mesh.boundaries[name])
        wrong = np.zeros(len(facets))
        for chunk in self._mesh.chunks(np.arange(len(facets)), 50_000 // len(weights)):
            x = self._places(facets[chunk], flat).reshape(3, len(chunk), *points.shape[1:])
            density = self._density(facets[chunk], flat).reshape(x.shape[1:]) * weights[:, None]
            wrong[chunk] = wrong_measures(self._switches[name], x, density, inside[chunk], len(points))
        return wrong

    def _measures(self, facets: Array) -> Array:
        points, weights = self._mesh.kind.facet.quadrature(4)
        return self._density(facets, points) @ weights

    def _by_side(self, facets: Array, points: Array) -> list[tuple[Array, Array, Array, Array]]:
        """For each side of a cell: which facets, their cells, and in those the points and the tangents."""
        kind, (cells, sides) = self._mesh.kind, np.divmod(facets, len(self._mesh.kind.sides))
        values, gradients = shape_functions(kind.facet.element(1), points)
        corners = kind.nodes(1)[kind.sides].swapaxes(1, 2)
        return [
            (sides == side, cells[sides == side], corners[side] @ values, corners[side] @ gradients[..., 0])
            for side in np.unique(sides)
        ]

    def _places(self, facets: Array, points: Array) -> Array:
        """Of reference points of a facet: (3, facet, point)."""
        x = np.empty((3, len(facets), points.shape[1]))
        for which, cells, within, _ in self._by_side(facets, points):
            x[:, which] = self._mesh.embedding.outward(self._mesh.position(cells, within))
        # Round-off must not decide a condition such as x >= 1 within a facet.
        level = np.ptp(x, axis=2, keepdims=True) <= 0.01 * ROUND_OFF * abs(x).max(axis=2, keepdims=True)
        return np.where(level, facet_centres(self._mesh, facets), x)

    def _density(self, facets: Array, points: Array) -> Array:
        density = np.empty((len(facets), points.shape[1]))
        for which, cells, within, tangents in self._by_side(facets, points):
            along = self._mesh.jacobian(cells, within) @ tangents
            density[which] = np.sqrt(abs(np.linalg.det(along.swapaxes(2, 3) @ along)))
        if self._symmetry is None:
            return density
        factor, power = SYMMETRIES[self._symmetry]
        return density * factor * abs(self._places(facets, points)[0]) ** power
