"""The user's choice of time method and steps, checked once."""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from subdiff import checks
from subdiff.arrays import Array
from subdiff.errors import InputError, warn
from subdiff.memory.history import HISTORIES
from subdiff.memory.schemes import SCHEMES

METHODS = (*SCHEMES, "abm", "radau")
MIN_RTOL = 1e-13


@dataclass(frozen=True, eq=False)
class Stepping:
    start: float
    end: float
    method: str
    dt: float | None = None
    grid: Array | None = None
    rtol: float = 1e-6
    atol: float | Array | None = None  # None takes it from the solution's size
    breaks: Array = field(default_factory=lambda: np.zeros(0))
    history: str = "fast"
    corrected: bool = False
    riemann_liouville: bool = False
    max_steps: int = 10**6  # adaptive ones
    depth: float = 1e-9  # the fraction of the solution's size that stands in for atol, at most
    # Those breaks that are only rows of long tables, to which a linear system can respond all at once.
    bends: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def given(self) -> bool:
        """Whether the steps are known beforehand, as `dt` or as a `grid`. Otherwise they are adaptive."""
        return self.dt is not None or self.grid is not None

    @property
    def first(self) -> float:
        """The length of the first step. For adaptive ones, a time that is early in the run."""
        return self.length(0) if self.given else 1e-6 * (self.end - self.start)

    @cached_property
    def count(self) -> int:
        """The number of fixed steps. The last one passes `end` if `dt` does not divide the span."""
        if self.grid is not None:
            return len(self.grid) - 1
        assert self.dt is not None
        return steps_in(self.end - self.start, self.dt) or math.ceil((self.end - self.start) / self.dt)

    def time(self, n: int) -> float:
        """The time of fixed step n, counted in integers so that three steps of 0.2 reach 0.6 exactly."""
        if self.grid is not None:
            return float(self.grid[n])
        numerator, denominator = self._ratio
        t = self.start + n * numerator / denominator
        return self.end if n == self._last_on_end else t

    def length(self, n: int) -> float:
        """That of the fixed step after n others."""
        return self.dt or self.time(n + 1) - self.time(n)

    def check_scale(self, peak: float | Array, name: str = "the solution") -> None:
        """Warn if a given atol drowns a solution that reached this size."""
        if self.method != "radau" or self.atol is None:
            return
        if np.any(peak) and np.all(peak < 100 * self.atol):
            warn(
                f"{name} stays below {np.max(peak):.2g}, where atol leaves no digit sure. Lower atol, "
                "or leave it out"
            )

    @cached_property
    def _last_on_end(self) -> int | None:
        assert self.dt is not None
        return steps_in(self.end - self.start, self.dt)

    @cached_property
    def _ratio(self) -> tuple[int, int]:
        assert self.dt is not None
        simple = Fraction(self.dt).limit_denominator(10**9)
        return (simple if float(simple) == self.dt else self.dt).as_integer_ratio()


def steps_in(span: float, dt: float) -> int | None:
    """How many steps make up the span, or None if that is not a whole number."""
    count = round(span / dt)
    return count if count and math.isclose(count * dt, span, rel_tol=1e-12) else None


def plan(
    start: float,
    end: float,
    method: Any = None,
    dt: Any = None,
    *,
    grid: Any = None,
    rtol: Any = 1e-6,
    atol: Any = None,
    breaks: Any = (),
    history: Any = "fast",
    corrected: Any = False,
    derivative: Any = "caputo",
    names: dict[str, str] | None = None,
) -> Stepping:
    """Check the options together. `names` gives the caller's own name for an option, for the messages."""

    def name(option: str) -> str:
        return (names or {}).get(option, option)

    if method is None:
        method = "radau" if dt is None and grid is None else "l1"
    method = checks.choice(name("method"), method, METHODS)
    history = checks.choice(name("history"), history, HISTORIES)
    riemann = checks.choice("derivative", derivative, ("caputo", "riemann-liouville")) != "caputo"
    rtol, breaks = checks.positive(name("rtol"), rtol), np.unique(checks.reals(name("breaks"), breaks))
    if atol is not None:
        atol = checks.real(name("atol"), atol) if np.isscalar(atol) else checks.reals(name("atol"), atol)
    if dt is not None:
        dt = checks.positive(name("dt"), dt)
    if grid is not None:
        grid = checks.increasing("grid", grid)
        slack = 1e-12 * (end - start)
        if len(grid) < 2 or abs(grid[0] - start) > slack or abs(grid[-1] - end) > slack:
            raise InputError(f"grid must run from {start:g} to {end:g}, as t_span does")
        grid[[0, -1]] = start, end
        checks.increasing("grid", grid)

    step, adaptive = name("dt"), method == "radau"
    faults = [
        (not isinstance(corrected, bool | np.bool_), f"{name('corrected')} must be true or false"),
        (not MIN_RTOL <= rtol < 1, f"{name('rtol')} must lie in [{MIN_RTOL:g}, 1), not {rtol:g}"),
        (atol is not None and np.any(atol < 0), f"{name('atol')} must not be negative"),
        (dt is not None and grid is not None, "give dt or grid, not both"),
        (grid is not None and method != "l1", f"a grid works with method l1 only, not {method}"),
        (adaptive and dt is not None, f"method radau chooses its own steps: leave out {step}"),
        (adaptive and history != "fast", f"method radau has no direct history: give {step} as well"),
        (not adaptive and dt is None and grid is None, f"method {method} needs a fixed step: give {step}"),
        (not adaptive and len(breaks), f"{name('breaks')} guide adaptive steps: leave out them or {step}"),
        (
            corrected is not False and np.any(corrected) and method != "bdf2",
            f"{name('corrected')} is for bdf2",
        ),
        (riemann and method not in ("gl", "bdf2"), "Riemann–Liouville problems need method gl or bdf2"),
        (riemann and np.any(corrected), "the start correction is for Caputo problems"),
        (dt and dt > (end - start) * (1 + 1e-12), f"{step} is longer than the whole time span"),
        (
            dt and (end - start) / dt > checks.MAX_STEPS,
            f"{step} = {dt} takes more than the limit of {checks.MAX_STEPS:,} steps. Use a longer step, or "
            "none: adaptive steps cross many decades in a few hundred",
        ),
        (dt and dt < 1e3 * math.ulp(start), f"{step} is too short to change a time as large as {start:g}"),
    ]
    for fault, message in faults:
        if fault:
            raise InputError(message)
    inside = breaks[(breaks > start) & (breaks < end)]
    return Stepping(start, end, method, dt, grid, rtol, atol, inside, history, bool(corrected), riemann)
