"""Case files. `sections.py` checks their keys; `Problem` and `check_settings` check the values."""

import copy
import os
import tomllib
import uuid
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from subdiff import checks, reprs
from subdiff.arrays import digest
from subdiff.engines.settings import DEFAULTS, check_settings
from subdiff.errors import InputError
from subdiff.files.keys import inline, to_toml, with_values
from subdiff.files.maps.reading import read_source
from subdiff.files.maps.source import MapSource
from subdiff.files.meshes import read_mesh
from subdiff.files.objects import as_data, objects_in, opened
from subdiff.files.results.folder import PathLike
from subdiff.files.sections import (
    MEASURED,
    check_keys,
    check_sections,
    map_tables,
    measured_tables,
    model_tables,
    point_tables,
)
from subdiff.files.tables import inflow
from subdiff.files.tables.report import Report, warn_of_different_clocks
from subdiff.files.text import decode, read_bytes
from subdiff.mesh.mesh import Mesh
from subdiff.mesh.shapes import cell_counts, make_mesh
from subdiff.model.formulas.formula import constant, resolve_parameters
from subdiff.model.maps.data import MapData
from subdiff.model.problem import Problem
from subdiff.model.species import MEMORY_KEYS
from subdiff.units import Units

MAX_BYTES = 10**7
_WIDTH = 100  # of a line in a repr
_FROM_DICT = "from a dict"  # stands for the name of a file
# Settings that are not numbers.
_WORDS = ("method", "corrected", "history", "engine", "linear", "flux", "exact", "series")


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """A case as its file, or a dict, gives it. `problem` and `options` are what `solve` takes."""

    path: Path
    data: dict[str, Any]
    _read: dict[Any, Any] = field(default_factory=dict, repr=False)  # the files, each read once

    def __post_init__(self) -> None:
        check_keys(self.data)
        self._files()

    def __repr__(self) -> str:
        """A line for each section."""
        lines = (
            reprs.clipped(f"{section} = {inline(table)}", _WIDTH) for section, table in self.data.items()
        )
        return "\n  ".join([f"Case {self.path.name}", *lines])

    def changed(self, changes: Mapping[str, Any]) -> "Case":
        """The case with these dotted keys set. None removes a key."""
        return Case(self.path, with_values(self.data, changes), self._read)

    def __reduce__(self) -> tuple[Any, ...]:
        """It travels with the files that it has read, and without what it has built from them.

        Its path goes as text, since a Windows path cannot be made on Linux, nor the other way round.
        """
        read = {key: self._read[key] for key in self._files() if key in self._read}
        return _arrived, (self.path.as_posix(), self.data, read)

    @cached_property
    def parameters(self) -> dict[str, float]:
        return resolve_parameters(self.data.get("parameters", {}))

    def number(self, key: str, value: Any) -> Any:
        """The value, with each formula in it worked out."""
        return _numbers(key, value, self.parameters)

    @cached_property
    def options(self) -> dict[str, Any]:
        return {
            name: value if name in _WORDS else self.number(f"{section}.{name}", value)
            for section in DEFAULTS
            for name, value in opened(self.data.get(section, {})).items()
        }

    @cached_property
    def problem(self) -> Problem:
        return self._problem(None)

    def problem_like(self, other: Problem) -> Problem:
        """`problem.shaped_like(other)`, without first fitting a mesh of its own."""
        return self._problem(other)

    def _problem(self, like: Problem | None) -> Problem:
        data = opened(self.data)
        numbers: list[tuple[str, Any, tuple[str, ...]]] = [
            ("mesh", data["mesh"], ("size", "cells", "refine", "scale", "tolerance"))
        ]
        numbers += [(name, table, MEMORY_KEYS) for name, table in model_tables(data).items()]
        for name, table, keys in numbers:
            table |= {key: self.number(f"{name}.{key}", table[key]) for key in keys if key in table}
        mesh = data["mesh"]
        files = self.read_files()
        if "file" in mesh:
            file = mesh.pop("file")
            cells = files[file] if isinstance(file, str) else file
        else:  # refining a built-in shape makes it anew, so that a disk gets rounder
            shape, factor = mesh.pop("shape"), 2 ** checks.whole("mesh.refine", mesh.pop("refine", 0), 0, 50)
            counts = [float(count * factor) for count in cell_counts(shape, mesh.pop("cells", None))]
            cells = make_mesh(shape, mesh.pop("size", 1.0), counts, mesh.get("element"))
        owners = measured_tables(data)
        for (name, key), source in self._sources.items():
            owners[name][key] = {"table": (files[source].times, files[source].values)}
        tables: dict[str, Any] = {
            key: data.get(key) for key in ("boundary", "points", "species", "regions", "units")
        }
        placed = {name: self._placed(source) for name, source in self._map_sources.items()}
        tables["maps"] = data.get("maps", {}) | placed
        return Problem(
            cells, parameters=self.parameters, like=like, **tables, **mesh, **data.get("model", {})
        )

    @cached_property
    def units(self) -> Units:
        return Units.checked(self.data.get("units"))

    @cached_property
    def _sources(self) -> dict[tuple[str, str], inflow.Source]:
        """Of the measured data, by the table of their boundary or point, and their key."""
        units = self.units
        return {
            (name, key): inflow.Source.checked(f"{name}.{key}", value, units)
            for name, owner in measured_tables(self.data).items()
            for key, value in owner.items()
            if key in MEASURED and isinstance(value, dict)
        }

    @cached_property
    def _map_sources(self) -> dict[str, MapSource]:
        sources = {}
        for name, table in map_tables(self.data).items():
            numbers = {
                key: table[key]
                for key in ("scale", "outside")
                if str(table.get(key, "nearest")).strip().lower() != "nearest"
            }
            sources[name] = MapSource.checked(
                f"maps.{name}", table | self.number(f"maps.{name}", numbers), self.units
            )
        return sources

    def _placed(self, source: MapSource) -> MapData:
        """A map in the mesh's own file is scaled with the mesh."""
        mesh, content = self.data["mesh"], self._read[source]
        if content.scale is None and source.file == mesh.get("file"):
            return replace(
                content, scale=checks.positive("mesh.scale", self.number("mesh.scale", mesh.get("scale", 1)))
            )
        return content

    def _files(self) -> list[str | inflow.Source | MapSource]:
        """The name of the mesh, the tables and the maps."""
        file = self.data["mesh"].get("file")
        mesh = [file] if isinstance(file, str) else []
        return [*mesh, *self._sources.values(), *self._map_sources.values()]

    def read_files(self) -> dict[Any, Any]:
        for key in (key for key in self._files() if key not in self._read):
            if isinstance(key, str):
                self._read[key] = read_mesh(self.locate(key))
            elif isinstance(key, MapSource):
                self._read[key] = read_source(self.locate(key.file), key)
            else:
                self._read[key] = inflow.read_inflow(self.locate(key.table), key)
        return {key: self._read[key] for key in self._files()}

    @property
    def maps(self) -> list[str]:
        """What was taken for each map, in words."""
        return [str(own) for own in self.problem.maps.values()]

    @property
    def inflows(self) -> list[inflow.Inflow]:
        return [content for content in self.read_files().values() if isinstance(content, inflow.Inflow)]

    @property
    def tables(self) -> list[Report]:
        """What was taken from each table of values in time."""
        return [table.report for table in self.inflows]

    @property
    def tables_read(self) -> list[Report]:
        """The same for every table that this case, or one changed from it, has read so far."""
        return [content.report for content in self._read.values() if isinstance(content, inflow.Inflow)]

    def check_tables(self, end: float) -> None:
        """Warn of those that do not suit a run to this time."""
        for table in self.inflows:
            table.check_overlap(end)
        warn_of_different_clocks(self.tables)

    @property
    def is_plain(self) -> bool:
        """Whether a file could hold it."""
        return not any(objects_in(self.data))

    def fingerprint(self) -> str:
        """Changes whenever the case or one of its files does, and each time if it holds Python's objects.

        Nothing tells whether a function, or what it calls, is still the same.
        """
        if not self.is_plain:
            return uuid.uuid4().hex
        parts = [np.array(repr(self.data))]
        for content in self.read_files().values():
            if isinstance(content, Mesh):
                groups = [*content.regions.items(), *content.boundaries.items()]
                parts += [content.embedding.outward(content.fem.doflocs), content.fem.t]
                parts += [np.array(part) for group in groups for part in group]
                parts += list(content.points.values()) if point_tables(self.data) else []
            elif isinstance(content, MapData):
                parts.append(np.array(content.identity))
            else:
                parts += [content.times, content.values]
        return digest(*parts)

    def text_for(self, folder: Path) -> str:
        """A plain case, as a file in another folder would give it."""

        def moved(value: Any, key: str) -> Any:
            if not isinstance(value, dict) or key not in value:
                return value
            path = self.locate(value[key]).resolve()
            with suppress(ValueError):  # it lies on another drive
                path = Path(os.path.relpath(path, folder.resolve()))
            return value | {key: path.as_posix()}

        data = copy.deepcopy(self.data)
        for owner in measured_tables(data).values():
            owner |= {key: moved(value, "table") for key, value in owner.items()}
        for table in data.get("maps", {}).values():
            table |= moved(table, "file")
        return to_toml(data | {"mesh": moved(data["mesh"], "file")})

    def locate(self, name: str) -> Path:
        return self.path.parent / name.strip().replace("\\", "/")


def _arrived(path: str, data: dict[str, Any], read: dict[Any, Any]) -> Case:
    return Case(Path(path), data, read)


def load_case(path: PathLike | Mapping[str, object], changes: Mapping[str, object] | None = None) -> Case:
    """Read and check a case, with the mesh, the tables and the maps that it names.

    Parameters
    ----------
    path : path or dict
        The TOML file, or a dict with its sections. That may also hold what `Problem` takes: functions, nodal
        values, measured data and maps; and a mesh, as `mesh` or as `mesh.file`.
    changes : dict, optional
        Values by dotted key, which take the place of the file's. None removes a key.

    Returns
    -------
    Case
        What `solve` and the studies take. It has the `problem`, the `options` of `solve`, a report on each of
        its `tables`, and `changed` to make a variant.

    Examples
    --------
    >>> import subdiff
    >>> case = subdiff.load_case("examples/fit_slab.toml", {"time.end": 500.0})
    >>> case.options["end"]
    500.0
    >>> model = {"alpha": 0.5, "source": lambda x, rate: rate * x}
    >>> mesh = subdiff.make_mesh("interval", cells=10)
    >>> subdiff.load_case({"parameters": {"rate": 2}, "mesh": mesh, "model": model, "time": {"end": 1}})
    Case from a dict
      parameters = { rate = 2 }
      mesh = { file = "<a Python Mesh>" }
      model = { alpha = 0.5, source = "<a Python function>" }
      time = { end = 1 }
    """
    case = read_case(path, changes)
    check_settings(case.options)
    case.problem  # noqa: B018
    return case


def as_case(case: Case | PathLike | Mapping[str, object]) -> Case:
    return case if isinstance(case, Case) else read_case(case)


def read_case(source: PathLike | Mapping[str, object], changes: Mapping[str, Any] | None = None) -> Case:
    """A case of which only the keys are checked so far. The files of a dict lie in the current folder."""
    if isinstance(source, Mapping):
        path, data = Path.cwd() / _FROM_DICT, as_data(source)
    elif isinstance(source, str | os.PathLike):
        path, data = Path(source), _parsed(source)
    else:
        raise InputError(
            f"case must be a path or a dict, or come from load_case, not be {checks.shown(source)}"
        )
    check_sections(data)
    return Case(path, with_values(data, changes or {}))


def _parsed(path: PathLike) -> dict[str, Any]:
    try:
        return tomllib.loads(decode(read_bytes(Path(path), MAX_BYTES)).replace("\xa0", " "))
    except RecursionError:
        raise InputError(f"Cannot read the case {path}: it is nested too deeply.") from None
    except ValueError as error:
        hint = (
            "" if isinstance(error, InputError) else " Formulas and words need quotes, and decimals a point."
        )
        raise InputError(f"Cannot read the case {path}: {error}.{hint}") from None


def _numbers(key: str, value: Any, parameters: Mapping[str, float]) -> Any:
    if isinstance(value, dict):
        spacing = ("output.times", "spacing")
        return {
            n: v if (key, n) == spacing else _numbers(f"{key}.{n}", v, parameters) for n, v in value.items()
        }
    if isinstance(value, list):
        return [_numbers(key, entry, parameters) for entry in value]
    return constant(key, value, parameters) if isinstance(value, str) else value
