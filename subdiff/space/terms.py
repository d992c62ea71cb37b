"""The terms on the right of the equation, each with its weak form and that form's derivative."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from skfem import BilinearForm

from subdiff.arrays import Array, Matrix
from subdiff.space.elements import Patch, Space
from subdiff.space.problem import Piece


def dot(a: Any, b: Any) -> Array:
    return np.einsum("i...,i...->...", a, b)


def apply(k: Any, vector: Any) -> Array:
    """k times the vector, for a scalar or a matrix k."""
    return np.einsum("ij...,j...->i...", k, vector) if np.ndim(k) == 4 else k * vector


def weighted_mass(patch: Patch, weight: Any) -> Matrix:
    return BilinearForm(lambda u, v, _: weight * u * v).assemble(patch.basis)


def overlaps(first: Iterable[Piece], second: list[Piece]) -> Iterator[tuple[Array, Piece, Piece]]:
    """The cells that each pair of pieces shares."""
    for a in first:
        for b in second:
            cells = a.members if len(second) == 1 else a.members[np.isin(a.members, b.members)]
            if len(cells):
                yield cells, a, b


class Term(ABC):
    def __init__(self, space: Space, piece: Piece) -> None:
        self.space, self.piece, self.field = space, piece, piece.field

    @property
    def fixed(self) -> bool:
        """Whether the term is a constant matrix times u, plus a load that may depend on t."""
        return not self.field.uses & {"t", "u"}

    def new_patches(self) -> Iterator[Patch]:
        return self.space.patches(self.piece.members)

    @cached_property
    def patches(self) -> list[Patch]:
        """Kept only by terms that are evaluated again and again."""
        return list(self.new_patches())

    @abstractmethod
    def residual(self, patch: Patch, t: float, u: Array) -> Array: ...

    @abstractmethod
    def jacobian(self, patch: Patch, t: float, u: Array) -> Matrix: ...


class Diffusion(Term):
    def coefficient(self, patch: Patch, t: float, u: Array) -> Any:
        """k. Where an undershoot of u takes a scalar k(u) below zero, it counts as zero."""
        if "u" in self.field.uses:
            k = self.field(patch.x, t, patch.value(u))
            return k if self.field.shape else np.maximum(k, 0)
        k = self.field(patch.x, t)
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

    def flux(self, patch: Patch, t: float, u: Array) -> Array:
        return apply(self.coefficient(patch, t, u), patch.gradient(u))

    def residual(self, patch: Patch, t: float, u: Array) -> Array:
        return patch.divergence(self.flux(patch, t, u))

    def jacobian(self, patch: Patch, t: float, u: Array) -> Matrix:
        k = self.coefficient(patch, t, u)
        if "u" not in self.field.uses:
            return -BilinearForm(lambda w, v, _: dot(apply(k, w.grad), v.grad)).assemble(patch.basis)
        slope = self.field.slope(patch.x, t, patch.value(u))
        drift = apply(slope if self.field.shape else slope * (k > 0), patch.gradient(u))
        form = BilinearForm(lambda w, v, _: dot(apply(k, w.grad) + drift * w, v.grad))
        return -form.assemble(patch.basis)


class Advection(Term):
    def residual(self, patch: Patch, t: float, u: Array) -> Array:
        return -patch.load(dot(self.field(patch.x, t), patch.gradient(u)))

    def jacobian(self, patch: Patch, t: float, u: Array) -> Matrix:
        velocity = self.field(patch.x, t)
        return -BilinearForm(lambda w, v, _: dot(velocity, w.grad) * v).assemble(patch.basis)


class Source(Term):
    @property
    def fixed(self) -> bool:
        return self.field.linear

    @property
    def subdivided(self) -> bool:
        """Whether its load is computed once, with the cells that a jump runs through cut into parts."""
        return self.field.jumps_in_space and not self.field.uses & {"t", "u"} and not isinstance(self, Inflow)

    def density(self, patch: Patch, t: float, u: Array) -> Any:
        return self.field(patch.x, t, patch.value(u) if "u" in self.field.uses else None)

    def slope(self, patch: Patch, t: float, u: Array) -> Any:
        return self.field.slope(patch.x, t, patch.value(u))

    def residual(self, patch: Patch, t: float, u: Array) -> Array:
        return patch.load(self.density(patch, t, u))

    def jacobian(self, patch: Patch, t: float, u: Array) -> Matrix:
        return weighted_mass(patch, self.slope(patch, t, u))


class Inflow(Source):
    """A source on facets: a flux or a transfer condition."""

    def new_patches(self) -> Iterator[Patch]:
        return self.space.facet_patches(self.piece.members)
