"""Orthonormal vectors, and a linear system's matrices in them."""

from itertools import pairwise

import numpy as np
from scipy import sparse

from subdiff.arrays import Array, Matrix
from subdiff.integrate.linear import threads_for
from subdiff.integrate.system import System
from subdiff.threads import each

_NOTHING_NEW = 1e-13  # of a vector: what round-off leaves of one that lies in the space
_ALIKE = 0.15  # orders closer than this keep their symbols within 1e16 of each other for 100 decades
_MINOR = 1e-2  # of the largest new part among vectors that come together


class Basis:
    """Each vector lies within one *group*: the unknowns of one field whose equations have about one order.

    So nothing depends on the fields' units. And a store's mass stays exactly 0 where it has none, which
    counts at short times, when one symbol is more than 1e16 times another.

    A vector's *coordinate* has the number of its turn, so the first so many span an earlier space. Its unit
    is that of the field, whose root mean square is the length of its coordinates.
    """

    def __init__(self, system: System, functionals: Matrix) -> None:
        """`functionals` are rows whose products with the vectors are wanted too."""
        self.parts = [slice(*ends) for ends in pairwise(np.cumsum([0, *system.fields]).tolist())]  # by field
        self.jacobian = system.jacobian(0.0, np.zeros(system.size))
        self.originals = [self.jacobian, *system.stores.squares()]
        self._unsymmetric = [i for i, matrix in enumerate(self.originals) if not _symmetric(matrix)]
        both_sides = [*self.originals, *(self.originals[i].T for i in self._unsymmetric)]
        diagonal, tops = system.stores.diagonal(1.0), system.top_orders
        orders = np.concatenate([(tops[part].max() - tops[part]) // _ALIKE for part in self.parts])
        self.groups = [
            Group(
                field,
                rows := as_slice(part.start + np.flatnonzero(orders[part] == order)),
                diagonal[rows] / diagonal[part].sum(),
                [_columns(matrix, rows) for matrix in both_sides],
                _columns(functionals, rows),
            )
            for field, part in enumerate(self.parts)
            for order in np.unique(orders[part])
        ]
        self._threads = threads_for(self.jacobian)
        self.field_of = np.zeros(0, int)  # for each coordinate
        self.matrices = np.zeros((len(self.originals), 0, 0))  # the Jacobian, then each store's mass
        self.functionals = np.zeros((functionals.shape[0], 0))

    def __len__(self) -> int:
        return len(self.field_of)

    @property
    def symmetric(self) -> bool:
        return not self._unsymmetric

    def expand(self, coordinates: Array) -> Array:
        """A y for each row of coordinates."""
        y = np.empty((len(coordinates), self.parts[-1].stop))
        for group in self.groups:
            y[:, group.rows] = coordinates[:, group.coordinates] @ group.vectors
        return y

    def coordinates(self, y: Array) -> Array:
        """Those of the nearest vector in the space."""
        found = np.empty(len(self))
        for group in self.groups:
            found[group.coordinates] = group.vectors @ (group.weights * y[group.rows])
        return found

    def lengths(self, coordinates: Array) -> Array:
        """For each row, the root mean square of each field."""
        own = (coordinates[:, self.field_of == i] for i in range(len(self.parts)))
        return np.stack([np.hypot.reduce(part, axis=1, initial=0) for part in own], axis=1)

    def add(self, vectors: Array) -> None:
        """Take in what is new of these rows."""
        for group in self.groups:
            new = group.orthonormal(vectors[:, group.rows])
            if len(new):
                group.append(new, len(self))
                self._project(group, new)

    def _project(self, group: "Group", new: Array) -> None:
        count, before = len(new), len(self)
        self.field_of = np.r_[self.field_of, [group.field] * count]
        jobs = [(matrix, vector) for matrix in group.columns for vector in new]
        images = np.array(each(lambda job: job[0] @ job[1], jobs, self._threads))
        products = np.zeros((len(images), len(self)))
        for other in self.groups:
            products[:, other.coordinates] = images[:, other.rows] @ other.vectors.T
        columns, rows = np.split(products.reshape(-1, count, len(self)), [len(self.originals)])
        grown = np.empty((len(columns), len(self), len(self)))
        grown[:, :before, :before] = self.matrices
        grown[:, before:] = columns
        grown[self._unsymmetric, before:] = rows
        grown[:, :, before:] = columns.swapaxes(1, 2)
        self.matrices = grown
        self.functionals = np.c_[self.functionals, group.functionals @ new.T]


class Group:
    """Some `rows` of the system, the vectors on them, and the matrices' `columns` that act on those."""

    def __init__(
        self, field: int, rows: Array | slice, weights: Array, columns: list[Matrix], functionals: Matrix
    ) -> None:
        self.field, self.rows, self.weights = field, rows, weights
        self.columns, self.functionals = columns, functionals
        self.coordinates = np.zeros(0, int)
        self._store = np.empty((0, len(weights)))

    @property
    def vectors(self) -> Array:
        return self._store[: len(self.coordinates)]

    def orthonormal(self, vectors: Array) -> Array:
        """The directions in which these rows leave the space."""
        old, weights = self.vectors, self.weights
        vectors = vectors / (abs(vectors).max() or 1.0)
        least = _NOTHING_NEW**2 * (vectors**2 @ weights).max()
        for _ in range(2):
            vectors = vectors - ((vectors * weights) @ old.T) @ old
            squares, directions = np.linalg.eigh((vectors * weights) @ vectors.T)
            kept = squares > max(least, _MINOR**2 * squares[-1])
            vectors = (directions[:, kept] / np.sqrt(squares[kept])).T @ vectors
            least = 0.25  # what loses more in the second pass was round-off
            if not len(vectors):
                break
        return vectors[: len(weights) - len(old)]

    def append(self, new: Array, first_coordinate: int) -> None:
        had, total = len(self.coordinates), len(self.coordinates) + len(new)
        if total > len(self._store):  # memory that is never written to costs nothing
            store = np.empty((2 * total + 32, len(self.weights)))
            store[:had] = self.vectors
            self._store = store
        self._store[had:total] = new
        self.coordinates = np.r_[self.coordinates, first_coordinate : first_coordinate + len(new)]


def as_slice(indices: Array) -> Array | slice:
    """If they run without a gap, since that copies nothing."""
    return slice(int(indices[0]), int(indices[-1]) + 1) if np.ptp(indices) + 1 == len(indices) else indices


def counts(field_of: Array) -> tuple[int, ...]:
    """How many belong to each field that has any."""
    return tuple(count for count in np.bincount(field_of).tolist() if count)


def _columns(matrix: Matrix, rows: Array | slice) -> Matrix:
    matrix = sparse.csr_array(matrix)
    return matrix if isinstance(rows, slice) and rows == slice(0, matrix.shape[1]) else matrix[:, rows]


def _symmetric(matrix: Matrix) -> bool:
    """To round-off, in every row."""
    probe = np.random.default_rng(0).uniform(1, 2, matrix.shape[0])
    return bool((abs(matrix @ probe - matrix.T @ probe) <= 1e-14 * abs(matrix.diagonal())).all())
