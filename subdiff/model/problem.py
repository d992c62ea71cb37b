"""`Problem`: the equations, their mesh and their data, checked and ready to assemble."""

from collections.abc import Callable, Collection, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import skfem

from subdiff import checks
from subdiff.arrays import Array, digest
from subdiff.errors import InputError, warn
from subdiff.memory.derivative import Derivative
from subdiff.mesh.building import from_skfem
from subdiff.mesh.embedding import SYMMETRIES
from subdiff.mesh.footprint import check_mesh_fits
from subdiff.mesh.mesh import Mesh
from subdiff.mesh.periodic import with_seams
from subdiff.mesh.shapes import ELEMENTS
from subdiff.model.conditions import checked_boundaries
from subdiff.model.fields import Field, Samples, scalar_field
from subdiff.model.formulas.formula import resolve_parameters
from subdiff.model.formulas.operations import Names
from subdiff.model.formulas.parser import VARIABLES
from subdiff.model.maps.binding import bound_maps
from subdiff.model.maps.data import MapData
from subdiff.model.selection import cuts_cells, with_boundaries, with_regions
from subdiff.model.species import SPECIES_KEYS, Given, Reader, Species, unused_rate, upwind_of
from subdiff.model.wells import checked_points
from subdiff.units import Units

Numbers: TypeAlias = float | Sequence[float] | Array
Scalar: TypeAlias = float | str | Callable[..., object]
Components: TypeAlias = Scalar | Sequence[Scalar] | Sequence[Sequence[Scalar]] | Array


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
        u at t = 0, or its nodal values.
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
        New regions by name, each a condition such as ``"x < 0.5"``.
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
    ) -> None:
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
        own = _species_tables(species, numbers)
        models = {name: _model_of(name, table, model) for name, table in own.items()}
        shared = _boundaries("boundary", boundary)
        boundaries = {
            name: _boundaries(f"species.{name}.boundary", own[name].get("boundary")) for name in own
        }
        self.lumped = _lumped(models.values())  # whether each node stores and reacts by itself
        cells, self.element = _with_element(_prepared(mesh, refine, scale), element, self.lumped)
        self.maps = bound_maps(maps, cells, float(scale), [*numbers, *own])
        self._known: Names = numbers | self.maps
        self._regions = {
            name: self._condition(f"regions.{name}", formula)
            for name, formula in checks.table("regions", regions).items()
        }
        self._boundaries = self._new_boundaries([shared, *boundaries.values()])
        conditions = {
            name: _merged(_with_a_condition(shared), _with_a_condition(boundaries[name])) for name in own
        }
        self.mesh = self._with_named_groups(with_seams(cells, periodic), models.values(), conditions.values())
        self.symmetry = None if symmetry is None else _symmetry(self.mesh, symmetry)
        if self.mesh.axisymmetric and symmetry is None:
            warn(
                "the mesh file's elements are axisymmetric, but the problem is solved as plane. For the body "
                'of revolution, give mesh.symmetry = "cylindrical"'
            )
        reader = Reader(self.mesh, self._known, tuple(own), self.symmetry is not None)
        self.species: dict[str, Species] = {
            name: reader.species(name, models[name], conditions[name], _points(points, name, own[name]))
            for name in own
        }
        self._check_rates()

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
        identity = {
            "mesh": [digest(rounded, mesh.fem.t.astype(np.int64)), float(abs(points).max())],
            "mesh.element": self.element,
            "mesh.symmetry": self.symmetry,
            "regions": {name: digest(cells.astype(np.int64)) for name, cells in mesh.regions.items()},
            "boundary": {name: digest(facets.astype(np.int64)) for name, facets in mesh.boundaries.items()},
        }
        if mesh.seams:
            identity["mesh.periodic"] = [seam.direction for seam in mesh.seams]
        for species in self.species.values():
            identity |= species.identity(samples)
        return identity

    def ragged_regions(self) -> list[str]:
        """Those of formulas whose edge runs through cells, so that they have only roughly their shape."""
        return cuts_cells(self.mesh, self._regions)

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

    def _condition(self, key: str, value: Any) -> Field:
        return scalar_field(key, value, self._known, ("x", "y", "z"))

    def _new_boundaries(self, tables: list[dict[str, Given]]) -> dict[str, Field]:
        """A boundary that one species defines is there for all."""
        defined: dict[str, Given] = {}
        for name, (key, table) in (item for boundaries in tables for item in boundaries.items()):
            if "where" in table:
                first = defined.setdefault(name, Given(f"{key}.where", table["where"]))
                if first.value != table["where"]:
                    raise InputError(f"{key}.where differs from {first.key}. Give each boundary its own name")
        return {name: self._condition(*given) for name, given in defined.items()}

    def _with_named_groups(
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
        return with_boundaries(with_regions(mesh, self._regions), self._boundaries)

    def _check_rates(self) -> None:
        uses = [species.rates_in_use(self.mesh.cells) for species in self.species.values()]
        for key in (key for own in uses for key in own):
            if not any(own.get(key) for own in uses):
                raise unused_rate(key)


def _species_tables(species: Any, parameters: Collection[str]) -> dict[str, dict[str, Any]]:
    tables = {
        name: checks.table(f"species.{name}", table)
        for name, table in checks.table("species", species).items()
    }
    for name, table in tables.items():
        if not name.isidentifier() or name in (*VARIABLES, "pi"):
            raise InputError(
                f"species: {checks.shown(name)} cannot name a species. Use a letter, then letters, digits "
                f"and _, and none of {', '.join(VARIABLES)} and pi"
            )
        if name in parameters:
            raise InputError(f"species: {name!r} cannot name a species, as it names a parameter")
        checks.known(f"species.{name}", "key", table, SPECIES_KEYS)
    return tables or {"u": {}}


def _model_of(name: str, own: Mapping[str, Any], shared: Mapping[str, Any]) -> dict[str, Given]:
    model = {
        key: Given(f"species.{name}.{key}", own[key]) if key in own else Given(f"model.{key}", value)
        for key, value in shared.items()
    }
    if model["alpha"].value is None:
        raise InputError("model.alpha is missing" + f", and so is species.{name}.alpha" * (name != "u"))
    return model


def _boundaries(key: str, boundary: Any) -> dict[str, Given]:
    return {name: Given(f"{key}.{name}", table) for name, table in checked_boundaries(key, boundary).items()}


def _with_a_condition(boundaries: dict[str, Given]) -> dict[str, Given]:
    return {name: given for name, given in boundaries.items() if set(given.value) != {"where"}}


def _merged(shared: dict[str, Given], own: dict[str, Given]) -> dict[str, Given]:
    for name in sorted(shared.keys() - own.keys()) if "all" in own else ():
        warn(
            f"{own['all'].key} leaves out {name}, where {shared[name].key} still holds. Give "
            f"{own['all'].key.removesuffix('all')}{name} too, to say which you mean"
        )
    return shared | own


def _points(shared: Any, name: str, species: Mapping[str, Any]) -> dict[str, Given]:
    """A species' own entry takes the place of the shared one, but may leave it to say where the point is."""
    points = {point: Given(*entry) for point, entry in checked_points("points", shared).items()}
    for point, (key, table) in checked_points(f"species.{name}.points", species.get("points")).items():
        place = points[point].value if point in points else {}
        points[point] = Given(key, ({"at": place["at"]} if "at" in place else {}) | table)
    return points


def _lumped(models: Collection[dict[str, Given]]) -> bool:
    """Species must exchange by one rule, or they would not keep their total."""
    keys = {upwind_of(model): model["upwind"].key for model in models}
    if "monotone" in keys and "streamline" in keys:
        raise InputError(
            f"{keys['monotone']} is monotone and {keys['streamline']} streamline. Choose one for all"
        )
    return "monotone" in keys


def _with_element(mesh: Mesh, element: Any, lumped: bool) -> tuple[Mesh, str]:
    """No element of order 2 is monotone, so its nodes then form cells of order 1."""
    element = _element(mesh, mesh.element if element is None else element)
    return (_prepared(mesh, 1, 1), f"{element[0]}1") if lumped and element[1] == "2" else (mesh, element)


def _prepared(mesh: Any, refine: Any, scale: Any) -> Mesh:
    if isinstance(mesh, skfem.Mesh):
        mesh = from_skfem(mesh)
    if not isinstance(mesh, Mesh):
        raise InputError(
            f"mesh must come from read_mesh, make_mesh or scikit-fem, not be {checks.shown(mesh)}"
        )
    refine, scale = checks.whole("mesh.refine", refine, 0, 50), checks.positive("mesh.scale", scale)
    check_mesh_fits(mesh.kind, mesh.cells * 2.0 ** (mesh.dimension * refine))
    return (mesh if scale == 1 else mesh.scaled(scale)).refined(refine)


def _element(mesh: Mesh, element: Any) -> str:
    family = mesh.kind.family
    if element is None:
        return f"{family}{mesh.order}"
    element = checks.choice("mesh.element", element, ELEMENTS)
    if element[0] != family and mesh.dimension > 1:
        raise InputError(
            f"mesh.element {element} does not fit {mesh.kind.names[0]} cells: use {family}1 or {family}2"
        )
    return family + element[1]


def _symmetry(mesh: Mesh, symmetry: Any) -> str:
    symmetry = checks.choice("mesh.symmetry", symmetry, SYMMETRIES)
    if mesh.dimension > (1 if symmetry == "spherical" else 2):
        raise InputError(f"mesh.symmetry cannot be {symmetry} on a {mesh.dimension}D mesh")
    radius = mesh.embedding.outward(mesh.fem.doflocs)[0]
    if not np.isclose(np.linalg.norm(mesh.embedding.axes[0]), 1) or radius.min() < -1e-9 * radius.max():
        raise InputError("mesh.symmetry takes x as the radius: the mesh must extend along x, with x ≥ 0")
    if any(seam.direction == "x" for seam in mesh.seams):
        raise InputError("mesh.symmetry takes x as the radius, so mesh.periodic cannot hold x")
    return symmetry
