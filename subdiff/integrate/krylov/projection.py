"""Solutions in ever larger spaces, each beside the solution in an earlier and less accurate space.

The ordinary integrators take both through the same steps, so their difference is the smaller space's error.
"""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from subdiff.arrays import Array
from subdiff.integrate.confirm import DEEP, SAFE_E_FOLDS
from subdiff.integrate.growth import Linearization
from subdiff.integrate.integrator import Samples
from subdiff.integrate.krylov.basis import Basis
from subdiff.integrate.krylov.galerkin import Galerkin, Small
from subdiff.integrate.krylov.inputs import Inputs, OutOfReach
from subdiff.integrate.krylov.space import Space
from subdiff.integrate.linear import Factorizer
from subdiff.integrate.methods import implicit_integrator
from subdiff.integrate.stepping import MIN_RTOL, Stepping
from subdiff.integrate.stores import Stores
from subdiff.integrate.system import Start
from subdiff.integrate.tolerance import PAST_PEAK, depth_of

MOST_VECTORS = 600  # and 50 more for each group
_TIGHTER = 10.0  # the small system's steps: an error in one coordinate spreads to nodes where y is small
_FIXED_RTOL, _FIXED_DEPTH = 1e-9, 1e-10  # what a projection may add to given steps
_FINEST = 1e-13  # relative error of a response
_NEXT = 30.0  # by which an attempt aims lower than the one before
_ABOVE_NOISE = 30.0
_UNSEEN = 0.1  # e-folds of growth in the whole run
_LOOKS = 16  # given steps between two looks at the size of the solution


@dataclass(frozen=True)
class Work:
    rounds: float = 0
    vectors: float = 0
    factorizations: int = 0  # of the whole system
    steps: int = 0  # of small systems
    latest_steps: int = 0  # of the one that is under way
    most_steps: int = 0  # of any one, leaving out those that only open a leg
    sampled: int = 0  # see `Inputs`


@dataclass(frozen=True, eq=False)
class Projected:
    """The coordinates and the gauges' rates in both spaces, and the error allowed: rtol·|y| + atol."""

    basis: Basis
    fine: Samples
    coarse: Samples
    rtol: float
    atol: Array  # for each time and field
    depth: float  # the part of a field's largest value that atol may rise to
    peaks: Array  # of each field's root mean square
    error: float  # the largest difference of the two in the mean, relative to the field's size

    def holds_at_nodes(self, rows: list[int]) -> bool:
        """Whether the two agree in every unknown, at these of the times."""
        y = abs(self.basis.expand(self.fine.y[rows]))
        gap = abs(self.basis.expand(self.fine.y[rows] - self.coarse.y[rows]))
        for i, part in enumerate(self.basis.parts):
            atol = np.maximum(self.atol[rows, i], self.depth * y[:, part].max(axis=1)) + 1e-300
            if not (gap[:, part] <= self.rtol * y[:, part] + atol[:, None]).all():
                return False
        return True


class Projection:
    def __init__(
        self, factorizer: Factorizer, starts: Sequence[Start], inputs: Inputs, insists: bool
    ) -> None:
        """If it `insists`, then round-off raises the tolerance. Otherwise that ends the projection."""
        self._factorizer, self._starts, self._insists = factorizer, starts, insists
        self._galerkin = Galerkin(factorizer.system, starts, inputs)
        self.basis, self.space = self._galerkin.basis, Space(factorizer, self._galerkin)
        self.t = 0.0  # that the small system has reached
        self._steps = self._latest_steps = self._most_steps = 0

    @property
    def work(self) -> Work:
        steps = self._steps + self._latest_steps, self._latest_steps, self._most_steps
        return Work(
            self.space.rounds, len(self.basis), self._factorizer.count, *steps, self._galerkin.inputs.sampled
        )

    def foreseen(self) -> Work:
        """The work by the time that the space meets its present target."""
        work, more = self.work, self.space.rounds_to_come()
        return replace(
            work, rounds=work.rounds + more, vectors=work.vectors * (1 + more / max(work.rounds, 1))
        )

    def attempts(self, stores: Stores, stepping: Stepping, times: Array) -> Iterator[list[Projected] | None]:
        """Those that are right in the mean, with a solution for each start. Ask for the next one if that
        is not enough. In between it yields None, as points to give up at.
        """
        system, y0, space = self._factorizer.system, self._starts[0].y, self.space
        growth = Linearization(self._factorizer, 0.0, y0).rate(_UNSEEN / stepping.end)
        bound = system.growth_bound(0.0, y0) if growth and system.growth_bound else 0.0
        space.aim(stores, 1 / stepping.end + 2 * growth, _soonest(stepping, times))
        allowed = (
            replace(stepping, rtol=_FIXED_RTOL, atol=None, depth=_FIXED_DEPTH) if stepping.dt else stepping
        )
        target = depth_of(allowed) if allowed.atol is None else allowed.rtol / 1e3
        at_the_limit = 0
        while at_the_limit < 2:
            for _ in space.grow(max(target, _FINEST)):
                if len(self.basis) > MOST_VECTORS + 50 * len(self.basis.groups):
                    raise OutOfReach(f"{len(self.basis)} vectors were too few")
                yield None
            self.basis.add(np.ones((1, system.size)))  # as a test function, it closes the mass balance
            noise = max(space.noise, _FINEST)
            if noise > stepping.rtol and not self._insists:
                break
            floor = _ABOVE_NOISE * noise if self._insists or stepping.dt else 0.0
            found = []
            for i, start in enumerate(self._starts):
                small = self._galerkin.small(stores, i, (len(self.basis), space.earlier_size), bound)
                projected = yield from self._integrate(small, start.y, stepping, allowed, floor, times)
                found += [projected] if projected else []
            if len(found) == len(self._starts):
                yield found
            at_the_limit += target <= noise
            target /= _NEXT
            space.distrust()
        raise OutOfReach("its round-off is larger than the tolerance")

    def _integrate(
        self, small: Small, y0: Array, stepping: Stepping, allowed: Stepping, floor: float, times: Array
    ) -> Generator[None, None, Projected | None]:
        """None as soon as the two spaces differ too much. `floor` is the least relative error to ask for."""
        integrator = implicit_integrator(small, small.start, _tightened(stepping), times)
        lengths, depth = self.basis.lengths, max(depth_of(allowed) if allowed.atol is None else 0.0, floor)
        initial = peaks = np.array([abs(y0[part]).max() for part in self.basis.parts])
        error = self.space.noise
        parts, atols, reported = [], [], 0
        for samples in integrator.sample(times):
            if samples is None:
                reported += integrator.reportable
                self._most_steps = max(self._most_steps, reported)
                if not stepping.dt or integrator.steps % _LOOKS == 1 or integrator.done:
                    peaks = np.maximum(peaks, lengths(small.coordinates(integrator.y[None], 0))[0])
                    self.t, self._latest_steps = integrator.t, integrator.steps
                    yield None
                continue
            parts.append(samples)
            fine, coarse = (small.coordinates(samples.y, i) for i in range(2))
            present, gaps = lengths(fine), lengths(fine - coarse)
            sizes = np.maximum(np.maximum(initial, PAST_PEAK * peaks), present)
            atols.append(np.maximum(depth * sizes, allowed.atol or 0.0))
            if not (gaps <= allowed.rtol * present + atols[-1] + 1e-300).all():
                self._note_steps(integrator.steps)
                return None
            error = max(error, float((gaps / (sizes + 1e-300)).max()))
        if integrator.e_folds > SAFE_E_FOLDS and integrator.dip < DEEP:
            raise OutOfReach("the solution grows again from a tiny part of its size")
        y = np.vstack([part.y for part in parts])
        rates = np.hsplit(np.vstack([part.rates for part in parts]), 2)
        both = (Samples(times, small.coordinates(y, i), rates[i]) for i in range(2))
        self._note_steps(integrator.steps)
        return Projected(
            self.basis, next(both), next(both), allowed.rtol, np.vstack(atols), depth, peaks, error
        )

    def _note_steps(self, steps: int) -> None:
        self._steps += steps
        self._latest_steps = 0


def _tightened(stepping: Stepping) -> Stepping:
    return replace(
        stepping,
        rtol=max(stepping.rtol / _TIGHTER, MIN_RTOL),
        atol=None if stepping.atol is None else stepping.atol / _TIGHTER,
        depth=depth_of(stepping) / _TIGHTER,
    )


def _soonest(stepping: Stepping, times: Array) -> float:
    """The least time from the start or a break to a result."""
    if stepping.dt:
        return max(stepping.dt, times[0])
    changes = np.r_[stepping.start, stepping.breaks]
    return float((times - changes[np.searchsorted(changes, times) - 1]).min())
