"""A map from the point or cell data of a mesh file. Its cells may be of more kinds than a mesh's."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from subdiff import checks
from subdiff.arrays import Array
from subdiff.errors import InputError, SubdiffWarning
from subdiff.files.maps.source import MapSource
from subdiff.files.meshes.reading import read_listing
from subdiff.files.meshes.streams import Damaged, parse_xml
from subdiff.files.results.frames import PARTS
from subdiff.files.text import read_bytes
from subdiff.mesh.embedding import Embedding
from subdiff.mesh.listing import KIND_OF, Block, Listing, Series, in_words
from subdiff.model.maps.data import Layout, MapData, Tiles

_SIMPLIFY = "In ParaView, apply Tetrahedralize, and save that"
_TETRAHEDRA = {"wedge": [[0, 1, 2, 3], [1, 2, 3, 4], [2, 3, 4, 5]], "pyramid": [[0, 1, 2, 4], [0, 2, 3, 4]]}


def from_mesh(path: Path, source: MapSource) -> MapData:
    if path.suffix.lower() == ".pvd":
        if not (frame := _frame_of(path, source)).is_file():
            raise InputError(f"it lists {frame}, which is missing")
        return replace(from_mesh(frame, replace(source, frame=None)), files=(str(frame.resolve()),))
    with warnings.catch_warnings(action="ignore", category=SubdiffWarning):  # they concern its groups
        listing = read_listing(path)
    dimension = max((block.dimension for block in listing.blocks if len(block.cells)), default=0)
    blocks = [block for block in listing.blocks if block.dimension == dimension and len(block.cells)]
    if not dimension:
        raise InputError("it has no cells. Save its points as a table, with columns x, y and z")
    if any(block.cells.min() < 0 or block.cells.max() >= len(listing.points) for block in blocks):
        raise Damaged("a cell refers to a node that the file does not hold")
    of_cells = dict.fromkeys(name for block in blocks for name in block.data)
    names = _chosen(source, list(of_cells), list(listing.data))
    embedding, points = _placed(listing, blocks, source)

    def stacked(data: dict[str, Series], rows: int) -> Array:
        arrays = [data[name][source.frame_among(len(data[name]))]() for name in names]
        if any(len(array) != rows for array in arrays):
            raise Damaged(f"the array {names[0]!r} does not have a value for each point")
        return source.picked(np.hstack(arrays))

    what = f"{' and '.join(map(repr, names))} in {path}"
    if names[0] in of_cells:
        having = [block for block in blocks if set(names) <= set(block.data)]
        values = source.without_codes(np.vstack([stacked(block.data, len(block.cells)) for block in having]))
        parts = np.split(values, np.cumsum([len(block.cells) for block in having[:-1]], dtype=int))
        tiles = [_tiles(block, points, own) for block, own in zip(having, parts, strict=True)]
        return MapData(what, [Layout.of_known("constant in each cell", embedding, points, _by_type(tiles))])
    tiles = [_tiles(_rejoined(block), points, None) for block in blocks]
    values = source.without_codes(stacked(listing.data, len(listing.points)))
    return MapData(
        what, [Layout.of_known("interpolated from the nodes", embedding, points, _by_type(tiles), values)]
    )


def _chosen(source: MapSource, of_cells: list[str], of_points: list[str]) -> tuple[str, ...]:
    """Where cells and points have arrays of one name, the cells' is taken."""
    available = list(dict.fromkeys([*of_points, *of_cells]))
    if not available:
        raise InputError("it holds no point or cell data that can be read. Save it with them, as .vtu")
    names = source.chosen([name for name in available if name not in ("region", PARTS)] or available)
    checks.known("it", "array", names, available)
    if not (set(names) <= set(of_cells) or set(names).isdisjoint(of_cells)):
        raise InputError(f"{source.key}.field mixes point and cell data")
    return names


def _frame_of(path: Path, source: MapSource) -> Path:
    """The file that a ParaView collection lists for one time."""
    entries = list(parse_xml(read_bytes(path)).iter("DataSet"))
    if not entries or len({entry.get("part") for entry in entries}) > 1:
        raise InputError("it does not list one file for each time. Give a .vtu with the whole map")
    return path.parent / entries[source.frame_among(len(entries))].get("file", "")


def _placed(listing: Listing, blocks: list[Block], source: MapSource) -> tuple[Embedding, Array]:
    """Where the cells lie, and the points in coordinates of their own."""
    points = np.pad(np.asarray(listing.points, float), [(0, 0), (0, 3 - listing.points.shape[1])])
    used = points[np.flatnonzero(np.bincount(np.concatenate([block.cells.ravel() for block in blocks])))]
    if not np.isfinite(used).all():
        raise InputError("a node has a coordinate that is not finite")
    dimension, axes = blocks[0].dimension, ["xyz".index(name) for name, _ in source.coordinates]
    if axes and (
        len(axes) != dimension
        or any(a != b for a, b in source.coordinates)
        or not np.ptp(used[:, axes], axis=0).all()
    ):
        raise InputError(
            f"{source.key}.coordinates must list the {dimension} of x, y and z along which its cells extend"
        )
    embedding = Embedding(np.zeros(3), np.eye(3)[:, axes]) if axes else Embedding.around(used, dimension)
    if embedding is None:
        seen = ", ".join(f'"{name}"' for name in "xy"[:dimension])
        raise InputError(
            f"its cells are not flat. To see them from above, give {source.key}.coordinates = [{seen}]"
        )
    return embedding, np.ascontiguousarray(((points - embedding.origin) @ embedding.axes).T)


def _rejoined(block: Block) -> Block:
    """Our frames cut some cells of order 2 into cells of order 1. Their nodes form the whole ones again."""
    kind = KIND_OF.get(block.type)
    if kind is None or PARTS not in block.data:
        return block
    count, parts = len(kind.children), block.data[PARTS][0]()[:, 0]
    if len(parts) % count or (parts.reshape(-1, count) != np.arange(count)).any():
        return block
    nodes = np.empty((len(parts) // count, len(kind.nodes(2))), int)
    nodes[:, kind.children[:, kind.to_vtk(1)]] = block.cells.reshape(len(nodes), count, -1)
    return Block(kind.names[1], block.dimension, nodes[:, kind.to_vtk(2)])


def _tiles(block: Block, points: Array, values: Array | None) -> Tiles:
    """Prisms, pyramids and polygons are cut into simplices."""
    if block.type in KIND_OF:
        return Tiles(block.type, block.cells, values)
    if block.type not in ("polygon", *_TETRAHEDRA):
        raise InputError(f"it holds {in_words(block.type)}, which are not supported. {_SIMPLIFY}")
    parts = _fans(block.cells, points) if block.type == "polygon" else block.cells[:, _TETRAHEDRA[block.type]]
    values = None if values is None else values.repeat(parts.shape[1], axis=0)
    return Tiles(
        "triangle" if block.type == "polygon" else "tetra", parts.reshape(-1, parts.shape[2]), values
    )


def _fans(polygons: Array, points: Array) -> Array:
    fans = polygons[:, [[0, i, i + 1] for i in range(1, polygons.shape[1] - 1)]]
    (ax, bx), (ay, by) = np.moveaxis(points[:, fans[..., 1:]] - points[:, fans[..., :1]], 3, 1)
    areas = ax * by - ay * bx
    if (abs(areas).sum(axis=1) > (1 + 1e-4) * abs(areas.sum(axis=1))).any():
        raise InputError(f"it holds polygons that are not convex. {_SIMPLIFY}")
    return fans


def _by_type(tiles: list[Tiles]) -> list[Tiles]:
    """A file may have thousands of blocks."""
    joined = []
    for name in dict.fromkeys(own.type for own in tiles):
        alike = [own for own in tiles if own.type == name]
        values = [own.values for own in alike if own.values is not None]
        joined.append(
            Tiles(name, np.vstack([own.cells for own in alike]), np.vstack(values) if values else None)
        )
    return joined
