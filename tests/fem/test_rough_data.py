"""Data that a plain solver would misread in silence: pulses, spots, singularities, contrasts, tiny scales."""

import math

import numpy as np
import pytest

from subdiff import (
    InputError,
    Problem,
    SolveError,
    SubdiffWarning,
    converge,
    fit,
    load_case,
    make_mesh,
    solve,
    solve_fode,
)

LINE, SQUARE = make_mesh("interval", 1, 10), make_mesh("rectangle", 1, 32)


def total(problem, end, **options):
    return solve(problem, end, times=[end], frames=0, **options).series["integral"][0]


@pytest.mark.parametrize(
    ("source", "dose"),
    [
        ("t - 24*floor(t/24) < 1", 5),
        ("abs(t - 30) < 0.01", 0.02),
        ("(t <= 10) + (t > 10) + (t >= 110)", 130),
        ("max(0, 1 - 100*abs(t - 7))", 0.01),
        ("exp(-((t - 31)/0.01)^2)", 0.01 * math.sqrt(math.pi)),
    ],
)
def test_adaptive_steps_miss_no_pulse(source, dose):
    assert total(Problem(LINE, 1, source=source), 120) == pytest.approx(dose, rel=1e-6)


def test_a_spot_smaller_than_a_cell_keeps_its_total():
    spot = "(hypot(x - 0.5, y - 0.5) < 0.02) / (pi * 0.02^2)"
    for source in (spot, f"t * {spot}"):
        assert total(Problem(SQUARE, 1, source=source), 1, step=1) == pytest.approx(1, rel=1e-4)
    strip = "(abs(x - 0.525) < 0.001) / 0.002"
    assert total(Problem(LINE, 1, initial=strip), 1, step=1) == pytest.approx(1, rel=1e-8)
    for flux, length in (("abs(y - 0.5) < 0.025", 0.05), ("y < 0.25", 0.25)):
        inlet = Problem(SQUARE, 1, boundary={"left": {"flux": flux}})
        assert total(inlet, 1, step=1) == pytest.approx(length)


def test_data_that_are_unbounded_at_the_start():
    problem = Problem(LINE, 0.8, source="t^-0.3")
    assert total(problem, 1) == pytest.approx(math.gamma(0.7) / math.gamma(1.5), rel=1e-5)
    with pytest.raises(InputError, match="bounded at the start"):
        total(problem, 1, step=0.1, method="bdf2", corrected=True)
    with pytest.raises(InputError, match="without bound"):
        total(Problem(LINE, 0.8, boundary={"left": {"value": "t^-0.3"}}), 1)


@pytest.mark.parametrize("options", [{"step": 0.1}, {"step": 0.1, "method": "gl"}, {"rtol": 1e-3}])
def test_saturating_uptake_does_not_leap_over_its_pole(options):
    """Once the body is nearly empty, u/K = t^−α/Γ(1 − α)·(1 + ...)."""
    rate = 100**-0.8 / math.gamma(0.2)
    found = total(Problem(LINE, 0.8, initial=1, source="-u/(1e-4 + u)"), 100, **options)
    assert found == pytest.approx(1e-4 * rate / (1 - rate), rel=0.01)


@pytest.mark.parametrize("method", ["radau", "l1", "bdf2", "qia"])
def test_the_same_for_an_ode(method):
    rate, dt = 100**-0.95 / math.gamma(0.05), None if method == "radau" else 0.1
    found = solve_fode(lambda t, y: -y / (1e-6 + y), (0, 100), 1, 0.95, method, dt, rtol=1e-3, atol=1e-12)
    assert found.y[0, -1] == pytest.approx(1e-6 * rate, rel=0.02)


@pytest.mark.parametrize("options", [{"step": 0.1}, {"rtol": 1e-3}])
def test_an_undershoot_past_a_pole_fails_with_a_remedy_that_works(options):
    """Uptake at the constant rate 20 ends in a parabola of depth √(2/20)."""

    def dry(source):
        return Problem(make_mesh("interval", 1, 40), 1, source=source, boundary={"left": {"value": 1}})

    with pytest.raises(SolveError, match=r"pole of model.source at u = -0.001.*abs\(u\)"):
        total(dry(lambda u: -20 * u / (1e-3 + u)), 2, **options)
    assert total(dry("-20*u/(1e-3 + abs(u))"), 2, **options) == pytest.approx(math.sqrt(0.1) / 3, rel=0.015)


@pytest.mark.parametrize("engine", ["step", "krylov"])
def test_a_contrast_beyond_the_arithmetic(engine):
    def coated(core):
        return Problem(
            make_mesh("interval", 1e-4, 200, "p2"),
            1,
            regions={"core": "x < 0.9e-4"},
            diffusivity={"core": core, "all": 1e-16},
            initial={"core": 1, "all": 0},
            boundary={"right": {"value": 0}},
        )

    options = {"step": 2e4, "engine": engine}
    mixed = total(coated(1e-11), 2e6, **options)
    assert total(coated(1e-10), 2e6, **options) == pytest.approx(mixed, rel=1e-4)
    with pytest.warns(SubdiffWarning, match="round-off"):
        total(coated(1e-5), 2e6, **options)


@pytest.mark.parametrize("engine", ["step", "krylov"])
def test_a_solution_below_atol(engine):
    problem = Problem(LINE, 1, source=1e-12)
    with pytest.warns(SubdiffWarning, match="Lower atol"):
        total(problem, 1, engine=engine, atol=1e-9)
    assert total(problem, 1, engine=engine, atol=1e-20) == pytest.approx(1e-12, abs=1e-18)


def test_a_power_of_an_undershoot_gets_its_remedy():
    with pytest.raises(SolveError, match=r"max\(u, 0\)"):
        total(Problem(LINE, 0.7, diffusivity=0.01, source="-u^1.5", boundary={"left": {"value": 1}}), 1)


def test_a_diffusivity_that_turns_negative():
    with pytest.raises(SolveError, match="diffusivity is negative"):
        total(Problem(LINE, 1, diffusivity="1 - u", source=1), 2, step=0.3)


def test_a_region_that_cuts_cells_is_neither_trusted_nor_fitted(tmp_path):
    (tmp_path / "case.toml").write_text(
        'parameters = { L = 0.83, edge = "L" }\nmesh = { shape = "box", cells = 2 }\n'
        'regions.coat = "x + y > edge"\nmodel = { alpha = 1, initial = 1 }\ntime = { end = 1, step = 1 }'
    )
    with pytest.warns(SubdiffWarning, match="regions.coat runs through cells"):
        converge(tmp_path / "case.toml")
    followed = load_case(tmp_path / "case.toml", {"regions.coat": "x > edge"})
    assert converge(followed)["integral"].digits[-1] > 10
    with pytest.raises(InputError, match="L moves regions"):
        fit(tmp_path / "case.toml", {"t": [1, 2, 3], "integral": [1, 1, 1]}, ["L"])


def test_python_takes_tables_and_derived_parameters():
    ramp = {"left": {"flux": {"table": ([0, 1, 1.001, 1.002], [0, 0, 1000, 0])}}}
    problem = Problem(LINE, 1, source="b", parameters={"b": "2*a", "a": 0.01}, boundary=ramp)
    assert total(problem, 100) == pytest.approx(3, rel=1e-6)


def test_a_mesh_passes_on_its_element_and_takes_probes_on_its_rim():
    assert solve(Problem(make_mesh("interval", 1, 10, "p2"), 1), 1, step=1).stats.unknowns == 21
    disk = Problem(make_mesh("disk", 1, 8), 1, initial="x")
    assert solve(disk, 1, step=1, probes={"rim": [0.6, 0.8]}).series["rim"][0] == pytest.approx(0.6)
    with pytest.raises(InputError, match="outside the mesh"):
        solve(disk, 1, step=1, probes={"corner": np.array([0.73, 0.73])})


def test_a_held_value_that_starts_in_stairs_of_round_off():
    def flux(value):
        problem = Problem(make_mesh("box", 1, 3), 1, diffusivity=0.1, boundary={"left": {"value": value}})
        return solve(problem, 0.1, times=[5e-8, 0.1], frames=0, rtol=1e-9).series["flux.left"]

    assert flux("1 - exp(-t/2.5e-5)") == pytest.approx(flux("-expm1(-t/2.5e-5)"), rel=1e-8)
