"""One unknown field and its equation. A problem without species has one of them, named u."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from subdiff import checks
from subdiff.arrays import Array, digest
from subdiff.errors import InputError
from subdiff.memory.choice import checked_derivative
from subdiff.memory.derivative import Derivative
from subdiff.mesh.mesh import Mesh
from subdiff.model.conditions import conditions, kind_of_condition
from subdiff.model.fields import Field, Samples, Tensor, as_input_error, scalar_field
from subdiff.model.formulas.operations import Names
from subdiff.model.maps.binding import by_component
from subdiff.model.pieces import Piece, Placed, by_region, overlaps
from subdiff.model.wells import Well, checked_well

MEMORY_KEYS = ("alpha", "weights", "tempering")
_FLOW_KEYS = ("velocity", "conservative", "upwind")
MODEL_KEYS = (
    *MEMORY_KEYS,
    "capacity",
    "diffusivity",
    "partition",
    *_FLOW_KEYS,
    "source",
    "initial",
    "initial_rate",
)
SPECIES_KEYS = (*MODEL_KEYS, "boundary", "points")


class Given(NamedTuple):
    """A value as the user gave it, and the key that it stands under."""

    key: str
    value: Any


@dataclass(frozen=True, eq=False)
class Species:
    name: str
    keys: dict[str, str]  # for each of MODEL_KEYS, the case key that it came from
    memory: list[Placed[Derivative]]
    capacity: list[Piece]
    diffusivity: list[Piece]
    velocity: list[Piece]
    source: list[Piece]
    initial: list[Piece] | Array  # or its nodal values
    initial_rate: list[Piece] | Array
    values: list[Piece]  # the boundary conditions on the value
    inflows: list[Piece]  # and the others
    resting: Array  # for each cell, whether it is immobile there; never for u
    kinds: dict[str, str]  # of the condition on each boundary
    wells: list[Well]
    partition: Array | None  # for each cell; None if it is the same in all
    conservative: bool
    upwind: str | None

    @property
    def derivatives(self) -> list[Derivative]:
        """The distinct ones."""
        return list(dict.fromkeys(piece.field for piece in self.memory))

    def pieces(self) -> Iterator[Piece]:
        for pieces in (self.capacity, self.diffusivity, self.velocity, self.source, self.initial):
            yield from pieces if isinstance(pieces, list) else ()
        if isinstance(self.initial_rate, list):
            yield from (piece for piece in self.initial_rate if not piece.field.is_zero)
        yield from (*self.values, *self.inflows)
        yield from (Placed(well.key, well.places[0].cells, well.rate) for well in self.wells)

    def rates_in_use(self, cells: int) -> dict[str, bool]:
        """For each key that gives an initial rate other than 0, whether an order above 1 uses it."""
        if not isinstance(self.initial_rate, list):
            used = any(derivative.of_rate for derivative in self.derivatives)
            return {self.keys["initial_rate"]: used} if self.initial_rate.any() else {}
        uses: dict[str, bool] = {}
        for _, rate, memory in overlaps(self.initial_rate, self.memory, cells):
            if not rate.field.is_zero:
                uses[rate.field.name] = uses.get(rate.field.name, False) or memory.field.of_rate
        return uses

    def identity(self, samples: Samples) -> dict[str, Any]:
        """Plain data by case key, which change whenever the equation does."""
        owner = "model" if self.name == "u" else f"species.{self.name}"
        described = {
            "alpha": [[term.order for term in piece.field.terms] for piece in self.memory],
            "weights": [[term.weight for term in piece.field.terms] for piece in self.memory],
            "tempering": [[term.memory.slowest for term in piece.field.terms] for piece in self.memory],
        }
        groups = [piece.group for piece in self.memory]
        identity: dict[str, Any] = {
            f"{owner}.{key}": values[0] if groups == ["all"] else dict(zip(groups, values, strict=True))
            for key, values in described.items()
            if any(map(any, values))
        }
        for key, data in (("initial", self.initial), ("initial_rate", self.initial_rate)):
            if not isinstance(data, list):
                identity[self.keys[key]] = digest(data)
        partition = None if self.partition is None else digest(self.partition.astype(np.float32))
        options = {"partition": partition, "conservative": self.conservative, "upwind": self.upwind}
        identity |= {f"{owner}.{key}": value for key, value in options.items() if value}
        for well in self.wells:
            identity |= well.identity()
        fields = (field for piece in self.pieces() for field in piece.field.given())
        return identity | {field.name: field.identity(samples) for field in fields}


class Reader:
    """Checks the values of one species after another."""

    def __init__(self, mesh: Mesh, known: Names, names: tuple[str, ...], symmetric: bool) -> None:
        """`known` holds the parameters and the maps. `names` are those of all the species."""
        self._mesh, self._known, self._names, self._symmetric = mesh, known, names, symmetric

    def species(
        self,
        name: str,
        model: Mapping[str, Given],
        boundary: Mapping[str, Given],
        points: Mapping[str, Given],
    ) -> Species:
        diffusivity = by_region(self._mesh, *model["diffusivity"], self._diffusivity)
        flow = model["velocity"]
        velocity = [] if flow.value is None else by_region(self._mesh, *flow, self._velocity)
        if name != "u" and all(piece.field.is_zero for piece in diffusivity):
            # It takes no flow that the others share.
            velocity = [piece for piece in velocity if piece.field.name.startswith("species.")]
        resting = np.full(self._mesh.cells, name != "u")
        for piece in (*diffusivity, *velocity):
            resting[piece.members] &= piece.field.is_zero
        values, inflows = conditions(self._mesh, boundary, self._scalar, name, self._symmetric)
        return Species(
            name=name,
            keys={key: given.key for key, given in model.items()},
            memory=self._memory(*(model[key] for key in MEMORY_KEYS)),
            capacity=self._coefficient(model["capacity"], "xyz"),
            diffusivity=diffusivity,
            velocity=velocity,
            source=self._coefficient(model["source"], "xyztu"),
            initial=self._initial(model["initial"]),
            initial_rate=self._initial(model["initial_rate"]),
            values=self._where_mobile(name, values, boundary, resting),
            inflows=self._where_mobile(name, inflows, boundary, resting),
            resting=resting,
            kinds={group: kind_of_condition(table) for group, (_, table) in boundary.items()},
            wells=self._wells(name, points, resting),
            partition=self._partition(model["partition"], resting),
            conservative=checks.flag(*model["conservative"]),
            upwind=upwind_of(model),
        )

    def _wells(self, name: str, points: Mapping[str, Given], resting: Array) -> list[Well]:
        """A point source feeds only the cells in which the species moves."""
        wells = []
        for point, (key, table) in points.items():
            found = checked_well(self._mesh, point, key, table, self._known, self._scalar)
            places = [
                replace(place, cells=place.cells[moves], within=place.within[:, moves])
                for place in found.places
                if (moves := ~resting[place.cells]).any()
            ]
            if found.rate.is_zero and not found.amount:
                continue
            if len(places) < len(found.places) and (key.startswith("species.") or not resting.all()):
                raise InputError(
                    f"{key}: {name} is immobile there, as it has no diffusivity, so it takes no point source"
                )
            wells += [replace(found, places=places)] * bool(places)
        return wells

    def _partition(self, given: Given, resting: Array) -> Array | None:
        """Each cell takes the value at its centre."""
        mesh, values = self._mesh, np.empty(self._mesh.cells)
        for piece in self._coefficient(given, "xyz"):
            x = mesh.centres(piece.members if piece.field.uses else piece.members[:1])
            with as_input_error():
                piece.field.require((own := piece.field(x)) > 0, x, 0.0, "is not positive")
            values[piece.members] = np.ravel(own)
        return values if not resting.all() and np.ptp(values[~resting]) else None

    def _where_mobile(
        self, name: str, pieces: list[Piece], boundary: Mapping[str, Given], resting: Array
    ) -> list[Piece]:
        """A condition acts only on the facets of cells in which the species moves."""
        kept = []
        for piece in pieces:
            key, table = boundary[piece.group]
            facets = piece.members[~resting[piece.members // len(self._mesh.kind.sides)]]
            if len(facets) or not (len(piece.members) or resting.all()):
                kept.append(replace(piece, members=facets))
            elif key.startswith("species.") and not (
                kind_of_condition(table) in ("flux", "inflow") and piece.field.is_zero
            ):
                raise InputError(
                    f"{key}: {name} is immobile there, as it has no diffusivity, so it takes no condition"
                )
        return kept

    def _scalar(self, key: str, value: Any, variables: str) -> Field:
        """Among the `variables`, u stands for every species."""
        allowed = (*variables.replace("u", ""), *(self._names if "u" in variables else ()))
        return scalar_field(key, value, self._known, allowed)

    def _coefficient(self, given: Given, variables: str) -> list[Piece]:
        return by_region(self._mesh, *given, lambda key, value: self._scalar(key, value, variables))

    def _initial(self, given: Given) -> list[Piece] | Array:
        if is_nodal(given.value):
            return checks.reals(*given)
        return self._coefficient(given, "xyzt")

    def _memory(self, alpha: Given, weights: Given, tempering: Given) -> list[Placed[Derivative]]:
        """Each of the three may have regions of its own."""
        mesh = self._mesh
        pieces = by_region(mesh, *alpha, lambda key, value: [Given(key, value)])
        for given in (weights, tempering):
            more = by_region(mesh, *given, Given)
            pieces = [
                Placed(_both(a.group, b.group), cells, [*a.field, b.field])
                for cells, a, b in overlaps(pieces, more, mesh.cells)
            ]
        derivatives = []
        for piece in pieces:
            keys, values = zip(*piece.field, strict=True)
            derivatives.append(
                Placed(piece.group, piece.members, checked_derivative(values[0], values[1], values[2], keys))
            )
        return derivatives

    def _velocity(self, key: str, value: Any) -> Field:
        if isinstance(value, str) and (each := by_component(key, value, self._known)):
            parts = [scalar_field(key, value, known, ("x", "y", "z", "t")) for known in each]
            return Tensor(key, parts, self._mesh.embedding.projection(key, len(parts)))
        parts = [self._scalar(key, part, "xyzt") for part in (value if _listed(value) else [value])]
        if not _listed(value) and parts[0].is_zero and self._mesh.dimension > 1:
            parts *= 3
        return Tensor(key, parts, self._mesh.embedding.projection(key, len(parts)))

    def _diffusivity(self, key: str, value: Any) -> Field:
        """A scalar, the diagonal of a matrix, or a matrix."""
        if not _listed(value):
            return self._scalar(key, value, "xyztu")
        n, projection = len(value), self._mesh.embedding.projection(key, len(value))
        if not any(map(_listed, value)):
            value = [[value[i] if i == j else 0 for j in range(n)] for i in range(n)]
        if not all(_listed(row) and len(row) == n for row in value):
            raise InputError(f"{key} must be a square matrix, with {n} entries in each row")
        parts = [self._scalar(key, entry, "xyztu") for row in value for entry in row]
        both_sides = np.einsum("ia,jb->ijab", projection, projection)
        return Tensor(key, parts, both_sides.reshape(*both_sides.shape[:2], -1))


def upwind_of(model: Mapping[str, Given]) -> str | None:
    key, value = model["upwind"]
    if value is None or value is False:
        return None
    kind = checks.choice(key, value, ("streamline", "monotone", "none"))
    return None if kind == "none" else kind


def is_nodal(value: Any) -> bool:
    """Whether initial data are given as values at the nodes."""
    return isinstance(value, np.ndarray) and value.ndim > 0


def unused_rate(key: str) -> InputError:
    return InputError(
        f"{key} is used only by an order above 1, and there is none where it differs from 0. Leave it out"
    )


def _both(first: str, second: str) -> str:
    return " and ".join(group for group in dict.fromkeys([first, second]) if group != "all") or "all"


def _listed(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)
