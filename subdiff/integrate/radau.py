"""Adaptive Radau IIA on the mode form of the derivative (after Guglielmi and Hairer, arXiv 2506.04188).

Collocating the modes' equations and eliminating them leaves, for the stage increments ΔZ of the stored
quantity,

    W ΔZ + P ψ = rhs(stages),    W = instant·A⁻¹/h + Σ_j c_j (I + hγ_j A)⁻¹.

W is a function of the Butcher matrix A, so A's eigenvectors split this into systems of the original size.
"""

import math
from dataclasses import dataclass

import numpy as np

from subdiff.arrays import Array, State
from subdiff.integrate.collocation import Collocation, collocation
from subdiff.integrate.integrator import Integrator, Samples
from subdiff.integrate.linear import Factorizer, StepFailed
from subdiff.integrate.newton import Map, Newton
from subdiff.integrate.stepping import Stepping
from subdiff.integrate.system import Start
from subdiff.memory.modes import Modes

STAGES = 7
_MAX_STEPS = 10**6
_MAX_GROWTH = 10.0
_GAP_WEIGHT = 10.0  # enough that a kink which nobody declared stays within a few tolerances


@dataclass(frozen=True)
class _Coupling:
    """How the modes of one set of rows act over a step of one length."""

    stages: Array  # W
    past: Array  # P
    shifts: Array  # the eigenvalues of W
    keep: Array  # ψ ← keep·ψ + absorb·ΔZ
    absorb: Array


@dataclass(frozen=True)
class _Trial:
    values: Array  # y at the start and the stages
    increments: Array  # ΔZ
    rates: Array  # Σ w D^α z at the stages
    offset: Array | None  # at the end


def _couple(modes: Modes, rule: Collocation, h: float) -> _Coupling:
    modes.resolve(h)
    z = h * modes.rates
    response = np.linalg.inv(np.eye(len(rule.nodes)) + z[:, None, None] * rule.matrix)
    free = response.sum(axis=2)
    return _Coupling(
        stages=modes.instant / h * rule.inverse + np.tensordot(modes.amplitudes, response, 1),
        past=modes.amplitudes * free.T,
        shifts=modes.instant / h * rule.poles + modes.amplitudes @ (rule.poles / (rule.poles + z[:, None])),
        keep=free[:, -1:],
        absorb=response[:, -1],
    )


class Radau(Integrator):
    """The breaks cut the span into legs. Within a leg, time counts from its start, where y is like t^α."""

    def __init__(
        self,
        factorizer: Factorizer,
        start: Start,
        stepping: Stepping,
        outputs: Array | None,
        stages: int = STAGES,
    ) -> None:
        """`outputs` are the times that must be accurate; None stands for every step that is reported."""
        super().__init__(factorizer, start, stepping)
        system, rtol = self.system, stepping.rtol
        factorizer.rtol = 1e-14  # splitting the stages magnifies a solve's error a thousandfold
        self._rule, self._outputs, self._offset = collocation(stages), outputs, start.offset
        self._modes, self._forgetting = [], np.zeros(system.rows)
        for rows, terms in system.orders:
            size = len(self._forgetting[rows])
            self._modes.append((rows, Modes(terms, size, stepping.end - stepping.start, rtol / 100)))
            self._forgetting[rows] = 1 - max(alpha for alpha, _ in terms)
        atol = np.tile(np.broadcast_to(stepping.atol, system.size), stages)
        self._newton = Newton(
            self._linearize, max(rtol / 1e3, 2e-14), atol / 1e3, 1e-13 * system.one_scale, 3
        )
        self._newton.peak = abs(self.y).max()
        self._values = np.tile(self.y, (stages + 1, 1))  # of the last step, at its start and its stages
        self._rates = np.zeros((stages, system.rows))
        self._couplings: list[_Coupling] = []
        self._coupled_h = self._last_h = self._opening_h = 0.0
        self._point: State = {}  # where the factors in use were computed
        self._outrun = False
        self._open_leg(stepping.start)
        self._h = self._horizon * min(1e-2, 100 * rtol)

    def _open_leg(self, origin: float) -> None:
        self._origin, self._elapsed, self._held = origin, 0.0, 0
        self._h = 4 * self._opening_h
        self._measure_leg()

    def _measure_leg(self) -> None:
        """Find the leg's end, and its horizon: the time from its start to the first accurate output."""
        stepping, origin = self.stepping, self._origin
        self._finish = float(stepping.breaks[stepping.breaks > origin].min(initial=stepping.end))
        length = self._finish - origin
        if self._outputs is None:
            first = max(1e-12 * length, 10 * math.ulp(origin) / stepping.rtol)
        else:
            first = self._outputs[self._outputs > origin].min(initial=math.inf) - origin
        self._horizon = min(first, length)

    @property
    def reportable(self) -> bool:
        return self._elapsed >= self._horizon or self.t == self._finish

    def step(self) -> None:
        if self.t == self._finish:
            self._open_leg(self._finish)
        opening, remaining = self._elapsed == 0, self._finish - self._origin - self._elapsed
        longest = math.inf if self.system.steady else (self.stepping.end - self.stepping.start) / 16
        h = min(self._h, longest, self._horizon / 2 if opening else math.inf)
        cause: object = "the step has become too short to meet the tolerance"
        while True:
            h = remaining if h > 0.99 * remaining else h
            if h < max(1e-14 * self._elapsed, 1e-250) or self.steps >= _MAX_STEPS:
                remedy = (
                    "The solution may blow up there. If the data jump there, list that time in breaks; "
                    "otherwise check that atol lies well below the solution, or loosen rtol."
                )
                cause = f"{_MAX_STEPS:,} steps did not reach the end" if self.steps >= _MAX_STEPS else cause
                raise self._failure(self.t, cause, remedy)
            try:
                trial = self._solve(h)
                error = self._error(trial, h)
            except StepFailed as failure:
                cause, error, self._newton.solver = failure, math.inf, None
            if error <= 1:
                break
            self.rejected += 1
            self._held = 0
            # An opening step meets the singularity, where the weighted error is only of first order.
            h *= max(1e-3, 0.3 / error) if opening else max(0.2, 0.8 * error ** (-1 / len(self._rule.nodes)))
        self._accept(trial, h)
        self._elapsed += h
        self.t = self._finish if h == remaining else min(self._origin + self._elapsed, self._last_instant())
        self._opening_h = h if opening else self._opening_h
        self._h = h * self._growth(error)

    def _last_instant(self) -> float:
        return math.nextafter(self._finish, -math.inf)

    def _stage_times(self, h: float) -> Array:
        """Kept strictly inside the leg, so that data which jump at its ends are read on the right side."""
        times = self._origin + (self._elapsed + h * self._rule.nodes)
        first = math.nextafter(self._origin, math.inf)
        return np.minimum(np.maximum(times, first), self._last_instant())

    def _use_step(self, h: float) -> None:
        if h != self._coupled_h:
            self._couplings = [_couple(modes, self._rule, h) for _, modes in self._modes]
            self._coupled_h, self._newton.solver = h, None

    def _derivative(self, increments: Array) -> Array:
        """W ΔZ, for all rows."""
        if len(self._modes) == 1:
            return self._couplings[0].stages @ increments
        result = np.empty_like(increments)
        for (rows, _), coupling in zip(self._modes, self._couplings, strict=True):
            result[:, rows] = coupling.stages @ increments[:, rows]
        return result

    def _stored(self, stages: Array) -> Array:
        return stages - self.y if self.system.mass is None else (self.system.mass @ (stages - self.y).T).T

    def _solve(self, h: float) -> _Trial:
        system, times = self.system, self._stage_times(h)
        self._use_step(h)
        self._target, shape = float(times[len(times) // 2]), (len(times), system.size)
        past = np.empty((len(times), system.rows))
        for (rows, modes), coupling in zip(self._modes, self._couplings, strict=True):
            past[:, rows] = coupling.past @ modes.values
        offsets = None if system.offset is None else system.offset(times)
        known = past if offsets is None else past + self._derivative(offsets - self._offset)

        def residual(flat: Array) -> Array:
            stages = flat.reshape(shape)
            slopes = system.slopes(times, stages)
            return ((self._derivative(self._stored(stages)) + known)[:, : system.size] - slopes).ravel()

        guess = np.tile(self.y, len(times))
        if system.linear:
            self._newton.solver = self._newton.solver or self._linearize(guess)
            stages = guess - self._newton.solver(residual(guess))
        else:
            if self._elapsed > self._last_h:  # a cubic through the last step extrapolates safely
                guess = (self._rule.extrapolation(h / self._last_h) @ self._values).ravel()
            stages = self._newton.solve(residual, guess)
        if not np.isfinite(stages).all():
            raise StepFailed("the solution is not finite")
        values = np.vstack([self.y, stages.reshape(shape)])
        increments = self._stored(values[1:]) + (0 if offsets is None else offsets - self._offset)
        rates = self._derivative(increments) + past
        return _Trial(values, increments, rates, None if offsets is None else offsets[-1])

    def _linearize(self, flat: Array) -> Map:
        rule, system = self._rule, self.system
        self._point = {"t": self._target, "y": flat}
        jacobian = system.jacobian(self._target, flat.reshape(len(rule.nodes), -1)[len(rule.nodes) // 2])
        shifts = self._couplings[0].shifts
        if len(self._modes) > 1:
            shifts = np.empty((len(rule.poles), system.size), complex)
            for (rows, _), coupling in zip(self._modes, self._couplings, strict=True):
                shifts[:, rows] = coupling.shifts[:, None]
        real = self._factorizer(shifts[0].real, jacobian)
        self._response = real.solve
        others = [self._factorizer(shift, jacobian) for shift in shifts[1:]]
        self._outrun = self._elapsed < self._horizon and self._factorizer.outruns(real)

        def solve(value: Array) -> Array:
            parts = rule.split @ value.reshape(len(rule.nodes), -1)
            parts[0] = real.solve(parts[0].real)
            for i, factors in enumerate(others, 1):
                parts[i] = factors.solve(parts[i])
            return (rule.join @ parts).real.ravel()

        return solve

    def _error(self, trial: _Trial, h: float) -> float:
        """The estimated error of the step's polynomial, as a multiple of what is allowed."""
        stepping, n, values = self.stepping, self.system.size, trial.values
        sizes = abs(values[1:])
        noise = self._newton.floor * sizes.max()
        scale = stepping.atol + stepping.rtol * np.maximum(sizes.min(axis=0), sizes.max(axis=0) / 10) + noise
        scale += 1e-300
        changes = values - self.y
        if self._elapsed + h < self._horizon:
            if self._outrun and (abs(changes) > scale).any():
                raise StepFailed("the solution grows faster than any step can follow")
            # An error made at time τ has faded by (τ/t)^(1−α) at time t, and nobody looks before the horizon.
            scale /= ((self._elapsed + h) / self._horizon) ** self._forgetting[:n]
        error = self._rule.roughness(changes / scale, jump=self._elapsed == 0)
        if self._elapsed == 0:
            return error
        # A kink in the data leaves y nearly smooth. It shows as a gap in the rates between two steps.
        gap = (self._rule.back_to_start @ trial.rates - self._rates[-1])[:n]
        error = max(error, _GAP_WEIGHT * abs(self._response(gap) / scale).max())
        if self.system.linear or error > 1:
            return error
        return max(error, abs(self._response(self._defect_at_zero(trial, h, scale)) / scale).max())

    def _defect_at_zero(self, trial: _Trial, h: float, scale: Array) -> Array:
        """What the equation lacks at the moment when the component that goes farthest past 0 crosses it.

        A rate such as −y/(K + y) has its pole just there, and looks smooth at stages on either side.
        """
        beyond = -np.sign(self.y) * trial.values[1:] / scale
        stage, i = np.unravel_index(beyond.argmax(), beyond.shape)
        if beyond[stage, i] <= 1:
            return np.zeros(len(scale))
        theta = self._rule.zero(trial.values[:, i], float(self._rule.nodes[stage]))
        of_values, of_rates = self._rule.interpolation(np.array([theta]))
        y = of_values[0] @ trial.values
        y[i] = 0
        slope = self.system.rhs(float(self._stage_times(h * theta)[-1]), y)
        return np.where(np.isfinite(slope), (of_rates[0] @ trial.rates)[: len(y)] - slope, 0)

    def _accept(self, trial: _Trial, h: float) -> None:
        for (rows, modes), coupling in zip(self._modes, self._couplings, strict=True):
            modes.values *= coupling.keep
            modes.values += coupling.absorb @ trial.increments[:, rows]
        self._values, self._rates, self._offset = trial.values, trial.rates, trial.offset
        self.y, self._last_h = trial.values[-1], h
        self.steps += 1
        self._held += 1

    def _growth(self, error: float) -> float:
        """A new step length needs new factors, so a large system waits until the gain is large."""
        factor = min(_MAX_GROWTH, 0.8 * max(error, 1e-20) ** (-1 / len(self._rule.nodes)))
        worthwhile = 1.3 if self.system.size < 100 else 3 if self.system.size < 3000 else 6
        if self._elapsed == self._last_h:  # the opening step's error says little about the next
            return 1.0
        if factor < max(1.3, worthwhile - self._held / 5):
            return 1.0
        self._held = 0
        return factor

    def at(self, times: Array) -> Samples:
        theta = np.ones(len(times))
        if self.steps:
            theta = np.clip(1 + (times - self._origin - self._elapsed) / self._last_h, 0, 1)
        of_values, of_rates = self._rule.interpolation(theta)
        y = self.y + of_values @ (self._values - self.y)
        return Samples(times, y, of_rates @ self._rates[:, self.system.size :])

    _SCALARS = ("t", "steps", "rejected", "_origin", "_elapsed", "_held", "_h", "_last_h", "_opening_h")

    def state(self) -> State:
        return {
            **{name.lstrip("_"): getattr(self, name) for name in self._SCALARS},
            "values": self._values,
            "rates": self._rates,
            "floor": self._newton.floor,
            "modes": {str(i): modes.state() for i, (_, modes) in enumerate(self._modes)},
            **({} if self._offset is None else {"offset": self._offset}),
            **({} if self._newton.solver is None else {"point": self._point}),
        }

    def restore(self, state: State) -> None:
        """Continue exactly as the stored run would have, down to the Jacobian that it was reusing."""
        for name in self._SCALARS:
            setattr(self, name, state[name.lstrip("_")])
        self._values, self._rates, self._offset = state["values"], state["rates"], state.get("offset")
        self.y, self._newton.floor = self._values[-1], state["floor"]
        for i, (_, modes) in enumerate(self._modes):
            modes.restore(state["modes"][str(i)])
        self._measure_leg()
        if "point" in state and not self.done:
            self._use_step(self._last_h)
            self._target = state["point"]["t"]
            self._newton.solver = self._linearize(state["point"]["y"])
