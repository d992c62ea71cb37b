"""Netgen's .vol files, with the names of their materials and boundaries."""

import re
from dataclasses import replace

import numpy as np

from subdiff.arrays import Array
from subdiff.errors import InputError, warn
from subdiff.files.meshes.blocks import Cells, Layout, gather, named
from subdiff.files.meshes.streams import Damaged, Text, record_starts
from subdiff.files.text import decode
from subdiff.mesh.listing import Advice, Listing, node_count

_ADVICE = Advice(
    no_cells="In Netgen, generate the mesh before saving it",
    unjoined="To join touching parts in Netgen, mesh them as one shape with Glue",
)
_SURFACES = {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8"}
_VOLUMES = {
    4: "tetra",
    5: "pyramid",
    6: "wedge",
    8: "hexahedron",
    10: "tetra10",
    12: "wedge12",
    13: "pyramid13",
    15: "wedge15",
    20: "hexahedron20",
}
_NODE_ORDERS = {  # of the second-order cells
    "triangle6": (0, 1, 2, 5, 3, 4),
    "quad8": (0, 1, 2, 3, 4, 7, 5, 6),
    "tetra10": (0, 1, 2, 3, 4, 7, 5, 6, 8, 9),
    "hexahedron20": (*range(8), 8, 11, 9, 10, 12, 15, 13, 14, 16, 17, 18, 19),
}
_PER_NODE = {"surfaceelements": 1, "surfaceelementsgi": 2, "surfaceelementsuv": 3}  # numbers, the node's too
_WIDTHS = {
    "points": 3,
    "pointelements": 2,
    "edgesegments": 4,
    "edgesegmentsgi": 6,
    "edgesegmentsgi2": 12,
    "edgesegmentsgi3": 7,
}
_REMARK = re.compile(r"^(#| +[a-z]).*", re.MULTILINE)  # early versions leave the heads of columns unmarked
_NAMES = ("materials", "bcnames", "cd2names", "cd3names")  # from the mesh's own dimension down
_UNNAMED = ("", "default")
_PERIODIC = 2  # a type of identification


def read_netgen(data: bytes) -> Listing:
    text, end, _ = _REMARK.sub("", decode(data)).partition("\nendmesh")
    _, *pieces = re.split(r"\n([a-z]\w+)[ \t]*(?=\n)", text + "\n")
    sections = dict(zip(pieces[::2], pieces[1::2], strict=True))
    if "points" not in sections or ("geomtype" in sections and not end):
        raise Damaged("it ends early")
    dimension = int(sections.get("dimension", 3))
    names = _names(sections, dimension)
    parts = [part for keyword, body in sections.items() for part in _cells(keyword, body, dimension)]
    parts = [_only_named(part, names) if part.dimension < dimension - 1 else part for part in parts]
    linked = str(_PERIODIC) in sections.get("identificationtypes", "").split()[1:]
    if "curvedelements" in sections and not any(part.type in _NODE_ORDERS for part in parts):
        warn(
            "Netgen's curving of the cells is not read, so they are straight. SecondOrder() keeps them curved"
        )
    return replace(named(_table("points", sections["points"]), parts, names), advice=_ADVICE, linked=linked)


def _names(sections: dict[str, str], dimension: int) -> dict[tuple[int, int], str]:
    """What has no name goes by its number."""
    names: dict[tuple[int, int], str] = {}
    for below, keyword in enumerate(_NAMES):
        count, *rows = re.findall(r"(?m)^ *(\d+)[ \t]*(.*?)[ \t]*$", sections.get(keyword, "0"))
        if len(rows) != int(count[0]):
            raise Damaged(f"{keyword} does not hold as many names as it states")
        names |= {(dimension - below, int(tag)): name for tag, name in rows if name not in _UNNAMED}
    return names


def _only_named(part: Cells, names: dict[tuple[int, int], str]) -> Cells:
    """Netgen numbers every corner and edge of the geometry."""
    return replace(
        part, members={tag: at for tag, at in part.members.items() if (part.dimension, tag) in names}
    )


def _cells(keyword: str, body: str, dimension: int) -> list[Cells]:
    if keyword in _PER_NODE:  # surface, tag, the domains on both sides, size, nodes
        return _listed(keyword, body, _SURFACES, tag=1, size=4)
    if keyword == "volumeelements":  # tag, size, nodes
        return _listed(keyword, body, _VOLUMES, tag=0, size=1)
    if keyword == "points" or keyword not in _WIDTHS:
        return []
    rows = _table(keyword, body).astype(np.int64)
    if keyword == "pointelements":
        return [Cells.of("vertex", rows[:, :1] - 1).tagged(rows[:, 1])]
    if keyword == "edgesegmentsgi3":
        return [Cells.of("line", rows[:, :2] - 1).tagged(rows[:, -1] + 1)]
    edge = 8 if dimension == 3 and keyword == "edgesegmentsgi2" else 0  # in 3D the first is a surface
    return [Cells.of("line", rows[:, 2:4] - 1).tagged(rows[:, edge])]


def _table(keyword: str, body: str) -> Array:
    """Rows of one width, after their count."""
    stream = Text(body.encode(), keyword)
    count = stream.count()
    (rows,) = stream.table(count, (float, _WIDTHS[keyword]))
    stream.finish()
    return rows


def _listed(keyword: str, body: str, types: dict[int, str], tag: int, size: int) -> list[Cells]:
    """`tag` and `size` are columns. The nodes follow the size."""

    def layout(nodes: int, _: int) -> Layout:
        if nodes not in types:
            raise InputError(f"its {keyword} of {nodes} nodes are not supported. Save it without SecondOrder")
        return types[nodes], _NODE_ORDERS.get(types[nodes], range(node_count(types[nodes])))

    stream = Text(body.encode(), keyword)
    count = stream.count()
    values = stream.rest(float).astype(np.int64)
    per_node = _PER_NODE.get(keyword, 1)
    starts = record_starts(values, lambda v, i: size + 1 + per_node * v[i + size], keyword)
    if len(starts) != count:
        raise stream.fault("does not hold as many cells as it states")
    sizes = values[starts + size]
    parts = gather(values - 1, starts + size + 1, sizes, sizes, layout)
    return [part.tagged(values[starts + tag]) for part in parts]
