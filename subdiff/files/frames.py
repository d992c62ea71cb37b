"""A time series for ParaView: one VTU file for each frame, and the PVD file that lists them."""

from collections.abc import Iterable, Mapping
from functools import cached_property

import meshio
import numpy as np

from subdiff.arrays import Array
from subdiff.files.output import Folder
from subdiff.space.elements import Space
from subdiff.space.mesh import Mesh


def region_numbers(mesh: Mesh) -> dict[str, int]:
    """The file's own numbers, and the next free ones for the other regions."""
    others = [name for name in mesh.regions if name not in mesh.numbers]
    added = {name: n for n, name in enumerate(others, max(mesh.numbers.values(), default=0) + 1)}
    return {name: (mesh.numbers | added)[name] for name in mesh.regions}


class Frames:
    def __init__(self, folder: Folder, name: str, space: Space, written: Iterable[float] = ()) -> None:
        self._folder, self._name, self._space, self.times = folder, name, space, list(written)

    def files(self) -> list[str]:
        return [f"{self._name}/{i:04d}.vtu" for i in range(len(self.times))]

    def add(self, t: float, fields: Mapping[str, Array]) -> None:
        cells, regions = self._cells
        frame = meshio.Mesh(self._space.nodes.T, [cells], dict(fields), {"region": [regions]})
        with self._folder.writing(f"{self._name}/{len(self.times):04d}.vtu") as path:
            meshio.vtu.write(path, frame)
        self.times.append(float(t))
        self.write_index()

    def write_index(self) -> None:
        if self.times:
            pairs = zip(self.times, self.files(), strict=True)
            entries = "".join(f'    <DataSet timestep="{t!r}" file="{file}"/>\n' for t, file in pairs)
            self._folder.write_text(
                f"{self._name}.pvd",
                '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n'
                f"  <Collection>\n{entries}  </Collection>\n</VTKFile>\n",
            )

    @cached_property
    def _cells(self) -> tuple[meshio.CellBlock, Array]:
        """The cells, turned so that VTK finds their measure positive, and the smallest region of each."""
        space, mesh, kind = self._space, self._space.mesh, self._space.mesh.kind
        nodes, centre = space.dofs.element_dofs.T.copy(), kind.nodes(1).mean(axis=0)[:, None]
        inverted = np.concatenate([mesh.volume_ratio(cells, centre)[:, 0] < 0 for cells in mesh.chunks()])
        nodes[inverted] = nodes[inverted][:, kind.mirrored(space.order)]
        regions = np.zeros(mesh.cells, np.int32)
        for name, number in sorted(
            region_numbers(mesh).items(), key=lambda item: -len(mesh.regions[item[0]])
        ):
            regions[mesh.regions[name]] = number
        if (mesh.dimension, space.order) == (1, 2):  # VTK integrates a quadratic edge to zero
            return meshio.CellBlock("line", nodes[:, kind.children].reshape(-1, 2)), np.repeat(regions, 2)
        return meshio.CellBlock(kind.names[space.order - 1], nodes[:, kind.to_vtk(space.order)]), regions
