"""What the terms have shown of the equations so far, which decides how they are solved and judged."""

import numpy as np

from subdiff.arrays import Array
from subdiff.fem.elements import Points
from subdiff.fem.equation import Equation
from subdiff.fem.mesh_error.rule import determinant
from subdiff.fem.mesh_error.spaces import Enriched, Spaces

_OUTWEIGHS = 4.0  # for a flow, a cell Péclet number of 2
_UPWINDED = 20.0  # upwinding acts from a Péclet number that is so much lower
_NO_JUMP = 1e-3  # of the initial data
_STRETCHED = 2.0  # the arithmetic over the geometric mean of the eigenvalues of a cell's metric


class Character:
    def __init__(self, spaces: Spaces) -> None:
        self._spaces, cells = spaces, spaces.all[0].dofs.shape[1]
        self.stretched = np.zeros(cells, bool)  # marks the cells in which one direction diffuses far faster
        # The fastest rate at which each species acts on each, by their names.
        self.rates: dict[str, dict[str, float]] = {own.name: {} for own in spaces.all}
        # Times the volume of each cell: k/h², v/h, and the rate of a loss to a reaction.
        self._diffusion: dict[str, Array] = {}
        self._flow: dict[str, Array] = {}
        self._loss = {own.name: np.zeros(cells) for own in spaces.all}

    def note_diffusion(self, own: Enriched, metric: Array) -> None:
        if own.name not in self._diffusion:
            shape = metric[:, :, 0] / np.trace(metric[:, :, 0]) * len(metric)
            self.stretched |= determinant(shape) < _STRETCHED ** -len(metric)
            self._diffusion[own.name] = np.trace(metric).max(axis=0) / len(metric)

    def note_flow(self, own: Enriched, weights: Array) -> None:
        self._flow[own.name] = abs(weights).max(axis=(0, 1))

    def note_reaction(self, own: Enriched, name: str, patch: Points, slope: Array) -> float:
        """It returns the fastest growth of the species by itself."""
        rates, known = slope / own.equation.least_capacity[patch.cells, None], self.rates[own.name]
        known[name] = max(known.get(name, 0.0), float(abs(rates).max(initial=0)))
        if name != own.name:
            return 0.0
        self._loss[name][patch.cells] = -patch.integral(slope)
        return float(rates.max(initial=0))

    @property
    def swept(self) -> bool:
        """Whether a flow outweighs diffusion in some cell."""
        return any(self._outweighs(name, flow) for name, flow in self._flow.items())

    @property
    def injecting(self) -> bool:
        """Whether upwinding may let too much in while a held value jumps, which the flow then carries on."""
        equations = {name: self._spaces.of[name].equation for name in self._flow}
        return any(
            self._outweighs(name, _UPWINDED * self._flow[name])
            for name, own in equations.items()
            if own.species.upwind and (own.held.moving or _jumps(own))
        )

    @property
    def exchanging(self) -> bool:
        """Whether an exchange between species outweighs diffusion in some cell."""
        return len(self._loss) > 1 and any(self._outweighs(name, loss) for name, loss in self._loss.items())

    def _outweighs(self, name: str, rival: Array) -> bool:
        moving = ~self._spaces.of[name].equation.species.resting
        return bool((rival > _OUTWEIGHS * self._diffusion[name])[moving].any())


def _jumps(equation: Equation) -> bool:
    given, held = equation.initial.u, equation.held
    return bool(abs(held.typical - given[held.fixed]).max(initial=0) > _NO_JUMP * abs(given).max())
