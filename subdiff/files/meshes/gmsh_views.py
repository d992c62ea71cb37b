"""The values that a Gmsh file holds for its nodes or elements. None is read until a map asks for it."""

import re
from collections import defaultdict
from functools import cache, partial

import numpy as np

from subdiff.arrays import Array
from subdiff.files.meshes.gmsh_versions import Version
from subdiff.files.meshes.labels import Labels
from subdiff.files.text import decode
from subdiff.mesh.listing import Series

_LINE = re.compile(rb"\s*([^\n]*)\n")


class Views:
    """Sections of one name and time step are parts of one array."""

    def __init__(self, version: Version, section: str, bodies: list[bytes]) -> None:
        self._version, self._section = version, section
        self._parts: dict[str, dict[int, list[tuple[list[int], bytes]]]] = defaultdict(dict)
        for name, head, rest in filter(None, map(_split, bodies)):
            self._parts[name].setdefault(head[0], []).append((head, rest))
        self._whole = cache(self._read)

    def at(self, labels: Array | None) -> dict[str, Series]:
        """For the nodes or elements of these numbers. Those that a view leaves out get NaN."""
        return {
            name: [partial(self._rows, name, step, labels) for step in sorted(steps)]
            for name, steps in self._parts.items()
            if labels is not None
        }

    def _rows(self, name: str, step: int, labels: Array) -> Array:
        known, values = self._whole(name, step)
        return values[known.find(labels)]

    def _read(self, name: str, step: int) -> tuple[Labels, Array]:
        labels, values = zip(
            *(self._version.view(self._section, *part) for part in self._parts[name][step]), strict=True
        )
        return Labels(np.concatenate(labels)), np.vstack([*values, np.full(values[0].shape[1], np.nan)])


def _split(body: bytes) -> tuple[str, list[int], bytes] | None:
    """Its name; its step, components and rows; and its values. A faulty view does not harm the mesh."""
    lines, tags = _LINE.finditer(body), []
    try:
        for _ in ("strings", "reals", "integers"):
            tags.append([next(lines) for _ in range(int(next(lines)[1]))])
        head = [int(tags[2][i][1]) for i in range(3)]
        return decode(tags[0][0][1]).strip().strip('"'), head, body[tags[2][-1].end() :]
    except (StopIteration, ValueError, IndexError):
        return None
