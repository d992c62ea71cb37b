"""What a notebook shows: reprs, progress and pictures."""

import ast
from pathlib import Path

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

import subdiff

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def case():
    changes = {"time.step": 250, "output.times": [500, 1000], "output.exact": "1", "mesh.cells": 4}
    return subdiff.load_case(ROOT / "examples/fit_slab.toml", changes)


def crowded():
    regions = {f"layer{i}": f"x < {i / 50}" for i in range(1, 51)}
    return subdiff.Problem(subdiff.make_mesh("interval", cells=50), 0.7, regions=regions, estimate=False)


@pytest.mark.parametrize(
    ("make", "facts"),
    [
        (lambda case: subdiff.solve(crowded(), 2, step=0.1), ["21 times from 0 to 2", "51 nodes", "more"]),
        (lambda case: crowded(), ["α = 0.7", "p1", "50 line cells", "layer1", "more"]),
        (lambda case: subdiff.decay_index(t := np.arange(1.0, 900), t**-2), ["899 times", "slope = 2"]),
        (
            lambda case: subdiff.solve_fode(lambda t, y: -y, (0, 9), 1, 0.5, dt=0.01),
            ["1 equation", "901 times"],
        ),
        (lambda case: case, ["fit_slab.toml", "alpha = 0.9"]),
        (lambda case: subdiff.guarantees("l1", 0.5, 0.1, lam=-1), ["l1", "contractive by"]),
        (lambda case: subdiff.sweep(case, {"model.alpha": [0.5, 7]}), ["alpha = 0.5: done", "7: failed"]),
        (lambda case: subdiff.converge(case), ["'integral': <Accuracy at 2 times", "limit", "6 levels"]),
    ],
)
def test_a_repr_is_short_and_tells_what_it_is(make, facts, case):
    text = repr(make(case))
    assert len(text) < 700
    assert [fact for fact in facts if fact not in text] == []


@pytest.mark.parametrize("job", [subdiff.solve, subdiff.converge])
def test_outside_a_notebook_progress_shows_only_on_request(job, case, capsys, monkeypatch):
    monkeypatch.setattr("subdiff.progress._LINE_SECONDS", 0)
    seen = []
    for progress in (None, False, seen.append):
        job(case, progress=progress)
    assert capsys.readouterr() == ("", "")
    assert seen == sorted(seen) and 0 <= seen[0] < seen[-1] <= 1
    job(case, progress=True)
    assert f"{job.__name__}: " in capsys.readouterr().err
    with pytest.raises(subdiff.InputError, match="True, False or a function"):
        job(case, progress="bar")


def test_a_kernel_shows_one_bar_that_goes_and_then_the_picture(tmp_path):
    cells = {
        "setup": f"""
import subdiff, subdiff.progress, subdiff.cli
subdiff.progress._QUIET_SECONDS = subdiff.progress._REDRAW_SECONDS = 0
case = subdiff.load_case("examples/fit_slab.toml", {{"time.step": 250, "output.times": [1000]}})
out = {str(tmp_path)!r}""",
        "solve": "result = subdiff.solve(case)",
        "sweep": "runs = subdiff.sweep(case, {'model.alpha': [0.4, 0.6]})",
        "run": "status = subdiff.cli.main(['run', 'examples/gel_and_tissue.toml', '--out', out])",
        "quiet": "result = subdiff.solve(case, progress=False)",
        "plot": "axes = result.plot()",
    }
    updates = []

    class Client(NotebookClient):
        def process_message(self, message, cell, index):
            if message["msg_type"] == "update_display_data":
                updates.append(message["content"]["data"]["text/html"])
            return super().process_message(message, cell, index)

    book = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code) for code in cells.values()])
    Client(book, timeout=120, resources={"metadata": {"path": ROOT}}).execute()
    outputs = dict(zip(cells, (cell.outputs for cell in book.cells), strict=True))
    for name in ("solve", "sweep", "run"):
        assert any(text.startswith(f"{name} <progress") for text in updates)
        assert [own.data["text/plain"] for own in outputs[name] if "data" in own] == [""]
    assert "\x1b" not in "".join(own.get("text", "") for own in outputs["run"])
    assert outputs["quiet"] == []
    assert ["image/png" in own.data for own in outputs["plot"]] == [True]


def test_the_example_goes_from_a_table_to_the_truth():
    book = nbformat.read(ROOT / "examples/table_to_model.ipynb", 4)
    book.cells.append(nbformat.v4.new_code_cell("print([own.ci95 for own in found.parameters.values()])"))
    NotebookClient(book, timeout=120, resources={"metadata": {"path": ROOT / "examples"}}).execute()
    *outputs, intervals = (own for cell in book.cells for own in cell.get("outputs", ()))
    for (low, high), truth in zip(ast.literal_eval(intervals.text), (0.65, 60, 0.55), strict=True):
        assert 0.9 * truth < low < truth < high < 1.1 * truth
    assert all("data" in own and len(own.data["text/plain"]) < 700 for own in outputs)  # and no warning
    assert sum("image/png" in own.data for own in outputs) == 3
