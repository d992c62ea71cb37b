import numpy as np
import pytest

from subdiff import InputError, Problem, SolveError, make_mesh, solve

SQUARE, HELD = make_mesh("rectangle", 1, 24), {"left": {"value": 1}, "top": {"transfer": 3, "ambient": 0.5}}
PROBLEMS = {
    "jump": lambda: Problem(
        SQUARE, 0.7, initial="hypot(x - 0.4, y - 0.5) < 0.3", boundary={"all": {"value": 0}}
    ),
    "variable": lambda: Problem(
        SQUARE,
        [1, 0.3],
        regions={"a": "x + y < 1"},
        diffusivity={"a": "1 + y", "all": [0.01, 0.1]},
        capacity="1 + x",
        source="x - u",
        boundary=HELD,
    ),
    "insulated": lambda: Problem(SQUARE, 0.5, initial="x < 0.3"),
    "heat": lambda: Problem(
        make_mesh("interval", 1, 300), 1, initial="x > 0.5", boundary={"left": {"value": 2}}
    ),
}


def assert_agree(a, b, tolerance):
    assert a.frames.keys() == b.frames.keys()
    for t, u in a.frames.items():
        assert np.linalg.norm(b.frames[t] - u) <= tolerance * np.linalg.norm(u)
    for name, values in a.series.items():
        np.testing.assert_allclose(b.series[name], values, rtol=tolerance, atol=tolerance * abs(values).max())


@pytest.mark.parametrize(
    "options",
    [
        {"end": 1e-3, "step": 1e-5},
        {"end": 50, "step": 0.1, "method": "qia"},
        {"end": 5, "step": 0.05, "method": "bdf2", "corrected": True},
        {"end": 1e4, "rtol": 1e-9, "atol": 1e-11, "times": {"count": 11, "spacing": "log", "start": 1e-6}},
    ],
)
@pytest.mark.parametrize("name", PROBLEMS)
def test_krylov_agrees_with_stepping(name, options):
    problem = PROBLEMS[name]()
    stepped, projected = (solve(problem, engine=engine, **options) for engine in ("step", "krylov"))
    assert_agree(stepped, projected, 1e-8)
    assert projected.krylov_error < 1e-9
    assert projected.stats.factorizations <= 4


def test_krylov_with_nothing_to_do():
    assert not solve(Problem(SQUARE, 0.5, boundary={"left": {"value": 0}}), 1, engine="krylov").u.any()


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        ({"source": "t*u"}, "source depends on t where it acts on u"),
        ({"diffusivity": "1 + u"}, "nonlinear"),
        ({"velocity": ["t", 0]}, "velocity depends on t"),
        ({"boundary": {"left": {"transfer": "1 + t"}}}, "transfer depends on t"),
    ],
)
def test_krylov_refuses_with_the_reason(model, reason):
    with pytest.raises(InputError, match=reason):
        solve(Problem(SQUARE, 0.5, **model), 1, engine="krylov")


@pytest.mark.parametrize(
    ("model", "options"),
    [
        *(({}, {"step": 0.1, "method": method}) for method in ("gl", "l1", "bdf2", "qia")),
        ({}, {"rtol": 1e-4}),
        ({}, {"step": 0.1, "engine": "krylov"}),
        ({"velocity": [3, 1, 0]}, {"step": 0.1}),
        ({"diffusivity": "1 + u"}, {"step": 0.25}),
    ],
)
def test_multigrid_agrees_with_lu(model, options):
    problem = Problem(make_mesh("box", 1, 8), 0.6, boundary=HELD, **model)
    by_lu, by_amg = (
        solve(problem, 1, times=[0.5, 1], frames=2, linear=s, **{"engine": "step"} | options)
        for s in ("lu", "amg")
    )
    assert_agree(by_lu, by_amg, options.get("rtol", 1e-6) / 100)
    assert by_amg.stats.rejected == by_lu.stats.rejected
    # Round-off in a tiny error estimate moves the choice of the next adaptive step.
    assert abs(by_amg.stats.steps - by_lu.stats.steps) <= ("rtol" in options)
    # Hierarchies are shared between shifts. They are also cheap, so Newton's iteration renews them sooner.
    assert by_amg.stats.factorizations <= by_lu.stats.factorizations or "diffusivity" in model


def test_multigrid_that_does_not_converge_raises(monkeypatch):
    monkeypatch.setattr("subdiff.integrate.multigrid._MAX_ITERATIONS", 2)
    with pytest.raises(SolveError, match="did not converge"):
        solve(Problem(SQUARE, 0.6, boundary=HELD), 1, step=0.1, linear="amg")


@pytest.mark.parametrize(
    ("shape", "cells", "solver"), [("box", 30, "amg"), ("box", 10, "lu"), ("rectangle", 200, "lu")]
)
def test_auto_picks_multigrid_where_the_fill_is_large(shape, cells, solver):
    from subdiff.engines.budget import choose_linear
    from subdiff.integrate.stepping import plan

    assert choose_linear(make_mesh(shape, 1, cells), 1, plan(0, 1, dt=0.1), "auto", "step") == solver
