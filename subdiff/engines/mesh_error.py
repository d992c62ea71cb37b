"""A finished run's error from its mesh: how large it is, where it is worst, and which cells cause it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from subdiff.arrays import Array
from subdiff.engines.prepared import Prepared
from subdiff.engines.trace import Trace, leading_to
from subdiff.errors import InputError
from subdiff.fem.mesh_error.equation import ErrorEquation, Sample
from subdiff.fem.mesh_error.judging import Judged
from subdiff.fem.mesh_error.outputs import Outputs, Reading
from subdiff.fem.mesh_error.solver import Factors
from subdiff.integrate.linear import Factorizer, NotFinite
from subdiff.integrate.multigrid import FACTORIZERS
from subdiff.machine import available_memory
from subdiff.mesh.footprint import shortage

_ROUGH, _THOROUGH = 0.15, 0.03  # relative, of the last correction in each step; the second guides refinement
_ITERATED = 0.03  # where solves iterate
_MOST_OUTPUTS = 4000  # that are judged


class Worst(NamedTuple):
    error: float  # relative
    where: str  # in words, as in "flux.left at t = 0.5"


class MeshError:
    def __init__(self, prepared: Prepared, trace: Trace, known: Sequence[Factors], rows: Array) -> None:
        """`known` are the run's factors, and each of its `rows` holds t and the series.

        With a tolerance, it can also tell the `contributions`.
        """
        self._prepared, discrete, stepping = prepared, prepared.discrete, prepared.settings.stepping
        thorough = discrete.problem.tolerance is not None
        times, extent = np.array(trace.times), prepared.extent
        needed = extent.memory(prepared.settings.linear, 0, 1) + extent.of_estimate(len(times), thorough)
        if needed > (available := available_memory()):
            raise InputError(shortage(needed, available))
        self._equation = equation = ErrorEquation(
            discrete, times, trace.states, lambda t: leading_to(stepping, t)
        )
        spaces, rule = equation.spaces, equation.terms.rule
        self._outputs = [
            Outputs(spaces, own, rule, prepared.series.columns_of(own.equation), stepping.end)
            for own in spaces.all
        ]
        self._samples: list[Sample] = []
        readings: list[list[Reading]] = []
        prepared.factorizer.rtol = _ITERATED
        for sample in equation.samples(self._factorizer(), known, _THOROUGH if thorough else _ROUGH):
            readings.append([own.read(sample) for own in self._outputs])
            self._samples += [sample] * thorough
        outputs = prepared.times[prepared.times > 0]
        self._times = np.union1d(outputs[:_MOST_OUTPUTS], outputs[:: -1 - len(outputs) // _MOST_OUTPUTS])
        self._judged = [
            Judged(times, of_one, self._times, *self._results(own, rows))
            for own, of_one in zip(self._outputs, zip(*readings, strict=True), strict=True)
        ]
        if not all(np.isfinite(judged.relative).all() for judged in self._judged):
            raise NotFinite("its equation has no finite solution")
        self.worst = max(map(self._worst, self._outputs, self._judged), key=lambda worst: worst.error)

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
            mesh = outputs.own.equation.space.mesh
            centre = mesh.centres(judged.cells[[row]]).ravel()
            varying = np.count_nonzero(mesh.embedding.axes, axis=1)
            near = ", near " + ", ".join(
                f"{c} = {x:.6g}" for c, x, used in zip("xyz", centre, varying, strict=True) if used
            )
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
        return np.sum([own.by_cell(of_bubbles) for own in self._equation.spaces.all], axis=0)
