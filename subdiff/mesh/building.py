"""From the cells that a file lists to a sound `Mesh`, or to a refusal that names the fault."""

from dataclasses import dataclass
from string import digits
from typing import Any

import numpy as np

from subdiff.arrays import Array
from subdiff.errors import InputError
from subdiff.mesh.cells import KINDS, CellKind, row_keys, shape_functions
from subdiff.mesh.embedding import Embedding
from subdiff.mesh.listing import ENTITY, KIND_OF, Advice, Block, Listing, element_of, in_words
from subdiff.mesh.mesh import Mesh, check_size, fem_mesh
from subdiff.mesh.naming import with_names
from subdiff.mesh.node_sets import distinct
from subdiff.mesh.soundness import check_cells, check_joints

# A quadrilateral's halves as second-order triangles, for each of its two diagonals.
_HALVES = np.array([[[0, 1, 2, 4, 5, 8], [0, 2, 3, 8, 6, 7]], [[1, 2, 3, 5, 6, 8], [1, 3, 0, 8, 7, 4]]])


@dataclass(frozen=True)
class _Cells:
    kind: CellKind
    vertices: Array  # (cell, vertex), in scikit-fem's order
    nodes: Array | None  # (3, cell, node), if the mesh is of second order
    groups: dict[str, Array]


def build_mesh(listing: Listing) -> Mesh:
    blocks = [block for block in listing.blocks if len(block.cells)]
    dimension = max((block.dimension for block in blocks), default=0)
    if dimension == 0:
        raise InputError(f"it holds {'only points' if blocks else 'no cells'}. {listing.advice.no_cells}")
    body = [block for block in blocks if block.dimension == dimension]
    _check_types({block.type for block in body}, dimension, listing.advice)
    points = np.pad(np.asarray(listing.points, float), [(0, 0), (0, 3 - listing.points.shape[1])])
    if any(block.cells.min() < 0 or block.cells.max() >= len(points) for block in blocks):
        raise InputError("a cell refers to a node that the file does not hold")
    cells = _join(body, points)
    check_size(len(cells.vertices))

    used = np.flatnonzero(np.bincount(cells.vertices.ravel()))
    renumber = np.full(len(points), len(used))
    renumber[used] = np.arange(len(used))
    everywhere = points[used] if cells.nodes is None else cells.nodes.reshape(3, -1).T
    if not np.isfinite(everywhere).all():
        raise InputError("a node has a coordinate that is not finite")
    embedding = Embedding.around(everywhere, dimension)
    if embedding is None:
        form = ("curve that is not straight", "surface that is not flat")[dimension - 1]
        remedy = listing.advice.hollow.format(dimension=dimension + 1, entity=ENTITY[dimension + 1])
        raise InputError(f"its cells form a {form}, with no cells inside. {remedy}")
    nodes = cells.nodes
    if nodes is not None:
        nodes = np.tensordot(embedding.axes.T, nodes - embedding.origin[:, None, None], 1)
    fem = fem_mesh(
        cells.kind, ((points[used] - embedding.origin) @ embedding.axes).T, renumber[cells.vertices], nodes
    )
    numbers = {name: number for (d, name), number in listing.numbers.items() if d == dimension}
    mesh = Mesh(fem, embedding, cells.groups, {}, numbers, linked=listing.linked)
    check_cells(mesh)
    check_joints(mesh, listing.advice)
    return with_names(mesh, listing, renumber)


def _check_types(types: set[str], dimension: int, advice: Advice) -> None:
    if others := sorted(types - KIND_OF.keys()):
        only_order = all(other.rstrip(digits) in KINDS for other in others)
        shapes = "only tetrahedra or only hexahedra" if dimension == 3 else "triangles or quadrilaterals"
        remedy = advice.order if only_order else f"Export it again with {shapes}"
        raise InputError(f"it holds {' and '.join(map(in_words, others))}, which are not supported. {remedy}")
    if dimension == 3 and len({KIND_OF[name] for name in types}) > 1:
        raise InputError(
            "it holds both tetrahedra and hexahedra, which are not supported together. "
            "Export it again with only one of them"
        )


def _join(blocks: list[Block], points: Array) -> _Cells:
    """All the cells as one kind, each once."""
    types = {block.type for block in blocks}
    kinds = dict.fromkeys(KIND_OF[block.type] for block in blocks)
    curved = bool(types - KINDS.keys())
    parts = [
        _without_repeats(
            _stack([_read(block, points, curved) for block in blocks if KIND_OF[block.type] is kind])
        )
        for kind in kinds
    ]
    if len(parts) > 1:
        parts = [_halve(part, points) if part.kind.family == "q" else part for part in parts]
    return _stack(parts)


def _read(block: Block, points: Array, curved: bool) -> _Cells:
    kind, nodes = KIND_OF[block.type], None
    if curved:
        element, in_file = element_of(block.type)
        nodes = points.T[:, block.cells[:, in_file]] @ shape_functions(element, kind.nodes(2).T)[0]
    return _Cells(kind, block.cells[:, np.argsort(kind.to_vtk(1))], nodes, block.groups)


def _stack(parts: list[_Cells]) -> _Cells:
    groups: dict[str, list[Array]] = {}
    first = 0
    for part in parts:
        for name, members in part.groups.items():
            groups.setdefault(name, []).append(first + members)
        first += len(part.vertices)
    return _Cells(
        parts[0].kind,
        np.vstack([part.vertices for part in parts]),
        None
        if parts[0].nodes is None
        else np.hstack([part.nodes for part in parts if part.nodes is not None]),
        {name: np.concatenate(members) for name, members in groups.items() if sum(map(len, members))},
    )


def _without_repeats(cells: _Cells) -> _Cells:
    """Gmsh 2.2 lists a cell once for each of its groups."""
    _, first, which = np.unique(row_keys(cells.vertices), return_index=True, return_inverse=True)
    kept = np.sort(first)
    renumber = np.searchsorted(kept, first)[which]
    groups = {name: distinct([renumber[members]]) for name, members in cells.groups.items()}
    return _Cells(
        cells.kind, cells.vertices[kept], None if cells.nodes is None else cells.nodes[:, kept], groups
    )


def _halve(quads: _Cells, points: Array) -> _Cells:
    """Split along the diagonal whose smaller half is larger, which lies inside even a dented cell."""
    corners = points[quads.vertices[:, _HALVES[..., :3]]]
    areas = np.cross(corners[..., 1, :] - corners[..., 0, :], corners[..., 2, :] - corners[..., 0, :])
    halves = _HALVES[(areas[:, :, 0] * areas[:, :, 1]).sum(axis=-1).argmax(axis=1)].reshape(-1, 6)
    parents = np.repeat(np.arange(len(quads.vertices)), 2)[:, None]
    return _Cells(
        KINDS["triangle"],
        quads.vertices[parents, halves[:, :3]],
        None if quads.nodes is None else quads.nodes[:, parents, halves],
        {name: (2 * members[:, None] + [0, 1]).ravel() for name, members in quads.groups.items()},
    )


def from_skfem(fem: Any) -> Mesh:
    """A scikit-fem mesh with its subdomains and boundaries."""
    kind = next((kind for kind in KINDS.values() if fem.elem in kind.elements), None)
    if kind is None or fem.doflocs.shape[0] != kind.dimension:
        raise InputError(f"scikit-fem meshes of type {type(fem).__name__} are not supported")
    order = 1 + kind.elements.index(fem.elem)
    numbers = np.arange(fem.t.shape[1])
    regions = {str(name): numbers[cells] for name, cells in (fem.subdomains or {}).items()}
    cells = fem.dofs.element_dofs[kind.to_vtk(order)].T
    blocks = [Block(kind.names[order - 1], kind.dimension, cells, regions)]
    for name, facets in (fem.boundaries or {}).items():
        rows = fem.facets[:, np.asarray(facets)].T
        blocks.append(Block("facet", kind.dimension - 1, rows, {str(name): np.arange(len(rows))}))
    return build_mesh(Listing(fem.doflocs.T, blocks))
