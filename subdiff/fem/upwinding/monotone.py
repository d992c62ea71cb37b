"""Upwinding that rules out any undershoot, at first order."""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from subdiff.arrays import Array, Matrix
from subdiff.fem.assembly import Entries
from subdiff.fem.elements import Space
from subdiff.fem.terms import Term
from subdiff.fem.upwinding.base import Active

_OBTUSE = 0.1  # of a cell's best conductance: beside a more negative one, flows along its edges would cancel
_ALLOWANCE = 2.0  # times the flow at two nodes: the most that is added between them


class Monotone(Active):
    """The least diffusion between pairs of nodes with which none falls when another rises.

    Obtuse cells and oblique anisotropy link nodes the wrong way without any flow. To undo that would change
    the equation however fine the mesh, so it is undone only as far as the flow there pays for.
    """

    def matrix(self, t: float) -> Matrix:
        return self._plain_and_added(t)[1]

    def _plain_and_added(self, t: float) -> tuple[Matrix, Matrix]:
        """The transport without upwinding, and what that adds."""
        rerouted, diffusive = self._space.matrix(self._rerouted(t)), self._diffusive(t)
        usual = _assembled(self._space, self._flow.terms, t)
        carried = usual + rerouted
        links = abs(_off_diagonal(carried))
        strongest = links.maximum(links.T).max(axis=1).toarray().ravel()
        wrong = (-_off_diagonal(carried + diffusive)).maximum(0)
        added = sparse.coo_array(wrong.maximum(wrong.T))
        most = _ALLOWANCE * np.minimum(strongest[added.row], strongest[added.col])
        added.data = np.minimum(added.data, most)
        return diffusive + usual, sparse.csr_array(rerouted + added - sparse.diags_array(added.sum(axis=1)))

    def _rerouted(self, t: float) -> Iterator[Entries]:
        """In simplices, what sends the flow along each edge in proportion to its conductance.

        The longest edge of a right triangle has none. Diffusion that is added there, at any Péclet number,
        would push u sideways. Each node's net flow stays as it is.
        """
        space, mesh = self._space, self._space.mesh
        for term in self._flow.advection if mesh.kind.family == "p" and mesh.dimension > 1 else ():
            for patch in term.passing_patches(t):
                usual = (
                    space.along(patch, term.velocity(patch, t)) * patch.dx[:, None]
                ) @ patch.shapes.swapaxes(-1, -2)
                corners = mesh.fem.doflocs.T[mesh.fem.t.T[patch.cells]]
                corners = corners - corners[:, :1]
                gradients = np.linalg.inv(corners[:, 1:]).swapaxes(1, 2)
                gradients = np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)
                conductances = -gradients @ gradients.swapaxes(1, 2) * (1 - np.eye(len(patch.dofs)))
                gains = usual.sum(axis=2)
                heights = corners @ (corners.swapaxes(1, 2) @ gains[..., None])  # ∫v·x, at each corner
                by_edges = (
                    conductances * (heights - heights.swapaxes(1, 2))
                    + gains[..., None] * np.eye(len(patch.dofs))
                ) / 2
                sound = conductances.min(axis=(1, 2)) >= -_OBTUSE * conductances.max(axis=(1, 2))
                change = (by_edges - usual) * sound[:, None, None]
                yield patch.entries(change if self._flow.conservative else -change.swapaxes(1, 2))

    def shortfall(self, t: float) -> Array:
        """For each node, the share of its links that still go the wrong way."""
        plain, added = self._plain_and_added(t)
        links = _off_diagonal(plain + added)
        return (-links).maximum(0).sum(axis=1) / np.maximum(abs(links).sum(axis=1), 1e-300)

    def _diffusive(self, t: float) -> Matrix:
        return self._lasting + _assembled(self._space, (term for term in self._known if not term.fixed), t)

    @cached_property
    def _lasting(self) -> Matrix:
        return _assembled(self._space, (term for term in self._known if term.fixed), 0.0)


def _assembled(space: Space, terms: Iterable[Term], t: float) -> Matrix:
    return space.matrix(
        term.jacobian(patch, t, {}, term.species) for term in terms for patch in term.passing_patches(t)
    )


def _off_diagonal(matrix: Matrix) -> Matrix:
    return sparse.csr_array(matrix - sparse.diags_array(matrix.diagonal()))
