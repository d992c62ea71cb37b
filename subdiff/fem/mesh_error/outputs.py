"""What an error in the enriched space does to the field and to the columns of one species."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from subdiff.arrays import Array
from subdiff.fem.assembly import assemble
from subdiff.fem.columns import Columns
from subdiff.fem.mesh_error.equation import Sample
from subdiff.fem.mesh_error.fluxes import FluxErrors
from subdiff.fem.mesh_error.spaces import Enriched, Spaces
from subdiff.fem.mesh_error.terms import Terms
from subdiff.fem.terms import Nodal

# Of the field, or of the largest flux: a column that stays below this is judged against it.
_NEGLIGIBLE = 0.05
DECAYED = 1e-5  # of its largest size: the same for a field that has died away
_SMALL = 0.05  # of the norm: a lesser error leaves it as it is
_NEAR = 0.5  # of the mean distance that u has spread from the point sources


class Reading(NamedTuple):
    """At one sample. The first entry of each array is the field's, and the others are the columns'."""

    errors: Array
    sizes: Array  # what cancels in each
    floors: Array  # below which it is negligible
    cell: int  # with the largest error


class Outputs:
    """`names` are those of the columns that it judges. The norm's error is less than the field's."""

    def __init__(self, spaces: Spaces, own: Enriched, terms: Terms, columns: Columns, end: float) -> None:
        self._spaces, self.own, self._gram = spaces, own, columns.gram
        self._rule = rule = terms.rule
        self._rates = terms.character.rates[own.name]
        equation, nodes = own.equation, own.element.nodes
        shares = rule.tested(np.ones((1, 1)))
        self._volumes = shares[:nodes].sum(axis=0)
        # Positive weights of the nodes, which serve for sizes.
        self._lumps = np.bincount(own.dofs[:nodes].ravel(), np.tile(self._volumes / nodes, nodes))
        self._peak = self._lumps @ abs(equation.initial.u)  # of ∫|u| so far
        self._rate = rate = min(derivative.symbol(-np.log(end)) for derivative in equation.masses)
        self._capacities = equation.mass.diagonal() * (rate * equation.mass.sum() / equation.mass.trace())

        rows: dict[str, tuple[Array, Array]] = {}  # cells, and the weight of each of their functions
        for name, probe in columns.probes.items():
            sides = probe.within.shape[1]
            rows[name] = probe.cells[:sides], own.element.values(probe.within) / sides
        for name, cells in columns.means.items():
            rows[name] = cells, shares[:, cells] / self._volumes[cells].sum()
        entries = (own.entries(np.full(len(row[0]), i), *row) for i, row in enumerate(rows.values()))
        self._sums = assemble(entries, (len(rows), spaces.size))
        self._integral = np.bincount(
            own.dofs.ravel(), (shares if own.factors is None else shares * own.factors).ravel()
        )
        self._fluxes = FluxErrors(spaces, own, columns)
        self.names = ["integral", *rows, *self._fluxes.names]

    def read(self, sample: Sample) -> Reading:
        own, error, u = self.own, sample.error, sample.u[self.own.name]
        squares, volume = self._squares(error) * self.counted(sample.u), self._volumes.sum()
        norm = np.sqrt(u @ (self._gram @ u))
        if squares.sum() > (_SMALL * norm) ** 2:
            norm = np.sqrt(self._squares(error + self._spaces.vector(sample.u)).sum())
        gross = self._lumps @ abs(u)
        self._peak = max(self._peak, gross)
        faint, sums = max(DECAYED * self._peak / volume, self._noise(sample.u)), np.ones(self._sums.shape[0])
        swing = max(min(u.max(), -u.min()), 0)  # where u takes both signs, 0 is no special value
        parts = [
            ([np.sqrt(squares.sum())], [norm], [faint * np.sqrt(volume)]),
            ([self._integral @ error[own.part]], [gross - abs(self._lumps @ u)], [faint * volume]),
            (self._sums @ error, swing * sums, max(_NEGLIGIBLE * norm / np.sqrt(volume), faint) * sums),
        ]
        if self._fluxes.names:
            errors, sizes, largest = self._fluxes.read(sample)
            # The flux that would change the content as much within the run.
            moving = self._capacities @ (abs(u - own.equation.initial.u) + faint)
            parts.append((errors, sizes, np.full(len(errors), _NEGLIGIBLE * max(largest, moving))))
        errors, sizes, floors = map(np.concatenate, zip(*parts, strict=True))
        return Reading(errors, sizes, floors, int((squares / self._volumes).argmax()))

    def _noise(self, u: Nodal) -> float:
        """What it may get from sources that cancel, as those of a species that stays 0."""
        fed = sum(rate * abs(u[name]).max() for name, rate in self._rates.items() if name != self.own.name)
        return DECAYED * fed / (self._rate + self._rates.get(self.own.name, 0.0))

    def _squares(self, vector: Array) -> Array:
        runs = self.own.runs(slice(None))
        return np.concatenate([self._rule.squares(self.own.local(vector, cells), cells) for _, cells in runs])

    def counted(self, u: Nodal) -> Array | bool:
        """Marks the cells that count for the field: all but those near a point at which u is infinite."""
        equation = self.own.equation
        if self._distances is None:
            return True
        spread = abs(u[equation.name] - equation.initial.without_releases)[equation.space.cell_dofs].mean(
            axis=0
        )
        return (
            self._distances * (spread @ self._volumes) >= _NEAR * (spread * self._distances) @ self._volumes
        )

    @cached_property
    def _distances(self) -> Array | None:
        space = self.own.equation.space
        places = [
            place.x
            for own in self._spaces.all
            for well in own.equation.species.wells
            for place in well.places
        ]
        if not places or (space.mesh.dimension == 1 and space.symmetry is None):
            return None
        return KDTree(places).query(space.mesh.centres(slice(None))[..., 0].T)[0]

    def adjoint_data(self, sample: Sample, weights: Array) -> tuple[Array, Array]:
        """The load and the held values of the adjoint problem for this sum of the errors of a `Reading`."""
        own, rule = self.own, self._rule
        of_field, of_integral, of_sums, of_fluxes = np.split(weights, [1, 2, 2 + self._sums.shape[0]])
        load, held = self._sums.T @ of_sums, np.zeros(self._spaces.size)
        load[own.part] += of_integral * self._integral
        if of_field.any():
            local = own.local(sample.error) * self.counted(sample.u)
            load[own.part] += (
                of_field / np.sqrt(rule.squares(local).sum()) * own.total(rule.tested(rule.values.T @ local))
            )
        if of_fluxes.any():
            load += self._fluxes.direct(sample).T @ of_fluxes
            held[own.nodes] = -self._fluxes.gauges.T @ of_fluxes
        return load, held
