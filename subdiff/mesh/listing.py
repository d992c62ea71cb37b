"""What a mesh file lists, before any of it is checked."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from string import digits
from typing import Any, TypeAlias

from subdiff.arrays import Array
from subdiff.mesh.cells import KINDS, positions

SERENDIPITY = {"quad8": KINDS["quad"], "hexahedron20": KINDS["hexahedron"]}
KIND_OF = {name: kind for kind in KINDS.values() for name in kind.names} | SERENDIPITY
AROUND = (0, 1, 3, 2, 4, 5, 7, 6)  # VTK's order, of corners that are listed along x, y and z
ENTITY = {1: "Curve", 2: "Surface", 3: "Volume"}


# An array that a file holds for its points or cells. For each time, a way to read it as (row, component).
Series: TypeAlias = Sequence[Callable[[], Array]]


def element_of(cell_type: str) -> tuple[Any, Array]:
    """For a type in `KIND_OF`: scikit-fem's element, and where each of its nodes stands in VTK's order."""
    kind = KIND_OF[cell_type]
    element = kind.serendipity() if cell_type in SERENDIPITY else kind.element(1 + (cell_type not in KINDS))
    return element, positions(element.doflocs, kind.nodes(2)[kind.to_vtk(2)])


@dataclass(frozen=True)
class Shape:
    dimension: int
    corners: int  # 0 if there may be any number
    plural: str


SHAPES = {
    "vertex": Shape(0, 1, "points"),
    "line": Shape(1, 2, "lines"),
    "triangle": Shape(2, 3, "triangles"),
    "quad": Shape(2, 4, "quadrilaterals"),
    "polygon": Shape(2, 0, "polygons"),
    "tetra": Shape(3, 4, "tetrahedra"),
    "pyramid": Shape(3, 5, "pyramids"),
    "wedge": Shape(3, 6, "prisms"),
    "hexahedron": Shape(3, 8, "hexahedra"),
    "polyhedron": Shape(3, 0, "polyhedra"),
}


def cell_type(shape: str, nodes: int) -> str:
    """meshio's name: the shape, and the number of nodes if there are more than corners."""
    if shape == "polygon":
        shape = {3: "triangle", 4: "quad"}.get(nodes, shape)
    return shape if SHAPES[shape].corners in (0, nodes) else f"{shape}{nodes}"


def shape_of(cell_type: str) -> Shape:
    return SHAPES[cell_type.rstrip(digits)]


def node_count(cell_type: str) -> int:
    return int(cell_type.removeprefix(cell_type.rstrip(digits)) or shape_of(cell_type).corners)


def in_words(cell_type: str) -> str:
    """A name that is not meshio's stays as it is."""
    if cell_type in SHAPES:
        return SHAPES[cell_type].plural
    if cell_type.rstrip(digits) in SHAPES:
        return f"{shape_of(cell_type).plural} of {node_count(cell_type)} nodes"
    return cell_type


@dataclass(frozen=True)
class Advice:
    """Remedies in the terms of the program that wrote the file. The defaults suit any program."""

    no_cells: str = "Mesh the model, and export the mesh with its cells"
    hollow: str = "If it outlines a body, mesh the body in {dimension}D and export those cells too"
    order: str = "Export it again with cells of order 1 or 2"
    unjoined: str = "To join touching parts, merge their coincident nodes or mesh them as one body"
    detached: str = "Export the cells that it bounds too"


@dataclass(frozen=True)
class Block:
    """Cells of one meshio type, with their nodes in VTK's order. `groups` index into `cells`."""

    type: str
    dimension: int
    cells: Array
    groups: dict[str, Array] = field(default_factory=dict)
    data: dict[str, Series] = field(default_factory=dict)


@dataclass(frozen=True)
class Listing:
    """Blocks of the highest dimension hold the cells, and those one below it the facets."""

    points: Array
    blocks: list[Block]
    numbers: dict[tuple[int, str], int] = field(default_factory=dict)  # by dimension and group name
    node_sets: dict[str, Array] = field(default_factory=dict)  # they index into `points`
    unlisted: frozenset[str] = frozenset()  # these four as in `Mesh`
    unused: dict[str, str] = field(default_factory=dict)
    axisymmetric: bool = False
    linked: bool = False
    advice: Advice = Advice()
    # The cells that a node set was taken from, where the file says. They count through the blocks of cells.
    node_set_cells: dict[str, Array] = field(default_factory=dict)
    data: dict[str, Series] = field(default_factory=dict)  # of the points
