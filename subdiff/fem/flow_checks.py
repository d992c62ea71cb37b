"""Warnings of a flow that the mesh cannot follow, or that a condition does not allow for."""

from collections.abc import Sequence

import numpy as np

from subdiff.arrays import Array
from subdiff.errors import warn
from subdiff.fem.elements import Patch
from subdiff.fem.equation import Equation
from subdiff.fem.flow import Carried
from subdiff.fem.terms import Nodal, apply, dot
from subdiff.fem.upwinding.monotone import Monotone
from subdiff.fem.upwinding.streamline import Fluctuations
from subdiff.mesh.locating import as_place
from subdiff.model.pieces import Piece

# A computed flow crosses its walls a little. It counts as entering if it does so by this share of its speed,
_ENTERING = 0.02
_ONE_WAY = 3.0  # and so many times more than it leaves there;
_STEEP = 0.5  # or if most of it enters at an angle of this sine.
_WRONG_LINKS = 0.01  # of a node's links


def check_flow(equation: Equation, times: Sequence[float], u: Nodal) -> None:
    """With the data at these times, if they change."""
    species, times = equation.species, _telling(equation, times)
    for piece in species.inflows if equation.flow.advection else ():
        kind, name = species.kinds[piece.group], piece.field.name
        # A flux that depends on the species may well allow for the flow, as v·(1 − u) does.
        if kind == "flux" and equation.name not in piece.field.reads and _crosses(equation, piece, -1, times):
            warn(
                f"{name} gives only the diffusive flux, but the flow enters there and carries "
                f"{equation.name} in as well. For the whole inflow, give {name.removesuffix('flux')}inflow "
                "in its place"
            )
        damps_little = isinstance(equation.upwinding, Fluctuations) and kind == "inflow"
        if (
            damps_little
            and _crosses(equation, piece, 1, times)
            and max(_peclet(equation, t, u) for t in times) > 1
        ):
            warn(
                f"the flow piles {equation.name} up against {piece.group}, in a layer thinner than the "
                "cells. Where v or k changes, streamline upwinding can swing widely there: refine the mesh, "
                f'or give {species.keys["upwind"]} = "monotone"'
            )
    if isinstance(equation.upwinding, Monotone):
        _check_links(equation, equation.upwinding, times[0])


def warns_of_peclet(equation: Equation, times: Sequence[float], u: Nodal) -> bool:
    species, times = equation.species, _telling(equation, times)
    if species.upwind or (peclet := max(_peclet(equation, t, u) for t in times)) <= 1 + 1e-9:
        return False
    whose = f" of {equation.name}" * (equation.name != "u")
    shorter = f"{peclet:.2g}" if peclet < 10 else f"{peclet:,.0f}"
    remedy = f"Make the cells {shorter} times shorter" if peclet < 1e12 else "Give it a diffusivity"
    warn(
        f"the cell Péclet number{whose} reaches {peclet:.3g}; above 1 the result can oscillate. "
        f'{remedy}, or give {species.keys["upwind"]} = "streamline", or "monotone" for no undershoot'
    )
    return True


def _telling(equation: Equation, times: Sequence[float]) -> Sequence[float]:
    """One of the times serves, unless the flow or the diffusivity changes."""
    terms = (*equation.flow.advection, *equation.diffusion)
    return times if any("t" in term.field.uses for term in terms) else times[:1]


def _crosses(equation: Equation, piece: Piece, sign: int, times: Sequence[float]) -> bool:
    """Whether the flow crosses a condition's outer facets: outwards for the sign 1, and inwards for −1."""
    terms = equation.flow.on(np.intersect1d(piece.members, equation.space.mesh.outer_facets), sign)

    def integrals(term: Carried, patch: Patch, t: float) -> tuple[Array, Array]:
        speed = np.hypot.reduce(abs(term.field(patch.x, t)))
        return patch.integral(term.slope(patch, t)), patch.integral(speed)

    return bool(terms) and any(
        _enters(*np.hstack([integrals(term, patch, t) for term in terms for patch in term.patches(t)]))
        for t in times
    )


def _enters(inward: Array, speed: Array) -> bool:
    """From their integrals over each facet."""
    entering, leaving = inward[inward > 0].sum(), -inward[inward < 0].sum()
    one_way = entering > max(_ENTERING * speed.sum(), _ONE_WAY * leaving)
    steep = inward[inward > _STEEP * speed].sum() > entering / 2 and entering > 1e-9 * speed.sum()
    return bool(one_way or steep)


def _check_links(equation: Equation, upwinding: Monotone, t: float) -> None:
    wrong = np.where(equation.held.places >= 0, upwinding.shortfall(t), 0) > _WRONG_LINKS
    if wrong.any():
        place = as_place(equation.space.nodes[:, wrong.argmax()])
        warn(
            f"{equation.species.keys['upwind']} cannot rule out an undershoot at {wrong.sum():,} nodes, such "
            f"as {place}, where diffusion outweighs the flow and the cells are obtuse, long, or oblique to "
            "an anisotropy. Better cells mend that: right or acute triangles, or squares"
        )


def _peclet(equation: Equation, t: float, u: Nodal) -> float:
    """The largest |v|h/2k, with h and k taken along the flow."""
    largest = 0.0
    for patch, advection, material in equation.flow.through(equation.diffusion):
        v, k = advection.velocity(patch, t), material.coefficient(patch, t, u)
        crossing = sum(abs(dot(v, gradient)) for gradient in patch.gradients)  # 2|v|/h
        ratio = patch.integral(dot(v, v) ** 2 / dot(v, apply(k, v))) / patch.integral(crossing)
        largest = max(largest, np.nan_to_num(ratio, nan=0.0, posinf=np.inf).max())
    return float(largest)
