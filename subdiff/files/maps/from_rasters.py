"""A map from an Esri ASCII grid, which every GIS writes."""

import re
from pathlib import Path

import numpy as np

from subdiff.errors import InputError
from subdiff.files.maps.source import MapSource
from subdiff.files.meshes.streams import Damaged, Text
from subdiff.files.text import read_bytes
from subdiff.mesh.embedding import Embedding
from subdiff.model.maps.data import MapData
from subdiff.model.maps.layouts import of_pixels, of_points

SIGNATURE = re.compile(rb"\A(\xef\xbb\xbf)?\s*ncols\s", re.IGNORECASE)
_ENTRY = re.compile(
    rb"\s*(n(?:cols|rows|odata_value)|[xy]llc(?:orner|enter)|cellsize|d[xy])\s+(\S+)", re.IGNORECASE
)


def from_raster(path: Path, source: MapSource) -> MapData:
    """Its rows run from north to south."""
    data, position, head = read_bytes(path).removeprefix(b"\xef\xbb\xbf"), 0, dict[str, float]()
    try:
        while entry := _ENTRY.match(data, position):
            head[entry[1].decode().lower()], position = float(entry[2]), entry.end()
        counts = [int(head["ncols"]), int(head["nrows"])]
        steps = [head.get(f"d{axis}") or head["cellsize"] for axis in "xy"]
        starts = [
            head[f"{axis}llcorner"] if f"{axis}llcorner" in head else head[f"{axis}llcenter"] - step / 2
            for axis, step in zip("xy", steps, strict=True)
        ]
    except (KeyError, ValueError, OverflowError) as error:
        raise Damaged(f"its header is faulty ({error})") from None
    if min(counts) < 1 or not (min(steps) > 0 and np.isfinite([*steps, *starts]).all()):
        raise InputError("its header gives it no extent")
    stream = Text(data[position:], "its grid")
    values = stream.numbers(float, counts[0] * counts[1])
    if not stream.peek()[:1].isalpha():  # some programs add notes
        stream.finish()
    # Programs write this code with other digits in the header than in the grid.
    values[np.isclose(values, head.get("nodata_value", np.nan), rtol=1e-5, atol=0)] = np.nan
    values = source.without_codes(source.picked(values.reshape(counts[::-1])[::-1].T.reshape(-1, 1)))
    edges = [
        start + step * np.arange(count + 1) for start, step, count in zip(starts, steps, counts, strict=True)
    ]
    if source.interpolation != "linear":
        return MapData(f"the grid {path}", [of_pixels(Embedding.standard(2), edges, values)], extruded=None)
    centres = np.meshgrid(*((own[1:] + own[:-1]) / 2 for own in edges), indexing="ij")
    layouts = of_points([0, 1], np.reshape(centres, (2, -1)), values, "linear")
    return MapData(f"the grid {path}", layouts, extruded=None)
