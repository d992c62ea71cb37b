"""VTK's legacy files, of versions 1 to 5.1, as text or binary."""

import re
from dataclasses import replace
from functools import cache
from urllib.parse import unquote

import numpy as np

from subdiff.arrays import Array
from subdiff.errors import InputError
from subdiff.files.meshes import vtk_cells
from subdiff.files.meshes.streams import Binary, Damaged, Stream, Text, as_rows, record_starts
from subdiff.files.meshes.tags import Grid, names_among, with_tags
from subdiff.mesh.listing import Listing, Series

_HEADER = re.compile(rb"\s*#[^\n]*\n[^\n]*\n?\s*(ASCII|BINARY)\s", re.IGNORECASE)
_TYPES = {
    "char": "i1",
    "signed_char": "i1",
    "unsigned_char": "u1",
    "short": "i2",
    "unsigned_short": "u2",
    "int": "i4",
    "unsigned_int": "u4",
    "vtkidtype": "i4",
    "long": "i8",
    "unsigned_long": "u8",
    "float": "f4",
    "double": "f8",
    **{f"vtktypeint{8 * size}": f"i{size}" for size in (1, 2, 4, 8)},
    **{f"vtktypeuint{8 * size}": f"u{size}" for size in (1, 2, 4, 8)},
}
_POLYDATA = {  # in the order of their cell data
    "VERTICES": vtk_cells.POLY_VERTEX,
    "LINES": vtk_cells.POLY_LINE,
    "POLYGONS": vtk_cells.POLYGON,
    "TRIANGLE_STRIPS": vtk_cells.TRIANGLE_STRIP,
}
_AXES = ("X_COORDINATES", "Y_COORDINATES", "Z_COORDINATES")
_COMPONENTS = {
    "VECTORS": 3,
    "NORMALS": 3,
    "TENSORS": 9,
    "TENSORS6": 6,
    "GLOBAL_IDS": 1,
    "PEDIGREE_IDS": 1,
    "EDGE_FLAGS": 1,
}
_DATASETS = ("UNSTRUCTURED_GRID", "POLYDATA", "STRUCTURED_GRID", "RECTILINEAR_GRID", "STRUCTURED_POINTS")
_EXPORT = "Open it in ParaView and save it as .vtu"


def read_vtk(data: bytes) -> Listing:
    header = _HEADER.match(data)
    if header is None:
        raise Damaged("its third line is neither ASCII nor BINARY")
    body = data[header.end() :]
    stream = Binary(body, "it", "big") if header[1].upper() == b"BINARY" else Text(body, "it")
    return _Reader(stream).read()


class _Reader:
    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._geometry: dict[str, Array] = {}  # by keyword
        self._lists: dict[str, tuple[Array, Array, Array]] = {}  # the nodes, ends and sizes of cells
        self._arrays: dict[str, dict[str, Array]] = {"DATASET": {}, "CELL_DATA": {}}
        self._series: dict[str, dict[str, Series]] = {"DATASET": {}, "CELL_DATA": {}, "POINT_DATA": {}}
        self._owner = "DATASET"  # of the arrays that follow
        self._rows = 0  # of each of them

    def read(self) -> Listing:
        dataset = self._stream.word().upper()
        if dataset == "DATASET":
            dataset = self._stream.word().upper()
        if not self._stream.peek():
            raise self._stream.fault("ends early")
        if dataset not in _DATASETS:
            raise InputError(f"it holds VTK data of the kind {dataset[:40]}, not a mesh. {_EXPORT}")
        while keyword := self._stream.word().upper():
            self._stream.label = keyword
            self._section(keyword)
        grid = self._listed_grid() if dataset in _DATASETS[:2] else self._structured_grid()
        grid = grid.with_data(self._series["CELL_DATA"])
        listing = with_tags(self._points(dataset), [grid], names_among(self._arrays["DATASET"]))
        return replace(listing, data=self._series["POINT_DATA"])

    def _section(self, keyword: str) -> None:
        stream = self._stream
        if keyword == "POINTS" or keyword in _AXES:
            rows = stream.count()
            self._geometry[keyword] = self._array(self._type(), rows, 3 if keyword == "POINTS" else 1)
        elif keyword in ("DIMENSIONS", "ORIGIN", "SPACING", "ASPECT_RATIO"):
            values = [float(stream.word()) for _ in range(3)]
            self._geometry["SPACING" if keyword == "ASPECT_RATIO" else keyword] = np.array(values)
        elif keyword == "CELLS" or keyword in _POLYDATA:
            self._lists[keyword] = self._cell_list()
        elif keyword == "CELL_TYPES":
            self._geometry[keyword] = self._array("i4", stream.count(), 1)
        elif keyword in ("CELL_DATA", "POINT_DATA"):
            self._owner = keyword
            self._rows = stream.count()
        elif keyword == "FIELD":
            self._field()
        else:
            self._attribute(keyword)

    def _cell_list(self) -> tuple[Array, Array, Array]:
        stream = self._stream
        count = stream.count()
        size = stream.count()
        if stream.peek().upper() == "OFFSETS":  # version 5
            stream.word()
            offsets = self._array(self._type(), count, 1)
            stream.word()
            return self._array(self._type(), size, 1), offsets[1:], np.diff(offsets)
        values = self._array("i4", size, 1)
        starts = record_starts(values, lambda v, i: 1 + v[i], stream.label)
        if len(starts) != count:
            raise stream.fault("does not hold as many cells as it states")
        return values, starts + 1 + values[starts], values[starts]

    def _field(self) -> None:
        stream = self._stream
        stream.word()
        for _ in range(stream.count()):
            if (name := stream.word()) != "NULL_ARRAY":
                components = stream.count()
                rows = stream.count()
                self._data(name, stream.word(), rows, components)

    def _attribute(self, keyword: str) -> None:
        stream = self._stream
        name = stream.word()
        colour = "unsigned_char" if isinstance(stream, Binary) else "float"
        if keyword == "SCALARS":
            kind = stream.word()
            components = stream.count() if stream.peek().isdecimal() else 1
            if stream.peek().upper() == "LOOKUP_TABLE":
                stream.word()
                stream.word()
            self._data(name, kind, self._rows, components)
        elif keyword in _COMPONENTS:
            kind = stream.word()
            self._note(name, kind, self._rows, _COMPONENTS[keyword])
            self._skip(kind, self._rows, _COMPONENTS[keyword])
        elif keyword == "TEXTURE_COORDINATES":
            components = stream.count()
            self._skip(stream.word(), self._rows, components)
        elif keyword == "COLOR_SCALARS":
            self._skip(colour, self._rows, stream.count())
        elif keyword == "LOOKUP_TABLE":
            self._skip(colour, stream.count(), 4)
        elif re.fullmatch(r"[A-Z_]{3,}\d?", keyword):
            raise InputError(f"its section {keyword[:40]} is not supported. {_EXPORT}")
        else:
            raise Damaged("a section does not hold as many numbers as it states")

    def _data(self, name: str, kind: str, rows: int, components: int) -> None:
        """Keep the array if it could hold tags or their names."""
        self._note(name, kind, rows, components)
        wanted = self._owner == "DATASET" or (self._owner == "CELL_DATA" and components == 1)
        if wanted and kind.lower() in _TYPES:
            self._arrays[self._owner][unquote(name)] = self._array(_TYPES[kind.lower()], rows, components)
        else:
            self._skip(kind, rows, components)

    def _note(self, name: str, kind: str, rows: int, components: int) -> None:
        """Where the array begins, to come back to it if a map needs it."""
        position = self._stream.position

        def read() -> Array:
            self._stream.position = position
            return as_rows(self._array(_TYPES[kind.lower()], rows, components), components)

        if kind.lower() in _TYPES:
            self._series[self._owner][unquote(name)] = [cache(read)]

    def _type(self, kind: str | None = None) -> str:
        kind = (self._stream.word() if kind is None else kind).lower()
        if not kind:
            raise self._stream.fault("ends early")
        if kind not in _TYPES:
            raise InputError(
                f"it holds an array of the type {kind[:20]!r}, which is not supported. {_EXPORT}"
            )
        return _TYPES[kind]

    def _array(self, dtype: str, rows: int, components: int) -> Array:
        if isinstance(self._stream, Binary):
            self._stream.line()
        values = self._stream.numbers(dtype, rows * components)
        self._skip_metadata(components)
        return values

    def _skip(self, kind: str, rows: int, components: int) -> None:
        stream = self._stream
        count = rows * components
        binary = isinstance(stream, Binary)
        strings = kind.lower() in ("string", "utf8_string")
        if binary or strings:
            stream.line()
        if strings:
            for _ in range(count):
                self._skip_string()
        elif kind.lower() == "bit":
            stream.skip("u1", (count + 7) // 8 if binary else count)
        else:
            stream.skip(self._type(kind), count)
        self._skip_metadata(components)

    def _skip_string(self) -> None:
        """In a binary file it follows its length, whose first two bits tell how many bytes that takes."""
        stream = self._stream
        if not isinstance(stream, Binary):
            stream.line()
            return
        size, first = divmod(stream.integer("u1"), 64)
        stream.skip("u1", int.from_bytes([first, *stream.integers("u1", (7, 3, 1, 0)[size])]))

    def _skip_metadata(self, components: int) -> None:
        """It ends at an empty line, though the name of a component may be empty too."""
        stream = self._stream
        if stream.peek().upper() != "METADATA":
            return
        stream.word()
        stream.line()
        while line := stream.line():
            if line.upper() == b"COMPONENT_NAMES":
                for _ in range(components):
                    stream.line()

    def _needed(self, keyword: str) -> Array:
        if keyword not in self._geometry:
            raise Damaged(f"it has no {keyword}")
        return self._geometry[keyword]

    def _listed_grid(self) -> Grid:
        arrays = self._arrays["CELL_DATA"]
        if "CELLS" in self._lists:
            return vtk_cells.grid_of(*self._lists["CELLS"], self._needed("CELL_TYPES"), arrays)
        nodes, ends, sizes, codes = ([np.zeros(0, np.int64)] for _ in range(4))
        for keyword in filter(self._lists.__contains__, _POLYDATA):
            its_nodes, its_ends, its_sizes = self._lists[keyword]
            ends.append(its_ends + sum(map(len, nodes)))
            nodes.append(its_nodes)
            sizes.append(its_sizes)
            codes.append(np.full(len(its_sizes), _POLYDATA[keyword]))
        return vtk_cells.grid_of(
            np.hstack(nodes), np.hstack(ends), np.hstack(sizes), np.hstack(codes), arrays
        )

    def _structured_grid(self) -> Grid:
        dimensions = self._needed("DIMENSIONS").astype(int).tolist()
        return vtk_cells.lattice(dimensions, self._arrays["CELL_DATA"])

    def _points(self, dataset: str) -> Array:
        if dataset == "RECTILINEAR_GRID":
            axes = [self._needed(axis) for axis in _AXES]
        elif dataset == "STRUCTURED_POINTS":
            counts = self._needed("DIMENSIONS").astype(int)
            origin = self._geometry.get("ORIGIN", np.zeros(3))
            far = origin + (counts - 1) * self._geometry.get("SPACING", np.ones(3))
            axes = list(map(np.linspace, origin, far, counts))
        else:
            return self._needed("POINTS").reshape(-1, 3)
        return np.column_stack([grid.ravel(order="F") for grid in np.meshgrid(*axes, indexing="ij")])
