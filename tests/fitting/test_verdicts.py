"""What a fit says of itself, in any units."""

import numpy as np
import pytest
from slabs import T, X, holds, noise, profile, slab, uptake, values

from subdiff import fit, load_case
from subdiff.cli import reports
from subdiff.studies.fitting import search

pytestmark = pytest.mark.filterwarnings("ignore::subdiff.SubdiffWarning")
FREE = ["model.alpha", "D"]
PROFILES = {"t": T, "x": X, "u": profile() + noise(0.005)}
NARROW = np.linspace(9, 11, 12)


def in_units(files, time, length):
    sizes = {"t": time, "x": length, "integral": length}
    return [{name: column * sizes.get(name, 1) for name, column in data.items()} for data in files]


@pytest.mark.parametrize(
    ("files", "warning"),
    [
        ([PROFILES, {"t": NARROW, "integral": uptake(NARROW) + noise(0.002, 12, 5)}], None),
        (
            [{"t": NARROW, "x": 0.2 + 0 * NARROW, "u": profile(NARROW, 0.2) + noise(0.005, 12)}],
            "cannot determine model.alpha closely",
        ),
        (
            [{"t": np.full(6, 5.0), "x": np.full(6, 0.2), "u": 0.4 + noise(0.005, 6)}],
            "separate model.alpha from D",
        ),
    ],
    ids=["profiles and uptake", "a narrow span", "one time"],
)
def test_units_change_no_order_verdict_or_warning(files, warning):
    match = {"u[1]": "u", "integral[2]": "integral"} if len(files) > 1 else None
    first, other = (
        fit(slab(time=time, length=length), in_units(files, time, length), FREE, position="x", match=match)
        for time, length in ((1, 1), (3.15e7, 1e-3))
    )
    assert [warning in message for message in first.warnings] == ([True] if warning else [])
    assert (other.warnings, other.verdict) == (first.warnings, first.verdict)
    alpha, again = (own.parameters["model.alpha"] for own in (first, other))
    assert again.ci95 == pytest.approx(
        alpha.ci95, rel=1e-4
    )  # of an undetermined order, only this has meaning
    assert other.classical.rms == pytest.approx(first.classical.rms, rel=1e-3) or len(files) > 1


def test_a_search_that_is_cut_short_gives_no_verdict(monkeypatch, capsys):
    monkeypatch.setattr(search, "_MAX_ITERATIONS", 2)
    found = fit(slab(0.3, 3), PROFILES, FREE, position="x")
    assert (found.converged, found.classical.rejected) == (False, None)
    assert "not converged" in repr(found)
    reports.fit(found)
    printed = capsys.readouterr().out
    assert "No verdict" in printed
    assert "fits" not in printed


def test_a_model_that_cannot_reach_the_data_gives_no_verdict():
    found = fit(slab(), PROFILES | {"u": 100 * PROFILES["u"]}, FREE, position="x")
    assert (found.converged, found.classical.rejected) == (False, None)
    assert "far from the data" in found.warnings[0]


def test_a_search_that_failing_solves_stop_has_not_converged():
    case = load_case(slab(0.7, 0.02), {"Cs": 1.3, "boundary.left.value": "Cs + 0*sqrt(Cs - 1.1)"})
    found = fit(case, PROFILES, ["Cs"], position="x")
    assert values(found) == pytest.approx([1.1], rel=0.01)
    assert (found.converged, found.classical.rejected) == (False, None)


@pytest.mark.parametrize("k", [1e-9, 1e9])
def test_a_start_at_which_nothing_moves_is_left(k):
    found = fit(slab(0.9, k), PROFILES, [*FREE, "Cs"], position="x")
    assert holds(found, [0.7, 0.02, 1])
    assert (found.warnings, found.classical.rejected) == ([], True)


def test_exact_classical_data_are_not_called_fractional_for_the_errors_of_the_mesh():
    case = load_case(slab(), {"mesh.cells": 40, "mesh.element": "p1"})
    found = fit(
        case, PROFILES | {"u": profile(alpha=1)}, FREE, position="x", bounds={"model.alpha": (0.5, 2)}
    )
    assert found.parameters["model.alpha"].value == pytest.approx(1, abs=0.01)
    assert not found.classical.rejected


def test_values_that_the_data_cannot_determine_are_named():
    case = slab(0.7, 0.02) | {"mesh": {"shape": "interval", "size": 3, "cells": 60, "element": "p2"}}
    case["parameters"]["unused"] = 1.0
    found = fit(case, PROFILES, ["D", "unused", "mesh.size"], position="x", window=(0, 2))
    assert found.parameters["unused"].stderr == np.inf
    for name in "unused", "mesh.size":
        assert any(f"cannot determine {name}" in message for message in found.warnings)
    assert not any("determine D" in message for message in found.warnings)


def test_replicates_are_no_drift():
    t = np.repeat([1.0, 2, 4, 8, 16], 12)
    found = fit(slab(0.7, 0.02), {"t": t, "integral": uptake(t) + noise(0.01, len(t))}, ["D"])
    assert found.warnings == []


@pytest.mark.parametrize("steps", [{"step": 0.02, "method": "bdf2"}, {"steps": 40}], ids=str)
def test_long_fixed_steps_are_pointed_out_and_call_no_data_fractional(steps):
    case = {
        "mesh": {"shape": "interval", "cells": 1},
        "model": {"alpha": 0.7, "initial": 1, "source": "-rate * u"},
        "parameters": {"rate": 1},
        "time": {"end": 2, **steps},
    }
    t = np.linspace(0.1, 2, 20)
    found = fit(case, {"t": t, "integral": np.exp(-3 * t) + noise(1e-3, 20, 2)}, ["rate", "model.alpha"])
    assert "shorter time steps would move rate" in found.warnings[0]
    assert found.converged
    assert not found.classical.rejected


@pytest.mark.parametrize("k", [1e-5, 1e-12])
def test_a_start_is_left_whose_amplitude_is_wrong_too_and_whose_mesh_oscillates(k):
    x = np.where(X[0] == X, 0.01, X)  # within the first cell
    data = {"t": T, "x": x, "u": 8 * (profile(T, x) + noise(0.005))}
    assert holds(fit(slab(0.9, k), data, [*FREE, "Cs"], position="x"), [0.7, 0.02, 8])


def test_data_that_say_little_of_the_order_do_not_speak_for_a_classical_model():
    found = fit(slab(), {"t": NARROW, "integral": uptake(NARROW) + noise(0.01, 12)}, FREE)
    assert (found.converged, found.classical.rejected) == (True, None)
    assert "cannot determine the order" in found.verdict
