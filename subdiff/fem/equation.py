"""The equation of one species, assembled over all nodes."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from subdiff.arrays import Array, Matrix
from subdiff.fem.assembly import Entries
from subdiff.fem.elements import Points, Space
from subdiff.fem.flow import Flow
from subdiff.fem.gauges import flux_boundaries, gauges
from subdiff.fem.held import Held
from subdiff.fem.initial import InitialField
from subdiff.fem.terms import Diffusion, Inflow, Nodal, Source, Term
from subdiff.fem.ties import Ties
from subdiff.fem.upwinding.choice import upwinding_of
from subdiff.fem.upwinding.streamline import Streamline
from subdiff.fem.weighting import Weighting, lumped, unweighted
from subdiff.fem.wells import PointSource, releases
from subdiff.memory.derivative import Derivative
from subdiff.model.fields import Field, as_input_error
from subdiff.model.pieces import Piece, Placed, overlaps
from subdiff.model.species import Species

_REMEMBERED_TIMES = 8  # the stages of a step, and its ends
_ROUND_OFF = 1e-14  # of the sum of a column


class Equation:
    def __init__(self, spaces: Mapping[str, Space], species: Species, lump: bool, t_check: float) -> None:
        """`t_check` is a time in the run, at which data that depend on t are tried out.

        With `lump`, each node stores and reacts by itself.
        """
        self.spaces, self.species, self.name = spaces, species, species.name
        self.space = space = spaces[self.name]
        self.lump, self.t_check = lump, t_check
        self.held = Held(space, species.values, Ties(space, species), t_check)
        self.least_capacity = np.empty(space.mesh.cells)
        self.capacities: dict[Derivative, list[Piece]] = defaultdict(list)
        for cells, capacity, memory in overlaps(species.capacity, species.memory, space.mesh.cells):
            self.capacities[memory.field].append(Placed(capacity.group, cells, capacity.field))
        self.diffusion = [Diffusion(spaces, piece, self.name) for piece in species.diffusivity]
        with as_input_error():
            self.masses = {key: self._mass(own, unweighted) for key, own in self.capacities.items()}
            self.flow = Flow(spaces, species, self.held.facets)
            self.upwinding = upwinding_of(
                species, self.flow, self.diffusion, self.held, list(self.capacities.values())
            )
            self.sources = self._sources()
        self.inflows = [term for term in self.sources if term.on_facets]
        self.reactions = [term for term in self.sources if term.field.reads]
        self.terms: list[Term] = [*self.diffusion, *self.flow.terms, *self.sources]
        self.varying = [term for term in self.terms if not term.fixed]
        self.timed = [term for term in self.sources if term.fixed and "t" in term.field.uses]
        self.grows = bool(self.flow.gaining)  # whether that, or a fixed term, rises with the species itself
        self.load = np.zeros(space.size)
        self.upwinding_at = lru_cache(_REMEMBERED_TIMES)(self.upwinding.matrix)
        self.stored = self.masses  # the same with the test functions of the equation
        with as_input_error():
            self._transport = space.matrix(self._transport_entries(t_check))
            if species.upwind and not self.upwinding.timed:
                self._transport = self._transport + self.upwinding.matrix(t_check)
            if isinstance(self.upwinding, Streamline):
                weighted = self.upwinding.weighted
                self.stored = {key: self._mass(own, weighted) for key, own in self.capacities.items()}
            self._reactions = self._fixed_sources(t_check)
        self.boundaries = flux_boundaries(space.mesh, species.kinds)
        self.gauges = gauges(space, self.held, self.boundaries)  # all 0 unless it is `gauged`
        self.gauged = len(self.held.fixed) > 0 or (self.held.ties.any and len(space.mesh.seams) > 0)

    def _sources(self) -> list[Source]:
        def weighting(field: Field, otherwise: Weighting = unweighted) -> Weighting:
            return lumped if self.lump and field.reads else otherwise

        spaces, species, name = self.spaces, self.species, self.name
        inside = self.upwinding.weighted
        return [
            *(Source(spaces, own, name, weighting(own.field, inside)) for own in _acting(species.source)),
            *(Inflow(spaces, own, name, weighting(own.field)) for own in _acting(species.inflows)),
            *(
                PointSource(spaces, own, name, weighting(own.rate))
                for own in species.wells
                if not own.rate.is_zero
            ),
        ]

    @cached_property
    def mass(self) -> Matrix:
        first, *others = self.masses.values()
        return sum(others, first)

    @cached_property
    def _conductances(self) -> Array:
        return abs(self._transport).sum(axis=0)

    @cached_property
    def closed(self) -> bool:
        """Whether its transport keeps the total, and comes to rest with a u that is not uniform."""
        if len(self.held.fixed) or (self.flow.keeps_constants and self.species.partition is None):
            return False
        return bool((abs(self._transport.sum(axis=0)) <= _ROUND_OFF * self._conductances).all())

    def zeros(self) -> dict[str, Array]:
        """u = 0, for every species."""
        return {name: np.zeros(space.size) for name, space in self.spaces.items()}

    @cached_property
    def biot_numbers(self) -> dict[Term, float]:
        """For each linear condition whose data change: how much faster it exchanges than the cells beside it.

        Its flux is a small difference times a large coefficient, and magnifies an error in u so many times.
        A diffusivity that changes gives nothing to compare with.
        """
        if not all(term.fixed for term in self.diffusion):
            return {}
        conductances, found = abs(self._transport.diagonal()), dict[Term, float]()
        for term in (term for term in self.timed if term.on_facets and self.name in term.reads):
            exchange, zero = np.zeros(self.space.size), self.zeros()
            for patch in term.new_patches():
                patch.add(exchange, patch.load(abs(term.slope(patch, self.t_check, zero, self.name))))
            found[term] = float((exchange / np.where(conductances > 0, conductances, np.inf)).max())
        return found

    def _mass(self, capacities: list[Piece], weighting: Weighting) -> Matrix:
        mass = self.space.matrix(self._mass_entries(capacities, weighting))
        return sparse.diags_array(mass.sum(axis=1), format="csr") if self.lump else mass

    def _mass_entries(self, capacities: list[Piece], weighting: Weighting) -> Iterator[Entries]:
        for piece in capacities:
            for patch in self.space.points(piece.members):
                capacity = piece.field(patch.x)
                piece.field.require(capacity > 0, patch.x, 0.0, "is not positive")
                self.least_capacity[patch.members] = np.broadcast_to(capacity, patch.dx.shape).min(axis=1)
                yield weighting(patch).mass(capacity)

    def _transport_entries(self, t: float) -> Iterator[Entries]:
        for term in (*self.diffusion, *self.flow.terms):
            for patch in term.new_patches() if term.fixed else ():
                yield term.jacobian(patch, t, {}, self.name)

    def _fixed_sources(self, t: float) -> dict[str, Matrix]:
        """Their matrix for each species that they read. The constant load is added up on the way."""
        entries: dict[str, list[Entries]] = defaultdict(list)
        zero = self.zeros()
        for term in self.sources:
            for patch in term.new_patches() if term.fixed else ():
                density = term.density(patch, t, zero)
                term.field.require(np.isfinite(density), patch.x, t, "is not finite")
                if "t" not in term.field.uses:
                    patch.add(self.load, patch.load(density))
                for name in sorted(term.field.reads):
                    slope = term.slope(patch, t, zero, name)
                    self.grows |= name == self.name and bool(np.any(slope > 0))
                    entries[name].append(patch.mass(slope, term.dofs(patch, name)))
        return {name: self.space.matrix(own, self.spaces[name]) for name, own in entries.items()}

    def residual(self, t: float, u: Nodal) -> Array:
        """The weak form of the right side, at every node."""
        own = u[self.name]
        if not len(self.held.fixed) and self.flow.keeps_constants:
            # Taking out the level that all nodes share keeps round-off from leaking.
            own = own - min(max(0.0, own.min()), own.max())
        if self.closed:  # what round-off leaves of the sum would add up over long times
            total = self._transport @ own
            sizes = abs(own) * self._conductances
            total += self.load - total.sum() * sizes / (sizes.sum() or 1.0)
        else:
            total = self._transport @ own + self.load if self._transport.nnz else self.load.copy()
        if self.upwinding.timed:
            total += self.upwinding_at(t) @ own
        for name, matrix in self._reactions.items():
            total += matrix @ u[name]
        for term in self.varying:
            for patch in term.patches(t):
                patch.add(total, term.residual(patch, t, u))
        for source in self.timed:
            source.add_load(total, t)
        return total

    def fixed_slopes(self) -> dict[str, Matrix]:
        """The constant part of the residual's derivative, by species."""
        own = self._reactions.get(self.name)
        return self._reactions | {self.name: self._transport if own is None else self._transport + own}

    def varying_slopes(self, t: float, u: Nodal) -> Iterator[tuple[Points, Term, str, Entries]]:
        """The rest of it: what each patch of each term adds, for each species that the term reads."""
        for term in self.varying:
            for patch in term.patches(t):
                for name in sorted(term.reads):
                    yield patch, term, name, term.jacobian(patch, t, u, name)

    @cached_property
    def initial(self) -> InitialField:
        return self._given(self.species.initial, "initial", releases(self.space, self.species.wells))

    @cached_property
    def initial_rate(self) -> InitialField:
        return self._given(self.species.initial_rate, "initial_rate", [])

    def moments(self, given: InitialField, derivative: Derivative) -> Array:
        """What one of these two puts into a store, at each node."""
        mass, stored = self.masses[derivative], self.stored[derivative]
        moments = given.moments(derivative, mass)
        return moments if stored is mass else moments + (stored - mass) @ given.u

    def _given(self, data: list[Piece] | Array, key: str, more: list[tuple[Points, float]]) -> InitialField:
        with as_input_error():
            return InitialField(self.space, data, self.species.keys[key], self.capacities, self.mass, more)


def _acting(pieces: list[Piece]) -> list[Piece]:
    return [piece for piece in pieces if not piece.field.is_zero]
