"""Medit files, as Mmg, FreeFEM, TetGen and Gmsh write them: .mesh as text and .meshb as binary."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from subdiff.arrays import Array
from subdiff.errors import InputError
from subdiff.files.meshes.blocks import Cells
from subdiff.files.meshes.gmsh_versions import NODE_ORDERS
from subdiff.files.meshes.streams import Binary, Damaged, Stream, Text
from subdiff.files.meshes.tags import Grid, with_tags
from subdiff.mesh.cells import positions
from subdiff.mesh.listing import KIND_OF, Listing, cell_type, node_count

_CELLS = {
    "Edges": "line",
    "Triangles": "triangle",
    "Quadrilaterals": "quad",
    "Tetrahedra": "tetra",
    "Prisms": "wedge",
    "Pyramids": "pyramid",
    "Hexahedra": "hexahedron",
    "EdgesP2": "line3",
    "TrianglesP2": "triangle6",
    "QuadrilateralsQ2": "quad9",
    "TetrahedraP2": "tetra10",
    "HexahedraQ2": "hexahedron27",
}
_SYNONYMS = {"Hexaedra": "Hexahedra", "Quadrangles": "Quadrilaterals", "Pentahedra": "Prisms"}
_OTHER_CELLS = re.compile(
    r"Polygons|Polyhedra|(Edges|Triangles|Quadrilaterals|\w+hedra|Prisms|Pyramids)[PQ]\d"
)
_CODES = {  # of the keywords in a binary file, from libMeshb
    3: "Dimension",
    4: "Vertices",
    5: "Edges",
    6: "Triangles",
    7: "Quadrilaterals",
    8: "Tetrahedra",
    9: "Prisms",
    10: "Hexahedra",
    24: "TrianglesP2",
    25: "EdgesP2",
    27: "QuadrilateralsQ2",
    30: "TetrahedraP2",
    33: "HexahedraQ2",
    46: "Polyhedra",
    47: "Polygons",
    49: "Pyramids",
    54: "End",
    82: "PeriodicVertices",
    86: "PrismsP2",
    87: "PyramidsP2",
    88: "QuadrilateralsQ3",
    89: "QuadrilateralsQ4",
    90: "TrianglesP3",
    91: "TrianglesP4",
    92: "EdgesP3",
    93: "EdgesP4",
    96: "TetrahedraP3",
    97: "TetrahedraP4",
    98: "HexahedraQ3",
    99: "HexahedraQ4",
    100: "PyramidsP3",
    101: "PyramidsP4",
    102: "PrismsP3",
    103: "PrismsP4",
    127: "EdgesP2Ordering",
    129: "TrianglesP2Ordering",
    131: "QuadrilateralsQ2Ordering",
    133: "TetrahedraP2Ordering",
    139: "HexahedraQ2Ordering",
}
_BYTE_ORDERS = {b"\1\0\0\0": "little", b"\0\0\0\1": "big"}
_GMSH_SIZES = {"quad": (8, 9), "hexahedron": (20, 27), "wedge": (15, 18), "pyramid": (13, 14)}
_KEYWORD = re.compile(rb"[A-Za-z][A-Za-z]\w*")  # one letter alone marks an exponent


def read_medit(data: bytes) -> Listing:
    binary = data[:4] in _BYTE_ORDERS
    sections = list(_binary_sections(data) if binary else _text_sections(data))
    streams = {stream.label: stream for stream in sections}
    for keyword in ("MeshVersionFormatted", "Dimension"):
        if keyword not in streams:
            raise Damaged(f"it has no {keyword}")
    if "Vertices" not in streams:
        raise InputError("it is a Medit file without Vertices, as a solution is. Give the mesh instead")
    version = streams["MeshVersionFormatted"].integer()
    integer = "i8" if version == 4 else "i4"
    points = _points(
        streams["Vertices"], streams["Dimension"].integer(), integer, "f4" if version < 2 else "f8"
    )
    parts = []
    tags = [np.zeros(0, np.int64)]
    for stream in sections:
        if stream.label in _CELLS and (count := stream.integer(integer)):
            name, rows = _rows(stream, count, integer)
            order = _node_order(name, stream.label, streams.get(f"{stream.label}Ordering"), integer)
            parts.append(Cells(name, rows[:, order] - 1, np.arange(count) + sum(map(len, tags))))
            tags.append(rows[:, -1])
        elif _OTHER_CELLS.fullmatch(stream.label) and stream.label not in _CELLS and stream.integer(integer):
            raise InputError(
                f"it holds {stream.label}, which are not supported. Export it again with triangles, "
                "quadrilaterals, tetrahedra or hexahedra of order 1 or 2"
            )
    linked = any(stream.label.startswith("Periodic") and stream.integer(integer) for stream in sections)
    return replace(with_tags(points, [Grid(parts, {"medit:ref": np.concatenate(tags)})], {}), linked=linked)


def _text_sections(data: bytes) -> Iterator[Stream]:
    """Each is labelled with its keyword, and holds the numbers up to the next one."""
    data = re.sub(rb'#[^\r\n]*|"[^"]*"', b" ", data) + b" End"
    for keyword, following in pairwise(_KEYWORD.finditer(data)):
        name = keyword[0].decode()
        if name == "End":
            return
        yield Text(data[keyword.end() : following.start()], _SYNONYMS.get(name, name))


def _binary_sections(data: bytes) -> Iterator[Stream]:
    """Each keyword is followed by the position of the next."""
    byte_order = _BYTE_ORDERS[data[:4]]
    yield Binary(data[4:8], "MeshVersionFormatted", byte_order)
    stream = Binary(data, "it", byte_order)
    _, version = stream.integers("i4", 2)
    while stream.remaining("i4") and (keyword := _CODES.get(stream.integer(), "")) != "End":
        end = stream.integer("i8" if version > 2 else "u4") or len(data)
        yield Binary(stream.take(end - stream.position), keyword, byte_order)


def _points(stream: Stream, dimension: int, integer: str, real: str) -> Array:
    points, _ = stream.table(stream.integer(integer), (real, dimension), (integer, 1))
    stream.finish()
    return points


def _rows(stream: Stream, count: int, integer: str) -> tuple[str, Array]:
    """The cell type, and rows of nodes and a tag. Gmsh lists some second-order cells as first-order ones."""
    name = _CELLS[stream.label]
    values = stream.rest(integer)
    for size in (node_count(name), *_GMSH_SIZES.get(name, ())):
        if len(values) == count * (size + 1):
            return cell_type(name, size) if name in _GMSH_SIZES else name, values.reshape(count, -1)
    raise stream.fault("does not hold as many cells as it states")


def _node_order(name: str, keyword: str, ordering: Stream | None, integer: str) -> Array:
    """An ordering gives each node's position in half edges, and for a simplex as barycentric coordinates."""
    if ordering is not None and name in KIND_OF:
        kind = KIND_OF[name]
        count = ordering.integer(integer)
        nodes = ordering.rest(integer).reshape(count, -1)[:, -kind.dimension :]
        return positions(2 * kind.nodes(2)[kind.to_vtk(2)], nodes)
    if keyword == "HexahedraQ2":
        raise InputError(
            "its HexahedraQ2 come without HexahedraQ2Ordering, and programs order their nodes differently. "
            "Export it again with that table, or as .msh or .vtu"
        )
    if keyword == "Hexahedra" and name in NODE_ORDERS:
        return np.array(NODE_ORDERS[name])
    return np.arange(node_count(name))
