"""Which species form sharp fronts: those that do not diffuse at 0, and those that a root of one links."""

from collections.abc import Sequence

import numpy as np

from subdiff.arrays import Array
from subdiff.fem.equation import Equation
from subdiff.fem.terms import Term
from subdiff.integrate.system import OUT_OF_DOMAIN

_TINY, _TINIER = 1e-100, 1e-200  # below any unit's reach
_PLACES = 50


def degenerate(equations: Sequence[Equation], t: float) -> tuple[bool, ...]:
    """For each species. The terms are tried at this time."""
    found: set[str] = set()
    with np.errstate(all="ignore"):
        for own in equations:
            found.update(
                own.name for term in own.diffusion if own.name in term.field.reads and _vanishes(term, t)
            )
            for term in (term for term in own.reactions if not (term.fixed or term.singular)):
                roots = {name for name in term.field.reads if _takes_root(term, name, t)}
                found |= roots and {own.name, *roots}
    return tuple(own.name in found for own in equations)


def _takes_root(term: Term, name: str, t: float) -> bool:
    """Whether it rises from 0 ever more steeply, with the other species at 0 or at 1."""
    for others in (0.0, 1.0):
        zero, tiny, tinier = (_values(term, t, others, {name: u}) for u in (0.0, _TINY, _TINIER))
        power = np.log((tiny - zero) / (tinier - zero)) / np.log(_TINY / _TINIER)
        if ((power > 0.01) & (power < 0.99)).any():
            return True
    return False


def _vanishes(term: Term, t: float) -> bool:
    return bool(((_values(term, t, 1.0, {term.species: 0.0}) == 0) & (_values(term, t, 1.0, {}) > 0)).any())


def _values(term: Term, t: float, others: float, own: dict[str, float]) -> Array:
    """At some of its cells. The solution may never have these values, so a fault there is none."""
    cells = term.piece.members[:: 1 + len(term.piece.members) // _PLACES]
    x = term.space.nodes[:, term.space.cell_dofs[:, cells]].mean(axis=1, keepdims=True)
    u = {name: np.full(x.shape[1:], own.get(name, others)) for name in term.field.reads}
    try:
        return np.asarray(term.field.evaluate(x, t, u))
    except OUT_OF_DOMAIN:
        return np.array(np.nan)
