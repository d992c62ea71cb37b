"""Fields that are made of others: vectors and matrices, products, and the inflow of a transfer condition."""

import math
from copy import copy
from typing import Any

import numpy as np

from subdiff.arrays import Array
from subdiff.model.fields.scalars import NO_UNKNOWNS, Field, Samples, Unknowns


class Combined(Field):
    """A field made of others."""

    def __init__(self, name: str, parts: list[Field]) -> None:
        self.name, self.parts = name, parts
        self.uses = frozenset().union(*(part.uses for part in parts))
        self.reads = frozenset().union(*(part.reads for part in parts))
        self.maps = frozenset().union(*(part.maps for part in parts))
        self.smooth = all(part.smooth for part in parts)
        self.poles = any(part.poles for part in parts)
        self.linear = "u" not in self.uses

    def profiles(self) -> list[Field]:
        return [profile for part in self.parts for profile in part.profiles()]

    def at_points(self, x: Array) -> Field:
        placed = copy(self)
        placed.parts = [part.at_points(x) for part in self.parts]
        return placed

    def breaks(self, end: float) -> Array:
        return np.concatenate([part.breaks(end) for part in self.parts])

    def identity(self, samples: Samples) -> Any:
        return [part.identity(samples) for part in self.parts]


class Tensor(Combined):
    """A vector or a matrix in the mesh's own coordinates: `projection` applied to the user's components."""

    def __init__(self, name: str, parts: list[Field], projection: Array) -> None:
        super().__init__(name, parts)
        self.shape, self._projection = projection.shape[:-1], projection

    def evaluate(self, x: Array, t: float, u: Unknowns = NO_UNKNOWNS) -> Any:
        return self._projected([part.evaluate(x, t, u) for part in self.parts])

    def slope(self, x: Array, t: float, u: Unknowns, name: str) -> Any:
        return self._projected(
            [part.slope(x, t, u, name) if name in part.reads else 0.0 for part in self.parts]
        )

    def _projected(self, components: list[Any]) -> Any:
        values = np.array(np.broadcast_arrays(*components))
        return np.tensordot(self._projection, values[:, None, None] if values.ndim == 1 else values, 1)


class Product(Combined):
    def evaluate(self, x: Array, t: float, u: Unknowns = NO_UNKNOWNS) -> Any:
        return math.prod(part.evaluate(x, t, u) for part in self.parts)


class Transfer(Combined):
    """The inflow transfer·(ambient − u), where u is the `species`."""

    def __init__(self, transfer: Field, ambient: Field, species: str) -> None:
        super().__init__(transfer.name, [transfer, ambient])
        self.linear = not transfer.uses & {"t", "u"}
        self.uses |= {"u"}
        self.reads |= {species}
        self._species = species

    def given(self) -> list[Field]:
        return self.parts

    def products(self) -> list[tuple[Field, Field]]:
        transfer, ambient = self.parts
        pairs = ambient.products() if self.linear else []
        return [(Product(self.name, [transfer, profile]), factor) for profile, factor in pairs]

    def evaluate(self, x: Array, t: float, u: Unknowns = NO_UNKNOWNS) -> Any:
        transfer, ambient = self.parts
        coefficient = transfer(x, t, u)
        if "u" not in transfer.uses:
            transfer.require(coefficient >= 0, x, t, "is negative")
        return coefficient * (ambient(x, t) - u[self._species])

    def slope(self, x: Array, t: float, u: Unknowns, name: str) -> Any:
        transfer, ambient = self.parts
        slope = -transfer(x, t, u) if name == self._species else 0.0
        if name in transfer.reads:
            slope = slope + transfer.slope(x, t, u, name) * (ambient(x, t) - u[self._species])
        return slope
