"""The column `error`: the L² distance of a species from the solution that `output.exact` gives."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import norm

from subdiff import checks
from subdiff.arrays import Array
from subdiff.errors import InputError, warn
from subdiff.fem.elements import Points, Space
from subdiff.model.fields import Field, Samples, scalar_field
from subdiff.model.pieces import Piece, by_region
from subdiff.model.problem import Problem

ERROR = "error"
_KEY = "output.exact"


def exact_solutions(problem: Problem, given: Any) -> dict[str, list[Piece]]:
    """By species, for those that have one."""

    def field(key: str, value: Any) -> Field:
        return scalar_field(key, value, problem.known, ("x", "y", "z", "t"))

    if given is None:
        return {}
    if not problem.has_species:
        return {"u": by_region(problem.mesh, _KEY, given, field)}
    if not isinstance(given, Mapping):
        example = f'{{ {next(iter(problem.species))} = "..." }}'
        raise InputError(f"{_KEY} must be a table by species here, as in {example}")
    checks.known(_KEY, "species", given, problem.species)
    return {name: by_region(problem.mesh, f"{_KEY}.{name}", own, field) for name, own in given.items()}


@dataclass(frozen=True, eq=False)
class _Part:
    """All the cells of one piece at once, so that what depends on t alone is worked out once for a row."""

    exact: Field  # with what depends on the place alone worked out
    x: Array
    weights: Array  # the roots of the rule's
    dofs: Array
    shapes: Array

    @classmethod
    def of(cls, exact: Field, patches: list[Points]) -> "_Part":
        x = np.concatenate([patch.x for patch in patches], axis=1)
        weights = np.sqrt(np.concatenate([patch.dx for patch in patches]))
        dofs = np.concatenate([patch.dofs.T for patch in patches])
        return cls(exact.at_points(x), x, weights, dofs, patches[0].shapes)

    def distance(self, t: float, u: Array) -> float:
        """NaN if the exact solution is undefined at more than single points, which have no measure."""
        gaps = u[self.dofs] @ self.shapes
        gaps -= self.exact.evaluate(self.x, np.float64(t))
        gaps *= self.weights
        if not np.isfinite(gaps.sum()):
            singular = ~np.isfinite(gaps)
            if singular.sum(axis=1).max() > 1:
                return np.nan
            gaps[singular] = 0
        return float(norm(gaps.ravel(), check_finite=False))  # whose squares do not underflow


class Distance:
    """Of one species."""

    def __init__(self, space: Space, pieces: list[Piece]) -> None:
        # The square of the error's leading term has the degree 2·order + 2. This is well above that, and
        # gives Gauss rules an even number of points, so none meets a source at the centre of a cell.
        self._space, self._pieces = space.with_degree(4 * space.order + 2), pieces
        self._warned = False

    @cached_property
    def _parts(self) -> list[_Part]:
        return [_Part.of(piece.field, list(self._space.points(piece.members))) for piece in self._pieces]

    def at_zero(self, u: Array) -> float:
        """Many solutions are undefined there, and a Python function may say so by raising."""
        try:
            return float(np.hypot.reduce([part.distance(0.0, u) for part in self._parts]))
        except (ArithmeticError, ValueError):
            return np.nan

    def __call__(self, t: float, u: Array) -> float:
        distances = [part.distance(t, u) for part in self._parts]
        if np.isnan(distances).any() and not self._warned:
            self._warned = True
            name = self._pieces[int(np.isnan(distances).argmax())].field.name
            warn(f"{name} is not finite in part of the body at t = {t:.6g}, so such rows have no error")
        return float(np.hypot.reduce(distances))

    def identity(self, horizon: float) -> dict[str, Any]:
        """As `Problem.identity`. Each piece is tried where it holds."""
        times, identity = horizon * np.linspace(0.02, 1, 50), {}
        for piece, part in zip(self._pieces, self._parts, strict=True):
            x = part.x.reshape(3, -1)
            identity[piece.field.name] = piece.field.identity(Samples(x[:, :: 1 + x.shape[1] // 1000], times))
        return identity
