import pickle
import shutil
from unittest import mock
from xml.etree import ElementPath

import meshio
import numpy as np
import pytest

from subdiff import InputError, Problem, SubdiffWarning, fit, load_case, make_mesh, read_map, solve, sweep

X = np.random.default_rng(0).random((3, 50))
POINTS = np.array([[x, y, 0] for y in (0, 1) for x in (0, 0.5, 1)], float)
CELLS = [("quad", [[0, 1, 4, 3]]), ("triangle", [[1, 2, 5], [1, 5, 4]]), ("line", [[0, 3]])]
IN_CELLS = np.where(X[0] < 0.5, 1.5, np.where(X[1] < 2 * X[0] - 1, 2.5, 3.5))


def values_of(path, *field, shape="rectangle", **keys):
    problem = Problem(make_mesh(shape, 1, 2), 1, maps={"K": read_map(path, *field, **keys)})
    return problem.maps["K"](X[0], X[1], X[2] * (shape == "box"))


def write_mixed(path, **options):
    cell_data = {"k": [np.array([1.5]), np.array([2.5, 3.5]), np.array([9.0])]}
    meshio.write(
        path, meshio.Mesh(POINTS, CELLS, {"h": POINTS @ [1, 2, 0], "v": 3 * POINTS}, cell_data), **options
    )


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("m.vtu", {}),
        ("m.vtu", {"binary": False}),
        ("m.vtk", {}),
        ("m.vtk", {"file_format": "vtk42", "binary": False}),
        ("m.xdmf", {"data_format": "XML"}),
        ("m.msh", {"file_format": "gmsh22"}),
    ],
)
def test_point_and_cell_data_of_each_format(tmp_path, name, options):
    write_mixed(path := tmp_path / name, **options)
    np.testing.assert_allclose(values_of(path, "k"), IN_CELLS)
    np.testing.assert_allclose(values_of(path, "h"), X[0] + 2 * X[1])
    np.testing.assert_allclose(values_of(path, "v", component=1), 3 * X[1])


def test_gmsh_s_views_go_by_the_numbers_of_nodes_and_elements_and_by_time(tmp_path):
    def view(kind, step, rows):
        return (
            f'${kind}Data\n1\n"{kind} K"\n1\n0.5\n3\n{step}\n1\n{len(rows)}\n'
            + "\n".join(rows)
            + f"\n$End{kind}Data\n"
        )

    (path := tmp_path / "m.msh").write_text(
        "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Nodes\n1 4 2 9\n2 1 0 4\n9\n2\n7\n4\n0 0 0\n1 0 0\n1 1 0\n"
        "0 1 0\n$EndNodes\n$Elements\n1 2 5 8\n2 1 2 2\n8 9 2 7\n5 9 7 4\n$EndElements\n"
        + view("Element", 0, ["5 1", "8 2"])
        + view("Element", 1, ["8 20", "5 10"])
        + view("Node", 0, ["2 1", "4 0", "7 1", "9 0"])
    )
    np.testing.assert_allclose(values_of(path, "Node K"), X[0])
    np.testing.assert_allclose(values_of(path, "Element K", frame=-1), np.where(X[0] > X[1], 20, 10))
    with pytest.raises(InputError, match=r"holds 2 times.*frame"):
        read_map(path, "Element K")


def test_a_series_in_xdmf_needs_its_frame(tmp_path):
    with meshio.xdmf.TimeSeriesWriter(path := tmp_path / "s.xdmf", data_format="XML") as writer:
        writer.write_points_cells(POINTS, [("quad", np.array([[0, 1, 4, 3], [1, 2, 5, 4]]))])
        for t in range(3):
            writer.write_data(t, {"h": t * POINTS[:, 0]})
    np.testing.assert_allclose(values_of(path, frame=2), 2 * X[0])
    with pytest.raises(InputError, match="holds 3 times"):
        read_map(path)


def test_the_states_of_a_series_share_one_search_for_their_mesh(tmp_path):
    def searches(states):
        with meshio.xdmf.TimeSeriesWriter(path := tmp_path / "s.xdmf", data_format="XML") as writer:
            writer.write_points_cells(POINTS, [("quad", np.array([[0, 1, 4, 3], [1, 2, 5, 4]]))])
            for t in range(states):
                writer.write_data(t, {"h": t * POINTS[:, 0]})
        with mock.patch.object(ElementPath, "findall", wraps=ElementPath.findall) as findall:
            np.testing.assert_allclose(values_of(path, frame=-1), (states - 1) * X[0])
        return findall.call_count

    assert 0 < searches(2) == searches(20)


def test_many_comments_with_windows_line_ends_hide_neither_a_table_nor_a_view(tmp_path):
    comments = b"// note\r\n" * 60
    (path := tmp_path / "k.csv").write_bytes(comments + b"x,K\r\n0,1\r\n1,2\r\n")
    np.testing.assert_allclose(values_of(path, coordinates=["x"]), 1 + X[0])
    (path := tmp_path / "k.pos").write_bytes(comments + b'View "K" {SP(0,0,0){1};};\r\n')
    with pytest.raises(InputError, match="parsed view of Gmsh"):
        read_map(path)


def test_prisms_and_polygons_serve_as_maps(tmp_path):
    points = np.vstack([POINTS, POINTS + np.array([0, 0, 1])])
    prisms = [("wedge", [[0, 2, 5, 6, 8, 11], [0, 5, 3, 6, 11, 9]])]
    meshio.write(path := tmp_path / "m.vtu", meshio.Mesh(points, prisms, {"h": points @ [1, 2, 3]}))
    np.testing.assert_allclose(values_of(path, shape="box"), [1, 2, 3] @ X)
    polygons = [("polygon", [[0, 1, 2, 4, 3]]), ("triangle", [[2, 5, 4]])]
    meshio.write(path, meshio.Mesh(POINTS, polygons, cell_data={"k": [[1.5], [2.5]]}))
    np.testing.assert_allclose(values_of(path), np.where(2 * X[0] + X[1] < 2, 1.5, 2.5))
    with pytest.raises(InputError, match=r'extends along z too.*coordinates = \["x", "y"\]'):
        values_of(path, shape="box")
    np.testing.assert_allclose(values_of(path, shape="box", coordinates=["x", "y"]), values_of(path))


def test_tables_as_people_save_them(tmp_path):
    rows = "".join(f"B{i};{y};{x};{x + 2 * y + 0.5}\n" for i, (x, y, _) in enumerate(POINTS)).replace(
        ".", ","
    )
    (path := tmp_path / "k.csv").write_text(f"Survey of May\nName;North;East;K\n{rows}")
    np.testing.assert_allclose(
        values_of(path, coordinates={"x": "East", "y": "North"}), X[0] + 2 * X[1] + 0.5
    )
    with pytest.raises(InputError, match=r"no column x, y or z.*'North', 'East', 'K'"):
        read_map(path)
    path.write_text("X,Y,a,b\n0,0,1,0\n1,0,1,1\n0,1,1,0\n1,1,1,1\n0.4,0.7,-9999,0.4\n")
    with pytest.raises(InputError, match=r"name its values.*'a', 'b'"):
        read_map(path)
    with pytest.warns(SubdiffWarning, match="1 for a code"):
        np.testing.assert_allclose(values_of(path, "a"), 1)


def test_a_table_is_constant_along_what_it_lacks_only_if_nothing_else_could_be_meant(tmp_path):
    (path := tmp_path / "k.csv").write_text("y,K\n0,1\n1,3\n")
    np.testing.assert_allclose(values_of(path), 1 + 2 * X[1])
    for text in ("y,offset,K\n0,0.3,1\n1,0.6,3\n", "x,z,K\n0,0,1\n1,0,1\n0,1,3\n1,1,3\n"):
        path.write_text(text)
        with pytest.raises(InputError, match="does not cover the mesh, which extends along"):
            values_of(path, "K")


def test_a_problem_converts_a_table_to_its_units_but_no_logarithm(tmp_path):
    def at_one_metre(header):
        (tmp_path / "k.csv").write_text(f"x (cm),{header}\n0,1e-6\n200,3e-6\n")
        maps, units = {"K": read_map(tmp_path / "k.csv")}, {"time": "day", "length": "m"}
        return Problem(make_mesh("interval"), 1, maps=maps, units=units).maps["K"](1, 0, 0)

    assert at_one_metre("K (m/s)") == pytest.approx(2e-6 * 86400)
    for header in ("log10 K (m/s)", "lnK [m/s]", "log10(K [m/s])"):
        with pytest.raises(InputError, match="seems a logarithm"):
            at_one_metre(header)


def test_codes_for_no_value_leave_holes_in_a_mesh_file(tmp_path):
    meshio.write(
        path := tmp_path / "m.vtu", meshio.Mesh(POINTS, CELLS[:2], cell_data={"k": [[-9999.0], [2.5, 3.5]]})
    )
    with pytest.warns(SubdiffWarning, match="-9999 is taken as a code"):
        np.testing.assert_allclose(values_of(path, outside=1.5), IN_CELLS)
    assert set(values_of(path, missing=[2.5], outside=0)) == {-9999, 0, 3.5}


def test_a_patch_of_pixels_keeps_its_amount_and_its_place(tmp_path):
    def amount(corner):
        head = f"ncols 3\nnrows 1\nxllcorner {corner}\nyllcorner 10\ncellsize 5\nNODATA_value -3.40282e+38\n"
        (tmp_path / "k.asc").write_text(head + "1 -3.40282347e+38 1\nNOTES\n")
        maps = {"K": read_map(tmp_path / "k.asc", outside=0)}
        return solve(Problem(make_mesh("rectangle", 50, 10), 1, maps=maps, initial="K"), 1, step=1).series[
            "integral"
        ]

    assert amount(20) == pytest.approx(50, rel=1e-9)
    with pytest.raises(InputError, match="does not cover any of the mesh"):
        amount(1e6)


def test_an_esri_grid_runs_from_north_to_south(tmp_path):
    head = "ncols 3\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 0.5\nNODATA_value -9999\n"
    (path := tmp_path / "k.asc").write_text(head + "1 2 -9999\n3 4 -9999\n")
    np.testing.assert_allclose(values_of(path), 1 + (X[0] > 0.5) + 2 * (X[1] < 0.5))
    path.write_text(head + "1 2 5\n3 -9999 5\n")
    with pytest.raises(InputError, match=r"does not cover.*\(0\.75, 0\.25, 0\)"):
        values_of(path)


@pytest.mark.parametrize(
    ("shape", "element", "more"),
    [
        ("interval", "p2", {}),
        ("disk", "p2", {}),
        ("box", "q2", {}),
        ("rectangle", "p1", {"partition": "1 + 3 * (x > 0.5)"}),
    ],
)
@pytest.mark.usefixtures("undrawn")
def test_a_run_goes_on_from_another_s_frame(tmp_path, shape, element, more):
    def problem(**start):
        return Problem(make_mesh(shape, 1, 2, element), 1, diffusivity=0.1, source="-u", **more, **start)

    whole = solve(problem(initial="exp(x + y * z)"), 0.2, step=0.1, frames=[0.1], out=tmp_path)
    rest = solve(
        problem(initial="before", maps={"before": read_map(tmp_path / "solution.pvd")}), 0.1, step=0.1
    )
    np.testing.assert_allclose(rest.u, whole.u, rtol=1e-9)


@pytest.fixture
def aquifer(tmp_path):
    """The flow through a map, and a case that it drives."""
    k = np.exp(np.random.default_rng(0).normal(size=(4, 4)))
    rows = "".join(f"{(i + 0.5) * 250},{(j + 0.5) * 250},{k[i, j]}\n" for i, j in np.ndindex(4, 4))
    (tmp_path / "k.csv").write_text(f"x (mm),y (mm),K\n{rows}")
    common = '[units]\nlength = "m"\n[mesh]\nshape = "rectangle"\ncells = 8\nelement = "p1"\n'
    (tmp_path / "flow.toml").write_text(
        common
        + '[maps.K]\nfile = "k.csv"\n[model]\nalpha = 1\ndiffusivity = "K"\n[boundary.left]\nvalue = 1\n'
        "[boundary.right]\nvalue = 0\n[time]\nend = 1e12\nstep = 1e12\n[output]\nflux = true\nframes = 1\n"
    )
    solve(load_case(tmp_path / "flow.toml"), out=tmp_path / "flow")
    (tmp_path / "tracer.toml").write_text(
        common + '[parameters]\nn = 0.5\n[maps.q]\nfile = "flow/solution/0000.vtu"\nfield = "flux"\n'
        "[model]\nalpha = 0.8\n"
        'diffusivity = 0.01\nvelocity = "q / n"\nconservative = true\nupwind = "monotone"\n'
        "[boundary.top]\ninflow = 0\n[boundary.bottom]\ninflow = 0\n[boundary.left]\nvalue = 0\n"
        "[points.well]\nat = [0.25, 0.5]\namount = 2\n[time]\nend = 0.5\nstep = 0.05\n"
        "[output.probes]\np = [0.75, 0.5]\n"
    )
    return tmp_path


def test_the_flux_of_one_run_carries_the_next_without_any_divergence(aquifer):
    uniform = {"points.well": None, "model.initial": 1, "boundary.left.value": 1}
    result = solve(load_case(aquifer / "tracer.toml", uniform))
    np.testing.assert_allclose(result.u[result.nodes[:, 0] < 1], 1, rtol=1e-8)


def test_a_case_travels_with_its_maps(aquifer):
    case = load_case(aquifer / "tracer.toml")
    expected, parcel = solve(case).series["p"], pickle.dumps(case)
    shutil.rmtree(aquifer / "flow")
    np.testing.assert_array_equal(solve(pickle.loads(parcel)).series["p"], expected)
    once, twice = sweep(case, {"points.well.amount": [2, 4]}, jobs=1)
    np.testing.assert_allclose([once.series["p"], twice.series["p"] / 2], [expected] * 2, rtol=1e-9)


@pytest.mark.usefixtures("undrawn")
def test_a_checkpoint_knows_its_map_and_its_well(aquifer):
    case, out = load_case(aquifer / "tracer.toml"), aquifer / "out"
    solve(case, 0.25, out=out, frames=0)
    np.testing.assert_allclose(
        solve(case, out=out, resume=True, frames=0).u, solve(case).u, rtol=1e-8, atol=1e-12
    )
    for key, value in {
        "points.well.amount": 3,
        "points.well.at": [0.3, 0.5],
        "model.upwind": "streamline",
    }.items():
        with pytest.raises(InputError, match=key):
            solve(case.changed({key: value}), out=out, resume=True)
    solve(load_case(aquifer / "flow.toml", {"boundary.left.value": 2}), out=aquifer / "flow")
    with pytest.raises(InputError, match=r"maps.q, model.velocity changed"):
        solve(load_case(aquifer / "tracer.toml"), out=out, resume=True)
    with pytest.raises(InputError, match="which it would replace"):
        solve(case.problem, 1, out=aquifer / "flow")


def test_a_fit_finds_a_well_and_a_porosity(aquifer):
    truth = solve(load_case(aquifer / "tracer.toml", {"n": 0.4, "points.well.amount": 3}))
    np.savetxt(
        aquifer / "data.csv",
        np.c_[truth.t, truth.series["p"] + 1e-5 * (-1) ** np.arange(11)],
        delimiter=",",
        header="t,p",
        comments="",
    )
    with pytest.warns(SubdiffWarning, match="(mesh|steps) would move n"):  # the data come from coarse ones
        found = fit(
            aquifer / "tracer.toml", aquifer / "data.csv", ["n", "points.well.amount"], out=aquifer / "fit"
        )
    assert [own.value for own in found.parameters.values()] == pytest.approx([0.4, 3], rel=1e-4)
    (written,) = (aquifer / "fit").glob("*.toml")
    np.testing.assert_allclose(solve(load_case(written)).series["p"], truth.series["p"], rtol=1e-3, atol=1e-9)


def test_a_scaled_mesh_takes_the_unit_of_a_map_from_evidence_or_asks(tmp_path):
    write_mixed(tmp_path / "m.vtu")
    (path := tmp_path / "case.toml").write_text(
        '[mesh]\nfile = "m.vtu"\nscale = 0.001\n[maps.h]\nfile = "m.vtu"\n'
        "[model]\nalpha = 1\n[time]\nend = 1\n"
    )

    def at_the_corner(changes):
        return load_case(path, changes).problem.maps["h"](1e-3, 1e-3, 0)

    table = {"maps.h.file": "h.csv"}
    assert at_the_corner({}) == pytest.approx(3)
    for size in (1, 1e-3):
        (tmp_path / "h.csv").write_text(f"x,y,h\n0,0,0\n{size},0,1\n0,{size},2\n{size},{size},3\n")
        assert at_the_corner(table) == pytest.approx(3)
    (tmp_path / "h.csv").write_text("x,y,h\n0,0,0\n0.2,0,1\n0,0.2,2\n0.2,0.2,3\n")
    with pytest.raises(InputError, match=r"Give maps\.h\.scale"):
        at_the_corner(table)
    assert at_the_corner(table | {"maps.h.scale": 1}) == pytest.approx(0.015)
