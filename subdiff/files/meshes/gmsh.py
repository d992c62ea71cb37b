"""Gmsh files of versions 1, 2, 4.0 and 4.1: their sections, and the groups that these define."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from subdiff.arrays import Array
from subdiff.errors import InputError, warn
from subdiff.files.meshes.blocks import Names, named
from subdiff.files.meshes.gmsh_versions import version_of
from subdiff.files.meshes.gmsh_views import Views
from subdiff.files.meshes.labels import Labels
from subdiff.files.meshes.streams import Damaged
from subdiff.files.text import decode
from subdiff.mesh.listing import Advice, Listing

_ADVICE = Advice(
    no_cells="In Gmsh, mesh the model and put it in a physical group",
    hollow="Gmsh saves only physical groups: add a Physical {entity} and mesh in {dimension}D",
    order="Export it again with cells of order 1 or 2 (Mesh.ElementOrder)",
    unjoined="To join touching parts in Gmsh, use BooleanFragments or Coherence",
    detached="Is a Physical {entity} missing?",
)
_OPENING = re.compile(rb"\$(\w+)[ \t]*\r?(?:\n|\Z)")
_SYNONYMS = {"NOD": "Nodes", "ELM": "Elements"}  # of version 1
_NEEDED = {"Entities", "PartitionedEntities", "Nodes", "ParametricNodes", "Elements"}


def read_gmsh(data: bytes) -> Listing:
    if b"\n" not in data[:100]:  # the line ends of old Macs
        data = data.replace(b"\r", b"\n")
    sections = list(_sections(data))
    bodies = defaultdict(list)
    for name, body in sections:
        bodies[name].append(body)
    version = version_of(next(iter(bodies["MeshFormat"]), b"1 0 8"))
    nodes = [table for name, body in sections for table in version.nodes(name, body)]
    if not nodes or not bodies["Elements"]:
        missing = "$Elements" if nodes else "nodes"
        raise InputError(
            f"it has no {missing}: it was saved before meshing, or is truncated. Export it again"
        )
    tags, points = map(np.concatenate, zip(*nodes, strict=True))
    numbering = _numbering(tags, points)
    parts = [replace(part, nodes=numbering.find(part.nodes)) for part in version.elements(bodies)]
    names = _names(b"\n".join(bodies["PhysicalNames"]))
    if names and version.number < 4 and not any(part.members for part in parts):
        warn("the mesh names groups but puts no cell in them. Export it as version 4.1, or without SaveAll")
    linked = any(version.links(body) for body in bodies["Periodic"] if body.strip())
    of_cells, of_points = (Views(version, name, bodies[name]) for name in ("ElementData", "NodeData"))
    parts = [replace(part, data=of_cells.at(part.labels)) for part in parts]
    return replace(named(points, parts, names), advice=_ADVICE, linked=linked, data=of_points.at(tags))


def _sections(data: bytes) -> Iterator[tuple[str, bytes]]:
    """Each section's name and body. Nothing inside a body opens another section."""
    position = 0
    while opening := _OPENING.search(data, position):
        name = opening[1].decode()
        marker = (b"$END" if name in _SYNONYMS else b"$End") + opening[1]
        name = _SYNONYMS.get(name, name)
        position = opening.end()
        end = data.find(marker, position) if name in _NEEDED else _find_line(data, marker, position)
        if end >= 0:
            yield name, data[position:end]
            position = end + len(marker)
        elif name in _NEEDED or name in ("MeshFormat", "PhysicalNames"):
            raise Damaged(f"${name} has no end")


def _find_line(data: bytes, marker: bytes, start: int) -> int:
    """Where the marker has a line to itself. Failing that, where it first occurs."""
    line = re.compile(rb"\n[ \t]*(%b)[ \t\r]*$" % re.escape(marker), re.MULTILINE).search(data, start - 1)
    return line.start(1) if line else data.find(marker, start)


def _names(body: bytes) -> Names:
    rows = re.findall(rb'^[ \t]*(\d)[ \t]+-?(\d+)[ \t]+"?(.*?)"?[ \t\r]*$', body, re.MULTILINE)
    return {(int(dimension), int(tag)): decode(name).strip() for dimension, tag, name in rows}


def _numbering(tags: Array, points: Array) -> Labels:
    """A node may be listed twice, but only at one position."""
    labels = Labels(tags)
    earlier = np.flatnonzero(labels.find(tags) != np.arange(len(tags)))
    moved = earlier[(points[earlier] != points[labels.find(tags[earlier])]).any(axis=1)]
    if len(moved):
        raise InputError(
            f"it gives node {tags[moved].min()} two positions. If it holds several meshes, "
            "save each in a file of its own"
        )
    return labels
