"""What keeps a fast flow from oscillating. Each way adds a matrix to the right side, whose columns sum to 0,
so none changes the balance.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from subdiff.arrays import Array, Matrix
from subdiff.fem.assembly import Entries, assemble
from subdiff.fem.elements import Patch, Points, Space
from subdiff.fem.flow import Advection, Flow
from subdiff.fem.held import Held
from subdiff.fem.terms import Diffusion, Term, apply, dot
from subdiff.fem.weighting import Weighted
from subdiff.mesh.cells import shape_functions
from subdiff.mesh.groups import Owners
from subdiff.model.pieces import Piece, Placed, overlaps
from subdiff.model.species import Species

# The share of a node's own mass that the streamline weights may take away. Where the flow starts, they
# would take all of it, and leave the mass matrix indefinite.
_MOST_TAKEN = 0.3
_ALLOWANCE = 2.0  # times the flow at two nodes: the most that is added between them


class Upwinding:
    """This one adds nothing."""

    timed = False  # whether its matrix changes

    def __init__(self, space: Space) -> None:
        self._space = space

    def weighted(self, patch: Points) -> Points:
        """With the test functions of the memory and of the sources."""
        return patch

    def matrix(self, t: float) -> Matrix:
        return sparse.csr_array((self._space.size, self._space.size))


class _Active(Upwinding):
    def __init__(self, space: Space, flow: Flow, diffusion: Sequence[Diffusion]) -> None:
        super().__init__(space)
        self._flow, self._diffusion = flow, diffusion
        self._known = [term for term in diffusion if not term.field.reads]  # its matrix cannot depend on u
        self.timed = not all(term.fixed for term in (*self._known, *flow.terms))


class Monotone(_Active):
    """The least diffusion between pairs of nodes with which none falls when another rises.

    Obtuse cells and oblique anisotropy link nodes the wrong way without any flow. To undo that would change
    the equation however fine the mesh, so it is undone only as far as the flow there pays for.
    """

    def matrix(self, t: float) -> Matrix:
        carried = _assembled(self._space, self._flow.terms, t)
        links = abs(_off_diagonal(carried))
        strongest = links.maximum(links.T).max(axis=1).toarray().ravel()
        wrong = (-_off_diagonal(carried + self._diffusive(t))).maximum(0)
        added = sparse.coo_array(wrong.maximum(wrong.T))
        most = _ALLOWANCE * np.minimum(strongest[added.row], strongest[added.col])
        added.data = np.minimum(added.data, most)
        return sparse.csr_array(added - sparse.diags_array(added.sum(axis=1)))

    def shortfall(self, t: float) -> Array:
        """For each node, the share of its links that still go the wrong way."""
        total = self._diffusive(t) + _assembled(self._space, self._flow.terms, t) + self.matrix(t)
        links = _off_diagonal(total)
        return (-links).maximum(0).sum(axis=1) / np.maximum(abs(links).sum(axis=1), 1e-300)

    def _diffusive(self, t: float) -> Matrix:
        return self._lasting + _assembled(self._space, (term for term in self._known if not term.fixed), t)

    @cached_property
    def _lasting(self) -> Matrix:
        return _assembled(self._space, (term for term in self._known if term.fixed), 0.0)


class _AlongTheFlow(_Active):
    def _new_patches(self) -> Iterator[tuple[Patch, Advection, Diffusion]]:
        flows = [Placed(term.piece.group, term.piece.members, term) for term in self._flow.advection]
        materials = [Placed(term.piece.group, term.piece.members, term) for term in self._diffusion]
        for cells, flow, material in overlaps(flows, materials, self._space.mesh.cells):
            yield from ((patch, flow.field, material.field) for patch in self._space.patches(cells))

    def _delay(self, patch: Patch, velocity: Array, material: Diffusion, t: float) -> Array:
        """τ for each cell: the time in which the flow covers half the way from node to node, and less as
        diffusion takes over. For order 1 it makes the steady solution in 1D exact at the nodes.
        """
        mesh = self._space.mesh
        centre = mesh.kind.nodes(1).mean(axis=0)[:, None]
        hats = shape_functions(mesh.kind.element(1), centre)[1][..., 0] @ np.linalg.inv(
            mesh.jacobian(patch.cells, centre)[:, 0]
        )
        crossing = self._space.order * abs(hats @ velocity.swapaxes(0, 1)).sum(axis=1).max(axis=1)  # 2|v|/h
        k = 0.0 if material.field.reads else material.coefficient(patch, t, {})
        with np.errstate(all="ignore"):
            squares, diffusion = (
                patch.integral(dot(velocity, own)) for own in (velocity, apply(k, velocity))
            )
            peclet = squares / abs(diffusion) * squares / patch.integral(1.0) / crossing
            share = np.where(peclet < 1e-3, peclet / 3, 1 / np.tanh(peclet) - 1 / peclet)
            return np.nan_to_num(share / crossing, posinf=0.0)


class Streamline(_AlongTheFlow):
    """SUPG: the test function φ becomes φ + τ v·∇φ, for the memory and the sources too."""

    def __init__(
        self,
        space: Space,
        flow: Flow,
        diffusion: Sequence[Diffusion],
        conservative: bool,
        held: Held,
        capacities: Sequence[list[Piece]],
    ) -> None:
        super().__init__(space, flow, diffusion)
        self._conservative = conservative
        self._owners = Owners([term.piece.members for term in flow.advection], space.mesh.cells)
        self._delays = np.zeros(space.mesh.cells)
        for patch, advection, material in self._new_patches():
            self._delays[patch.cells] = self._delay(patch, advection.velocity(patch, 0.0), material, 0.0)
        self._delays *= np.min([self._allowed(own, held) for own in capacities], axis=0)

    def _allowed(self, capacity: list[Piece], held: Held) -> Array:
        """For each cell, the share of its weights that leaves the nodes enough of this store's mass."""
        space, (own, taken) = self._space, np.zeros((2, self._space.size))
        for piece in capacity:
            for patch in space.points(piece.members):
                weights = piece.field(patch.x) * patch.dx
                patch.add(own, patch.shapes**2 @ weights.T)
                patch.add(taken, -np.einsum("cfq,fq,cq->fc", self._extra(patch), patch.shapes, weights))
        own, taken = (held.equations(held.ties.factor * part) for part in (own, taken))
        shares = np.divide(_MOST_TAKEN * own, taken, out=np.ones(len(own)), where=taken > _MOST_TAKEN * own)
        return np.r_[shares, 1.0][held.places[space.cell_dofs]].min(axis=0)

    def _extra(self, patch: Points) -> Array:
        """τ v·∇φ, by member, function and point."""
        velocity = np.zeros((self._space.mesh.dimension, *patch.dx.shape))
        for i, at in self._owners.split(patch.cells):
            velocity[:, at] = self._flow.advection[i].field(patch.x[:, at])
        return self._space.along(patch, self._delays[patch.cells, None] * velocity)

    def weighted(self, patch: Points) -> Points:
        return Weighted(patch, patch.shapes + self._extra(patch))

    def matrix(self, t: float) -> Matrix:
        return self._space.matrix(
            self._entries(patch, advection.velocity(patch, t), material)
            for patch, advection, material in self._new_patches()
        )

    def _entries(self, patch: Patch, velocity: Array, material: Diffusion) -> Entries:
        along = carried = _along(patch, velocity)
        if self._space.order == 2:  # for order 1, this term is no larger than the element's error
            carried = carried - self._diffused(patch, material.coefficient(patch, 0.0, {}))
        if self._conservative:  # at a well it would cancel the well, which is not weighted
            divergence = self._divergence(patch, velocity) * ~self._flow.near_wells[patch.cells, None]
            carried = carried + divergence[:, None] * patch.shapes
        local = -(along * (self._delays[patch.cells, None] * patch.dx)[:, None]) @ carried.swapaxes(1, 2)
        return Entries(np.moveaxis(local, 0, 2).ravel(), patch.dofs[:, None], patch.dofs)

    def _diffused(self, patch: Patch, k: Any) -> Array:
        """∇·(k∇φ). Across a thin cell it could outweigh the diffusion itself, and is scaled down there."""
        fluxes = [apply(k, gradient) for gradient in patch.gradients]
        diffused = np.stack([self._divergence(patch, flux) for flux in fluxes], axis=1)
        own = patch.integral(sum(map(dot, fluxes, patch.gradients)))
        added = self._delays[patch.cells] * patch.integral((diffused**2).sum(axis=1))
        return (
            diffused * np.divide(own, 2 * added, out=np.ones(len(own)), where=2 * added > own)[:, None, None]
        )

    def _divergence(self, patch: Patch, vectors: Array) -> Array:
        """That of the polynomial which fits them in each cell."""
        weight = self._space.weight(patch.x) * np.ones(patch.dx.shape)
        fitted = (weight * vectors) @ np.linalg.pinv(patch.shapes)  # (direction, cell, function)
        return sum(dot(fitted[..., i, None], own) for i, own in enumerate(patch.gradients)) / weight


class Fluctuations(_AlongTheFlow):
    """Diffusion along the flow, of only that part of v·∇u which differs from its mean around the vertices.

    It serves where v or k changes: SUPG's weights would change with them, and a memory cannot.
    """

    @cached_property
    def _patches(self) -> list[tuple[Patch, Advection, Diffusion]]:
        return list(self._new_patches())

    def matrix(self, t: float) -> Matrix:
        space, mesh = self._space, self._space.mesh
        whole, means, weights = [], [], np.zeros(mesh.fem.t.max() + 1)
        for patch, advection, material in self._patches if self.timed else self._new_patches():
            velocity, vertices = advection.velocity(patch, t), mesh.fem.t[:, patch.cells]
            dx = self._delay(patch, velocity, material, t)[:, None] * patch.dx
            along, hats = _along(patch, velocity), shape_functions(mesh.kind.element(1), patch.within)[0]
            weighted = (along * dx[:, None]).swapaxes(1, 2)
            whole.append(
                Entries(np.moveaxis(along @ weighted, 0, 2).ravel(), patch.dofs[:, None], patch.dofs)
            )
            means.append(Entries(np.moveaxis(hats @ weighted, 0, 2).ravel(), vertices[:, None], patch.dofs))
            np.add.at(weights, vertices.ravel(), (hats @ dx.T).ravel())
        sums = assemble(means, (len(weights), space.size))
        inverse = sparse.diags_array(1 / np.where(weights > 0, weights, 1.0))
        return sparse.csr_array(sums.T @ (inverse @ sums) - space.matrix(whole))


def upwinding_of(
    species: Species,
    flow: Flow,
    diffusion: Sequence[Diffusion],
    held: Held,
    capacities: Sequence[list[Piece]],
) -> Upwinding:
    """`capacities` are those of each store."""
    given = diffusion[0].space, flow, diffusion
    if species.upwind == "monotone" and not species.resting.all():
        return Monotone(*given)
    if species.upwind is None or not flow.advection:
        return Upwinding(diffusion[0].space)
    if all(term.fixed for term in (*diffusion, *flow.terms)):
        return Streamline(*given, species.conservative, held, capacities)
    return Fluctuations(*given)


def _along(patch: Patch, velocity: Array) -> Array:
    """v·∇φ, by cell, function and point."""
    return np.stack([dot(velocity, gradient) for gradient in patch.gradients], axis=1)


def _assembled(space: Space, terms: Iterable[Term], t: float) -> Matrix:
    return space.matrix(
        term.jacobian(patch, t, {}, term.species)
        for term in terms
        for patch in (term.new_patches() if term.fixed else term.patches(t))
    )


def _off_diagonal(matrix: Matrix) -> Matrix:
    return sparse.csr_array(matrix - sparse.diags_array(matrix.diagonal()))
