"""What stepping and projection cost, from counts alone, so that the same run always makes the same choice.

The constants are nanoseconds on the machine of docs/performance.md. Only their ratios matter, and no result's
accuracy depends on them.
"""

from dataclasses import dataclass

from subdiff.engines.budget import Extent, vectors_of
from subdiff.integrate.krylov.projection import Work
from subdiff.integrate.stepping import Stepping

_RISKED = 0.15  # of the cost of stepping, which a projection may spend before it must show that it will pay
_PROMISING = 0.5  # of it: the most that the easiest of projections may cost, for one to be tried
_EASY_ROUNDS = 18  # with one field and one store, each of which adds one vector
_ROUNDS = 25  # otherwise, each of which adds two to every group
# The least that Radau takes: steps and sets of factors for a run, and for each of its breaks.
_STEPS, _STEPS_PER_BREAK = 70, 5
_SETS, _SETS_PER_BREAK = 11, 2
_STEPS_OF_A_JUMP = 200  # whose response serves a table
_TIGHTER_STEPS = 1.4  # how many the small system takes for each of the whole one's
_SET = 4.5  # real factorisations or solves that Radau's four systems cost, shared among threads


@dataclass(frozen=True)
class Costs:
    extent: Extent
    stepping: Stepping
    linear: str
    rows: int  # of the series

    def worth_trying(self, runs: int = 1) -> bool:
        """For so many runs that share one space."""
        return self._of_easy_projection(runs) < _PROMISING * self.of_stepping(Work())

    def worth_inverting(self, nodes: int) -> bool:
        """Whether so many complex banded matrices cost less than either engine."""
        extent = self.extent
        width = extent.species * extent.order * extent.unknowns ** (1 - 1 / extent.mesh.dimension)
        cost = nodes * extent.unknowns * (400 + 50 * width + 2 * width**2)
        return cost < min(self._of_easy_projection(1), self.of_stepping(Work()))

    def _of_easy_projection(self, runs: int) -> float:
        groups = max(self.extent.species, min(self.extent.stores, 4))
        easy = Work(_EASY_ROUNDS, _EASY_ROUNDS, 1) if groups == 1 else Work(_ROUNDS, 2 * groups * _ROUNDS, 1)
        return self.of_projection(easy) / runs + self.to_finish(easy, easy)

    def worth_going_on(self, done: Work, foreseen: Work) -> bool:
        """`foreseen` is the work at which the space is expected to be large enough."""
        spent, stepping = self.of_projection(done), self.of_stepping(done)
        return spent < _RISKED * stepping or spent + self.to_finish(done, foreseen) < stepping

    def of_stepping(self, done: Work) -> float:
        """At least. The steps that a projection has `done` show that more are needed."""
        n, steps = self.extent.unknowns, self._steps(done)
        series = self.rows * (1e5 + 40 * n) + steps * _of_data(done) * (1 if self.stepping.given else 7)
        if self.stepping.given:
            return series + self._factorization + steps * (self._solve + 5e4 + 50 * n + self._unequal_step)
        sets = _SETS + _SETS_PER_BREAK * len(self.stepping.breaks)
        if self.linear == "amg":  # its complex solves take twice the cycles, and twice the iterations
            return series + steps * (20 * self._solve + 800 * n)
        return series + _SET * sets * self._factorization + steps * (_SET * self._solve + 6e5 + 800 * n)

    def of_projection(self, work: Work) -> float:
        n, m, matrices = self.extent.unknowns, work.vectors, self.extent.stores + 1
        solves = self._solve * (0.8 if self.linear == "amg" else 1.5)
        sparse = solves + matrices * (4e5 + 50 * n) + 2.5 * n * m / self.extent.species
        dense = m**3 / 25 + 10 * matrices * m**2
        rounds = work.rounds * (sparse + dense)
        return work.factorizations * self._factorization + rounds + self._small(work.steps, work)

    def to_finish(self, done: Work, foreseen: Work) -> float:
        bends = 0 if done.by_rows else len(self.stepping.bends)
        steps = self._steps(done) - _STEPS_PER_BREAK * bends
        steps = steps * (1 if self.stepping.given else _TIGHTER_STEPS) + _STEPS_OF_A_JUMP * bool(bends)
        growing = self.of_projection(foreseen) - self.of_projection(done)
        reading = foreseen.vectors * (3e5 + 60 * self.extent.unknowns) + 150 * bends * self.rows
        return growing + self._small(max(steps - done.latest_steps, 0), foreseen) + reading

    def _small(self, steps: float, work: Work) -> float:
        """Steps of the small system, which holds two spaces."""
        m, stores = 2 * work.vectors, self.extent.stores
        if self.stepping.given:
            step = 6e4 + 100 * m * stores + m**2 * (1 + stores) / 2 + _of_data(work)
            if self.stepping.grid is not None:
                step += 2e5 + 4 * m * stores * vectors_of(self.stepping) + 10 * m**2 + m**3 / 100
            return steps * step
        return steps * (7e5 + 800 * m * stores + 20 * m**2 * stores + m**3 / 40 + 7 * _of_data(work))

    def _steps(self, done: Work) -> float:
        if self.stepping.given:
            return self.stepping.count
        return max(_STEPS + _STEPS_PER_BREAK * len(self.stepping.breaks), done.most_steps / _TIGHTER_STEPS)

    @property
    def _unequal_step(self) -> float:
        """What a step on a grid adds: its own matrix, a second solve, and a pass over every mode."""
        if self.stepping.grid is None:
            return 0.0
        # One hierarchy serves many steps.
        matrix = 4e5 + 20 * self.extent.entries if self.linear == "amg" else self._factorization
        return matrix + self._solve + 2 * self.extent.unknowns * vectors_of(self.stepping)

    @property
    def _solve(self) -> float:
        if self.linear == "amg":
            return 100 * self.extent.entries
        return 1e4 + 20 * self.extent.unknowns + 1.2 * self.extent.fill

    @property
    def _factorization(self) -> float:
        if self.linear == "amg":
            return 1e7 + 100 * self.extent.entries
        return 4e5 + 600 * self.extent.unknowns + 35 * self.extent.fill


def _of_data(work: Work) -> float:
    """Their evaluation at one time, where that needs every point."""
    return 3e4 + 200 * work.sampled if work.sampled else 0.0
