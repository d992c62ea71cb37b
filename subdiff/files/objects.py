"""What a case from Python may hold beyond what a file can: functions, a mesh, arrays and maps."""

import datetime
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from subdiff import checks
from subdiff.errors import InputError
from subdiff.model.nodal import NODAL_KEYS

_MOST_DEPTH = 100


class Object:
    """One such value. The case's tables are copied, searched and printed, and this keeps it out of that."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __deepcopy__(self, memo: Any) -> "Object":
        return self

    def __repr__(self) -> str:
        return f"<a Python {'function' if callable(self.value) else type(self.value).__name__}>"


def as_data(value: Any, path: Sequence[Any] = ()) -> Any:
    """A copy in the types of TOML, with an `Object` for all else. `path` is its place in the case."""
    if len(path) > _MOST_DEPTH:
        raise InputError("the case is nested too deeply")
    if isinstance(value, Mapping):
        if _holds_arrays(value, path):
            return Object(dict(value))
        entries = checks.table("", value).items()
        return {key: as_data(entry, [*path, key]) for key, entry in entries if entry is not None}
    if path[-1] in NODAL_KEYS and hasattr(value, "ndim") and value.ndim:
        return Object(np.array(value, subok=True))
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple | range):
        return [as_data(entry, [*path, i]) for i, entry in enumerate(value)]
    if isinstance(value, os.PathLike):
        return Path(value).as_posix()
    if isinstance(value, str | int | float | datetime.date | datetime.time | Object | None):
        return value
    return {"file": Object(value)} if list(path) == ["mesh"] else Object(value)


def _holds_arrays(table: Mapping[str, Any], path: Sequence[Any]) -> bool:
    """Whether it is a map or a measured datum, in the form that `Problem` takes."""
    if len(path) == 2 and path[0] == "maps":
        return "values" in table
    times_and_values = table.get("table")
    return (
        len(path) > 2
        and path[-3] in ("boundary", "points")
        and isinstance(times_and_values, tuple | list | np.ndarray)
    )


def opened(data: Any) -> Any:
    """A copy with the value of each `Object` in its place."""
    if isinstance(data, dict):
        return {key: opened(entry) for key, entry in data.items()}
    if isinstance(data, list):
        return list(map(opened, data))
    return data.value if isinstance(data, Object) else data


def objects_in(data: Any) -> Iterator[Object]:
    if isinstance(data, Object):
        yield data
    elif isinstance(data, dict | list):
        for entry in data.values() if isinstance(data, dict) else data:
            yield from objects_in(entry)
