"""Projection: the time method integrates a small system in a Krylov space."""

from collections.abc import Generator, Iterator

import numpy as np

from subdiff.arrays import Array
from subdiff.engines.costs import Costs
from subdiff.engines.engine import Engine, Output, Rows
from subdiff.engines.prepared import Prepared
from subdiff.errors import SolveError, warn
from subdiff.fem.mesh_error.solver import Factors
from subdiff.fem.separated import Separated
from subdiff.integrate.krylov.comparison import Projected
from subdiff.integrate.krylov.inputs import OutOfReach
from subdiff.integrate.krylov.projection import Projection
from subdiff.integrate.linear import StepFailed
from subdiff.integrate.system import Stats
from subdiff.machine import available_memory

_BATCH = 2**22  # values of frames that are formed at once
_OWN_DIGITS = 100.0  # the most by which a column that stays small tightens atol
_COPIES = 2.5  # of the basis, while it grows and while its columns are formed
_PER_COORDINATE = 64  # bytes for each output time: both spaces, in the forms that they pass through


class ProjectedEngine(Engine):
    """It adds nothing to a checkpoint: it is quick, and starts again from t = 0.

    It gives out nothing until all is checked. Before that, it may raise `OutOfReach`.
    """

    name = "krylov"

    def __init__(self, prepared: Prepared) -> None:
        super().__init__(prepared)
        self._insists = self.settings.engine == self.name
        self._costs = Costs(
            prepared.extent, self.settings.stepping, self.settings.linear, len(self.settings.times)
        )
        self._memory = available_memory()
        self._steps = 0
        self._factors: list[Factors] = []

    @property
    def t(self) -> float:
        """All times are solved at once, so a failure leaves none."""
        return 0.0

    def stats(self, seconds: float) -> Stats:
        return Stats(self.discrete.system.size, self._steps, 0, self.prepared.factorizer.count, seconds)

    def _advance(self, times: Array) -> Iterator[Output]:
        rows, fields = self._wanted(times)
        yield None
        try:
            projected, series = yield from self._checked(times, rows, fields)
        except (StepFailed, SolveError, np.linalg.LinAlgError) as cause:
            # If the problem is at fault, steps will tell where.
            raise OutOfReach(f"it failed ({str(cause).rstrip('.')})") from None
        self.estimate = projected.error
        largest = projected.basis.lengths(projected.fine.y).argmax(axis=0)
        peaks = map(self.discrete.peaks, projected.basis.expand(projected.fine.y[largest]))
        self._peaks = np.max([self._peaks, projected.peaks, *peaks], axis=0)
        for batch in self._batches(np.flatnonzero(rows).tolist()) if self.series.error_names else ():
            u = self.discrete.fields(times[batch], projected.basis.expand(projected.fine.y[batch]))
            series[batch] = self.series.with_errors(series[batch], times[batch], u)
            yield None
        if rows.any():
            yield Rows(np.c_[times, series][rows])
        for batch in self._batches(fields):
            for i, y in zip(batch, projected.basis.expand(projected.fine.y[batch]), strict=True):
                yield self._snapshot(times[i], y)
        self.reached = self.settings.stepping.end
        if self.trace:
            basis = projected.basis
            self.trace.begin(basis.coordinates(self.prepared.start.y), basis.field_of, basis.expand)
            self.trace.note(self._watched, projected.watched)

    def factors(self) -> list[Factors]:
        return self._factors

    def _checked(
        self, times: Array, rows: Array, fields: list[int]
    ) -> Generator[None, None, tuple[Projected, Array]]:
        """The first solution that meets the tolerance in these rows and fields, with its series."""
        stepping, stores = self.settings.stepping, self.discrete.system.stores
        data = Separated(self.discrete, stepping.end, stepping.breaks)
        projection = Projection(self.prepared.factorizer, [self.prepared.start], data.inputs, self._insists)
        attempts = projection.attempts(stores, stepping, times, watched=self._watched)
        while True:
            if (found := next(attempts)) is None:
                self._check_budget(projection)
                self._steps, self.passed = projection.tally.latest_steps, projection.tally.t
                yield None
                continue
            (projected,) = found
            fine, coarse, atol = self.series.of_projection(projected, data)
            rtol = projected.allowed.rtol
            atol = np.clip(rtol / _OWN_DIGITS * abs(fine).max(axis=0), atol / _OWN_DIGITS, atol)
            close = abs(fine - coarse) <= rtol * abs(fine) + atol + 1e-300
            if close[rows].all() and all(map(projected.holds_at_nodes, self._batches(fields))):
                break
        if (noise := projection.space.noise) > stepping.rtol:
            warn(f"round-off limits the Krylov projection to a relative error of {noise:.1g}")
        self._factors = projection.space.shifts.solvers if self.trace else []
        return projected, fine

    def _check_budget(self, projection: Projection) -> None:
        work, extent = projection.work, self.prepared.extent
        needed = extent.memory(
            self.settings.linear, _COPIES * work.vectors / extent.species, work.factorizations
        )
        if needed + _PER_COORDINATE * work.vectors * len(self.prepared.times) > self._memory:
            raise OutOfReach("its space would outgrow the memory")
        if not (self._insists or self._costs.worth_going_on(work, projection.foreseen())):
            raise OutOfReach(f"{work.vectors} vectors were too few, and more would cost more than stepping")

    def _batches(self, fields: list[int]) -> list[list[int]]:
        size = max(_BATCH // self.discrete.system.size, 8)
        return [fields[i : i + size] for i in range(0, len(fields), size)]
