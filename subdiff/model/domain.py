"""The mesh of a problem as its keys make it: scaled and refined, with its element and its symmetry."""

from typing import Any

import numpy as np
import skfem

from subdiff import checks
from subdiff.arrays import Array
from subdiff.errors import InputError
from subdiff.mesh.building import from_skfem
from subdiff.mesh.embedding import SYMMETRIES
from subdiff.mesh.footprint import check_mesh_fits
from subdiff.mesh.mesh import Mesh
from subdiff.mesh.shapes import ELEMENTS


def prepared(mesh: Any, refine: Any, scale: Any) -> Mesh:
    if isinstance(mesh, skfem.Mesh):
        mesh = from_skfem(mesh)
    if not isinstance(mesh, Mesh):
        raise InputError(
            f"mesh must come from read_mesh, make_mesh or scikit-fem, not be {checks.shown(mesh)}"
        )
    refine, scale = checks.whole("mesh.refine", refine, 0, 50), checks.positive("mesh.scale", scale)
    check_mesh_fits(mesh.kind, mesh.cells * 2.0 ** (mesh.dimension * refine))
    return (mesh if scale == 1 else mesh.scaled(scale)).refined(refine)


def checked_element(mesh: Mesh, element: Any) -> str:
    family = mesh.kind.family
    element = mesh.element if element is None else element
    if element is None:
        return f"{family}{mesh.order}"
    element = checks.choice("mesh.element", element, ELEMENTS)
    if element[0] != family and mesh.dimension > 1:
        raise InputError(
            f"mesh.element {element} does not fit {mesh.kind.names[0]} cells: use {family}1 or {family}2"
        )
    return family + element[1]


def checked_symmetry(mesh: Mesh, symmetry: Any) -> str:
    symmetry = checks.choice("mesh.symmetry", symmetry, SYMMETRIES)
    if mesh.dimension > (1 if symmetry == "spherical" else 2):
        raise InputError(f"mesh.symmetry cannot be {symmetry} on a {mesh.dimension}D mesh")
    radius = mesh.embedding.outward(mesh.fem.doflocs)[0]
    if not np.isclose(np.linalg.norm(mesh.embedding.axes[0]), 1) or radius.min() < -1e-9 * radius.max():
        raise InputError("mesh.symmetry takes x as the radius: the mesh must extend along x, with x ≥ 0")
    if any(seam.direction == "x" for seam in mesh.seams):
        raise InputError("mesh.symmetry takes x as the radius, so mesh.periodic cannot hold x")
    return symmetry


def checked_tolerance(tolerance: Any, estimate: bool) -> float | None:
    if tolerance is None:
        return None
    number = checks.real("mesh.tolerance", tolerance)
    if not 0 < number < 1:
        raise InputError(f"mesh.tolerance is a relative error, so it must lie in (0, 1), not {number:g}")
    if not estimate:
        raise InputError(
            "mesh.tolerance needs the estimate that mesh.estimate = false switches off. Leave out one of them"
        )
    return number


def checked_halvings(mesh: Mesh, halvings: Any) -> Array:
    array = np.asarray(halvings, float)
    if array.shape != (mesh.dimension, mesh.cells) or not (np.isfinite(array) & (array >= 0)).all():
        raise InputError(f"halvings must be {mesh.dimension} × {mesh.cells} numbers, each 0 or more")
    return array.clip(max=50)  # no mesh of that many fits in memory
