"""The value at a point, as weights on the nodes."""

from dataclasses import dataclass
from typing import Any

from subdiff.arrays import Array
from subdiff.fem.elements import Space
from subdiff.mesh.cells import shape_functions
from subdiff.mesh.locating import locate


@dataclass(frozen=True, eq=False)
class Probe:
    x: Array  # in the file's coordinates
    cells: Array  # those that the point lies in or between
    dofs: Array
    weights: Array
    within: Array  # its reference coordinates, in those of the cells whose mean it takes


def probe(space: Space, name: str, point: Any) -> Probe:
    found = locate(space.mesh, name, point)
    sides = len(found.cells) if space.size > space.dofs.N else 1  # where it may jump, their mean is taken
    weights = shape_functions(space.element, found.within[:, :sides])[0] / sides
    dofs = space.cell_dofs[:, found.cells[:sides]]
    return Probe(found.x, found.cells, dofs.ravel(), weights.ravel(), found.within[:, :sides])
