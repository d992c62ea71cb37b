"""Cells inside which a coefficient jumps or peaks. No polynomial follows u there, so bubbles see nothing.

Such a cell is given what layers of its materials would conduct and store as a whole.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from subdiff.arrays import Array
from subdiff.errors import SubdiffWarning
from subdiff.fem.equation import Equation
from subdiff.fem.mesh_error.rule import Rule
from subdiff.fem.mesh_error.spaces import Enriched
from subdiff.fem.narrow.quadrature import Quadrature
from subdiff.model.fields import Field
from subdiff.model.pieces import Piece

_MISSED = 0.01  # of a mean, by the rule on the whole cell
_MIXED = 1.1  # the arithmetic mean over the harmonic
_CLOSED = 1e-8  # of the arithmetic mean: the least that is conducted across layers
_USUAL = 0.5  # a value of u at which a coefficient is looked at


class Layers(NamedTuple):
    """For each of some cells. The means are in units of the rule's, so that they serve at any t and u."""

    cells: Array
    along: Array  # the arithmetic mean
    across: Array  # the harmonic mean
    normals: Array  # (direction, cell); 0 if unknown
    doubts: Array  # by how much the run may have misjudged the coefficient

    def conducting(self, k: Array, rule: Rule) -> Array:
        """The diffusivity k on the rule's points, as a matrix, with these cells replaced."""
        eye = np.eye(len(self.normals))[:, :, None]
        k = (k if k.ndim == 4 else eye[..., None] * k) * np.ones(rule.shape)
        normal = np.where(self.normals.any(axis=0), self.normals[:, None] * self.normals, eye)
        mean = rule.mean(np.trace(k[..., self.cells])) / len(eye)
        k[..., self.cells] = (mean * (self.across * normal + self.along * (eye - normal)))[:, :, None]
        return k

    def storing(self, c: Array, rule: Rule) -> Array:
        c = c * np.ones(rule.shape)
        c[:, self.cells] = rule.mean(c[:, self.cells]) * self.along
        return c

    def weigh(
        self,
        total: Array,
        own: Enriched,
        rule: Rule,
        on_points: Callable[[Array, Array], Array],
        *vectors: Array,
    ) -> None:
        """Add ∫ doubts·|the product of two vectors| to the bubbles of each cell."""
        first, second = (on_points(own.local(vector, self.cells), self.cells) for vector in vectors)
        amounts = self.doubts * (
            rule.weights @ (abs(first * second).sum(axis=0) * rule.volume[:, self.cells])
        )
        bubbles = own.dofs[own.element.nodes :, self.cells]
        np.add.at(total[own.part], bubbles.ravel(), np.tile(amounts / len(bubbles), len(bubbles)))


def layers_in(equation: Equation, pieces: list[Piece], rule: Rule) -> Layers | None:
    """Of the scalar ones among these. A map has a check of its own, in `model/maps/resolution.py`."""
    varying = [
        own for own in pieces if own.field.uses & set("xyz") and not (own.field.shape or own.field.maps)
    ]
    found = [own for piece in varying if (own := _layers(equation, piece, rule))]
    return Layers(*(np.hstack(parts) for parts in zip(*found, strict=True))) if found else None


def _layers(equation: Equation, piece: Piece, rule: Rule) -> Layers | None:
    field, t = piece.field, equation.t_check
    quadrature = _quadrature(equation, field, piece.members, on_facets=False)
    if quadrature.is_ordinary:
        return None
    sums = np.zeros((equation.space.mesh.cells, 3))
    for patch in (patch for patch in quadrature.patches(t) if patch.cut):
        k = _at(field, patch.x, t)
        np.add.at(sums, patch.cells, np.transpose([patch.integral(own) for own in (1.0, k, 1 / k)]))
    cells = np.flatnonzero(sums[:, 0])
    _, mean, inverse = (sums[cells] / sums[cells, :1]).T
    sampled = rule.mean(_at(field, rule.x[..., cells], t))
    rough = (sampled > 0) & ((abs(sampled / mean - 1) > _MISSED) | (mean * inverse > _MIXED))
    if not rough.any():
        return None
    cells, mean, sampled = cells[rough], mean[rough], sampled[rough]
    harmonic = np.maximum(1 / inverse[rough], _CLOSED * mean)
    doubts = np.maximum(mean, sampled) - np.minimum(harmonic, sampled)
    return Layers(cells, mean / sampled, harmonic / sampled, _normals(equation, field, cells, rule), doubts)


def _normals(equation: Equation, field: Field, cells: Array, rule: Rule) -> Array:
    """The direction of ∫∇k, which is that of Σ k·n over the sides."""
    kind, t = equation.space.mesh.kind, equation.t_check
    facets = np.sort((cells[:, None] * len(kind.sides) + np.arange(len(kind.sides))).ravel())
    sums = np.zeros((len(facets), 2))
    for patch in _quadrature(equation, field, facets, on_facets=True).patches(t):
        integrals = [patch.integral(1.0), patch.integral(_at(field, patch.x, t))]
        np.add.at(sums, np.searchsorted(facets, patch.members), np.transpose(integrals))
    means = (sums[:, 1] / sums[:, 0]).reshape(len(cells), -1)
    rises = (means @ kind.refdom.normals).T
    gradients = np.einsum("rc,rdc->dc", rises, rule.inverse[:, :, 0, cells])
    leaning = abs(rises).max(axis=0) > _MISSED * np.ptp(means, axis=1)
    return np.nan_to_num(leaning * gradients / np.linalg.norm(gradients, axis=0))


def _quadrature(equation: Equation, field: Field, members: Array, on_facets: bool) -> Quadrature:
    with warnings.catch_warnings(action="ignore", category=SubdiffWarning):
        quadrature = Quadrature(equation.space, members, on_facets, field)
        quadrature.plan(equation.t_check, dict.fromkeys(field.reads, (0.0, 2 * _USUAL)))
        if not quadrature.is_ordinary:
            quadrature.patches(equation.t_check)  # which are kept
    return quadrature


def _at(field: Field, x: Array, t: float) -> Array:
    return field.evaluate(x, t, {name: np.full(x.shape[1:], _USUAL) for name in field.reads})
