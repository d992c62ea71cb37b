"""VTK's XML files of unstructured grids: inline or appended, compressed or not, in any number of pieces."""

import binascii
import lzma
import re
import zlib
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise
from xml.etree.ElementTree import Element

import numpy as np

from subdiff.arrays import Array
from subdiff.errors import InputError
from subdiff.files.meshes.streams import Binary, Damaged, Text, as_rows, parse_xml
from subdiff.files.meshes.tags import Grid, names_among, with_tags
from subdiff.files.meshes.vtk_cells import grid_of
from subdiff.mesh.listing import Listing, Series

_TYPES = {
    **{f"Int{8 * size}": f"i{size}" for size in (1, 2, 4, 8)},
    **{f"UInt{8 * size}": f"u{size}" for size in (1, 2, 4, 8)},
    "Float32": "f4",
    "Float64": "f8",
}
_DECOMPRESS: dict[str, Callable[[bytes], bytes]] = {
    "vtkZLibDataCompressor": zlib.decompress,
    "vtkLZMADataCompressor": lzma.decompress,
}
_APPENDED = re.compile(rb"(<AppendedData[^>]*>)\s*_")
_NEW_HEXAHEDRA = (2, 1)  # the version that changed the order of a Lagrange hexahedron's edges


def read_vtu(data: bytes) -> Listing:
    document = _Document(data)
    root = document.root
    early = tuple(map(int, re.findall(r"\d+", root.get("version", "0.1")))) < _NEW_HEXAHEDRA
    pieces = [piece for piece in root.iterfind("*/Piece") if int(piece.get("NumberOfCells", 0))]
    points = [_points(document, piece) for piece in pieces]
    grids = [_grid(document, piece, early) for piece in pieces]
    if len(pieces) > 1:
        grids = list(map(_renumbered, grids, _shared(points)))
    fields = document.arrays(root.findall("*/FieldData/DataArray"))
    listing = with_tags(np.vstack(points or [np.zeros((0, 3))]), grids, names_among(fields))
    return replace(listing, data=_data(document, pieces, "PointData"))


def _data(document: "_Document", pieces: list[Element], owner: str) -> dict[str, Series]:
    """Each array runs through all these pieces."""

    def read(elements: list[Element]) -> Array:
        return np.vstack([as_rows(document.array(each), _components(each)) for each in elements])

    found = defaultdict(list)
    for element in (each for piece in pieces for each in piece.iterfind(f"{owner}/DataArray")):
        if element.get("type") in _TYPES:
            found[element.get("Name", "")].append(element)
    return {name: [cache(partial(read, elements))] for name, elements in found.items()}


def _points(document: "_Document", piece: Element) -> Array:
    element = _needed(piece, "Points/DataArray")
    values = document.array(element)
    if len(values) != int(piece.get("NumberOfPoints", 0)) * _components(element):
        raise Damaged("it does not hold as many points as it states")
    return values.reshape(-1, _components(element))


def _grid(document: "_Document", piece: Element, early: bool) -> Grid:
    nodes, ends, codes = (
        document.array(_needed(piece, f"Cells/DataArray[@Name='{name}']")).astype(np.int64, copy=False)
        for name in ("connectivity", "offsets", "types")
    )
    if len(ends) != int(piece.attrib["NumberOfCells"]):
        raise Damaged("it does not hold as many cells as it states")
    scalars = [element for element in piece.iterfind("CellData/DataArray") if _components(element) == 1]
    grid = grid_of(nodes, ends, np.diff(ends, prepend=0), codes, document.arrays(scalars), early)
    return grid.with_data(_data(document, [piece], "CellData"))


def _needed(piece: Element, path: str) -> Element:
    if (element := piece.find(path)) is None:
        raise Damaged(f"a piece has no {path}")
    return element


def _components(element: Element) -> int:
    return int(element.get("NumberOfComponents") or 1)


def _shared(points: list[Array]) -> list[Array]:
    """Each piece's nodes among those of all. A piece repeats the nodes that it shares with earlier ones."""
    _, first, which = np.unique(np.vstack(points) + 0.0, axis=0, return_index=True, return_inverse=True)
    earliest = first[which.ravel()]
    bounds = pairwise(np.cumsum([0, *map(len, points)]))
    return [np.where(earliest[a:b] < a, earliest[a:b], np.arange(a, b)) for a, b in bounds]


def _renumbered(grid: Grid, numbers: Array) -> Grid:
    parts = []
    for part in grid.parts:
        known = (part.nodes >= 0) & (part.nodes < len(numbers))
        parts.append(replace(part, nodes=np.where(known, numbers.take(part.nodes, mode="clip"), -1)))
    return replace(grid, parts=parts)


class _Document:
    """The XML tree, and the numbers of its arrays."""

    def __init__(self, data: bytes) -> None:
        self._appended = b""
        if mark := _APPENDED.search(data):  # what follows need not be XML
            self._appended = data[mark.end() :].rpartition(b"</AppendedData")[0]
            data = data[: mark.end(1)] + b"</AppendedData></VTKFile>"
        self.root = parse_xml(data)
        self._raw = self.root.find("AppendedData[@encoding='raw']") is not None
        self._byte_order = "big" if self.root.get("byte_order") == "BigEndian" else "little"
        self._size = _TYPES[self.root.get("header_type", "UInt32")]
        offsets = {
            int(element.attrib["offset"]) for element in self.root.iterfind(".//*[@format='appended']")
        }
        self._ends = dict(pairwise([*sorted(offsets), len(self._appended)]))

    def arrays(self, elements: list[Element]) -> dict[str, Array]:
        """Those that hold numbers, by name."""
        return {each.get("Name", ""): self.array(each) for each in elements if each.get("type") in _TYPES}

    def array(self, element: Element) -> Array:
        dtype = _TYPES[element.attrib["type"]]
        label = f"the array {element.get('Name', 'Points')!r}"
        form = element.get("format", "ascii")
        if form == "appended":
            start = int(element.attrib["offset"])
            stored = self._appended[start : self._ends[start]]
        else:
            stored = " ".join([element.text or "", *(child.tail or "" for child in element)]).encode()
        if form == "ascii":
            return Text(stored, label).rest(dtype)
        try:
            content = self._content(
                stored if form == "appended" and self._raw else _from_base64(stored), label
            )
        except (binascii.Error, zlib.error, lzma.LZMAError):
            raise Damaged(f"{label} cannot be unpacked") from None
        return Binary(content, label, self._byte_order).rest(dtype)

    def _content(self, stored: bytes, label: str) -> bytes:
        """Plain bytes follow their number. Compressed blocks follow their number, two sizes and their own."""
        stream = Binary(stored, label, self._byte_order)
        count = stream.integer(self._size)
        compressor = self.root.get("compressor")
        if not compressor:
            return stream.take(count)
        if compressor not in _DECOMPRESS:
            raise InputError(
                f"it is compressed by {compressor}, which is not supported. "
                "Open it in ParaView and save it again with the compressor ZLib"
            )
        stream.skip(self._size, 2)
        return b"".join(_DECOMPRESS[compressor](stream.take(n)) for n in stream.integers(self._size, count))


def _from_base64(text: bytes) -> bytes:
    """A header may be encoded apart from its data, so that padding stands between them."""
    return b"".join(binascii.a2b_base64(part + b"==") for part in text.split(b"="))
