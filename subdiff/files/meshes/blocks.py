"""Cells of mixed types sorted into blocks, and their numeric tags turned into named groups."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from subdiff.arrays import Array
from subdiff.errors import InputError
from subdiff.files.meshes.streams import Damaged
from subdiff.mesh.listing import ENTITY, Block, Listing, Series, shape_of

Names = Mapping[tuple[int, int], str]  # of groups, by their dimension and tag
Layout = tuple[str, Sequence[int]]  # a cell type, and where in the file's cell each of VTK's nodes stands


@dataclass(frozen=True)
class Cells:
    """Cells of one type, with their nodes in VTK's order."""

    type: str
    nodes: Array
    rows: Array  # where each stands in the file's list of cells
    members: dict[int, Array] = field(default_factory=dict)  # of each tag
    data: dict[str, Series] = field(default_factory=dict)
    labels: Array | None = None  # the numbers that the file gives them, if its data go by those

    @classmethod
    def of(cls, cell_type: str, nodes: Array) -> "Cells":
        return cls(cell_type, nodes, np.arange(len(nodes)))

    @property
    def dimension(self) -> int:
        return shape_of(self.type).dimension

    def with_data(self, data: Mapping[str, Series], count: int) -> "Cells":
        """The arrays have a row for each of the `count` cells in the file's list."""

        def own(name: str, read: Callable[[], Array]) -> Array:
            if len(values := read()) != count:
                raise Damaged(f"the array {name!r} has {len(values)} values for {count} cells")
            return values[self.rows]

        return replace(self, data={name: [partial(own, name, read) for read in data[name]] for name in data})

    def tagged(self, tags: Array) -> "Cells":
        """`tags` has an entry for each cell of the file's list. Zero stands for none.

        Groups come in the order of the run of consecutive cells in which they first appear, and then by tag.
        Stored runs depend on that order.
        """
        members = places(tags[self.rows])
        members.pop(0, None)
        run = np.cumsum(np.diff(self.rows, prepend=0) > 1)
        return replace(self, members=dict(sorted(members.items(), key=lambda item: run[item[1][0]])))


def places(values: Array) -> dict[int, Array]:
    """Where each value occurs. Both are in rising order."""
    order = np.argsort(values, kind="stable")
    runs = _runs(order, values)
    return {int(values[run[0]]): run for run in runs}


def gather(
    nodes: Array, starts: Array, sizes: Array, codes: Array, layout: Callable[[int, int], Layout]
) -> list[Cells]:
    """Cell i has `sizes[i]` of the `nodes` from `starts[i]` on, and `layout(codes[i], sizes[i])` is its type.

    Shapes come in the order of their first cells, and the cells of a shape keep their order.
    """
    keys = codes * (sizes.max(initial=0) + 1) + sizes
    layouts = {}
    ranks: dict[object, int] = {}
    rank = np.empty(len(keys), np.int8)
    for key, rows in sorted(places(keys).items(), key=lambda item: item[1][0]):
        layouts[key] = layout(int(codes[rows[0]]), int(sizes[rows[0]]))
        rank[rows] = ranks.setdefault(shape_of(layouts[key][0]), len(ranks))
    blocks = []
    for rows in _runs(np.argsort(rank, kind="stable"), keys):
        cell_type, order = layouts[keys[rows[0]]]
        blocks.append(Cells(cell_type, nodes[starts[rows, None] + np.array(order, int)], rows))
    return blocks


def _runs(order: Array, values: Array) -> list[Array]:
    """`order`, cut wherever the value that it points to changes."""
    ordered = values[order]
    return np.split(order, np.flatnonzero(ordered[1:] != ordered[:-1]) + 1) if len(order) else []


def named(points: Array, parts: Sequence[Cells], names: Names) -> Listing:
    """A group with no name goes by its number."""
    blocks = []
    numbers: dict[tuple[int, str], int] = {}
    for part in parts:
        groups: dict[str, Array] = {}
        for tag, members in part.members.items():
            given = names.get((part.dimension, tag))
            name = given or str(tag)
            if numbers.setdefault((part.dimension, name), tag) != tag and not given:
                raise InputError(f"one group has the name {name!r} and another that number. Name them both")
            groups[name] = np.union1d(groups[name], members) if name in groups else members
        blocks.append(Block(part.type, part.dimension, part.nodes, groups, part.data))
    return with_unused(Listing(points, blocks, numbers), [name for name in names.values() if name])


def with_unused(listing: Listing, declared: Sequence[str]) -> Listing:
    """Note the groups that cannot become a region, a boundary or points, and the names without members."""
    dimension = max((block.dimension for block in listing.blocks if len(block.cells)), default=0)
    unused = dict.fromkeys(declared, "a group with no cells in the file")
    usable = set(listing.node_sets)
    for block in listing.blocks:
        if 0 < block.dimension < dimension - 1:
            unused |= dict.fromkeys(block.groups, f"a group of {ENTITY[block.dimension].lower()}s")
        else:
            usable.update(block.groups)
    return replace(listing, unused={name: what for name, what in unused.items() if name not in usable})
