"""The outputs of an engine, gathered in memory into a `Result`."""

import time
from dataclasses import replace

import numpy as np

from subdiff.arrays import Array
from subdiff.engines.choice import stepping_instead
from subdiff.engines.engine import Engine, Rows, Snapshot
from subdiff.engines.mesh_error import MeshError, Worst
from subdiff.engines.settings import Settings
from subdiff.errors import InputError, SolveError, warn
from subdiff.files.results.frames import StoredFrame
from subdiff.files.results.plots.series import Meanings
from subdiff.integrate.krylov.inputs import OutOfReach
from subdiff.integrate.system import Stats
from subdiff.model.misfits import in_words
from subdiff.progress import Progress
from subdiff.studies.fields import Fields
from subdiff.studies.result import Result


class Run:
    def __init__(self, engine: Engine, began: float, keeps_frames: bool = True) -> None:
        self._engine, self._began, self._keeps_frames = engine, began, keeps_frames
        self._rows = [np.zeros((0, 1 + len(engine.series.names)))]
        self._kept: list[Snapshot] = []
        self._final: Snapshot | None = None
        self._done = 0.0  # the fraction that has been reported
        self.mesh_error: MeshError | None = None
        self.unestimated = ""  # why there is none
        self._worst: tuple[float | None, str | None] = None, None

    def finish(self, progress: Progress) -> Result:
        try:
            try:
                self._collect(progress)
                return self._result()
            except OutOfReach as failure:
                cause = str(failure)  # the projection's memory goes with the exception
            self._engine = stepping_instead(self._engine, cause)
            self._collect(progress)
        except SolveError as error:
            error.solution = replace(self._result(), u=None)
            raise
        return self._result()

    def _collect(self, progress: Progress) -> None:
        engine, settings = self._engine, self._engine.settings
        frame_times = set(settings.frames.tolist())
        for item in engine.outputs():
            if item is None:
                self._pause()
                self._done = max(self._done, _fraction(settings, max(engine.reached, engine.passed)))
                progress(self._done)
            elif isinstance(item, Rows):
                self._add_rows(item.values)
            else:
                self._final = item if item.t == settings.stepping.end else None
                if item.t > engine.reached and item.t in frame_times:
                    self._add_frame(item)
        self._ended()
        self._check_derived()
        if engine.trace:
            self._estimate()

    def _check_derived(self) -> None:
        """At t = 0 a ratio is often 0/0, which is no fault."""
        names = self._engine.series.derived.names
        columns = self._engine.prepared.columns(np.vstack(self._rows)) if names else {}
        for name in names:
            for t in columns["t"][~np.isfinite(columns[name]) & (columns["t"] > 0)][:1]:
                warn(f"output.series.{name} is not a finite number at t = {t:.6g}. Check what it divides by")

    def _estimate(self) -> None:
        """If that fails, the result stands without it."""
        engine, problem = self._engine, self._engine.discrete.problem
        assert engine.trace is not None
        try:
            self.mesh_error = MeshError(
                engine.prepared, engine.trace, engine.factors(), np.vstack(self._rows)
            )
        except (InputError, SolveError, ArithmeticError, MemoryError, np.linalg.LinAlgError) as error:
            self.unestimated = (
                "the memory ran out" if isinstance(error, MemoryError) else str(error).rstrip(".")
            )
            warn(
                f"the error from the mesh could not be estimated: {self.unestimated}. Check it with subdiff "
                "converge; mesh.estimate = false skips the estimate"
            )
            return
        measures = (
            Worst(own.share, f"the measure of {in_words(name)}") for name, own in problem.misplaced().items()
        )
        self._worst = max([self.mesh_error.worst, *measures])

    def _pause(self) -> None:
        """The engine's state and the outputs so far belong together here."""

    def _ended(self) -> None:
        """The same after the last output."""

    def _add_rows(self, values: Array) -> None:
        self._rows.append(values)

    def _add_frame(self, frame: Snapshot) -> None:
        self._kept += [frame] * self._keeps_frames

    def _stats(self) -> Stats:
        return self._engine.stats(time.perf_counter() - self._began)

    def _result(self) -> Result:
        engine = self._engine
        series = engine.prepared.columns(np.vstack(self._rows))
        t, nodes = series.pop("t"), engine.discrete.space.nodes.T
        u = None if self._final is None else self._final.u.get("u", self._final.u)
        frames = {float(frame.t): frame.u.get("u", frame.u) for frame in self._kept}
        flux = {float(frame.t): frame.flux.get("u", frame.flux) for frame in self._kept if frame.flux}
        stats, errors = self._stats(), tuple(engine.series.error_names)
        return Result(
            t,
            series,
            nodes,
            u,
            frames,
            stats,
            engine.estimate,
            engine.name,
            engine.fallback,
            flux,
            errors,
            *self._worst,
            tuple(engine.series.derived.names),
            self._fields(),
            self._meanings(),
        )

    def _meanings(self) -> Meanings:
        problem, series = self._engine.discrete.problem, self._engine.series
        species = list(problem.species) if problem.has_species else []
        return Meanings(species, series.error_names, series.derived.sources())

    def _fields(self) -> Fields:
        discrete = self._engine.discrete
        kept = {float(frame.t): frame for frame in (*self._kept, self._final) if frame}
        spaces = {own.name: own.space for own in discrete.equations}
        return Fields(discrete.space, spaces, discrete.problem.units, {**self._stored(), **kept})

    def _stored(self) -> dict[float, StoredFrame]:
        """The frames that went to a folder."""
        return {}


def _fraction(settings: Settings, t: float) -> float:
    """Of the work, by the time t. Adaptive steps tend to crowd where the rows do."""
    stepping = settings.stepping
    elapsed = min(t / stepping.end, 1)
    if stepping.given:
        return elapsed ** (1 / (settings.grading or 1))
    return max(elapsed, float(np.searchsorted(settings.times, t)) / len(settings.times))
