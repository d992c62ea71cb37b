"""`Problem`: the equations, their mesh and their data, checked and ready to assemble."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import skfem

from subdiff import checks, reprs
from subdiff.arrays import Array, digest
from subdiff.errors import InputError, warn
from subdiff.memory.derivative import Derivative
from subdiff.mesh.layout import Layout
from subdiff.mesh.mesh import Mesh
from subdiff.mesh.periodic import with_seams
from subdiff.mesh.refining import count_nodes, interpolated
from subdiff.model.domain import (
    checked_element,
    checked_halvings,
    checked_symmetry,
    checked_tolerance,
    prepared,
)
from subdiff.model.fields import Field, Samples, scalar_field
from subdiff.model.formulas.formula import resolve_parameters
from subdiff.model.formulas.operations import Names
from subdiff.model.geometry import Geometry
from subdiff.model.maps.binding import bound_maps
from subdiff.model.maps.data import MapData
from subdiff.model.maps.sampling import Map
from subdiff.model.misfits import Misfit, Survey, warn_of_misfits
from subdiff.model.nodal import NODAL_KEYS, fitting_neither, node_counts
from subdiff.model.patches import Patches, refined_with_patches
from subdiff.model.selection import with_regions
from subdiff.model.sharing import (
    are_lumped,
    boundaries_of,
    check_strengths,
    merged,
    model_of,
    points_of,
    species_tables,
    with_a_condition,
)
from subdiff.model.species import Given, Reader, Species, is_nodal, unused_rate
from subdiff.units import Units

Numbers: TypeAlias = float | Sequence[float] | Array
Scalar: TypeAlias = float | str | Callable[..., object]
Components: TypeAlias = Scalar | Sequence[Scalar] | Sequence[Sequence[Scalar]] | Array

_IN_CUSPS = 1e-3  # of a region: fitted cells may miss so much where its edge touches another


class _Keys(NamedTuple):
    """All that was given for one species."""

    model: dict[str, Given]
    boundary: dict[str, Given]
    points: dict[str, Given]


class Problem:
    """The equation c Σ wᵢ D^αᵢ u = ∇·(k∇u) − v·∇u + g on a mesh, or one such for each species.

    The arguments are the keys of a case file. A *coefficient* is a number, a formula, or a function that
    names the variables it takes, as in ``lambda x, y, t: ...``, and works on arrays. Every argument from
    `alpha` to `partition` may also be a dict by region.

    Parameters
    ----------
    mesh : Mesh
        From `read_mesh`, `make_mesh` or scikit-fem.
    alpha : float or list of float
        The order of each time term, in (0, 2]. It may be left out if every species has its own.
    weights : float or list of float, optional
        One for each order. The default is 1.
    tempering : float or list of float, optional
        λ ≥ 0, which turns the symbol s^α into (s + λ)^α − λ^α. One, or one for each order. Above order 1 it
        tempers the order α − 1, which acts on ∂u/∂t.
    capacity : coefficient, optional
        c, of x, y and z.
    diffusivity : coefficient, optional
        k, of x, y, z, t and u. A list is a diagonal, and a list of lists a symmetric matrix.
    velocity : list of coefficients, optional
        v, of x, y, z and t.
    source : coefficient, optional
        g, of x, y, z, t and u.
    initial : coefficient or ndarray, optional
        u at t = 0, or its nodal values: on the mesh as given, or as a result on these regions has them.
    initial_rate : coefficient or ndarray, optional
        ∂u/∂t at t = 0, for orders above 1.
    partition : coefficient, optional
        u / partition is continuous between regions. It is constant in each cell.
    conservative : bool, optional
        Whether the flow's term is −∇·(vu), in place of −v·∇u.
    upwind : {'streamline', 'monotone'}, optional
        For a flow that the cells do not resolve. The first is more accurate; the second does not undershoot.
    boundary : dict, optional
        For each name, a dict with `value`, `flux`, `inflow`, or `transfer` and `ambient`. Each may be
        measured: ``{"table": (times, values)}``. With `where`, a condition, the name is a new boundary.
    points : dict, optional
        Point sources. For each name, a dict with a `rate`, which may be measured, or an `amount` at t = 0.
        `at` is the place; by default, the mesh's point of that name.
    species : dict, optional
        For each name, a dict of any of the arguments from `alpha` to `points`. Those of the problem give
        what a species leaves out. Coefficients then use these names in place of u.
    regions : dict, optional
        New regions by name, each a condition such as ``"x < 0.5"``. A mesh from `make_mesh` is made anew
        to follow their edges.
    parameters : dict, optional
        Numbers by name, for use in formulas.
    maps : dict, optional
        Functions of the place by name, for use in coefficients. Each comes from `read_map`, or is a dict with
        `values` and either their `points`, of shape (n, dimension), or the `mesh` whose cells have them.
    element : {'p1', 'p2', 'q1', 'q2'}, optional
        By default that of the mesh's cells.
    refine : int, optional
        Halves every cell so many times.
    scale : float, optional
        Multiplies the coordinates.
    symmetry : {'cylindrical', 'spherical'}, optional
        Takes x as the radius.
    periodic : list of {'x', 'y', 'z'}, optional
        The directions in which opposite sides are joined.
    units : dict, optional
        Such as ``{"time": "s", "length": "m"}``. They label the plots.
    tolerance : float, optional
        In (0, 1). A run refines the mesh until its estimated relative error is below this.
    estimate : bool, optional
        Whether a run estimates the mesh's error. A `tolerance` needs that.
    like : Problem, optional
        The same problem with other parameters, whose cells it takes as `shaped_like` does.

    Examples
    --------
    A solute that binds to an immobile partner, in a closed box:

    >>> import subdiff
    >>> species = {
    ...     "free": {"source": "bound - 3*free", "initial": "2*x"},
    ...     "bound": {"source": "3*free - bound", "diffusivity": 0},
    ... }
    >>> problem = subdiff.Problem(subdiff.make_mesh("interval", cells=10), alpha=1, species=species)
    >>> print(f"{subdiff.solve(problem, 10).series['bound.integral'][-1]:.4f}")
    0.7500
    """

    def __init__(
        self,
        mesh: Mesh | skfem.Mesh,
        alpha: Numbers | Mapping[str, Numbers] | None = None,
        *,
        weights: Numbers | Mapping[str, Numbers] | None = None,
        tempering: Numbers | Mapping[str, Numbers] = 0.0,
        capacity: Scalar | Mapping[str, Scalar] = 1.0,
        diffusivity: Components | Mapping[str, Components] = 1.0,
        velocity: Components | Mapping[str, Components] | None = None,
        source: Scalar | Mapping[str, Scalar] = 0.0,
        initial: Scalar | Array | Mapping[str, Scalar] = 0.0,
        initial_rate: Scalar | Array | Mapping[str, Scalar] = 0.0,
        partition: Scalar | Mapping[str, Scalar] = 1.0,
        conservative: bool = False,
        upwind: str | None = None,
        boundary: Mapping[str, Mapping[str, object]] | None = None,
        points: Mapping[str, Mapping[str, object]] | None = None,
        species: Mapping[str, Mapping[str, object]] | None = None,
        regions: Mapping[str, Scalar] | None = None,
        parameters: Mapping[str, float | str] | None = None,
        maps: Mapping[str, MapData | Mapping[str, object]] | None = None,
        element: str | None = None,
        refine: int = 0,
        scale: float = 1.0,
        symmetry: str | None = None,
        periodic: Sequence[str] | None = None,
        units: Mapping[str, str] | None = None,
        tolerance: float | None = None,
        estimate: bool = True,
        like: "Problem | None" = None,
    ) -> None:
        self.estimate = checks.flag("mesh.estimate", estimate)
        self.tolerance = checked_tolerance(tolerance, self.estimate)
        self.units = Units.checked(units)
        numbers = resolve_parameters(checks.table("parameters", parameters))
        model = {
            "alpha": alpha,
            "weights": weights,
            "tempering": tempering,
            "capacity": capacity,
            "diffusivity": diffusivity,
            "velocity": velocity,
            "source": source,
            "initial": initial,
            "initial_rate": initial_rate,
            "partition": partition,
            "conservative": conservative,
            "upwind": upwind,
        }
        own = species_tables(species, numbers)
        models = {name: model_of(name, table, model) for name, table in own.items()}
        shared = boundaries_of("boundary", boundary)
        boundaries = {
            name: boundaries_of(f"species.{name}.boundary", own[name].get("boundary")) for name in own
        }
        self.lumped = are_lumped(models.values())  # whether each node stores and reacts by itself
        cells = prepared(mesh, refine, scale)
        element = checked_element(cells, element)
        # No element of order 2 is monotone, so its nodes then form cells of order 1.
        self.element = f"{element[0]}1" if self.lumped else element
        self.maps = bound_maps(maps, cells, float(scale), self.units, [*numbers, *own])
        self.known: Names = numbers | self.maps
        self._regions = {
            name: self._condition(f"regions.{name}", formula)
            for name, formula in checks.table("regions", regions).items()
        }
        self._boundaries = self._new_boundaries([shared, *boundaries.values()])
        conditions = {
            name: merged(with_a_condition(shared), with_a_condition(boundaries[name])) for name in own
        }
        cells = self._with_requested_groups(with_seams(cells, periodic), models.values(), conditions.values())
        self.symmetry = None if symmetry is None else checked_symmetry(cells, symmetry)
        if cells.axisymmetric and symmetry is None:
            warn(
                "the mesh file's elements are axisymmetric, but the problem is solved as plane. For the body "
                'of revolution, give mesh.symmetry = "cylindrical"'
            )
        wells = {name: points_of(points, name, own[name]) for name in own}
        check_strengths(wells.values())
        self._keys = {name: _Keys(models[name], conditions[name], wells[name]) for name in own}
        self._given_keys = self._keys  # with nodal values as given, before any refinement
        self._geometry = Geometry(
            cells, self._regions, self._boundaries, int(element[1]), self.element != element
        )
        if self._nodal and (not self._geometry.built_in or self._nodal_fit(self._plain_counts())):
            self._geometry = replace(self._geometry, fixed=True)
        if like is None and not (self._regions or self._boundaries or self.lumped):
            self._place_data(cells)
        elif like is None or not self._take_mesh_of(like):
            self._follow()
        self._check_rates()

    def __repr__(self) -> str:
        orders = reprs.listed(dict.fromkeys(f"{order:g}" for order, _ in self.terms))
        elements = f"{self.element} elements" + (f", {self.symmetry} symmetry" if self.symmetry else "")
        return f"<Problem for {reprs.listed(self.species)}; α = {orders}; {elements}\n  on {self.mesh!r}>"

    @property
    def has_species(self) -> bool:
        """False if its one field is u."""
        return "u" not in self.species

    @property
    def derivatives(self) -> list[Derivative]:
        """The distinct ones, of all regions and species."""
        return list(dict.fromkeys(own for species in self.species.values() for own in species.derivatives))

    @property
    def terms(self) -> tuple[tuple[float, float], ...]:
        """The order and the weight of each of their terms."""
        return tuple(
            (term.order, term.weight) for derivative in self.derivatives for term in derivative.terms
        )

    def fields(self) -> list[Field]:
        """One for each key that holds a coefficient or a boundary datum."""
        pieces = (piece for species in self.species.values() for piece in species.pieces())
        return [field for piece in pieces for field in piece.field.given()]

    def identity(self, horizon: float) -> dict[str, Any]:
        """Plain data by case key, which change whenever the problem does up to the time `horizon`."""
        mesh, points = self.mesh, self.mesh.embedding.outward(self.mesh.fem.doflocs)
        samples = Samples(points[:, :: 1 + points.shape[1] // 1000], horizon * np.linspace(0.02, 1, 50))
        rounded = np.round(points / abs(points).max() * 2**40).astype(np.int64)
        identity: dict[str, Any] = {
            "mesh": [digest(rounded, mesh.fem.t.astype(np.int64)), float(abs(points).max())],
            "mesh.element": self.element,
            "mesh.symmetry": self.symmetry,
            "regions": {name: digest(cells.astype(np.int64)) for name, cells in mesh.regions.items()},
            "boundary": {name: digest(facets.astype(np.int64)) for name, facets in mesh.boundaries.items()},
        }
        used = frozenset().union(*(field.maps for field in self.fields()))
        keys = {own.key for own in used if isinstance(own, Map)}
        identity |= {own.key: own.identity for own in self.maps.values() if own.key in keys}
        if self.tolerance:
            identity["mesh.tolerance"] = self.tolerance
        if mesh.seams:
            identity["mesh.periodic"] = [seam.direction for seam in mesh.seams]
        for species in self.species.values():
            identity |= species.identity(samples)
        return identity

    @cached_property
    def misfits(self) -> dict[str, Misfit]:
        """For each region of a condition that the cells do not match exactly, and for "the disk"."""
        outline = self._geometry.outline if self._layout.edges else None
        conditions = {
            name: own for name, own in self._regions.items() if not (outline and own.name in outline.flat)
        }
        return Survey(self.mesh, self.symmetry, self._layout.radius).misfits(conditions)

    def ragged_regions(self) -> list[str]:
        """Those of formulas whose edge runs through cells, so that they have only roughly their shape."""
        return [
            name
            for name, misfit in self.misfits.items()
            if misfit.cut_share > (_IN_CUSPS if self.follows(f"regions.{name}") else 0)
        ]

    def misplaced(self) -> dict[str, Misfit]:
        """The misfits that are errors, also those of patches, each as boundary.NAME.

        A polygon in a mesh file is the shape that its maker chose.
        """
        misfits = self.misfits | self._patch_misfits
        return {name: own for name, own in misfits.items() if self._geometry.built_in or own.cut.any()}

    @cached_property
    def _patch_misfits(self) -> dict[str, Misfit]:
        return Patches(self._current_layout(), self._boundaries, self.symmetry).misfits()

    def check_regions(self) -> None:
        """Warn of those of which more than 0.5% is misplaced."""
        warn_of_misfits(self.misplaced())

    def follows(self, key: str) -> bool:
        """Whether the mesh follows the condition of a key such as regions.coat or boundary.a.where."""
        outline = self._geometry.outline
        return self._layout.edges is not None and outline is not None and key in outline.followed

    @property
    def has_grid(self) -> bool:
        """Whether the mesh is a tensor grid, which `refined` splits along each axis by itself."""
        return self._layout.has_grid

    @property
    def refines_evenly(self) -> bool:
        """Whether `refined` can only halve all cells alike."""
        return not (self.has_grid or self._layout.triangles or self.mesh.kind.family == "p")

    def refined(self, halvings: Array) -> "Problem":
        """The same problem on a finer mesh. `halvings` says how often to halve, by axis and cell."""
        halvings = checked_halvings(self.mesh, halvings)
        if not halvings.any():
            return self
        layout, parents = refined_with_patches(self._current_layout(), halvings, self._boundaries)
        order = int(self.element[1])

        def carried(given: Given) -> Given:
            values = checks.reals(*given)
            if len(values) != (nodes := count_nodes(self.mesh, order)):
                raise InputError(
                    f"{given.key} holds {len(values)} values. To refine the mesh, it needs one for each of "
                    f"its {nodes} nodes, or a formula"
                )
            return Given(given.key, interpolated(values, self.mesh, layout.mesh, parents, order))

        keys = {}
        for name, own in self._keys.items():
            nodal = {key: carried(own.model[key]) for key in NODAL_KEYS if is_nodal(own.model[key].value)}
            keys[name] = own._replace(model=own.model | nodal)
        return self._on(layout, keys)

    def halved(self) -> "Problem":
        """The same problem with every cell halved along each axis."""
        return self.refined(np.ones((self.mesh.dimension, self.mesh.cells)))

    def shaped_like(self, other: "Problem") -> "Problem":
        """This problem on the other's cells, moved to its own size and edges; or as it is, if they cannot be.

        The other is the same problem with other parameters. Results are then smooth functions of those.
        """
        shaped = copy(self)
        return shaped if shaped._take_mesh_of(other) else self

    def on_plain_mesh(self) -> "Problem":
        """The same problem on the mesh as given, where regions take whole cells."""
        return self._on(self._geometry.plain(), self._given_keys)

    def with_groups(self, regions: Collection[str], boundaries: Collection[str]) -> "Problem":
        """The problem with just these of its mesh's groups, and those that it defines or uses."""
        used = {piece.group for own in self.species.values() for piece in own.pieces()}
        used |= {piece.group for own in self.species.values() for piece in own.memory}
        mesh = self.mesh.with_requested(regions, boundaries)

        def kept(
            groups: dict[str, Array], wanted: Collection[str], defined: Collection[str]
        ) -> dict[str, Array]:
            names = [*wanted, *(name for name in groups if name in used or name in defined)]
            return {name: groups[name] for name in names if name in groups}

        narrowed = copy(self)
        narrowed.mesh = replace(
            mesh,
            regions=kept(mesh.regions, regions, self._regions),
            boundaries=kept(mesh.boundaries, boundaries, self._boundaries),
        )
        return narrowed

    def _on(self, layout: Layout, keys: dict[str, "_Keys"]) -> "Problem":
        other = copy(self)
        other._keys = keys
        other._settle(layout)
        return other

    def _settle(self, layout: Layout) -> None:
        self._place_data(with_regions(layout.mesh, self._regions))
        self._layout = layout
        for cached in ("misfits", "_patch_misfits"):
            vars(self).pop(cached, None)

    @cached_property
    def _layout(self) -> Layout:
        """Unless `_settle` has given it another."""
        return self._geometry.plain()

    def _place_data(self, mesh: Mesh) -> None:
        reader = Reader(mesh, self.known, tuple(self._keys), self.symmetry is not None)
        self.species: dict[str, Species] = {
            name: reader.species(name, *keys) for name, keys in self._keys.items()
        }
        self.mesh: Mesh = mesh

    def _current_layout(self) -> Layout:
        """With the groups that `with_groups` has left."""
        regions = {name: cells for name, cells in self.mesh.regions.items() if name not in self._regions}
        return replace(self._layout, mesh=replace(self.mesh, regions=regions))

    def _follow(self) -> None:
        """Regions that leave a gap or overlap by less than a cell still make sense on the mesh as given."""
        try:
            plain = self._plain_counts() if self._geometry.outline else set()
            for layout in self._geometry.followed():  # until a count of nodal values tells the two apart
                self._settle(layout)
                if not (plain and plain & self._counts()):
                    break
        except InputError as error:
            try:
                self._settle(self._geometry.plain())
            except InputError:
                raise error from None
            warn(f"the regions take whole cells, since the mesh cannot follow their edges: {error}")
        else:
            if self._nodal and plain and not self._nodal_fit(own := self._counts()) and own != plain:
                raise fitting_neither(self._nodal, plain, own)

    @property
    def _nodal(self) -> dict[str, int]:
        """The count of values, for each key that holds nodal ones."""
        given = (own.model[key] for own in self._keys.values() for key in NODAL_KEYS)
        return {own.key: len(checks.reals(*own)) for own in given if is_nodal(own.value)}

    def _nodal_fit(self, counts: set[int]) -> bool:
        return counts.issuperset(self._nodal.values())

    def _counts(self) -> set[int]:
        """Of nodal values that fit its mesh."""
        return node_counts(self.mesh, int(self.element[1]), self.species.values())

    def _plain_counts(self) -> set[int]:
        """The same for the mesh as given. Only a partition needs the regions on it."""
        partitions = (own.model["partition"].value for own in self._keys.values())
        if not all(isinstance(own, int | float) for own in partitions):
            with suppress(InputError):  # a region is thinner than its cells, say
                return self.on_plain_mesh()._counts()
        return {self._geometry.plain_nodes()}

    def _take_mesh_of(self, other: "Problem") -> bool:
        """Whether it could."""
        if not isinstance(other, Problem):
            raise InputError(f"like must be a Problem, not {checks.shown(other)}")
        try:
            layout = self._geometry.like(other._geometry, other._current_layout())
            if layout and self._nodal and not self._nodal_fit(self._on(layout, self._keys)._counts()):
                return False
            if layout:
                self._settle(layout)
        except InputError:  # a group is empty on those cells, say
            return False
        return layout is not None

    def _condition(self, key: str, value: Any) -> Field:
        return scalar_field(key, value, self.known, ("x", "y", "z"))

    def _new_boundaries(self, tables: list[dict[str, Given]]) -> dict[str, Field]:
        """A boundary that one species defines is there for all."""
        defined: dict[str, Given] = {}
        for name, (key, table) in (item for boundaries in tables for item in boundaries.items()):
            if "where" in table:
                first = defined.setdefault(name, Given(f"{key}.where", table["where"]))
                if first.value != table["where"]:
                    raise InputError(f"{key}.where differs from {first.key}. Give each boundary its own name")
        return {name: self._condition(*given) for name, given in defined.items()}

    def _with_requested_groups(
        self, mesh: Mesh, models: Collection[dict[str, Given]], conditions: Collection[dict[str, Given]]
    ) -> Mesh:
        tables = [value for model in models for _, value in model.values() if isinstance(value, Mapping)]
        held = {
            name: key for own in conditions for name, (key, _) in own.items() if name not in self._boundaries
        }
        mesh = mesh.with_requested({name for table in tables for name in table} - self._regions.keys(), held)
        for name in filter(mesh.doubtful.__contains__, held):
            warn(
                f"{held[name]}: in the mesh file that is {mesh.unused[name]}. It is taken as every outer "
                "facet whose corners lie in it. To be sure of the facets, select them with where"
            )
        return mesh

    def _check_rates(self) -> None:
        uses = [species.rates_in_use(self.mesh.cells) for species in self.species.values()]
        for key in (key for own in uses for key in own):
            if not any(own.get(key) for own in uses):
                raise unused_rate(key)
