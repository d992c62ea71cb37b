"""Projection of data, which keeps their integral even where they jump inside a cell."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from subdiff.arrays import Array, Matrix
from subdiff.errors import SolveError
from subdiff.space.cells import shape_functions
from subdiff.space.elements import Space
from subdiff.space.fields import Field

_BUDGET = (100_000, 400_000, 2_000_000)  # points for each level of subdivision, by dimension
_MAX_LEVELS = 36
_Weight = Callable[[Array], Any]  # of the place


def solve_mass(mass: Matrix, load: Array) -> Array:
    """Scaled by its diagonal, a mass matrix is well conditioned on any mesh, so it needs no factors."""
    scale = 1 / np.sqrt(mass.diagonal())
    scaling, size = sparse.diags_array(scale), abs(scale * load).max(initial=0) or 1.0
    solution, failed = cg(scaling @ mass @ scaling, scale * load / size, rtol=1e-15, maxiter=2000)
    if failed:
        raise SolveError("The initial data could not be projected. Check the mesh for nearly flat cells.")
    return scale * solution * size


def moments(space: Space, cells: Array, field: Field, capacity: _Weight) -> Array:
    """∫ capacity·field·φ over the cells, for every basis function φ."""
    if not field.uses:
        return sum((p.load(field(p.x) * capacity(p.x)) for p in space.patches(cells)), np.zeros(space.size))
    chunks = list(space.mesh.chunks(cells, 4_000))
    budget = _BUDGET[space.mesh.dimension - 1] // len(chunks)
    return sum((_subdivide(space, c, field, capacity, budget) for c in chunks), np.zeros(space.size))


def _subdivide(space: Space, cells: Array, field: Field, capacity: _Weight, budget: int) -> Array:
    """Halve, again and again, the parts on which a quadratic does not describe the field."""
    mesh, kind, linear = space.mesh, space.mesh.kind, space.mesh.kind.element(1)
    points, weights = kind.quadrature(space.degree + 2)
    # Just inside the part, so that a jump along its edge does not count.
    witnesses = kind.nodes(2) + 1e-7 * (kind.nodes(1).mean(axis=0) - kind.nodes(2))
    quadratic = shape_functions(kind.element(2), points)[0]
    spread = shape_functions(linear, np.hstack([points, witnesses.T]))[0]
    halves = shape_functions(linear, kind.nodes(2)[kind.children].T)[0]  # (vertex, child's vertex, child)
    total, corners, count, size = np.zeros(space.size), kind.nodes(1).T, len(weights), 0.0
    searching = field.jumps_in_space
    for level in range(_MAX_LEVELS):
        within = corners @ spread
        x = mesh.frame.outward(mesh.position(cells, within))
        values = np.broadcast_to(field(x), x.shape[1:])
        size = max(size, abs(values).max())
        rough = abs(values[:, count:] @ quadratic - values[:, :count]).max(axis=1) > 1e-3 * size
        searching = searching and 4 * len(rough) * len(kind.children) * x.shape[2] < budget
        rough |= searching  # for a feature so narrow that it lies between the points
        if rough.sum() * len(kind.children) * x.shape[2] > budget or level == _MAX_LEVELS - 1:
            rough[:] = False
        within, x = within[..., :count], x[..., :count]
        dx = abs(mesh.volume_ratio(cells, within)) * space.weight(x) * weights / len(kind.children) ** level
        shapes = shape_functions(space.element, within)[0].reshape(len(space.element.doflocs), -1, count)
        local = (shapes * (values[:, :count] * capacity(x) * dx * ~rough[:, None])).sum(axis=2)
        total += np.bincount(space.dofs.element_dofs[:, cells].ravel(), local.ravel(), space.size)
        if not rough.any():
            break
        parents = corners[:, rough] if level else np.repeat(corners[:, None], rough.sum(), axis=1)
        corners = np.einsum("dpv,vwc->dpcw", parents, halves).reshape(mesh.dimension, -1, len(halves))
        cells = np.repeat(cells[rough], len(kind.children))
    return total
