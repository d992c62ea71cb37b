"""Solves the cases of a fit at the measured times and places, and compares."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from subdiff.arrays import Array
from subdiff.engines.settings import check_settings
from subdiff.errors import InputError, SolveError
from subdiff.files.case import Case
from subdiff.files.tables.measurements import Curve
from subdiff.model.problem import Problem
from subdiff.studies.fitting.experiments import Experiment
from subdiff.studies.fitting.solving import Request, Solved, Solver, Task, requests

RTOL = 1e-6
NEGLIGIBLE = 1e-4  # of the data's size: a difference that the errors of the solves might explain
_REMEMBERED = 10**7  # values of earlier solves
_MORE_STEPS = 20  # times those at the start of a search
_TRIES = 3  # by which the shortcut may fail more often than it works

Trial: TypeAlias = Sequence[Mapping[str, Any]]  # for each setup, the keys to change in its case
Outcome: TypeAlias = Solved | InputError | SolveError


class Part(NamedTuple):
    """A curve, with its place in the vectors of the comparison."""

    file: int
    setup: int
    curve: Curve
    rows: slice


def rows_of(parts: Iterable[Part]) -> Array:
    return np.r_[tuple(part.rows for part in parts)]


@dataclass(eq=False)
class Setup:
    """One case, whose solve serves all the files that share its values."""

    case: Case
    curves: list[Curve]
    rows: Array
    logarithmic: bool
    mesh: Problem  # whose cells every solve takes, moved to its own edges
    credit: int = _TRIES  # of the shortcut
    most_steps: int = 0  # of a solve at which a search began
    known: dict[tuple[str, bool, bool], Outcome] = field(default_factory=dict)

    @property
    def quick(self) -> bool:
        """Whether its solves should try the shortcut."""
        return self.credit > 0

    def take_mesh(self, problem: Problem) -> None:
        self.mesh = problem
        self.known.clear()

    def task(
        self,
        changes: Mapping[str, Any],
        curves: Sequence[Curve] | None = None,
        tried: bool = False,
        **how: bool,
    ) -> Task:
        """For the measured curves, or others within their times.

        Values that are only `tried` may be absurd, and make the steps crawl. Their solve gives up early.
        """
        options = self._options | ({"max_steps": _MORE_STEPS * max(self.most_steps, 100)} if tried else {})
        wanted = self._requests if curves is None else requests(curves, self.mesh.has_species)
        return Task(self.case.changed(changes), self.mesh, wanted, options, **how)

    @cached_property
    def _requests(self) -> list[Request]:
        return requests(self.curves, self.mesh.has_species)

    @cached_property
    def _options(self) -> dict[str, Any]:
        stepping = check_settings(self.case.options).stepping
        sizes = abs(np.concatenate([curve.values for curve in self.curves]))
        # A run may stop at the last measurement, unless its end sets the grid.
        shortest = stepping.end if "steps" in self.case.options else stepping.dt or 0
        end = max(shortest, *(curve.t[-1] for curve in self.curves)) or stepping.end
        options: dict[str, Any] = {"end": end, "rtol": min(stepping.rtol, RTOL)}
        least = RTOL * (sizes.min() if self.logarithmic else sizes.max() / 100)  # error that would show
        if least and stepping.atol is not None:
            options["atol"] = min(float(stepping.atol), least)
        elif least:
            options["depth"] = least / sizes.max()
        return options


class Comparison:
    """Its vectors have an entry for each measurement: file after file, and curve after curve."""

    def __init__(self, experiments: list[Experiment], apart: bool, logarithmic: bool, solver: Solver) -> None:
        """Files that are not `apart` share a solve where they share their case."""
        self.experiments, self.logarithmic, self.solver = experiments, logarithmic, solver
        cases = [own.case for own in experiments]
        leaders = list(range(len(cases))) if apart else [cases.index(case) for case in cases]
        self.setup_of = np.unique(leaders, return_inverse=True)[1].tolist()  # of each file
        self.parts: list[Part] = []
        for file, own in enumerate(experiments):
            for curve in own.measured.curves:
                first = self.parts[-1].rows.stop if self.parts else 0
                self.parts.append(Part(file, self.setup_of[file], curve, slice(first, first + len(curve.t))))
        self.setups = [self._setup(i, cases[leader]) for i, leader in enumerate(sorted(set(leaders)))]
        self.data = np.concatenate([part.curve.values for part in self.parts])
        self.weights = np.ones(len(self.data))
        self.pools = np.zeros(len(self.data), int)  # rows of one pool share the estimate of their scatter
        sigmas = [part.curve.sigma for part in self.parts if part.curve.sigma is not None]
        if 0 < len(sigmas) < len(self.parts):
            raise InputError("sigma must be given for all of the files, or for none")
        self.sigma = np.concatenate(sigmas) if sigmas else None
        if self.sigma is not None:
            self.weights = (self.data if logarithmic else 1) / self.sigma

    def _setup(self, number: int, case: Case) -> Setup:
        parts = [part for part in self.parts if part.setup == number]
        return Setup(case, [part.curve for part in parts], rows_of(parts), self.logarithmic, case.problem)

    @property
    def known_sigma(self) -> bool:
        return self.sigma is not None

    @property
    def size(self) -> float:
        """Of the weighted residuals, if the model were off by its whole value."""
        return float(np.linalg.norm(self.weights * (1 if self.logarithmic else self.data)))

    @property
    def variation(self) -> float:
        """The weighted sum of squares about a constant for each curve. Short curves share theirs."""
        values, total = np.log(self.data) if self.logarithmic else self.data, 0.0
        keys = [(part.curve.series, part.file if len(part.curve.t) > 3 else None) for part in self.parts]
        for key in dict.fromkeys(keys):
            rows = rows_of(part for part, own in zip(self.parts, keys, strict=True) if own == key)
            weights = self.weights[rows]
            total += np.sum((weights * (values[rows] - np.average(values[rows], weights=weights**2))) ** 2)
        return total

    def residuals(self, model: Array) -> Array:
        """Not yet weighted."""
        if not self.logarithmic:
            return model - self.data
        # ln(model/data), continued smoothly below 1e-7 so that a model at or under zero still points uphill.
        return np.arcsinh(model / self.data / 2e-7) + np.log(1e-7)

    def weighted(self, model: Array) -> Array:
        return self.weights * self.residuals(model)

    def misfit_of_shape(self, model: Array) -> float:
        """The norm of the weighted linear residuals, once the model has the best gain and offset."""
        if not np.isfinite(model).all():
            return np.inf
        rest, shape = (
            self.weights * (v - np.average(v, weights=self.weights**2)) for v in (self.data, model)
        )
        if np.linalg.norm(shape) > NEGLIGIBLE * np.linalg.norm(self.weights * model):
            rest -= max(shape @ rest / (shape @ shape), 0) * shape
        return float(np.linalg.norm(rest))

    def rms(self, weighted: Array, rows: Array | slice = slice(None)) -> float:
        """Of these residuals, without their weights."""
        return float(np.sqrt(np.mean((weighted / self.weights)[rows] ** 2)))

    def models(self, trials: Sequence[Trial], quick: bool = True, halved: bool = False) -> list[Array]:
        """Infinite where a solve fails, which makes a search take a shorter step."""
        return [self._joined(outcomes) for outcomes in self._outcomes(trials, quick, halved, tried=True)]

    def model(self, trial: Trial, quick: bool = False, halved: bool = False) -> tuple[Array, list[str]]:
        """With the warnings of its solves. It raises their errors."""
        (outcomes,), messages = self._outcomes([trial], quick, halved, tried=False), list[str]()
        for setup, outcome in zip(self.setups, outcomes, strict=True):
            if not isinstance(outcome, Solved):
                raise outcome
            setup.most_steps = max(setup.most_steps, outcome.stats.steps)
            messages += outcome.warnings
        return self._joined(outcomes), list(dict.fromkeys(messages))

    def forgo_shortcut(self) -> None:
        for setup in self.setups:
            setup.credit = 0

    def _joined(self, outcomes: list[Outcome]) -> Array:
        model = np.empty(len(self.data))
        for setup, outcome in zip(self.setups, outcomes, strict=True):
            model[setup.rows] = outcome.values if isinstance(outcome, Solved) else np.inf
        return np.where(np.isfinite(model), model, np.inf)

    def _outcomes(
        self, trials: Sequence[Trial], quick: bool, halved: bool, tried: bool
    ) -> list[list[Outcome]]:
        """A setup is solved again only for changes that it has not met lately."""
        keys, tasks = list[list[tuple[str, bool, bool]]](), {}
        for trial in trials:
            keys.append([])
            for setup, changes in zip(self.setups, trial, strict=True):
                keys[-1].append(key := (repr(changes), quick and setup.quick, halved))
                is_known = key in setup.known and (tried or isinstance(setup.known[key], Solved))
                if not is_known and (setup, key) not in tasks:
                    tasks[setup, key] = setup.task(changes, tried=tried, quick=key[1], halved=halved)
        for (setup, key), outcome in self.solver.run(tasks).items():
            setup.known[key] = outcome
            if isinstance(outcome, Solved):
                setup.credit += key[1] * (1 if outcome.quick else -1)
                if not outcome.quick:
                    setup.known[key[0], False, halved] = outcome
        found = [[setup.known[key] for setup, key in zip(self.setups, own, strict=True)] for own in keys]
        for setup in self.setups:
            for key in list(setup.known)[: -max(4, _REMEMBERED // len(self.data))]:
                del setup.known[key]
        return found
