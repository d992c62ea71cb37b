"""Stepping: the time method integrates the whole system. It suits every problem."""

from collections.abc import Iterator

import numpy as np

from subdiff.arrays import Array, State
from subdiff.engines.engine import Engine, Output, Rows
from subdiff.engines.prepared import Prepared
from subdiff.errors import warn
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

    @property
    def t(self) -> float:
        return self._integrator.t

    def _advance(self, times: Array) -> Iterator[Output]:
        integrator = self._integrator
        for samples in integrator.sample(times):
            if samples is None:
                self.prepared.diagnostics.after_step(integrator.t, integrator.y)
                if not integrator.stepping.given:
                    self._peaks = np.maximum(self._peaks, self.discrete.peaks(integrator.y))
                self.reached = max(self.reached, min(integrator.t, integrator.stepping.end))
                yield None
                continue
            rows, fields = self._wanted(samples.t)
            if rows.any():
                yield Rows(np.c_[samples.t[rows], self.series.of_samples(samples.only(rows))])
            yield from (self._snapshot(samples.t[i], samples.y[i]) for i in fields)

    def stats(self, seconds: float) -> Stats:
        return self._integrator.stats(seconds)

    def state(self) -> State:
        note = {} if self.fallback is None else {"fallback": self.fallback}
        return super().state() | {"integrator": self._integrator.state()} | note

    def restore(self, state: State) -> None:
        super().restore(state)
        self._integrator.restore(state["integrator"])
        self.fallback = state.get("fallback")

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
