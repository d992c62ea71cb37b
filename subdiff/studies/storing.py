"""A run that writes to a folder as it goes, and can resume from its checkpoint there."""

import signal
import time
from collections.abc import Sequence
from contextlib import AbstractContextManager, suppress
from functools import partial, reduce
from typing import Any

import numpy as np

from subdiff.arrays import Array, State
from subdiff.engines.engine import Engine, Snapshot
from subdiff.errors import InputError, SolveError, warn
from subdiff.fem.broken import BrokenSpace
from subdiff.files.results import checkpoint
from subdiff.files.results.folder import Folder, plain
from subdiff.files.results.frames import Frames, StoredFrame, region_numbers
from subdiff.files.results.plots import figure, plot_series
from subdiff.files.results.plots.fields import draw_frames, telling_times
from subdiff.model.problem import Problem
from subdiff.progress import Progress
from subdiff.studies.collecting import Run
from subdiff.studies.result import Result
from subdiff.studies.signals import on_signals

_FREE_ON_RESUME = (
    "time.end",
    "time.breaks",
    "solver.linear",
    "output.times",
    "output.frames",
    "output.flux",
    "output.series",
    "output.checkpoint_seconds",
)


class StoredRun(Run):
    def __init__(
        self,
        engine: Engine,
        began: float,
        folder: Folder,
        described: dict[str, Any],
        state: State | None,
        halvings: Sequence[Array] = (),
    ) -> None:
        """`halvings` are the refinements that led to its mesh."""
        super().__init__(engine, began)
        self._folder, self._described, self._saved, self._signals = folder, described, -np.inf, list[int]()
        self._halvings = {str(i): own for i, own in enumerate(halvings)}
        self._frames = Frames(folder, "solution", engine.discrete.space)
        self._own_identity = self._identity(engine.settings.stepping.end)
        if state:
            self._resume(state)
        self._frames.write_index()  # before the frames past the checkpoint go
        kept = [checkpoint.NAME, "series.csv", *self._frames.index_files(), *self._frames.files()]
        folder.clear(keep=kept if state else [])
        header = ["t", *engine.series.names, *engine.series.derived.names]
        folder.write_csv("series.csv", header, self._table(np.vstack(self._rows)))
        self._summarize("running")

    def _identity(self, horizon: float) -> dict[str, Any]:
        settings = self._engine.settings.by_key()
        fixed = {
            key: value for key, value in settings.items() if key not in _FREE_ON_RESUME and value is not None
        }
        fixed.pop("output.exact", None)  # the series knows it better than by its text
        return self._engine.discrete.problem.identity(horizon) | fixed | self._engine.series.identity(horizon)

    def _resume(self, state: State) -> None:
        end = self._engine.settings.stepping.end
        if not isinstance(state.get("end"), float):
            raise checkpoint.damaged(self._folder)
        identity = self._identity(state["end"])
        if identity["solver.engine"] in ("auto", checkpoint.writer(state)):
            identity["solver.engine"] = state["identity"].get("solver.engine")
        try:
            checkpoint.check_same(state["identity"], identity)
            if "time.steps" in identity and end != state["end"]:
                raise InputError(
                    f"Cannot resume: time.end was {state['end']:.15g}, and with time.steps another end moves "
                    "every step. Undo that, or run without --resume."
                )
            if state["engine"]["reached"] > end:
                raise InputError(
                    f"Cannot resume: the checkpoint at t = {state['engine']['reached']:g} is past time.end."
                )
            self._engine.restore(state["engine"])
            self._rows, self._frames.times = (
                [np.vstack([*self._rows, state["rows"]])],
                state["frames"].tolist(),
            )
        except InputError:
            raise
        except (KeyError, TypeError, ValueError):
            raise checkpoint.damaged(self._folder) from None
        for name in self._frames.files():
            if not (self._folder.path / name).is_file():
                raise InputError(f"Cannot resume: the frame {self._folder.path / name} is missing.")
        if (
            "version" not in state
            and state["engine"]["reached"] > 0
            and self._engine.prepared.starts_sharply()
        ):
            warn(
                "subdiff 0.1.0 wrote this checkpoint, and it could miss narrow data or fast growth, which "
                "this case has. What it computed is kept: run without --resume to compute that again"
            )

    def finish(self, progress: Progress) -> Result:
        try:
            with _deferred(self._signals), self._frames:
                result = super().finish(progress)
        except (KeyboardInterrupt, SolveError, InputError, OSError, MemoryError) as error:
            with suppress(OSError):
                self._summarize(
                    "interrupted" if isinstance(error, KeyboardInterrupt) else "failed", error=str(error)
                )
            raise
        self._plot(result)
        self._summarize("done")
        return result

    def _plot(self, result: Result) -> None:
        fields, folder = self._fields(), self._folder
        plot_series(folder, result.t, result.series, fields.units, self._meanings())
        frames = {}
        for t in telling_times(sorted(fields.frames), fields.space.mesh.dimension):
            with suppress(InputError):  # a frame from before a resume may be damaged
                frames[t] = fields.at_nodes(t)
        draw_frames(partial(figure, folder, "field.png"), fields.space, frames, fields.units)

    def _stored(self) -> dict[float, StoredFrame]:
        return self._frames.stored()

    def _pause(self) -> None:
        self._frames.keep_up()
        if self._signals or time.monotonic() - self._saved >= self._engine.settings.checkpoint_seconds:
            self._save()
        if self._signals:
            raise KeyboardInterrupt

    def _ended(self) -> None:
        self._save()

    def _save(self) -> None:
        self._rows = [np.vstack(self._rows)]
        state = {
            "engine": self._engine.state(),
            "rows": self._rows[0],
            "frames": np.array(self._frames.times),
            "halvings": self._halvings,
        }
        checkpoint.save(self._folder, self._own_identity, state | {"end": self._engine.settings.stepping.end})
        self._saved = time.monotonic()

    def _add_rows(self, values: Array) -> None:
        super()._add_rows(values)
        self._folder.append_csv("series.csv", self._table(values))

    def _table(self, rows: Array) -> list[list[float]]:
        return np.transpose(list(self._engine.prepared.columns(rows).values())).tolist()

    def _add_frame(self, frame: Snapshot) -> None:
        broken = {
            own.name: frame.unknowns[own.name][own.space.cell_dofs.T]
            for own in self._engine.discrete.equations
            if isinstance(own.space, BrokenSpace)
        }
        self._frames.add(frame.t, frame.u, frame.flux, broken)

    def _summarize(self, status: str, **more: Any) -> None:
        engine = self._engine
        settings = self._own_identity | engine.settings.by_key()
        more |= {"regions": region_numbers(engine.discrete.space.mesh), "krylov_error": engine.estimate}
        more |= {"engine": engine.name, "fallback": engine.fallback}
        more |= dict(zip(("space_error", "space_error_in"), self._worst, strict=True))
        more |= {"cells": engine.discrete.space.mesh.cells, "refinements": len(self._halvings)}
        self._folder.write_summary(status, settings, self._stats(), **self._described, **more)


def as_stored(problem: Problem, state: State) -> tuple[Problem, list[Array]]:
    """On the mesh that a checkpoint was made with, and the refinements that led to that.

    If the case has changed, the mesh is some other one, and the checkpoint is refused for that.
    """

    def matches(own: Problem) -> bool:
        identity = plain(own.identity(1.0))
        return all(identity[key] == state["identity"].get(key) for key in ("mesh", "regions", "boundary"))

    groups = checkpoint.groups(state)  # the reader of the mesh may have found others than it did then
    steps = [state["halvings"][key] for key in sorted(state.get("halvings", ()), key=int)]
    own = problem.with_groups(*groups)
    with suppress(InputError):
        own = reduce(Problem.refined, steps, own)
        if not matches(own) and matches(whole_cells := problem.on_plain_mesh().with_groups(*groups)):
            return whole_cells, []
    return own, steps


def _deferred(received: list[int]) -> AbstractContextManager[None]:
    """Notes the first Ctrl-C or termination, to stop at a checkpoint. A second one stops at once."""

    def note(number: int, frame: Any) -> None:
        received.append(number)
        if len(received) > 1:
            raise KeyboardInterrupt

    return on_signals((signal.SIGINT, signal.SIGTERM), note)
