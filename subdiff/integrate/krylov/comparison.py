"""One run of the small system: the solution in a space, beside that in an earlier and less accurate one."""

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from subdiff.arrays import Array
from subdiff.integrate.confirm import DEEP, SAFE_E_FOLDS
from subdiff.integrate.integrator import Integrator, Samples
from subdiff.integrate.krylov.basis import Basis
from subdiff.integrate.krylov.duhamel import JumpResponse
from subdiff.integrate.krylov.inputs import Inputs, OutOfReach
from subdiff.integrate.krylov.small import Small
from subdiff.integrate.stepping import MIN_RTOL, Stepping
from subdiff.integrate.tolerance import PAST_PEAK, depth_of

_TIGHTER = 10.0  # the small system's steps: an error in one coordinate spreads to nodes where y is small
_TIGHTER_JUMP = 1e3  # and those of the parts of a table's response, whose errors a noisy one adds up
_LOOKS = 16  # given steps between two looks at the size of the solution


@dataclass(frozen=True)
class Allowance:
    """The error that a projection may add: rtol·|y| + max(atol, depth·size)."""

    rtol: float
    atol: float
    depth: float


@dataclass(frozen=True, eq=False)
class Projected:
    """The coordinates and the gauges' rates in both spaces."""

    basis: Basis
    fine: Samples
    coarse: Samples
    allowed: Allowance
    atol: Array  # for each time and field, from the size of its root mean square
    peaks: Array  # of each field's root mean square
    error: float  # the largest difference of the two in the mean, relative to the field's size
    watched: Array  # the coordinates at further times, at which nothing is checked

    def holds_at_nodes(self, rows: list[int]) -> bool:
        """Whether the two agree in every unknown, at these of the times."""
        y = abs(self.basis.expand(self.fine.y[rows]))
        gap = abs(self.basis.expand(self.fine.y[rows] - self.coarse.y[rows]))
        for i, part in enumerate(self.basis.parts):
            atol = np.maximum(self.atol[rows, i], self.allowed.depth * y[:, part].max(axis=1)) + 1e-300
            if not (gap[:, part] <= self.allowed.rtol * y[:, part] + atol[:, None]).all():
                return False
        return True


@dataclass
class Tally:
    steps: int = 0  # in all runs
    latest_steps: int = 0  # in the latest one
    most_steps: int = 0  # in any one, leaving out those that only open a leg
    t: float = 0.0  # that the latest one has reached
    by_rows: bool = False  # whether tables are stepped through, since their integrals lack the digits


class Comparison:
    def __init__(
        self, small: Small, inputs: Inputs, stepping: Stepping, times: Array, watched: Array, tally: Tally
    ) -> None:
        self._small, self._inputs, self._stepping, self._times = small, inputs, stepping, times
        self._watched, self._sampled = watched, np.union1d(times, watched)
        self._asked = np.isin(self._sampled, times)
        self._tally = tally
        self._tables = inputs.tables if len(stepping.bends) and not tally.by_rows else {}
        self._of_tables: Array | None = None  # what they add to y and the rates, for each time
        self._doubts = np.zeros(
            (len(self._sampled), len(small.basis.parts))
        )  # of that, for each time and field

    def run(self, start: int, initial: Array, allowed: Allowance) -> Generator[None, None, Projected | None]:
        """From a start whose fields have these sizes. It returns None as soon as the two spaces differ too
        much in the mean, and yields None as points to give up at.
        """
        small, tally, lengths = self._small, self._tally, self._small.basis.lengths
        tally.latest_steps = 0
        for number in self._tables:
            yield from self._add_table(number)
        integrator = self._without_tables(start)
        peaks, parts, atols = initial, list[Samples](), list[Array]()
        error, done, reported = 0.0, 0, 0
        for samples in integrator.sample(self._sampled):
            if samples is None:
                tally.steps += 1
                reported += integrator.reportable
                if not self._stepping.given or integrator.steps % _LOOKS == 1 or integrator.done:
                    if not self._tables:  # otherwise this is only a part of the solution
                        peaks = np.maximum(peaks, self._lengths(integrator.y[None])[0])
                    tally.t, tally.latest_steps = integrator.t, integrator.steps
                    tally.most_steps = max(tally.most_steps, reported)
                    yield None
                continue
            rows, done = slice(done, done + len(samples.t)), done + len(samples.t)
            parts.append(samples := self._with_tables(samples, rows))
            if not (asked := self._asked[rows]).any():
                continue
            fine, coarse = (small.coordinates(samples.y[asked], i) for i in range(2))
            present, gaps = lengths(fine), lengths(fine - coarse)
            sizes = np.maximum(np.maximum(initial, PAST_PEAK * peaks), present)
            peaks = np.maximum(peaks, present.max(axis=0))
            atols.append(np.maximum(allowed.depth * sizes, allowed.atol))
            limit = allowed.rtol * present + atols[-1] + 1e-300
            if not (self._doubts[rows][asked] <= limit).all():
                tally.by_rows = True
                again = Comparison(small, self._inputs, self._stepping, self._times, self._watched, tally)
                return (yield from again.run(start, initial, allowed))
            if not (gaps <= limit).all():
                return None
            error = max(error, float((gaps / (sizes + 1e-300)).max()))
        if integrator.e_folds > SAFE_E_FOLDS and integrator.dip < DEEP:
            raise OutOfReach("the solution grows again from a tiny part of its size")
        y = np.vstack([part.y for part in parts])
        rates = np.hsplit(np.vstack([part.rates for part in parts])[self._asked], 2)
        larger, smaller = (
            Samples(self._times, small.coordinates(y[self._asked], i), rates[i]) for i in range(2)
        )
        watched = small.coordinates(y[np.searchsorted(self._sampled, self._watched)], 0)
        return Projected(small.basis, larger, smaller, allowed, np.vstack(atols), peaks, error, watched)

    def _without_tables(self, start: int) -> Integrator:
        """Those that are added afterwards stay at their first values."""
        inputs, frozen = self._inputs, list(self._tables)
        stepping = _tightened(self._stepping, _TIGHTER_JUMP if frozen else _TIGHTER)
        first = np.array([np.interp(0, *table) for table in self._tables.values()])

        def factors(times: Array) -> Array:
            own = inputs.factors(times)
            own[:, frozen] = first
            return own

        if frozen:
            stepping = replace(stepping, breaks=np.setdiff1d(stepping.breaks, stepping.bends))
        steady = len(inputs) == 1 + len(frozen)
        return self._small.from_start(
            start, factors(np.zeros(1))[0] if steady else factors, stepping, self._times
        )

    def _add_table(self, number: int) -> Generator[None, None, None]:
        small, times, (rows, values) = self._small, self._times, self._tables[number]
        stepping = replace(_tightened(self._stepping, _TIGHTER_JUMP), breaks=np.zeros(0), atol=None)
        integrator = small.from_rest(number, stepping, np.array([soonest(self._stepping, times) / 4]))
        response = JumpResponse()
        while not integrator.done:
            integrator.step()
            response.note(integrator)
            self._tally.steps += 1
            yield None
        found, doubt = response.to_table(rows, values, self._sampled)
        self._of_tables = found + (0 if self._of_tables is None else self._of_tables)
        self._doubts += self._lengths(doubt[:, : len(integrator.y)])

    def _lengths(self, y: Array) -> Array:
        return self._small.basis.lengths(self._small.coordinates(y, 0))

    def _with_tables(self, samples: Samples, rows: slice) -> Samples:
        if self._of_tables is None:
            return samples
        self._doubts[rows] += (
            self._stepping.rtol / _TIGHTER_JUMP * self._lengths(samples.y)
        )  # they may cancel
        y, rates = np.hsplit(self._of_tables[rows], [samples.y.shape[1]])
        return Samples(samples.t, samples.y + y, samples.rates + rates)


def soonest(stepping: Stepping, times: Array) -> float:
    """The least time from the start or a break to a result."""
    if stepping.given:
        return max(stepping.first, times[0])
    changes = np.r_[stepping.start, stepping.breaks]
    return float((times - changes[np.searchsorted(changes, times) - 1]).min())


def _tightened(stepping: Stepping, factor: float) -> Stepping:
    return replace(
        stepping,
        rtol=max(stepping.rtol / factor, MIN_RTOL),
        atol=None if stepping.atol is None else stepping.atol / factor,
        depth=depth_of(stepping) / factor,
    )
