"""Many regions and boundaries: the right cells, at a cost that follows the size of each."""

import numpy as np
import pytest

from subdiff import InputError, Problem, make_mesh, solve
from subdiff.model.fields import Expression

MESH = make_mesh("rectangle", 1, 64)


@pytest.mark.parametrize(
    ("condition", "holds"),
    [
        ("hypot(x - 0.3, y - 0.6) < 0.1", lambda x, y: np.hypot(x - 0.3, y - 0.6) < 0.1),
        ("max(x > 0.9, sin(20*y) > 0.99)", lambda x, y: (x > 0.9) | (np.sin(20 * y) > 0.99)),
        ("x/0.1 <= 0.078125", lambda x, y: x / 0.1 <= 0.078125),
        ("1", lambda x, y: x == x),
    ],
)
def test_a_formula_selects_the_cells_at_whose_centre_it_holds(condition, holds):
    expected = np.flatnonzero(holds(*MESH.nodes_of(slice(None)).mean(axis=2)))
    problem = Problem(MESH, 1, regions={"a": condition}).on_plain_mesh()
    np.testing.assert_array_equal(problem.mesh.regions["a"], expected)


@pytest.mark.parametrize(
    ("condition", "message"),
    [("sqrt(x - 0.1) > 0.9", "not finite"), ("x > 2", "no cell"), ("0", "no cell"), ("x", "a condition")],
)
def test_faulty_conditions(condition, message):
    with pytest.raises(InputError, match=message):
        Problem(MESH, 1, regions={"a": condition})


def test_a_small_region_is_not_sought_in_the_whole_mesh(monkeypatch):
    counts, evaluate = [], Expression.evaluate

    def counted(self, x, *rest):
        counts.append(x[0].size)
        return evaluate(self, x, *rest)

    monkeypatch.setattr(Expression, "evaluate", counted)
    Problem(
        make_mesh("interval", 100, 50_000), 1, regions={f"r{i}": f"{i} < x < {i + 1}" for i in range(100)}
    )
    assert sum(counts) < 2 * 50_000


def test_layers_in_series():
    """The steady flux is the drop over the sum of the resistances."""
    k = {f"r{i}": 1.0 + i % 7 for i in range(50)}
    problem = Problem(
        make_mesh("interval", 50, 100),
        1,
        regions={name: f"{i} < x < {i + 1}" for i, name in enumerate(k)},
        diffusivity=k,
        capacity={name: 1 / value for name, value in k.items()},
        initial=k,
        boundary={"left": {"value": 1}, "right": {"value": 0}},
    )
    series = solve(problem, 2e12, step=1e12, frames=0).series
    assert [series[f"mean.{name}"][0] for name in k] == pytest.approx(list(k.values()))
    assert series["flux.left"][-1] == pytest.approx(1 / sum(1 / value for value in k.values()))
