import errno
import xml.etree.ElementTree as ET
from pathlib import Path

import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonDataModel import VTK_HEXAHEDRON
from vtkmodules.vtkFiltersParallel import vtkIntegrateAttributes
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

from subdiff import Problem, make_mesh, read_mesh, solve
from subdiff.cli import main
from subdiff.files.results.folder import Folder

MESHES = Path(__file__).parent / "meshes"


def frames(pvd):
    """VTK's readers for the frames, by time."""
    found = {}
    for entry in ET.parse(pvd).iter("DataSet"):
        found[float(entry.get("timestep"))] = reader = vtkXMLUnstructuredGridReader()
        reader.SetFileName(str(pvd.parent / entry.get("file")))
        reader.Update()
    return found


def through(kind, reader):
    stage = kind()
    stage.SetInputConnection(reader.GetOutputPort())
    stage.Update()
    return stage.GetOutput()


def values(reader, name):
    return vtk_to_numpy(reader.GetOutput().GetPointData().GetArray(name))


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    "name",
    [
        "line_41",
        "line3_41",
        "rect_clockwise_41",
        "rect_quad_41",
        "rect_quad8_41",
        "rect_tri6_41",
        "rect_tilted_41",
        "box_tet_41",
        "box_tet10_41",
        "box_hex_41",
        "box_hex20_41",
        "p",
        "q",
    ],
)
@pytest.mark.usefixtures("undrawn")
def test_vtk_reads_values_measure_and_times(name, order, tmp_path):
    mesh = make_mesh("box", [2, 1, 1], 2, f"{name}1") if len(name) == 1 else read_mesh(MESHES / f"{name}.msh")
    u = "x + 2*y + 3*z + t"
    problem = Problem(
        mesh, 1, element=f"{mesh.kind.family}{order}", initial=u, source=1, boundary={"all": {"value": u}}
    )
    times = [0, 1 / 3, 1 / 3 + 1e-12, 1]
    result = solve(problem, 1, step=1 / 3, frames=times, out=tmp_path)
    found = frames(tmp_path / "solution.pvd")
    assert list(found) == times
    for t, reader in found.items():
        points = vtk_to_numpy(reader.GetOutput().GetPoints().GetData())
        np.testing.assert_allclose(values(reader, "u"), points @ [1, 2, 3] + t, atol=1e-9)
    measure = ("Length", "Area", "Volume")[mesh.dimension - 1]
    assert vtk_to_numpy(through(vtkCellSizeFilter, reader).GetCellData().GetArray(measure)).min() > 0
    totals = through(vtkIntegrateAttributes, reader)
    assert totals.GetCellData().GetArray(measure).GetValue(0) == pytest.approx(2)
    assert totals.GetPointData().GetArray("u").GetValue(0) == pytest.approx(result.series["integral"][-1])


def test_frames_hold_no_triquadratic_hexahedra(tmp_path):
    """VTK 9.3, and so ParaView, integrates them to 0. Later versions would hide that from the test above."""
    solve(Problem(make_mesh("box", 1, 2, "q2"), 1), 1, frames=1, out=tmp_path)
    (reader,) = frames(tmp_path / "solution.pvd").values()
    grid = reader.GetOutput()
    assert [grid.GetCellType(i) for i in range(grid.GetNumberOfCells())] == [VTK_HEXAHEDRON] * 64


def test_frames_carry_the_region_numbers(tmp_path):
    solve(Problem(read_mesh(MESHES / "rect_surface_in_two_41.msh"), 1), 1, frames=1, out=tmp_path)
    cells = through(vtkCellSizeFilter, frames(tmp_path / "solution.pvd")[1]).GetCellData()
    areas = np.bincount(*(vtk_to_numpy(cells.GetArray(name)) for name in ("region", "Area")))
    assert areas[11:13] == pytest.approx([0.5, 1.5])


@pytest.mark.parametrize("element", ["p1", "p2", "q1", "q2"])
def test_frames_of_the_main_job(element, tmp_path):
    flags = f"decay --method l1 --alpha 0.5 --cells 4 --t-end 2 --frames 3 --element {element}"
    assert main([*flags.split(), "--out", str(tmp_path)]) == 0
    found, e = (
        frames(tmp_path / "l1_alpha0.5.pvd"),
        np.loadtxt(tmp_path / "l1_alpha0.5.csv", delimiter=",", skiprows=1),
    )
    assert list(found) == [0, 1, 2]
    x, y, _ = vtk_to_numpy(found[0].GetOutput().GetPoints().GetData()).T
    np.testing.assert_allclose(values(found[0], "v"), 10 * x * y * (1 - x) * (1 - y), atol=1e-15)
    for t, reader in found.items():
        np.testing.assert_array_equal(values(reader, "difference"), values(reader, "u") - values(reader, "v"))
        assert np.sqrt(np.mean(values(reader, "difference") ** 2)) == pytest.approx(dict(e)[t], rel=1e-12)
        assert through(vtkIntegrateAttributes, reader).GetCellData().GetArray("Area").GetValue(
            0
        ) == pytest.approx(1)


def listed(pvd):
    return [entry.get("file") for entry in ET.parse(pvd).iter("DataSet")]


def run_with_frames(count, out, **options):
    line = Problem(make_mesh("interval", 1, 2), 0.5)
    solve(line, 1, step=1 / count, frames=count + 1, out=out, **options)


def test_the_index_costs_no_more_than_the_frames_and_is_always_valid(tmp_path, monkeypatch):
    written, write_text = [], Folder.write_text

    def counting(folder, name, text):
        if name.endswith(".pvd"):
            written.append(len(text))
        write_text(folder, name, text)

    def look(done):
        if files := sorted(tmp_path.glob("solution/*.vtu")):
            names = listed(tmp_path / "solution.pvd")
            assert [tmp_path / name for name in names] == files[: len(names)]
            assert len(names) >= 0.9 * len(files) - 1

    monkeypatch.setattr(Folder, "write_text", counting)
    run_with_frames(200, tmp_path, progress=look)
    assert len(listed(tmp_path / "solution.pvd")) == 201
    assert sum(written) < 1.5 * sum(path.stat().st_size for path in tmp_path.glob("solution/*.vtu"))


def test_a_slow_or_interrupted_run_lists_every_frame(tmp_path, monkeypatch):
    def complete():
        return len(listed(tmp_path / "solution.pvd")) == len(list(tmp_path.glob("solution/*.vtu")))

    def stop_when_behind(done):
        if done > 0 and not complete():
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_with_frames(60, tmp_path, progress=stop_when_behind)
    assert complete()
    monkeypatch.setattr("subdiff.files.results.frames._LAG_SECONDS", 0)
    seen = []
    run_with_frames(60, tmp_path, progress=lambda done: seen.append(done == 0 or complete()))
    assert all(seen)


@pytest.mark.parametrize("method", ["write_text", "write_bytes"])  # of the hidden list, and of the index
def test_resuming_on_a_full_disk_keeps_the_index_and_the_list_of_files(tmp_path, monkeypatch, method):
    def full(path, *content):
        path.open("w").close()
        raise OSError(errno.ENOSPC, "No space left on device")

    run_with_frames(2, tmp_path)
    files = (tmp_path / ".subdiff-run").read_text()
    monkeypatch.setattr(Path, method, full)
    with pytest.raises(OSError, match="No space"):
        run_with_frames(2, tmp_path, resume=True)
    assert len(listed(tmp_path / "solution.pvd")) == 3
    assert (tmp_path / ".subdiff-run").read_text() == files
