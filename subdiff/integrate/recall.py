"""The stores' derivatives over one Radau step (after Guglielmi and Hairer, arXiv 2506.04188).

Collocating the equations of the modes ψ and eliminating them leaves, at the stages,

    D z = W ΔZ + P ψ,    W = instant·A⁻¹/h + Σ_j c_j (I + hγ_j A)⁻¹,

where A is the Butcher matrix and ΔZ holds the increments of z since the start of the step. Above order 1 the
same modes act on the rate, whose stages are A⁻¹ΔZ/h. So W stays a function of A, and no unknown is added.
"""

import numpy as np

from subdiff.arrays import Array, State
from subdiff.integrate.collocation import Collocation
from subdiff.integrate.stepping import Stepping
from subdiff.integrate.stores import Stores
from subdiff.memory.modes import Modes


class _Responses:
    """(I + hγA)⁻¹ for each rate γ. Sets of modes mostly differ in how far their rates go, and share these."""

    def __init__(self, rule: Collocation, h: float) -> None:
        self.rule, self.h = rule, h
        self._known: dict[bytes, Array] = {}

    def __call__(self, rates: Array) -> Array:
        stages, lattice = len(self.rule.nodes), rates[:2].tobytes()
        known = self._known.get(lattice, np.zeros((0, stages, stages)))
        if len(known) < len(rates):
            z = self.h * rates[len(known) :, None, None]
            known = self._known[lattice] = np.r_[known, np.linalg.inv(np.eye(stages) + z * self.rule.matrix)]
        return known[: len(rates)]


class _Collocated:
    """One set of modes."""

    present: Array  # W
    shifts: Array  # its eigenvalues

    def __init__(self, modes: Modes) -> None:
        self._modes = modes

    def use_step(self, responses: _Responses) -> None:
        modes, rule, h = self._modes, responses.rule, responses.h
        modes.resolve(h)
        response = responses(modes.rates)
        free = response.sum(axis=2)
        self.present = modes.instant / h * rule.inverse + np.tensordot(modes.amplitudes, response, 1)
        passed = rule.poles / (rule.poles + h * modes.rates[:, None])
        self.shifts = modes.instant / h * rule.poles + modes.amplitudes @ passed
        self._past = modes.amplitudes * free.T  # P
        self._keep, self._absorb = free[:, -1:], response[:, -1]

    def past(self) -> Array:
        return self._past @ self._modes.values

    def advance(self, increments: Array) -> None:
        self._modes.values *= self._keep
        self._modes.values += self._absorb @ increments

    def state(self) -> State:
        return self._modes.state()

    def restore(self, state: State) -> None:
        self._modes.restore(state)


class _CollocatedRate(_Collocated):
    """One that acts on the rate z′. Its modes hold ψ − z′, since a jump of z passes through z′ as a spike,
    whose round-off would stay in the slow ψ for ever.
    """

    def __init__(self, modes: Modes, rate: Array) -> None:
        super().__init__(modes)
        self._rate = rate
        modes.values -= rate

    def use_step(self, responses: _Responses) -> None:
        modes, rule, h = self._modes, responses.rule, responses.h
        modes.fastest = -self._rate
        super().use_step(responses)
        self._differentiate = rule.inverse / h
        self._of_rate = modes.instant * self._differentiate.sum(axis=1)
        self.present = self.present @ self._differentiate
        self.shifts = self.shifts * rule.poles / h
        self._absorb = -h * modes.rates[:, None] * (rule.matrix[-1] @ responses(modes.rates))

    def past(self) -> Array:
        return super().past() - np.outer(self._of_rate, self._rate)

    def advance(self, increments: Array) -> None:
        rates = self._differentiate @ increments
        super().advance(rates)
        self._rate = rates[-1]

    def state(self) -> State:
        return super().state() | {"rate": self._rate}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._rate = state["rate"]


class Recall:
    """Its arrays hold one stack for each stage."""

    shifts: Array  # one for each of the rule's poles
    _present: list[Array]  # each store's W

    def __init__(self, stores: Stores, rates: Array, stepping: Stepping, rule: Collocation) -> None:
        """`rates` is the stack of z′ at the start."""
        self._stores, self._rule = stores, rule
        span, tolerance = stepping.end - stepping.start, stepping.rtol / 100
        self._sets: list[list[_Collocated]] = []
        for store, part in zip(stores, stores.parts, strict=True):
            self._sets.append([])
            for family in store.derivative.families:
                modes = Modes(family, part.stop - part.start, span, tolerance)
                self._sets[-1].append(
                    _CollocatedRate(modes, rates[part]) if family.of_rate else _Collocated(modes)
                )
        self._all = [own for sets in self._sets for own in sets]

    def use_step(self, h: float) -> None:
        responses = _Responses(self._rule, h)
        for own in self._all:
            own.use_step(responses)
        self._present = [_sum([own.present for own in sets]) for sets in self._sets]
        shifts = np.array([_sum([own.shifts for own in sets]) for sets in self._sets]).T
        self.shifts = shifts[:, 0] if self._stores.single else shifts

    def present(self, increments: Array) -> Array:
        """W ΔZ."""
        return _joined(
            [w @ increments[:, part] for w, part in zip(self._present, self._stores.parts, strict=True)]
        )

    def past(self) -> Array:
        """P ψ."""
        return _joined([_sum([own.past() for own in sets]) for sets in self._sets])

    def advance(self, increments: Array) -> None:
        for sets, part in zip(self._sets, self._stores.parts, strict=True):
            for own in sets:
                own.advance(increments[:, part])

    def state(self) -> State:
        return {str(i): own.state() for i, own in enumerate(self._all)}

    def restore(self, state: State) -> None:
        for i, own in enumerate(self._all):
            own.restore(state[str(i)])


def _sum(arrays: list[Array]) -> Array:
    return sum(arrays[1:], arrays[0])


def _joined(parts: list[Array]) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
