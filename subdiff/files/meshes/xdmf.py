"""XDMF files, as meshio, FEniCS, OpenGeoSys and ParaView write them: their grids, cells and tags."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from subdiff.arrays import Array
from subdiff.errors import InputError, warn
from subdiff.files.meshes.blocks import Cells, Layout, Names, gather
from subdiff.files.meshes.streams import Damaged, parse_xml, record_starts
from subdiff.files.meshes.tags import Grid, checked_grid, with_tags
from subdiff.files.meshes.xdmf_items import Document, unsupported
from subdiff.mesh.listing import Listing, Series, cell_type, node_count

_SHAPES = {  # by the start of a topology's name
    "polyvertex": "vertex",
    "polyline": "line",
    "edge": "line",
    "polygon": "polygon",
    "tri": "triangle",
    "quad": "quad",
    "tet": "tetra",
    "pyramid": "pyramid",
    "wedge": "wedge",
    "hex": "hexahedron",
}
_SIZED = {1: "vertex", 2: "line", 3: "polygon"}  # in a mixed topology, these codes are followed by a size
_FIXED = {
    4: "triangle",
    5: "quad",
    6: "tetra",
    7: "pyramid",
    8: "wedge",
    9: "hexahedron",
    34: "line3",
    35: "quad9",
    36: "triangle6",
    37: "quad8",
    38: "tetra10",
    39: "pyramid13",
    40: "wedge15",
    41: "wedge18",
    48: "hexahedron20",
    50: "hexahedron27",
}
_SIZES = {code: node_count(name) for code, name in _FIXED.items()}
_POLYHEDRON = 16


def read_xdmf(data: bytes, folder: Path) -> Listing:
    """Several grids are one mesh if they share their nodes, as a mesh and its tagged facets do."""
    document = Document(parse_xml(data), folder)
    elements = [grid for domain in document.root.iter("Domain") for grid in _grids(document, domain)]
    if not elements:
        raise InputError("it holds no grid. Give the file that holds the mesh")
    points = _points(document, elements[0])
    if not all(np.array_equal(points, _points(document, other)) for other in elements[1:]):
        names = ", ".join(repr(element.get("Name", "")) for element in elements[:8])
        raise InputError(
            f"it holds several meshes ({names}). Export the one that you want to a file of its own, "
            "or join them in ParaView with Merge Blocks and save that as .vtu"
        )
    states = {own: _states(document, own) for own in elements}
    grids = [_grid(document, own).with_data(_data(document, states[own], "cell")) for own in elements]
    of_points: dict[str, Series] = {}
    for own in elements:
        of_points |= _data(document, states[own], "node")
    return replace(with_tags(points, grids, _names(document.root)), data=of_points)


def _data(document: Document, states: list[Element], centre: str) -> dict[str, Series]:
    def read(attribute: Element) -> Array:
        items = document.values(attribute)
        if len(items) != 1:
            raise unsupported("an attribute of several parts")
        return items[0].reshape(len(items[0]), -1)

    found = defaultdict(list)
    for state in states:
        for attribute in document.children(state, "Attribute"):
            if attribute.get("Center", "Node").lower() == centre and attribute.get("ItemType") is None:
                found[attribute.get("Name", "")].append(cache(partial(read, attribute)))
    return dict(found)


def _states(document: Document, grid: Element) -> list[Element]:
    """The grid, and what takes its place at each later time."""
    for collection in document.root.iter("Grid"):
        if collection.get("CollectionType", "").lower() == "temporal":
            states = [list(_leaves(document, child)) for child in document.children(collection, "Grid")]
            if states and grid in states[0]:
                return [own for state in states for own in state[states[0].index(grid) :][:1]]
    return [grid]


def _grids(document: Document, parent: Element) -> Iterator[Element]:
    """The grids that are not collections, and of a series in time only the first."""
    children = document.children(parent, "Grid")
    if parent.get("CollectionType", "").lower() == "temporal" and children:
        first, last = (list(_leaves(document, child)) for child in (children[0], children[-1]))
        if first and last and not np.array_equal(_points(document, first[0]), _points(document, last[0])):
            warn("the mesh changes with time, and its first state is used")
        children = children[:1]
    for child in children:
        yield from _leaves(document, child)


def _leaves(document: Document, grid: Element) -> Iterator[Element]:
    kind = grid.get("GridType", "Uniform").lower()
    if kind == "subset":
        raise unsupported("a grid that is a subset of another")
    return iter([grid]) if kind == "uniform" else _grids(document, grid)


def _part(document: Document, grid: Element, tag: str) -> tuple[Element, str]:
    """A grid's Geometry or Topology, and its type."""
    found = document.children(grid, tag)
    if not found:
        raise InputError(f"its grid {grid.get('Name', '')!r} has no {tag}. Give the file that holds the mesh")
    return found[0], found[0].get(f"{tag}Type") or found[0].get("Type", "XYZ")


def _points(document: Document, grid: Element) -> Array:
    geometry, kind = _part(document, grid, "Geometry")
    items = document.values(geometry)
    if kind.upper() in ("X", "XY", "XYZ"):
        return items[0].reshape(-1, len(kind))
    if kind.upper() in ("X_Y", "X_Y_Z"):
        return np.column_stack([item.ravel() for item in items])
    raise unsupported(f"a geometry of the type {kind}")


def _grid(document: Document, grid: Element) -> Grid:
    topology, kind = _part(document, grid, "Topology")
    items = document.values(topology)
    if not items or "Order" in topology.attrib:
        raise unsupported(f"a topology of the type {kind} that does not list its cells in the usual order")
    values = items[0].astype(np.int64)
    parts = _mixed(values.ravel()) if kind.lower() == "mixed" else [_uniform(values, topology, kind)]
    parts = [replace(part, nodes=part.nodes - int(topology.get("BaseOffset", 0))) for part in parts]
    count = sum(len(part.rows) for part in parts)
    arrays = {}
    for attribute in document.children(grid, "Attribute"):
        if attribute.get("Center", "").lower() == "cell" and attribute.get("ItemType") is None:
            items = document.values(attribute)
            if len(items) == 1 and items[0].size == count:
                arrays[attribute.get("Name", "")] = items[0].ravel()
    return checked_grid(parts, arrays, count)


def _uniform(values: Array, topology: Element, kind: str) -> Cells:
    match = re.fullmatch(rf"({'|'.join(_SHAPES)})[a-z]*(?:_(\d+))?", kind.lower())
    if match is None:
        raise unsupported(f"a topology of the type {kind}")
    shape = _SHAPES[match[1]]
    size = int(match[2] or topology.get("NodesPerElement") or 0)
    if not size:
        size = values.shape[-1] if match[1].startswith("poly") and values.ndim > 1 else node_count(shape)
    if not size or values.size % size:
        raise Damaged(f"its topology does not hold whole cells of the type {kind}")
    if match[1] == "polyline":
        return Cells.of(_layout(2, size)[0], values.reshape(-1, size))
    return Cells.of(cell_type(shape, size), values.reshape(-1, size))


def _mixed(values: Array) -> list[Cells]:
    def length(view: memoryview, start: int) -> int:
        code = view[start]
        if code in _SIZED:
            return 2 + view[start + 1]
        if code in _SIZES:
            return 1 + _SIZES[code]
        raise unsupported("polyhedra" if code == _POLYHEDRON else f"cells of XDMF's type {code}")

    starts = record_starts(values, length, "its topology")
    codes = values[starts]
    first = starts + 1 + np.isin(codes, list(_SIZED))
    return gather(values, first, np.append(starts[1:], len(values)) - first, codes, _layout)


def _layout(code: int, size: int) -> Layout:
    if code in _FIXED:
        return _FIXED[code], range(size)
    if _SIZED[code] != "polygon" and size != node_count(_SIZED[code]):
        raise unsupported(f"a polyline or polyvertex of {size} nodes")
    return cell_type(_SIZED[code], size), range(size)


def _names(root: Element) -> Names:
    """meshio keeps Gmsh's names as XML inside an Information."""
    texts = [(element.text or "").strip() for element in root.iter("Information")]
    maps = [entry for text in texts if text.startswith("<main") for entry in parse_xml(text.encode())]
    return {(int(entry.attrib["dim"]), int(entry.text or 0)): entry.attrib["key"] for entry in maps}
