"""What a field is, and the forms in which users give one: a formula, a Python function or a table."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass
from functools import partial
from types import MappingProxyType
from typing import Any, TypeAlias, cast

import numpy as np

from subdiff import checks
from subdiff.arrays import Array, digest
from subdiff.errors import InputError, warn
from subdiff.integrate.linear import UNDERSHOOT, StepFailed
from subdiff.model.formulas.bounds import Bound
from subdiff.model.formulas.breaks import find_breaks
from subdiff.model.formulas.formula import Formula
from subdiff.model.formulas.operations import Names, Sampled
from subdiff.model.formulas.parser import check_scalar, kind_of
from subdiff.model.formulas.profiles import products, profiles
from subdiff.model.formulas.traits import has_poles, has_roots, is_smooth

Unknowns: TypeAlias = Mapping[str, Any]  # the values of u, or of the species, by name

_STEP = 1.5e-8  # relative, of a difference quotient: the root of the rounding error
_NEAR_ZERO = 1e-6  # of the largest value: the tangent of a root is far too steep there to guide Newton
NO_UNKNOWNS: Unknowns = MappingProxyType({})


@contextmanager
def as_input_error() -> Iterator[None]:
    """Data that are unusable before the first step are bad input, not a failed solve."""
    try:
        with np.errstate(all="ignore"):
            yield
    except StepFailed as fault:
        raise InputError(str(fault)) from None


class Field(ABC):
    """Called with file coordinates x of shape (3, ...). The result broadcasts to `shape` + x.shape[1:]."""

    name: str
    uses: frozenset[str] = frozenset()  # of x, y, z, t and u, which stands for any species
    reads: frozenset[str] = frozenset()  # which of those
    maps: frozenset[Sampled] = frozenset()  # that it looks up
    linear = True  # it is Σ a(x)·u + b(x, t)
    bounded = False  # it has a `bound`
    poles = False  # it may be infinite at some finite u
    smooth = False  # it is shown to be: in u, and in t between its `breaks`
    shape: tuple[int, ...] = ()
    all_times_at_once = False  # `evaluate` broadcasts over an array of times

    @abstractmethod
    def evaluate(self, x: Array, t: float, u: Unknowns = NO_UNKNOWNS) -> Any: ...

    @abstractmethod
    def identity(self, samples: "Samples") -> Any:
        """Plain data that change whenever the field does."""

    @property
    def is_zero(self) -> bool:
        return not self.uses and not np.any(self.evaluate(np.zeros((3, 1, 1)), 0.0))

    def breaks(self, end: float) -> Array:
        """The times up to `end` that adaptive steps should not cross, as far as they are known."""
        return np.zeros(0)

    def bound(self, variables: Mapping[str, Bound]) -> Bound:
        """What it can do while its variables keep within their bounds."""
        raise NotImplementedError

    def profiles(self) -> list["Field"]:
        """Fields such that a quadrature that resolves them resolves this one, at every t and u."""
        return [self] if self.uses & set("xyz") else []

    def products(self) -> list[tuple["Field", "Field"]]:
        """Pairs of a field of the place alone and one of t and u alone, whose products add up to this one
        where u = 0. There are none if it is not known to be such a sum.
        """
        one = scalar_field(self.name, 1, {}, ())
        if not self.uses & set("xyz"):
            return [(one, self)]
        return [] if self.uses & {"t", "u"} else [(self, one)]

    def at_points(self, x: Array) -> "Field":
        """The same field for use at these points only, where it may be quicker to evaluate."""
        return self

    def given(self) -> list["Field"]:
        """Its parts, one for each key of a case."""
        return [self]

    def __call__(self, x: Array, t: float = 0.0, u: Unknowns = NO_UNKNOWNS) -> Any:
        """A field of u may be undefined at a trial value of u. Any other must be finite everywhere."""
        values = self.evaluate(x, t, u)
        if "u" not in self.uses:
            self.require(np.isfinite(values), x, t, "is not finite")
        return values

    def over(self, x: Array, times: Array, u: Unknowns = NO_UNKNOWNS) -> Array:
        """One row for each time, at points x of shape (3, n)."""
        values = np.empty((len(times), x.shape[1]))
        if self.all_times_at_once:
            values[:] = self.evaluate(x, cast(float, times[:, None]), u)
            if np.isfinite(values).all():
                return values
        for row, t in zip(values, times.tolist(), strict=True):
            row[:] = self(x, t, u)
        return values

    def require(self, holds: Any, x: Array, t: float, fault: str) -> None:
        if not holds.all():
            failed = ~np.broadcast_to(holds, np.broadcast_shapes(holds.shape, x.shape[1:]))
            point = x.reshape(3, -1)[:, np.argmax(failed.reshape(-1, x[0].size).any(axis=0))]
            known = {**dict(zip("xyz", point, strict=True)), "t": t}
            place = ", ".join(f"{name} = {value:.6g}" for name, value in known.items() if name in self.uses)
            hint = UNDERSHOOT if "u" in self.uses and "finite" in fault else ""
            raise StepFailed(f"{self.name} {fault}{f' at {place}' if place else ''}{hint}")

    def slope(self, x: Array, t: float, u: Unknowns, name: str) -> Any:
        """The derivative by one of the species that it reads. This one is a difference quotient."""
        at_u, own = self.evaluate(x, t, u), u[name]

        def quotient(h: Any) -> Any:
            return (self.evaluate(x, t, {**u, name: own + h}) - at_u) / h

        if own.any():
            return quotient(_STEP * np.maximum(abs(own), 1e-2 * abs(own).max()))
        # u = 0 does not show its unit, so look for a step over which the field is straight.
        for decades in sorted(range(-24, 25, 4), key=abs):
            near, far = quotient(_STEP * 10.0**decades), quotient(2 * _STEP * 10.0**decades)
            if np.max(abs(far - near)) < 1e-4 * np.max(abs(near)):
                return near
        return min(quotient(1e-40), quotient(_STEP), key=lambda slope: np.max(abs(slope)))


@dataclass(frozen=True)
class Samples:
    """Where a Python function is evaluated to recognise it again."""

    x: Array
    times: Array


class Expression(Field):
    all_times_at_once = True

    def __init__(self, name: str, formula: Formula) -> None:
        self.name, self.formula = name, formula
        self.uses, self.linear, self.bounded = formula.uses, formula.linear, formula.bounded
        self.reads, self.smooth = formula.reads, is_smooth(formula.program)
        self.maps = formula.maps
        self.poles, self._roots = has_poles(formula.program), has_roots(formula.program)

    def bound(self, variables: Mapping[str, Bound]) -> Bound:
        return self.formula.bound(variables)

    def profiles(self) -> list[Field]:
        return [Expression(self.name, profile) for profile in profiles(self.formula)]

    def products(self) -> list[tuple[Field, Field]]:
        pairs = products(self.formula)
        if any(profile.uses & {"t", "u"} for profile, _ in pairs):
            return []
        return [(Expression(self.name, profile), Expression(self.name, factor)) for profile, factor in pairs]

    def at_points(self, x: Array) -> Field:
        return Expression(self.name, self.formula.given(x=x[0], y=x[1], z=x[2]))

    def breaks(self, end: float) -> Array:
        try:
            return find_breaks(self.formula, end)
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None

    def evaluate(self, x: Array, t: float, u: Unknowns = NO_UNKNOWNS) -> Any:
        return self.formula(x=x[0], y=x[1], z=x[2], t=np.asarray(t, float)[()], **u)

    def slope(self, x: Array, t: float, u: Unknowns, name: str) -> Any:
        """It is exact, except where it has no bound."""
        exact = self.formula.slope(name, x=x[0], y=x[1], z=x[2], t=np.float64(t), **u)
        unbounded = ~np.isfinite(exact)
        if self._roots:
            unbounded = unbounded | (abs(u[name]) < _NEAR_ZERO * abs(u[name]).max())
        return np.where(unbounded, super().slope(x, t, u, name), exact) if unbounded.any() else exact

    def identity(self, samples: Samples) -> Any:
        named = self.formula.parameters.items()
        known = {name: own.identity if isinstance(own, Sampled) else own for name, own in named}
        return [self.formula.text, known] if self.uses else float(self.formula())


class Function(Field):
    """A Python function, whose arguments name what it takes: x, y, z, t, u or species, maps, parameters."""

    def __init__(
        self, name: str, function: Callable[..., Any], variables: tuple[str, ...], known: Names
    ) -> None:
        maps = {key: own for key, own in known.items() if isinstance(own, Sampled)}
        try:
            signature = list(inspect.signature(function).parameters.values())
        except ValueError:
            raise InputError(f"{name}: wrap the function in a lambda that names its variables") from None
        named = [p.name for p in signature if p.name not in variables and p.default is p.empty]
        if not known.keys() >= set(named) or any(p.kind is p.POSITIONAL_ONLY for p in signature):
            raise InputError(
                f"{name}: a function's parameters must be named from {', '.join([*variables, *known])}, as "
                f"in lambda {variables[0]}, {variables[1]}: ..."
            )
        for p in (p for p in signature if p.default is not p.empty and isinstance(known.get(p.name), float)):
            if np.any(p.default != known[p.name]):
                warn(
                    f"{name}: the function has a default for {p.name}, and so ignores the parameter. "
                    "Remove the default to use the parameter, or rename the argument"
                )
        self.name, self._function = name, function
        self._takes = [p.name for p in signature if p.name in variables]
        self._maps: dict[str, Callable[..., Any]] = {}
        self.parameters = {key: known[key] for key in named if key not in maps}
        for key in filter(maps.__contains__, named):
            check_scalar(key, maps[key])
            self._maps[key] = maps[key]
        self.maps = frozenset(maps[key] for key in self._maps)
        self.uses = frozenset(map(kind_of, self._takes)).union("xyz" * bool(self._maps))
        self.reads = frozenset(name for name in self._takes if kind_of(name) == "u")
        self.smooth, self.poles = not self.uses & {"t", "u"}, "u" in self.uses
        self.linear = "u" not in self.uses

    def at_points(self, x: Array) -> Field:
        placed = copy(self)
        placed._maps = {key: partial(_given, own(*x)) for key, own in self._maps.items()}
        return placed

    def evaluate(self, x: Array, t: float, u: Unknowns = NO_UNKNOWNS) -> Any:
        if not x[0].size:  # a function need not cope with no points
            return np.zeros(x.shape[1:])
        # As single rows, so that x[0] is still all of x and x[1] fails instead of meaning something else.
        known = {"x": x[0], "y": x[1], "z": x[2], **u}
        arguments = {name: t if name == "t" else np.array(known[name]).reshape(1, -1) for name in self._takes}
        arguments |= {key: np.array(own(*x)).reshape(1, -1) for key, own in self._maps.items()}
        try:
            returned = self._function(**arguments, **self.parameters)
        except Exception as error:
            error.add_note(
                f"This came from the function given for {self.name}. It gets x, y, z and u as separate "
                "arrays of one row each, and t as a number."
            )
            raise
        values = np.asarray(returned)
        if values.dtype.kind not in "biuf" or values.size not in (1, x[0].size):
            raise InputError(f"{self.name} must return one real number, or one for each point")
        return values.astype(float).reshape(x.shape[1:] if values.size > 1 else ())

    def identity(self, samples: Samples) -> Any:
        u = np.linspace(0.1, 0.9, samples.x.shape[1])
        unknowns = {name: u ** (1 + i) for i, name in enumerate(sorted(self.reads))}
        values = [np.mean(u * self.evaluate(samples.x, t, unknowns)) for t in samples.times.tolist()]
        return "function " + digest(np.array(values, np.float32))


def _given(values: Array, *place: Array) -> Array:
    return values


class Tabulated(Field):
    """Straight lines between values at increasing times; constant before the first and after the last."""

    uses = frozenset("t")
    smooth = True
    all_times_at_once = True

    def __init__(self, name: str, table: Mapping[str, Any]) -> None:
        pair = table.get("table")
        if len(table) != 1 or not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
            raise InputError(f"{name}: in Python, measured data take the form {{'table': (times, values)}}")
        self.name, self.values = name, checks.reals(f"the values of {name}", pair[1])
        self.times = checks.increasing(f"the times of {name}", pair[0])
        if not 0 < len(self.times) == len(self.values):
            raise InputError(f"{name} has {len(self.times)} times and {len(self.values)} values")

    def breaks(self, end: float) -> Array:
        slopes = np.r_[0, np.diff(self.values) / np.diff(self.times), 0]
        return self.times[~np.isclose(slopes[:-1], slopes[1:], rtol=1e-9, atol=0)]

    def evaluate(self, x: Array, t: float, u: Unknowns = NO_UNKNOWNS) -> Any:
        return np.interp(t, self.times, self.values)

    def identity(self, samples: Samples) -> Any:
        return "table " + digest(self.times, self.values)


def scalar_field(name: str, value: Any, known: Names, variables: tuple[str, ...]) -> Field:
    if callable(value):
        return Function(name, value, variables, known)
    if isinstance(value, Mapping | list | tuple):
        raise InputError(f"{name} must be a number or a formula, not {checks.shown(value)}")
    text = value if isinstance(value, str) else repr(checks.real(name, value))
    try:
        return Expression(name, Formula(text, known, variables))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
