"""A time series for ParaView: one VTU file for each frame, and the PVD file that lists them."""

import time
from collections.abc import Mapping
from functools import cached_property

import meshio
import numpy as np

from subdiff.arrays import Array
from subdiff.fem.elements import Space
from subdiff.files.results.folder import Folder
from subdiff.mesh.mesh import Mesh

_MEASURED_AS_ZERO = ("line3", "hexahedron27")  # by ParaView, so their nodes form first-order cells
PARTS = "part"  # the cell data that number those, so that a map can join them again
_LAG_SECONDS = 2.0  # far longer than the index of the most frames allowed takes to write


def region_numbers(mesh: Mesh) -> dict[str, int]:
    """The file's own numbers, and the next free ones for the other regions."""
    others = [name for name in mesh.regions if name not in mesh.numbers]
    added = {name: n for n, name in enumerate(others, max([0, *mesh.numbers.values()]) + 1)}
    numbers = mesh.numbers | added
    return {name: numbers[name] for name in mesh.regions}


class Frames:
    """Leaving its `with` block, by whatever way, lists every frame in the index.

    The index is only ever replaced whole, so that it is valid at any moment. To do that for each of many
    small frames would be quadratic. So it waits until the frames that it lacks are as large as it is itself,
    or until it is `_LAG_SECONDS` old.
    """

    def __init__(self, folder: Folder, name: str, space: Space) -> None:
        self._folder, self._name, self._space = folder, name, space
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

    def add(self, t: float, fields: Mapping[str, Array], of_cells: Mapping[str, Array] | None = None) -> None:
        cells, regions = self._cells
        parts = len(cells) // self._space.mesh.cells
        data = {
            name: [values.repeat(parts, axis=0)]
            for name, values in {"region": regions, **(of_cells or {})}.items()
        }
        if parts > 1:
            data[PARTS] = [np.tile(np.arange(parts, dtype=np.uint8), len(regions))]
        frame = meshio.Mesh(self._space.nodes.T, [cells], dict(fields), data)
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
