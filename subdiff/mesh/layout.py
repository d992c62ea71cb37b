"""A mesh together with the edges of regions that it follows."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from subdiff.arrays import Array
from subdiff.mesh.curving import Fitted, divided, halved
from subdiff.mesh.cutting import Trace
from subdiff.mesh.levels import Circle, Level
from subdiff.mesh.mesh import Mesh, Shape
from subdiff.mesh.shapes import shape_of
from subdiff.mesh.ticks import nearest


@dataclass(frozen=True, eq=False)
class Edges:
    """Those of the regions on a built-in shape."""

    marks: list[Array]  # for each axis, where flat edges cross it; on a disk, the radii of circles
    curves: dict[Level, Callable[[], Trace]]  # the others, in 2D, each with a way to trace it


@dataclass(frozen=True, eq=False)
class Layout:
    mesh: Mesh
    shape: Shape | None = None  # None unless it is built in
    edges: Edges | None = None  # None if it follows none
    fitted: Fitted = field(default_factory=dict)
    triangles: "tuple[Layout, Array] | None" = None  # that its quadrilaterals are cut from, and each one's
    # Once it is refined: for each boundary of a condition, the parts of the facets in which that ended.
    ends: dict[str, Array] | None = None

    @classmethod
    def plain(cls, mesh: Mesh) -> "Layout":
        return cls(mesh, shape_of(mesh))

    @property
    def radius(self) -> float | None:
        """Of a built-in disk."""
        return float(self.shape.ticks[0][-1]) if self.shape and self.shape.name == "disk" else None

    @property
    def has_grid(self) -> bool:
        return (
            self.shape is not None and self.radius is None and self.mesh.shape is not None and not self.fitted
        )

    @property
    def curves(self) -> Fitted:
        """All on which new nodes belong."""
        return self.fitted | ({Circle(self.radius): self.mesh.boundaries["rim"]} if self.radius else {})

    def halved(self) -> "Layout":
        mesh, fitted, _ = divided(self.mesh, self.curves if self.fitted else {}, halved)
        return replace(
            self, mesh=mesh, shape=self.shape and self.shape.halved(), fitted=fitted, triangles=None
        )

    def marks(self) -> list[Array]:
        return self.edges.marks if self.edges else [np.zeros(0)] * self.mesh.dimension

    def lines(self) -> list[Array]:
        """For each axis of a grid, the ticks that stand for the marks, to round-off."""
        assert self.shape is not None
        pairs = zip(self.shape.ticks, self.marks(), strict=True)
        return [ticks[nearest(ticks, marks)] for ticks, marks in pairs]
