"""The inflow of one species through each boundary, less the gauges' rates.

Where the value is held, the inflow is what the node's own equation lacks, so the mass balance closes exactly.
k∇u·n serves only to divide that between boundaries that meet at a node.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from subdiff.arrays import Array, Matrix
from subdiff.fem.assembly import Entries, assemble
from subdiff.fem.elements import Patch, Points
from subdiff.fem.equation import Equation
from subdiff.fem.terms import Diffusion, Nodal, Source, dot
from subdiff.mesh.groups import Owners


class Fluxes:
    def __init__(self, equation: Equation) -> None:
        self._equation = equation
        self.names = [f"flux.{name}" for name in equation.boundaries]

    def __call__(self, t: float, u: Nodal) -> Array:
        equation = self._equation
        fluxes = self._given(t, lambda term, patch: term.density(patch, t, u)) + self._carried(t, u)
        return fluxes - equation.gauges @ equation.residual(t, u) if equation.gauged else fluxes

    def linear_part(self, t: float, u: Nodal) -> Array:
        """In a linear problem, what u adds to the fluxes at any time."""

        def density(term: Source, patch: Points) -> Array | float:
            values = term.values(patch, u)
            return sum(term.slope(patch, t, u, name) * own for name, own in values.items())

        held = sum(matrix @ u[name] for name, matrix in self._gauged_slopes.items())
        return self._given(t, density) + self._carried(t, u) - held

    def given(self, times: Array) -> Array:
        """What the conditions on the inflow bring at u = 0, as a row for each time."""
        equation = self._equation
        zero = equation.zeros()

        def at(t: float) -> Array:
            return self._given(t, lambda term, patch: term.density(patch, t, zero))

        timed = any("t" in term.field.uses for term in equation.inflows)
        return np.array([at(t) for t in times[: None if timed else 1].tolist()])

    def gross(self, t: float, u: Nodal) -> Array:
        """What those conditions let in and out, without the two cancelling."""
        return self._given(t, lambda term, patch: abs(term.density(patch, t, u)))

    def _given(self, t: float, density: Callable[[Source, Points], Array | float]) -> Array:
        through = np.zeros(len(self.facets))
        for inflow in self._equation.inflows:
            for patch in inflow.patches(t):
                self._add(through, patch, density(inflow, patch))
        return self.membership @ through

    def _carried(self, t: float, u: Nodal) -> Array:
        equation = self._equation
        through, at_nodes = np.zeros(len(self.facets)), np.zeros(equation.space.size)
        for carried in equation.flow.entering:
            for patch in carried.patches(t):
                self._add(through, patch, carried.slope(patch, t) * patch.value(u[equation.name]))
        for diffusion, patches in self.edges.items():
            for patch in patches:
                density = dot(diffusion.flux(patch, t, u), patch.normal)
                self._add(through, patch, density)
                patch.add(at_nodes, patch.load(density))
        return self.membership @ through - equation.gauges @ at_nodes

    def _add(self, through: Array, patch: Points, density: Array | float) -> None:
        np.add.at(through, np.searchsorted(self.facets, patch.members), patch.integral(density))

    @cached_property
    def _gauged_slopes(self) -> dict[str, Matrix]:
        return {name: self._equation.gauges @ own for name, own in self._equation.fixed_slopes().items()}

    @cached_property
    def facets(self) -> Array:
        return np.unique(
            np.concatenate([self._equation.space.mesh.outer_facets, *self._equation.boundaries.values()])
        )

    @cached_property
    def membership(self) -> Matrix:
        """A row for each boundary, and a column for each of `facets`."""
        groups = list(self._equation.boundaries.values())
        rows = np.repeat(np.arange(len(groups)), [len(facets) for facets in groups])
        columns = np.searchsorted(self.facets, np.concatenate(groups))
        return assemble([Entries(np.ones(len(rows)), rows, columns)], (len(groups), len(self.facets)))

    @cached_property
    def edges(self) -> dict[Diffusion, list[Patch]]:
        """The held facets of each term's cells."""
        equation, mesh, facets = self._equation, self._equation.space.mesh, self._equation.held.facets
        owners = Owners([term.piece.members for term in equation.diffusion], mesh.cells)
        shares = owners.split(facets // len(mesh.kind.sides))
        return {equation.diffusion[i]: list(equation.space.facet_patches(facets[at])) for i, at in shares}


def in_cells(equation: Equation, t: float, u: Nodal) -> Array:
    """The mean of −k∇u over each cell, as rows in the file's coordinates."""
    mesh = equation.space.mesh
    means = np.empty((mesh.cells, mesh.dimension))
    for term in equation.diffusion:
        for patch in term.passing_patches(t):
            means[patch.cells] = -((term.flux(patch, t, u) * patch.dx).sum(axis=2) / patch.integral(1.0)).T
    return means @ mesh.embedding.axes.T
