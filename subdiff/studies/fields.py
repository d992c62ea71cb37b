"""The fields that a run has left, in memory or in its folder, and the spaces that they live in."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from subdiff import checks
from subdiff.arrays import Array
from subdiff.engines.engine import Snapshot
from subdiff.errors import InputError
from subdiff.fem.elements import Space
from subdiff.fem.probes import values_at
from subdiff.files.results.frames import StoredFrame
from subdiff.mesh.locating import locate_all
from subdiff.units import Units

_ROUND_OFF = 1e-9  # of a time
_LISTED = 25  # times in a message


@dataclass(frozen=True, eq=False, repr=False)
class Fields:
    """It holds no matrix, so that a result is light to keep and to send."""

    space: Space  # of the frames
    spaces: dict[str, Space]  # of each species' unknowns
    units: Units
    frames: dict[float, Snapshot | StoredFrame]  # by time, with the end if the run got there

    def time(self, t: Any) -> float:
        """That of the frame which the user means."""
        wanted = checks.real("t", t)
        nearest = sorted(self.frames, key=lambda own: abs(own - wanted))[:_LISTED]
        if nearest and abs(nearest[0] - wanted) <= _ROUND_OFF * abs(wanted):
            return nearest[0]
        which = "nearest times" if len(self.frames) > _LISTED else "times"
        there = ", ".join(f"{own:.12g}" for own in sorted(nearest)) or "none"
        raise InputError(
            f"there is no frame at t = {wanted:.12g}. The {which} that have one: {there}. For another, solve "
            f"with frames=[{wanted:.12g}]"
        )

    def at_nodes(self, t: float) -> dict[str, Array]:
        frame = self.frames[t]
        return frame.u if isinstance(frame, Snapshot) else frame.at_nodes()

    def at(self, points: Any, t: float) -> dict[str, Array]:
        mesh, frame = self.space.mesh, self.frames[t]
        located = locate_all(mesh, _as_rows(points, mesh.dimension), "points[{}]".format)
        unknowns = frame.unknowns if isinstance(frame, Snapshot) else frame.unknowns(self.spaces)
        return {name: values_at(space, located, unknowns[name]) for name, space in self.spaces.items()}


def _as_rows(points: Any, dimension: int) -> Array:
    """A flat list holds the points of a line, or else the coordinates of one point."""
    try:
        rows = np.asarray(points)
    except ValueError:
        rows = np.array(None)
    if rows.dtype.kind not in "iuf" or rows.ndim > 2:
        raise InputError(f"points must be numbers of shape (n, {dimension}), not {checks.shown(points)}")
    if rows.ndim < 2:
        rows = rows.reshape(-1, dimension) if dimension == 1 or not rows.size else rows.reshape(1, -1)
    if not dimension <= rows.shape[1] <= 3:
        raise InputError(
            f"points must have the shape (n, {dimension}), a row for each, not {np.shape(points)}"
        )
    for i in np.flatnonzero(~np.isfinite(rows).all(axis=1)):
        raise InputError(f"points[{i}] = {rows[i].tolist()} must be finite")
    return rows.astype(float)
