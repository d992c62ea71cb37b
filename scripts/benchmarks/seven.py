"""Seven ordinary problems, solved with default settings. It uses only what every release offers, so that

    PYTHONPATH=CHECKOUT python -P seven.py NAME FILE

times any checkout, and saves the seconds, the work and the results in FILE.
"""

import sys
import time
from typing import Any, NamedTuple

import numpy as np

import subdiff


class Task(NamedTuple):
    shape: str
    size: Any
    cells: Any
    model: dict[str, Any]
    options: dict[str, Any]


def _plate(left: Any, cells: int = 256) -> Task:
    boundary = {"left": {"value": left}, "top": {"transfer": 0.1, "ambient": 0}}
    return Task(
        "rectangle", 1, cells, {"alpha": 0.6, "diffusivity": 0.05, "boundary": boundary}, {"end": 100}
    )


_RAMP = "1 - exp(-t)"
_CUBE = {"alpha": 0.6, "diffusivity": 0.05, "boundary": {"left": {"value": _RAMP}}}
_PLUME = {
    "alpha": [1, 0.5],
    "weights": [1, 0.3],
    "diffusivity": 0.01,
    "velocity": [1, 0],
    "boundary": {"left": {"value": "(t < 0.1)*exp(-50*(y - 0.5)^2)"}},
}
_PHASES = {
    "alpha": 0.7,
    "diffusivity": 4e-4,
    "source": "u - u^3",
    "initial": "0.1*cos(7*x)*cos(11*y) + 0.05*sin(19*x*y)",
}
_FRONT = {"alpha": 0.8, "diffusivity": "1e-3*exp(4*u)", "boundary": {"left": {"value": 1}}}
SEVEN = {
    "constant": _plate(1),
    "ramp": _plate(_RAMP),
    "cube": Task("box", 1, 26, _CUBE, {"end": 100}),
    "plume": Task("rectangle", [2, 1], [256, 128], _PLUME, {"end": 100}),
    "allen-cahn-l1": Task("rectangle", 1, 128, _PHASES, {"end": 20, "step": 0.1}),
    "allen-cahn": Task("rectangle", 1, 128, _PHASES, {"end": 20}),
    "front": Task("rectangle", 1, 64, _FRONT, {"end": 20, "rtol": 1e-4, "atol": 1e-6}),
}
TASKS = SEVEN | {"ramp-1e5": _plate(_RAMP, 316), "ramp-1e6": _plate(_RAMP, 1000)}


def run(task: Task, **options: Any) -> tuple[float, Any]:
    """The seconds and the result. Making the mesh is not timed, and no more is it in a floor."""
    mesh = subdiff.make_mesh(task.shape, task.size, task.cells)
    began = time.perf_counter()
    result = subdiff.solve(subdiff.Problem(mesh, **task.model), **task.options | options)
    return time.perf_counter() - began, result


if __name__ == "__main__":
    name, file = sys.argv[1:]
    run(TASKS[name]._replace(cells=4 if name != "plume" else [128, 4]), end=0.2)  # loads the libraries
    seconds, result = run(TASKS[name])
    work = {"seconds": seconds, "steps": result.stats.steps, "factorizations": result.stats.factorizations}
    np.savez(file, u=result.u, **work, **{f"series.{key}": column for key, column in result.series.items()})
