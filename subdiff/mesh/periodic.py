"""Periodic directions: the two sides of a mesh that are joined along each."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from subdiff import checks
from subdiff.arrays import Array
from subdiff.errors import InputError, warn
from subdiff.mesh.locating import as_place
from subdiff.mesh.mesh import Mesh, Seam

_SAME_PLACE = 1e-3  # of a cell: files round their coordinates
_ROUNDED = 1e-6  # but not by more than this share of the largest


def with_seams(mesh: Mesh, directions: Any) -> Mesh:
    """`directions` are among x, y and z. The mesh keeps no seams that it had."""
    if not isinstance(directions, str | list | tuple | None):
        raise InputError(f'mesh.periodic must be a list such as ["x"], not {checks.shown(directions)}')
    listed = [directions] if isinstance(directions, str) else directions or []
    names = sorted({checks.choice("mesh.periodic", name, ("x", "y", "z")) for name in listed})
    if directions is None:
        warn_of_links(mesh)
    return replace(mesh, seams=tuple(_seam(mesh, name) for name in names)) if names or mesh.seams else mesh


def joined_like(mesh: Mesh, other: Mesh) -> Mesh:
    """With seams in the other's directions."""
    return with_seams(mesh, [seam.direction for seam in other.seams])


def warn_of_links(mesh: Mesh) -> None:
    if mesh.linked:
        warn(
            "the mesh file has periodic links, which are not applied: the linked sides are ordinary "
            'boundaries. To join them, name the directions, as in mesh.periodic = ["x"]'
        )


def _seam(mesh: Mesh, direction: str) -> Seam:
    axis, outer = "xyz".index(direction), mesh.outer_facets
    if not np.isclose(np.linalg.norm(mesh.embedding.axes[axis]), 1):
        raise InputError(f"mesh.periodic: the mesh does not extend along {direction}")
    corners = mesh.embedding.outward(mesh.fem.doflocs[:, mesh.facet_vertices(outer)])
    cells = mesh.nodes_of(outer // len(mesh.kind.sides))
    slack = np.minimum(_SAME_PLACE * np.ptp(cells, axis=2).max(axis=0), _ROUNDED * abs(corners).max())
    ends = float(corners[axis].min()), float(corners[axis].max())
    low, high = (np.flatnonzero(abs(corners[axis] - end).max(axis=1) <= slack) for end in ends)
    for facets, end in zip((low, high), ends, strict=True):
        if not len(facets):
            raise InputError(f"mesh.periodic: the mesh has no flat side at {direction} = {end:.6g}")
    shift = np.eye(3)[axis] * (ends[1] - ends[0])
    _partners(corners[:, high] - shift[:, None, None], corners[:, low], slack[high], direction, ends[::-1])
    partners = _partners(
        corners[:, low] + shift[:, None, None], corners[:, high], slack[low], direction, ends
    )
    return Seam(direction, shift, outer[low], outer[high[partners]])


def _partners(moved: Array, facing: Array, slack: Array, direction: str, ends: tuple[float, ...]) -> Array:
    """For each facet, moved to the other side, the one that it meets there. Both are (3, facet, corner)."""
    nearest = KDTree(facing.mean(axis=2).T).query(moved.mean(axis=2).T)[1]
    gaps = abs(moved[..., None] - facing[:, nearest, None]).max(axis=0).min(axis=2).max(axis=1)
    if (lonely := gaps > slack).any():
        centre = moved[:, lonely.argmax()].mean(axis=1)
        centre["xyz".index(direction)] = ends[0]
        raise InputError(
            f"mesh.periodic: the sides {direction} = {min(ends):.6g} and {max(ends):.6g} do not match. "
            f"{lonely.sum():,} of {len(lonely):,} facets have no twin on the other side, such as the one at "
            f"{as_place(centre)}. Mesh both sides alike, in Gmsh with Periodic Curve or Periodic Surface"
        )
    return nearest
