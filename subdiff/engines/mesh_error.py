"""A finished run's error from its mesh: how large it is, where it is worst, and which cells cause it."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from subdiff.arrays import Array
from subdiff.engines.finer import BEYOND, compared
from subdiff.engines.instants import leading_to
from subdiff.engines.prepared import Prepared
from subdiff.engines.trace import Trace
from subdiff.errors import InputError, warn
from subdiff.fem.mesh_error.derived import passed_on
from subdiff.fem.mesh_error.equation import ErrorEquation, Sample
from subdiff.fem.mesh_error.judging import Judged
from subdiff.fem.mesh_error.outputs import Outputs, Reading
from subdiff.fem.mesh_error.solver import Factors
from subdiff.fem.mesh_error.spaces import Spaces
from subdiff.fem.mesh_error.terms import Terms
from subdiff.integrate.linear import Factorizer, NotFinite
from subdiff.integrate.multigrid import FACTORIZERS
from subdiff.machine import available_memory
from subdiff.mesh.footprint import shortage
from subdiff.mesh.mesh import Mesh

_HASTY, _ROUGH, _THOROUGH = 0.35, 0.15, 0.05  # relative, of the last correction in each step
_LARGE = 20_000  # enriched unknowns, from which a further round costs a notable share of plain diffusion
_ITERATED = 0.03  # where solves iterate
WARNED_FROM = 0.02
_NOTABLE = 0.005  # a first estimate that is off fourfold could hide that
_HOPELESS = 0.15  # an estimate that needs no second look
_PASSING = 0.05, 3.0  # an error before a result that counts as large: by itself, and beside the estimate
_FORGETFUL = 0.7  # the order from which errors die away nearly exponentially
_E_FOLDS = 3.0  # of growth
_SWINGING = 24  # states, which a run with an order above 1 needs for about two swings
_APART = 3.0  # a factor within which two estimates agree
# Unknowns of a run that is repeated on halved cells, unless a tolerance asks for that.
_MOST_COMPARED = 50_000
_MOST_OUTPUTS = 4000  # that are judged


class Worst(NamedTuple):
    error: float  # relative
    where: str  # in words, as in "flux.left at t = 0.5"


class MeshError:
    def __init__(self, prepared: Prepared, trace: Trace, known: Sequence[Factors], rows: Array) -> None:
        """`known` are the run's factors, and each of its `rows` holds t and the series.

        With a tolerance, it can also tell the `contributions`.
        """
        self._prepared, self._known, self._rows = prepared, known, rows
        self._thorough = prepared.discrete.problem.tolerance is not None
        outputs = prepared.times[prepared.times > 0]
        self._times = np.union1d(outputs[:_MOST_OUTPUTS], outputs[:: -1 - len(outputs) // _MOST_OUTPUTS])
        prepared.factorizer.rtol = _ITERATED
        times, ys = trace.outline()
        self._check_memory(len(times))
        self._spaces = Spaces(prepared.discrete.equations)
        self._terms = Terms(self._spaces)
        self._outputs = [
            Outputs(self._spaces, own, self._terms, prepared.series.columns_of(own.equation), outputs[-1])
            for own in self._spaces.all
        ]
        large = self._spaces.size > _LARGE and prepared.discrete.system.dissipative
        self._follow(times, ys, _THOROUGH if self._thorough else _HASTY if large else _ROUGH)
        if self._has_passed() and not self._is_unreliable():
            times, ys = trace.outline(closely=True)
            self._check_memory(len(times))
            self._follow(times, ys, _THOROUGH)
        self.located = True  # whether the `contributions` account for it
        if not self._is_unreliable():
            return
        if self._thorough or prepared.discrete.system.size <= _MOST_COMPARED:
            self._compare(times, ys)
        elif self.worst.error > _NOTABLE:
            warn(
                f"the error from the mesh is estimated at {self.worst.error:.1%}, but with waves, a fast "
                "flow or growth that may be off tenfold. mesh.tolerance, or subdiff converge, checks it on "
                "a finer mesh"
            )

    @property
    def _passing(self) -> float:
        return max(judged.passing for judged in self._judged)

    def _has_passed(self) -> bool:
        """A large error that has passed leaves a little of itself in long steps. Short ones then decide."""
        error, passing = self.worst.error, self._passing
        forgetful = self._prepared.discrete.system.stores.steepest.max() > _FORGETFUL
        matters = error < _HOPELESS and (self._thorough or error > WARNED_FROM)
        return forgetful and matters and passing > max(_PASSING[0], _PASSING[1] * error)

    def _is_unreliable(self) -> bool:
        """Long steps lose a wave's phase and a sharp front's place, and growth magnifies their errors."""
        error, discrete = self.worst.error, self._prepared.discrete
        if self._equation.e_folds > _E_FOLDS and (self._thorough or error > _NOTABLE):
            return True
        character = self._terms.character
        swings = discrete.system.stores.of_rates and len(self._readings[0]) > _SWINGING
        doubted = self._thorough or error > WARNED_FROM
        pulse = doubted and discrete.system.flows and len(self._prepared.settings.stepping.breaks) > 0
        return (swings or pulse or character.swept or character.injecting) and error < _HOPELESS

    def _compare(self, times: Array, ys: Array) -> None:
        estimate = self.worst.error
        finer = compared(self._prepared, self._outputs, times, ys, self._readings)
        self._judge(times, finer)
        self.located = self.worst.error / _APART <= estimate <= self.worst.error * _APART

    def _check_memory(self, samples: int) -> None:
        extent = self._prepared.extent
        needed = extent.memory(self._prepared.settings.linear, 0, 1) + extent.of_estimate(
            samples, self._thorough
        )
        if needed > (available := available_memory()):
            raise InputError(shortage(needed, available))

    def _follow(self, times: Array, ys: Array, accuracy: float) -> None:
        """The error through these states of the run."""
        fine = [leading_to(self._prepared.settings.stepping, t) for t in times.tolist()]
        self._equation = ErrorEquation(self._prepared.discrete, self._spaces, self._terms, times, ys, fine)
        self._samples: list[Sample] = []
        self._readings: list[list[Reading]] = [[] for _ in self._outputs]
        for sample in self._equation.samples(self._factorizer(), self._known, accuracy):
            for own, readings in zip(self._outputs, self._readings, strict=True):
                readings.append(own.read(sample))
            self._samples += [sample] * self._thorough
        self._judge(times)

    def _judge(self, times: Array, finer: Array | None = None) -> None:
        """`finer` are the rows of a run on halved cells."""
        self._judged = []
        for own, readings in zip(self._outputs, self._readings, strict=True):
            values, counts = self._results(own, self._rows)
            known = None if finer is None else BEYOND * (self._results(own, finer)[0] - values)
            self._judged.append(Judged(times, readings, self._times, values, counts, known))
        if not all(np.isfinite(judged.relative).all() for judged in self._judged):
            raise NotFinite("its equation has no finite solution")
        self.worst = max(map(self._worst, self._outputs, self._judged), key=lambda worst: worst.error)
        if self._prepared.series.derived.names:
            self._judge_derived()

    def _judge_derived(self) -> None:
        """A derived series may magnify the errors of its columns, which then count for as much."""
        series, given = self._prepared.series, np.isin(self._times, self._rows[:, 0])
        rows = self._rows[np.isin(self._rows[:, 0], self._times)]
        places = {
            column: (judged, i)
            for own, judged in zip(self._outputs, self._judged, strict=True)
            for i, name in enumerate(own.names, 1)
            if (column := self._column(own, name)) in series.derived.reads
        }
        if not (places and len(rows)):
            return

        def derive(values: Mapping[str, Array]) -> dict[str, Array]:
            columns = self._prepared.columns(np.transpose(list(values.values())))
            return {name: columns[name] for name in series.derived.names}

        errors = {column: judged.errors[given, i] for column, (judged, i) in places.items()}
        for name, relative, blame in passed_on(
            derive, dict(zip(["t", *series.names], rows.T, strict=True)), errors
        ):
            if relative.max() > self.worst.error:
                self.worst = Worst(float(relative.max()), f"{name} at t = {rows[relative.argmax(), 0]:.6g}")
            for column, (judged, i) in places.items():
                judged.relative[given, i] = np.maximum(judged.relative[given, i], relative * blame[column])

    def _factorizer(self) -> Factorizer:
        factorizer = FACTORIZERS[self._prepared.settings.linear](self._prepared.discrete.system)
        factorizer.rtol = _ITERATED
        return factorizer

    def _column(self, outputs: Outputs, name: str) -> str:
        return f"{outputs.own.name}." * self._prepared.discrete.problem.has_species + name

    def _results(self, outputs: Outputs, rows: Array) -> tuple[Array, Array]:
        """At the judged times: the values of its columns, and a mark for each result that is given out."""
        names = self._prepared.series.names
        values = np.zeros((len(self._times), 1 + len(outputs.names)))
        counts = np.ones(values.shape, bool)
        for i, name in enumerate(outputs.names, 1):
            counts[:, i] = np.isin(self._times, rows[:, 0]) & (self._column(outputs, name) in names)
            if counts[:, i].any():
                column = rows[:, 1 + names.index(self._column(outputs, name))]
                values[:, i] = np.interp(self._times, rows[:, 0], column)
        return values, counts

    def _worst(self, outputs: Outputs, judged: Judged) -> Worst:
        row, entry = np.unravel_index(judged.relative.argmax(), judged.relative.shape)
        what, near = outputs.own.name, ""
        if entry:
            what = self._column(outputs, outputs.names[entry - 1])
        else:
            near = f", near {_centre(outputs.own.equation.space.mesh, judged.cells[row])}"
        return Worst(float(judged.relative[row, entry]), f"{what} at t = {self._times[row]:.6g}{near}")

    def contributions(self, above: float) -> Array:
        """To the errors that exceed this: by direction of the mesh and by cell, in no particular unit."""
        weights = [judged.weights(above) for judged in self._judged]

        def data(k: int) -> tuple[Array, Array]:
            load, held = np.sum(
                [
                    own.adjoint_data(self._samples[k], of[k])
                    for own, of in zip(self._outputs, weights, strict=True)
                ],
                axis=0,
            )
            return load, held

        of_bubbles = self._equation.contributions(self._samples, data, self._factorizer(), _ROUGH)
        return np.sum([own.by_cell(of_bubbles) for own in self._spaces.all], axis=0)


def _centre(mesh: Mesh, cell: int) -> str:
    """With the digits that tell it from its neighbours."""
    cells = np.array([cell])
    digits = 1 - math.floor(math.log10(np.ptp(mesh.nodes_of(cells), axis=2).min()))
    along = zip(
        "xyz", mesh.centres(cells).ravel(), np.count_nonzero(mesh.embedding.axes, axis=1), strict=True
    )
    return ", ".join(f"{name} = {round(x, digits):z.12g}" for name, x, varies in along if varies)
