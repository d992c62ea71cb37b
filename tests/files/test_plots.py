"""Pictures, judged by what is drawn: the lines' data, the pixels, and the boxes around the labels."""

import math
from itertools import combinations, product

import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.text import Text

import subdiff
from subdiff import InputError, Problem, make_mesh, solve
from subdiff.files.results.plots.styles import combination_styles

SINE = {"initial": "sin(pi*x)", "boundary": {"all": {"value": 0}}}
CASE = """
mesh = { shape = "interval", cells = 4, estimate = false }
model = { alpha = 0.5, initial = 1 }
boundary.all.value = 0
time = { end = 1, step = 0.25 }
output.series = { rate = "-flux.left", twice = "2*rate", left = "integral / start(integral)" }
"""


@pytest.fixture
def saved(monkeypatch):
    """The figures that would go to files, by their names."""
    figures = {}

    def keep(figure, path, **options):
        path.touch()
        figures[next(name for name in ("series", "field", "sweep", "converge") if name in path.name)] = figure

    monkeypatch.setattr(Figure, "savefig", keep)
    return figures


@pytest.fixture
def case(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    return subdiff.load_case(tmp_path / "case.toml")


def at_rest(mesh, initial, **more):
    """Its field stays as it starts."""
    return solve(Problem(mesh, 1, initial=initial, capacity=1e30, estimate=False, **more), 1, step=1)


def first_times(figure):
    return {axes.get_ylabel(): {line.get_xdata()[0] for line in axes.lines} for axes in figure.axes}


def looks(axes):
    return [(to_hex(line.get_color()), line.get_linestyle()) for line in axes.lines]


def test_each_quantity_has_a_panel_and_no_flux_starts_at_zero(case, saved, tmp_path):
    solve(case, out=tmp_path / "out")
    early, late = ["norm of u", "integral of u", "left"], ["inflow of u", "rate", "twice"]
    assert first_times(saved["series"]) == {name: {0.25 * (name in late)} for name in early + late}


@pytest.mark.parametrize("lists", [[range(40)], [range(10), "abc"], ["ab", range(6)], ["abcdefghijkl"]])
def test_no_two_combinations_look_alike(lists):
    styles = combination_styles([list(own) for own in product(*lists)])
    assert len({(to_hex(own["color"]), own["linestyle"]) for own in styles}) == math.prod(map(len, lists))


def test_a_sweep_tells_twelve_runs_apart_also_from_its_store(case, saved, tmp_path):
    vary = {"model.alpha": np.linspace(0.1, 1, 12)}
    for _ in range(2):
        runs = subdiff.sweep(case, vary, out=tmp_path / "out")
    figure = saved["sweep"]
    assert [text.get_text() for text in figure.legends[0].texts] == [run.label for run in runs]
    assert len(set(looks(figure.axes[0]))) == 12
    assert all(looks(axes) == looks(figure.axes[0]) for axes in figure.axes)
    times = first_times(figure)
    assert (times["norm"], times["flux.left"], times["twice"]) == ({0}, {0.25}, {0.25})


def test_converge_tells_its_columns_apart(case, saved, tmp_path):
    subdiff.converge(case.changed({"output.probes": {"a": [0.2], "b": [0.3]}}), out=tmp_path / "out")
    assert len(set(looks(saved["converge"].axes[0]))) == len(saved["converge"].legends[0].texts) == 10


def test_a_resumed_run_draws_profiles_from_before_and_after(saved, tmp_path):
    problem = Problem(make_mesh("interval", cells=12, element="p2"), 1, **SINE)
    solve(problem, 0.1, frames=[0.05], out=tmp_path)
    solve(problem, 0.2, frames=[0.05, 0.15], out=tmp_path, resume=True)
    (axes,) = saved["field"].axes
    assert [text.get_text() for text in axes.get_legend().texts] == ["t = 0.05", "t = 0.15", "t = 0.2"]
    for line, t in zip(axes.lines, (0.05, 0.15, 0.2), strict=True):
        x, u = line.get_data()
        assert u == pytest.approx(np.exp(-(np.pi**2) * t) * np.sin(np.pi * x), abs=2e-4)


def test_the_wiggles_of_a_projected_step_are_not_among_the_profiles(pyplot):
    result = solve(Problem(make_mesh("interval", cells=20), 1, initial="x < 0.42", estimate=False), 1)
    profiles = np.array([line.get_ydata() for line in result.plot().lines])
    assert result.frames[0].max() > 1.01
    assert len(profiles) > 4 and profiles.min() > 0 and profiles.max() < 1


def test_results_share_the_users_axes(pyplot):
    _, (left, right) = pyplot.subplots(1, 2)
    for alpha in (0.5, 1):
        problem = Problem(make_mesh("interval", cells=8), alpha, **SINE)
        result = solve(problem, 1, step=0.5, probes={"centre": [0.5]})
        assert result.plot(1, ax=left) is left
        assert result.plot_series(ax=right) is right
    assert len(set(looks(left))) == len(set(looks(right))) == 2
    assert right.lines[1].get_ydata() == pytest.approx(result.series["centre"])
    assert len(pyplot.get_fignums()) == 1


def test_species_get_a_panel_each(pyplot):
    species = {"a": {"initial": 1}, "b": {"initial": 2}}
    result = solve(Problem(make_mesh("interval", cells=2), 1, species=species), 1, step=1)
    assert {axes.get_ylabel(): axes.lines[-1].get_ydata()[0] for axes in result.plot()} == pytest.approx(
        {"a": 1, "b": 2}
    )
    with pytest.raises(InputError, match="give species='a'"):
        result.plot(ax=pyplot.subplots()[1])
    with pytest.raises(InputError, match=r"Did you mean 'a\.norm'"):
        result.plot_series("a.nrom")


def test_each_species_has_a_row_even_if_one_has_no_inflow(pyplot):
    species = {"a": {"boundary": {"left": {"value": 1}}}, "b": {"diffusivity": 0, "source": "a"}}
    result = solve(Problem(make_mesh("interval", cells=2), 1, species=species), 1, step=0.5)
    rows = [(axes.get_ylabel()[-1], axes.get_subplotspec().rowspan.start) for axes in result.plot_series()]
    assert rows == [("a", 0)] * 3 + [("b", 1)] * 2


def colours_at(axes, points):
    """Of the pixels in which these points of the data lie."""
    axes.figure.canvas.draw()
    column, row = axes.transData.transform(points).astype(int).T
    return np.asarray(axes.figure.canvas.buffer_rgba())[::-1][row, column, :3] / 255


@pytest.mark.parametrize(
    ("shape", "cells", "element"),
    [("rectangle", [700, 3], "p1"), ("rectangle", 2, "q2"), ("disk", 30, "p1"), ("box", 3, "p2")],
)
def test_every_pixel_has_the_colour_of_its_value(shape, cells, element, pyplot):
    """Also where cells are thinner than a pixel, and on the cut through a body, at y = 0.5."""
    formula = {"rectangle": "x*x + y", "disk": "x*x + y", "box": "x*x + 2*y*z"}[shape]
    axes = at_rest(make_mesh(shape, cells=cells, element=element), formula).plot(ax=pyplot.subplots()[1])
    x, y = np.mgrid[0.02:0.68:400j, 0.02:0.68:400j].reshape(2, -1)
    expected = colormaps["viridis"](axes.images[0].norm(x * x + y))[:, :3]
    assert abs(colours_at(axes, np.c_[x, y]) - expected).max() < 0.03


def label_boxes(figure, monkeypatch):
    """Of the texts that are really drawn. Matplotlib keeps more."""
    boxes, draw = {}, Text.draw

    def note(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text():
            boxes[text] = text.get_window_extent(renderer)

    monkeypatch.setattr(Text, "draw", note)
    figure.canvas.draw()
    return boxes


@pytest.mark.parametrize(
    ("shape", "size"),
    [
        ("box", [0.02, 0.01, 0.001]),
        ("box", [2e-6, 3e-5, 2e-6]),
        ("box", [3e-3, 3.6e-3, 14e-3]),
        ("box", [3.8e-6, 3.3e-5, 3.3e-5]),
        ("box", [4000, 300, 300]),
        ("rectangle", [1e-6, 7e-6]),
        ("disk", 1.5e-5),
        ("interval", 3e-7),
    ],
)
def test_labels_stand_clear_of_each_other_and_within_the_figure(shape, size, pyplot, monkeypatch):
    result = at_rest(
        make_mesh(shape, size, 8 if shape == "disk" else 2),
        f"1e-9 * (1 + x / {np.max(size)})",
        units={"length": "m"},
    )
    figure = result.plot().figure
    boxes = label_boxes(figure, monkeypatch)
    assert len(boxes) > 8
    assert [(a, b) for a, b in combinations(boxes, 2) if boxes[a].overlaps(boxes[b])] == []
    assert [text for text, box in boxes.items() if figure.bbox.count_contains(box.corners()) < 4] == []


def test_no_legend_covers_a_curve(pyplot):
    probes = {f"probe {i}": [i / 20] for i in range(1, 10)}
    result = solve(Problem(make_mesh("interval", cells=20), 1, **SINE), 0.05, probes=probes)
    for axes in (result.plot(), result.plot_series(list(probes)), result.plot_series("flux.left")):
        axes.figure.canvas.draw()
        box = axes.get_legend().get_window_extent()
        assert not any(box.count_contains(axes.transData.transform(own.get_xydata())) for own in axes.lines)
