"""The boundary conditions of one species."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from subdiff.arrays import Array
from subdiff.errors import InputError
from subdiff.mesh.mesh import Mesh
from subdiff.model.fields import Field, Tabulated, Transfer
from subdiff.model.pieces import Piece, Placed, share_out

CONDITIONS = ("value", "flux", "inflow", "transfer", "ambient")
BOUNDARY_KEYS = ("where", *CONDITIONS)


def conditions(
    mesh: Mesh,
    given: Mapping[str, tuple[str, Mapping[str, Any]]],
    scalar: Callable[[str, Any, str], Field],
    species: str,
    symmetric: bool,
) -> tuple[list[Piece], list[Piece]]:
    """The conditions on the value, and those that give the inflow.

    `given` holds the name of each boundary's table, and its entries. `scalar` makes a field.
    """

    def datum(name: str, key: str, value: Any) -> Field:
        if isinstance(value, Mapping):
            return Tabulated(f"{name}.{key}", value)
        return scalar(f"{name}.{key}", value, "xyztu" if key in ("flux", "inflow", "transfer") else "xyzt")

    owner = "boundary" if species == "u" else f"the boundaries of species.{species}"
    values: list[Piece] = []
    inflows: list[Piece] = []
    for group, facets in share_out(owner, "boundary", list(given), mesh, mesh.outer_facets).items():
        name, table = given[group]
        entries = {key: value for key, value in table.items() if key != "where"}
        if set(entries) not in ({"value"}, {"flux"}, {"inflow"}, {"transfer"}, {"transfer", "ambient"}):
            raise InputError(f"{name} needs just one of: value, flux, inflow, or transfer with its ambient")
        facets = _off_the_seams(mesh, name, group, facets)
        fields = {key: datum(name, key, value) for key, value in {"ambient": 0.0, **entries}.items()}
        if "value" in entries:
            if symmetric and len(facets):  # the axis lies inside the body, so no value is held there
                facets = off_the_axis(mesh, facets)
                if not len(facets):
                    raise InputError(f"{name} lies on the axis x = 0, which needs no condition")
            values.append(Placed(group, facets, fields["value"]))
        elif "transfer" in entries:
            inflows.append(Placed(group, facets, Transfer(fields["transfer"], fields["ambient"], species)))
        else:
            inflows.append(Placed(group, facets, fields[kind_of_condition(entries)]))
    return values, inflows


def kind_of_condition(table: Mapping[str, Any]) -> str:
    """value, flux, inflow or transfer."""
    return next(key for key in CONDITIONS if key in table)


def _off_the_seams(mesh: Mesh, name: str, group: str, facets: Array) -> Array:
    """`all` leaves the periodic sides out."""
    periodic = np.isin(facets, mesh.periodic_facets)
    if periodic.any() and (group != "all" or periodic.all()):
        raise InputError(
            f"{name} lies on a side that mesh.periodic joins to another, so it takes no condition"
        )
    return facets[~periodic]


def off_the_axis(mesh: Mesh, facets: Array) -> Array:
    radius = mesh.embedding.outward(mesh.fem.doflocs)[0]
    return facets[(radius[mesh.facet_vertices(facets)] > 1e-9 * radius.max()).any(axis=1)]
