"""The best fit. It searches again while the weights or the meshes do not suit what it has found."""

from dataclasses import dataclass

from subdiff.arrays import Array
from subdiff.studies.fitting.doubts import unconverged
from subdiff.studies.fitting.finer import Check, check_mesh, check_steps
from subdiff.studies.fitting.meshing import Meshes
from subdiff.studies.fitting.search import Found, Search
from subdiff.studies.fitting.uncertainty import Spread
from subdiff.studies.fitting.weights import reweigh

_SEARCHES = 5
_WEIGHINGS = 8


@dataclass(frozen=True, eq=False)
class Best:
    found: Found
    spread: Spread
    mesh: Check
    steps: Check
    failure: str | None  # why it has not converged


def best_fit(search: Search, meshes: Meshes, x: Array) -> Best:
    jacobian, resumed = None, False
    for left in range(_SEARCHES)[::-1]:
        found = _weighed(search, x, jacobian)
        x, jacobian = found.x, found.jacobian
        if left and meshes.follow(search, x):
            continue
        found = found._replace(jacobian=search.jacobian(x, jacobian, central=True))
        spread = Spread(search, found)
        failure = unconverged(search, found, spread)
        if left and failure and found.settled and not resumed:  # a fresh trust region may get further
            resumed = True
            continue
        check = check_mesh(search, found, spread, meshes.remedy)
        if not left or failure or check.excess <= 1 or not meshes.tighten(search, x, check.excess):
            break
    return Best(found, spread, check, check_steps(search, found, spread), failure)


def _weighed(search: Search, x: Array, jacobian: Array | None) -> Found:
    search.comparison.model(search.trial(x))  # which raises what fails here, and counts its steps
    found = search.minimize(x, jacobian)
    for _ in range(_WEIGHINGS):
        if not found.settled or not reweigh(search.comparison, found.weighted, found.jacobian):
            break
        found = search.minimize(found.x, found.jacobian)
    return found
