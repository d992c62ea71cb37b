import csv
import tomllib

import numpy as np
import pytest

from subdiff import InputError, SubdiffWarning, load_case, solve
from subdiff.cli import main
from subdiff.files.keys import to_toml

CASE = """\
[parameters]
D = "2 * half"   # défini plus bas
half = 0.25
[mesh]
shape = "rectangle"
size = ["4 * D", 1]
cells = [4, 2]
[regions]
"béton" = "x < 1"
hard = "x > 1"
[model]
alpha = "D"
diffusivity = { "béton" = "D", hard = 2 }
[boundary.left]
value = "t"
[time]
end = 1
step = 0.25
method = "bdf2"
[output.probes]
p = [1, "D"]
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "case.toml").write_text(CASE, "utf-8")
    return tmp_path / "case.toml"


@pytest.mark.parametrize(
    "data",
    [
        *(CASE.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")),
        CASE.replace("\n", "\r\n").encode(),
        CASE.replace('"bdf2"', '" BDF2 "').replace('"rectangle"', '"Rectangle"').encode(),
        to_toml(tomllib.loads(CASE)).encode(),
    ],
    ids=range(8),
)
def test_saved_forms_give_the_clean_result(path, data):
    clean = solve(load_case(path)).series
    path.write_bytes(data)
    np.testing.assert_equal(solve(load_case(path)).series, clean)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model.difusivity": 1}, "Did you mean 'diffusivity'"),
        ({"modle.alpha": 1}, "Did you mean 'model'"),
        ({"model.end": 1}, r"belongs in \[time\]"),
        ({"parameters.haf": 1}, "Did you mean 'half'"),
        ({"boundary.lfet.value": 1}, "Did you mean 'left'"),
        ({"boundary.left.flux": 1}, "just one of"),
        ({"model.capacity.hrad": 1}, "Did you mean 'hard'"),
        ({"model.diffusivity.hard": None}, "no value for the region 'hard'"),
        ({"model.diffusivity.hard": "1 - x"}, "model.diffusivity.hard is negative at x"),
        ({"model.diffusivity": [[1, 2], [2, 1]]}, "negative"),
        ({"model.diffusivity": [[1, 0.5], [0, 1]]}, "not symmetric"),
        ({"model.source": "log(x - 1)"}, "model.source is not finite"),
        ({"model.initial": "1/0"}, "model.initial is not finite"),
        ({"model.source": "hlf"}, "Did you mean 'half'"),
        ({"model.velocity": [1]}, "2 components"),
        ({"model.alpha": float("nan")}, "model.alpha"),
        ({"model.alpha": True}, "model.alpha"),
        ({"model.alpha": None}, "missing"),
        ({"parameters.half": "D"}, "circle"),
        ({"output.probes.p": [3, 0]}, r"output.probes.p .* outside"),
        ({"output.probes.norm": [1, 0]}, "names a column"),
        ({"output.times": {"cuont": 1}}, "Did you mean 'count'"),
        ({"output.times": {"count": 10**12}}, "limit"),
        ({"output.frames": -1}, "output.frames"),
        ({"mesh.cells": [10**6, 10**6]}, "limit"),
        ({"mesh.refine": 40}, "limit"),
        ({"mesh.file": "a.msh"}, "either"),
        ({"mesh.symmetry": "spherical"}, "2D"),
        ({"time.step": 1e-12}, "limit"),
        ({"time.method": "abm"}, "time.method"),
        ({"time.end": None}, "missing"),
        ({"solver.engine": "krylov", "model.source": "t*u"}, "model.source depends on t"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(path, changes, message):
    with pytest.raises(InputError, match=message):
        solve(load_case(path, changes), out=path.parent / "out")
    assert not (path.parent / "out").exists()


@pytest.mark.parametrize("text", ["[model]\nalpha = 0,5", "a = " + "[" * 5000, "model = 3", "\0"])
def test_text_that_is_no_case(path, text):
    path.write_text(text)
    with pytest.raises(InputError):
        load_case(path)


def test_changes_reach_list_entries_and_parameters(path):
    problem = load_case(path, {"half": 0.4, "mesh.cells[0]": 6, "mesh.cells.1": 3, "mesh.refine": 1}).problem
    assert problem.terms == ((0.8, 1.0),)
    assert problem.mesh.cells == 13 * 6  # with one more slab, as nodes move onto an edge


def test_times_beyond_the_end_are_reported(path):
    with pytest.warns(SubdiffWarning, match="from 2 on"):
        assert solve(load_case(path), times=[2, 0.5]).t.tolist() == [0.5]


def test_a_measured_inflow(path):
    (path.parent / "inflow.csv").write_text("c;Time\n1,0;1\n0;0\n0,5;0,5\n")
    tabulated = solve(load_case(path, {"boundary.left.value": {"table": "inflow.csv"}}))
    np.testing.assert_allclose(tabulated.u, solve(load_case(path)).u)


def test_names_stay_text(path, capsys):
    name = '_a, "b" <&> $\\x$ [/red]\x1b[2J'
    probes = {name: [1, 0], "=1+1": [1, 1]}
    path.write_text(to_toml(tomllib.loads(CASE) | {"output": {"probes": probes}}), "utf-8")
    assert main(["run", str(path), "--out", str(path.parent)]) == 0
    header = next(csv.reader((path.parent / "series.csv").read_text("utf-8").splitlines()))
    assert header[3:5] == [name, "'=1+1"]
    assert name.replace("\x1b", "\\x1b") in capsys.readouterr().out
