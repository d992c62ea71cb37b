"""What every engine starts from: the problem assembled and checked, with its settings completed."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from subdiff.arrays import Array
from subdiff.engines.budget import Extent
from subdiff.engines.settings import Settings
from subdiff.errors import warn
from subdiff.fem.diagnostics import Diagnostics
from subdiff.fem.discrete import Discretization
from subdiff.fem.series import Series
from subdiff.integrate.growth import Linearization
from subdiff.integrate.methods import check_method
from subdiff.integrate.multigrid import FACTORIZERS
from subdiff.model.fields import Field, Tabulated, as_input_error
from subdiff.model.problem import Problem

_ROWS = 20  # of a table, which take as many steps as its response to one jump


class Prepared:
    """Building one assembles the problem, and raises or warns of what is wrong with it for any engine."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        engine: str,
        columns: Sequence[str] | None = None,
        traced: bool = False,
    ) -> None:
        """The settings are `completed`. They get a linear solver with which this engine fits the machine.

        A run that is `traced` keeps what the estimate of its error from the mesh needs.
        """
        self.traced = traced
        self.extent, self.asked = Extent.of(problem), settings
        self.settings = settings = self._with_linear(engine)
        end = settings.stepping.end
        first = settings.stepping.first
        self.discrete = discrete = Discretization(problem, first)
        check_method(settings.stepping, discrete.system.stores, "time.method")
        self.series = Series(discrete, settings.probes, columns, settings.exact, settings.series)
        self.initial = discrete.initial_field()
        self.diagnostics = Diagnostics(discrete)
        with as_input_error():
            discrete.plan(end, self.initial)
        self.diagnostics.before(self.initial, [first, end / 2, end])
        self.diagnostics.check_round_off(self.initial, first, end, FACTORIZERS[settings.linear])
        if settings.stepping.given:  # the last step is the longest
            self.diagnostics.check_step(settings.stepping.length(settings.stepping.count - 1))
        self.start = discrete.start(self.initial)
        self.factorizer = FACTORIZERS[settings.linear](discrete.system)
        self.times = np.unique(np.r_[settings.times, settings.frames, end])  # of every output

    def for_engine(self, engine: str) -> "Prepared":
        """The same for another engine, which goes on counting the factorisations."""
        other = copy(self)
        other.settings = self._with_linear(engine)
        other.factorizer = FACTORIZERS[other.settings.linear](self.discrete.system)
        other.factorizer.count = self.factorizer.count
        return other

    def _with_linear(self, engine: str) -> Settings:
        asked = self.asked
        return replace(asked, linear=self.extent.choose_linear(asked.stepping, asked.linear, engine))

    @cached_property
    def first_row(self) -> Array:
        """t = 0, and the series of the initial data as given."""
        with as_input_error():
            return np.c_[0.0, self.series.at_zero(self.initial)]

    def columns(self, rows: Array) -> dict[str, Array]:
        """By name, with t and the derived series, from rows that hold t and the others."""
        names, derived = ["t", *self.series.names], self.series.derived
        found = dict(zip(names, rows.T, strict=True))
        if derived.names:
            found |= derived(found, dict(zip(names, self.first_row.T, strict=True)))
        return found

    def starts_sharply(self) -> bool:
        """Whether the data are narrower than the cells, or the start grows by e before a first result."""
        if self.discrete.has_narrow_data:
            return True
        stepping = self.settings.stepping
        first = stepping.first if stepping.given else self.times[self.times > 0][0]
        return Linearization(self.factorizer, first, self.start.y).rate(1 / first) > 0


def completed(settings: Settings, problem: Problem) -> Settings:
    """With the jumps in the problem's data among the breaks."""
    stepping = settings.stepping
    if not stepping.given:
        tables = [field for field in problem.fields() if isinstance(field, Tabulated)]
        others = [field for field in problem.fields() if field not in tables]
        rows, jumps = (_breaks(fields, stepping.end) for fields in (tables, others))
        jumps = np.union1d(stepping.breaks, jumps)
        # Above order 1, the flux after a jump has no integral, so no sum of such responses gives a table's.
        long = len(rows) > _ROWS * len(tables) and not any(own.of_rate for own in problem.derivatives)
        stepping = replace(
            stepping, breaks=np.union1d(jumps, rows), bends=np.setdiff1d(rows if long else [], jumps)
        )
    elif ((settings.times > 0) & (settings.times < stepping.first * (1 - 1e-9))).any():
        warn("some output times lie within the first step, where a straight line misses the solution's t^α")
    return replace(settings, stepping=stepping)


def _breaks(fields: Sequence[Field], end: float) -> Array:
    times = np.unique(np.concatenate([np.zeros(0), *(field.breaks(end) for field in fields)]))
    return times[(times > 0) & (times < end)]
