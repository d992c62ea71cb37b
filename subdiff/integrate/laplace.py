"""A small linear system's solution at given times, from its Laplace transform, with no steps at all.

The inverse transform is an integral along a hyperbola around the negative real axis, taken by the trapezoidal
rule. The rule's error is checked. That no pole lies to the right of the hyperbola is not: a fast flow or a
cycle of reactions can put one there. So whoever uses a result must confirm it with an integrator.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.interpolate import make_interp_spline

from subdiff.arrays import Array
from subdiff.integrate.krylov.inputs import Inputs, OutOfReach
from subdiff.integrate.linear import solve_combinations
from subdiff.integrate.system import Start, System

_FADED = 37.0  # e-folds, after which a term is below round-off
_WIDTH = 2.0  # of the hyperbola's nose, times the last time
_NODES_PER_ANGLE = 6.3  # the rule's error is then about exp(−2π·6.3), and that of every other node its root
_SAMPLED = np.array([0.25, 0.75, 1e-6, 0.01, 0.382, 0.618, 0.99])  # in a piece. The first two give its line
_STRAIGHT = 1e-11  # relative
_BLOCK = 256  # times whose exponentials are formed at once
_KEPT_BLOCKS = 64  # some 20 MB


@dataclass(frozen=True)
class Hyperbola:
    """Its arms lean to the left of the vertical by `angle`. It serves ages from `youngest` to `oldest`."""

    angle: float
    youngest: float
    oldest: float

    @cached_property
    def _parameters(self) -> Array:
        reach = math.acosh((1 + _FADED * self.oldest / self.youngest / _WIDTH) / math.sin(self.angle))
        return np.arange(0, reach, self.angle / _NODES_PER_ANGLE)

    @cached_property
    def nodes(self) -> Array:
        """Those of its upper half, from the real axis on."""
        return _WIDTH / self.oldest * (1 + np.sin(1j * self._parameters - self.angle))

    @cached_property
    def weights(self) -> Array:
        """f(t) = Re Σ weights·exp(nodes·t)·f̂(nodes)."""
        slopes = _WIDTH / self.oldest * np.cos(1j * self._parameters - self.angle)
        slopes[0] /= 2
        return slopes * self._parameters[1] / np.pi


@dataclass(frozen=True)
class Inverse:
    """Each has a row for each time."""

    values: Array
    gap: Array  # from the rule with every other node
    round_off: Array


class Inversion:
    """The inputs' factors must be straight between the breaks. Otherwise this raises `OutOfReach`."""

    def __init__(self, system: System, start: Start, inputs: Inputs, breaks: Array, times: Array) -> None:
        """The `times` are positive, and in order."""
        self._system, self._start, self._inputs, self._times = system, start, inputs, times
        self._edges = np.r_[0, breaks[breaks < times[-1]]]
        self._pieces = np.searchsorted(self._edges, times) - 1
        self._ages = times - self._edges[self._pieces]
        self._jumps, self._bends = _corners(inputs.factors, np.r_[self._edges, times[-1]])

    def hyperbola(self, angle: float) -> Hyperbola:
        return Hyperbola(angle, float(self._ages.min()), float(self._times[-1]))

    def straight(self, rows: Callable[[Array], Array]) -> Array:
        """At all the times, from a few: rows that are as straight between the breaks as the factors are."""
        changes = np.flatnonzero(np.diff(self._pieces))
        ends = np.unique(self._times[np.r_[0, changes, changes + 1, -1]])
        if len(ends) == len(self._times):
            return rows(ends)
        return make_interp_spline(ends, rows(ends), k=1)(self._times)

    def along(self, path: Hyperbola, read: Callable[[Array, Array], Array]) -> Inverse:
        """What `read` gives. That is a linear map from real rows of y, and of the gauges' rates, to rows."""
        y, rates = self._responses(path.nodes)
        real, imaginary = np.split(read(np.vstack([y.real, y.imag]), np.vstack([rates.real, rates.imag])), 2)
        responses = (real + 1j * imaginary).reshape(len(path.nodes), len(self._inputs), -1)
        responses *= path.weights[:, None, None]
        values, gap, sizes = np.empty((3, len(self._times), responses.shape[2]))
        signs = np.resize([1, -1], len(path.nodes))[:, None]
        for rows, history in self._histories(path.nodes):
            alive, exponentials = _exponentials(path, self._ages[rows].tobytes())
            terms = np.einsum("ki,kic->kc", history[alive], responses[alive])
            values[rows] = (exponentials @ terms).real
            gap[rows] = abs((exponentials @ (signs[alive] * terms)).real)
            sizes[rows] = abs(exponentials[[0, -1]]).max(axis=0) @ abs(terms)
        return Inverse(values, gap, np.finfo(float).eps * sizes)

    def _histories(self, s: Array) -> Iterator[tuple[slice, Array]]:
        """Some times within one piece, and the transform of each factor with that piece's start as t = 0."""
        s, history = s[:, None], np.zeros((len(s), len(self._inputs)), complex)
        firsts = np.searchsorted(self._pieces, np.arange(len(self._edges) + 1)).tolist()
        for piece, since in enumerate(np.diff(self._edges, prepend=0).tolist()):
            history = history * np.exp(s * since) + (self._jumps[piece] + self._bends[piece] / s) / s
            for first in range(firsts[piece], firsts[piece + 1], _BLOCK):
                yield slice(first, min(first + _BLOCK, firsts[piece + 1])), history

    def _responses(self, s: Array) -> tuple[Array, Array]:
        """y and the gauges' rates, for each s and each input. The start counts among the constant data."""
        system, stores, count = self._system, self._system.stores, len(self._inputs)
        symbols = np.transpose([store.derivative.symbols(np.log(s)) for store in stores])
        shifts = symbols[:, stores.spread(np.arange(len(stores)))].repeat(count, axis=0)
        stored = self._inputs.offsets.toarray()
        stored[0] -= stores.of(self._start.y) + (0 if self._start.offset is None else self._start.offset)
        stored = np.tile(stored, (len(s), 1))
        loads = (
            np.tile(self._inputs.loads.toarray(), (len(s), 1))
            - stores.total(shifts * stored)[:, : system.size]
        )
        matrices = [*stores.squares(), system.jacobian(0.0, self._start.y)]
        coefficients = np.c_[symbols, -np.ones(len(s))]
        y = solve_combinations(matrices, coefficients, loads.reshape(len(s), count, -1)).reshape(loads.shape)
        return y, stores.total(shifts * (stores.of(y) + stored))[:, system.size :]


@lru_cache(_KEPT_BLOCKS)
def _exponentials(path: Hyperbola, ages: bytes) -> tuple[Array, Array]:
    """The nodes that count at these ages, and their factors. A fit asks for the same ones again and again."""
    own = np.frombuffer(ages)
    alive = path.nodes.real * own[0] > -_FADED
    return alive, np.exp(np.outer(own, path.nodes[alive]))


def _corners(factors: Callable[[Array], Array], edges: Array) -> tuple[Array, Array]:
    """By how much the value and the slope of each factor change at the start of each piece."""
    lengths = np.diff(edges)[:, None]
    samples = factors((edges[:-1, None] + lengths * _SAMPLED).ravel()).reshape(
        len(lengths), len(_SAMPLED), -1
    )
    rises = (samples[:, 1] - samples[:, 0]) / (_SAMPLED[1] - _SAMPLED[0])
    firsts = samples[:, 0] - _SAMPLED[0] * rises
    lines = firsts[:, None] + _SAMPLED[:, None] * rises[:, None]
    if not (abs(samples - lines) <= _STRAIGHT * abs(samples).max(axis=(0, 1))).all():
        raise OutOfReach("its data are not straight between their breaks")
    lasts = np.vstack([0 * firsts[:1], (firsts + rises)[:-1]])
    return firsts - lasts, np.diff(rises / lengths, axis=0, prepend=0)
