"""The value at a point, as weights on the nodes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from subdiff import checks
from subdiff.arrays import Array, runs
from subdiff.fem.elements import Space
from subdiff.mesh.cells import shape_functions
from subdiff.mesh.locating import Locations, locate_all


@dataclass(frozen=True, eq=False)
class Probe:
    x: Array  # in the file's coordinates
    cells: Array  # those that the point lies in or between
    dofs: Array
    weights: Array
    within: Array  # its reference coordinates, in those of the cells whose mean it takes


def probe(space: Space, name: str, point: Any) -> Probe:
    return probes(space, {name: point})[name]


def probes(space: Space, points: Mapping[str, Any]) -> dict[str, Probe]:
    """Of points as the user gave them, by the names that a message would call them."""
    given = {name: checks.reals(name, point) for name, point in points.items()}
    found = {}
    for length in dict.fromkeys(map(len, given.values())):
        names = [name for name, point in given.items() if len(point) == length]
        located = locate_all(space.mesh, np.array([given[name] for name in names]), names.__getitem__)
        sides, dofs, weights = _shares(space, located)
        ends = np.cumsum(sides).tolist()
        for i, (name, count, end) in enumerate(zip(names, sides.tolist(), ends, strict=True)):
            place, own = located[i], np.s_[:, end - count : end]
            found[name] = Probe(
                place.x, place.cells, dofs[own].ravel(), weights[own].ravel(), place.within[:, :count]
            )
    return {name: found[name] for name in given}


def values_at(space: Space, located: Locations, u: Array) -> Array:
    """What probes at these places would show of the unknowns u."""
    sides, dofs, weights = _shares(space, located)
    return np.bincount(runs(sides)[0], (weights * u[dofs]).sum(axis=0), len(sides))


def _shares(space: Space, located: Locations) -> tuple[Array, Array, Array]:
    """How many cells count for each point, and a column of unknowns and of weights for each such cell."""
    counts = np.diff(located.starts)
    sides = counts if space.size > space.dofs.N else np.ones_like(counts)  # where it may jump, their mean
    points, turn = runs(sides)
    taken = located.starts[points] + turn
    weights = shape_functions(space.element, located.within[:, taken])[0] / sides[points]
    return sides, space.cell_dofs[:, located.cells[taken]], weights
