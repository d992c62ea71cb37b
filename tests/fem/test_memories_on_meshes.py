"""Orders by region, tempering, waves and exchange between species, against their Laplace transforms.

The meshes are so fine, or hold the solution so exactly, that the error is that of the time steps.
"""

import mpmath as mp
import numpy as np
import pytest
from exact import invert, mittag_leffler_series, observed_order

from subdiff import InputError, Problem, make_mesh, solve
from subdiff.fem.discrete import Discretization

LINE = make_mesh("interval", 1, 100, "p2")
TIMES = [0.25, 1, 5]
HALVES = {"gel": "x < 0.5", "tissue": "x > 0.5"}
FILLED = {"left": {"value": 1}}


def layers(gel, tissue, **model):
    """u at 0.75, from the symbols of the two halves."""

    def transform(s):
        p, q = mp.sqrt(gel(s)), mp.sqrt(tissue(s) / 0.2)
        wall = mp.cosh(p / 2) * mp.cosh(q / 2) + 0.2 * q / p * mp.sinh(p / 2) * mp.sinh(q / 2)
        return mp.cosh(q / 4) / wall / s

    model |= {"regions": HALVES, "diffusivity": {"gel": 1, "tissue": 0.2}, "boundary": FILLED}
    return model, "p", lambda t: invert(transform, t)


def tempered(s):
    return (s + 2) ** 0.6 - mp.mpf(2) ** 0.6


def slab(s):
    return mp.cosh(mp.sqrt(tempered(s)) / 4) / mp.cosh(mp.sqrt(tempered(s))) / s


def wave(alpha):
    def exact(t):
        z = -0.1 * np.pi**2 * t**alpha
        return (mittag_leffler_series(z, alpha, 1) + 2 * t * mittag_leffler_series(z, alpha, 2)) / 2**0.5

    start = {"initial": "sin(pi*x)", "initial_rate": "2*sin(pi*x)"}
    return {"alpha": alpha, "diffusivity": 0.1, "boundary": {"all": {"value": 0}}, **start}, "p", exact


def exchange(diffusivity):
    """Both start as multiples of cos πx."""

    def transform(s):
        of_a, of_b = s**0.8 + 0.1 * mp.pi**2 + 3, s**0.4 + diffusivity * mp.pi**2 + 1
        return (3 * s**-0.2 + 0.5 * of_a * s**-0.6) / (of_a * of_b - 3) * mp.cos(0.75 * mp.pi)

    species = {
        "a": {"alpha": 0.8, "diffusivity": 0.1, "source": "b - 3*a", "initial": "cos(pi*x)"},
        "b": {"alpha": 0.4, "diffusivity": diffusivity, "source": "3*a - b", "initial": "cos(pi*x)/2"},
    }
    return {"species": species}, "b.p", lambda t: invert(transform, t)


def binding(s):
    """The immobile b at 0.75, when a enters from the left."""
    share = 3 / (s**0.4 + 1)
    q = mp.sqrt(s**0.8 + 3 - share)
    return share * mp.cosh(q / 4) / mp.cosh(q) / s


BINDING = {"a": {"alpha": 0.8, "source": "b - 3*a"}, "b": {"diffusivity": 0, "source": "3*a - b"}}
PROBLEMS = {
    "two layers": layers(lambda s: s**0.9, lambda s: s**0.4, alpha={"gel": 0.9, "tissue": 0.4}),
    "layers of several terms": layers(
        tempered,
        lambda s: s + 2 * s**0.5,
        alpha={"gel": 0.6, "tissue": [1, 0.5]},
        weights={"gel": 1, "tissue": [1, 2]},
        tempering={"gel": 2, "all": 0},
    ),
    "layers on both sides of 1": layers(lambda s: s**1.3, lambda s: s**0.5, alpha={"gel": 1.3, "all": 0.5}),
    "tempered slab": ({"alpha": 0.6, "tempering": 2, "boundary": FILLED}, "p", lambda t: invert(slab, t)),
    **{f"order {alpha}": wave(alpha) for alpha in (1.3, 1.9, 2)},
    "exchange": exchange(0.02),
    "exchange with an immobile": exchange(0),
    "binding": ({"alpha": 0.4, "species": BINDING, "boundary": FILLED}, "b.p", lambda t: invert(binding, t)),
}


def probed(name, times, **options):
    model, column, _ = PROBLEMS[name]
    result = solve(Problem(LINE, **model), times[-1], times=times, frames=0, probes={"p": [0.75]}, **options)
    return result.series[column]


@pytest.mark.parametrize("name", PROBLEMS)
def test_radau_is_within_ten_tolerances(name):
    np.testing.assert_allclose(probed(name, TIMES), list(map(PROBLEMS[name][2], TIMES)), rtol=1e-5)


@pytest.mark.parametrize("name", PROBLEMS)
def test_l1_is_of_first_order(name):
    errors = [abs(probed(name, [2], step=step)[0] - PROBLEMS[name][2](2)) for step in (2**-8, 2**-9)]
    assert observed_order(errors) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("name", ["two layers", "binding"])
def test_corrected_bdf2_is_of_second_order(name):
    options = {"method": "bdf2", "corrected": True}
    errors = [abs(probed(name, [2], step=h, **options)[0] - PROBLEMS[name][2](2)) for h in (2**-4, 2**-5)]
    assert observed_order(errors) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("name", ["layers of several terms", "order 1.3", "binding"])
def test_multigrid(name):
    assert probed(name, [1], step=0.1, linear="amg") == pytest.approx(probed(name, [1], step=0.1), rel=1e-7)


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_projection_takes_every_memory(name):
    exact = [PROBLEMS[name][2](t) for t in TIMES]
    np.testing.assert_allclose(probed(name, TIMES, engine="krylov"), exact, rtol=1e-5)


def test_the_inflow_of_a_wave_is_the_reaction_of_its_wall():
    problem = Problem(LINE, 1.5, initial_rate=1, boundary={"left": {"value": 0}})
    exact = [invert(lambda s: -(s**-1.25) * mp.tanh(s**0.75), t) for t in TIMES]
    np.testing.assert_allclose(solve(problem, 5, times=TIMES).series["flux.left"], exact, rtol=1e-5)


def test_a_region_keeps_the_history_of_its_own_nodes_only():
    regions = {f"r{i}": f"{i} < 20*x < {i + 1}" for i in range(20)}
    problem = Problem(LINE, dict(zip(regions, np.linspace(0.3, 0.9, 20), strict=True)), regions=regions)
    assert [store.matrix.shape[0] for store in Discretization(problem).system.stores] == [11] * 20


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"alpha": 2.5}, "model.alpha.*2"),
        ({"alpha": {"gel": 0.5, "tissue": 3}}, "model.alpha.tissue.*2"),
        ({"alpha": {"gel": 0.5}}, "model.alpha.*tissue"),
        ({"alpha": {"gell": 0.5, "all": 1}}, "gell"),
        ({"alpha": {"gel": 0.5, "tissue": [1, 0.5]}, "weights": [1, 2]}, "model.alpha.gel.*model.weights"),
        ({"alpha": {2: 1, 0.5: 1}}, "give lists as alpha and weights"),
        ({"tempering": -0.1}, "model.tempering must not be negative"),
        ({"tempering": {"gel": -1, "all": 0}}, "model.tempering.gel must not be negative"),
        ({"tempering": [1, 2]}, "model.tempering has 2"),
        ({"initial_rate": 1}, "model.initial_rate is used only by an order above 1"),
        ({"alpha": {"gel": 1.5, "all": 1}, "initial_rate": {"gel": 0, "tissue": 1}}, "initial_rate.tissue"),
    ],
)
def test_bad_input(model, message):
    with pytest.raises(InputError, match=message):
        Problem(LINE, **{"alpha": 0.5, "regions": HALVES, **model})


def test_a_rate_that_vanishes_wherever_an_order_could_use_it():
    problem = Problem(LINE, {"gel": 2, "tissue": 0.5}, regions=HALVES, initial_rate="x > 0.6")
    with pytest.raises(InputError, match="initial_rate is used only by an order above 1"):
        solve(problem, 1)


@pytest.mark.parametrize("name", ["tempered slab", "order 1.3"])
def test_a_method_that_cannot_names_one_that_can(name, tmp_path):
    with pytest.raises(InputError, match=r"time\.method qia cannot.*l1.*radau"):
        probed(name, [1], step=0.1, method="qia", out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("engine", ["step", "krylov"])
@pytest.mark.parametrize("alpha", [0.9, 1.3])
def test_the_flux_after_a_jump_of_the_held_value(alpha, engine):
    """One cell has one free node, so the transform of its discrete flux is a short formula."""

    def transform(s):
        held, symbol = 1 / s + mp.gamma(1.5) / s**1.5, s**alpha
        free = held * (1 - symbol / 6) / (1 + symbol / 3)
        return symbol * (held + free) / 2

    problem = Problem(make_mesh("interval", 1, 1), alpha, boundary={"left": {"value": "1 + sqrt(t)"}})
    times = [1e-7, 1e-4, 0.1, 3]
    found = solve(problem, 3, times=times, frames=0, engine=engine).series["flux.left"]
    assert found == pytest.approx([invert(transform, t) for t in times], rel=2e-6)
