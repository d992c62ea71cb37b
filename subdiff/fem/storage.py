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
    """The unknowns are those of one species after another, and the gauges are in the same order."""

    def __init__(self, equations: Sequence[Equation]) -> None:
        self._equations = equations
        *starts, _ = np.cumsum([0, *(own.space.size for own in equations)]).tolist()
        fixed = np.concatenate([start + own.held.fixed for start, own in zip(starts, equations, strict=True)])
        nodes = [sparse.eye_array(own.space.size, format="csr") for own in equations]
        sums = sparse.block_diag([own.held.equations(eye) for own, eye in zip(equations, nodes, strict=True)])
        spread = sparse.block_diag(
            [own.held.on_unknowns(eye) for own, eye in zip(equations, nodes, strict=True)], "csr"
        )
        gauges = sparse.block_diag([own.gauges[: None if own.gauged else 0] for own in equations])
        # From the equations of all nodes to those of the system, and to the gauges.
        picker = sparse.csr_array(sparse.vstack([sums, gauges]))
        derivatives = list(dict.fromkeys(derivative for own in equations for derivative in own.masses))
        stores, held_parts, self._pickers = [], [], {}
        for derivative in derivatives:
            masses = [own.stored.get(derivative, sparse.csr_array(own.mass.shape)) for own in equations]
            stored = picker @ (masses[0] if len(masses) == 1 else sparse.block_diag(masses, "csr"))
            rows = (
                np.flatnonzero(np.diff(stored.indptr)) if len(derivatives) > 1 else np.arange(stored.shape[0])
            )
            if len(rows):
                stored = sparse.csr_array(stored[rows]).sorted_indices()
                stores.append(Store(derivative, sparse.csr_array(stored @ spread).sorted_indices(), rows))
                held_parts.append(stored[:, fixed])
                self._pickers[derivative] = picker[rows]
        self.stores = Stores(sums.shape[0], stores, gauges.shape[0])
        self._of_held: Matrix = sparse.csr_array(sparse.vstack(held_parts))
        self.has_offset = len(fixed) > 0 or any(len(own.masses) > 1 or own.held.ties.any for own in equations)

    def offset(self, times: Array) -> Array:
        """What the held nodes add to the stack."""
        return self.of_held(np.hstack([own.held.rows(times) for own in self._equations]))

    def of_held(self, values: Matrix) -> Matrix:
        """The same for rows of their values."""
        return (self._of_held @ values.T).T

    def start(self, u: Nodal, t_check: float) -> Start:
        """Where u disagrees with the boundary values or the ties, what is stored is kept across the jump."""
        given = np.concatenate([own.held.unknowns(u[own.name]) for own in self._equations])
        y = given + np.concatenate([_across_the_jump(own, u[own.name], t_check) for own in self._equations])
        offset = rates = None
        if self.has_offset:
            held = np.concatenate([u[own.name][own.held.fixed] for own in self._equations])
            offset = (
                self._of_held @ held
                + self.stores.of(given - y)
                + self._stack(lambda own, derivative: _beyond_the_unknowns(own, derivative, u[own.name]))
            )
        if self.stores.of_rates:
            _check_rates(self._equations)
            rates = self._stack(lambda own, derivative: own.moments(own.initial_rate, derivative))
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
    held, values = equation.held, np.zeros(0)
    if len(held.fixed):
        with as_input_error():
            limit = first_instant(held.values, 0.0, t_check)
        if limit is None:
            raise InputError("a boundary value grows without bound towards t = 0")
        values = limit
    jump = u - held.composed(held.unknowns(u), values)
    if not abs(jump).max() > 1e-15 * abs(u).max():
        return np.zeros(len(held.free))
    first, *others = equation.stored.values()
    rows = held.equations(sum(others, first))
    return solve_mass(held.on_unknowns(rows), rows @ jump, symmetric=equation.stored is equation.masses)


def _beyond_the_unknowns(equation: Equation, derivative: Derivative, u: Array) -> Array:
    """What a store holds at the start, beyond what the unknowns and the held values of u tell.

    u need not keep the ties. And the projection smears a jump between two regions, whereas each memory starts
    from what its own cells hold.
    """
    held, stored, more = equation.held, equation.stored[derivative], np.zeros(equation.space.size)
    if held.ties.any:
        more += stored @ (u - held.composed(held.unknowns(u), u[held.fixed]))
    if len(equation.masses) > 1:
        lost = equation.moments(equation.initial, derivative) - stored @ equation.initial.u
        more += np.where(equation.space.cell_of < 0, lost, 0)  # a separate cell smears nothing
    return more
