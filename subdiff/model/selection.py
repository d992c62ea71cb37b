"""Regions and boundaries that a condition on x, y and z selects."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from subdiff import checks
from subdiff.arrays import Array
from subdiff.errors import InputError
from subdiff.mesh.mesh import Mesh
from subdiff.model.blocks import Blocks
from subdiff.model.fields import Field, as_input_error


def with_regions(mesh: Mesh, conditions: Mapping[str, Field]) -> Mesh:
    """Each takes the cells at whose centre it holds."""
    if not conditions:
        return mesh
    regions = dict(mesh.regions)
    x = mesh.centres(slice(None))
    blocks = Blocks(x)
    for name, condition in conditions.items():
        if name in regions:
            raise InputError(f"regions.{name}: the mesh already has a region of that name")
        regions[name] = _holding(condition, x, blocks)
        if not len(regions[name]):
            raise InputError(
                f"regions.{name} holds at the centre of no cell. If it lies within the mesh, it needs more "
                "cells: raise mesh.cells or mesh.refine"
            )
    return replace(mesh, regions=regions)


def with_boundaries(mesh: Mesh, conditions: Mapping[str, Field]) -> Mesh:
    """Each takes the outer facets at whose centre it holds."""
    if not conditions:
        return mesh
    boundaries, outer = dict(mesh.boundaries), mesh.outer_facets
    x = facet_centres(mesh, outer)
    blocks = Blocks(x)
    for name, condition in conditions.items():
        if name in boundaries or name == "all":
            raise InputError(
                f"{condition.name} makes a new boundary, but {name!r} is one already. Choose another name"
            )
        boundaries[name] = outer[_holding(condition, x, blocks)]
        if not len(boundaries[name]):
            box = ", ".join(
                f"{v.min():.6g} ≤ {c} ≤ {v.max():.6g}" for c, v in zip("xyz", x, strict=True) if v.any()
            )
            raise InputError(
                f"{condition.name} holds at the centre of no outer facet. Those lie within {box}"
            )
    return replace(mesh, boundaries=boundaries)


def facet_centres(mesh: Mesh, facets: Array) -> Array:
    """In the file's coordinates: (3, facet, 1)."""
    cells, sides = np.divmod(facets, len(mesh.kind.sides))
    centres = mesh.kind.nodes(1)[mesh.kind.sides].mean(axis=1)
    return mesh.embedding.outward(mesh.position(cells, centres.T)[:, np.arange(len(facets)), sides, None])


def _holding(condition: Field, x: Array, blocks: Blocks) -> Array:
    candidates = blocks.candidates(condition)
    with as_input_error():
        inside = condition(x[:, candidates])
    if not np.isin(inside, (0, 1)).all():
        raise InputError(f"{condition.name} must be a condition, such as x < 0.5")
    return candidates[np.flatnonzero(np.broadcast_to(inside, (len(candidates), 1)))]


def no_such_group(mesh: Mesh, noun: str, name: str) -> str:
    """What to tell a user who names a region, a boundary or a point that the mesh lacks."""
    groups = {"region": mesh.regions, "boundary": mesh.boundaries, "point": mesh.points}[noun]
    others = {"a region": mesh.regions, "a boundary": mesh.boundaries, "a point": mesh.points}
    instead = next((kind for kind, names in others.items() if name in names), mesh.unused.get(name))
    what = f"; in this mesh that is {instead}" if instead else ""
    new = ' A new one needs where = "x < 1e-6", or another condition.' if noun == "boundary" else ""
    valid = [*groups, *["all"] * (noun != "point")]
    return f"there is no {noun} {checks.shown(name)}{what}. {checks.suggestion(name, valid)}{new}"
