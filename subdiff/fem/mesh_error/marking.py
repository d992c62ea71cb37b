"""From what each cell adds to an error, to how often each is halved."""

import numpy as np

from subdiff.arrays import Array
from subdiff.mesh.mesh import Mesh
from subdiff.model.misfits import Misfit

_MOST = 3.0  # halvings of one cell at a time
_STRIDE = 1.25  # halvings of all cells would gain so much: the most that one refinement aims at
_BISECTIONS = 40


def for_cells(contributions: Array, wanted: float, order: int) -> Array:
    """By axis and cell, as the `contributions` are, such that the `wanted` share of the error is left."""
    dimension = len(contributions)
    shares = contributions.sum(axis=0)
    return np.tile(_fewest(shares, np.ones(len(shares)), wanted, order + 1, dimension), (dimension, 1))


def for_slabs(mesh: Mesh, contributions: Array, wanted: float, order: int) -> Array:
    """The same on a grid, where a whole slab of cells is split at once."""
    starts = mesh.fem.doflocs[:, mesh.fem.t].min(axis=1)
    slabs = [np.unique(along, return_inverse=True)[1] for along in starts]
    shares = [np.bincount(own, along) for own, along in zip(slabs, contributions, strict=True)]
    costs = np.concatenate([np.full(len(own), 1 / len(own)) for own in shares])
    halvings = _fewest(np.concatenate(shares), costs, wanted, order + 1, 1, whole_parts=True)
    by_axis = np.split(halvings, np.cumsum([len(own) for own in shares[:-1]], dtype=int))
    return np.array([along[own] for along, own in zip(by_axis, slabs, strict=True)])


def for_edge(mesh: Mesh, misfit: Misfit, wanted: float) -> Array:
    """The same for the cells along the edge of a region. A cut cell errs at first order."""
    halvings, rate = np.zeros((mesh.dimension, mesh.cells)), 1 if misfit.cut.any() else 2 * mesh.order
    found = _fewest(misfit.misplaced, np.ones(len(misfit.cells)), wanted, rate, 1)
    halvings[:, misfit.cells] = found
    return halvings


def _fewest(
    shares: Array, costs: Array, wanted: float, rate: int, dimension: int, whole_parts: bool = False
) -> Array:
    """A halving divides a share by 2^rate, and multiplies a cost by 2^dimension.

    The cheapest mesh leaves the same share to each cost, and bisection finds that share.
    """
    wanted = max(wanted, 2 ** (-rate * _STRIDE)) * shares.sum()
    with np.errstate(divide="ignore"):
        ideal = np.log2(shares / costs) / (rate + dimension)

    def halvings(level: float) -> Array:
        exact = np.clip(ideal - level, 0, _MOST)
        return np.log2(np.round(2**exact)) if whole_parts else np.round(exact * dimension) / dimension

    high = ideal.max()
    low = high - 20 * _MOST
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if shares @ 2 ** (-rate * halvings(middle)) <= wanted else (low, middle)
    return halvings(low)
