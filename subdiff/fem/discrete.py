"""A `Problem` assembled into a `System` for the unknowns that no boundary value fixes."""

from collections.abc import Callable, Mapping
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from subdiff.arrays import Array, Matrix
from subdiff.fem.assembly import Entries
from subdiff.fem.broken import BrokenSpace, SplitSpace
from subdiff.fem.degenerate import degenerate
from subdiff.fem.elements import Space
from subdiff.fem.equation import Equation
from subdiff.fem.reaction import growth_bound
from subdiff.fem.scatter import Contribution, Scatter
from subdiff.fem.storage import Storage
from subdiff.fem.terms import Nodal
from subdiff.integrate.system import Start, System
from subdiff.model.mobility import separate_cells
from subdiff.model.problem import Problem

_HARMLESS_BIOT = 10.0  # Radau's errors have more than this to spare
_MOST_STRICTNESS = 1e5  # more would ask for round-off
_UNIFORM = 1e-9  # values of u that agree to this give no range in which to try a rate
_NEARBY = 0.1  # so it is tried this far to either side of them, relative to their size


class Discretization:
    """A u holds every node, by species. A y holds the unknowns of one species after another."""

    def __init__(self, problem: Problem, t_check: float = 1.0) -> None:
        """`t_check` is a time in the run, at which data that depend on t are tried out."""
        self.problem, self._t_check = problem, t_check
        self.space = Space(problem.mesh, int(problem.element[1]), problem.symmetry)
        separate = separate_cells(problem.species)
        if separate:  # with as many points as unknowns in a cell, an immobile species obeys its ODE at each
            self.space = self.space.with_degree(2 * self.space.order)
        if partitions := [own.partition for own in problem.species.values() if own.partition is not None]:
            kinds = np.unique(np.transpose(partitions), axis=0, return_inverse=True)[1]
            self.space = SplitSpace(self.space, kinds.ravel())
        broken = {name: BrokenSpace(self.space, cells) for name, cells in separate.items()}
        spaces = {name: broken.get(name, self.space) for name in problem.species}
        self.equations = [
            Equation(spaces, species, problem.lumped, t_check) for species in problem.species.values()
        ]
        self.terms = [term for equation in self.equations for term in equation.terms]
        self._counts = tuple(len(equation.held.free) for equation in self.equations)
        self._parts = [slice(*ends) for ends in pairwise(np.cumsum([0, *self._counts]).tolist())]
        self._storage = Storage(self.equations)
        self._operator = self._joined([equation.fixed_slopes() for equation in self.equations])
        self.system = self._system()

    def field(self, t: float, y: Array) -> dict[str, Array]:
        return {
            own.name: own.held.field(t, y[part])
            for own, part in zip(self.equations, self._parts, strict=True)
        }

    def fields(self, times: Array, ys: Array) -> dict[str, Array]:
        """The same for many times, as rows."""
        pairs = zip(self.equations, self._parts, strict=True)
        return {own.name: own.held.fields(times, ys[:, part]) for own, part in pairs}

    def at_nodes(self, u: Nodal) -> dict[str, Array]:
        """As frames show it: with one value at each node, also of a species that jumps there."""
        return {own.name: own.space.at_nodes(u[own.name]) for own in self.equations}

    def free_values(self, u: Nodal) -> Array:
        return np.concatenate([own.held.unknowns(u[own.name]) for own in self.equations])

    def peaks(self, y: Array) -> Array:
        """The largest size of each species."""
        return np.array([abs(y[part]).max() for part in self._parts])

    def initial_field(self) -> dict[str, Array]:
        return {equation.name: equation.initial.u for equation in self.equations}

    def start(self, u: Nodal) -> Start:
        return self._storage.start(u, self._t_check)

    def plan(self, end: float, u: Nodal) -> None:
        """Fit the quadrature of sources and fluxes to a run from the field u up to the time `end`."""
        ranges = {own.name: _range(np.r_[u[own.name], own.held.typical]) for own in self.equations}
        for equation in self.equations:
            for term in equation.sources:
                term.quadrature.plan(end, ranges)

    def driven_by(self, held: Mapping[str, Matrix], loads: Mapping[str, Matrix]) -> tuple[Matrix, Matrix]:
        """The right side at y = 0 and the offset that rows of held values and of loads make, if linear."""
        sides = [
            sum((held[name] @ slope.T for name, slope in own.fixed_slopes().items()), loads[own.name])
            for own in self.equations
        ]
        free = [own.held.equations(side.T.tocsr()).T for own, side in zip(self.equations, sides, strict=True)]
        values = sparse.hstack([held[own.name][:, own.held.fixed] for own in self.equations])
        return sparse.csr_array(sparse.hstack(free)), sparse.csr_array(self._storage.of_held(values))

    @property
    def has_narrow_data(self) -> bool:
        """Whether a source, a flux or the initial data need more than the ordinary rule. Ask after `plan`."""
        return any(
            own.initial.narrow or not all(term.quadrature.is_ordinary for term in own.sources)
            for own in self.equations
        )

    def _joined(self, slopes: list[dict[str, Matrix]]) -> Matrix:
        """From each equation's matrices over all nodes, by the species that they act on."""

        def block(row: Equation, matrices: Mapping[str, Matrix], column: Equation) -> Matrix:
            if column.name not in matrices:
                return sparse.csr_array((len(row.held.free), len(column.held.free)))
            return column.held.on_unknowns(row.held.equations(matrices[column.name]))

        blocks = [
            [block(row, matrices, column) for column in self.equations]
            for row, matrices in zip(self.equations, slopes, strict=True)
        ]
        return (
            blocks[0][0] if len(blocks) == 1 else sparse.csr_array(sparse.block_array(blocks, format="csr"))
        )

    def _rhs(self, t: float, y: Array) -> Array:
        u = self.field(t, y)
        parts = [own.held.equations(own.residual(t, u)) for own in self.equations]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _jacobian(self, t: float, y: Array) -> Matrix:
        if not any(equation.varying for equation in self.equations):
            return self._operator
        u = self.field(t, y)
        jacobian = self._scatter(
            Contribution(
                patch, (term, name), self._tied(entries, name), self._unknowns[own.name], self._unknowns[name]
            )
            for own in self.equations
            for patch, term, name, entries in own.varying_slopes(t, u)
        )
        added = [{own.name: own.upwinding_at(t)} if own.upwinding.timed else {} for own in self.equations]
        return jacobian + self._joined(added) if any(added) else jacobian

    def _tied(self, entries: Entries, name: str) -> Entries:
        """From slopes by the nodes of a species to slopes by its unknowns."""
        own = next(own for own in self.equations if own.name == name)
        if own.species.partition is None:
            return entries
        return entries._replace(values=entries.values * own.held.ties.factor[entries.flat()[2]])

    @cached_property
    def _scatter(self) -> Scatter:
        return Scatter(self._operator)

    @cached_property
    def _unknowns(self) -> dict[str, Array]:
        """For each node of each species, its place in y; −1 if it is held."""
        return {
            own.name: np.where(own.held.places < 0, -1, own.held.places + part.start)
            for own, part in zip(self.equations, self._parts, strict=True)
        }

    def _steady_rhs(self, floating: bool) -> Callable[[float, Array], Array]:
        """A quicker way for one linear equation with constant data."""
        load = self._rhs(0.0, np.zeros(self._counts[0]))
        return lambda t, y: self._operator @ (y - y[0] if floating else y) + load

    def _moving_rhs(self) -> Callable[[Array, Array], Array]:
        """The same for many times at once, where only the held values change."""
        (own,) = self.equations
        operator, held = own.fixed_slopes()[own.name], own.held
        return lambda times, ys: (
            held.equations(operator @ held.fields(times, ys).T).T + held.equations(own.load)
        )

    def _system(self) -> System:
        equations, first = self.equations, self.equations[0]
        alone, moving = len(equations) == 1, any(own.held.moving for own in equations)
        linear = not any(own.varying for own in equations)
        steady = not moving and not any("t" in term.field.uses for term in self.terms)
        floating = alone and not first.reactions and not len(first.held.fixed) and first.flow.keeps_constants
        reactions = [term for own in equations for term in own.reactions]
        coupled = any(term.field.reads != {term.species} for term in reactions)
        grows = coupled or any(own.grows for own in equations)
        places = [own.space.node_of[own.held.free] * len(equations) + i for i, own in enumerate(equations)]
        cells = np.concatenate([own.space.cell_of[own.held.free] for own in equations])
        biot = max((number for own in equations for number in own.biot_numbers.values()), default=0.0)
        flows = any(own.flow.terms for own in equations)
        return System(
            stores=self._storage.stores,
            rhs=self._steady_rhs(floating)
            if alone and linear and steady and (floating or not first.closed)
            else self._rhs,
            jacobian=self._jacobian,
            offset=self._storage.offset if self._storage.has_offset else None,
            rhs_rows=self._moving_rhs() if alone and linear and moving and not first.timed else None,
            linear=linear,
            dissipative=linear and not grows and not flows,
            flows=flows,
            steady=steady,
            floating=floating,
            degenerate=degenerate(equations, self._t_check),
            strictness=min(max(1.0, biot / _HARMLESS_BIOT), _MOST_STRICTNESS),
            poles=any(term.field.poles for term in self.terms),
            smooth=all(field.smooth for field in self.problem.fields())
            and not any(own.upwinding.timed for own in equations),
            fields=self._counts,
            places=np.concatenate(places),
            cells=cells if cells.max() >= 0 else None,
            growth_bound=lambda t, y: growth_bound(equations, t, self.field(t, y)),
            may_grow=grows or not all(term.fixed for term in reactions),
        )


def _range(values: Array) -> tuple[float, float]:
    low, high = float(values.min()), float(values.max())
    if high - low > _UNIFORM * abs(high):
        return low, high
    reach = _NEARBY * abs(high) or 1.0
    return low - reach, high + reach
