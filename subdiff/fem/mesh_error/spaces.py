"""The enriched space of each species. A *vector* holds each species' nodes and then its bubbles."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from subdiff.arrays import Array, Matrix
from subdiff.fem.assembly import Entries
from subdiff.fem.elements import Points, Space
from subdiff.fem.equation import Equation
from subdiff.fem.mesh_error.bubbles import bubbles_of, tested
from subdiff.fem.terms import Nodal
from subdiff.mesh.cells import row_keys, shape_functions

_CACHED = 40_000  # local coefficients
_ALONG = 1 - 1e-9  # of the sum of an edge's components


class Element:
    """The functions of a cell: those of its nodes, and then its bubbles."""

    def __init__(self, space: Space) -> None:
        self._nodal, self.nodes = space.element, len(space.cell_dofs)
        self.bubbles = bubbles_of(space.mesh.kind, space.order)
        self._on_patches: WeakKeyDictionary[Points, Array] = WeakKeyDictionary()

    def values(self, points: Array) -> Array:
        return np.concatenate([shape_functions(self._nodal, points)[0], self.bubbles.values(points)])

    def gradients(self, points: Array) -> Array:
        return np.concatenate([shape_functions(self._nodal, points)[1], self.bubbles.gradients(points)])

    def on(self, patch: Points) -> Array:
        """(function, point), or (function, member, point) if each member has its own points."""
        if patch not in self._on_patches:
            self._on_patches[patch] = self.values(patch.within)
        return self._on_patches[patch]


class Enriched:
    """That of one species, whose `part` of a vector begins at `start`.

    A bubble is known by the nodes that lead its vertices. So it is tied, or broken, just as they are.
    """

    def __init__(self, equation: Equation, element: Element, start: int, first_unknown: int) -> None:
        self.equation, self.element, self.name = equation, element, equation.name
        space, ties, bubbles = equation.space, equation.held.ties, element.bubbles
        vertices = ties.leader[space.cell_dofs[: len(space.mesh.kind.nodes(1))]]
        numbers, size = [space.cell_dofs], space.size
        for corners in (own for own in (bubbles.edges, bubbles.faces) if own):
            keys = row_keys(vertices[np.transpose(corners)].reshape(len(corners[0]), -1).T)
            distinct, which = np.unique(keys, return_inverse=True)
            numbers.append(size + which.reshape(len(corners), -1))
            size += len(distinct)
        numbers.append(size + np.arange(bubbles.inner * space.mesh.cells).reshape(-1, space.mesh.cells))
        size += numbers[-1].size
        self.dofs = np.vstack(numbers, dtype=np.intp)  # (function, cell), counted from `start`
        self.size, self.part = size, slice(start, start + size)
        self.nodes, self.bubbles = slice(start, start + space.size), slice(start + space.size, start + size)

        self.unknowns = slice(
            first_unknown, first_unknown + len(equation.held.free)
        )  # among those of the run

        first, second = vertices[np.transpose(bubbles.edges)]
        edges = slice(element.nodes, element.nodes + len(first))
        # What a cell's own functions are multiplied by, as tests and in a vector. None stands for 1.
        self.signs = self.factors = None
        if space.order == 2:
            self.signs = self.factors = np.ones(self.dofs.shape)
            self.signs[edges] = np.where(first < second, 1, -1)
        if equation.species.partition is not None:
            self.factors = np.ones(self.dofs.shape) if self.signs is None else self.signs.copy()
            self.factors[element.nodes :] *= ties.factor[space.cell_dofs[0]]

        self.loose = np.ones(size, bool)  # marks the bubbles that are unknowns
        self.loose[: space.size] = self.loose[self.dofs[edges][first == second]] = False
        cells, sides = np.divmod(equation.held.facets, len(space.mesh.kind.sides))
        for side in np.unique(sides).tolist():
            held = self.dofs[element.nodes :][np.ix_(bubbles.on_side(side), cells[sides == side])]
            self.loose[held] = False

    def runs(self, cells: Array | slice) -> Iterator[tuple[slice, Array | slice]]:
        """Of some cells, or of all, that fit in the cache: their places among those, and their numbers."""
        count, size = len(self.dofs[0, cells]), _CACHED // len(self.dofs)
        for among in (slice(i, i + size) for i in range(0, count, size)):
            yield among, among if isinstance(cells, slice) else cells[among]

    def local(self, vector: Array, cells: Array | slice = slice(None)) -> Array:
        """The coefficients (function, cell)."""
        local = vector[self.part].take(self.dofs[:, cells], mode="wrap")  # which checks no bounds
        if self.factors is not None:
            local *= self.factors[:, cells]
        return local

    def add(self, part: Array, local: Array, cells: Array | slice) -> None:
        """To this species' part of a vector, what is integrated against each function of these cells."""
        local = local if self.signs is None else local * self.signs[:, cells]
        np.add.at(part, self.dofs[:, cells].ravel(), local.ravel())

    def total(self, local: Array, cells: Array | slice = slice(None)) -> Array:
        """The same by itself."""
        self.add(part := np.zeros(self.size), local, cells)
        return part

    def entries(self, rows: Array, cells: Array, local: Array) -> Entries:
        """Of a matrix that acts on vectors, from weights (..., function, cell) on the local coefficients."""
        local = local if self.factors is None else local * self.factors[:, cells]
        return Entries(local.ravel(), rows, self.part.start + self.dofs[:, cells])

    def as_test(self, part: Array) -> Array:
        """The test function with the same unknowns as this species' part of a vector. It may be that part."""
        if self.equation.species.partition is None:
            return part
        factor = self.equation.held.ties.factor
        return np.r_[part[: len(factor)] / factor, part[len(factor) :]]

    def load(self, patch: Points, density: Array | float) -> Array:
        return self.total(tested(self.element.on(patch), patch, density), patch.cells)

    def by_cell(self, amounts: Array) -> Array:
        """Those of the bubbles, shared among their cells: (direction, cell).

        The edges that follow an axis tell the share of each direction.
        """
        mesh, dofs = self.equation.space.mesh, self.dofs[self.element.nodes :]
        shares = (amounts[self.part] / np.maximum(np.bincount(dofs.ravel()), 1))[dofs]
        first, second = mesh.fem.t[np.transpose(self.element.bubbles.edges)]
        spans = abs(mesh.fem.doflocs[:, first] - mesh.fem.doflocs[:, second])
        along = (
            ((spans >= _ALONG * spans.sum(axis=0)) * shares[: len(first)]).sum(axis=1)
            + 1e-9 * shares.sum(axis=0)
            + 1e-300
        )
        return along / along.sum(axis=0) * shares.sum(axis=0)


class Spaces:
    """Those of all species."""

    def __init__(self, equations: Sequence[Equation]) -> None:
        self.element, self.size = Element(equations[0].space), 0
        self.of: dict[str, Enriched] = {}
        unknowns = 0
        for equation in equations:
            self.of[equation.name] = Enriched(equation, self.element, self.size, unknowns)
            unknowns += len(equation.held.free)
            self.size += self.of[equation.name].size
        self.all = list(self.of.values())
        self.loose = np.concatenate([own.loose for own in self.all])

    @cached_property
    def unknowns(self) -> tuple[Matrix, Matrix]:
        """From the entries of a vector to the unknowns' equations, and from the unknowns to a vector."""
        tests, trials = [], []
        for own in self.all:
            held, nodes = own.equation.held, sparse.eye_array(own.equation.space.size, format="csr")
            bubbles = sparse.eye_array(own.size - nodes.shape[0], format="csr")[self.loose[own.bubbles]]
            tests += [held.equations(nodes), bubbles]
            trials += [held.on_unknowns(nodes), bubbles.T]
        return sparse.block_diag(tests, "csr"), sparse.block_diag(trials, "csr")

    def equations(self, vector: Array) -> Array:
        """Those of the run's unknowns."""
        return np.concatenate([own.equation.held.equations(vector[own.nodes]) for own in self.all])

    def vector(self, u: Nodal) -> Array:
        """That with these nodal values, and no bubbles."""
        vector = np.zeros(self.size)
        for own in self.all:
            vector[own.nodes] = u[own.name]
        return vector
