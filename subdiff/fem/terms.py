"""The terms on the right of the equation, each with its weak form and that form's derivative."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

from subdiff.arrays import Array
from subdiff.fem.assembly import Entries
from subdiff.fem.elements import Patch, Points, Space
from subdiff.fem.narrow.quadrature import Quadrature
from subdiff.fem.weighting import Weighting
from subdiff.model.fields import Field
from subdiff.model.pieces import Piece

Nodal: TypeAlias = Mapping[str, Array]  # the values at all nodes, by species

CANCELLATION = 1e4  # products that are so many times their sum would lose too many of its digits


def dot(a: Any, b: Any) -> Array:
    return np.einsum("i...,i...->...", a, b)


def apply(k: Any, vector: Any) -> Array:
    """k times the vector, for a scalar or a matrix k."""
    return np.einsum("ij...,j...->i...", k, vector) if np.ndim(k) == 4 else k * vector


class Products(NamedTuple):
    """The load of a source at u = 0: each of the `factors` times its row of `loads`, at these `nodes`."""

    factors: list[Field]
    nodes: Array
    loads: Array


class Term(ABC):
    def __init__(self, spaces: Mapping[str, Space], piece: Piece, species: str) -> None:
        """`spaces` holds that of each species."""
        self._spaces, self.space = spaces, spaces[species]
        self.piece, self.field = piece, piece.field
        self.species = species  # in whose equation it stands
        self._on_patches: WeakKeyDictionary[Points, Field] = WeakKeyDictionary()

    @property
    def reads(self) -> frozenset[str]:
        """The species on which it depends."""
        return self.field.reads | {self.species}

    def values(self, patch: Points, u: Nodal) -> dict[str, Array]:
        """Of the species that its field reads, at the patch's points."""
        return {
            name: patch.interpolate(u[name].take(self.dofs(patch, name))) for name in sorted(self.field.reads)
        }

    def dofs(self, patch: Points, name: str) -> Array:
        """The unknowns of a species on the patch."""
        space = self._spaces[name]
        return patch.dofs if space is self.space else space.cell_dofs[:, patch.cells]

    @property
    def fixed(self) -> bool:
        """Whether the term is a constant matrix times u, plus a load that may depend on t."""
        return not self.field.uses & {"t", "u"}

    def new_patches(self) -> Iterator[Any]:
        return self.space.patches(self.piece.members)

    @cached_property
    def _patches(self) -> list[Patch]:
        return list(self.new_patches())

    def patches(self, t: float) -> list[Any]:
        """Those that serve at the time t. Kept only by terms that are evaluated again and again."""
        return self._patches

    def passing_patches(self, t: float) -> Iterable[Any]:
        """For one pass over the term. It keeps them only if it will need them again."""
        return self.new_patches() if self.fixed else self.patches(t)

    def _stays(self, patch: Points) -> bool:
        """Whether the field will be evaluated on this patch again and again."""
        return not self.fixed

    def _field_on(self, patch: Points) -> Field:
        """On such a patch, what depends on the place alone is worked out once."""
        if patch not in self._on_patches:
            if not (self.field.uses & {"x", "y", "z"} and self._stays(patch)):
                return self.field
            self._on_patches[patch] = self.field.at_points(patch.x)
        return self._on_patches[patch]

    @abstractmethod
    def residual(self, patch: Any, t: float, u: Nodal) -> Array:
        """A local vector of the patch."""

    @abstractmethod
    def jacobian(self, patch: Any, t: float, u: Nodal, name: str) -> Entries:
        """The derivative by one of the species that it reads."""


class Diffusion(Term):
    def coefficient(self, patch: Patch, t: float, u: Nodal) -> Any:
        """k. Where an undershoot of u takes a scalar k(u) below zero, it counts as zero."""
        if "u" in self.field.uses:
            k = self._field_on(patch)(patch.x, t, self.values(patch, u))
            return k if self.field.shape else np.maximum(k, 0)
        k = self._field_on(patch)(patch.x, t)
        self.field.require(self.extremes(patch, t, k)[0] >= 0, patch.x, t, "is negative")
        return k

    def extremes(self, patch: Patch, t: float, k: Any) -> tuple[Array, Array]:
        """The least and the greatest diffusivity over all directions."""
        self.field.require(np.isfinite(k), patch.x, t, "is not finite")
        if not self.field.shape:
            return k, k
        size = abs(k).max()
        self.field.require(abs(k - k.swapaxes(0, 1)) <= 1e-10 * size, patch.x, t, "is not symmetric")
        eigenvalues = np.linalg.eigvalsh(k.transpose(2, 3, 0, 1))
        return eigenvalues[..., 0] + 1e-14 * size, eigenvalues[..., -1]

    def flux(self, patch: Patch, t: float, u: Nodal) -> Array:
        return apply(self.coefficient(patch, t, u), patch.gradient(u[self.species]))

    def residual(self, patch: Patch, t: float, u: Nodal) -> Array:
        if self.field.shape:
            return patch.divergence(self.flux(patch, t, u))
        return patch.diffused(self.coefficient(patch, t, u), u[self.species])

    def jacobian(self, patch: Patch, t: float, u: Nodal, name: str) -> Entries:
        k = self.coefficient(patch, t, u)
        if name not in self.field.reads:
            return patch.matrix(lambda w, v: -dot(apply(k, w.grad), v.grad))
        slope = self._field_on(patch).slope(patch.x, t, self.values(patch, u), name)
        drift = apply(slope if self.field.shape else slope * (k > 0), patch.gradient(u[self.species]))
        if name != self.species:
            return patch.transport(None, drift, self.dofs(patch, name))
        if not self.field.shape:
            return patch.transport(k, drift)
        return patch.matrix(lambda w, v: -dot(apply(k, w.grad) + drift * w, v.grad))


class Advection(Term):
    def velocity(self, patch: Points, t: float) -> Any:
        return self._field_on(patch)(patch.x, t)

    def residual(self, patch: Patch, t: float, u: Nodal) -> Array:
        return -patch.load(dot(self.velocity(patch, t), patch.gradient(u[self.species])))

    def jacobian(self, patch: Patch, t: float, u: Nodal, name: str) -> Entries:
        velocity = self.velocity(patch, t)
        return patch.matrix(lambda w, v: -dot(velocity, w.grad) * v)


class Source(Term):
    on_facets = False
    singular = False  # it acts on facets or at points

    def __init__(self, spaces: Mapping[str, Space], piece: Piece, species: str, weighting: Weighting) -> None:
        super().__init__(spaces, piece, species)
        self.quadrature = self._quadrature(weighting)
        self.zero = dict.fromkeys(self.field.reads, np.float64(0))

    def _quadrature(self, weighting: Weighting) -> Quadrature:
        return Quadrature(self.space, self.piece.members, self.on_facets, self.field, weighting)

    @property
    def reads(self) -> frozenset[str]:
        return self.field.reads

    @property
    def fixed(self) -> bool:
        return self.field.linear

    def new_patches(self) -> Iterator[Points]:
        return self.quadrature.new_patches()

    def patches(self, t: float) -> list[Points]:
        return self.quadrature.patches(t)

    def _stays(self, patch: Points) -> bool:
        changes = not self.fixed or "t" in self.field.uses
        return changes and (self.quadrature.parts_stay or not patch.cut)

    def density(self, patch: Points, t: float, u: Nodal) -> Any:
        return self._field_on(patch)(patch.x, t, self.values(patch, u))

    def slope(self, patch: Points, t: float, u: Nodal, name: str) -> Any:
        return self._field_on(patch).slope(patch.x, t, self.values(patch, u), name)

    def add_load(self, total: Array, t: float) -> None:
        """Add the term at u = 0 to a vector over all nodes."""
        if (load := self._load_from_products(t)) is not None:
            total += load
            return
        for patch in self.patches(t):
            patch.add(total, patch.load(self._field_on(patch)(patch.x, t, self.zero)))

    def _load_from_products(self, t: float) -> Array | None:
        """None if the field is no sum of products, or if they are undefined or cancel at this time."""
        if self.products is None:
            return None
        factors, nodes, loads = self.products
        scales = np.array([factor.evaluate(np.zeros(3), t, self.zero) for factor in factors])
        with np.errstate(all="ignore"):
            values, size = scales @ loads, (abs(scales) @ abs(loads)).max(initial=0)
        if not (np.isfinite(size) and size <= CANCELLATION * abs(values).max(initial=0)):
            return None
        return np.bincount(nodes, values, self.space.size)

    @cached_property
    def products(self) -> Products | None:
        """None if the field is no known sum of products. Ask after the quadrature's `plan`."""
        products = self.field.products()
        if not products:
            return None
        loads = np.zeros((len(products), self.space.size))
        with np.errstate(all="ignore"):
            for patch in self.new_patches():
                for load, (profile, _) in zip(loads, products, strict=True):
                    patch.add(load, patch.load(profile.evaluate(patch.x, 0.0)))
        nodes = np.flatnonzero(loads.any(axis=0))
        return Products([factor for _, factor in products], nodes, loads[:, nodes])

    def nodes(self) -> Array:
        """Those that it may load."""
        members = self.piece.members
        return np.unique(
            self.space.facet_dofs(members) if self.on_facets else self.space.cell_dofs[:, members]
        )

    def residual(self, patch: Points, t: float, u: Nodal) -> Array:
        return patch.load(self.density(patch, t, u))

    def jacobian(self, patch: Points, t: float, u: Nodal, name: str) -> Entries:
        return patch.mass(self.slope(patch, t, u, name), self.dofs(patch, name))


class Inflow(Source):
    """A source on facets: a flux, an inflow or a transfer condition."""

    on_facets = True
    singular = True
