"""The left side of one species' equation at the solution, and how its data differ from what the mesh holds.

The solution's derivative follows from its own equation, by a solve with the mass matrix. The few samples give
only a first guess of it, and the part that differs between regions of different memories.
"""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, cg

from subdiff.arrays import Array
from subdiff.fem.mesh_error.forms import Form
from subdiff.fem.mesh_error.spaces import Enriched, Spaces
from subdiff.fem.terms import Nodal
from subdiff.memory.derivative import Derivative
from subdiff.model.fields import Field

# Of the mass solve. Each order of the elements costs a digit by cancellation, as does a flow.
_ACCURACY = 0.1
_ITERATIONS = 30
_ROUND_OFF = 1e-13


class Weights(NamedTuple):
    """Of one derivative at one sample."""

    coarse: Array  # on the samples so far
    fine: Array  # on the increments between many times up to it


class Residual:
    def __init__(
        self, spaces: Spaces, own: Enriched, masses: Mapping[Derivative, Form], samples: int
    ) -> None:
        self._own, self._equation, self.name = own, own.equation, own.name
        equation, held, given = own.equation, own.equation.held, own.equation.initial.u
        self._start = held.composed(held.unknowns(given), given[held.fixed])  # it keeps the ties
        self._changes = np.empty((samples, len(given)))
        self._count = 0
        self._lost = {key: self._beyond_the_start(key) for key in equation.masses}
        # For each store: what the initial data hold, beyond the start.
        unseen = {key: self._true_moments(spaces, key, masses[key]) for key in equation.masses}
        self._unseen = {key: moments for key, moments in unseen.items() if moments.any()}
        cell_of = np.zeros(len(given), int)
        cell_of[equation.space.cell_dofs] = np.arange(equation.space.mesh.cells)
        self._beside_held = own.part.start + own.dofs[own.element.nodes :, cell_of[held.fixed]]  # bubbles
        self._has_rate = any(key.of_rate for key in equation.masses) and equation.initial_rate.u.any()
        first, *others = equation.stored.values()
        self._stored = sum(others, first)
        self._guide = sparse.diags_array(1 / held.equations(equation.mass.diagonal() * held.ties.factor))

    def _beyond_the_start(self, derivative: Derivative) -> Array:
        """What the run's own store began with."""
        equation, u = self._equation, self._equation.initial.u
        stored = equation.stored[derivative]
        lost = (
            equation.moments(equation.initial, derivative) - stored @ u if len(equation.masses) > 1 else 0.0
        )
        return stored @ (u - self._start) + np.where(equation.space.cell_of < 0, lost, 0)

    def _true_moments(self, spaces: Spaces, derivative: Derivative, mass: Form) -> Array:
        own, equation, initial = self._own, self._equation, self._equation.initial
        vector, moments = np.zeros(spaces.size), np.zeros(own.size)
        cells = np.concatenate([piece.members for piece in equation.capacities[derivative]])
        vector[own.nodes] = (initial.without_releases if initial.data is None else 0) - self._start
        if initial.data is not None:
            nodal = np.zeros((own.element.nodes, len(cells)))
            moments = own.total(np.vstack([nodal, initial.data.finer_moments[:, cells]]), cells)
            moments[: equation.space.size] = initial.data.moments[derivative].toarray()[0]
        for patch, amount in initial.releases:
            moments += own.load(patch, amount * np.isin(patch.cells, cells)[:, None])
        return moments + (mass @ vector)[own.part] if vector.any() else moments

    def add(
        self,
        side: Array,
        rates: Mapping[Derivative, Array],
        times: Array,
        u: Nodal,
        weights: Mapping[Derivative, Weights],
        sluggish: Callable[[Array | slice], Array],
    ) -> Array:
        """Fill in its part of the `rates` at the next sample, and complete the right `side` there.

        That sample is at the last of the `times`. Bubbles that are `sluggish` feel a jump of the data which
        the exact derivative has forgotten, and the samples' has not. It returns what u leaves of the run's
        own equations: fluxes at the held nodes, and nearly nothing elsewhere.
        """
        own, equation, t = self._own, self._equation, float(times[-1])
        self._changes[self._count] = u[self.name] - self._start
        if self._has_rate:
            self._changes[self._count] -= t * equation.initial_rate.u
        self._count += 1
        left = equation.residual(t, u)
        for key, stored in equation.stored.items():
            coarse, fine = weights[key]
            rate = rates[key][own.nodes]
            rate[:] = coarse @ self._changes[: self._count]
            if len(fixed := equation.held.fixed):
                exact = self._at_held(times, fine)
                rate[fixed] = exact + sluggish(self._beside_held).mean(axis=0) * (rate[fixed] - exact)
            left += fine[0] * self._lost[key] - stored @ rate
            if key in self._unseen:
                side[own.part] += (fine[0] + sluggish(own.part) * (coarse.sum() - fine[0])) * self._unseen[
                    key
                ]
        correction = equation.held.composed(self._solved(equation.held.equations(left)), 0.0)
        for key in equation.stored:
            rates[key][own.nodes] += correction
        left -= self._stored @ correction
        side[own.nodes] -= left
        return left

    def _at_held(self, times: Array, weights: Array) -> Array:
        held = self._equation.held
        values = held.rows(times[1:]) if held.moving else held.typical[None]
        if self._has_rate:
            values = values - np.outer(times[1:], self._equation.initial_rate.u[held.fixed])
        increments = np.diff(values, axis=0, prepend=self._start[None, held.fixed])
        return weights[: len(increments)] @ increments

    def _solved(self, load: Array) -> Array:
        """With the test functions of streamline upwinding, the matrix is not symmetric."""
        equation, held, size = self._equation, self._equation.held, abs(load).max() or 1.0
        mass = self._stored
        operator = LinearOperator(
            (len(load),) * 2, lambda y: held.equations(mass @ held.composed(y, 0.0)), dtype=float
        )
        iterate = cg if equation.stored is equation.masses else bicgstab
        accuracy = _ACCURACY ** (equation.space.order + bool(equation.flow.advection))
        return size * iterate(operator, load / size, rtol=accuracy, maxiter=_ITERATIONS, M=self._guide)[0]

    def lift(self, error: Array, t: float, u: Nodal) -> bool:
        """Give the bubbles on the held facets what the nodes miss of the values. False if that is nothing."""
        own, nodes, lifted = self._own, self._own.element.nodes, False
        for field, x, cells, shapes, functions, fit in self._held_patches:
            missing = (given := field(x, t)) - shapes[:nodes].T @ u[self.name][own.dofs[:nodes, cells]]
            if abs(missing).max() > _ROUND_OFF * np.abs(given).max():
                at, lifted = np.ix_(functions, cells), True
                error[own.part][own.dofs[at]] = (
                    fit @ missing / (1 if own.factors is None else own.factors[at])
                )
        return lifted

    @cached_property
    def _held_patches(self) -> list[tuple[Field, Array, Array, Array, Array, Array]]:
        element, mesh, patches = self._own.element, self._equation.space.mesh, []
        for piece in self._equation.species.values if mesh.dimension > 1 else ():
            cells, sides = np.divmod(piece.members, len(mesh.kind.sides))
            for side in np.unique(sides).tolist():
                within = mesh.kind.side_quadrature(side, 2 * self._equation.space.order + 2)[0]
                x = mesh.embedding.outward(mesh.position(cells[sides == side], within)).swapaxes(1, 2)
                shapes, functions = (
                    element.values(within),
                    element.nodes + np.array(element.bubbles.on_side(side)),
                )
                patches.append(
                    (
                        piece.field,
                        x,
                        cells[sides == side],
                        shapes,
                        functions,
                        np.linalg.pinv(shapes[functions].T),
                    )
                )
        return patches
