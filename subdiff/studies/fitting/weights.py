"""The weights of residuals whose standard deviations are not given. They depend on no unit."""

import numpy as np
from scipy import special

from subdiff.arrays import Array
from subdiff.studies.fitting.comparison import NEGLIGIBLE, Comparison, Part, rows_of

NOISE = 1e-4  # relative, in a column of the Jacobian
_LEAST_FREEDOM = 3.0  # with which a curve shows its own scatter
_SETTLED = 0.03  # the relative change of a weight


def first_weights(comparison: Comparison) -> Array:
    """Values of one quantity weigh the same. Different quantities weigh by their sizes."""
    weights, parts = np.ones(len(comparison.data)), comparison.parts
    quantities = [_quantity(comparison, part) for part in parts]
    for quantity in () if comparison.logarithmic else set(quantities):
        rows = rows_of(part for part, own in zip(parts, quantities, strict=True) if own == quantity)
        if largest := abs(comparison.data[rows]).max():
            weights[rows] = 1 / largest / np.sqrt(np.mean((comparison.data[rows] / largest) ** 2))
    return weights


def _quantity(comparison: Comparison, part: Part) -> tuple[str, str]:
    """Its species and its kind. Probes and means are values of the field."""
    case, name = comparison.setups[part.setup].case, part.curve.series
    if part.curve.places is not None:
        return name, "value"
    if name in case.options.get("series", {}):
        return "", name
    species, _, name = name.partition(".") if case.problem.has_species else ("u", "", name)
    is_value = name in case.options.get("probes", {}) or name.startswith("mean.")
    return species, "value" if is_value else name.partition(".")[0]


def leverages(jacobian: Array) -> Array:
    """How much of the freedom of each residual the fit uses up."""
    basis, singular, _ = np.linalg.svd(jacobian / (np.linalg.norm(jacobian, axis=0) + 1e-300), False)
    return (basis[:, singular > NOISE] ** 2).sum(axis=1)


def reweigh(comparison: Comparison, weighted: Array, jacobian: Array) -> bool:
    """Give each curve the weight of its own scatter, if the curves differ in that. False if none changes."""
    if comparison.known_sigma:
        return False
    first, spare = first_weights(comparison), 1 - leverages(jacobian)
    residuals = first * weighted / comparison.weights
    own = [
        part.rows
        for part in comparison.parts
        if spare[part.rows].sum() >= _LEAST_FREEDOM and np.ptp(part.curve.values)
    ]
    if len(own) < 2:
        return False
    freedoms = np.array([spare[rows].sum() for rows in own])
    variances = np.maximum([residuals[rows] @ residuals[rows] for rows in own] / freedoms, NEGLIGIBLE**2)
    if not comparison.pools.any() and not _differ(variances, freedoms):
        return False
    weights, pools = first.copy(), np.zeros(len(first), int)
    for pool, (rows, variance) in enumerate(zip(own, variances, strict=True), 1):
        weights[rows] *= np.sqrt(np.average(variances, weights=freedoms) / variance)
        pools[rows] = pool
    if np.ptp(np.log(weights / comparison.weights)) < _SETTLED:
        return False
    comparison.weights, comparison.pools = weights, pools
    return True


def _differ(variances: Array, freedoms: Array) -> bool:
    """Bartlett's test, at the 5% level."""
    statistic = freedoms @ np.log(np.average(variances, weights=freedoms) / variances)
    correction = 1 + ((1 / freedoms).sum() - 1 / freedoms.sum()) / (3 * (len(freedoms) - 1))
    return bool(special.chdtrc(len(freedoms) - 1, statistic / correction) < 0.05)
