"""Many regions and boundaries."""

from dataclasses import replace

import numpy as np

import subdiff
from benchmarks.measure import apart, report, timed

_ROWS = 20  # of cells, across the strip


def _run(count: int, columns: int, own_groups: bool) -> None:
    """A strip of equal regions, each with its own data. With `own_groups`, each has its own boundary too."""
    mesh = subdiff.make_mesh("rectangle", [count, 1], [columns, _ROWS])
    names = [f"r{i}" for i in range(count)]
    formulas = {name: f"{i} < x < {i + 1}" for i, name in enumerate(names)}
    boundary: dict[str, dict[str, float]] = {"left": {"value": 1}}
    if own_groups:
        centres, top = mesh.nodes_of(slice(None))[0].mean(axis=1), mesh.boundaries["top"]
        cells = np.split(np.argsort(centres), count)
        facets = np.split(top[np.argsort(centres[top // len(mesh.kind.sides)])], count)
        regions, boundaries = dict(zip(names, cells, strict=True)), dict(zip(names, facets, strict=True))
        mesh = replace(mesh, regions=regions, boundaries=mesh.boundaries | boundaries)
        boundary |= {name: {"value": 0} if i % 2 else {"transfer": 1} for i, name in enumerate(names)}
    values = {name: 1 + i % 7 for i, name in enumerate(names)}
    problem = subdiff.Problem(
        mesh,
        0.6,
        regions=None if own_groups else formulas,
        capacity=values,
        diffusivity=values,
        source={name: f"{value} * t" for name, value in values.items()},
        initial=values,
        boundary=boundary,
    )
    subdiff.solve(problem, 1, step=0.1, frames=0)


def regions() -> None:
    """ten L1 steps with 2,000 regions against 200: the mesh, the set-up and the series included"""
    for own_groups, origin in ((False, "formulas"), (True, "the mesh's groups, and as many boundaries")):
        many = timed(_run, 2_000, 4_000, own_groups, repeats=2)[0]
        for columns, mesh in ((4_000, "one mesh"), (400, "a growing mesh")):
            few = timed(_run, 200, columns, own_groups, repeats=2)[0]
            report(f"{origin}; {mesh}: {many:.1f} s", many / few, most=12)


def _layers(count: int, cells: int, step: float | None) -> float:
    """The seconds for a square of so many layers, each of its own order."""
    problem = subdiff.Problem(
        subdiff.make_mesh("rectangle", 1, cells),
        {f"r{i}": order for i, order in enumerate(np.linspace(0.6, 0.3, count))},
        regions={f"r{i}": f"{i} < {count} * x < {i + 1}" for i in range(count)},
        boundary={"bottom": {"value": "1 - exp(-t)"}},
    )
    return timed(subdiff.solve, problem, 100, step=step, engine="step", frames=0, repeats=2)[0]


def orders() -> None:
    """twenty layers of different orders against one, to t = 100, the set-up and the series included"""
    for cells in (40, 160):
        for method, step in (("1,000 L1 steps", 0.1), ("Radau", None)):
            (one, small), (many, large) = (apart(_layers, count, cells, step) for count in (1, 20))
            label = f"{cells}×{cells}, {method}"
            report(f"{label}: {many:.2f} s against {one:.2f} s", many / one, most=2)
            report(f"{label}: {large:.2f} GB against {small:.2f} GB", large / small, most=2)
