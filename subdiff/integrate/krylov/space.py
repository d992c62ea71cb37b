"""Grows a space from the residual of the Laplace transform, until it serves a range of frequencies.

The frequencies lie on a line to the right of every mode, in bands. Each round draws a new one from the band
that did worst, and a new mixture of the inputs. The residual there, solved with the nearest real shift, is
about the error. It joins the space.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from subdiff.arrays import Array
from subdiff.integrate.condensed import Solver
from subdiff.integrate.krylov.galerkin import Galerkin
from subdiff.integrate.krylov.inputs import OutOfReach
from subdiff.integrate.krylov.shifts import Shifts
from subdiff.integrate.linear import Factorizer
from subdiff.integrate.spectrum import LOG_HUGE
from subdiff.integrate.stores import Stores

_BAND = 6.0  # the ratio of the symbol at a band's two ends
_LIFETIMES = 13.0  # after so many, about a billionth is left of an oscillation
_WIDER = 1.5  # the least ratio of a band's two ends
_STIFFER = 30.0  # than the ratio of the diagonals: above every eigenvalue, for each kind of element
_ROUGH = 1e-3  # an error at which the space already shows how long an oscillation lasts
_SOLVED_TO = 1e-4  # where solves iterate: what they miss is in the next residual
_SLOW = 25.0  # rounds still to come in one band, which cost more than factors of its own
_FAR_OFF = 1e3  # times the target: a band that is slow nearer to it may only be meeting round-off
_MINOR = 1e-2  # of the worst error: a smaller correction is partly round-off, and would slow the others down
_BETTER = 10.0  # than the earlier space
_EPS = float(np.finfo(float).eps)


@dataclass
class _Band:
    low: float
    high: float
    errors: list[float] = field(default_factory=list)  # that its rounds found, relative to the response
    stalled: bool = False  # by round-off

    @property
    def error(self) -> float:
        return self.errors[-1] if self.errors else math.inf

    def rounds_to(self, target: float) -> float:
        """At the pace of its latest rounds; 0 while those are too few to tell."""
        if len(self.errors) < 5 or not self.error > target:
            return 0.0
        gain = math.log(max(max(self.errors[-5:-3]) / self.error, 1.01)) / 3.5
        return math.log(self.error / target) / gain


class Space:
    """It serves any derivatives in place of the system's own, and keeps what it has for the next."""

    def __init__(self, factorizer: Factorizer, galerkin: Galerkin) -> None:
        self._factorizer, self._galerkin, self._basis = factorizer, galerkin, galerkin.basis
        self.shifts = Shifts(factorizer, self._basis)
        self.rounds = 0
        self.earlier_size = 0  # of a space that was about `_BETTER` times less accurate
        self._random = np.random.default_rng(0)
        self._target = 1.0

    def aim(self, stores: Stores, abscissa: float, soonest: float) -> None:
        """At these derivatives, on the line Re s = abscissa, for results `soonest` after a sudden change."""
        self._stores, self._abscissa, self._soonest = stores, abscissa, soonest
        self._bands: list[_Band] = []
        self._limit = math.inf
        if stores.single and (stiffest := _STIFFER * max(self._galerkin.stiffest)):
            self._limit = math.exp(min(stores[0].derivative.log_rate(stiffest), LOG_HUGE))
        self._reach(_LIFETIMES * min(stores.steepest.max(), 1) / soonest)

    @property
    def highest(self) -> float:
        return self._bands[-1].high if self._bands else self._abscissa / 2

    @property
    def noise(self) -> float:
        """The relative error that round-off has been seen to leave."""
        return max((band.error for band in self._bands if band.stalled), default=0.0)

    def meets(self, target: float) -> bool:
        return not self._lacking(target)

    def _lacking(self, target: float) -> list[_Band]:
        return [band for band in self._bands if band.error > target and not band.stalled]

    def distrust(self) -> None:
        """Neither space was good enough, perhaps for want of higher frequencies."""
        self.earlier_size = len(self._basis)
        self._reach(2 * self.highest)

    def _reach(self, frequency: float) -> None:
        """Add bands up to this frequency, or to the one beyond which the responses no longer change."""
        frequency = max(min(frequency, self._limit), _WIDER * self.highest)
        span = math.log(frequency / self.highest) * self._stores.steepest.max()
        edges = np.geomspace(self.highest, frequency, math.ceil(span / math.log(_BAND)) + 1).tolist()
        self._bands += map(_Band, edges[:-1], edges[1:])

    def rounds_to_come(self) -> float:
        """If each digit of the bands' errors takes as long as those so far."""
        digits = math.log(self._target)
        shares = [
            1 if own.stalled else math.log(min(max(own.error, self._target), 1)) / digits
            for own in self._bands
        ]
        return self.rounds * (1 / max((sum(shares) / len(shares) + min(shares)) / 2, 0.05) - 1)

    def grow(self, target: float) -> Iterator[None]:
        """Until the error in every band is below the target. Yields after each round."""
        self._target, self._factorizer.rtol = target, _SOLVED_TO
        if not self.rounds:
            yield from self._seed()
            self.earlier_size = len(self._basis)
        yield from self._grow(max(target, _ROUGH))
        while self.highest < self._limit and _LIFETIMES * self._lifetime(self.highest) > self._soonest:
            self._reach(_WIDER * self.highest)
            yield from self._grow(max(target, _ROUGH))
        yield from self._grow(target)
        least = self.earlier_size + len(self._basis.groups) * 2 + self.earlier_size // 20
        for band in self._bands[::-1] * 2:  # two spaces that are nearly the same would agree anyway
            if len(self._basis) < least:
                self._improve(band, always=True)
                yield

    def _grow(self, target: float) -> Iterator[None]:
        while bands := self._lacking(target):
            band = max(reversed(bands), key=lambda band: band.error)
            self._improve(band)
            if band.error > _BETTER * self._target and not band.stalled:
                self.earlier_size = len(self._basis)
            yield

    def _seed(self) -> Iterator[None]:
        """With each response at one real shift, so that all have a size."""
        solve = self._solver(self.highest)
        nothing = np.zeros((2, self._galerkin.system.size))
        for shares in np.eye(len(self._galerkin.weights)):
            load = self._galerkin.residual(self._stores, self.shifts.first_rate, shares, nothing)[0]
            if load.any():
                self._basis.add(_finite(solve(load))[None])
                self.rounds += 1
                yield

    def _solver(self, frequency: float, near: bool = False) -> Solver:
        span = self._abscissa, math.hypot(self._abscissa, self.highest)
        return self.shifts.solver(self._stores, math.hypot(self._abscissa, frequency), span, near)

    def _improve(self, band: _Band, always: bool = False) -> None:
        galerkin, basis = self._galerkin, self._basis
        s = complex(self._abscissa, band.low * (band.high / band.low) ** math.sqrt(self._random.uniform()))
        responses = galerkin.responses(self._stores, s)
        shares = self._shares(responses)
        mixed = shares @ responses
        x = basis.expand(np.array([mixed.real, mixed.imag]))
        slow = band.rounds_to(self._target) > _SLOW and band.error > _FAR_OFF * self._target
        solve = self._solver(s.imag, near=slow)
        correction = _finite(solve(galerkin.residual(self._stores, s, shares, x).T).T)
        sizes = [(abs(correction[:, part]).max(), abs(x[:, part]).max()) for part in basis.parts]
        error = max(change / max(size, change, 1e-300) for change, size in sizes)
        if len(band.errors) > 1 and error > max(band.errors[-2:]) / 2:
            band.stalled = error < _EPS * galerkin.condition(self._stores, s, mixed)
        band.errors.append(error)
        self.rounds += 1
        worst = max((own.error for own in self._bands if own.errors and not own.stalled), default=0.0)
        if always or error >= _MINOR * worst:
            before = len(basis)
            basis.add(correction)
            band.stalled |= len(basis) == before

    def _shares(self, responses: Array) -> Array:
        """Random ones, in which each response counts alike, in the field where it counts most."""
        lengths = self._basis.lengths(abs(responses))
        sizes = (lengths / (lengths.max(axis=0) + 1e-300)).max(axis=1)
        turns = np.exp(2j * np.pi * self._random.uniform(size=len(sizes)))
        return self._galerkin.weights * turns / np.where(sizes > 0, sizes, 1)

    def _lifetime(self, frequency: float) -> float:
        """How long the responses delay an oscillation. That is less than 1/frequency, unless a flow or a
        wave carries the oscillation on.
        """
        s, step = complex(self._abscissa, frequency), self._abscissa / 100 + 1e-6 * frequency
        here, near = (self._galerkin.responses(self._stores, at) for at in (s, s + step))
        changes, sizes = self._basis.lengths(abs(near - here)), self._basis.lengths(abs(here))
        return float((self._galerkin.weights[:, None] * changes / (sizes + 1e-300)).max()) / step


def _finite(vectors: Array) -> Array:
    if not np.isfinite(vectors).all():
        raise OutOfReach("its arithmetic overflows")
    return vectors
