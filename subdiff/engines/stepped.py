"""Stepping: the time method integrates the whole system. It suits every problem."""

from collections.abc import Iterator

import numpy as np

from subdiff.arrays import Array, State
from subdiff.engines.engine import Engine, Output, Rows, among
from subdiff.engines.prepared import Prepared
from subdiff.errors import warn
from subdiff.fem.mesh_error.solver import Factors
from subdiff.integrate.confirm import DEEP, SAFE_E_FOLDS
from subdiff.integrate.methods import implicit_integrator
from subdiff.integrate.system import Stats
from subdiff.model.fields import as_input_error


class SteppedEngine(Engine):
    name = "step"

    def __init__(self, prepared: Prepared) -> None:
        super().__init__(prepared)
        with as_input_error():
            self._integrator = implicit_integrator(
                prepared.factorizer, prepared.start, self.settings.stepping, prepared.times
            )
        if self.trace:
            counts = self.discrete.system.fields
            self.trace.begin(prepared.start.y, np.repeat(np.arange(len(counts)), counts))

    @property
    def t(self) -> float:
        return self._integrator.t

    def _advance(self, times: Array) -> Iterator[Output]:
        integrator = self._integrator
        watched = self._watched[self._watched > self.reached]
        for samples in integrator.sample(np.union1d(times, watched)):
            if samples is None:
                self.prepared.diagnostics.after_step(integrator.t, integrator.y)
                if not integrator.stepping.given:
                    self._peaks = np.maximum(self._peaks, self.discrete.peaks(integrator.y))
                self.reached = max(self.reached, min(integrator.t, integrator.stepping.end))
                yield None
                continue
            if self.trace and (noted := among(samples.t, watched)).any():
                self.trace.note(samples.t[noted], samples.y[noted])
            rows, fields = self._wanted(samples.t)
            if rows.any():
                yield Rows(np.c_[samples.t[rows], self.series.of_samples(samples.only(rows))])
            yield from (self._snapshot(samples.t[i], samples.y[i]) for i in fields)

    def stats(self, seconds: float) -> Stats:
        return self._integrator.stats(seconds)

    def factors(self) -> list[Factors]:
        if not (self.settings.stepping.given and self.discrete.system.linear):
            return []
        return [(np.atleast_1d(shift), solve) for shift, solve in self.prepared.factorizer.kept()]

    def state(self) -> State:
        note = {} if self.fallback is None else {"fallback": self.fallback}
        trace = {"trace": self.trace.state()} if self.trace else {}
        return super().state() | {"integrator": self._integrator.state()} | note | trace

    def restore(self, state: State) -> None:
        super().restore(state)
        self._integrator.restore(state["integrator"])
        self.fallback = state.get("fallback")
        if self.trace and "trace" in state:
            self.trace.restore(state["trace"])
        elif self.reached > 0:
            self.trace = None

    def _check_result(self) -> None:
        super()._check_result()
        self._check_regrowth()

    def _check_regrowth(self) -> None:
        integrator, stepping = self._integrator, self.settings.stepping
        if integrator.e_folds <= SAFE_E_FOLDS:
            return
        lowest = integrator.dip * self._peaks.max()
        if integrator.dip < DEEP and (stepping.atol is None or stepping.atol > 1e3 * stepping.rtol * lowest):
            who = "a species" if self.discrete.problem.has_species else "u"
            warn(
                f"{who} grows again after falling to {integrator.dip:.1g} of its size or less, where atol "
                "leaves few digits, so the result may be far off. Give an atol far below its least value"
            )
