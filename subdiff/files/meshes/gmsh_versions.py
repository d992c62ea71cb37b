"""How each version of Gmsh's format lays out its nodes, elements and entities."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from meshio.gmsh import gmsh_to_meshio_type

from subdiff.arrays import Array, runs
from subdiff.errors import InputError
from subdiff.files.meshes.blocks import Cells, Layout, gather
from subdiff.files.meshes.streams import Binary, Damaged, Stream, Text, record_starts
from subdiff.mesh.listing import node_count

_HEXAHEDRON = (*range(8), 8, 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15, 22, 23, 21, 24, 20, 25, 26)
NODE_ORDERS: dict[str, Sequence[int]] = {  # where VTK's nodes stand in Gmsh's cells, if they differ
    "tetra10": (0, 1, 2, 3, 4, 5, 6, 7, 9, 8),
    "hexahedron20": _HEXAHEDRON[:20],
    "hexahedron27": _HEXAHEDRON,
}
_ALL_TYPES = range(1, 141)  # that Gmsh 4.15 defines
_INT = "i4"
_POINT = ("f8", 3)

Nodes = Iterator[tuple[Array, Array]]  # tags, and their coordinates


def version_of(header: bytes) -> "Version":
    """From the body of $MeshFormat."""
    match = re.match(rb"\s*(\d+(?:\.\d+)?)\s+([01])\s+(\d+)[ \t\r]*\n?", header)
    if match is None:
        raise Damaged("$MeshFormat states no version")
    number = float(match[1])
    one = header[match.end() :][:4]  # shows the order of bytes
    byte_order = None if match[2] == b"0" else "big" if one == b"\0\0\0\1" else "little"
    if number < 3:
        return _Listed(number, byte_order)
    if number in (4, 4.1):
        return _ByEntity(number, byte_order, "u4" if match[3] == b"4" else "u8")
    raise InputError(
        f"it has version {number:g} of Gmsh's format, which is not supported. "
        "Export it again as version 4.1 or 2.2 (Mesh.MshFileVersion)"
    )


@cache
def _layout(code: int) -> Layout:
    if code not in _ALL_TYPES:
        raise Damaged(f"$Elements holds {code} in place of a type")
    if code not in gmsh_to_meshio_type:
        raise InputError(
            f"it holds elements of Gmsh's type {code}, which are not supported. "
            "Export it again with standard cells of order 1 or 2 (Mesh.ElementOrder)"
        )
    name = gmsh_to_meshio_type[code]
    return name, NODE_ORDERS.get(name, range(node_count(name)))


@cache
def _size(code: int) -> int:
    return len(_layout(code)[1])


class Version(ABC):
    """A reader for the sections of one file. `byte_order` is None if the file is text."""

    def __init__(self, number: float, byte_order: str | None) -> None:
        self.number = number
        self._byte_order = byte_order

    @abstractmethod
    def nodes(self, section: str, body: bytes) -> Nodes:
        """Nothing, if it is not a section of nodes."""

    @abstractmethod
    def elements(self, sections: dict[str, list[bytes]]) -> list[Cells]:
        """With their physical groups, and with tags for nodes."""

    @abstractmethod
    def links(self, body: bytes) -> int:
        """How many periodic links the section holds."""

    def view(self, section: str, head: list[int], body: bytes) -> tuple[Array, Array]:
        """The numbers of the nodes or elements in a section of data, and their values."""
        labels, values = self._stream(section, body).table(head[2], (_INT, 1), ("f8", head[1]))
        return labels.ravel(), values

    def _stream(self, section: str, body: bytes) -> Stream:
        label = f"${section}"
        return Text(body, label) if self._byte_order is None else Binary(body, label, self._byte_order)


class _Listed(Version):
    """Versions 1 and 2: each element states its own type and physical group."""

    def nodes(self, section: str, body: bytes) -> Nodes:
        if section not in ("Nodes", "ParametricNodes"):
            return
        stream, count = self._counted(section, body)
        if count and section == "Nodes":
            tags, points = stream.table(count, (_INT, 1), _POINT)
            yield tags.ravel(), points
        elif count:
            nodes = [self._parametric_node(stream) for _ in range(count)]
            yield np.array([tag for tag, _ in nodes]), np.array([point for _, point in nodes])
        stream.finish()

    def elements(self, sections: dict[str, list[bytes]]) -> list[Cells]:
        return [part for body in sections["Elements"] for part in self._elements(body)]

    def links(self, body: bytes) -> int:
        return Text(body, "$Periodic").count()

    def _counted(self, section: str, body: bytes) -> tuple[Stream, int]:
        stream = self._stream(section, body)
        count = stream.count()
        if self._byte_order is not None:
            stream.line()
        return stream, count

    def _parametric_node(self, stream: Stream) -> tuple[int, Array]:
        tag = stream.integer()
        point = stream.numbers(*_POINT)
        dimension, _ = stream.integers(_INT, 2)
        stream.skip("f8", dimension if dimension in (1, 2) else 0)
        return tag, point

    def _elements(self, body: bytes) -> list[Cells]:
        stream, count = self._counted("Elements", body)
        values = stream.rest(_INT)
        if self.number < 2:
            labels, first, codes, tags = self._version_1(values)
        elif self._byte_order is None:
            labels, first, codes, tags = self._text(values)
        else:
            labels, first, codes, tags = self._binary(values)
        if len(first) != count:
            raise stream.fault("does not hold as many elements as it states")
        parts = gather(values, first, np.zeros_like(first), codes, lambda code, _: _layout(code))
        return [replace(part.tagged(abs(tags)), labels=labels[part.rows]) for part in parts]

    # These three give each element's number, first node, type and physical tag, whose sign only orients.

    def _version_1(self, values: Array) -> tuple[Array, Array, Array, Array]:
        """Rows of number, type, physical tag, entity, number of nodes, nodes."""
        at = record_starts(values, lambda v, i: 5 + _size(v[i + 1]), "$ELM")
        return values[at], at + 5, values[at + 1], values[at + 2]

    def _text(self, values: Array) -> tuple[Array, Array, Array, Array]:
        """Rows of number, type, number of tags, tags, nodes."""
        at = record_starts(values, lambda v, i: 3 + v[i + 2] + _size(v[i + 1]), "$Elements")
        return values[at], at + 3 + values[at + 2], values[at + 1], values[at + 3] * (values[at + 2] > 0)

    def _binary(self, values: Array) -> tuple[Array, Array, Array, Array]:
        """Blocks of type, number of rows, number of tags, and then rows of number, tags, nodes."""
        at = record_starts(values, lambda v, i: 3 + v[i + 1] * (1 + v[i + 2] + _size(v[i])), "$Elements")
        rows = values[at + 1]
        which, within = runs(rows)
        block = at[which]
        width = np.repeat((np.diff(at, append=len(values)) - 3) // np.maximum(rows, 1), rows)
        tags = block + 3 + within * width + 1
        return (
            values[tags - 1],
            tags + values[block + 2],
            values[block],
            values[tags] * (values[block + 2] > 0),
        )


class _ByEntity(Version):
    """Versions 4.0 and 4.1: nodes and elements come in blocks, and physical groups belong to entities."""

    def __init__(self, number: float, byte_order: str | None, size: str) -> None:
        super().__init__(number, byte_order)
        self._size = size  # the type of counts
        self._early = number == 4
        self._groups: dict[tuple[int, int], list[int]] = {}  # of each entity, by its dimension and tag
        self._owners: dict[tuple[int, int], list[int]] = {}  # the partitions of each entity
        self._partitions = 0

    def nodes(self, section: str, body: bytes) -> Nodes:
        if section != "Nodes":
            return
        for stream, (dimension, _), parametric, count in self._blocks(section, body):
            width = 3 + (dimension if parametric else 0)
            if self._early:
                tags, points = stream.table(count, (_INT, 1), ("f8", width))
            else:
                tags = stream.numbers(self._size, count)
                points = stream.numbers("f8", count * width).reshape(count, width)
            yield tags.ravel(), points[:, :3]

    def elements(self, sections: dict[str, list[bytes]]) -> list[Cells]:
        for body in sections["Entities"]:
            self._read_entities(self._stream("Entities", body), partitioned=False)
        for body in sections["PartitionedEntities"]:
            self._read_partitions(self._stream("PartitionedEntities", body))
        blocks = [block for body in sections["Elements"] for block in self._elements(body)]
        self._check_partitions([entity for entity, _ in blocks])
        return [part for _, part in blocks]

    def links(self, body: bytes) -> int:
        return self._stream("Periodic", body).integer(_INT if self._early else self._size)

    def _blocks(self, section: str, body: bytes) -> Iterator[tuple[Stream, tuple[int, int], int, int]]:
        """For each block that has rows: the stream that they follow in, its entity, kind and length."""
        stream = self._stream(section, body)
        blocks, *_ = stream.integers(self._size, 2 if self._early else 4)
        for _ in range(blocks):
            first, second, kind = stream.integers(_INT, 3)
            if count := stream.integer(self._size):
                yield stream, (second, first) if self._early else (first, second), kind, count
        stream.finish()

    def _elements(self, body: bytes) -> Iterator[tuple[tuple[int, int], Cells]]:
        for stream, entity, code, count in self._blocks("Elements", body):
            name, order = _layout(code)
            rows = stream.numbers(_INT if self._early else self._size, count * (1 + len(order)))
            part = Cells.of(name, rows.reshape(count, -1)[:, 1 + np.array(order)])
            groups = self._groups.get((part.dimension, entity[1]), [])
            yield (
                entity,
                replace(part, members=dict.fromkeys(groups, part.rows), labels=rows[:: 1 + len(order)]),
            )

    def _read_partitions(self, stream: Stream) -> None:
        self._partitions = stream.integer(self._size)
        stream.skip(_INT, 2 * stream.integer(self._size))  # the entities of ghost cells
        self._read_entities(stream, partitioned=True)

    def _read_entities(self, stream: Stream, partitioned: bool) -> None:
        for dimension, count in enumerate(stream.integers(self._size, 4)):
            for _ in range(count):
                entity = dimension, stream.integer()
                parent_dimension = dimension
                if partitioned:
                    parent_dimension, _ = stream.integers(_INT, 2)
                    self._owners[entity] = self._list(stream)
                stream.skip("f8", 6 if dimension or self._early else 3)  # its bounding box
                groups = [abs(tag) for tag in self._list(stream)]  # a sign only orients
                if parent_dimension == dimension:  # otherwise it is a cut between partitions
                    self._groups[entity] = groups
                if dimension:
                    self._list(stream)  # the entities that bound it

    def _list(self, stream: Stream) -> list[int]:
        return stream.integers(_INT, stream.integer(self._size))

    def _check_partitions(self, meshed: list[tuple[int, int]]) -> None:
        dimension = max(meshed, default=(0, 0))[0]
        body = [entity for entity in meshed if entity[0] == dimension]
        present = {partition for entity in body for partition in self._owners.get(entity, [])}
        if len(present) == 1 < self._partitions:
            raise InputError(
                f"it holds only one of {self._partitions} partitions. "
                "Export it again as one file (Mesh.PartitionSplitMeshFiles = 0)"
            )
