"""Solutions in ever larger spaces: `space.py` grows each, and `comparison.py` checks it in time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from subdiff.arrays import Array
from subdiff.integrate.growth import Linearization
from subdiff.integrate.krylov.comparison import Allowance, Comparison, Projected, Tally, soonest
from subdiff.integrate.krylov.galerkin import Galerkin
from subdiff.integrate.krylov.inputs import Inputs, OutOfReach
from subdiff.integrate.krylov.small import Small
from subdiff.integrate.krylov.space import Space
from subdiff.integrate.linear import Factorizer
from subdiff.integrate.stepping import Stepping
from subdiff.integrate.stores import Stores
from subdiff.integrate.system import Start
from subdiff.integrate.tolerance import depth_of

NO_TIMES = np.zeros(0)
MOST_VECTORS = 650
_PER_GROUP = 50  # more of them, for each further group
_GIVEN_STEPS = Allowance(1e-9, 0.0, 1e-10)
_FINEST = 1e-13  # relative error of a response
_NEXT = 30.0  # by which an attempt aims lower than the one before
_ABOVE_NOISE = 30.0
_HOPELESS = 1e-2  # noise
_UNSEEN = 0.1  # e-folds of growth in the whole run


@dataclass(frozen=True)
class Work:
    rounds: float = 0
    vectors: float = 0
    factorizations: int = 0  # of the whole system
    steps: int = 0  # these four as in `Tally`
    latest_steps: int = 0
    most_steps: int = 0
    by_rows: bool = False
    sampled: int = 0  # as in `Inputs`


class Projection:
    def __init__(
        self, factorizer: Factorizer, starts: Sequence[Start], inputs: Inputs, insists: bool
    ) -> None:
        """If it `insists`, then round-off raises the tolerance. Otherwise that ends the projection."""
        self._factorizer, self._starts, self._inputs, self._insists = factorizer, starts, inputs, insists
        self._galerkin = Galerkin(factorizer.system, starts, inputs)
        self.basis, self.space = self._galerkin.basis, Space(factorizer, self._galerkin)
        self.tally = Tally()

    @property
    def work(self) -> Work:
        tally = self.tally
        steps = tally.steps, tally.latest_steps, tally.most_steps, tally.by_rows
        return Work(self.space.rounds, len(self.basis), self._factorizer.count, *steps, self._inputs.sampled)

    def foreseen(self) -> Work:
        """The work by the time that the space meets its present target."""
        work, more = self.work, self.space.rounds_to_come()
        vectors = work.vectors * (1 + more / max(work.rounds, 1))
        return replace(work, rounds=work.rounds + more, vectors=vectors)

    def attempts(
        self,
        stores: Stores,
        stepping: Stepping,
        times: Array,
        widest: Stores | None = None,
        watched: Array = NO_TIMES,
    ) -> Iterator[list[Projected] | None]:
        """Those that are right in the mean, with a solution for each start. Ask for the next one if that
        is not enough. In between it yields None, as points to give up at.

        For runs that differ only in their scheme and order, the space grows once, for the `widest` stores.
        Those of the highest order have the others' symbols within their own sector.
        """
        system, y0, space = self._factorizer.system, self._starts[0].y, self.space
        growth = Linearization(self._factorizer, 0.0, y0).rate(_UNSEEN / stepping.end)
        bound = system.growth_bound(0.0, y0) if growth and system.growth_bound else 0.0
        abscissa = 1 / stepping.end + 2 * growth
        if not (widest and space.rounds):
            space.aim(widest or stores, abscissa, soonest(stepping, times))
        allowed = _allowance(stepping)
        target, at_the_limit = allowed.depth or allowed.rtol / 1e3, 0
        while at_the_limit < 2:
            if not space.meets(max(target, _FINEST)):
                yield from self._grow(max(target, _FINEST))
            noise = max(space.noise, _FINEST)
            if noise > (_HOPELESS if self._insists else stepping.rtol / _ABOVE_NOISE):
                break
            if self._insists or stepping.given:  # given steps have the same round-off, and promise nothing
                allowed = replace(allowed, depth=max(allowed.depth, _ABOVE_NOISE * noise))
            small = Small(self._galerkin, stores, (len(self.basis), space.earlier_size), bound, abscissa)
            found = []
            for i, start in enumerate(self._starts):
                sizes = np.array([abs(start.y[part]).max() for part in self.basis.parts])
                projected = yield from Comparison(
                    small, self._inputs, stepping, times, watched, self.tally
                ).run(i, sizes, allowed)
                found += [replace(projected, error=max(projected.error, space.noise))] if projected else []
            if len(found) == len(self._starts):
                yield found
            at_the_limit += target <= noise
            target, self.tally.latest_steps = target / _NEXT, 0
            space.distrust()
        raise OutOfReach("its round-off is larger than the tolerance")

    def _grow(self, target: float) -> Iterator[None]:
        for _ in self.space.grow(target):
            if len(self.basis) > MOST_VECTORS + _PER_GROUP * (len(self.basis.groups) - 1):
                raise OutOfReach(f"{len(self.basis)} vectors were too few")
            yield None
        self.basis.add(
            np.ones((1, self._factorizer.system.size))
        )  # as a test function, it closes the balance


def _allowance(stepping: Stepping) -> Allowance:
    if stepping.given:
        return _GIVEN_STEPS
    if stepping.atol is None:
        return Allowance(stepping.rtol, 0.0, depth_of(stepping))
    return Allowance(stepping.rtol, float(stepping.atol), 0.0)
