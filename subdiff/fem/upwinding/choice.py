"""The way of upwinding that serves a species."""

from collections.abc import Sequence

from subdiff.fem.flow import Flow
from subdiff.fem.held import Held
from subdiff.fem.terms import Diffusion
from subdiff.fem.upwinding.base import Upwinding
from subdiff.fem.upwinding.monotone import Monotone
from subdiff.fem.upwinding.streamline import Fluctuations, Streamline
from subdiff.model.pieces import Piece
from subdiff.model.species import Species


def upwinding_of(
    species: Species,
    flow: Flow,
    diffusion: Sequence[Diffusion],
    held: Held,
    capacities: Sequence[list[Piece]],
) -> Upwinding:
    """`capacities` are those of each store."""
    given = diffusion[0].space, flow, diffusion
    if species.upwind == "monotone" and not species.resting.all():
        return Monotone(*given)
    if species.upwind is None or not flow.advection:
        return Upwinding(diffusion[0].space)
    if all(term.fixed for term in (*diffusion, *flow.terms)):
        return Streamline(*given, held, capacities)
    return Fluctuations(*given)
