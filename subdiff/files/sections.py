"""The sections of a case, and the keys that each may have."""

from collections.abc import Mapping
from typing import Any

from subdiff import checks
from subdiff.engines.settings import DEFAULTS
from subdiff.errors import InputError
from subdiff.files.maps.source import KEYS as MAP_KEYS
from subdiff.files.objects import Object
from subdiff.files.tables import inflow
from subdiff.model.conditions import BOUNDARY_KEYS, CONDITIONS
from subdiff.model.species import MODEL_KEYS, SPECIES_KEYS
from subdiff.model.wells import POINT_KEYS

SECTIONS: dict[str, Any] = {
    "parameters": None,  # the user's own names
    "units": ("time", "length"),
    "mesh": (
        *("file", "shape", "size", "cells", "element", "refine", "scale", "symmetry", "periodic"),
        *("tolerance", "estimate"),
    ),
    "maps": None,
    "regions": None,
    "model": MODEL_KEYS,
    "species": None,
    "boundary": None,
    "points": None,
    **DEFAULTS,
}
MEASURED = (*CONDITIONS, "rate")


def model_tables(data: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Those of a case that hold the keys of an equation, by their dotted names."""
    own = {f"species.{name}": table for name, table in data.get("species", {}).items()}
    return {"model": data.get("model", {})} | own


def boundary_tables(data: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The same for the keys of a boundary."""
    return _named_tables(data, "boundary")


def point_tables(data: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    return _named_tables(data, "points")


def measured_tables(data: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Those whose values may come from a table of times."""
    return boundary_tables(data) | point_tables(data)


def map_tables(data: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Those of the maps that come from files, by their names."""
    return {name: table for name, table in data.get("maps", {}).items() if not isinstance(table, Object)}


def _named_tables(data: Mapping[str, Any], section: str) -> dict[str, dict[str, Any]]:
    owners = {"": data} | {f"species.{name}.": table for name, table in data.get("species", {}).items()}
    return {
        f"{prefix}{section}.{name}": table
        for prefix, owner in owners.items()
        for name, table in owner.get(section, {}).items()
    }


def _check_table(name: str, table: Any, keys: Any) -> None:
    if not isinstance(table, dict):
        raise InputError(f"{name} must be a table, as in [{name}], not {checks.shown(table)}")
    for key in table if keys else ():
        if key not in keys:
            home = next((section for section, known in SECTIONS.items() if key in (known or ())), None)
            advice = f"It belongs in [{home}]." if home else checks.suggestion(key, keys)
            advice = "A map names it with field." if key == "column" and keys is MAP_KEYS else advice
            raise InputError(f"{name} has no key {checks.shown(key)}. {advice}")


def check_sections(data: dict[str, Any]) -> None:
    _check_table("the case", data, SECTIONS)
    for section, table in data.items():
        _check_table(section, table, SECTIONS[section])


def check_keys(data: dict[str, Any]) -> None:
    check_sections(data)
    mesh = data.get("mesh", {})
    if ("file" in mesh) == ("shape" in mesh) or ("file" in mesh and mesh.keys() & {"size", "cells"}):
        raise InputError("mesh needs either a file, or a shape with its size and cells")
    if not isinstance(mesh.get("file"), Object):
        checks.text("mesh.file", mesh.get("file", ""))
    for name, table in data.get("species", {}).items():
        _check_table(f"species.{name}", table, SPECIES_KEYS)
        _check_table(f"species.{name}.boundary", table.get("boundary", {}), None)
        _check_table(f"species.{name}.points", table.get("points", {}), None)
    if not data.get("species") and "alpha" not in data.get("model", {}):
        raise InputError("model.alpha is missing")
    maps = {f"maps.{name}": table for name, table in map_tables(data).items()}
    for tables, keys in (
        (boundary_tables(data), BOUNDARY_KEYS),
        (point_tables(data), POINT_KEYS),
        (maps, MAP_KEYS),
    ):
        for name, table in tables.items():
            _check_table(name, table, keys)
            for key in table.keys() & MEASURED:
                if isinstance(table[key], dict):
                    _check_table(f"{name}.{key}", table[key], inflow.KEYS)
