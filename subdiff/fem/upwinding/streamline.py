"""Upwinding along the streamlines, which keeps the order of the element."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from subdiff.arrays import Array, Matrix
from subdiff.fem.assembly import Entries
from subdiff.fem.elements import Patch, Points, Space
from subdiff.fem.flow import Flow
from subdiff.fem.held import Held
from subdiff.fem.terms import Advection, Diffusion, apply, dot
from subdiff.fem.upwinding.base import Active
from subdiff.fem.weighting import Weighted
from subdiff.mesh.cells import shape_functions
from subdiff.mesh.embedding import SYMMETRIES
from subdiff.mesh.groups import Owners
from subdiff.model.pieces import Piece

# The share of a node's own mass that the streamline weights may take away. Where the flow starts, they
# would take all of it, and leave the mass matrix indefinite.
_MOST_TAKEN = 0.3


class _AlongTheFlow(Active):
    def _delay(self, patch: Patch, velocity: Array, material: Diffusion, t: float) -> Array:
        """τ for each cell: the time in which the flow covers half the way from node to node, and less as
        diffusion takes over. For order 1 it makes the steady solution in 1D exact at the nodes.
        """
        mesh = self._space.mesh
        centre = mesh.kind.centre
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
        held: Held,
        capacities: Sequence[list[Piece]],
    ) -> None:
        super().__init__(space, flow, diffusion)
        self._owners = Owners([term.piece.members for term in flow.advection], space.mesh.cells)
        self._delays = np.zeros(space.mesh.cells)
        for patch, advection, material in self._flow.through(self._diffusion):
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
            for patch, advection, material in self._flow.through(self._diffusion)
        )

    def _entries(self, patch: Patch, velocity: Array, material: Diffusion) -> Entries:
        along = carried = _along(patch, velocity)
        if self._space.order == 2:  # for order 1, this term is no larger than the element's error
            carried = carried - self._diffused(patch, material.coefficient(patch, 0.0, {}))
        if self._flow.conservative:  # at a well it would cancel the well, which is not weighted
            divergence = self._divergence(patch, velocity) * ~self._flow.near_wells[patch.cells, None]
            carried = carried + divergence[:, None] * patch.shapes
        local = -(along * (self._delays[patch.cells, None] * patch.dx)[:, None]) @ carried.swapaxes(1, 2)
        return patch.entries(local)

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
        space, fit = self._space, np.linalg.pinv(patch.shapes)
        vectors = vectors * np.ones(patch.dx.shape)

        def of(field: Array) -> tuple[Any, Array]:
            """With each cell's relative misfit."""
            fitted = field @ fit  # (direction, cell, function)
            misfit, size = (abs(own).sum(axis=(0, 2)) for own in (fitted @ patch.shapes - field, field))
            divergence = sum(dot(fitted[..., i, None], own) for i, own in enumerate(patch.gradients))
            return divergence, (misfit / (size + 1e-300))[:, None]

        plain, misfit = of(vectors)
        if space.symmetry is None:
            return plain
        # Near the axis, either v or the flow through a whole shell is smooth.
        radial = np.tensordot(space.mesh.embedding.axes[0], vectors, 1)
        whole, other = of(space.weight(patch.x) * vectors)
        plain = plain + SYMMETRIES[space.symmetry][1] * radial / patch.x[0]
        return np.where(misfit <= other, plain, whole / space.weight(patch.x))


class Fluctuations(_AlongTheFlow):
    """Diffusion along the flow, of only that part of v·∇u which differs between the cells around a node.

    It serves where v or k changes: SUPG's weights would change with them, and a memory cannot.
    """

    @cached_property
    def _patches(self) -> list[tuple[Patch, Advection, Diffusion]]:
        return list(self._flow.through(self._diffusion))

    def matrix(self, t: float) -> Matrix:
        space = self._space
        whole, means, weights = [], [], np.zeros(space.size)
        for patch, advection, material in (
            self._patches if self.timed else self._flow.through(self._diffusion)
        ):
            velocity, dofs = advection.velocity(patch, t), patch.dofs
            share = self._delay(patch, velocity, material, t) * patch.integral(1.0) / len(dofs)
            at_nodes = _along(patch, velocity) @ np.linalg.pinv(patch.shapes)  # (cell, function, node)
            weighted = share[:, None, None] * at_nodes.swapaxes(1, 2)
            whole.append(patch.entries(at_nodes @ weighted))
            means.append(patch.entries(weighted))
            patch.add(weights, np.broadcast_to(share, dofs.shape))
        sums = space.matrix(means)
        inverse = sparse.diags_array(1 / np.where(weights > 0, weights, 1.0))
        return sparse.csr_array(sums.T @ (inverse @ sums) - space.matrix(whole))


def _along(patch: Patch, velocity: Array) -> Array:
    """v·∇φ, by cell, function and point."""
    return np.stack([dot(velocity, gradient) for gradient in patch.gradients], axis=1)
