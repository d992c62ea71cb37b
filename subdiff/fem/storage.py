"""The stores of some equations: one for each distinct derivative, with the rows that its cells touch."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from subdiff.arrays import Array, Matrix
from subdiff.errors import InputError
from subdiff.fem.equation import Equation
from subdiff.fem.initial import solve_mass
from subdiff.fem.terms import Nodal
from subdiff.integrate.stores import Store, Stores
from subdiff.integrate.system import Start, first_instant
from subdiff.memory.derivative import Derivative
from subdiff.model.fields import as_input_error
from subdiff.model.species import unused_rate


class Storage:
    """The unknowns are the free nodes of one species after another, and the gauges are in the same order."""

    def __init__(self, equations: Sequence[Equation]) -> None:
        self._equations = equations
        *starts, total = np.cumsum([0, *(own.space.size for own in equations)]).tolist()
        free = np.concatenate([start + own.held.free for start, own in zip(starts, equations, strict=True)])
        fixed = np.concatenate([start + own.held.fixed for start, own in zip(starts, equations, strict=True)])
        gauges = sparse.block_diag([own.gauges[: None if len(own.held.fixed) else 0] for own in equations])
        # From the equations of all nodes to those of the system, and to the gauges.
        picker = sparse.csr_array(sparse.vstack([sparse.eye_array(total, format="csr")[free], gauges]))
        derivatives = list(dict.fromkeys(derivative for own in equations for derivative in own.masses))
        stores, held_parts, self._pickers = [], [], {}
        for derivative in derivatives:
            masses = [own.masses.get(derivative, sparse.csr_array(own.mass.shape)) for own in equations]
            stored = picker @ (masses[0] if len(masses) == 1 else sparse.block_diag(masses, "csr"))
            rows = (
                np.flatnonzero(np.diff(stored.indptr)) if len(derivatives) > 1 else np.arange(stored.shape[0])
            )
            if len(rows):
                stored = sparse.csr_array(stored[rows]).sorted_indices()
                stores.append(Store(derivative, stored[:, free], rows))
                held_parts.append(stored[:, fixed])
                self._pickers[derivative] = picker[rows]
        self.stores = Stores(len(free), stores, gauges.shape[0])
        self._of_held: Matrix = sparse.csr_array(sparse.vstack(held_parts))
        self.has_offset = len(fixed) > 0 or any(len(own.masses) > 1 for own in equations)

    def offset(self, times: Array) -> Array:
        """What the held nodes add to the stack."""
        return self.of_held(np.hstack([own.held.rows(times) for own in self._equations]))

    def of_held(self, values: Matrix) -> Matrix:
        """The same for rows of their values."""
        return (self._of_held @ values.T).T

    def start(self, u: Nodal, t_check: float) -> Start:
        """Where u disagrees with the boundary values, the free nodes keep what they store across the jump."""
        given = np.concatenate([u[own.name][own.held.free] for own in self._equations])
        y = given + np.concatenate([_across_the_jump(own, u[own.name], t_check) for own in self._equations])
        offset = rates = None
        if self.has_offset:
            held = np.concatenate([u[own.name][own.held.fixed] for own in self._equations])
            offset = self._of_held @ held + self.stores.of(given - y) + self._stack(_lost_in_projection)
        if self.stores.of_rates:
            _check_rates(self._equations)
            rates = self._stack(
                lambda own, derivative: own.initial_rate.moments(derivative, own.masses[derivative])
            )
        return Start(y, offset, rates)

    def _stack(self, moments: Callable[[Equation, Derivative], Array]) -> Array:
        """From a vector over the nodes for each equation and each of its derivatives."""
        parts = []
        for derivative, picker in self._pickers.items():
            vectors = [
                moments(own, derivative) if derivative in own.masses else np.zeros(own.space.size)
                for own in self._equations
            ]
            parts.append(picker @ np.concatenate(vectors))
        return np.concatenate(parts)


def _check_rates(equations: Sequence[Equation]) -> None:
    """`Problem` knows in which regions a rate is given, but not where its values vanish."""
    given: set[str] = set()
    used: set[str] = set()
    for own in equations:
        for derivative, mass in own.masses.items():
            if own.initial_rate.moments(derivative, mass).any():
                (used if derivative.of_rate else given).add(own.species.keys["initial_rate"])
    for key in given - used:
        raise unused_rate(key)


def _across_the_jump(equation: Equation, u: Array, t_check: float) -> Array:
    held = equation.held
    if len(held.fixed):
        with as_input_error():
            values = first_instant(held.values, 0.0, t_check)
        if values is None:
            raise InputError("a boundary value grows without bound towards t = 0")
        jump = u[held.fixed] - values
        if abs(jump).max() > 1e-15 * abs(u).max():
            rows = equation.mass[held.free]
            return solve_mass(rows[:, held.free], rows[:, held.fixed] @ jump)
    return np.zeros(len(held.free))


def _lost_in_projection(equation: Equation, derivative: Derivative) -> Array:
    """The projection smears a jump between two regions. Each memory starts from what its own cells hold."""
    if len(equation.masses) == 1:
        return np.zeros(equation.space.size)
    mass = equation.masses[derivative]
    lost = equation.initial.moments(derivative, mass) - mass @ equation.initial.u
    return np.where(equation.space.cell_of < 0, lost, 0)  # a separate cell smears nothing
