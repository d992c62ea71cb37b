"""Gmsh, MED, Medit and Netgen files, and formats that are not read.

Gmsh 4.15 wrote the files arc_*, and Netgen 6.2 the .vol files. An arc is a quarter of the ring 1 < r < 2 in
two sectors, and of height 1 in 3D.
"""

import gzip
import math
import shutil
import sys
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest

from subdiff import InputError, SubdiffWarning, read_mesh
from subdiff.cli import main
from subdiff.fem.elements import describe

FOLDER = Path(__file__).parent / "meshes" / "formats"
STRAIGHT = 3 * math.sin(math.pi / 4)
CURVED = STRAIGHT + 8 * math.sin(math.pi / 8) * (1 - math.cos(math.pi / 8))  # by Archimedes' parabola
SQUARE = "4\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n"
HALVES = "2\n1 2 2 1 1 1 2 3\n2 2 2 2 1 1 3 4\n"


@pytest.fixture
def found(tmp_path):
    def describe_content(content, name="a.msh"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return describe(read_mesh(tmp_path / name))

    return describe_content


def sample(name):
    return describe(read_mesh(FOLDER / name))


def gmsh(*sections):
    pairs = [("MeshFormat", "2.2 0 8\n"), *sections]
    return "".join(f"${name}\n{body}$End{name}\n" for name, body in pairs)


@pytest.mark.parametrize(
    "name",
    [
        "two_elements_41.msh",
        "comments_nodes.msh",
        "hugetag_41.msh",
        "parametric_22.msh",
        "paraview_binary.vtk",
        "second_order.mesh",
    ],
)
def test_unit_squares(name):
    assert sample(name)["measure"] == pytest.approx(1)


@pytest.mark.parametrize(
    "path", sorted(set(FOLDER.glob("arc_*")) - set(FOLDER.glob("*_part*")) - set(FOLDER.glob("*_split*")))
)
def test_arcs_keep_their_shape_and_groups(path):
    mesh = sample(path.name)
    measure = STRAIGHT if "tri1" in path.name else CURVED
    has_names = path.suffix in (".msh", ".med") and "_10" not in path.name
    body, base = ("body", "base") if has_names else ("7", "4")
    assert mesh["regions"] == pytest.approx({body: measure})
    assert mesh["boundaries"][base] == pytest.approx(measure if mesh["dimension"] == 3 else 1)
    assert len(mesh["boundaries"]) == 2
    if mesh["dimension"] == 3:
        assert mesh["unused"] == {"rim" if has_names else "5": "a group of curves"}
    if path.suffix != ".mesh":
        assert list(mesh["points"].values()) == [[2, 0, 0]]


def test_partitions_make_one_mesh_and_one_alone_is_refused():
    mesh = sample("arc_tet1_part1_41b.msh")
    assert mesh["regions"] == pytest.approx({"body": 6 * math.sin(math.pi / 8)})
    assert set(mesh["boundaries"]) == {"base", "outer"}
    with pytest.raises(InputError, match="only one of 2 partitions"):
        sample("arc_tri1_split1_1.msh")


def test_a_physical_point():
    assert sample("well.msh")["points"] == {"well": [0.25, 0, 0]}


def test_periodic_links_are_said_not_to_apply(found, capsys):
    assert sample("periodic.msh")["boundaries"] == pytest.approx({"left": 1, "right": 1})
    assert main(["mesh", str(Path(__file__).parent / "meshes/formats/periodic.msh")]) == 0
    assert "mesh.periodic" in capsys.readouterr().err
    found(gmsh(("Nodes", SQUARE), ("Elements", HALVES), ("Periodic", "0\n")))


def test_other_sections_may_hold_anything(found):
    remark = "$Nodes\n1\n1 5 5 5\n$EndNodes\nup to $EndNotes é\n$Periodic\n1\n$EndPeriodic\n"
    text = gmsh(("Notes", remark), ("Nodes", SQUARE), ("Elements", HALVES)) + "$NodeData\n1\n"
    assert found(text)["regions"] == pytest.approx({"1": 0.5, "2": 0.5})


def test_advice_on_a_boundary_without_cells_suits_the_format(found):
    with pytest.warns(SubdiffWarning, match="'7' touches no cell.*Is a Physical Surface missing"):
        found(gmsh(("Nodes", SQUARE), ("Elements", "2\n1 2 2 1 1 1 2 3\n2 1 2 7 1 3 4\n")))
    medit = "MeshVersionFormatted 2 Dimension 2 Vertices 4 0 0 0 1 0 0 1 1 0 0 1 0 Triangles 1 1 2 3 1"
    with pytest.warns(SubdiffWarning, match="'7' touches no cell and is left out. Export the cells"):
        found(f"{medit} Edges 1 3 4 7 End")


def test_a_fan_of_collapsed_cells_is_not_said_to_overlap(found):
    nodes = "5\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n5 -1 1 0\n"
    with pytest.raises(InputError, match="fan of collapsed quadrilaterals"):
        found(gmsh(("Nodes", nodes), ("Elements", "3\n1 3 0 1 1 2 3\n2 3 0 1 1 3 4\n3 3 0 1 1 4 5\n")))


def test_repeated_sections_with_sparse_and_negative_tags(found):
    sections = [
        ("Nodes", "3\n0 0 0 0\n90000000000 1 0 0\n7 1 1 0\n"),
        ("Elements", "1\n1 2 2 -3 1 0 90000000000 7\n"),
        ("Nodes", "2\n7 1 1 0\n5 0 2 0\n"),
        ("Elements", "1\n2 2 0 0 7 5\n"),
        ("PhysicalNames", '2\n2 3 "low"\n2 4 "gone"\n'),
    ]
    mesh = found(gmsh(*sections))
    assert mesh["measure"] == pytest.approx(1.5)
    assert mesh["regions"] == pytest.approx({"low": 0.5})
    assert list(mesh["unused"]) == ["gone"]
    with pytest.raises(InputError, match="node 7 two positions"):
        found(gmsh(*sections, ("Nodes", "1\n7 1 3 0\n")))


@pytest.mark.parametrize("tag", [0, 5, -1, 10**12])
def test_a_missing_node_is_never_taken_for_another(found, tag):
    with pytest.raises(InputError, match="node that the file does not hold"):
        found(gmsh(("Nodes", SQUARE), ("Elements", f"1\n1 2 0 2 3 {tag}\n")))


def test_the_order_of_cells_and_groups_that_stored_runs_rely_on(tmp_path):
    nodes = "7\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n5 2 0 0\n6 2 1 0\n7 3 0 0\n"
    elements = "4\n1 2 1 9 3 4 1\n2 2 1 8 1 2 3\n3 3 1 2 2 5 6 3\n4 2 1 1 5 7 6\n"
    (tmp_path / "a.msh").write_text(gmsh(("Nodes", nodes), ("Elements", elements)))
    mesh = read_mesh(tmp_path / "a.msh")
    assert mesh.fem.t.T[:3].tolist() == [[2, 3, 0], [0, 1, 2], [4, 6, 5]]
    groups = [(name, cells.tolist()) for name, cells in mesh.regions.items()]
    assert groups == [("8", [1]), ("9", [0]), ("1", [2]), ("2", [3, 4])]


@pytest.fixture
def med(tmp_path):
    """A copy of rect.med, open for changes."""
    with h5py.File(shutil.copyfile(FOLDER / "rect.med", tmp_path / "a.med"), "r+") as file:
        yield file


def reread(file):
    path = file.filename
    file.close()
    return describe(read_mesh(path))


@pytest.mark.parametrize("version", [2, 4])
def test_med_groups(med, version):
    if version == 2:
        (name,) = med["ENS_MAA"]
        (state,) = med["ENS_MAA"][name]
        med.move(f"FAS/{name}", f"ENS_MAA/{name}/FAS")
        for part in ("NOE", "MAI"):
            med.move(f"ENS_MAA/{name}/{state}/{part}", f"ENS_MAA/{name}/{part}")
        del med[f"ENS_MAA/{name}/{state}"]
    mesh = reread(med)
    assert mesh["regions"] == pytest.approx({"soft": 0.5, "hard": 1.5})
    assert mesh["boundaries"] == pytest.approx({"left": 1, "right": 1})


def test_med_families_in_several_groups_and_groups_of_nodes(tmp_path):
    points = [[0.0, 0], [2, 0], [2, 1], [0, 1]]
    cells = [("triangle", [[0, 1, 2], [0, 2, 3]])]
    mesh = meshio.Mesh(points, cells, {"point_tags": np.array([1, 1, 0, 0])}, {"cell_tags": [[-1, -2]]})
    mesh.cell_tags = {-1: ["all", "low part"], -2: ["all"]}
    mesh.point_tags = {1: ["base"]}
    meshio.med.write(tmp_path / "a.med", mesh)
    found = describe(read_mesh(tmp_path / "a.med"))
    assert found["regions"] == pytest.approx({"all": 2, "low part": 1})
    assert found["boundaries"] == pytest.approx({"base": 2})


def test_none_of_several_med_meshes_is_picked(med):
    (name,) = med["ENS_MAA"]
    med.copy(f"ENS_MAA/{name}", "ENS_MAA/finer")
    with pytest.raises(InputError, match=r"2 meshes.*'finer'"):
        reread(med)


def test_med_without_h5py(monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match="pip install h5py"):
        sample("rect.med")


def test_advice_fits_the_format(tmp_path):
    apart = meshio.Mesh([[0.0], [1], [2], [3]], [("line", [[0, 1], [2, 3]])])
    bent = meshio.Mesh([[0.0, 0], [1, 0], [1, 1]], [("line", [[0, 1], [1, 2]])])
    for name, word in (("a.med", "Salome"), ("a.xdmf", "body")):
        meshio.write(tmp_path / name, bent)
        with pytest.raises(InputError, match=word) as refusal:
            read_mesh(tmp_path / name)
        assert "Gmsh" not in str(refusal.value)
    meshio.write(tmp_path / "b.med", apart)
    with pytest.warns(SubdiffWarning, match="2 pieces.*in Salome"):
        read_mesh(tmp_path / "b.med")


def test_medit_with_comments_and_keywords_in_any_order(found):
    mesh = found(
        "# Triangles 7\nMeshVersionFormatted 2 Dimension\n2\nTriangles 2\n1 2 3 -4 # Edges\n1 3 4 0\n"
        'Geometry "End.gmsh"\nRequiredEdges 1 1\nEdges 1 1 2 6\n'
        "Vertices 4  0 0 1  2e0 0 1  2 1 1  0 1 1\nEnd\nTetrahedra 1\n",
        "a.mesh",
    )
    assert mesh["measure"] == pytest.approx(2)
    assert mesh["regions"] == pytest.approx({"-4": 1})
    assert mesh["boundaries"] == pytest.approx({"6": 2})


def test_medit_with_a_stated_order_of_nodes(found):
    mesh = found(
        "MeshVersionFormatted 2 Dimension 2 Vertices 6  0 0 0  .5 -.3 0  1 0 0  0 .5 0  .5 .5 0  0 1 0\n"
        "TrianglesP2 1  1 2 3 4 5 6 1\nTrianglesP2Ordering 6  2 0 0  1 1 0  0 2 0  1 0 1  0 1 1  0 0 2\n",
        "a.mesh",
    )
    assert mesh["measure"] == pytest.approx(0.5 + 2 / 3 * 0.3)


@pytest.mark.parametrize("integer", ["i4", "i8"])
def test_binary_medit(tmp_path, integer):
    cells = [("triangle", np.array([[0, 1, 2], [0, 2, 3]], integer)), ("line", np.array([[0, 1]], integer))]
    mesh = meshio.Mesh([[0.0, 0], [2, 0], [2, 1], [0, 3]], cells, cell_data={"medit:ref": [[1, 2], [3]]})
    meshio.medit.write(tmp_path / "a.meshb", mesh)
    found = describe(read_mesh(tmp_path / "a.meshb"))
    assert found["regions"] == pytest.approx({"1": 1, "2": 3})
    assert found["boundaries"] == pytest.approx({"3": 2})


def test_netgen_names():
    assert sample("rect.vol")["boundaries"] == pytest.approx({"bottom": 2, "right": 1, "top": 2, "left": 1})
    two = sample("rect_two.vol")
    assert two["regions"] == pytest.approx({"soft": 0.5, "hard": 1.5})
    assert two["points"] == {"well": [0, 0, 0]}
    box = sample("box_tet10.vol")
    assert box["regions"] == pytest.approx({"body": 2})
    assert box["boundaries"]["right side"] == pytest.approx(1)
    assert box["unused"] == {"rim": "a group of curves"}


@pytest.mark.parametrize(
    "name", ["well.msh", "rect.med", "second_order.mesh", "negative_tags.vtu", "rect.vol"]
)
def test_the_suffix_does_not_matter(found, name):
    assert found((FOLDER / name).read_bytes(), "a.inp") == sample(name)


def test_calculix_calls_its_abaqus_files_msh(found):
    text = "*NODE, NSET=Nall\n1, 0, 0\n2, 2, 0\n3, 0, 1\n*ELEMENT, TYPE=CPS3, ELSET=Eall\n1, 1, 2, 3\n"
    assert found(text)["measure"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("MFEM mesh v1.0\n\ndimension\n2\n", "MFEM"),
        ('(0 "Created by Fluent")\n(2 2)\n', "Fluent"),
        ("solid part\n facet normal 0 0 1\n", "STL"),
        ("ISO-10303-21;\nHEADER;\n", "STEP"),
        (" " * 72 + "S      1\n", "IGES"),
        (b"CDF\x02\0\0\0\1", "Exodus"),
        ("$ a plate\nBEGIN BULK\nGRID    1\n", "Nastran"),
        ("    -1\n  2411\n", "UNV"),
        ("# Created by COMSOL Multiphysics.\n", "COMSOL"),
        ('<?xml version="1.0"?>\n<dolfin xmlns:dolfin="x">', "DOLFIN"),
        ('<VTKFile type="Collection">', "pvd"),
        ('<VTKFile type="vtkMultiBlockDataSet">', "vtm"),
        ('<VTKFile type="PUnstructuredGrid">', "pvtu"),
        ("# a grid\n25 20 0 0 0\n1 -0.7 0.7 0\n", "AVS UCD"),
        ("*KEYWORD\n*NODE\n", "LS-DYNA"),
        ("version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (gzip.compress(b"$MeshFormat\n", mtime=0), "gunzip"),
        ("$MeshFormat\n3 0 8\n$EndMeshFormat\n", "version 3"),
        (gmsh(("Nodes", SQUARE), ("Elements", "1\n1 20 0 1 2 3 1 2 3 1 2 3\n")), "type 20"),
        ("MeshVersionFormatted 2 Dimension 2 Vertices 0 TrianglesP3 1", "TrianglesP3"),
    ],
    ids=lambda value: value if len(value) < 13 and isinstance(value, str) else "",
)
def test_what_is_not_read_is_named_by_its_content(found, content, name):
    with pytest.raises(InputError) as refusal:
        found(content, "a.mesh")
    reason = str(refusal.value).partition("a.mesh")[2]
    assert name in reason
    assert "damaged" not in reason


def test_a_reader_that_fails_does_not_blame_the_file(monkeypatch):
    monkeypatch.setattr("subdiff.files.meshes.reading.read_gmsh", lambda data: {}["key"])
    with pytest.raises(InputError, match="Gmsh reader does not understand it"):
        sample("well.msh")


@pytest.mark.parametrize(
    "name",
    ["arc_tet2_22b.msh", "arc_hex2.med", "arc_tet2.mesh", "arc_hex2_b.vtk", "rect.vol", "negative_tags.vtu"],
)
def test_a_truncated_file_is_called_so(found, name):
    data = (FOLDER / name).read_bytes()
    for share in (0.3, 0.5, 0.7, 0.9):
        with pytest.raises(InputError, match="truncated"):
            found(data[: int(share * len(data))], name)
