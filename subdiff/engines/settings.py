"""The sections [time], [solver] and [output] of a case, checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from subdiff import checks
from subdiff.arrays import Array
from subdiff.engines.budget import LINEAR_SOLVERS
from subdiff.engines.grading import MAX_STEPS, default_grading, graded_times
from subdiff.errors import InputError, warn
from subdiff.integrate.stepping import Stepping, plan
from subdiff.memory.derivative import Derivative
from subdiff.memory.schemes import SCHEMES

ENGINES = ("auto", "step", "krylov")
MAX_TIMES = 10**7
MAX_FRAMES = 10**5
DEFAULTS: dict[str, dict[str, Any]] = {
    "time": {
        "end": None,
        "step": None,
        "steps": None,
        "grading": None,
        "method": None,
        "corrected": False,
        "rtol": 1e-6,
        "atol": None,
        "breaks": (),
    },
    "solver": {"history": "fast", "engine": "auto", "linear": "auto"},
    "output": {
        "times": None,
        "frames": 20,
        "checkpoint_seconds": 60,
        "probes": {},
        "flux": False,
        "exact": None,
        "series": {},
    },
}
KEYS = {name: f"{section}.{name}" for section, defaults in DEFAULTS.items() for name in defaults}


@dataclass(frozen=True, eq=False)
class Settings:
    stepping: Stepping
    engine: str
    linear: str
    times: Array
    frames: Array
    probes: Mapping[str, Any]
    checkpoint_seconds: float
    flux: bool = False
    grading: float | None = None  # if the steps are given by their number
    exact: Any = None  # as given, since only the problem can check it
    series: Mapping[str, Any] = field(default_factory=dict)  # the derived ones, likewise

    def by_key(self) -> dict[str, Any]:
        """The value in use for each case key."""
        values = vars(self.stepping) | vars(self)
        values["step"] = None if self.grading else self.stepping.dt
        values["steps"] = self.stepping.count if self.grading else None
        values["exact"] = _in_words(self.exact)
        values["series"] = _in_words(self.series)
        return {key: values[name] for name, key in KEYS.items()}


def _in_words(given: Any) -> Any:
    if isinstance(given, Mapping):
        return {name: _in_words(own) for name, own in given.items()}
    return "a Python function" if callable(given) else given


def check_settings(options: Mapping[str, Any], derivatives: Sequence[Derivative] = ()) -> Settings:
    """`options` holds case keys without their section.

    A run needs the problem's `derivatives`, which decide the default grading, and with it the default times.
    """
    for name in options.keys() - KEYS.keys():
        raise InputError(f"there is no option {name!r}. {checks.suggestion(name, KEYS)}")
    given = {name: value for defaults in DEFAULTS.values() for name, value in defaults.items()} | dict(
        options
    )
    if given["end"] is None:
        raise InputError("time.end is missing")
    if given["method"] is not None:
        given["method"] = checks.choice("time.method", given["method"], (*SCHEMES, "radau"))
    end = checks.positive("time.end", given["end"])
    steps, grading = _graded(given, derivatives)
    step, grid = given["step"], None
    if grading == 1:  # equal steps share one matrix
        step = end / steps
    elif grading:
        grid = graded_times(end, steps, grading, derivatives)
    stepping = plan(
        0.0,
        end,
        given["method"],
        step,
        grid=grid,
        rtol=given["rtol"],
        atol=None if given["atol"] is None else checks.real("time.atol", given["atol"]),
        breaks=given["breaks"] if step is None and grid is None else (),
        history=given["history"],
        corrected=given["corrected"],
        names=KEYS | {"dt": "time.step"},
    )
    if stepping.given and len(checks.reals("time.breaks", given["breaks"])):
        key = "time.steps" if steps else "time.step"
        warn(f"time.breaks guides adaptive steps, and has no effect beside {key}")
    if not isinstance(given["probes"], Mapping):
        raise InputError("output.probes must be a table of names and points")
    if checks.real("output.checkpoint_seconds", given["checkpoint_seconds"]) < 0:
        raise InputError("output.checkpoint_seconds must not be negative")
    times = _output_times(given["times"], stepping)
    return Settings(
        stepping,
        checks.choice("solver.engine", given["engine"], ENGINES),
        checks.choice("solver.linear", given["linear"], LINEAR_SOLVERS),
        times,
        _frame_times(given["frames"], stepping, times if _logarithmic(given["times"]) else None),
        given["probes"],
        given["checkpoint_seconds"],
        checks.flag("output.flux", given["flux"]),
        grading,
        given["exact"],
        checks.table("output.series", given["series"]),
    )


def _graded(given: Mapping[str, Any], derivatives: Sequence[Derivative]) -> tuple[int, float | None]:
    """The number of steps and their grading; 0 and None without `steps`."""
    if given["steps"] is None:
        if given["grading"] is not None:
            raise InputError("time.grading needs time.steps, the number of steps to grade")
        return 0, None
    steps = checks.whole("time.steps", given["steps"], 1, MAX_STEPS)
    if given["step"] is not None:
        raise InputError("give time.step for equal steps or time.steps for graded ones, not both")
    if given["method"] not in (None, "l1"):
        raise InputError(
            f"time.steps works with time.method l1 only, not {given['method']}. Leave out one of the two"
        )
    if given["grading"] is None:
        return steps, default_grading(derivatives)
    if (grading := checks.real("time.grading", given["grading"])) < 1:
        raise InputError(f"time.grading must be 1 or more, not {grading:g}. 1 gives equal steps")
    return steps, grading


def evenly(count: int, stepping: Stepping) -> Array:
    """So many times from 0 to the end, by their number where steps are given. A single one is the end."""
    fractions = np.linspace(1, 0, count)[::-1]
    if not stepping.given:
        return np.array([float(f"{t:.15g}") if t < stepping.end else t for t in fractions * stepping.end])
    steps = np.unique(np.round(fractions * stepping.count)).astype(int)
    return np.minimum([stepping.time(n) for n in steps.tolist()], stepping.end)


def _logarithmic(spec: Any) -> bool:
    spacing = spec.get("spacing", "linear") if isinstance(spec, Mapping) else "linear"
    return checks.choice("output.times.spacing", spacing, ("linear", "log")) == "log"


def _output_times(spec: Any, stepping: Stepping) -> Array:
    if spec is None:
        return evenly(min(stepping.count, 1000) + 1 if stepping.given else 201, stepping)
    if not isinstance(spec, Mapping):
        times = _listed("output.times", spec, stepping, MAX_TIMES)
        return times if len(times) else np.array([stepping.end])
    checks.known("output.times", "key", spec, ("count", "spacing", "start"))
    count = checks.whole("output.times.count", spec.get("count", 200), 1, MAX_TIMES)
    logarithmic, end = _logarithmic(spec), stepping.end
    start = checks.real("output.times.start", spec.get("start", stepping.first * logarithmic))
    if not 0 <= start <= end or (logarithmic and start == 0):
        raise InputError(
            f"output.times.start must lie between 0 and time.end = {end:g}, above 0 for log spacing"
        )
    return (
        np.unique((np.geomspace if logarithmic else np.linspace)(start, end, count))
        if count > 1
        else np.r_[end]
    )


def _frame_times(spec: Any, stepping: Stepping, logarithmic: Array | None) -> Array:
    """A count of frames takes the spacing of the output times."""
    if isinstance(spec, list | tuple | np.ndarray):
        return _listed("output.frames", spec, stepping, MAX_FRAMES)
    count = checks.whole("output.frames", spec, 0, MAX_FRAMES)
    if logarithmic is None or count < 2:
        return evenly(count, stepping)
    return np.unique(np.geomspace(logarithmic[0], stepping.end, count))


def _listed(name: str, spec: Any, stepping: Stepping, most: int) -> Array:
    times = np.unique(checks.reals(name, spec))
    checks.whole(f"the number of {name}", len(times), 0, most)
    if (times < 0).any():
        raise InputError(f"{name} must not be negative")
    late = times > stepping.end * (1 + 1e-12)
    if late.any():
        warn(f"{name} from {times[late][0]:g} on lie beyond time.end = {stepping.end:g} and are left out")
    return np.unique(np.minimum(times[~late], stepping.end))
