"""Growth in a flow, where neither pivots nor Arnoldi's method tell much, by the comparison principle.

If a uniform source has a positive response at the shift σ, every eigenvalue lies to the left of σ.
"""

import math

import numpy as np
from scipy import sparse

from subdiff.arrays import Matrix
from subdiff.errors import SolveError
from subdiff.integrate.linear import Factorizer, StepFailed
from subdiff.integrate.stores import Shift
from subdiff.integrate.system import System


def responds_positively(factorizer: Factorizer, shift: Shift, jacobian: Matrix) -> bool:
    system = factorizer.system
    shift = shift if system.stores.single else shift * np.ones(len(system.stores))
    try:
        (factors,) = factorizer.several([shift], _cooperative(system, jacobian))
        return bool((factors.solve(system.stores.times(shift, np.ones(system.size))) > 0).all())
    except (StepFailed, SolveError):
        return False


def lowered(factorizer: Factorizer, jacobian: Matrix, least: float, bound: float) -> float:
    """A bound on the eigenvalues that is at most twice too high, or near `least`."""
    while bound > 2 * least:
        middle = math.sqrt(least) * math.sqrt(bound)
        least, bound = (
            (least, middle) if responds_positively(factorizer, middle, jacobian) else (middle, bound)
        )
    return bound


def _cooperative(system: System, jacobian: Matrix) -> Matrix:
    """Wherever one field lowers another, it raises it instead. No mode grows more slowly for that."""
    if system.one_scale:
        return jacobian
    assert system.places is not None
    entries, count = sparse.coo_array(jacobian), len(system.fields)
    nodes, fields = np.divmod(system.places, count)
    pairs = entries.row.astype(np.int64) * count + fields[entries.col]
    at_the_node = (nodes[entries.row] == nodes[entries.col]) & (fields[entries.row] != fields[entries.col])
    lowers = np.bincount(pairs, entries.data * at_the_node) < 0
    values = np.where(lowers[pairs], -entries.data, entries.data)
    return sparse.csr_array((values, (entries.row, entries.col)), entries.shape)
