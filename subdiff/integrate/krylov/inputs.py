"""What drives a linear system: a few fixed shapes, each scaled by a function of time."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from subdiff.arrays import Array, Matrix
from subdiff.integrate.system import System


class OutOfReach(Exception):
    """The projection cannot meet its tolerance. The message says why."""


@dataclass(frozen=True, eq=False)
class Inputs:
    """rhs(t, 0) = factors(t) @ loads, and offset(t) = factors(t) @ offsets. The first factor is 1."""

    loads: Matrix
    offsets: Matrix
    factors: Callable[[Array], Array]  # a row for each of some times
    weights: Array  # 1, or less for a shape that is only a correction to others
    sampled: int = 0  # the nodes at which `factors` evaluates data for each time
    tables: dict[int, tuple[Array, Array]] = field(default_factory=dict)  # the times and values, by input

    @classmethod
    def constant(cls, system: System) -> "Inputs":
        """Those of a steady system."""
        load = system.rhs(0.0, np.zeros(system.size))
        offset = system.offset(np.zeros(1)) if system.offset else np.zeros((1, len(system.stores.rows)))
        return cls(
            sparse.csr_array(load[None]),
            sparse.csr_array(offset),
            lambda times: np.ones((len(times), 1)),
            np.ones(1),
        )

    def __len__(self) -> int:
        return len(self.weights)
