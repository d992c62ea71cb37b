"""Measures of cells or facets along rays from their centres, on which an edge is found exactly."""

from itertools import pairwise

import numpy as np

from subdiff.arrays import Array
from subdiff.mesh.cells import CellKind
from subdiff.mesh.levels import crossing
from subdiff.model.edges.surfaces import Switch, surfaces

NEGLIGIBLE = 1e-7  # of a cell
_ALONG_RAY = np.array([0, 0.3, 0.6, 0.85, 1])
_GAUSS = (1 + np.array([-1, 1]) / 3**0.5) / 2


def rays(kind: CellKind, degree: int) -> tuple[Array, Array]:
    """Reference points (direction, ray, step), and weights such that a cell is Σ weight·∫s^(d−1) ds."""
    ends, weights = [], []
    for side, normal in enumerate(kind.refdom.normals):
        points, own = kind.side_quadrature(side, degree)
        ends.append(points - kind.centre)
        weights.append(own * abs(normal @ ends[-1]))
    return kind.centre[..., None] + np.hstack(ends)[..., None] * _ALONG_RAY, np.hstack(weights)


def wrong_measures(switch: Switch, x: Array, density: Array, inside: Array, dimension: int) -> Array:
    """For each member, the measure in which the condition is not as `inside` says.

    `x` holds the places (3, member, ray, step), and the `density` there includes the weights of the rays.
    """
    start, step = x[..., :-1], np.diff(x)
    breaks = [np.zeros(step.shape[1:]), np.ones(step.shape[1:])]
    for surface in surfaces(switch.condition):
        if (changes := np.diff(surface(x) < 0)).any():
            breaks.append(np.ones(changes.shape))
            breaks[-1][changes] = crossing(surface, start[:, changes], x[..., 1:][:, changes])
    wrong, whole = np.zeros((2, len(inside)))
    for low, high in pairwise(np.sort(breaks, axis=0)):
        along = low + (high - low) * _GAUSS[:, None, None, None]
        spread = (_ALONG_RAY[:-1] + np.diff(_ALONG_RAY) * along) ** (dimension - 1)
        parts = ((density[..., :-1] + np.diff(density) * along) * spread).mean(axis=0)
        parts *= (high - low) * np.diff(_ALONG_RAY)
        differs = (switch(start + step * (low + high) / 2) < 0) != inside[:, None, None]
        wrong += (parts * differs).sum(axis=(1, 2))
        whole += parts.sum(axis=(1, 2))
    return np.where(wrong > NEGLIGIBLE * whole, wrong, 0)
