"""The quadrature of a source, a flux or initial data: the ordinary rule, and parts where it is too coarse."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cache, lru_cache

import numpy as np

from subdiff.arrays import Array
from subdiff.errors import warn
from subdiff.fem.elements import PartPatch, Points, Space
from subdiff.fem.narrow.parts import GAUSS, Parts
from subdiff.fem.narrow.subdivision import Division, refined
from subdiff.fem.narrow.survey import Domain, Trial
from subdiff.fem.weighting import Weighting, unweighted
from subdiff.model.fields import Field

_DOUBTFUL = 1e-3  # a likely error above this gets a warning
_AGREEMENT = 1e-4  # parts made for one trial serve another if they get its amount to this
_MOVES_WITH_U = 1e-2  # no parts can follow u, so a larger disagreement between its levels gets a warning
_TRIAL_TIMES = (1e-6, 0.0113, 0.137, 0.419, 0.733, 1.0)  # fractions of the run, none in step with a period
_TRIAL_LEVELS = (0.37, 0.93)  # fractions of the range of u, away from the zeros of usual rates
_REMEMBERED_TIMES = 8  # the stages of a step, and its ends
_POINTS_PER_PATCH = 30_000
# The finer rules that are tried on a profile of t: the least degree of each, and the share of a cell within
# which it lets nothing hide. The last serves a Gaussian of about half a cell.
_FIXED_RULES = ((4, 1 / 2), (6, 1 / 4), (12, 1 / 8))
_MOST_FIXED_POINTS = 4_000_000  # of a finer rule
_PARTS_DEGREE = 2 * len(GAUSS[0]) - 1
_SHARP = 0.02  # of the largest amount in a cell; smooth data, and roots at an edge, are missed by less
_WIDE = 0.6  # of a cell: a wider part is halved to match a rule above that degree


class Quadrature:
    """Serves all uses of one field, so that its load, residual and Jacobian agree.

    It resolves each of the field's *profiles*: the shapes in space that t and u only scale. A profile that
    itself changes with t gets new parts at each time, until `plan` finds a rule that serves it at all times.
    """

    def __init__(
        self, space: Space, members: Array, on_facets: bool, field: Field, weighting: Weighting = unweighted
    ) -> None:
        self._weighting = weighting
        self._space, self._members, self._on_facets, self._name = space, members, on_facets, field.name
        profiles = field.profiles() if space.mesh.dimension > on_facets and len(members) else []
        self._profiles = profiles
        self._changing = [profile for profile in profiles if profile.uses & {"t", "u"}]
        self._moving = [profile for profile in self._changing if "t" in profile.uses]
        self._levels, self._warned = [dict.fromkeys(field.reads, 0.0)], False
        self._degree = space.degree  # of the rule on whole cells
        self._parts: Parts | None = None
        self._patches_at = lru_cache(_REMEMBERED_TIMES)(self._new_patches_at)
        self._ordinary = cache(lambda: list(self._new_ordinary()))
        if profiles:
            self._domain = Domain(space, members, on_facets, keep=bool(self._changing))
            self._parts = self._refined([Trial(p) for p in profiles if p not in self._changing], None)

    @property
    def parts_stay(self) -> bool:
        """Whether it has parts, and the same at all times."""
        return self._parts is not None and not self._moving

    @property
    def is_ordinary(self) -> bool:
        """Whether the ordinary rule serves throughout the run that was planned."""
        return self._parts is None and not self._moving and self._degree == self._space.degree

    def sharp_cells(self, t: float) -> Array:
        """Marks those in which the field jumps or peaks, so that the ordinary rule is far off there."""
        cells = self._space.mesh.cells

        def amounts(profile: Field, patches: Iterable[Points]) -> Array:
            return sum(
                np.bincount(patch.cells, patch.integral(profile.evaluate(patch.x, t, self._levels[0])), cells)
                for patch in patches
            ) + np.zeros(cells)

        sharp = np.zeros(cells, bool)
        for profile in () if self.is_ordinary else self._profiles:
            exact = amounts(profile, self.patches(t))
            sharp |= abs(amounts(profile, self._ordinary()) - exact) > _SHARP * abs(exact).max()
        return sharp

    def plan(self, end: float, ranges: Mapping[str, tuple[float, float]]) -> None:
        """Prepare for a run up to the time `end`, in which each species takes values in its range."""
        if not self._changing:
            return
        self._levels = [
            {name: low + share * (high - low) for name, (low, high) in ranges.items()}
            for share in _TRIAL_LEVELS
        ]
        self._moving = [profile for profile in self._changing if not self._settle(profile, end)]
        self._patches_at.cache_clear()
        self._ordinary.cache_clear()
        if not self._moving:
            self._domain.forget()

    def _settle(self, profile: Field, end: float) -> bool:
        """Whether one rule, or one set of parts, serves the profile for the whole run. If so, it is taken."""
        if "t" not in profile.uses:
            return self._settle_on_parts(self._trials(profile, [0.0]))
        times = [end * share for share in _TRIAL_TIMES]
        telling = [] if profile.bounded else self._domain.telling_times(self._trials(profile, [0.0])[-1], end)
        searched = self._trials(profile, times + telling[:: 1 + len(telling) // len(times)])
        seen = self._trials(profile, times + telling)
        domain = next((domain for domain in self._fixed_rules() if domain.resolves(seen, end)), None)
        if domain is not None and (profile.bounded or all(_serves(domain, trial) for trial in searched)):
            self._degree = max(self._degree, domain.space.degree)
            return True
        return not profile.bounded and self._settle_on_parts(searched)

    def _fixed_rules(self) -> Iterator[Domain]:
        """The cells with the ordinary rule, and then with ever finer ones."""
        yield self._domain
        kind = self._space.mesh.kind.facet if self._on_facets else self._space.mesh.kind
        for least, reach in _FIXED_RULES:
            space = self._space.with_degree(max(least, self._space.degree))
            points, checking = (len(kind.quadrature(space.degree + more)[1]) for more in (0, 2))
            if len(self._members) * points > _MOST_FIXED_POINTS or checking <= points:  # tetrahedra run out
                return
            yield Domain(space, self._members, self._on_facets, keep=True, reach=reach)

    def _settle_on_parts(self, trials: list[Trial]) -> bool:
        """Whether one set of parts serves these trials of a profile. If so, they are added."""
        divisions = [refined(self._domain, trial) for trial in trials]
        if all(division.parts is None for division in divisions):
            return True
        richest = max(zip(trials, divisions, strict=True), key=lambda pair: len(pair[1].parts or ()))[0]
        parts = self._refined([richest], self._parts)
        miss = max(_miss(self._domain, *pair, parts) for pair in zip(trials, divisions, strict=True))
        if miss > _AGREEMENT and "t" in richest.field.uses:
            return False
        if miss > _MOVES_WITH_U:
            self._warn(f"has a narrow feature that moves with u, which can put its amount off by {miss:.0%}")
        self._parts = parts if miss <= _AGREEMENT else self._refined(trials, parts)
        return True

    def _trials(self, profile: Field, times: list[float]) -> list[Trial]:
        states = dict.fromkeys(
            tuple((name, level[name]) for name in sorted(profile.reads)) for level in self._levels
        )
        return [Trial(profile, t, u) for t in times for u in states]

    def _refined(self, trials: Iterable[Trial], parts: Parts | None) -> Parts | None:
        for trial in trials:
            division = refined(self._domain, trial, parts)
            parts = division.parts
            if division.doubt > _DOUBTFUL:
                off = f"off by {division.doubt:.1%}" if division.doubt < 0.5 else "far off"
                self._warn(f"varies too sharply inside cells, and its amount may be {off}")
        return parts

    def _warn(self, fault: str) -> None:
        if not self._warned:
            self._warned = True
            warn(
                f"{self._name} {fault}. Refine the mesh there, let the edges of cells follow it, or widen it"
            )

    def new_patches(self) -> Iterator[Points]:
        """For the profiles that stay in place."""
        return map(self._weighting, self._with_parts(self._new_ordinary(), self._parts))

    def patches(self, t: float) -> list[Points]:
        """The patches that serve at the time t, which are kept."""
        return self._patches_at(t if self._moving else 0.0)

    def _new_patches_at(self, t: float) -> list[Points]:
        trials = [trial for profile in self._moving for trial in self._trials(profile, [t])]
        patches = self._with_parts(self._ordinary(), self._refined(trials, self._parts))
        return list(map(self._weighting, patches))

    def _new_ordinary(self) -> Iterator[Points]:
        space = self._space.with_degree(self._degree)
        return (space.facet_patches if self._on_facets else space.points)(self._members)

    def _with_parts(self, ordinary: Iterable[Points], parts: Parts | None) -> Iterator[Points]:
        if parts is None:
            yield from ordinary
            return
        if self._degree > max(self._space.degree, _PARTS_DEGREE):
            parts = parts.cut(parts.width > _WIDE)
        divided = np.unique(self._members[parts.owner])
        for patch in ordinary:
            whole = ~np.isin(patch.members, divided)
            if whole.any():
                yield patch.only(whole)
        for some in parts.chunks(_POINTS_PER_PATCH // len(GAUSS[0]) ** parts.dimension):
            members = self._members[some.owner]
            cells = members // len(self._space.mesh.kind.sides) if self._on_facets else members
            yield PartPatch(
                self._space, members, cells, some.within(GAUSS[0]), *some.quadrature(self._space, GAUSS)
            )


def _miss(domain: Domain, trial: Trial, own: Division, parts: Parts | None) -> float:
    """The relative error that the trial has on other parts than its own, beyond what it has on those."""
    if own.parts is None:
        return 0.0
    difference = domain.amount(trial, parts) - domain.amount(trial, own.parts)
    return min(abs(difference) / (own.scale or 1.0) - 2 * own.doubt, 1.0)


def _serves(domain: Domain, trial: Trial) -> bool:
    """Whether the rule on whole cells gets the amount that a search between its points finds."""
    own = refined(domain, trial)
    return own.doubt <= _AGREEMENT and _miss(domain, trial, own, None) <= _AGREEMENT
