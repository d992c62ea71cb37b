"""The maps of a problem: checked, placed on its mesh, and shown to cover it."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from subdiff import checks
from subdiff.arrays import Array
from subdiff.errors import InputError
from subdiff.mesh.locating import in_words
from subdiff.mesh.mesh import Mesh
from subdiff.model.formulas.formula import names_in
from subdiff.model.formulas.operations import Names
from subdiff.model.formulas.parser import VARIABLES
from subdiff.model.maps.data import Layout, MapData, Tiles
from subdiff.model.maps.layouts import INTERPOLATIONS, of_points
from subdiff.model.maps.sampling import Map
from subdiff.units import NO_UNITS, Units

_ARRAY_KEYS = ("values", "points", "mesh", "interpolation", "outside")
_ROUNDED = 1e-3  # of the mesh's extent: a layout that falls short of it by less still spans it
_ON_EDGE = 0.02  # of a cell


def bound_maps(given: Any, mesh: Mesh, scale: float, units: Units, taken: Collection[str]) -> dict[str, Map]:
    """The mesh has been multiplied by `scale`. `taken` holds the names of the parameters and the species."""
    maps = {}
    for name, entry in checks.table("maps", given).items():
        if not name.isidentifier() or name in (*VARIABLES, "pi", *taken):
            raise InputError(
                f"maps: {checks.shown(name)} cannot name a map. Use a letter, then letters, digits and _, "
                f"and none of {', '.join(VARIABLES)}, pi, the parameters and the species"
            )
        key = f"maps.{name}"
        data = entry if isinstance(entry, MapData) else _from_arrays(key, entry)
        maps[name] = _bound(
            key, data.in_units(units) if data.in_units and units != NO_UNITS else data, mesh, scale
        )
    return maps


def by_component(key: str, formula: str, known: Names) -> list[Names]:
    """If the formula names maps of vectors: for each component, the names with that one in their place."""
    found = {name: known.get(name) for name in names_in(formula)}
    vectors = {name: own for name, own in found.items() if isinstance(own, Map) and own.components > 1}
    counts = {own.components for own in vectors.values()}
    if len(counts) > 1:
        raise InputError(f"{key}: the maps {' and '.join(vectors)} differ in their numbers of components")
    return [
        {**known, **{name: replace(own, component=i, components=1) for name, own in vectors.items()}}
        for i in range(max(counts, default=0))
    ]


def checked_outside(key: str, value: Any) -> float | str | None:
    if value is None:
        return None
    return checks.choice(key, value, ("nearest",)) if isinstance(value, str) else checks.real(key, value)


def _bound(key: str, data: MapData, mesh: Mesh, mesh_scale: float) -> Map:
    nodes = mesh.embedding.outward(mesh.fem.doflocs)
    _check_directions(key, data, mesh)
    middle = (nodes.min(axis=1) + nodes.max(axis=1)) / 2
    scales = [data.scale] if data.scale else list(dict.fromkeys([1.0, mesh_scale]))
    trials = [
        Map(key, data, layout, scale, middle, components=layout.components)
        for scale in scales
        for layout in data.layouts
    ]
    trials = [trial for trial in trials if trial.layout is data.layouts[0] or _ends_on_edges(trial, nodes)]
    excess = [_excess(trial, nodes) for trial in trials]
    if len(scales) == 1:
        chosen = next((trial for trial, own in zip(trials, excess, strict=True) if own < math.inf), trials[0])
    else:  # in the other unit, it would be too small, or larger by the whole factor
        most = max(math.sqrt(max(mesh_scale, 1 / mesh_scale)) / 3, 1.05)
        fitting = [trial for trial, own in zip(trials, excess, strict=True) if own < most]
        if len({trial.scale for trial in fitting}) != 1:
            raise InputError(
                f"{key}: mesh.scale leaves the unit of the map's coordinates open. Give {key}.scale = "
                f"{mesh_scale:g} if it is that of the mesh as given, or 1 if it is that of the scaled mesh, "
                f"which spans {in_words(nodes)}"
            )
        chosen = fitting[0]
    own, (low, high) = chosen.own(nodes), chosen.layout.box
    if (own.max(axis=1) < low).any() or (own.min(axis=1) > high).any():  # no `outside` is meant for that
        raise InputError(
            f"{key} does not cover any of the mesh: it spans {chosen.span}, and the mesh {in_words(nodes)}. "
            f"If its coordinates have another unit, give {key}.scale"
        )
    chosen.at(np.hstack([nodes, mesh.centres(slice(None))[..., 0]]))
    return chosen


def _check_directions(key: str, data: MapData, mesh: Mesh) -> None:
    axes = data.layouts[0].embedding.axes
    beyond = abs(mesh.embedding.axes - axes @ (axes.T @ mesh.embedding.axes)).max(axis=1) > 1e-5
    within = np.allclose(np.linalg.norm(mesh.embedding.axes.T @ axes, axis=0), 1)
    if beyond.any() and not (within if data.extruded is None else data.extruded):
        lacking = " and ".join(name for name, lacks in zip("xyz", beyond, strict=True) if lacks)
        own = ", ".join(f'"{name}"' for name, row in zip("xyz", axes, strict=True) if row.any())
        raise InputError(
            f"{key} does not cover the mesh, which extends along {lacking} too. If the map is the same all "
            f"along {lacking}, say so with {key}.coordinates = [{own}]"
        )


def _ends_on_edges(trial: Map, nodes: Array) -> bool:
    """Whether the mesh ends where cells of the layout's grid do, which shows that it is the one meant."""
    for own, edges in zip(trial.own(nodes), map(np.unique, trial.layout.points), strict=True):
        gaps = abs(edges[:, None] - [own.min(), own.max()]).min(axis=0)
        if np.ptp(own) and gaps.max() > _ON_EDGE * np.diff(edges).min():
            return False
    return True


def _excess(trial: Map, nodes: Array) -> float:
    """How many times larger than the mesh it is, where it is least so. Infinite if it does not span it."""
    own, (low, high) = trial.own(nodes), trial.layout.box
    extent = np.ptp(own, axis=1)
    margin = np.minimum(
        _ROUNDED * extent, 0.1 * (high - low) / len(trial.layout.tiles[0].cells) ** (1 / len(own))
    )
    if (own.min(axis=1) + margin < low).any() or (own.max(axis=1) - margin > high).any():
        return math.inf
    return float(((high - low)[extent > 0] / extent[extent > 0]).min(initial=1e300))


def _from_arrays(key: str, given: Any) -> MapData:
    table = checks.table(key, given) if isinstance(given, Mapping) else {}
    if "values" not in table or ("points" in table) == ("mesh" in table):
        raise InputError(
            f"{key}: in Python a map comes from read_map(file, field), or is a dict with values and either "
            "their points or the mesh whose cells have them"
        )
    checks.known(key, "key", table, _ARRAY_KEYS)
    values, how = _rows(f"{key}.values", table["values"]), table.get("interpolation")
    how = None if how is None else checks.choice(f"{key}.interpolation", how, INTERPOLATIONS)
    try:
        layouts = (
            _of_cells(table["mesh"], values) if "mesh" in table else _of_points(table["points"], values, how)
        )
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    outside = checked_outside(f"{key}.outside", table.get("outside"))
    return MapData(
        "arrays", layouts, None if "points" in table else False, None if "mesh" in table else 1.0, outside
    )


def _of_points(points: Any, values: Array, interpolation: str | None) -> list[Layout]:
    x = _rows("points", points)
    if len(x) != len(values) or x.shape[1] > 3 or not np.isfinite(x).all():
        raise InputError(f"points must hold 1 to 3 finite coordinates for each of the {len(values)} values")
    return of_points(list(range(x.shape[1])), x.T, values, interpolation)


def _of_cells(mesh: Any, values: Array) -> list[Layout]:
    if not isinstance(mesh, Mesh) or mesh.cells != len(values):
        raise InputError(
            f"mesh must be one with a cell for each of the {len(values)} values, not {checks.shown(mesh)}"
        )
    cells = mesh.fem.dofs.element_dofs[mesh.kind.to_vtk(mesh.order)].T
    tiles = Tiles(mesh.kind.names[mesh.order - 1], cells, values)
    return [Layout.of_known("constant in each cell", mesh.embedding, mesh.fem.doflocs, [tiles])]


def _rows(name: str, given: Any) -> Array:
    try:
        array = np.array(given, float)
    except (TypeError, ValueError):
        array = np.zeros(())
    if array.ndim not in (1, 2) or not array.size:
        raise InputError(
            f"{name} must hold a number or a row of numbers for each place, not {checks.shown(given)}"
        )
    return array.reshape(len(array), -1)
