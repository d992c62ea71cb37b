"""What every integrator is given."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from subdiff.arrays import Array, Matrix
from subdiff.integrate.stores import Stores
from subdiff.memory.derivative import Derivative

# How functions say that they are not defined at a point.
OUT_OF_DOMAIN = (ArithmeticError, ValueError, LookupError, AssertionError)


@dataclass(frozen=True, eq=False)
class System:
    """Σ_r D_r z_r = rhs(t, y), where z_r = M_r y + offset_r(t) is what the store r holds."""

    stores: Stores
    rhs: Callable[[float, Array], Array]
    jacobian: Callable[[float, Array], Matrix]
    offset: Callable[[Array], Array] | None = None  # one stack for each of some times; zero if None
    rhs_rows: Callable[[Array, Array], Array] | None = None  # a quicker way to `slopes`
    linear: bool = False  # the Jacobian is constant
    dissipative: bool = False  # the mass is symmetric positive definite, and −Jacobian semidefinite
    steady: bool = False  # rhs and offset do not depend on t
    floating: bool = False  # adding a constant to y changes no rhs
    # On a mesh, how many unknowns each field has. These have one unit, so the largest sets their round-off.
    fields: tuple[int, ...] = ()
    places: Array | None = None  # on a mesh: node·len(fields) + field, for each unknown
    # The cell of each unknown that acts on no other such unknown outside it; −1 for the rest, None for all.
    cells: Array | None = None
    flows: bool = False  # on a mesh: it has advection
    singular: bool = False  # the mass is, so some equations are algebraic
    # For each field, whether its equation is singular where it is 0, as with sqrt(u) or a diffusivity u².
    degenerate: tuple[bool, ...] = ()
    poles: bool = True  # False if rhs is shown to be finite at every y
    smooth: bool = False  # rhs is shown to have no kink, in y or between the breaks
    # For coordinates in a basis: the round-off that each gets from the others, relative to the largest.
    mixed: float = 0.0
    strictness: float = 1.0  # how many times less error y may have, since some result magnifies it
    jacobian_error: float = 1e-14  # relative, in each entry
    # Where the equation's form gives one: a bound on the eigenvalues of mass⁻¹·Jacobian at (t, y).
    growth_bound: Callable[[float, Array], float] | None = None
    may_grow: bool = True  # False if the equation's form shows that no mode ever does

    @property
    def size(self) -> int:
        return self.stores.size

    @property
    def may_turn_unstable(self) -> bool:
        """Whether growth can set in where the Jacobian at the start shows none."""
        return self.may_grow and not self.linear

    @property
    def one_scale(self) -> bool:
        return len(self.fields) == 1

    def pooled(self, sizes: Array) -> Array | float:
        """For each unknown, the largest of the sizes in its field."""
        if len(self.fields) <= 1:
            return float(sizes.max()) if self.fields else sizes
        return np.repeat(np.maximum.reduceat(sizes, np.cumsum([0, *self.fields[:-1]])), self.fields)

    @cached_property
    def top_orders(self) -> Array:
        """The highest order of each equation."""
        return self.stores.highest(self.stores.orders)

    def inertia(self, log_rate: float) -> Array:
        """The diagonal of what the left side makes of exp(st), from ln s."""
        return self.stores.diagonal(self.stores.symbol(log_rate))

    def probe(self, t: float, y: Array) -> Array:
        """rhs at a point where the solution may never come, so that a fault there is none: NaN instead."""
        try:
            return self.rhs(t, y)
        except OUT_OF_DOMAIN:
            return np.full(self.size, np.nan)

    def slopes(self, times: Array, ys: Array) -> Array:
        """rhs for each time and its row of `ys`."""
        if self.rhs_rows:
            return self.rhs_rows(times, ys)
        return np.array([self.rhs(t, y) for t, y in zip(times.tolist(), ys, strict=True)])

    def among(self, chosen: Array) -> "System":
        """On a mesh: the left side of those unknowns that are marked, with the qualities of the whole."""
        assert self.places is not None
        nodes, fields = np.divmod(self.places[chosen], len(self.fields))
        _, fields, counts = np.unique(fields, return_inverse=True, return_counts=True)
        return replace(
            self,
            stores=self.stores.among(np.flatnonzero(chosen)),
            fields=tuple(counts.tolist()),
            places=nodes * len(counts) + fields,
            cells=None if self.cells is None or self.cells[chosen].max() < 0 else self.cells[chosen],
        )

    @property
    def shared(self) -> "System":
        """That of the unknowns which belong to no one cell."""
        return self if self.cells is None else self._shared

    @cached_property
    def _shared(self) -> "System":
        assert self.cells is not None
        return self.among(self.cells < 0)

    def without_gauges(self) -> "System":
        """A constant offset matters to the gauges alone, so it goes too."""
        assert self.steady
        return replace(self, stores=self.stores.among(np.arange(self.size)), offset=None)

    def with_derivative(self, derivative: Derivative) -> "System":
        """The same with one store, of another derivative."""
        (store,) = self.stores
        return replace(
            self, stores=Stores(self.size, [replace(store, derivative=derivative)], self.stores.gauges)
        )


@dataclass(frozen=True, eq=False)
class Start:
    """The initial state. `offset` differs from the system's where data jump at the first instant."""

    y: Array
    offset: Array | None = None
    rates: Array | None = None  # the stack of z′, for orders above 1; zero if None

    def stack_of_rates(self, stores: Stores) -> Array:
        return np.zeros(len(stores.rows)) if self.rates is None else self.rates


def first_instant(data: Callable[[float], Array], start: float, step: float) -> Array | None:
    """The limit of the data from the right at `start`, or None if they are unbounded there."""
    limit, *later = (data(max(start + part * step, math.nextafter(start, math.inf))) for part in (0, 1e-9, 1))
    return limit if abs(limit).max() <= 2 * np.abs(later).max() + 1e-300 else None


@dataclass
class Stats:
    unknowns: int
    steps: int = 0
    rejected: int = 0
    factorizations: int = 0
    seconds: float = field(default=0.0, compare=False)

    def add(self, other: "Stats") -> None:
        """Count another solve's work in."""
        self.unknowns = max(self.unknowns, other.unknowns)
        self.steps += other.steps
        self.rejected += other.rejected
        self.factorizations += other.factorizations
