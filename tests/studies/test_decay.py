import csv
import json
import math
from pathlib import Path

import numpy as np
import pytest

from subdiff import Problem, guarantees, make_mesh
from subdiff.cli import main
from subdiff.studies.paper import reproduce

ALPHAS = [0.3, 0.6, 0.9, 0.99]
SMALL = "--method l1 --alpha 0.5 --cells 4 --t-end 2"


def table(folder):
    """The columns of indices.csv, by experiment, scheme and order."""
    columns = {}
    for row in csv.DictReader((folder / "indices.csv").read_text().splitlines()):
        own = columns.setdefault((row.pop("experiment"), row.pop("method"), float(row.pop("alpha"))), {})
        for name, text in row.items():
            own[name] = np.append(own.get(name, []), float(text or "nan"))
    return columns


def decay(flags, folder):
    assert main(["decay", "--frames", "0", *flags.split(), "--out", str(folder)]) == 0
    return table(folder), json.loads((folder / "summary.json").read_text("utf-8"))


def gaps(column, index):
    """From the published column: the largest over its entries, and that of the tail slope."""
    gap, log_t = column[index] - column["published"], np.log(column["t"])
    return abs(gap).max(), abs(gap[-1] * log_t[-1] - gap[0] * log_t[0]) / (log_t[-1] - log_t[0])


def test_all_20_published_l1_entries(tmp_path):
    columns, _ = decay("--method l1 --element p1 --cells 8", tmp_path)
    for alpha in ALPHAS:
        assert columns["square", "l1", alpha]["t"].tolist() == [20, 40, 60, 80, 100]
        assert gaps(columns["square", "l1", alpha], "p_shifted")[0] < 1e-3


def test_the_default_run(tmp_path, capsys):
    columns, summary = decay("", tmp_path)
    from_a_separate_dense_implementation = {
        "gl": [0.30721, 0.63853, 1.00730, 1.22386],
        "l1": [0.30482, 0.62700, 0.97559, 1.19384],
        "bdf2": [0.30334, 0.61793, 0.90651, 1.06720],
        "qia": [0.30282, 0.62119, 0.95050, 0.92978],
    }
    for method, expected in from_a_separate_dense_implementation.items():
        assert [columns["square", method, a]["p"][0] for a in ALPHAS] == pytest.approx(expected, abs=1e-5)
    for alpha, *allowed in zip(ALPHAS, [0.02, 0.01, 0.033, 0.003], [4e-3, 9e-4, 5e-4, 2e-4], strict=True):
        assert np.less(gaps(columns["square", "qia", alpha], "p_shifted"), allowed).all()
    assert summary["stats"]["factorizations"] == 16 + 4
    printed = capsys.readouterr()
    assert "0.3286" in printed.out
    assert "λ = -19.755" in printed.out
    assert "qia at α = 0.9, qia at α = 0.99" in printed.err


def test_the_predicted_tail(tmp_path):
    """Against the Fourier series of Δ⁻¹(u₀ − v₀), and against e itself."""
    columns, summary = decay(
        "--method l1 --alpha 0.7 --cells 16 --element q2 --diffusivity 2 --dt 1 --t-end 3000", tmp_path
    )
    m, n = np.meshgrid(*[np.arange(1, 40, 2)] * 2)
    squares = (640 / (np.pi**8 * (m * n) ** 3 * (m**2 + n**2))) ** 2
    limit = math.sqrt(squares.sum() + (8 * np.pi**2) ** -2) / 2 * 32 / 33 / 2
    tail, column = summary["runs"][0]["tail"], columns["square", "l1", 0.7]
    assert tail == pytest.approx(limit / math.gamma(0.3), rel=1e-4)
    assert column["e"][-1] * 3000**0.7 == pytest.approx(tail, rel=1e-3)
    assert np.isnan(column["published"]).all()


@pytest.mark.parametrize("flags", ["--engine krylov", "--history direct", "--linear amg"])
@pytest.mark.parametrize(
    "mesh", ["--cells 20", f"--mesh {Path(__file__).parents[2] / 'meshes' / 'plate.msh'}"]
)
@pytest.mark.usefixtures("undrawn")
def test_every_way_gives_the_same_e(mesh, flags, tmp_path):
    shared = f"--method qia gl --alpha 0.3 0.99 --t-end 10 {mesh}"
    (expected, first), (found, second) = decay(shared, tmp_path), decay(f"{shared} {flags}", tmp_path)
    for key, column in expected.items():
        np.testing.assert_allclose(found[key]["e"], column["e"], rtol=1e-8)
    assert second["runs"][0]["tail"] == pytest.approx(first["runs"][0]["tail"], rel=1e-7)
    assert second["stats"]["factorizations"] == 1 or "krylov" not in flags


@pytest.mark.parametrize("engine", ["step", "krylov"])
def test_order_one_underflows_cleanly(engine, tmp_path, capsys):
    columns, summary = decay(f"--method l1 --alpha 1 --cells 8 --t-end 200 --engine {engine}", tmp_path)
    assert summary["status"] == "done"
    assert columns["square", "l1", 1]["p"][0] > 50
    assert np.isnan(columns["square", "l1", 1]["p"][-1])
    assert "nan" not in capsys.readouterr().out


@pytest.mark.parametrize(
    "flags",
    [
        "--alpha 0",
        "--alpha 1.1",
        "--alpha nan",
        "--dt 0",
        "--dt -1e-3",
        "--dt 0.3",
        "--dt 1e-12",
        "--t-end 1",
        "--t-end inf",
        "--cells 1",
        "--cells 1000000",
        "--diffusivity -1",
        "--frames -1",
        "--method l2",
        "--element p3",
        "--mesh none.msh",
        "--engine x",
    ],
)
def test_bad_input_gets_one_message_before_any_work(flags, tmp_path, capsys):
    assert main(["decay", *flags.split(), "--out", str(tmp_path / "out")]) == 2
    assert len(capsys.readouterr().err.splitlines()) == 1
    assert not (tmp_path / "out").exists()


def test_an_unwritable_folder(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert main(["decay", "--out", str(tmp_path / "file" / "out")]) == 2
    assert "Cannot write" in capsys.readouterr().err


def test_a_rerun_replaces_its_own_files_and_no_others(tmp_path):
    decay(f"{SMALL} --frames 5 --alpha 0.5 0.7", tmp_path)
    mine = [tmp_path / "notes.csv", tmp_path / "l1_alpha0.5" / "mine.vtu"]
    for path in mine:
        path.write_text("mine")
    decay(f"{SMALL} --frames 2", tmp_path)
    assert all(path.read_text() == "mine" for path in mine)
    assert sorted(path.name for path in tmp_path.rglob("*.vtu")) == ["0000.vtu", "0001.vtu", "mine.vtu"]
    assert not list(tmp_path.glob("*0.7*"))


def test_guarantees_of_a_finite_element_problem():
    mesh = make_mesh("rectangle", 1, 12)
    held = Problem(mesh, 0.6, diffusivity=3, element="q2", boundary={"all": {"value": 0}})
    verdict = guarantees("l1", dt=0.2, problem=held)
    assert verdict.lam == pytest.approx(-6 * np.pi**2, rel=1e-4)
    assert verdict.rate == 0.6
    assert not guarantees("l1", dt=0.2, problem=Problem(mesh, 0.6)).contractive


@pytest.mark.parametrize(
    ("experiment", "method", "by_entry", "by_tail_slope"),
    [
        ("cubic", "gl", [2e-4, 2e-4, 1e-3, 0.027], [np.inf] * 4),
        ("cubic", "bdf2", [0.018, 0.035, 0.05, 0.049], [7e-4, 5e-4, 4e-3, 0.076]),
        ("coupled", "l1", [0.112, 0.133, 0.146, 0.129], [0.054, 8e-4, 0.196, 0.037]),
    ],
)
def test_the_published_tables_of_the_odes(experiment, method, by_entry, by_tail_slope, tmp_path):
    reproduce([experiment], tmp_path)
    for alpha, *allowed in zip(ALPHAS, by_entry, by_tail_slope, strict=True):
        column = table(tmp_path)[experiment, method, alpha]
        assert np.less(gaps(column, "p"), allowed).all()


def test_lorenz_orbits_and_abm_limits(tmp_path, capsys):
    assert main(["paper", "lorenz", "abm", "--out", str(tmp_path)]) == 0
    lorenz, abm, square = (
        list(csv.DictReader((tmp_path / f"{name}.csv").read_text().splitlines()))
        for name in ("lorenz", "abm", "abm_square")
    )
    assert [float(row["largest late norm"]) < float(row["exact ball"]) for row in lorenz] == [True] * 6
    assert [0.1 < float(row["limit^alpha"]) < 1.1 for row in abm] == [True] * 5
    assert [row["outcome"] for row in square] == ["blows up", "blows up", "stable"]
