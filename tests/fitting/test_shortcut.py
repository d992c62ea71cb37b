"""The inverse Laplace transform that a fit tries first, against exact solutions."""

import numpy as np
import pytest
from exact import invert, relaxation
from slabs import noise, profile, slab, uptake, values

from subdiff import fit, load_case
from subdiff.studies.fitting import solving
from subdiff.studies.run import inverted_series

TIMES = np.geomspace(0.5, 16, 7)
LUMP = {"mesh": {"shape": "interval", "cells": 1}, "time": {"end": 16}}


def inverted(case, column="integral", changes=None, times=TIMES):
    case = load_case(case, changes)
    series = inverted_series(case.problem, case, [column], times=times)
    return series and series[column]


@pytest.mark.parametrize("alpha", [0.05, 0.6, 1])
def test_relaxation(alpha):
    found = inverted(LUMP | {"model": {"alpha": alpha, "initial": 1, "source": "-0.3*u"}}, times=[0, *TIMES])
    assert found == pytest.approx([relaxation(alpha, 0.3, t) for t in [0, *TIMES]], rel=1e-9)


def test_a_pulse_and_a_ramp_into_a_tempered_memory():
    model = {"alpha": [1, 0.4], "weights": [1, 2], "tempering": 0.1, "source": "(t < 3) + 0.5*t - u"}

    def response(power, t):
        return invert(lambda s: s**-power / (s + 2 * ((s + 0.1) ** 0.4 - 0.1**0.4) + 1), t) if t > 0 else 0

    exact = [response(1, t) - response(1, t - 3) + 0.5 * response(2, t) for t in TIMES]
    assert inverted(LUMP | {"model": model}) == pytest.approx(exact, rel=1e-8)


def test_a_probe_and_a_flux_in_a_slab():
    case = slab(0.7, 0.02) | {"output": {"probes": {"p": [0.3]}}}
    assert inverted(case, "p") == pytest.approx(profile(TIMES, 0.3), abs=1e-5)
    q = lambda s: (s**0.7 / 0.02) ** 0.5  # noqa: E731
    inflow = [invert(lambda s: 0.02 * q(s) * (1 - 2 / (np.e ** (2 * q(s)) + 1)) / s, t) for t in TIMES]
    assert abs(inverted(case, "flux.left")) == pytest.approx(inflow, rel=1e-4)


@pytest.mark.parametrize(
    "changes",
    [
        {"model.source": "-u**2"},
        {"model.source": "2*u"},
        {"model.source": "sin(t)"},
        {"model.diffusivity": "1 + t"},
        {"model.alpha": 1.5},
        {"time.step": 0.1},
        {"solver.engine": "step"},
    ],
    ids=str,
)
def test_it_declines_what_it_cannot_do_or_is_not_asked_to(changes):
    assert inverted(slab(), changes=changes) is None


def test_a_fit_does_not_believe_a_wrong_shortcut(monkeypatch):
    def wrong(*arguments, **options):
        return {name: 1.01 * own for name, own in inverted_series(*arguments, **options).items()}

    data = {"t": TIMES, "integral": uptake(TIMES, 1) + noise(1e-5, 7)}
    monkeypatch.setattr(solving, "inverted_series", wrong)
    assert values(fit(slab(1, 0.03), data, ["D"])) == pytest.approx([0.02], rel=2e-4)
