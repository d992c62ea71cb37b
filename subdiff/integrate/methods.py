"""From the name of a method to its integrator."""

from subdiff.arrays import Array
from subdiff.integrate.fixed import FixedStep
from subdiff.integrate.linear import Factorizer
from subdiff.integrate.radau import Radau
from subdiff.integrate.stepping import Stepping
from subdiff.integrate.system import Start


def implicit_integrator(
    factorizer: Factorizer, start: Start, stepping: Stepping, outputs: Array | None = None
) -> FixedStep | Radau:
    if stepping.method == "radau":
        return Radau(factorizer, start, stepping, outputs)
    return FixedStep(factorizer, start, stepping)
