import mpmath as mp
import numpy as np
import pytest
from exact import invert, relaxation

from subdiff import converge, load_case
from subdiff.cli import main

MODE = """
mesh = { shape = "rectangle", cells = 6 }
model = { alpha = 0.6, initial = "sin(pi*x)*sin(pi*y)" }
boundary.all.value = 0
time.end = 1
output = { times = [0.1, 1], probes.p = [0.5, 0.5] }
"""
SLAB = """
mesh = { shape = "interval", cells = 40 }
model.alpha = 0.4
boundary.left.value = 1
time = { end = 1, step = 0.05 }
output = { times = [0.1, 1], probes.p = [1] }
"""


@pytest.mark.parametrize(
    ("text", "exact", "limit", "order"),
    [
        (MODE, lambda t: relaxation(0.6, 2 * np.pi**2, t) * np.array([1, 4 / np.pi**2]), "mesh", 2),
        (
            SLAB,
            lambda t: [
                invert(lambda s: 1 / s / mp.cosh(s**0.2), t),
                invert(lambda s: mp.tanh(s**0.2) / s**1.2, t),
            ],
            "time",
            1,
        ),
    ],
    ids=["mode", "slab"],
)
def test_the_estimate_is_within_a_factor_of_3(text, exact, limit, order, tmp_path):
    (tmp_path / "case.toml").write_text(text)
    accuracies = converge(load_case(tmp_path / "case.toml"))
    for name, truth in zip(("p", "integral"), np.transpose([exact(0.1), exact(1)]), strict=True):
        found = accuracies[name]
        assert (abs(np.log(found.error / abs(found.value - truth))) < np.log(3)).all()
        assert (abs(found.value / truth - 1) < 10.0**-found.digits).all()
        assert found.limit.tolist() == [limit] * 2
    assert (found.space_order if limit == "mesh" else found.time_order)[-1] == pytest.approx(order, abs=0.1)


def test_the_command(tmp_path, capsys):
    (tmp_path / "case.toml").write_text(SLAB)
    assert main(["converge", str(tmp_path / "case.toml"), "--out", str(tmp_path)]) == 0
    assert "digits" in capsys.readouterr().out
    assert len((tmp_path / "converge.csv").read_text().splitlines()) == 1 + 5 * 2
