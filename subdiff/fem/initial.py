"""The initial data as given, and their projection, which keeps their integral however narrow they are."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg, gmres

from subdiff.arrays import Array, Matrix
from subdiff.errors import SolveError
from subdiff.fem.assembly import Entries, assemble
from subdiff.fem.broken import BrokenSpace
from subdiff.fem.elements import Points, Space
from subdiff.fem.mesh_error.bubbles import bubbles_of, tested
from subdiff.fem.narrow.quadrature import Quadrature
from subdiff.memory.derivative import Derivative
from subdiff.mesh.groups import Owners
from subdiff.model.pieces import Piece, overlaps

_INSIDE = 1e-9  # of the way to the centre of a cell


def solve_mass(mass: Matrix, load: Array, symmetric: bool = True) -> Array:
    """Scaled by its diagonal, a mass matrix is well conditioned on any mesh, so it needs no factors."""
    scale = 1 / np.sqrt(mass.diagonal())
    scaling, size = sparse.diags_array(scale), abs(scale * load).max(initial=0) or 1.0
    iterate = partial(cg, rtol=1e-15, maxiter=2000) if symmetric else partial(gmres, rtol=1e-13, maxiter=200)
    solution, failed = iterate(scaling @ mass @ scaling, scale * load / size)
    if failed:
        raise SolveError("The initial data could not be projected. Check the mesh for nearly flat cells.")
    return scale * solution * size


class InitialField:
    """Initial values, or initial rates. `u` holds them at the nodes."""

    def __init__(
        self,
        space: Space,
        given: list[Piece] | Array,
        key: str,
        capacities: Mapping[Derivative, list[Piece]],
        mass: Matrix,
        releases: Sequence[tuple[Points, float]],
    ) -> None:
        """`releases` are amounts at points, which add to the data."""
        self._space, self._mass, self.releases = space, mass, releases
        self.data: InitialData | None = None  # None if nodal values hold them exactly, as they do one number
        if not isinstance(given, list):
            nodal = space.from_nodes(given, key)
            self.without_releases = self._lifted(nodal, nodal[space.cell_dofs].min(axis=0) < 0)
        elif len(given) == 1 and not given[0].field.uses:
            self.without_releases = np.full(space.size, given[0].field(space.nodes))
        else:
            self.data = InitialData(space, given, capacities)
        self._released = {derivative: np.zeros(space.size) for derivative in capacities if releases}
        self.released_amounts = np.zeros(space.mesh.cells)  # ∫u for every cell
        pieces = [(derivative, piece) for derivative, own in capacities.items() for piece in own]
        owners = Owners([piece.members for _, piece in pieces], space.mesh.cells)
        for patch, amount in releases:
            for i, at in owners.split(patch.cells):
                self._release(patch, at, amount, *pieces[i])

    def _release(
        self, patch: Points, at: Array, amount: float, derivative: Derivative, capacity: Piece
    ) -> None:
        """Into the members `at` of the patch, which have this derivative and capacity."""
        density = np.zeros(patch.dx.shape)
        density[at] = amount
        patch.add(self._released[derivative], patch.load(density))
        # The capacity may jump at the point, so each cell's own is taken a little way in.
        cells, x = patch.cells[at], patch.x[:, at]
        inside = x + _INSIDE * (self._space.mesh.centres(cells) - x)
        np.add.at(self.released_amounts, cells, (amount * patch.dx[at] / capacity.field(inside))[:, 0])

    @cached_property
    def without_releases(self) -> Array:
        assert self.data is not None
        first, *others = self.data.moments.values()
        return self._lifted(solve_mass(self._mass, sum(others, first).toarray()[0]), self.data.negative)

    @cached_property
    def u(self) -> Array:
        if not self._released:
            return self.without_releases
        return self.without_releases + solve_mass(self._mass, np.sum(list(self._released.values()), axis=0))

    def _lifted(self, u: Array, negative: Array) -> Array:
        """Where a species rests, nothing would ever mend an undershoot, and a reaction may feed on it."""
        return self._space.lifted(u, self._mass, ~negative) if isinstance(self._space, BrokenSpace) else u

    @property
    def narrow(self) -> bool:
        return self.data is not None and self.data.narrow

    def moments(self, derivative: Derivative, mass: Matrix) -> Array:
        """∫ capacity·data·φ over the cells of this derivative, whose mass matrix is given."""
        own = (
            mass @ self.without_releases if self.data is None else self.data.moments[derivative].toarray()[0]
        )
        return own + self._released.get(derivative, 0.0)


class InitialData:
    """`moments` holds a sparse row of ∫ capacity·u·φ for each derivative's cells, `amounts` ∫u for every
    cell, and `volumes` ∫1 by the same rule. `finer_moments` are those of each cell's bubbles.
    The data are `narrow` if some cells had to be cut for them.
    """

    def __init__(
        self, space: Space, initial: list[Piece], capacities: Mapping[Derivative, list[Piece]]
    ) -> None:
        self._pieces, self._owners = initial, Owners([piece.members for piece in initial], space.mesh.cells)
        self.amounts, self.volumes = np.zeros((2, space.mesh.cells))
        self.norm, self.narrow = 0.0, False
        self.negative = np.zeros(space.mesh.cells, bool)  # whether they are, anywhere in each cell
        self._bubbles = bubbles_of(space.mesh.kind, space.order)
        self.finer_moments = np.zeros((len(self._bubbles), space.mesh.cells))
        self.moments = {
            key: assemble(self._loads(space, own), (1, space.size)) for key, own in capacities.items()
        }

    def _loads(self, space: Space, capacity: list[Piece]) -> Iterator[Entries]:
        finer = space.with_degree(space.degree + 2)
        for cells, material, given in overlaps(capacity, self._pieces, space.mesh.cells):
            quadrature = Quadrature(finer if given.field.uses else space, cells, False, given.field)
            for patch in quadrature.patches(0.0) if "t" in given.field.uses else quadrature.new_patches():
                self.narrow |= patch.cut
                u = given.field(patch.x)
                np.add.at(self.amounts, patch.members, patch.integral(u))
                self.negative[patch.members[np.broadcast_to(u < 0, patch.dx.shape).any(axis=1)]] = True
                np.add.at(self.volumes, patch.members, patch.integral(1.0))
                size = np.max(abs(u)) or 1.0  # the squares of tiny values underflow
                self.norm = np.hypot(self.norm, size * np.sqrt(patch.integral((u / size) ** 2).sum()))
                dofs, stored = patch.dofs.ravel(), u * material.field(patch.x)
                np.add.at(
                    self.finer_moments.T,
                    patch.cells,
                    tested(self._bubbles.values(patch.within), patch, stored).T,
                )
                yield Entries(patch.load(stored).ravel(), np.zeros_like(dofs), dofs)

    def at(self, x: Array, cells: Array) -> float:
        """The value at a point in or between these cells. Between regions, it is the mean of their values."""
        fields = [self._pieces[i].field for i, _ in self._owners.split(cells)]
        return float(np.mean([np.mean(field.evaluate(x[:, None, None], 0.0)) for field in fields]))
