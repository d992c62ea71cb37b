"""The terms of the equations, in the enriched space."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from subdiff.arrays import Array
from subdiff.fem.elements import Points
from subdiff.fem.flow import AroundWells, Carried
from subdiff.fem.mesh_error.forms import EVERYWHERE, Form, OnPatches, Product, products
from subdiff.fem.mesh_error.rule import Rule, determinant
from subdiff.fem.mesh_error.spaces import Enriched, Spaces
from subdiff.fem.terms import Nodal, Source, Term, apply
from subdiff.memory.derivative import Derivative
from subdiff.model.fields import Field
from subdiff.model.pieces import Piece

_ALIGNED = 1e-9  # of the diagonal: a smaller entry of a cell's metric is round-off
_OUTWEIGHS = 4.0  # for a flow, a cell Péclet number of 2
_STRETCHED = 2.0  # the arithmetic over the geometric mean of that metric's eigenvalues


class Linearized(NamedTuple):
    side: Array  # the right side
    tangent: Form  # its derivative
    growth: float  # the fastest rate at which a nonlinear source lets a species grow


class Terms:
    """`masses` has a form for each derivative."""

    def __init__(self, spaces: Spaces) -> None:
        self._spaces, self.rule = spaces, Rule(spaces.all[0].equation.space, spaces.element)
        self._placed: dict[Field, Field] = {}
        self.stretched = np.zeros(
            self.rule.shape[1], bool
        )  # cells in which one direction diffuses far faster
        self._conductances: dict[str, Array] = {}  # k/h² times the volume of each cell, as first seen
        self._speeds: dict[str, Array] = {}  # and v/h times the same
        self._exchanges = {
            own.name: np.zeros(self.rule.shape[1]) for own in spaces.all
        }  # and a loss to a reaction
        masses: dict[Derivative, list[Product]] = {}
        for own in spaces.all:
            capacity = self._on_cells(own.equation.species.capacity, lambda field, x, cells: field(x))
            for derivative, pieces in own.equation.capacities.items():
                several = len(own.equation.capacities) > 1
                cells = np.concatenate([piece.members for piece in pieces]) if several else EVERYWHERE
                masses.setdefault(derivative, []).extend(self._mass(own, capacity, cells))
        self.masses = {derivative: Form(spaces, parts) for derivative, parts in masses.items()}
        self._sources = [(own, term) for own in spaces.all for term in own.equation.sources]

    def at(self, t: float, u: Nodal) -> Linearized:
        vector = self._spaces.vector(u)
        linear = self._fixed + self._transport(t, u, fixed=False)
        side, slopes = self._constant_load.copy(), OnPatches(self._spaces)
        linear.add(side, vector)
        growth = 0.0
        for own, term in self._sources:
            if term.fixed and "t" in term.field.uses:
                side[own.part] += self._load(own, term, t)
            for patch in () if term.fixed else term.patches(t):
                side[own.part] += own.load(patch, term.density(patch, t, u))
                growth = max(growth, self._add_slopes(slopes, own, term, patch, t, u))
        tangent = linear + slopes.form([part for own in self._spaces.all for part in self._drift(own, t, u)])
        return Linearized(side, tangent, growth)

    @property
    def tangled(self) -> bool:
        """Whether a flow, or an exchange between species, outweighs diffusion in a cell. Ask after `at`."""
        for own in self._spaces.all:
            rivals = self._speeds.get(own.name, 0.0) + self._exchanges[own.name] * (len(self._spaces.all) > 1)
            if (rivals > _OUTWEIGHS * self._conductances[own.name])[~own.equation.species.resting].any():
                return True
        return False

    @cached_property
    def _fixed(self) -> Form:
        slopes = OnPatches(self._spaces)
        for own, term in self._sources:
            for patch in term.new_patches() if term.fixed and term.reads else ():
                self._add_slopes(slopes, own, term, patch, own.equation.t_check, own.equation.zeros())
        return slopes.form() + self._transport(0.0, {}, fixed=True)

    def _add_slopes(
        self, form: OnPatches, own: Enriched, term: Source, patch: Points, t: float, u: Nodal
    ) -> float:
        """It returns the fastest growth of the species by itself."""
        growth = 0.0
        for name in sorted(term.reads):
            slope = np.nan_to_num(term.slope(patch, t, u, name))
            form.add(own, self._spaces.of[name], patch, slope)
            if name == own.name and not term.singular:
                rates = slope / own.equation.least_capacity[patch.cells, None]
                growth = float(rates.max(initial=0))
                self._exchanges[own.name][patch.cells] = -patch.integral(slope)
        return growth

    # Loads

    @cached_property
    def _constant_load(self) -> Array:
        load = np.zeros(self._spaces.size)
        for own, term in self._sources:
            for patch in term.new_patches() if term.fixed and "t" not in term.field.uses else ():
                load[own.part] += own.load(patch, term.density(patch, 0.0, own.equation.zeros()))
        return load

    def _load(self, own: Enriched, term: Source, t: float) -> Array | float:
        """Of a linear source at u = 0."""
        zero = own.equation.zeros()
        return sum(own.load(patch, term.density(patch, t, zero)) for patch in term.patches(t))

    # Terms over all cells

    def _mass(self, own: Enriched, capacity: Array | float, cells: Array | slice) -> list[Product]:
        rule = self.rule
        return products(
            own, own, cells, rule.values * rule.weights, (capacity * rule.volume)[:, cells], rule.values
        )

    def _transport(self, t: float, u: Nodal, fixed: bool) -> Form:
        """Diffusion and flow, with their coefficients at u. Each of the two is `fixed` or not as a whole."""
        parts, on_patches = list[Product](), OnPatches(self._spaces)
        for own in self._spaces.all:
            equation = own.equation
            if all(term.fixed for term in equation.diffusion) == fixed:
                parts += self._diffusion(own, t, u)
            if equation.flow.terms and all(term.fixed for term in equation.flow.terms) == fixed:
                parts += self._advection(own, t)
                for term in equation.flow.terms:
                    self._add_flow(on_patches, own, term, t)
        return on_patches.form(parts)

    def _diffusion(self, own: Enriched, t: float, u: Nodal) -> Iterator[Product]:
        def diffusivity(field: Field, x: Array, cells: Array | slice) -> Array:
            k = field.evaluate(x, t, self._values(field, u, cells))
            return k if field.shape else np.maximum(k, 0)

        rule, directions = self.rule, range(len(self.rule.inverse))
        k = self._on_cells(own.equation.species.diffusivity, diffusivity)
        metric = np.array([rule.turned(apply(k, row)) * rule.volume for row in rule.inverse])
        if own.name not in self._conductances:
            shape = metric[:, :, 0] / np.trace(metric[:, :, 0]) * len(metric)
            self.stretched |= determinant(shape) < _STRETCHED ** -len(metric)
            self._conductances[own.name] = np.trace(metric).max(axis=0) / len(metric)
        for i, j in product(directions, repeat=2):
            if i == j or (abs(metric[i, j]) > _ALIGNED * np.minimum(metric[i, i], metric[j, j])).any():
                left = -rule.gradients[i] * rule.weights
                yield from products(own, own, EVERYWHERE, left, metric[i, j], rule.gradients[j])

    def _drift(self, own: Enriched, t: float, u: Nodal) -> Iterator[Product]:
        """What a diffusivity adds by its change with u."""
        rule, pieces = self.rule, own.equation.species.diffusivity
        for name in sorted(frozenset().union(*(piece.field.reads for piece in pieces))):

            def slope(field: Field, x: Array, cells: Array | slice, name: str = name) -> Any:
                return np.nan_to_num(field.slope(x, t, self._values(field, u, cells), name))

            along = (
                rule.gradients[:, : own.element.nodes].swapaxes(1, 2)
                @ u[own.name][own.equation.space.cell_dofs]
            )
            gradient = sum(row * part for row, part in zip(rule.inverse, along, strict=True))
            slopes = self._on_cells([piece for piece in pieces if name in piece.field.reads], slope)
            for tests, weight in zip(
                rule.gradients, rule.turned(apply(slopes, gradient)) * rule.volume, strict=True
            ):
                yield from products(
                    own, self._spaces.of[name], EVERYWHERE, -tests * rule.weights, weight, rule.values
                )

    def _advection(self, own: Enriched, t: float) -> Iterator[Product]:
        rule, flow = self.rule, own.equation.flow
        pieces = [term.piece for term in flow.advection if not isinstance(term, AroundWells)]
        if not pieces:
            return
        velocity = self._on_cells(pieces, lambda field, x, cells: field(x, t))
        weights = rule.turned(velocity) * rule.volume
        self._speeds[own.name] = abs(weights).max(axis=(0, 1))
        for gradients, weight in zip(rule.gradients, weights, strict=True):
            left, right = (gradients, rule.values) if flow.conservative else (-rule.values, gradients)
            yield from products(own, own, EVERYWHERE, left * rule.weights, weight, right)

    def _add_flow(self, form: OnPatches, own: Enriched, term: Term, t: float) -> None:
        """Those of its terms that have a quadrature of their own."""
        if isinstance(term, Carried):
            for patch in term.patches(t):
                form.add(own, own, patch, term.slope(patch, t))
        elif isinstance(term, AroundWells):
            for patch in term.passing_patches(t):
                velocity = term.space.in_reference(patch, term.velocity(patch, t))
                form.add(
                    own,
                    own,
                    patch,
                    1.0,
                    np.einsum("mqd,fdmq->fmq", velocity, own.element.gradients(patch.within)),
                )

    # Coefficients

    def _values(self, field: Field, u: Nodal, cells: Array | slice) -> dict[str, Array]:
        shapes = self.rule.values[: self._spaces.element.nodes].T
        return {
            name: shapes @ u[name][self._spaces.of[name].equation.space.cell_dofs[:, cells]]
            for name in sorted(field.reads)
        }

    def _on_cells(
        self, pieces: Sequence[Piece], evaluate: Callable[[Field, Array, Array | slice], Any]
    ) -> Array:
        """One coefficient from all pieces, and 0 outside them. Beside a matrix, a scalar becomes one."""
        count, found = self.rule.shape[1], []
        shape = max(piece.field.shape for piece in pieces)
        for piece in pieces:
            field, cells = piece.field, EVERYWHERE if len(piece.members) == count else piece.members
            x = self.rule.x[..., cells] if field.uses - {"t"} else np.zeros((3, 1, 1))
            if field.uses & {"t", "u"} and field.uses & {"x", "y", "z"}:
                field = self._placed[field] = self._placed.get(field) or field.at_points(x)
            values = np.array(evaluate(field, x, cells), ndmin=2 + len(field.shape))
            found.append(
                (cells, values if field.shape == shape else np.multiply.outer(np.eye(shape[0]), values))
            )
        if found[0][0] is EVERYWHERE:
            return found[0][1]
        merged = np.zeros((*shape, max(values.shape[-2] for _, values in found), count))
        for cells, values in found:
            merged[..., cells] = values
        return merged
