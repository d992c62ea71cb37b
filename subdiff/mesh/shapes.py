"""The built-in meshes."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from subdiff import checks
from subdiff.arrays import Array
from subdiff.errors import InputError
from subdiff.mesh.cells import KINDS, CellKind
from subdiff.mesh.embedding import Embedding
from subdiff.mesh.footprint import check_mesh_fits
from subdiff.mesh.levels import ROUND_OFF
from subdiff.mesh.mesh import Mesh, Shape, fem_mesh

ELEMENTS = ("p1", "p2", "q1", "q2")
_SHAPES = {
    "interval": (1, 100),
    "rectangle": (2, 32),
    "box": (3, 12),
    "disk": (1, 16),
}  # sizes, default cells
_FACES = (("left", "right"), ("bottom", "top"), ("back", "front"))


def make_mesh(
    shape: str, size: ArrayLike = 1.0, cells: ArrayLike | None = None, element: str | None = None
) -> Mesh:
    """Make the mesh of a simple shape.

    Parameters
    ----------
    shape : {'interval', 'rectangle', 'box', 'disk'}
        A disk lies about the origin. The others reach from the origin to `size`.
    size : float or array_like, optional
        The length of all sides or of each, or the radius.
    cells : int or array_like, optional
        The count along all sides or along each, or along the radius. The defaults are 100, 32, 12 and 16, in
        the order of the shapes.
    element : {'p1', 'p2', 'q1', 'q2'}, optional
        p1 and p2 make triangles or tetrahedra; q1, the default, and q2 make quadrilaterals or hexahedra. A
        disk has triangles, curved for p2. A `Problem` on the mesh takes this element.

    Returns
    -------
    Mesh
        Its boundaries are left and right in x, bottom and top in y, and back and front in z; or a disk's rim.

    Examples
    --------
    >>> import subdiff
    >>> subdiff.make_mesh("rectangle", size=[2, 1], cells=[8, 4])
    <Mesh of 32 quad cells; regions: none; boundaries: left, right, bottom, top>
    """
    shape = checks.choice("mesh.shape", shape, _SHAPES)
    element = None if element is None else checks.choice("mesh.element", element, ELEMENTS)
    dimension = _SHAPES[shape][0]
    lengths = [checks.positive("mesh.size", value) for value in _per_side("mesh.size", size, shape)]
    counts = cell_counts(shape, cells)
    if shape == "disk":
        check_mesh_fits(KINDS["triangle"], 6.0 * counts[0] ** 2)
        rings = Shape(shape, (np.linspace(0, lengths[0], counts[0] + 1),))
        return replace(_disk(lengths[0], counts[0], curved=element == "p2"), element=element, shape=rings)
    simplices = element is not None and element.startswith("p")
    kind = KINDS[(("line", "quad", "hexahedron"), ("line", "triangle", "tetra"))[simplices][dimension - 1]]
    check_grid_fits(kind, counts)
    ticks = [np.linspace(0, length, count + 1) for length, count in zip(lengths, counts, strict=True)]
    return replace(grid(kind, ticks), element=element)


def check_grid_fits(kind: CellKind, counts: Sequence[int]) -> None:
    """`counts` are those of the intervals along each axis."""
    in_each = math.factorial(kind.dimension) if kind.family == "p" else 1
    check_mesh_fits(kind, math.prod(map(float, counts)) * in_each)


def grid(kind: CellKind, ticks: Sequence[Array]) -> Mesh:
    """An interval, a rectangle or a box, with vertices at these coordinates along each axis."""
    if kind.dimension == 1:
        fem = fem_mesh(kind, ticks[0][None], np.arange(len(ticks[0]) - 1)[:, None] + [0, 1])
    else:
        tensor = kind.meshes[0].init_tensor(*ticks)
        fem = fem_mesh(kind, tensor.p, tensor.t.T)
    return replace(with_faces(fem), shape=Shape(list(_SHAPES)[kind.dimension - 1], tuple(ticks)))


def with_faces(fem: Any) -> Mesh:
    """Any cells that fill an interval, a rectangle or a box, with its boundaries."""
    mesh = Mesh(fem, Embedding.standard(len(fem.doflocs)))
    corners = fem.doflocs[:, mesh.facet_vertices(mesh.outer_facets)]
    for names, along in zip(_FACES, corners, strict=False):
        for name, end in zip(names, (0, along.max()), strict=True):
            mesh.boundaries[name] = mesh.outer_facets[
                (abs(along - end) <= ROUND_OFF * along.max()).all(axis=1)
            ]
    return mesh


def shape_of(mesh: Mesh) -> Shape | None:
    """That of a built-in mesh, unless it has been given nodes or groups that making it anew would lose."""
    shape = mesh.shape
    if shape is None or mesh.regions or mesh.points:
        return None
    nodes = mesh.fem.doflocs
    if shape.name == "disk":
        as_made = list(mesh.boundaries) == ["rim"] and np.isclose(
            np.hypot(*nodes).max() / shape.ticks[0][-1], 1
        )
    else:
        as_made = list(mesh.boundaries) == [name for names in _FACES[: len(nodes)] for name in names]
        for along, ticks in zip(nodes, shape.ticks, strict=True):
            places = np.interp(along, ticks, np.arange(len(ticks)), 0.5 * (along.min() < 0), 0.5)
            as_made &= abs(places - np.rint(places)).max() < 1e-6
    return shape if as_made else None


def cell_counts(shape: str, cells: Any) -> list[int]:
    shape = checks.choice("mesh.shape", shape, _SHAPES)
    given = _SHAPES[shape][1] if cells is None else cells
    return [checks.whole("mesh.cells", value, 1) for value in _per_side("mesh.cells", given, shape)]


def _per_side(name: str, values: Any, shape: str) -> Array:
    array, wanted = checks.reals(name, values), _SHAPES[shape][0]
    if len(array) != wanted and np.ndim(values):
        raise InputError(
            f"{name} of this {shape} needs {wanted} number{'s' * (wanted > 1)}, not {len(array)}"
        )
    return np.broadcast_to(array, wanted)


def _disk(radius: float, rings: int, curved: bool) -> Mesh:
    from scipy.spatial import Delaunay

    circles = [k * np.exp(2j * np.pi * np.arange(6 * k) / (6 * k)) for k in range(1, rings + 1)]
    z = np.concatenate([[0], *circles]) / rings
    points, kind = np.array([z.real, z.imag]), KINDS["triangle"]
    triangles = Delaunay(points.T).simplices
    mesh = Mesh(fem_mesh(kind, radius * points, triangles), Embedding.standard(2))
    rim = mesh.outer_facets
    if curved:
        nodes = mesh.position(slice(None), kind.nodes(2).T)
        middles = nodes[:, rim // 3, 3 + rim % 3]
        nodes[:, rim // 3, 3 + rim % 3] = radius * middles / np.hypot(*middles)
        mesh = Mesh(fem_mesh(kind, radius * points, triangles, nodes), mesh.embedding)
    mesh.boundaries["rim"] = rim
    return mesh
