"""A finite-element space, and the patches of cells or facets over which it integrates."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from skfem import CellBasis, MappingIsoparametric
from skfem.assembly import Dofs

from subdiff.arrays import Array
from subdiff.space.cells import shape_functions
from subdiff.space.mesh import Mesh

SYMMETRIES = {"cylindrical": (2 * np.pi, 1), "spherical": (4 * np.pi, 2)}  # the weight is factor·x^power
_POINTS_PER_PATCH = 60_000  # bounds the memory that assembly needs, and keeps it in the cache


class Patch:
    """Quadrature over some cells, or over one side of each. Arrays over it have the shape (cell, point)."""

    def __init__(self, space: "Space", cells: Array, side: int | None = None) -> None:
        mesh, kind = space.mesh, space.mesh.kind
        rule = kind.quadrature(space.degree) if side is None else kind.side_quadrature(side, space.degree)
        mapping = MappingIsoparametric(mesh.fem, mesh.fem.elem())  # a new one, since it caches all it maps
        self.basis: Any = CellBasis(
            mesh.fem,
            space.element,
            mapping,
            elements=cells,
            quadrature=rule,
            dofs=space.dofs,
            disable_doflocs=True,
        )
        self.cells, self.size = cells, space.size
        self.x = mesh.frame.outward(mesh.position(cells, rule[0]))
        self.basis.dx = self.basis.dx * space.weight(self.x)
        self._dofs = space.dofs.element_dofs[:, cells]
        self._values = shape_functions(space.element, rule[0])[0]
        self.gradients = [np.asarray(function.grad) for (function,) in self.basis.basis]
        if side is not None:
            # Nanson's formula gives the normal, and the area in place of the volume.
            normal = np.tensordot(kind.refdom.normals[side], mapping.invDF(rule[0], cells), 1)
            length = np.linalg.norm(normal, axis=0)
            self.normal, self.basis.dx = normal / length, self.basis.dx * length
            self.facets = cells * len(kind.sides) + side

    def value(self, u: Array) -> Array:
        return u[self._dofs].T @ self._values

    def gradient(self, u: Array) -> Array:
        local = u[self._dofs]
        return np.sum(
            [g * (v - local[0])[:, None] for g, v in zip(self.gradients, local, strict=True)], axis=0
        )

    def integral(self, density: Array | float) -> Array:
        """One for each cell."""
        return (density * self.basis.dx).sum(axis=1)

    def load(self, density: Array | float) -> Array:
        """∫ density·φ for every basis function φ."""
        return self._scatter(self._values @ (density * self.basis.dx).T)

    def divergence(self, flux: Array) -> Array:
        """−∫ flux·∇φ for every basis function φ."""
        weighted = flux * self.basis.dx
        return -self._scatter(np.array([np.einsum("dcq,dcq->c", weighted, g) for g in self.gradients]))

    def _scatter(self, local: Array) -> Array:
        return np.bincount(self._dofs.ravel(), local.ravel(), self.size)


class Space:
    """Continuous Lagrange elements of order 1 or 2."""

    def __init__(self, mesh: Mesh, order: int, symmetry: str | None = None) -> None:
        self.mesh, self.order, self.symmetry = mesh, order, symmetry
        self.element = mesh.kind.element(order)
        self.dofs: Any = mesh.fem.dofs if order == mesh.order else Dofs(mesh.fem, self.element)
        self.size = int(self.dofs.N)
        self.degree = 2 * order + 2 * (symmetry is not None or mesh.order == 2)

    @cached_property
    def nodes(self) -> Array:
        """The file coordinates (3, size) of the unknowns."""
        mesh, own = self.mesh, self.mesh.fem.doflocs[:, : self.size]
        if self.order > mesh.order:
            own = np.empty((mesh.dimension, self.size))
            own[:, self.dofs.element_dofs.T] = mesh.position(slice(None), mesh.kind.nodes(2).T)
        return mesh.frame.outward(own)

    def weight(self, x: Array) -> Array | float:
        """What a symmetry makes of a unit of length or area at x."""
        if self.symmetry is None:
            return 1.0
        factor, power = SYMMETRIES[self.symmetry]
        return factor * abs(x[0]) ** power

    def patches(self, cells: Array | None = None) -> Iterator[Patch]:
        size = _POINTS_PER_PATCH // len(self.mesh.kind.quadrature(self.degree)[1])
        return (Patch(self, chunk) for chunk in self.mesh.chunks(cells, size))

    def facet_patches(self, facets: Array) -> Iterator[Patch]:
        cells, sides = np.divmod(facets, len(self.mesh.kind.sides))
        for side in np.unique(sides).tolist():
            yield from (Patch(self, chunk, side) for chunk in self.mesh.chunks(cells[sides == side], 5_000))

    def facet_dofs(self, facets: Array) -> Array:
        """The unknowns on each facet, as rows."""
        kind = self.mesh.kind
        cells, sides = np.divmod(facets, len(kind.sides))
        return self.dofs.element_dofs[kind.side_nodes(self.order)[sides], cells[:, None]]


def describe(mesh: Mesh) -> dict[str, Any]:
    """What a mesh holds, with the length, area or volume of each group. A point has measure 1."""
    space = Space(mesh, mesh.order)
    measures = np.concatenate([patch.integral(1.0) for patch in space.patches()])
    return {
        "dimension": mesh.dimension,
        "type": mesh.kind.names[mesh.order - 1],
        "cells": mesh.cells,
        "nodes": space.size,
        "measure": float(measures.sum()),
        "bounds": np.c_[space.nodes.min(axis=1), space.nodes.max(axis=1)].tolist(),
        "regions": {name: float(measures[cells].sum()) for name, cells in mesh.regions.items()},
        "boundaries": {
            name: float(sum(patch.integral(1.0).sum() for patch in space.facet_patches(facets)))
            for name, facets in mesh.boundaries.items()
        },
    }
