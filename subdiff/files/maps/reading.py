"""`read_map`: the values in a mesh file, a table or a raster, as a function of the place."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from io import BytesIO
from pathlib import Path

from subdiff import checks
from subdiff.errors import InputError
from subdiff.files.maps.from_meshes import from_mesh
from subdiff.files.maps.from_rasters import SIGNATURE, from_raster
from subdiff.files.maps.from_tables import from_table
from subdiff.files.maps.source import KEYS, MapSource
from subdiff.files.meshes.formats import HEAD, is_mesh
from subdiff.model.maps.data import MapData
from subdiff.units import NO_UNITS, Units

_TABLES = (".csv", ".tsv", ".txt", ".dat", ".xyz", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_OTHER_RASTERS = (".tif", ".tiff", ".img", ".nc", ".png", ".jpg", ".npy", ".npz", ".mat")


def read_map(
    path: str | os.PathLike[str],
    field: str | Sequence[str] | None = None,
    *,
    component: int | None = None,
    frame: int | None = None,
    coordinates: Sequence[str] | Mapping[str, str | int] | None = None,
    interpolation: str | None = None,
    scale: float | None = None,
    outside: float | str | None = None,
    **table: object,
) -> MapData:
    """Read values that are given from place to place.

    Parameters
    ----------
    path : path
        A mesh file with point or cell data, such as one of our frames; a table with columns x, y and z; or an
        Esri ASCII grid.
    field : str or list of str, optional
        The array or column, if there are several. A list makes a vector.
    component : int, optional
        Takes this one of a vector, from 0.
    frame : int, optional
        Which of several times, from 0; -1 is the last.
    coordinates : list or dict, optional
        Those of x, y and z on which the map depends, or their columns by name. It is constant along the
        others.
    interpolation : {'linear', 'nearest'}, optional
        Between the points of a table or a raster.
    scale : float, optional
        Multiplies the map's coordinates.
    outside : float or 'nearest', optional
        The value where the map has none. Without it, that is an error.
    **table
        For a table: `sheet`, `header`, `decimal`, `units` and `missing`, as in a case.

    Returns
    -------
    MapData
        What `Problem` takes among its `maps`. The problem's `units` convert the columns of a table.

    Examples
    --------
    >>> import subdiff
    >>> subdiff.read_map("examples/aquifer.csv", "K")
    <Map of 'K' over 'x', 'y' in examples/aquifer.csv>
    """
    checks.known("read_map", "argument", table, KEYS[1:])
    given: dict[str, object] = {
        "file": os.fspath(path),
        "field": field,
        "component": component,
        "frame": frame,
    }
    given |= {"coordinates": coordinates, "interpolation": interpolation, "scale": scale, "outside": outside}
    source = MapSource.checked("map", given | table, NO_UNITS)
    data = read_source(Path(path), source)
    return replace(data, in_units=partial(_in_units, data.files[0], source)) if data.states_units else data


def _in_units(path: str, source: MapSource, units: Units) -> MapData:
    return read_source(Path(path), replace(source, units=units))


def read_source(path: Path, source: MapSource) -> MapData:
    try:
        data = _read(path, source)
    except InputError as error:
        cause = str(error).removeprefix("Cannot read the table ").removeprefix(str(path)).lstrip(":, ")
        raise InputError(f"Cannot use the map {path}: {cause.rstrip('.')}.") from None
    extruded = bool(source.coordinates) or data.extruded
    return replace(
        data,
        extruded=extruded,
        scale=source.scale or data.scale,
        outside=source.outside,
        files=(str(path.resolve()), *data.files),
    )


def _read(path: Path, source: MapSource) -> MapData:
    head, suffix = _head(path), path.suffix.lower()
    if suffix in _OTHER_RASTERS:
        raise InputError(
            "its format is not read. Save it as a table with columns x, y and z, or as an Esri ASCII grid"
        )
    if re.match(rb"\s*(//.*\n\s*)*View\s", head):
        raise InputError("it is a parsed view of Gmsh. Save the view with its mesh, as .msh")
    if SIGNATURE.match(head) or suffix in _TABLES or (head and not is_mesh(head, suffix)):
        source.frame_among(1)
        return (from_raster if SIGNATURE.match(head) else from_table)(path, source)
    if source.interpolation:
        raise InputError(f"{source.key}.interpolation is for tables. Here the file says how its values vary")
    return from_mesh(path, source)


def _head(path: Path) -> bytes:
    """Nothing if it cannot be read, which its reader will explain."""
    try:
        with path.open("rb") if path.is_file() else BytesIO() as file:
            return file.read(HEAD)
    except (OSError, ValueError):
        return b""
