"""The terms of the equations, in the enriched space."""

from collections.abc import Iterator
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from subdiff.arrays import Array
from subdiff.fem.elements import Points
from subdiff.fem.flow import AroundWells, Carried
from subdiff.fem.mesh_error.character import Character
from subdiff.fem.mesh_error.coefficients import Coefficients
from subdiff.fem.mesh_error.forms import EVERYWHERE, Form, OnPatches, Product, products
from subdiff.fem.mesh_error.layers import layers_in
from subdiff.fem.mesh_error.rule import Rule
from subdiff.fem.mesh_error.spaces import Enriched, Spaces
from subdiff.fem.terms import Nodal, Source, Term, apply
from subdiff.memory.derivative import Derivative
from subdiff.model.fields import Field, Unknowns

_ALIGNED = 1e-9  # of the diagonal: a smaller entry of a cell's metric is round-off


class Linearized(NamedTuple):
    side: Array  # the right side
    tangent: Form  # its derivative
    growth: float  # the fastest rate at which a nonlinear source lets a species grow


class Terms:
    """`masses` has a form for each derivative."""

    def __init__(self, spaces: Spaces) -> None:
        self._spaces, self.rule = spaces, Rule(spaces.all[0].equation.space, spaces.element)
        self.character, self._coefficients = Character(spaces), Coefficients(spaces, self.rule)
        self._conducting, self._storing = (
            {
                own.name: layers_in(own.equation, getattr(own.equation.species, key), self.rule)
                for own in spaces.all
            }
            for key in ("diffusivity", "capacity")
        )
        masses: dict[Derivative, list[Product]] = {}
        for own in spaces.all:
            capacity = self._coefficients(own.equation.species.capacity, {}, lambda field, x, _: field(x))
            if layers := self._storing[own.name]:
                capacity = layers.storing(capacity, self.rule)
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

    def within_cells(self, u: Nodal, rates: Array, adjoint: Array) -> Array:
        """What layers inside cells add to the error that an adjoint solution weighs, as shares of bubbles."""
        total, vector = np.zeros(self._spaces.size), self._spaces.vector(u)
        for own in self._spaces.all:
            if layers := self._conducting[own.name]:
                layers.weigh(total, own, self.rule, self.rule.slopes, vector, adjoint)
            if layers := self._storing[own.name]:
                layers.weigh(total, own, self.rule, self.rule.levels, rates, adjoint)
        return total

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
            if not term.singular:
                growth = max(growth, self.character.note_reaction(own, name, patch, slope))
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
        def diffusivity(field: Field, x: Array, values: Unknowns) -> Array:
            k = field.evaluate(x, t, values)
            return k if field.shape else np.maximum(k, 0)

        rule, directions = self.rule, range(len(self.rule.inverse))
        k = self._coefficients(own.equation.species.diffusivity, u, diffusivity)
        if layers := self._conducting[own.name]:
            k = layers.conducting(k, rule)
        metric = np.array([rule.turned(apply(k, row)) * rule.volume for row in rule.inverse])
        self.character.note_diffusion(own, metric)
        tests = -rule.gradients * rule.weights
        for i, j in combinations_with_replacement(directions, 2):
            if i == j:
                yield from products(own, own, EVERYWHERE, tests[i], metric[i, i], rule.gradients[i])
            elif (abs(metric[i, j]) > _ALIGNED * np.minimum(metric[i, i], metric[j, j])).any():
                weight = np.tile(metric[i, j], (min(len(metric[i, j]), 2), 1))  # it serves (j, i) too
                yield from products(
                    own,
                    own,
                    EVERYWHERE,
                    np.c_[tests[i], tests[j]],
                    weight,
                    np.c_[rule.gradients[j], rule.gradients[i]],
                )

    def _drift(self, own: Enriched, t: float, u: Nodal) -> Iterator[Product]:
        """What a diffusivity adds by its change with u."""
        rule, pieces = self.rule, own.equation.species.diffusivity
        for name in sorted(frozenset().union(*(piece.field.reads for piece in pieces))):

            def slope(field: Field, x: Array, values: Unknowns, name: str = name) -> Any:
                return np.nan_to_num(field.slope(x, t, values, name))

            gradient = rule.slopes(u[own.name][own.dofs[: own.element.nodes]], EVERYWHERE)
            slopes = self._coefficients([piece for piece in pieces if name in piece.field.reads], u, slope)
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
        velocity = self._coefficients(pieces, {}, lambda field, x, _: field(x, t))
        weights = rule.turned(velocity) * rule.volume
        self.character.note_flow(own, weights)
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
