"""What every integrator is given."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from subdiff.arrays import Array, Matrix
from subdiff.memory.schemes import Orders


@dataclass(frozen=True, eq=False)
class System:
    """Σ w D^α z = rhs(t, y), where z = mass·y + offset(t) is what the equations store.

    `mass` and `offset` may have more rows than there are equations. The extra rows are *gauges*: they do not
    act on y, but the integrator differentiates them too and reports their rates.
    """

    size: int
    orders: Orders
    rhs: Callable[[float, Array], Array]
    jacobian: Callable[[float, Array], Matrix]
    mass: Matrix | None = None  # the identity if None
    offset: Callable[[Array], Array] | None = None  # one row for each of some times; zero if None
    rhs_rows: Callable[[Array, Array], Array] | None = None  # a quicker way to `slopes`
    linear: bool = False  # the Jacobian is constant
    dissipative: bool = False  # the mass is symmetric positive definite, and −Jacobian semidefinite
    steady: bool = False  # rhs and offset do not depend on t
    floating: bool = False  # adding a constant to y changes no rhs
    one_scale: bool = False  # all unknowns have one unit, so the largest sets the round-off for all
    orientation: int = 1  # the sign of the mass's determinant

    @property
    def rows(self) -> int:
        return self.size if self.mass is None else self.mass.shape[0]

    @cached_property
    def square_mass(self) -> Matrix:
        return self.mass if self.mass is None or self.rows == self.size else self.mass[: self.size]

    def slopes(self, times: Array, ys: Array) -> Array:
        """rhs for each time and its row of `ys`."""
        if self.rhs_rows:
            return self.rhs_rows(times, ys)
        return np.array([self.rhs(t, y) for t, y in zip(times.tolist(), ys, strict=True)])

    def without_gauges(self) -> "System":
        """A constant offset matters to the gauges alone, so it goes too."""
        assert self.steady
        return replace(self, mass=self.square_mass, offset=None)


@dataclass(frozen=True, eq=False)
class Start:
    """The initial state. `offset` differs from the system's where data jump at the first instant."""

    y: Array
    offset: Array | None = None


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
