"""Plane meshes some of whose facets stand for curves: bending them onto those, and refining them."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from subdiff.arrays import Array
from subdiff.mesh.levels import ROUND_OFF, Level, onto, side_of
from subdiff.mesh.mesh import Mesh, fem_mesh

Fitted: TypeAlias = dict[Level, Array]  # the facets along each curve
Division: TypeAlias = Callable[[Mesh], tuple[Mesh, Array]]  # gives a finer mesh, and each cell's parent

_SQUEEZED = 0.2  # no part of a cell may shrink to less when its nodes move onto a curve


def with_order(mesh: Mesh, order: int) -> Mesh:
    """Order 1 straightens the cells. Vertices keep their numbers."""
    if order == mesh.order:
        return mesh
    nodes = mesh.position(slice(None), mesh.kind.nodes(2).T) if order == 2 else None
    vertices = mesh.fem.doflocs[:, : mesh.fem.t.max() + 1]
    return replace(mesh, fem=fem_mesh(mesh.kind, vertices, mesh.fem.t.T, nodes))


def with_nodes(mesh: Mesh, nodes: Array) -> Mesh:
    return replace(mesh, fem=replace(mesh.fem, doflocs=np.ascontiguousarray(nodes)))


def shrinkage(before: Mesh, after: Mesh, cells: Array) -> Array:
    """For each cell, the least factor by which a part of it has changed in size. It is negative at a fold."""
    points = before.kind.nodes(2).T
    return (after.volume_ratio(cells, points) / before.volume_ratio(cells, points)).min(axis=1)


def projected(mesh: Mesh, fitted: Fitted) -> Array:
    """The nodes of a mesh of order 2, with those of the facets moved onto their curves, come what may."""
    nodes, numbers = mesh.fem.doflocs.copy(), mesh.fem.dofs.element_dofs
    slack, side_nodes = ROUND_OFF * abs(nodes).max(), mesh.kind.side_nodes(2)
    for level, facets in fitted.items():
        cells, sides = np.divmod(facets, len(side_nodes))
        own, first = np.unique(numbers[side_nodes[sides], cells[:, None]], return_index=True)
        off = side_of(level, nodes[:, own], slack) != 0
        if off.any():
            normals = mesh.facet_normals(facets[first[off] // 3]).T
            nodes[:, own[off]] = onto(level, nodes[:, own[off]], normals / 2)[0]
    if mesh.kind.family == "q":  # the centre goes with the sides
        moves = (nodes - mesh.fem.doflocs)[:, numbers]
        nodes[:, numbers[8]] += moves[:, 4:8].sum(axis=1) / 2 - moves[:, :4].sum(axis=1) / 4
    return nodes


def bent(mesh: Mesh, fitted: Fitted) -> Mesh:
    """Of order 2, with the facets on their curves. Cells that this would fold, as in a cusp, stay."""
    mesh = with_order(mesh, 2)
    nodes, numbers = projected(mesh, fitted), mesh.fem.dofs.element_dofs
    while True:
        cells = np.flatnonzero((nodes != mesh.fem.doflocs).any(axis=0)[numbers].any(axis=0))
        if not len(cells):
            return mesh
        moved = with_nodes(mesh, nodes)
        back = numbers[:, cells[shrinkage(mesh, moved, cells) < _SQUEEZED]]
        if not back.size:
            return moved
        nodes[:, back] = mesh.fem.doflocs[:, back]


def divided(mesh: Mesh, fitted: Fitted, divide: Division) -> tuple[Mesh, Fitted, Array]:
    """The finer mesh with its new nodes on the curves, its facets along those, and its cells' parents.

    Straight cells are bent first, so that the nodes near a curve make room for those on it.
    """
    if not fitted:
        finer, parents = divide(mesh)
        return finer, {}, parents
    names = {level: f"\0{i}" for i, level in enumerate(fitted)}  # no boundary has such a name
    marked = replace(mesh, boundaries=mesh.boundaries | {names[level]: fitted[level] for level in names})
    finer, parents = divide(bent(marked, fitted) if mesh.order == 1 else marked)
    along = {level: finer.boundaries[name] for level, name in names.items()}
    finer = replace(finer, boundaries={name: finer.boundaries[name] for name in mesh.boundaries})
    finer = with_order(bent(finer, along), mesh.order)
    return finer, along, parents


def halved(mesh: Mesh, times: int = 1) -> tuple[Mesh, Array]:
    """The uniform `Division`."""
    finer = mesh.refined(times)
    return finer, np.arange(finer.cells) // (finer.cells // mesh.cells)
