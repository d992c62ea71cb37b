"""A quadrature over all cells at once, exact for the enriched mass matrix."""

from functools import cached_property

import numpy as np

from subdiff.arrays import Array
from subdiff.fem.elements import Space
from subdiff.fem.mesh_error.spaces import Element
from subdiff.mesh.cells import shape_functions

_STRAIGHT = 1e-9  # of its size: a cell that bends less has a constant Jacobian


class Rule:
    """Arrays over it have the shape (point, cell), with one point only where no cell needs more."""

    def __init__(self, space: Space, element: Element) -> None:
        self._mesh = mesh = space.mesh
        self._within, weights = mesh.kind.quadrature(2 * space.order + 2 + 2 * (space.symmetry is not None))
        self.shape = len(weights), mesh.cells
        self.values = element.values(self._within)  # (function, point)
        self.gradients = element.gradients(self._within).swapaxes(0, 1)  # (direction, function, point)
        self.weights, self._rooted = weights, (self.values * np.sqrt(weights)).T
        self._nodes = mesh.fem.doflocs[:, mesh.fem.dofs.element_dofs]
        nodes = self._nodes - self._nodes[:, :1]
        slopes = shape_functions(mesh.fem.elem(), mesh.kind.centre if self._affine(nodes) else self._within)[
            1
        ]
        jacobian = np.array([[along.T @ own for along in slopes.swapaxes(0, 1)] for own in nodes])
        ratio = determinant(jacobian)
        self.inverse = _cofactors(jacobian) / ratio  # ∂ξ_i/∂x_j
        self.volume = abs(ratio) * (space.weight(self.x) if space.symmetry else 1)

    def _affine(self, nodes: Array) -> bool:
        reference = self._mesh.kind.nodes(self._mesh.order)
        linear = np.c_[np.ones(len(reference)), reference]
        bends = np.linalg.svd(linear)[0][:, linear.shape[1] :].T @ nodes
        return bool((abs(bends) <= _STRAIGHT * abs(nodes).max(axis=1, keepdims=True).max(axis=0)).all())

    @cached_property
    def x(self) -> Array:
        """In the file's coordinates."""
        shapes = shape_functions(self._mesh.fem.elem(), self._within)[0]
        return self._mesh.embedding.outward(shapes.T @ self._nodes)

    def tested(self, density: Array) -> Array:
        """∫ density·φ, by function and cell."""
        weighted = density * self.volume
        left = self.values * self.weights
        return left @ weighted if len(weighted) > 1 else left.sum(axis=1)[:, None] * weighted

    def squares(self, local: Array, cells: Array | slice = slice(None)) -> Array:
        """The integral over each cell of the square of a function with these coefficients."""
        values = self._rooted @ local
        if len(self.volume) == 1:
            return np.einsum("qc,qc->c", values, values) * self.volume[0, cells]
        return np.einsum("qc,qc,qc->c", values, values, self.volume[:, cells])

    def mean(self, values: Array) -> Array:
        """Over the reference cell."""
        return self.weights @ np.broadcast_to(values, (self.shape[0], values.shape[-1])) / self.weights.sum()

    def levels(self, local: Array, cells: Array | slice) -> Array:
        """The values of a function with these coefficients, as one component."""
        return (self.values.T @ local)[None]

    def slopes(self, local: Array, cells: Array | slice) -> Array:
        """Its gradient. The coefficients may be those of the nodes alone."""
        along = self.gradients[:, : len(local)].swapaxes(1, 2) @ local
        return np.sum([row[..., cells] * part for row, part in zip(self.inverse, along, strict=True)], axis=0)

    def turned(self, vectors: Array) -> Array:
        """From the mesh's directions to the reference cell's, as a flux that meets a gradient."""
        return np.array([sum(a * b for a, b in zip(row, vectors, strict=True)) for row in self.inverse])


def determinant(matrices: Array) -> Array:
    """Their rows and columns are the first two axes."""
    return (_cofactors(matrices)[0] * matrices[:, 0]).sum(axis=0)


def _cofactors(jacobian: Array) -> Array:
    """The inverse times the determinant."""
    if len(jacobian) == 1:
        return np.ones(jacobian.shape)
    if len(jacobian) == 2:
        (a, b), (c, d) = jacobian
        return np.array([[d, -b], [-c, a]])
    return np.array([np.cross(jacobian[:, i - 2], jacobian[:, i - 1], axis=0) for i in range(3)])
