"""An engine takes a prepared problem to its outputs. This is what all engines share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np

from subdiff.arrays import Array, State
from subdiff.engines.prepared import Prepared
from subdiff.engines.trace import Trace
from subdiff.errors import SolveError
from subdiff.fem.fluxes import in_cells
from subdiff.fem.mesh_error.solver import Factors
from subdiff.fem.terms import Nodal
from subdiff.integrate.linear import StepFailed
from subdiff.integrate.system import Stats


@dataclass(frozen=True, eq=False)
class Rows:
    values: Array  # each row holds t, then the series


@dataclass(frozen=True, eq=False)
class Snapshot:
    t: float
    u: dict[str, Array]  # by species
    flux: dict[str, Array]  # −k∇u in each cell; empty unless it is asked for
    unknowns: Nodal  # they differ from u where a species jumps between cells


Output: TypeAlias = Rows | Snapshot | None  # None marks a point to stop at


class Engine(ABC):
    """A new engine supplies `name`, `t`, `_advance` and `stats`, and gets a place in `choice.py`.

    If it can continue from a checkpoint, it extends `state` and `restore`. Otherwise it starts again from
    t = 0, and the outputs up to `reached` are not stored twice.
    """

    name: ClassVar[str]

    def __init__(self, prepared: Prepared) -> None:
        self.prepared = prepared
        self.settings = prepared.settings
        self.discrete = prepared.discrete
        self.series = prepared.series
        self.reached = -np.inf  # all outputs up to this time have been given out
        self.passed = 0.0  # the time that it has got to, where the outputs lag behind
        self.fallback: str | None = None  # why it has taken over from another engine
        self.estimate: float | None = None  # of the relative error that the engine adds to the time method's
        self._peaks = np.array([abs(u).max() for u in prepared.initial.values()])  # of each species so far
        self.trace: Trace | None = None  # if the error from the mesh is wanted
        if prepared.traced:
            self.trace = Trace(
                self.settings.stepping, prepared.times[prepared.times > 0], self.discrete.system
            )
        self._watched = self.trace.watched if self.trace else np.zeros(0)

    @property
    @abstractmethod
    def t(self) -> float:
        """The time up to which the solution is known, which a failure names."""

    @abstractmethod
    def _advance(self, times: Array) -> Iterator[Output]:
        """The outputs at these times, all after 0. Keeps `reached`, `_peaks` and `trace` up to date."""

    @abstractmethod
    def stats(self, seconds: float) -> Stats:
        """The work done so far."""

    def factors(self) -> list[Factors]:
        """Those that the finished run has left, with real shifts."""
        return []

    def outputs(self) -> Iterator[Output]:
        """The rows, the frames and the final field in order of time."""
        times = self.prepared.times
        times = times[(times > max(self.reached, 0)) | (times == times[-1])]
        try:
            if self.reached < 0:
                yield from self._at_zero()
            yield from self._advance(times)
            self._check_result()
        except (StepFailed, SolveError) as cause:
            if isinstance(cause, SolveError) and cause.t is not None:
                raise
            t = self.t
            raise SolveError(f"The solve failed after t = {t:.10g}: {str(cause).rstrip('.')}.", t) from None

    def take_over(self, other: "Engine", reason: str) -> None:
        """Start again from t = 0, and give out what the other engine has not."""
        self.reached, self.fallback = other.reached, reason

    def state(self) -> State:
        return {"reached": self.reached, "peak": self._peaks}

    def restore(self, state: State) -> None:
        self.reached = state["reached"]
        self._peaks = np.atleast_1d(state["peak"])

    def _check_result(self) -> None:
        """Warn of what only the finished run shows."""
        for name, peak in zip(self.prepared.initial, self._peaks, strict=True):
            self.settings.stepping.check_scale(
                peak, name if self.discrete.problem.has_species else "the solution"
            )

    def _at_zero(self) -> Iterator[Rows | Snapshot]:
        """These show the initial data as given, before the boundary values act."""
        if 0 in self.settings.times:
            yield Rows(self.prepared.first_row)
        if 0 in self.settings.frames:
            yield self._picture(0.0, self.prepared.initial)
        self.reached = 0.0

    def _snapshot(self, t: float, y: Array) -> Snapshot:
        return self._picture(t, self.discrete.field(t, y))

    def _picture(self, t: float, u: Nodal) -> Snapshot:
        equations = self.discrete.equations if self.settings.flux and t in self.settings.frames else []
        with np.errstate(all="ignore"):
            flux = {own.name: in_cells(own, t or np.nextafter(0, 1), u) for own in equations}
        return Snapshot(t, self.discrete.at_nodes(u), flux, u)

    def _wanted(self, t: Array) -> tuple[Array, list[int]]:
        """Which of the times have a row, and which a field."""
        rows = among(t, self.settings.times) & (t > self.reached)
        return rows, np.flatnonzero(among(t, self.settings.frames) | (t == self.prepared.times[-1])).tolist()


def among(values: Array, ordered: Array) -> Array:
    return np.searchsorted(ordered, values, "right") > np.searchsorted(ordered, values, "left")
