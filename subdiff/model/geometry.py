"""The meshes that a problem can be solved on: as given, following its regions, or shaped like another's."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from subdiff.mesh.following import following
from subdiff.mesh.footprint import check_mesh_fits
from subdiff.mesh.layout import Layout
from subdiff.mesh.mesh import Mesh
from subdiff.mesh.morphing import morphed
from subdiff.mesh.periodic import joined_like
from subdiff.mesh.refining import count_nodes, with_more_nodes
from subdiff.model.edges.outline import Outline, outline
from subdiff.model.fields import Expression, Field
from subdiff.model.selection import with_boundaries, with_regions


@dataclass(frozen=True, eq=False)
class Geometry:
    """The layouts that it makes have the boundaries of the conditions, and not yet their regions."""

    mesh: Mesh  # as given, scaled and refined
    regions: Mapping[str, Field]
    boundaries: Mapping[str, Field]
    order: int  # of the element that was asked for
    halved: bool  # whether its nodes then form cells of order 1
    fixed: bool = False  # whether data are given at its nodes

    @cached_property
    def _given(self) -> Layout:
        return Layout.plain(self.mesh)

    @property
    def built_in(self) -> bool:
        return self._given.shape is not None

    @cached_property
    def outline(self) -> Outline | None:
        """None if there is nothing to follow, or the mesh must stay."""
        if self.fixed or not (self.regions or self.boundaries) or self._given.shape is None:
            return None
        return outline(self._given.shape, self.regions, self.boundaries)

    def plain(self) -> Layout:
        return self._finished(self._given)

    def plain_nodes(self) -> int:
        """Their count, which needs no condition to hold anywhere."""
        return count_nodes(self.mesh, self.order)

    def followed(self) -> Iterator[Layout]:
        """Ever more of them, each with a few more nodes. Just one if the mesh stays as it is."""
        layout = following(self._given, self.outline.edges, self.order) if self.outline else self._given
        yield self._finished(layout)
        while not _alike(layout.mesh, self.mesh):
            layout = with_more_nodes(layout)
            yield self._finished(layout)

    def like(self, other: "Geometry", layout: Layout) -> Layout | None:
        """The other's `layout`, moved to this geometry. None if its cells cannot serve."""
        if self.fixed or other.fixed or self._kind != other._kind:
            return None
        nodes, others = self.mesh.fem.doflocs, other.mesh.fem.doflocs
        if np.array_equal(nodes, others) and _same(self._conditions, other._conditions):
            return layout
        if self._given.shape is None:
            factor = abs(nodes).max() / abs(others).max()
            if nodes.shape != others.shape or abs(nodes - factor * others).max() > 1e-12 * abs(nodes).max():
                return None
            return self._regrouped(Layout(joined_like(layout.mesh.scaled(factor), self.mesh)), other, layout)
        if self.outline and layout.edges is None:
            return None
        edges = (self.outline or outline(self._given.shape, {}, {})).edges
        moved = morphed(layout, self._given.shape, edges)
        return moved and self._regrouped(moved, other, layout)

    @property
    def _conditions(self) -> list[Field]:
        return [*self.regions.values(), *self.boundaries.values()]

    @property
    def _kind(self) -> tuple[object, ...]:
        """What no change of a parameter changes."""
        shape, directions = self._given.shape, [seam.direction for seam in self.mesh.seams]
        names = [condition.name for condition in self._conditions]
        return shape and shape.name, self.mesh.kind, self.order, self.halved, directions, names

    def _finished(self, layout: Layout) -> Layout:
        if self.halved:
            check_mesh_fits(layout.mesh.kind, layout.mesh.cells * 2.0**layout.mesh.dimension)
            layout = layout.halved()
            layout = replace(layout, mesh=joined_like(layout.mesh, self.mesh))
        return replace(layout, mesh=with_boundaries(layout.mesh, self.boundaries))

    def _regrouped(self, moved: Layout, other: "Geometry", layout: Layout) -> Layout | None:
        """Each condition that is followed must select what it did. If not, edges have passed each other."""
        followed = self.outline.followed if self.outline else ()
        new, old = self._selected(moved.mesh), other._selected(layout.mesh)
        groups = [(name, own, new.regions, old.regions) for name, own in self.regions.items()]
        groups += [(name, own, new.boundaries, old.boundaries) for name, own in self.boundaries.items()]
        boundaries, ends = dict(moved.mesh.boundaries), layout.ends
        for name, condition, now, before in groups:
            if not np.array_equal(now[name], before[name]):
                if condition.name in followed:
                    return None
                if now is new.boundaries:
                    boundaries[name], ends = now[name], None
        return replace(moved, mesh=replace(moved.mesh, boundaries=boundaries), ends=ends)

    def _selected(self, mesh: Mesh) -> Mesh:
        bare = replace(mesh, regions={}, boundaries={})
        return with_boundaries(with_regions(bare, self.regions), self.boundaries)


def _alike(mesh: Mesh, other: Mesh) -> bool:
    return np.array_equal(mesh.fem.doflocs, other.fem.doflocs) and np.array_equal(mesh.fem.t, other.fem.t)


def _same(conditions: list[Field], others: list[Field]) -> bool:
    """Of Python functions that cannot be known."""
    return all(
        isinstance(one, Expression)
        and isinstance(other, Expression)
        and one.formula.program == other.formula.program
        for one, other in zip(conditions, others, strict=True)
    )
