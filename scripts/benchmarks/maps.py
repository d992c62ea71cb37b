"""What a large map costs, beside the floor of a mesh of its size."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import meshio
import numpy as np

from benchmarks.defaults import floor
from benchmarks.measure import report, timed
from benchmarks.seven import Task
from subdiff import make_mesh, read_map
from subdiff.arrays import Array
from subdiff.integrate.integrator import numerics
from subdiff.mesh.mesh import Mesh
from subdiff.model.maps.binding import bound_maps
from subdiff.units import NO_UNITS

SIDE = 1000


def _files(folder: Path, mesh: Mesh) -> Iterator[tuple[str, Path]]:
    """Each has a million cells, or a million rows."""
    random = np.random.default_rng(0)
    points, cells = mesh.embedding.outward(mesh.fem.doflocs).T, mesh.fem.t.T
    bent = points + random.uniform(-0.2, 0.2, points.shape) / SIDE * (points % 1 > 0)
    halved = make_mesh("rectangle", 1, [SIDE, SIDE // 2], "p1").fem
    graded = np.c_[halved.doflocs.T**2, np.zeros(halved.doflocs.shape[1])]
    in_cells = {"K": [random.lognormal(size=len(cells))]}
    contents = {
        "cell data on the same squares": meshio.Mesh(points, [("quad", cells)], cell_data=in_cells),
        "point data on bent quadrilaterals": meshio.Mesh(bent, [("quad", cells)], {"K": 1 + bent[:, 0]}),
        "cell data on graded triangles, in no order": meshio.Mesh(
            graded, [("triangle", random.permutation(halved.t.T))], cell_data=in_cells
        ),
    }
    for name, content in contents.items():
        meshio.write(folder / "map.vtu", content)
        yield name, folder / "map.vtu"
    for name, places in (("a table of a grid", points), ("a table of scattered points", bent)):
        rows = np.c_[places[:, :2], random.lognormal(size=len(places))]
        np.savetxt(folder / "map.csv", rows, "%.8g", ",", header="x,y,K", comments="")
        yield name, folder / "map.csv"


def maps() -> None:
    """a map of a million cells: read, checked, and sampled at the 4 points of each of as many; in floors"""
    mesh = make_mesh("rectangle", 1, SIDE)
    unit, _ = floor(Task("rectangle", 1, SIDE, {}, {}), repeats=1)
    within = mesh.kind.quadrature(2)[0]
    patches = [mesh.embedding.outward(mesh.position(cells, within)) for cells in mesh.chunks()]

    def work(path: Path) -> list[Array]:
        sampled = bound_maps({"K": read_map(path)}, mesh, 1.0, NO_UNITS, [])["K"]
        return [sampled(*x) for x in patches]

    with tempfile.TemporaryDirectory() as folder, numerics():
        for name, path in _files(Path(folder), mesh):
            seconds, _ = timed(work, path)
            report(f"{name}: {seconds:.1f} s against {unit:.1f} s", seconds / unit, most=2)
