"""The shapes in space that a formula is made of.

A formula is a sum of products. In each, the factors that depend on the place make a *profile*, and the others
only scale it. A quadrature that resolves the two profiles of `t*spot − u*sink` thus serves at every t and u.
"""

from itertools import product
from typing import Any

import numpy as np

from subdiff.space.formula import OPERATIONS, Formula

_MAX_PRODUCTS = 64  # beyond this, a product of sums is not multiplied out
_PLACE = frozenset("xyz")


def profiles(formula: Formula) -> list[Formula]:
    """A profile uses t or u only if they cannot be taken out of it, as in exp(−(x − t)²)."""
    if not formula.uses & _PLACE or formula.uses <= _PLACE:
        return [formula] if formula.uses & _PLACE else []
    program: list[tuple[Any, tuple[int, ...]]] = [*formula.program]

    def emit(operation: Any, *arguments: int) -> int:
        program.append((operation, arguments))
        return len(program) - 1

    zero, one = emit(np.float64(0)), emit(np.float64(1))
    uses: list[frozenset[str]] = []
    shapes: list[list[int]] = []  # for each register, those of its profiles
    for at, (operation, arguments) in enumerate(formula.program):
        own = frozenset(operation) if isinstance(operation, str) else frozenset()
        uses.append(own.union(*(uses[i] for i in arguments)))
        given, found = [shapes[i] for i in arguments], [at]
        if not uses[at] & _PLACE:
            found = [one]
        elif uses[at] <= _PLACE:
            pass
        elif operation in (np.add, np.subtract):
            found = given[0] + given[1]
        elif operation is np.multiply and len(given[0]) * len(given[1]) <= _MAX_PRODUCTS:
            found = [b if a == one else a if b == one else emit(operation, a, b) for a, b in product(*given)]
        elif operation is np.divide and (len(given[0]) == 1 or given[1] == [one] or "u" in uses[at]):
            # Other sums stay above their divisor, since the terms of (exp(x·t) − 1)/x cancel at the pole.
            divisor = given[1][0] if len(given[1]) == 1 else arguments[1]
            found = [a if divisor == one else emit(operation, a, divisor) for a in given[0]]
        elif operation is OPERATIONS["where"] and given[0] == [one]:
            found = given[1] + given[2]
        elif operation is OPERATIONS["where"] and uses[arguments[0]] <= _PLACE:
            found = [emit(operation, arguments[0], a, zero) for a in given[1]]
            found += [emit(operation, arguments[0], zero, b) for b in given[2]]
        shapes.append(list(dict.fromkeys(found)))
    return [formula.with_program(program, at) for at in shapes[formula.result] if at != one]
