"""How far the cells of a region differ from what its condition describes."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from subdiff.arrays import Array
from subdiff.errors import warn
from subdiff.mesh.embedding import SYMMETRIES
from subdiff.mesh.levels import side_of
from subdiff.mesh.mesh import Mesh
from subdiff.model.blocks import Blocks
from subdiff.model.edges.rays import NEGLIGIBLE, rays, wrong_measures
from subdiff.model.edges.surfaces import Switch
from subdiff.model.fields import Field

DISK = "the disk"
PATCH = "boundary."  # before the name of one
_TOLERATED = 0.005  # of a region
_NAMED = 5  # regions, in warnings
_ON_EDGE = 1e-4  # of a cell: files round their coordinates
_DEGREES = (12, 5)  # of the rule that places the rays on a side: for few cells, and for many
_MANY = 500  # cells in 3D, whose errors then average out


@dataclass(frozen=True, eq=False, repr=False)
class Misfit:
    """A measure is a length, an area or a volume, with the weight of the symmetry."""

    cells: Array
    misplaced: Array  # for each of the cells, the measure that lies on the wrong side
    measure: float  # the true one
    error: float  # of the mesh's measure, relative to that
    cut: Array  # for each of the cells, whether the edge runs through it, and not just past a chord of it

    @classmethod
    def of(cls, own: float, cells: Array, excess: Array, cut: Array) -> "Misfit":
        """`excess` is what each of the cells, which may repeat, adds to the mesh's `own` measure."""
        cells, which = np.unique(cells, return_inverse=True)
        measure = float(max(own - excess.sum(), NEGLIGIBLE * own))
        misplaced = np.bincount(which, abs(excess))
        return cls(cells, misplaced, measure, float(excess.sum()) / measure, np.isin(cells, cut))

    def __repr__(self) -> str:
        return f"<Misfit of {self.share:.2%} in {len(self.cells)} cells>"

    @property
    def cut_share(self) -> float:
        return float(self.misplaced[self.cut].sum()) / self.measure

    @property
    def share(self) -> float:
        """Of the region that is misplaced. Slivers along the two sides of a layer make up for each other."""
        return max(abs(self.error), self.cut_share)


def in_words(name: str) -> str:
    return name if name == DISK or name.startswith(PATCH) else f"regions.{name}"


def warn_of_misfits(misfits: Mapping[str, Misfit]) -> None:
    worst = sorted(
        (name for name, own in misfits.items() if own.share > _TOLERATED),
        key=lambda name: -misfits[name].share,
    )
    for name in worst[:_NAMED]:
        misfit, more = misfits[name], len(worst) - _NAMED if name == worst[:_NAMED][-1] else 0
        warn(
            f"the cells misplace {misfit.share:.1%} of {in_words(name)}, and its "
            f"measure is {abs(misfit.error):.2%} too {'large' if misfit.error > 0 else 'small'}. Give "
            "mesh.tolerance or mesh.refine, or use a mesh that follows its edge"
            + f". The same goes for {more:,} more"
            * (more > 0)
        )


class Survey:
    """Measures along rays from the centre of each cell to its sides, on which the edge is found exactly."""

    def __init__(self, mesh: Mesh, symmetry: str | None, radius: float | None) -> None:
        """`radius` is that of a built-in disk."""
        self._mesh, self._symmetry, self._radius = mesh, symmetry, radius

    def misfits(self, conditions: Mapping[str, Field]) -> dict[str, Misfit]:
        found = {name: self._of_region(name, condition) for name, condition in conditions.items()}
        if self._radius:
            cells, slivers, _ = self._rim
            found[DISK] = self._misfit(np.arange(self._mesh.cells), cells, -slivers, np.zeros(0, int))
        return {name: misfit for name, misfit in found.items() if misfit}

    def _of_region(self, name: str, condition: Field) -> Misfit | None:
        members, switch = self._mesh.regions[name], Switch(condition)
        cells = self._suspects(switch, members)
        inside = np.isin(cells, members)
        wrong = np.zeros(len(cells))
        points, weights = rays(self._mesh.kind, _DEGREES[self._mesh.dimension == 3 and len(cells) > _MANY])
        for chunk in self._mesh.chunks(np.arange(len(cells)), 50_000 // len(weights)):
            wrong[chunk] = self._wrong(switch, cells[chunk], inside[chunk], points, weights)
        cells, inside, wrong = cells[wrong > 0], inside[wrong > 0], wrong[wrong > 0]
        cut, excess = cells[self._are_cut(switch, members, cells, inside)], np.where(inside, wrong, -wrong)
        if self._radius:
            beside, slivers, middles = self._rim
            own = switch(middles) < 0
            cells, excess = np.r_[cells, beside[own]], np.r_[excess, -slivers[own]]
        return self._misfit(members, cells, excess, cut) if len(cells) else None

    def _misfit(self, members: Array, cells: Array, excess: Array, cut: Array) -> Misfit:
        rule = self._mesh.kind.quadrature(4)
        own = sum((self._density(chunk, rule[0]) @ rule[1]).sum() for chunk in self._mesh.chunks(members))
        return Misfit.of(float(own), cells, excess, cut)

    def _density(self, cells: Array, points: Array) -> Array:
        density = abs(self._mesh.volume_ratio(cells, points))
        if self._symmetry is None:
            return density
        factor, power = SYMMETRIES[self._symmetry]
        return density * factor * abs(self._places(cells, points)[0]) ** power

    def _places(self, cells: Array | slice, points: Array) -> Array:
        return self._mesh.embedding.outward(self._mesh.position(cells, points))

    @cached_property
    def _samples(self) -> Array:
        """In every cell: its nodes of order 2, a little way in."""
        kind = self._mesh.kind
        return self._places(slice(None), kind.centre + (1 - NEGLIGIBLE) * (kind.nodes(2).T - kind.centre))

    @cached_property
    def _blocks(self) -> Blocks:
        return Blocks(self._samples)

    def _suspects(self, switch: Switch, members: Array) -> Array:
        """The cells in which the condition may change."""
        cells = self._blocks.candidates(switch.condition)
        x = self._samples[:, cells]
        if not switch.bounded:
            return cells[((switch(x) < 0) != np.isin(cells, members)[:, None]).any(axis=1)]
        low, high = x.min(axis=2), x.max(axis=2)
        bulge = 0.1 * (high - low) * (self._mesh.order == 2)
        return cells[switch.may_change(low - bulge, high + bulge)]

    def _wrong(self, switch: Switch, cells: Array, inside: Array, points: Array, weights: Array) -> Array:
        """For each cell, the measure in which the condition is not as `inside` says."""
        flat = points.reshape(len(points), -1)
        x = self._places(cells, flat).reshape(3, len(cells), *points.shape[1:])
        density = self._density(cells, flat).reshape(x.shape[1:]) * weights[:, None]
        return wrong_measures(switch, x, density, inside, len(points))

    @cached_property
    def _degrees(self) -> Array:
        """The cells at each vertex, with one more for the outside."""
        degrees = np.bincount(self._mesh.fem.t.ravel())
        degrees[np.unique(self._mesh.facet_vertices(self._mesh.outer_facets))] += 1
        return degrees

    def _are_cut(self, switch: Switch, members: Array, cells: Array, inside: Array) -> Array:
        """A cell is not, if no corner is on the wrong side and its region ends on the edge at one of them."""
        if not len(cells):
            return np.zeros(0, bool)
        vertices = self._mesh.fem.t[:, cells].T
        x = self._mesh.embedding.outward(self._mesh.fem.doflocs[:, vertices])
        slack = np.repeat(_ON_EDGE * np.ptp(x, axis=2).max(axis=0), vertices.shape[1])
        sides = side_of(switch, x.reshape(3, -1), slack).reshape(vertices.shape)
        own, counts = np.unique(self._mesh.fem.t[:, members], return_counts=True)
        ending = np.isin(vertices, own[counts < self._degrees[own]])
        return (sides == np.where(inside, 1, -1)[:, None]).any(axis=1) | ~(ending & (sides == 0)).any(axis=1)

    @cached_property
    def _rim(self) -> tuple[Array, Array, Array]:
        """For each facet on a disk's rim: its cell, the area between it and the circle, and a point there."""
        assert self._radius is not None
        mesh = self._mesh
        cells, sides = np.divmod(mesh.boundaries["rim"], 3)
        z = np.tensordot([1, 1j], mesh.position(cells, mesh.kind.nodes(2).T), 1) / self._radius
        first, last, middle = np.take_along_axis(z, mesh.kind.side_nodes(2)[sides], axis=1).T
        angle = np.angle(last / first)
        # A parabola adds 4/3 of the triangle on its chord.
        twice = (first.conj() * last).imag + 4 / 3 * ((middle - first).conj() * (last - first)).imag
        beyond = first / abs(first) * np.exp(0.5j * angle) * (1 - NEGLIGIBLE) * self._radius
        return cells, self._radius**2 * (abs(angle) - abs(twice)) / 2, np.array([beyond.real, beyond.imag])
