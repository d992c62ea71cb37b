"""What the user says about the file of a map."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from subdiff import checks
from subdiff.arrays import Array
from subdiff.errors import InputError, warn
from subdiff.files.tables.choices import Choices, column_name
from subdiff.files.tables.rows import CODES, far_codes
from subdiff.model.maps.binding import checked_outside
from subdiff.model.maps.layouts import INTERPOLATIONS
from subdiff.units import Units

_FILLS = ("1e+30", "3.4e+38", "9.97e+36", "1.7e+38")  # of MODFLOW, GDAL, NetCDF and Surfer
_OF_TABLES = ("sheet", "header", "decimal", "units", "missing")
KEYS = (
    "file",
    "field",
    "component",
    "frame",
    "coordinates",
    "interpolation",
    "scale",
    "outside",
    *_OF_TABLES,
)


@dataclass(frozen=True)
class MapSource:
    key: str  # of its table in the case
    file: str
    fields: tuple[str, ...]  # several make a vector; with none, the file must leave no choice
    component: int | None
    frame: int | None
    coordinates: tuple[tuple[str, str], ...]  # x, y or z, each with its column
    interpolation: str | None
    scale: float | None
    outside: float | str | None
    choices: Choices
    units: Units

    @classmethod
    def checked(cls, key: str, given: Mapping[str, Any], units: Units) -> "MapSource":
        file, field = checks.text(f"{key}.file", given.get("file")), given.get("field")
        fields = [] if field is None else field if isinstance(field, list | tuple) else [field]

        def optional(name: str, check: Any, *more: Any) -> Any:
            return None if given.get(name) is None else check(f"{key}.{name}", given[name], *more)

        return cls(
            key,
            file,
            tuple(column_name(f"{key}.field", name) for name in fields),
            optional("component", checks.whole),
            optional("frame", checks.whole, -(10**9)),
            optional("coordinates", _coordinates) or (),
            optional("interpolation", checks.choice, INTERPOLATIONS),
            optional("scale", checks.positive),
            optional("outside", checked_outside),
            Choices.checked(given, f"{key}."),
            units,
        )

    def chosen(self, available: list[str]) -> tuple[str, ...]:
        """Among the names of a file's arrays: those asked for, the map's own name, or the only one."""
        own = [name for name in available if name == self.key.removeprefix("maps.")]
        if self.fields or len(own or available) == 1:
            return self.fields or tuple(own or available)
        if not available:
            raise InputError("it holds no values, only places")
        listed = ", ".join(map(repr, available[:40]))
        raise InputError(f'name its values with {self.key}.field = "NAME". They could be: {listed}')

    def picked(self, values: Array) -> Array:
        """The component that is asked for, or all, of values (place, component)."""
        if self.component is None:
            return values.astype(float)
        if self.component >= values.shape[1]:
            raise InputError(
                f"{self.key}.component is {self.component}, but it has only {values.shape[1]}, counted from 0"
            )
        return values[:, [self.component]].astype(float)

    def without_codes(self, values: Array) -> Array:
        """With NaN for the numbers that stand for no value: those of `missing`, or else the usual ones."""
        codes = self.choices.missing
        if codes is None:
            distinct = np.unique(values[np.isfinite(values)])
            ends = np.unique(np.r_[distinct[:2], distinct[-2:]])
            codes = (
                tuple(far_codes(distinct, ends[[_like_a_code(end) for end in ends.tolist()]]).tolist())
                if len(ends)
                else ()
            )
            if codes:
                warn(
                    f"{self.file}: {codes[0]:g} is taken as a code for a missing value. To keep it, give "
                    f"{self.key}.missing = []"
                )
        return np.where(np.isclose(values[..., None], codes, rtol=1e-5, atol=0).any(axis=-1), np.nan, values)

    def frame_among(self, count: int) -> int:
        if self.frame is None and count > 1:
            raise InputError(
                f"it holds {count} times. Choose one with {self.key}.frame: 0 for the first, -1 for the last"
            )
        if not -count <= (self.frame or 0) < count:
            raise InputError(f"{self.key}.frame is {self.frame}, but it holds only {count}, counted from 0")
        return self.frame or 0


def _like_a_code(value: float) -> bool:
    return CODES.fullmatch(f"{value:.7g}") is not None or f"{abs(value):.3g}" in _FILLS


def _coordinates(key: str, value: Any) -> tuple[tuple[str, str], ...]:
    if isinstance(value, list | tuple) and all(name in ("x", "y", "z") for name in value):
        value = {name: name for name in value}
    if not isinstance(value, Mapping) or not value or not set(value) <= set("xyz"):
        raise InputError(
            f'{key} must list some of x, y and z, or give their columns, as in {{ x = "East", y = "North" }}'
        )
    return tuple((name, column_name(f"{key}.{name}", value[name])) for name in sorted(value))
