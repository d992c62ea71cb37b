"""A time series for ParaView: one VTU file for each frame, and the PVD file that lists them."""

import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import meshio
import numpy as np

from subdiff.arrays import Array
from subdiff.errors import InputError
from subdiff.fem.broken import BrokenSpace
from subdiff.fem.elements import Space
from subdiff.fem.terms import Nodal
from subdiff.files.results.folder import Folder
from subdiff.mesh.mesh import Mesh

_UNKNOWNS = ".unknowns"  # after the name of a species that jumps between cells
_MEASURED_AS_ZERO = ("line3", "hexahedron27")  # by ParaView, so their nodes form first-order cells
PARTS = "part"  # the cell data that number those, so that a map can join them again
_LAG_SECONDS = 2.0  # far longer than the index of the most frames allowed takes to write


def region_numbers(mesh: Mesh) -> dict[str, int]:
    """The file's own numbers, and the next free ones for the other regions."""
    others = [name for name in mesh.regions if name not in mesh.numbers]
    added = {name: n for n, name in enumerate(others, max([0, *mesh.numbers.values()]) + 1)}
    numbers = mesh.numbers | added
    return {name: numbers[name] for name in mesh.regions}


class Grid:
    """A space's nodes and cells as VTK wants them."""

    def __init__(self, space: Space) -> None:
        self._space = space

    def with_data(self, fields: Nodal, flux: Nodal, broken: Nodal | None = None) -> meshio.Mesh:
        """All are by species: values at the nodes, vectors in the cells, and each cell's unknowns."""
        cells, regions = self._cells
        parts = len(cells) // self._space.mesh.cells
        of_cells = {"flux" if name == "u" else f"{name}.flux": values for name, values in flux.items()}
        of_cells |= {name + _UNKNOWNS: values for name, values in (broken or {}).items()}
        data = {
            name: [values.repeat(parts, axis=0)] for name, values in {"region": regions, **of_cells}.items()
        }
        if parts > 1:
            data[PARTS] = [np.tile(np.arange(parts, dtype=np.uint8), len(regions))]
        return meshio.Mesh(self._space.nodes.T, [cells], dict(fields), data)

    @cached_property
    def _cells(self) -> tuple[meshio.CellBlock, Array]:
        """The cells, turned so that VTK finds their measure positive, and the smallest region of each."""
        space, mesh, kind = self._space, self._space.mesh, self._space.mesh.kind
        nodes, centre = space.cell_dofs.T.copy(), kind.centre
        inverted = np.concatenate([mesh.volume_ratio(cells, centre)[:, 0] < 0 for cells in mesh.chunks()])
        nodes[inverted] = nodes[inverted][:, kind.mirrored(space.order)]
        regions = np.zeros(mesh.cells, np.int32)
        for name, number in sorted(
            region_numbers(mesh).items(), key=lambda item: -len(mesh.regions[item[0]])
        ):
            regions[mesh.regions[name]] = number
        if kind.names[space.order - 1] in _MEASURED_AS_ZERO:
            parts = nodes[:, kind.children].reshape(-1, kind.children.shape[1])[:, kind.to_vtk(1)]
            return meshio.CellBlock(kind.names[0], parts), regions
        return meshio.CellBlock(kind.names[space.order - 1], nodes[:, kind.to_vtk(space.order)]), regions


@dataclass(frozen=True)
class StoredFrame:
    """A frame's file as a run left it. A later run may put another in its place."""

    path: Path
    stamp: tuple[int, int] | None

    def at_nodes(self) -> dict[str, Array]:
        return self._read().point_data

    def unknowns(self, spaces: Mapping[str, Space]) -> dict[str, Array]:
        """Of each species. For one that jumps between cells, the nodes have only means."""
        frame = self._read()
        found = dict(frame.point_data)
        for name, space in spaces.items():
            if isinstance(space, BrokenSpace):
                if name + _UNKNOWNS not in frame.cell_data:
                    raise InputError(
                        f"the frame {self.path} lacks {name}{_UNKNOWNS}. Solve again, without resume"
                    )
                (rows,) = frame.cell_data[name + _UNKNOWNS]
                found[name] = np.empty(space.size)
                found[name][space.cell_dofs.T] = rows[:: len(rows) // space.mesh.cells]
        return found

    def _read(self) -> meshio.Mesh:
        if self.stamp and _stamp(self.path) == self.stamp:
            with suppress(Exception):  # a damaged file fails in any number of ways
                return meshio.vtu.read(self.path)
        raise InputError(
            f"the frame {self.path} has been replaced, removed or damaged since this run. Solve again, into "
            "a folder of its own or without out="
        )


def _stamp(path: Path) -> tuple[int, int] | None:
    """What changes when a file is written again. None if it is missing."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


class Frames:
    """Leaving its `with` block, by whatever way, lists every frame in the index.

    The index is only ever replaced whole, so that it is valid at any moment. To do that for each of many
    small frames would be quadratic. So it waits until the frames that it lacks are as large as it is itself,
    or until it is `_LAG_SECONDS` old.
    """

    def __init__(self, folder: Folder, name: str, space: Space) -> None:
        self._folder, self._name, self._grid = folder, name, Grid(space)
        self.times: list[float] = []
        self._index = f"{name}.pvd"
        self._index_bytes = 0
        self._unlisted_bytes = 0
        self._listed_at = time.monotonic()

    def __enter__(self) -> "Frames":
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        try:
            if self._unlisted_bytes:
                self.write_index()
        except OSError:
            if kind is None:  # otherwise the first failure is the one to report
                raise

    def files(self) -> list[str]:
        return [self._file(number) for number in range(len(self.times))]

    def index_files(self) -> list[str]:
        """Without frames there is no index."""
        return [self._index] if self.times else []

    def stored(self) -> dict[float, StoredFrame]:
        """By time."""
        paths = (self._folder.path.absolute() / name for name in self.files())
        return {t: StoredFrame(path, _stamp(path)) for t, path in zip(self.times, paths, strict=True)}

    def add(self, t: float, fields: Nodal, flux: Nodal | None = None, broken: Nodal | None = None) -> None:
        frame = self._grid.with_data(fields, flux or {}, broken)
        with self._folder.writing(self._file(len(self.times))) as path:
            meshio.vtu.write(path, frame)
            self._unlisted_bytes += path.stat().st_size
        self.times.append(float(t))
        self.keep_up()

    def keep_up(self) -> None:
        """Write the index if it is due."""
        old = time.monotonic() - self._listed_at >= _LAG_SECONDS
        if self._unlisted_bytes > (0 if old else self._index_bytes):
            self.write_index()

    def write_index(self) -> None:
        if self.times:
            pairs = zip(self.times, self.files(), strict=True)
            entries = "".join(f'    <DataSet timestep="{t!r}" file="{file}"/>\n' for t, file in pairs)
            self._folder.write_text(
                self._index,
                '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n'
                f"  <Collection>\n{entries}  </Collection>\n</VTKFile>\n",
            )
            self._index_bytes = len(entries)
            self._unlisted_bytes = 0
            self._listed_at = time.monotonic()

    def _file(self, number: int) -> str:
        return f"{self._name}/{number:04d}.vtu"
