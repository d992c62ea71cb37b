"""A finite-element space, and the patches of cells or facets over which it integrates."""

from collections.abc import Callable, Iterable, Iterator
from copy import copy
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product
from typing import Any

import numpy as np
from skfem import BilinearForm, CellBasis, MappingIsoparametric
from skfem.assembly import Dofs

from subdiff.arrays import Array, Matrix
from subdiff.errors import InputError
from subdiff.fem.assembly import Entries, assemble
from subdiff.mesh.cells import shape_functions
from subdiff.mesh.embedding import SYMMETRIES
from subdiff.mesh.mesh import Mesh

_POINTS_PER_PATCH = 60_000  # bounds the memory that assembly needs, and keeps it in the cache
_ALIGNED = 1e-13  # a cell whose edges turn from the axes by less than this follows them


@dataclass(eq=False)
class Points:
    """A quadrature over some cells or facets. Arrays over it have the shape (member, point).

    A *local* vector has the shape (basis function of the cell, member).
    """

    members: Array
    cells: Array  # the members, or those whose facets they are
    x: Array
    dx: Array
    dofs: Array  # local
    shapes: Array  # the values of the basis functions: (function, point)
    within: Array  # the points in the reference cell: (direction, point)
    cut: bool = False  # the members are cut into parts

    def only(self, which: Array) -> "Points":
        return Points(
            self.members[which],
            self.cells[which],
            self.x[:, which],
            self.dx[which],
            self.dofs[:, which],
            self.shapes,
            self.within,
        )

    def value(self, u: Array) -> Array:
        return self.interpolate(u[self.dofs])

    def interpolate(self, local: Array) -> Array:
        return local.T @ self.shapes

    def integral(self, density: Array | float) -> Array:
        """One for each member."""
        return (density * self.dx).sum(axis=1)

    def load(self, density: Array | float) -> Array:
        """The local vector of ∫ density·φ."""
        return self.shapes @ (density * self.dx).T

    def add(self, total: Array, local: Array) -> None:
        """Add a local vector to one over all nodes."""
        np.add.at(total, self.dofs.ravel(), local.ravel())

    def mass(self, weight: Array | float, columns: Array | None = None) -> Entries:
        """∫ weight·φ·ψ. `columns` are the unknowns of ψ, if it belongs to another space."""
        return self._entries(self._local_mass(weight), columns)

    def entries(self, local: Array) -> Entries:
        """From a local matrix for each member."""
        return self._entries(np.moveaxis(local, 0, 2), None)

    def _entries(self, local: Array, columns: Array | None) -> Entries:
        """From local matrices by φ, ψ and member."""
        return Entries(local.ravel(), self.dofs[:, None], self.dofs if columns is None else columns)

    def _local_mass(self, weight: Array | float) -> Array:
        return (self.shapes[:, None] * self.shapes) @ (weight * self.dx).T


class OwnTests(Points):
    """Each member has its own `tests`: the values of the test functions, (member, function, point)."""

    tests: Array

    def load(self, density: Array | float) -> Array:
        return np.einsum("pfq,pq->fp", self.tests, density * self.dx)

    def _local_mass(self, weight: Array | float) -> Array:
        local = (self.tests * (weight * self.dx)[:, None]) @ self.shapes.swapaxes(-1, -2)
        return np.moveaxis(local, 0, 2)


class PartPatch(OwnTests):
    """Over parts of cells or facets. Each has its own points, so `shapes` is (part, function, point),
    and `within` (direction, part, point).
    """

    def __init__(
        self, space: "Space", members: Array, cells: Array, within: Array, x: Array, dx: Array
    ) -> None:
        shapes = np.ascontiguousarray(shape_functions(space.element, within)[0].swapaxes(0, 1))
        super().__init__(members, cells, x, dx, space.cell_dofs[:, cells], shapes, within, cut=True)
        self.tests = shapes

    def interpolate(self, local: Array) -> Array:
        return np.einsum("fp,pfq->pq", local, self.shapes)


class Patch(Points):
    """The ordinary rule over some cells, or over one side of each, with the gradients of the basis."""

    def __init__(self, space: "Space", cells: Array, side: int | None = None) -> None:
        mesh, kind = space.mesh, space.mesh.kind
        rule = kind.quadrature(space.degree) if side is None else kind.side_quadrature(side, space.degree)
        mapping = MappingIsoparametric(mesh.fem, mesh.fem.elem())  # a new one, since it caches all it maps
        self._basis: Any = CellBasis(
            mesh.fem,
            space.element,
            mapping,
            elements=cells,
            quadrature=rule,
            dofs=space.dofs,
            disable_doflocs=True,
        )
        x = mesh.embedding.outward(mesh.position(cells, rule[0]))
        self._basis.dx = self._basis.dx * space.weight(x)
        self.gradients = [np.asarray(function.grad) for (function,) in self._basis.basis]
        if side is not None:
            # Nanson's formula gives the normal, and the area in place of the volume.
            normal = np.tensordot(kind.refdom.normals[side], mapping.invDF(rule[0], cells), 1)
            length = np.linalg.norm(normal, axis=0)
            self.normal, self._basis.dx = normal / length, self._basis.dx * length
        members = cells if side is None else cells * len(kind.sides) + side
        dofs = np.ascontiguousarray(space.cell_dofs[:, cells], np.intp)
        shapes, gradients = shape_functions(space.element, rule[0])
        self._reference = np.ascontiguousarray(gradients.swapaxes(0, 1))  # (direction, function, point)
        super().__init__(members, cells, x, np.ascontiguousarray(self._basis.dx), dofs, shapes, rule[0])

    def gradient(self, u: Array) -> Array:
        local = u.take(self.dofs)
        return self._turned((local - local[0]).T @ self._reference, back=False)

    def divergence(self, flux: Array) -> Array:
        """The local vector of −∫ flux·∇φ."""
        along = self._turned(flux * self.dx, back=True)
        return -(self._reference @ along.swapaxes(1, 2)).sum(axis=0)

    def diffused(self, k: Array | float, u: Array) -> Array:
        """The `divergence` of k times the `gradient`, for a scalar k, in half the passes over the points."""
        local = u.take(self.dofs)
        along = (local - local[0]).T @ self._reference
        total = np.zeros(local.shape)
        for reference, row in zip(self._reference, self._metric, strict=True):
            flux = reduce(np.add, (entry * along[j] for j, entry in row.items()))
            flux *= k
            total -= reference @ flux.T
        return total

    @cached_property
    def _metric(self) -> list[dict[int, Array]]:
        """∇ξ_i·∇ξ_j dx, for each i and those j where it may not be 0."""
        metric: list[dict[int, Array]] = [{} for _ in self._reference]
        for (i, own, first), (j, other, second) in product(self._inverse_map, repeat=2):
            if own == other:
                metric[i][j] = metric[i].get(j, 0.0) + first * second * self.dx
        return metric

    def _turned(self, vectors: Array, back: bool) -> Array:
        """From the reference cell's directions to the mesh's, or by the transposed map."""
        turned, begun = np.empty_like(vectors), set()
        for source, target, factor in self._inverse_map:
            source, target = (target, source) if back else (source, target)
            if target in begun:
                turned[target] += factor * vectors[source]
            else:
                np.multiply(factor, vectors[source], out=turned[target])
                begun.add(target)
        return turned

    @cached_property
    def _inverse_map(self) -> list[tuple[int, int, Array]]:
        """Each ∂ξ_i/∂x_j that is more than round-off somewhere, with its i and j."""
        inverse = self._basis.mapping.invDF(self._basis.X, self.cells)
        significant = abs(inverse) > _ALIGNED * abs(inverse).max(axis=1, keepdims=True)
        return [(i, j, inverse[i, j].copy()) for i, j in np.argwhere(significant.any(axis=(2, 3))).tolist()]

    def transport(self, k: Any, drift: Array, columns: Array | None = None) -> Entries:
        """−∫ (k∇ψ + drift·ψ)·∇φ, for a scalar k or None. It is `matrix`, as a few large products."""
        reference, (count, points) = self._reference, self.shapes.shape
        local = np.zeros((count * count, len(self.cells)))
        for i, row in enumerate(self._metric if k is not None else ()):
            for j, entry in row.items():
                local -= (reference[i][:, None] * reference[j]).reshape(-1, points) @ (k * entry).T
        for gradients, along in zip(reference, self._turned(drift * self.dx, back=True), strict=True):
            local -= (gradients[:, None] * self.shapes).reshape(-1, points) @ along.T
        return self._entries(local, columns)

    def matrix(self, form: Callable[[Any, Any], Array], columns: Array | None = None) -> Entries:
        """∫ form(ψ, φ), in the row of φ and the column of ψ. `columns` are as for `mass`."""
        values = BilinearForm(lambda w, v, _: form(w, v)).coo_data(self._basis).data  # by ψ, φ and cell
        return Entries(values, self.dofs, (self.dofs if columns is None else columns)[:, None])


class Space:
    """Continuous Lagrange elements of order 1 or 2."""

    def __init__(self, mesh: Mesh, order: int, symmetry: str | None = None) -> None:
        self.mesh, self.order, self.symmetry = mesh, order, symmetry
        self.element = mesh.kind.element(order)
        self.dofs: Any = mesh.fem.dofs if order == mesh.order else Dofs(mesh.fem, self.element)
        self.cell_dofs: Array = self.dofs.element_dofs  # the unknowns of each cell, as columns
        self.size = int(self.dofs.N)
        self.degree = 2 * order + 2 * (symmetry is not None or mesh.order == 2)

    @cached_property
    def nodes(self) -> Array:
        """The file coordinates (3, size) of the unknowns."""
        mesh, own = self.mesh, self.mesh.fem.doflocs[:, : self.size]
        if self.order > mesh.order:
            own = np.empty((mesh.dimension, self.size))
            own[:, self.dofs.element_dofs.T] = mesh.position(slice(None), mesh.kind.nodes(2).T)
        return mesh.embedding.outward(own)

    @cached_property
    def node_of(self) -> Array:
        """For each unknown, the node at which frames show it."""
        return np.arange(self.size)

    @cached_property
    def origin(self) -> Array:
        """For each unknown, the node of the mesh at which it stands. Frames may show one several times."""
        return np.arange(self.size)

    @cached_property
    def cell_of(self) -> Array:
        """For each unknown, the cell that has it to itself by design; −1 for none."""
        return np.full(self.size, -1)

    def at_nodes(self, u: Array) -> Array:
        """One value for each node."""
        return u

    def from_nodes(self, values: Array, name: str) -> Array:
        """There is one for each node of the frames, or of the mesh."""
        if len(values) == self.dofs.N:
            return values[self.origin]
        if len(values) != self.node_of.max() + 1:
            raise InputError(f"{name} holds {len(values)} values for {self.node_of.max() + 1} nodes")
        return values[self.node_of]

    def with_degree(self, degree: int) -> "Space":
        """The same space, with an ordinary rule of another degree."""
        other = copy(self)
        other.degree = degree
        return other

    def matrix(self, contributions: Iterable[Entries], columns: "Space | None" = None) -> Matrix:
        return assemble(contributions, (self.size, (columns or self).size))

    def weight(self, x: Array) -> Array | float:
        """What a symmetry makes of a unit of length or area at x."""
        if self.symmetry is None:
            return 1.0
        factor, power = SYMMETRIES[self.symmetry]
        return factor * abs(x[0]) ** power

    def patches(self, cells: Array | None = None) -> Iterator[Patch]:
        size = _POINTS_PER_PATCH // len(self.mesh.kind.quadrature(self.degree)[1])
        return (Patch(self, chunk) for chunk in self.mesh.chunks(cells, size))

    def points(self, cells: Array | None = None) -> Iterator[Points]:
        """The same rule without the gradients, which are most of the cost."""
        within, weights = self.mesh.kind.quadrature(self.degree)
        shapes = shape_functions(self.element, within)[0]
        for chunk in self.mesh.chunks(cells, _POINTS_PER_PATCH // len(weights)):
            x = self.mesh.embedding.outward(self.mesh.position(chunk, within))
            dx = abs(self.mesh.volume_ratio(chunk, within)) * weights * self.weight(x)
            dofs = np.ascontiguousarray(self.cell_dofs[:, chunk], np.intp)
            yield Points(chunk, chunk, x, dx, dofs, shapes, within)

    def along(self, patch: Points, vectors: Array) -> Array:
        """vectors·∇φ, by member, function and point."""
        own, gradients = self.in_reference(patch, vectors), shape_functions(self.element, patch.within)[1]
        return np.einsum("cqd,fdcq->cfq" if gradients.ndim == 4 else "cqd,fdq->cfq", own, gradients)

    def in_reference(self, patch: Points, vectors: Array) -> Array:
        """Their components along the reference cell's directions, by member, point and direction."""
        vectors = np.moveaxis(np.broadcast_to(vectors, (len(vectors), *patch.dx.shape)), 0, 2)
        return np.linalg.solve(self.mesh.jacobian(patch.cells, patch.within), vectors[..., None])[..., 0]

    def facet_patches(self, facets: Array) -> Iterator[Patch]:
        cells, sides = np.divmod(facets, len(self.mesh.kind.sides))
        for side in np.unique(sides).tolist():
            yield from (Patch(self, chunk, side) for chunk in self.mesh.chunks(cells[sides == side], 5_000))

    def facet_dofs(self, facets: Array) -> Array:
        """The unknowns on each facet, as rows."""
        kind = self.mesh.kind
        cells, sides = np.divmod(facets, len(kind.sides))
        return self.cell_dofs[kind.side_nodes(self.order)[sides], cells[:, None]]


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
        "points": {name: (at[0] if len(at) == 1 else at).tolist() for name, at in mesh.points.items()},
        "unused": mesh.unused,
    }
