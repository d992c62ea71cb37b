"""Which keys hold for each species: its own, and for the rest those that all share."""

from collections.abc import Collection, Mapping
from typing import Any

from subdiff import checks
from subdiff.errors import InputError, warn
from subdiff.model.conditions import BOUNDARY_KEYS
from subdiff.model.formulas.parser import VARIABLES
from subdiff.model.species import SPECIES_KEYS, Given, upwind_of
from subdiff.model.wells import POINT_KEYS


def species_tables(species: Any, parameters: Collection[str]) -> dict[str, dict[str, Any]]:
    tables = {
        name: checks.table(f"species.{name}", table)
        for name, table in checks.table("species", species).items()
    }
    for name, table in tables.items():
        if not name.isidentifier() or name in (*VARIABLES, "pi"):
            raise InputError(
                f"species: {checks.shown(name)} cannot name a species. Use a letter, then letters, digits "
                f"and _, and none of {', '.join(VARIABLES)} and pi"
            )
        if name in parameters:
            raise InputError(f"species: {name!r} cannot name a species, as it names a parameter")
        checks.known(f"species.{name}", "key", table, SPECIES_KEYS)
    return tables or {"u": {}}


def model_of(name: str, own: Mapping[str, Any], shared: Mapping[str, Any]) -> dict[str, Given]:
    model = {
        key: Given(f"species.{name}.{key}", own[key]) if key in own else Given(f"model.{key}", value)
        for key, value in shared.items()
    }
    if model["alpha"].value is None:
        raise InputError("model.alpha is missing" + f", and so is species.{name}.alpha" * (name != "u"))
    return model


def _named_tables(key: str, given: Any, keys: Collection[str]) -> dict[str, Given]:
    """The section `key` of a case, which has a table of these `keys` for each name."""
    tables = {name: checks.table(f"{key}.{name}", own) for name, own in checks.table(key, given).items()}
    for name, table in tables.items():
        checks.known(f"{key}.{name}", "key", table, keys)
    return {name: Given(f"{key}.{name}", table) for name, table in tables.items()}


def boundaries_of(key: str, boundary: Any) -> dict[str, Given]:
    return _named_tables(key, boundary, BOUNDARY_KEYS)


def with_a_condition(boundaries: dict[str, Given]) -> dict[str, Given]:
    return {name: given for name, given in boundaries.items() if set(given.value) != {"where"}}


def merged(shared: dict[str, Given], own: dict[str, Given]) -> dict[str, Given]:
    for name in sorted(shared.keys() - own.keys()) if "all" in own else ():
        warn(
            f"{own['all'].key} leaves out {name}, where {shared[name].key} still holds. Give "
            f"{own['all'].key.removesuffix('all')}{name} too, to say which you mean"
        )
    return shared | own


def points_of(shared: Any, name: str, species: Mapping[str, Any]) -> dict[str, Given]:
    """A species' own entry takes the place of the shared one, but may leave it to say where the point is."""
    points = _named_tables("points", shared, POINT_KEYS)
    for point, (key, table) in _named_tables(
        f"species.{name}.points", species.get("points"), POINT_KEYS
    ).items():
        place = points[point].value if point in points else {}
        points[point] = Given(key, ({"at": place["at"]} if "at" in place else {}) | table)
    return points


def check_strengths(points: Collection[dict[str, Given]]) -> None:
    """From the point sources of each species."""
    strong = {name for own in points for name, (_, table) in own.items() if table.keys() & {"rate", "amount"}}
    for key in dict.fromkeys(key for own in points for name, (key, _) in own.items() if name not in strong):
        warn(f"{key} has neither a rate nor an amount. To observe u at a point, name it in output.probes")


def are_lumped(models: Collection[dict[str, Given]]) -> bool:
    """Species must exchange by one rule, or they would not keep their total."""
    keys = {upwind_of(model): model["upwind"].key for model in models}
    if "monotone" in keys and "streamline" in keys:
        raise InputError(
            f"{keys['monotone']} is monotone and {keys['streamline']} streamline. Choose one for all"
        )
    return "monotone" in keys
