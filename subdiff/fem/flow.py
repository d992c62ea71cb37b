"""The flow of a species: its advection in either form, and what it carries through facets.

On an *open* facet a condition concerns k ∂u/∂n alone, and the flow carries u through besides. On a *closed*
one it concerns the whole flux: at an `inflow`, and where the partition jumps. The weak form of −∇·(vu) leaves
every facet closed, and that of −v·∇u leaves every one open. So each needs a term on those of the other kind.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from subdiff.arrays import Array
from subdiff.fem.assembly import Entries
from subdiff.fem.elements import Patch, Points, Space
from subdiff.fem.narrow.graded import graded, is_singular
from subdiff.fem.terms import Advection, Diffusion, Nodal, Term, dot
from subdiff.fem.weighting import Weighted
from subdiff.mesh.groups import Owners
from subdiff.mesh.locating import Location
from subdiff.mesh.mesh import Mesh
from subdiff.model.conditions import off_the_axis
from subdiff.model.pieces import Piece, Placed, overlaps
from subdiff.model.species import Species

_RINGS = 2  # of cells around a well, beyond which the ordinary rule serves a flow that falls as 1/r
_TANGENTIAL = 1e-9  # of the speed: a smaller normal component is round-off


class ConservativeAdvection(Advection):
    def residual(self, patch: Patch, t: float, u: Nodal) -> Array:
        return patch.divergence(-self.velocity(patch, t) * patch.value(u[self.species]))

    def jacobian(self, patch: Patch, t: float, u: Nodal, name: str) -> Entries:
        return patch.transport(None, -self.velocity(patch, t) * np.ones(patch.dx.shape))


class AroundWells(Advection):
    """The conservative form where v may be singular. Unless its quadrature resolves that, what the flow
    brings to a well differs from what the well takes.
    """

    def __init__(self, spaces: Mapping[str, Space], piece: Piece, species: str, wells: Array) -> None:
        super().__init__(spaces, piece, species)
        self._wells = wells

    def new_patches(self) -> Iterator[Points]:
        return graded(self.space, self.piece.members, self._wells)

    def residual(self, patch: Points, t: float, u: Nodal) -> Array:
        return self._tested(patch, t).load(patch.value(u[self.species]))

    def jacobian(self, patch: Points, t: float, u: Nodal, name: str) -> Entries:
        return self._tested(patch, t).mass(1.0)

    def _tested(self, patch: Points, t: float) -> Points:
        return Weighted(patch, self.space.along(patch, self.velocity(patch, t)))


class Carried(Term):
    """sign·(v·n) u on some facets."""

    def __init__(self, spaces: Mapping[str, Space], piece: Piece, species: str, sign: float) -> None:
        super().__init__(spaces, piece, species)
        self._sign = sign

    def new_patches(self) -> Iterator[Patch]:
        return self.space.facet_patches(self.piece.members)

    def _stays(self, patch: Any) -> bool:
        return True

    def slope(self, patch: Patch, t: float) -> Array:
        return self._sign * dot(self._field_on(patch)(patch.x, t), patch.normal)

    def gain(self, patch: Patch, t: float) -> Array:
        """The slope, where it is more than round-off above 0."""
        slope, speed = self.slope(patch, t), abs(self._field_on(patch)(patch.x, t)).max()
        return np.where(slope > _TANGENTIAL * speed, slope, 0.0)

    def residual(self, patch: Patch, t: float, u: Nodal) -> Array:
        return patch.load(self.slope(patch, t) * patch.value(u[self.species]))

    def jacobian(self, patch: Patch, t: float, u: Nodal, name: str) -> Entries:
        return patch.mass(self.slope(patch, t))


class Flow:
    """That of one species. `terms` are `advection` and those on facets, of which `gaining` may raise u."""

    def __init__(self, spaces: Mapping[str, Space], species: Species, held_facets: Array) -> None:
        self._spaces, self._species, self._mesh = spaces, species, spaces[species.name].mesh
        self.conservative = species.conservative
        self._pieces = [piece for piece in species.velocity if not piece.field.is_zero]
        self._places = [place for well in species.wells for place in well.places]
        self.advection = [term for piece in self._pieces for term in self._advection(piece)]
        self.gaining: list[Carried] = []
        self.terms: list[Term] = [*self.advection]
        self.keeps_constants = True  # a uniform u stays as it is
        if self._pieces:
            facets, sign = (self._open, -1) if species.conservative else (self._closed, 1)
            held = np.isin(facets, held_facets)
            loose = self.on(facets[~held], sign)
            self.terms += [*loose, *self.on(facets[held], sign)]
            self.gaining = [term for term in loose if not term.fixed or _gains(term)]
            self.keeps_constants = not (species.conservative or loose)

    def _advection(self, piece: Piece) -> Iterator[Advection]:
        spaces, name = self._spaces, self._species.name
        if not self._species.conservative:
            yield Advection(spaces, piece, name)
            return
        places = [place for place in self._places if is_singular(self._mesh, piece.field, place)]
        near = _around(self._mesh, places)[piece.members]
        if not near.all():
            yield ConservativeAdvection(spaces, replace(piece, members=piece.members[~near]), name)
        if near.any():
            wells = np.array([place.x for place in places])
            yield AroundWells(spaces, replace(piece, members=piece.members[near]), name, wells)

    def through(self, diffusion: Sequence[Diffusion]) -> Iterator[tuple[Patch, Advection, Diffusion]]:
        """Patches of the cells that it reaches, each with the two terms that act there."""
        flows = [Placed(term.piece.group, term.piece.members, term) for term in self.advection]
        materials = [Placed(term.piece.group, term.piece.members, term) for term in diffusion]
        for cells, flow, material in overlaps(flows, materials, self._mesh.cells):
            yield from ((patch, flow.field, material.field) for patch in flow.field.space.patches(cells))

    def on(self, facets: Array, sign: float) -> list[Carried]:
        """One for each piece of the velocity that reaches these facets."""
        owners = Owners([piece.members for piece in self._pieces], self._mesh.cells)
        return [
            Carried(self._spaces, replace(self._pieces[i], members=facets[at]), self._species.name, sign)
            for i, at in owners.split(facets // len(self._mesh.kind.sides))
        ]

    @cached_property
    def near_wells(self) -> Array:
        return _around(self._mesh, self._places)

    @cached_property
    def entering(self) -> list[Carried]:
        """What it brings in through the open facets."""
        return self.on(self._open, -1) if self._pieces else []

    @cached_property
    def _open(self) -> Array:
        """Nothing passes through an axis, where v may be infinite."""
        facets = np.setdiff1d(self._mesh.outer_facets, self._closed)
        return off_the_axis(self._mesh, facets) if self._spaces[self._species.name].symmetry else facets

    @cached_property
    def _closed(self) -> Array:
        mesh, species = self._mesh, self._species
        given = [piece.members for piece in species.inflows if species.kinds[piece.group] == "inflow"]
        closed = [np.intersect1d(np.concatenate([mesh.outer_facets[:0], *given]), mesh.outer_facets)]
        pairs = [np.c_[seam.low, seam.high] for seam in mesh.seams]
        if species.conservative:
            closed += [pair.ravel() for pair in pairs]
        elif species.partition is not None:
            facing = np.vstack([mesh.neighbours(), *pairs])
            cells = facing // len(mesh.kind.sides)
            jumps = np.ptp(species.partition[cells], axis=1) > 0
            closed.append(facing[jumps & ~species.resting[cells].any(axis=1)].ravel())
        return np.concatenate(closed)


def _around(mesh: Mesh, places: list[Location]) -> Array:
    """Marks the cells."""
    near: Any = np.zeros(mesh.cells, bool)
    for place in places:
        near[place.cells] = True
    for _ in range(_RINGS * bool(places)):
        near = np.isin(mesh.fem.t, mesh.fem.t[:, near]).any(axis=0)
    return near


def _gains(term: Carried) -> bool:
    return any(term.gain(patch, 0.0).any() for patch in term.patches(0.0))
