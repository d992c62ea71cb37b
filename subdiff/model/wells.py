"""Point sources. The code calls one a *well*, since a point means too many other things here."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from subdiff import checks
from subdiff.errors import InputError
from subdiff.mesh.locating import Location, locate
from subdiff.mesh.mesh import Mesh
from subdiff.model.fields import Field, Tabulated
from subdiff.model.formulas.formula import constant
from subdiff.model.formulas.operations import Names
from subdiff.model.selection import no_such_group

POINT_KEYS = ("at", "rate", "amount")


@dataclass(frozen=True, eq=False)
class Well:
    key: str  # of its table
    places: list[Location]  # each has the whole rate and amount
    rate: Field
    amount: float

    def identity(self) -> dict[str, Any]:
        """Apart from the rate. Round-off in a place does not count."""
        places = [[float(f"{value:.12g}") for value in place.x] for place in self.places]
        return {f"{self.key}.at": places, f"{self.key}.amount": self.amount}


def checked_well(
    mesh: Mesh,
    name: str,
    key: str,
    table: Mapping[str, Any],
    names: Names,
    scalar: Callable[[str, Any, str], Field],
) -> Well:
    """`scalar` makes a field."""

    def number(entry: str, value: Any) -> Any:
        return constant(f"{key}.{entry}", value, names) if isinstance(value, str) else value

    if "at" in table:
        at = table["at"]
        at = [number("at", part) for part in at] if isinstance(at, list | tuple) else number("at", at)
        places = [locate(mesh, f"{key}.at", at)]
    elif name in mesh.points:
        places = [locate(mesh, key, at) for at in mesh.points[name]]
    else:
        raise InputError(
            f"{key} needs its place, as in at = [0.5, 0.5]: {no_such_group(mesh, 'point', name)}"
        )
    rate = table.get("rate", 0.0)
    return Well(
        key,
        places,
        Tabulated(f"{key}.rate", rate) if isinstance(rate, Mapping) else scalar(f"{key}.rate", rate, "xyztu"),
        checks.real(f"{key}.amount", number("amount", table.get("amount", 0.0))),
    )
