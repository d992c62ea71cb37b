"""Checks that need the solution: is it a state that the model and the mesh can describe?"""

import numpy as np
from scipy import sparse

from subdiff.arrays import Array
from subdiff.errors import SolveError, warn
from subdiff.fem.discrete import Discretization
from subdiff.fem.equation import Equation
from subdiff.fem.flow_checks import check_flow, warns_of_peclet
from subdiff.fem.terms import Nodal, Source, Term
from subdiff.fem.wells import at_well
from subdiff.integrate.linear import Factorizer, StepFailed
from subdiff.integrate.multigrid import NotConverged
from subdiff.model.fields import as_input_error
from subdiff.model.maps.resolution import check_resolution
from subdiff.model.poles import pole_between

_ROUND_OFF = 1e-4
_LOOK_EVERY = 16  # steps, at a Péclet number that depends on u
_BIOT = 1e5  # up to here, stricter steps make up for it


class Diagnostics:
    def __init__(self, discrete: Discretization) -> None:
        self._discrete = discrete
        self._nonlinear = [term for own in discrete.equations for term in own.diffusion if term.field.reads]
        self._with_poles = [term for term in discrete.terms if term.field.poles]
        self._warned = False
        self._watched: list[Equation] = []  # whose Péclet number may yet rise, as u changes
        self._steps = 0
        self._origin: dict[str, float] = {}  # a typical initial value of each species
        self._seen: dict[tuple[Term, str], tuple[float, float]] = {}  # the range in which a term has no pole

    def before(self, u: Nodal, times: list[float]) -> None:
        """Try the initial state with the data at these times."""
        self._origin = {name: float(np.median(values)) for name, values in u.items()}
        with as_input_error():
            for t in times if not self._discrete.system.steady else times[:1]:
                for equation in self._discrete.equations:
                    equation.held.values(t)
                self._check_diffusivity(t, u)
                for term in self._discrete.terms:
                    for patch in term.patches(t) if not term.fixed or "t" in term.field.uses else ():
                        if not isinstance(term, Source):
                            term.residual(patch, t, u)
                        elif t == times[0] or "u" not in term.field.uses:
                            term.field.require(
                                np.isfinite(term.density(patch, t, u)), patch.x, t, "is not finite"
                            )
        for equation in self._discrete.equations:
            _check_resting(equation, times[0])
            _check_transfer(equation)
            _check_wells(equation)
            with as_input_error():
                check_flow(equation, times, u)
                falls = equation.flow.advection and any(term.field.reads for term in equation.diffusion)
                if not warns_of_peclet(equation, times, u) and falls:
                    self._watched.append(equation)
                for piece in equation.species.diffusivity:
                    check_resolution(equation.space.mesh, piece, times[0], u)

    def check_round_off(self, u: Nodal, first: float, end: float, solver: type[Factorizer]) -> None:
        """Rounding the stiffness acts as a source of eps·|diagonal|·u. Warn if its effect is large.

        That takes a huge contrast: a fast region, whose only way out is slow.
        """
        discrete, system = self._discrete, self._discrete.system
        if all(map(_well_mixed, discrete.equations)):
            return
        with as_input_error():
            jacobian = system.jacobian(first, discrete.free_values(u))
        shift = system.stores.symbol(-np.log(end))
        diagonal = abs(jacobian.diagonal())
        noise = 1e-16 * diagonal
        if not (noise / system.stores.diagonal(shift)).max() > _ROUND_OFF:
            return
        if system.floating:  # the level of u is safe, so hold it
            jacobian = jacobian - sparse.diags_array(diagonal.max() * (np.arange(system.size) == 0))
        try:
            loss = abs(solver(system)(shift, jacobian).solve(noise)).max()
        except (NotConverged, SolveError):  # multigrid cannot tell
            return
        except StepFailed:  # singular, to round-off
            loss = 1.0
        if loss > _ROUND_OFF:
            who = "a species" if discrete.problem.has_species else "u"
            warn(
                f"round-off may put {who} off by {min(loss, 1):.2%}, as diffusion is far faster in "
                "one place than the way out of it, by transport or by reaction. Lower the largest "
                "diffusivity: a ratio of 1e4 already mixes well"
            )

    def check_step(self, step: float) -> None:
        """Only the storage term fixes the total in a closed body, and a huge step drowns it in round-off."""
        for own in (own for own in self._discrete.equations if own.closed and not own.reactions):
            stored = sum(key.symbol(-np.log(step)) * mass.sum() for key, mass in own.masses.items())
            if (loss := 1e-16 * abs(own.fixed_slopes()[own.name].diagonal()).sum() / stored) > _ROUND_OFF:
                warn(
                    f"time.step is so long that round-off may change the amount of {own.name} by "
                    f"{min(loss, 1):.2%}. Give a shorter one, or none"
                )

    def after_step(self, t: float, y: Array) -> None:
        if self._nonlinear or self._with_poles:
            u = self._discrete.field(t, y)
            self._check_diffusivity(t, u)
            self._check_poles(t, u)
            self._steps += 1
            if self._steps % _LOOK_EVERY == 0 or _LOOK_EVERY % self._steps == 0:
                with np.errstate(all="ignore"):
                    self._watched = [own for own in self._watched if not warns_of_peclet(own, [t], u)]

    def _check_poles(self, t: float, u: Nodal) -> None:
        """An undershoot can carry u past a pole, from where it never returns."""
        for term in self._with_poles:
            for patch in term.patches(t):
                values = {name: at_points.ravel() for name, at_points in term.values(patch, u).items()}
                for name, own in values.items():
                    for i in (own.argmin(), own.argmax()):
                        state = {other: values[other][i] for other in values}
                        self._check_way_to(state, name, term, patch.x.reshape(3, -1)[:, i], t)

    def _check_way_to(self, state: dict[str, float], name: str, term: Term, x: Array, t: float) -> None:
        low, high = self._seen.get((term, name), (self._origin[name], self._origin[name]))
        if low <= state[name] <= high:
            return
        self._seen[term, name] = min(low, state[name]), max(high, state[name])
        pole = pole_between(term.field, x, t, self._origin, state, name)
        if pole is not None:
            raise StepFailed(
                f"{name} has passed the pole of {term.field.name} at {name} = {pole:.3g}. A solution can "
                "undershoot 0, so write a rate such as u/(K + u) as u/(K + abs(u))"
            )

    def _check_diffusivity(self, t: float, u: Nodal) -> None:
        """A steep front undershoots a little, which may take k(u) just below zero. More is a fault."""
        for term in self._nonlinear:
            extremes = [term.extremes(p, t, term.field(p.x, t, term.values(p, u))) for p in term.patches(t)]
            least, most = min(e[0].min() for e in extremes), max(e[1].max() for e in extremes)
            if least < -(0 if term.field.shape else 0.5) * max(most, 0):
                raise StepFailed(f"{term.field.name} is negative, down to {least:.3g}")
            if least < -1e-2 * most and not self._warned:
                self._warned = True
                warn(f"{term.field.name} dips to {least:.3g} at t = {t:.6g}, and counts as zero there")


def _check_resting(equation: Equation, t: float) -> None:
    """Diffusion soon smooths what a sharp source leaves inside a cell. An immobile species keeps it."""
    resting = equation.species.resting
    for term in equation.reactions if resting.any() else ():
        own = equation.name in term.reads and not term.singular
        if own and resting[term.quadrature.sharp_cells(t)].any():
            warn(
                f"{term.field.name} jumps or peaks inside cells, where the immobile {equation.name} cannot "
                "follow it, so the result may be far off. Let the edges of cells follow it, or refine there"
            )


def _check_transfer(equation: Equation) -> None:
    for term, number in equation.biot_numbers.items():
        if number > _BIOT:
            warn(
                f"{term.field.name} exchanges {number:.1g} times as fast as the cells beside it, so the flux "
                "there may have few digits, although u is right. That holds u, so give a value instead"
            )


def _check_wells(equation: Equation) -> None:
    for well in equation.species.wells:
        patch = at_well(equation.space, well)
        if not (abs(patch.load(1.0))[equation.held.places[patch.dofs] >= 0] > 1e-9).any():
            warn(
                f"{well.key} lies where a boundary holds the value, so all that it adds leaves there at once"
            )


def _well_mixed(equation: Equation) -> bool:
    """Whether it has one diffusivity, and no way out that could be far slower than that."""
    plain = len(equation.diffusion) == 1 and not equation.diffusion[0].field.uses
    plain &= equation.species.partition is None
    exchanging = all(term.field.reads != {equation.name} for term in equation.reactions)
    return plain and (exchanging or len(equation.held.fixed) > 0)
