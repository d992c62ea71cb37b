"""Checks that need the solution: is it a state that the model and the mesh can describe?"""

import numpy as np

from subdiff.arrays import Array
from subdiff.errors import warn
from subdiff.integrate.linear import StepFailed
from subdiff.space.discrete import Discretization, as_input_error
from subdiff.space.terms import Diffusion, Source, apply, dot, overlaps


class Diagnostics:
    def __init__(self, discrete: Discretization) -> None:
        self._discrete = discrete
        self._nonlinear = [term for term in discrete.diffusion if "u" in term.field.uses]
        self._warned = False

    def before(self, u: Array, times: list[float]) -> None:
        """Try the initial state with the data at these times."""
        with as_input_error():
            for t in times if not self._discrete.system.steady else times[:1]:
                self._discrete.boundary_values(t)
                self._check_diffusivity(t, u)
                for term in self._discrete.terms:
                    for patch in term.patches if not term.fixed or "t" in term.field.uses else ():
                        if not isinstance(term, Source):
                            term.residual(patch, t, u)
                        elif t == times[0] or "u" not in term.field.uses:
                            term.field.require(
                                np.isfinite(term.density(patch, t, u)), patch.x, t, "is not finite"
                            )
            timed = any(
                "t" in term.field.uses for term in (*self._discrete.advection, *self._discrete.diffusion)
            )
            peclet = max(self._peclet(t, u) for t in (times if timed else times[:1]))
        if peclet > 1 + 1e-9:
            remedy = (
                f"Make the cells {peclet:.2g} times shorter" if peclet < 1e12 else "Give it a diffusivity"
            )
            warn(f"the cell Péclet number reaches {peclet:.3g}; above 1 the result can oscillate. {remedy}")

    def after_step(self, t: float, y: Array) -> None:
        if self._nonlinear:
            self._check_diffusivity(t, self._discrete.field(t, y))

    def _check_diffusivity(self, t: float, u: Array) -> None:
        """A steep front undershoots a little, which may take k(u) just below zero. More is a fault."""
        for term in self._nonlinear:
            extremes = [term.extremes(p, t, term.field(p.x, t, p.value(u))) for p in term.patches]
            least, most = min(e[0].min() for e in extremes), max(e[1].max() for e in extremes)
            if least < -(0 if term.field.shape else 0.5) * max(most, 0):
                raise StepFailed(f"{term.field.name} is negative, down to {least:.3g}")
            if least < -1e-2 * most and not self._warned:
                self._warned = True
                warn(f"{term.field.name} dips to {least:.3g} at t = {t:.6g}, and counts as zero there")

    def _peclet(self, t: float, u: Array) -> float:
        """The largest |v|h/2k, with h and k taken along the flow."""
        discrete, largest = self._discrete, 0.0
        flows = [term.piece for term in discrete.advection]
        for cells, flow, material in overlaps(flows, discrete.problem.diffusivity):
            for patch in discrete.space.patches(cells):
                v = flow.field(patch.x, t)
                k = Diffusion(discrete.space, material).coefficient(patch, t, u)
                crossing = sum(abs(dot(v, gradient)) for gradient in patch.gradients)  # 2|v|/h
                ratio = patch.integral(dot(v, v) ** 2 / dot(v, apply(k, v))) / patch.integral(crossing)
                largest = max(largest, np.nan_to_num(ratio, nan=0.0, posinf=np.inf).max())
        return float(largest)
