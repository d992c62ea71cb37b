"""Bilinear forms on the enriched space. Assembling those over many cells would cost more than using them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from subdiff.arrays import Array, Matrix
from subdiff.fem.assembly import Entries, assemble
from subdiff.fem.elements import Points
from subdiff.fem.mesh_error.spaces import Enriched, Spaces

EVERYWHERE = slice(None)
_ALIKE = 1e-10  # weights that differ by less are those of equal cells
_MANY = 500  # cells, from which a product is quicker than a sparse matrix


@dataclass(frozen=True, eq=False)
class Product:
    """In each of some cells, Σ left·weight·right over the points: (f, point), (point, cell) and (f, point).

    If the weight is the same at all points of a cell, `left` holds that sum and `right` is None. If it is the
    same in all cells, it is None too.
    """

    row: Enriched
    column: Enriched
    cells: Array | slice
    left: Array
    weight: Array | None
    right: Array | None

    def times(self, local: Array, among: slice) -> Array:
        """From the coefficients in a run of its own cells."""
        if self.weight is None:
            return self.left @ local
        if self.right is None:
            return self.left @ (local * self.weight[:, among])
        values = self.right.T @ local
        values *= self.weight[:, among]
        return self.left @ values

    def matrices(self, rows: Array, columns: Array, cells: Array | slice = EVERYWHERE) -> Array:
        """The entry of each pair of functions, in some of its own cells: (pair, cell)."""
        if self.right is not None and self.weight is not None:
            return (self.left[rows] * self.right[columns]) @ self.weight[:, cells]
        ones = np.ones(self.row.dofs[0, self.cells][cells].shape)
        return self.left[rows, columns, None] * (ones if self.weight is None else self.weight[:, cells])

    def transposed(self) -> "Product":
        left, right = (self.left.T, None) if self.right is None else (self.right, self.left)
        return Product(self.column, self.row, self.cells, left, self.weight, right)


def products(
    row: Enriched, column: Enriched, cells: Array | slice, left: Array, weight: Array, right: Array
) -> list[Product]:
    """In its cheapest form; none if it vanishes."""
    if not weight.any():
        return []
    if len(weight) > 1:
        return [Product(row, column, cells, left, np.ascontiguousarray(weight), right)]
    if np.ptp(weight) <= _ALIKE * abs(weight[0, 0]):
        return [Product(row, column, cells, weight[0, 0] * left @ right.T, None, None)]
    return [Product(row, column, cells, left @ right.T, weight, None)]


class Form:
    """The sum of some products and of some sparse matrices. It acts on a vector of `spaces`."""

    def __init__(self, spaces: Spaces, parts: Iterable[Product], matrices: Sequence[Matrix] = ()) -> None:
        self._spaces, self._matrices = spaces, [matrix.tocoo() for matrix in matrices if matrix.nnz]
        self._parts: list[Product] = []
        uniform: dict[tuple[Enriched, Enriched], Product] = {}
        for part in parts:
            if part.weight is None and part.cells is EVERYWHERE:
                other = uniform.get((part.row, part.column))
                uniform[part.row, part.column] = replace(part, left=part.left + other.left) if other else part
            else:
                self._parts.append(part)
        self._parts[:0] = uniform.values()

    def __add__(self, other: "Form") -> "Form":
        if not (other._parts or other._matrices):
            return self
        return Form(self._spaces, self._parts + other._parts, self._matrices + other._matrices)

    def __rmul__(self, factor: float) -> "Form":
        parts = (replace(part, left=factor * part.left) for part in self._parts)
        return Form(self._spaces, parts, [factor * matrix for matrix in self._matrices])

    def __matmul__(self, vector: Array) -> Array:
        self.add(result := np.zeros(len(vector)), vector)
        return result

    def add(self, result: Array, vector: Array) -> None:
        """Add what it makes of the vector."""
        for (row, column, _), parts in self._groups.items():
            if len(self._spaces.all) > 1 and not vector[column.part].any():
                continue
            for among, cells in row.runs(parts[0].cells):
                local = column.local(vector, cells)
                total = parts[0].times(local, among)
                for part in parts[1:]:
                    total += part.times(local, among)
                row.add(result[row.part], total, cells)
        for matrix in self._matrices:
            np.add.at(result, matrix.row, matrix.data * vector[matrix.col])

    @cached_property
    def _groups(self) -> dict[tuple[Enriched, Enriched, int], list[Product]]:
        """Of the products that share their species and their cells."""
        groups = defaultdict(list)
        for part in self._parts:
            groups[part.row, part.column, id(part.cells)].append(part)
        return groups

    def transposed(self) -> "Form":
        """With a partition, a vector of tests is that of a trial function over its factors."""
        parts = (part.transposed() for part in self._parts)
        return Form(self._spaces, parts, [matrix.T for matrix in self._matrices])

    @cached_property
    def diagonal(self) -> Array:
        """For the bubbles; it is 0 at the nodes."""
        diagonal, first = np.zeros(self._spaces.size), self._spaces.element.nodes
        for part in (part for part in self._parts if part.row is part.column):
            own, bubbles = part.row, np.arange(first, len(part.left))
            entries = part.matrices(bubbles, bubbles) * _scales(own, own, bubbles, bubbles, part.cells)
            diagonal[own.part] += np.bincount(own.dofs[first:, part.cells].ravel(), entries.ravel(), own.size)
        return sum((matrix.diagonal() for matrix in self._matrices), diagonal)

    def assembled(self, first: int = 0, marked: Array | None = None) -> Matrix:
        """Its matrix; or what the `marked` cells give to their functions from the `first` on."""

        def entries(part: Product) -> Entries:
            rows, columns = first + np.indices((len(part.left) - first,) * 2).reshape(2, -1)
            own = EVERYWHERE if marked is None else np.flatnonzero(marked[part.cells])
            cells = np.arange(part.row.dofs.shape[1])[part.cells][own]
            return placed(part.row, part.column, rows, columns, cells, part.matrices(rows, columns, own))

        matrix = assemble(map(entries, self._parts), (self._spaces.size,) * 2)
        return sum(self._matrices, matrix) if marked is None else matrix


def placed(
    row: Enriched, column: Enriched, rows: Array, columns: Array, cells: Array, values: Array
) -> Entries:
    """From the values (pair, cell) for some pairs of functions."""
    return Entries(
        (values * _scales(row, column, rows, columns, cells)).ravel(),
        row.part.start + row.dofs[:, cells][rows],
        column.part.start + column.dofs[:, cells][columns],
    )


def _scales(
    row: Enriched, column: Enriched, rows: Array, columns: Array, cells: Array | slice
) -> Array | float:
    tests = 1.0 if row.signs is None else row.signs[:, cells][rows]
    return tests * (1.0 if column.factors is None else column.factors[:, cells][columns])


class OnPatches:
    """Gathers a form from the terms' own quadratures."""

    def __init__(self, spaces: Spaces) -> None:
        self._spaces, self._parts, self._entries = spaces, list[Product](), list[Entries]()

    def add(
        self,
        row: Enriched,
        column: Enriched,
        patch: Points,
        weight: Array | float,
        tests: Array | None = None,
    ) -> None:
        """∫ weight·φ·ψ, with other `tests` in place of φ if they are given as (function, member, point)."""
        shapes, weighted = self._spaces.element.on(patch), weight * patch.dx
        if shapes.ndim == 2 and len(patch.cells) >= _MANY:
            cells = EVERYWHERE if np.array_equal(patch.cells, np.arange(row.dofs.shape[1])) else patch.cells
            self._parts += products(row, column, cells, shapes, weighted.T, shapes)
            return
        if shapes.ndim == 2:
            values = (shapes[:, None] * shapes) @ weighted.T
        else:
            left = (shapes if tests is None else tests) * weighted
            values = np.moveaxis(left.swapaxes(0, 1) @ shapes.transpose(1, 2, 0), 0, 2)
        rows, columns = np.indices(values.shape[:2]).reshape(2, -1)
        self._entries.append(placed(row, column, rows, columns, patch.cells, values.reshape(len(rows), -1)))

    def form(self, more: Iterator[Product] | Sequence[Product] = ()) -> Form:
        matrices = [assemble(self._entries, (self._spaces.size,) * 2)] if self._entries else []
        return Form(self._spaces, [*more, *self._parts], matrices)
