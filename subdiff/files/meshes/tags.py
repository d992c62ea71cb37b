"""Which array of cell data holds the groups, in formats that do not say so: VTK and XDMF."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from subdiff.arrays import Array
from subdiff.errors import warn
from subdiff.files.meshes.blocks import Cells, Names, named
from subdiff.files.meshes.streams import Damaged
from subdiff.mesh.listing import Listing, Series

_FIRST_CHOICES = ("gmsh:physical", "medit:ref", "CellEntityIds", "region")  # in this order
_MED_FAMILIES = ("cell_tags", "FamilyIdCell")  # as meshio and ParaView call them
_USUAL = re.compile(
    r"(mat|material|region|subdomain|domain|zone|(element)?block|attribute|marker|physical|tag|celltag"
    r"|cellmarker|meshtag|facettag|facetmarker)s?(ids?)?|familyidcell|nametoread|netgenindex"
)  # in lower case, and without punctuation
_BOOKKEEPING = re.compile(
    r"vtk[A-Z].*|bulk_\w+_ids|number_bulk_elements|(Global|Pedigree)(Element|Cell)?Ids?"
)  # of VTK and OpenGeoSys
_FEW_CELLS = 20  # so many may well have a tag each
_LARGEST_TAG = 2**31  # among floats, of which all large ones are whole


@dataclass(frozen=True)
class Grid:
    """A list of cells, and the arrays that hold a number for each of them."""

    parts: list[Cells]
    arrays: Mapping[str, Array]
    count: int = 0  # of the cells in the list

    @property
    def dimension(self) -> int:
        return max((part.dimension for part in self.parts), default=0)

    def with_data(self, data: Mapping[str, Series]) -> "Grid":
        return replace(self, parts=[part.with_data(data, self.count) for part in self.parts])


def checked_grid(parts: list[Cells], arrays: Mapping[str, Array], cells: int) -> Grid:
    """Arrays that cannot be tags are left out."""
    kept = {name: values for name, values in arrays.items() if not _BOOKKEEPING.fullmatch(name)}
    kept = {name: values for name, values in kept.items() if _whole(values)}
    for name, values in kept.items():
        if len(values) != cells:
            raise Damaged(f"the array {name!r} has {len(values)} values for {cells} cells")
    return Grid(parts, kept, cells)


def with_tags(points: Array, grids: Sequence[Grid], names: Names) -> Listing:
    """Grids of one dimension take their tags from the same array.

    Zero is no group to some programs and the first material to others, so it is a region only on request.
    """
    dimensions = sorted({grid.dimension for grid in grids}, reverse=True)
    parts = []
    unused: dict[str, str] = {}
    for dimension in dimensions:
        alike = [grid for grid in grids if grid.dimension == dimension]
        arrays = _joined(alike)
        chosen = _choose(arrays)
        if chosen is None:
            parts += [part for grid in alike for part in grid.parts]
        else:
            parts += _tagged(alike, chosen, dimensions[0])
        others = [name for name, values in arrays.items() if name != chosen and _varies(values)]
        unused |= dict.fromkeys(others, "a cell array that is not taken as the tags")
    listing = named(points, parts, names)
    return replace(
        listing,
        numbers={key: number for key, number in listing.numbers.items() if number},
        unlisted=frozenset(name for (_, name), number in listing.numbers.items() if not number),
        unused=listing.unused | unused,
    )


def names_among(fields: Mapping[str, Array]) -> Names:
    """meshio keeps Gmsh's names as fields of two numbers: the tag and the dimension."""
    pairs = {name: values for name, values in fields.items() if len(values) == 2 and _whole(values)}
    return {(int(dimension), int(tag)): name for name, (tag, dimension) in pairs.items()}


def _joined(grids: Sequence[Grid]) -> dict[str, Array]:
    names = dict.fromkeys(name for grid in grids for name in grid.arrays)
    return {
        name: np.concatenate([grid.arrays[name] for grid in grids if name in grid.arrays]) for name in names
    }


def _choose(arrays: Mapping[str, Array]) -> str | None:
    """An array with a usual name for tags, or else the only one of integers that is no numbering."""
    integers = [name for name, values in arrays.items() if values.dtype.kind in "iu"]
    first = [name for among in (integers, arrays) for name in _FIRST_CHOICES if name in among]
    usual = [name for name in arrays if _USUAL.fullmatch(re.sub(r"[^a-z]", "", name.lower()))]
    candidates = first[:1] or usual or [name for name in integers if not _is_numbering(arrays[name])]
    if all(np.array_equal(arrays[name], arrays[candidates[0]]) for name in candidates[1:]):
        return next(iter(candidates), None)
    warn(
        f"the cell arrays {', '.join(map(repr, candidates))} could each be the mesh's tags, so none is used. "
        "Export it with only one of them, or rename that one to 'region'"
    )
    return None


def _tagged(grids: Sequence[Grid], name: str, dimension: int) -> Iterator[Cells]:
    """If any cell has a tag, those of the mesh's `dimension` that have zero are a group too."""
    stored = _joined(grids)[name]
    none = -1 if stored.min(initial=0) == -1 and name not in _MED_FAMILIES else 0  # Gmsh and meshio write -1
    any_tag = ((stored != 0) & (stored != none)).any()
    for grid in grids:
        if name not in grid.arrays:
            yield from grid.parts
            continue
        values = grid.arrays[name].astype(np.int64)
        tags = np.where(values == none, 0, values)
        for part in grid.parts:
            members = part.tagged(tags).members
            zeros = np.flatnonzero(values[part.rows] == 0)
            if any_tag and part.dimension == dimension and len(zeros):
                members[0] = zeros
            yield replace(part, members=members)


def _whole(values: Array) -> bool:
    if values.dtype.kind in "iu":
        return True
    return bool((abs(values) < _LARGEST_TAG).all() and (values == np.round(values)).all())


def _is_numbering(values: Array) -> bool:
    return len(values) > _FEW_CELLS and bool(np.diff(np.sort(values)).all())


def _varies(values: Array) -> bool:
    return bool((values != values[:1]).any())
