"""A bound on how fast a finite-element solution can grow.

Diffusion and advection add nothing to it. For one field that is the comparison principle. For several, they
do not raise any weighted sum of the species' absolute amounts. So only sources and inflows count, and
what the flow gains at facets.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from subdiff.arrays import Array
from subdiff.fem.elements import Points
from subdiff.fem.equation import Equation
from subdiff.fem.terms import Nodal
from subdiff.integrate.scales import perron

_DIAGONAL_OVER_MASS = 10.0  # for every element, a mass matrix is at least an eighth of its diagonal
_CANCELLED = 1e-13  # of the slopes: what round-off leaves where one species gains what another loses


def growth_bound(equations: Sequence[Equation], t: float, u: Nodal) -> float:
    """No mode has an eigenvalue to the right of this."""
    inside, through_walls = _slopes(equations, t, u)
    capacity = np.array([own.least_capacity for own in equations])

    def bound(weights: Array) -> float:
        gains = np.tensordot(weights, inside, 1)
        gains[gains <= _CANCELLED * np.tensordot(weights, abs(inside), 1)] = 0
        walls = np.tensordot(weights, through_walls, 1)
        wall = max(
            (row[own.space.node_of] / own.mass.diagonal()).max() / w if row.any() else 0.0
            for row, own, w in zip(walls, equations, weights, strict=True)
        )
        return float((gains / capacity / weights[:, None]).max() + _DIAGONAL_OVER_MASS * wall)

    plain = bound(np.ones(len(equations)))
    if not plain or len(equations) == 1 or not np.isfinite(plain):
        return plain
    # These weights are those of a conserved amount, if there is one, whatever the species' units.
    return min(plain, bound(perron(inside.mean(axis=2).T)))


def _slopes(equations: Sequence[Equation], t: float, u: Nodal) -> tuple[Array, Array]:
    """The most that each species (row) gains from each (column): in each cell, and at each node of a wall."""
    space, count, names = equations[0].space, len(equations), [own.name for own in equations]
    rises, amounts = np.zeros((2, count, count, space.mesh.cells))
    volumes = np.zeros((count, 1, space.mesh.cells))
    through_walls = np.zeros((count, count, max(own.space.node_of.max() for own in equations) + 1))
    for row, equation in enumerate(equations):
        for carried in equation.flow.gaining:
            for facets in carried.patches(t):
                _add_to_wall(through_walls[row, row], equation, facets, carried.gain(facets, t))
        for term in equation.reactions:
            for patch in term.patches(t):
                if count > 1 and not term.singular:
                    np.add.at(volumes[row, 0], patch.members, patch.integral(1.0))
                for column in map(names.index, term.field.reads):
                    slope = np.broadcast_to(term.slope(patch, t, u, names[column]), patch.dx.shape)
                    gain = np.maximum(slope, 0) if row == column else abs(slope)
                    if term.singular:
                        _add_to_wall(through_walls[row, column], equation, patch, gain)
                        continue
                    if row == column:
                        np.maximum.at(rises[row, row], patch.members, _greatest_in_rows(gain))
                    if count > 1:  # exchange is averaged over the cell, so that loss and gain can cancel
                        exchange = slope - gain if row == column else gain
                        np.add.at(amounts[row, column], patch.members, patch.integral(exchange))
    return rises + amounts / np.where(volumes > 0, volumes, 1), through_walls


def _add_to_wall(gains: Array, equation: Equation, patch: Points, gain: Array) -> None:
    values, rows, _ = patch.mass(gain).flat()
    np.add.at(gains, equation.space.node_of[rows], abs(values))


def _greatest_in_rows(values: Array) -> Array:
    """NumPy reduces a short last axis slowly."""
    return reduce(np.maximum, values.T)
