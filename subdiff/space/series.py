"""The numbers that describe a field: its norm, integral, probes, region means and boundary fluxes."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from subdiff import checks
from subdiff.arrays import Array, Matrix
from subdiff.errors import InputError
from subdiff.integrate.integrator import Samples
from subdiff.space.discrete import Discretization
from subdiff.space.elements import Patch
from subdiff.space.probes import probe
from subdiff.space.terms import Term, dot, weighted_mass


class Series:
    """Evaluates the columns `names`: all of them, or the `wanted` ones."""

    def __init__(
        self, discrete: Discretization, probes: Mapping[str, Any], wanted: Sequence[str] | None = None
    ) -> None:
        self._discrete, space = discrete, discrete.space
        means = {f"mean.{name}": cells for name, cells in space.mesh.regions.items()}
        self._flux_names = [f"flux.{name}" for name in discrete.boundaries]
        for name in probes:
            if not isinstance(name, str) or name in ("", "t", "norm", "integral", *means, *self._flux_names):
                raise InputError(
                    f"output.probes: {checks.shown(name)} cannot name a probe, as it names a column"
                )
        names = ["norm", "integral", *probes, *means, *self._flux_names]
        checks.known("the series", "column", wanted or (), names)
        self.names = list(wanted or names)
        self._rows = {name: probe(space, f"output.probes.{name}", point) for name, point in probes.items()}
        for name, cells in means.items():
            if name in self.names:
                load = sum(patch.load(1.0) for patch in space.patches(cells))
                self._rows[name] = sparse.csr_array(np.atleast_2d(load / np.sum(load)))
        if "integral" in self.names:
            self._rows["integral"] = sparse.csr_array(self._gram.sum(axis=0)[None])

    @cached_property
    def _gram(self) -> Matrix:
        """The mass matrix without the capacity."""
        space, (first, *others) = self._discrete.space, self._discrete.problem.capacity
        if not others and not first.field.uses:
            return self._discrete.mass / float(first.field(space.nodes))
        return sparse.csr_array(sum(weighted_mass(patch, 1.0) for patch in space.patches()))

    def of_fields(self, times: Array, fields: Array, rates: Array) -> Array:
        """One row for each time. `fields` holds every node; `rates` are those of the system's gauges."""
        columns = {name: (row @ fields.T)[0] for name, row in self._rows.items() if name in self.names}
        if "norm" in self.names:
            size = abs(fields).max(axis=1, keepdims=True) + 1e-300  # the squares of a far tail underflow
            columns["norm"] = size[:, 0] * np.sqrt(dot((fields / size).T, self._gram @ (fields / size).T))
        if any(name in self.names for name in self._flux_names):
            fluxes = np.array([self._fluxes(t, u) for t, u in zip(times.tolist(), fields, strict=True)])
            columns |= zip(self._flux_names, (fluxes + rates if rates.size else fluxes).T, strict=True)
        return np.array([columns[name] for name in self.names]).T

    def of_samples(self, samples: Samples) -> Array:
        return self.of_fields(samples.t, self._discrete.fields(samples.t, samples.y), samples.rates)

    def of_projection(self, samples: Samples, basis: Array) -> Array:
        """The same for y = samples.y @ basis, without forming y. All columns but the norm are affine in y."""
        discrete, t, none = self._discrete, samples.t[:1], np.zeros((1, 0))
        origin = discrete.field(t[0], np.zeros(basis.shape[1]))
        size = abs(samples.y).max() or 1.0
        base = self.of_fields(t, origin[None], none)[0]
        slopes = [self.of_fields(t, discrete.field(t[0], size * v)[None], none)[0] - base for v in basis]
        values = base + samples.y @ np.array(slopes) / size
        for i, name in enumerate(self.names):
            if name in self._flux_names and samples.rates.size:
                values[:, i] += samples.rates[:, self._flux_names.index(name)]
            if name == "norm":
                weighted, gram = self._gram @ origin, self._gram[discrete.free][:, discrete.free]
                quadratic = dot(samples.y.T, np.array([basis @ (gram @ v) for v in basis]) @ samples.y.T)
                squares = quadratic + 2 * samples.y @ (basis @ weighted[discrete.free]) + origin @ weighted
                values[:, i] = np.sqrt(np.maximum(squares, 0))
        return values

    def _fluxes(self, t: float, u: Array) -> Array:
        """The inflow through each boundary, less the gauges' rates.

        Where the value is held, the inflow is what the node's own equation lacks, so the mass balance closes
        exactly. k∇u·n serves only to divide that between boundaries that meet at a node.
        """
        discrete, facets = self._discrete, self._facets
        through, at_nodes = np.zeros(len(facets)), np.zeros(discrete.space.size)

        def add(patch: Patch, density: Array) -> None:
            through[np.searchsorted(facets, patch.facets)] += patch.integral(density)

        for inflow in discrete.inflows:
            for patch in inflow.patches:
                add(patch, inflow.density(patch, t, u))
        for advection in discrete.advection:
            for patch in self._edges[advection]:
                add(patch, -dot(advection.field(patch.x, t), patch.normal) * patch.value(u))
        for diffusion in discrete.diffusion:
            for patch in self._edges[diffusion]:
                density = dot(diffusion.flux(patch, t, u), patch.normal)
                add(patch, density)
                at_nodes += patch.load(density)
        fluxes = self._membership @ through
        return (
            fluxes - discrete.gauges @ (at_nodes + discrete.residual(t, u)) if len(discrete.fixed) else fluxes
        )

    @cached_property
    def _facets(self) -> Array:
        return np.unique(
            np.concatenate([self._discrete.space.mesh.outer_facets, *self._discrete.boundaries.values()])
        )

    @cached_property
    def _membership(self) -> Array:
        return np.array(
            [np.isin(self._facets, facets) for facets in self._discrete.boundaries.values()], float
        )

    @cached_property
    def _edges(self) -> dict[Term, list[Patch]]:
        """The facets of each term's cells on which it adds to a flux."""
        discrete, mesh = self._discrete, self._discrete.space.mesh

        def within(term: Term, facets: Array) -> list[Patch]:
            own = facets[np.isin(facets // len(mesh.kind.sides), term.piece.members)]
            return list(discrete.space.facet_patches(own))

        return {
            **{term: within(term, discrete.held_facets) for term in discrete.diffusion},
            **{term: within(term, mesh.outer_facets) for term in discrete.advection},
        }
