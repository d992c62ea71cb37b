"""Galerkin's method on the few directions that a solver proposes."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import daxpy, dnrm2, idamax

from subdiff.arrays import Array
from subdiff.fem.mesh_error.forms import Form
from subdiff.fem.mesh_error.spaces import Enriched, Spaces

_NOTHING_NEW = 1e-8  # of a direction's own energy


class Added(NamedTuple):
    lengths: Array  # of the change in each species
    mismatch: float  # the factor, from 1 up, by which the proposal was too long or too short


class _Direction(NamedTuple):
    part: slice
    test: Array
    pivot: float  # its product with the image
    vector: Array
    image: Array


class Search:
    """`found` solves the equations but for what is `left`.

    Each direction lies within one species, so that their units do not matter.
    """

    def __init__(self, spaces: Spaces) -> None:
        self._spaces, self._done = spaces, list[_Direction]()
        self._spare: list[Array] = []  # fresh memory costs more than the arithmetic does

    def begin(self, form: Form, side: Array) -> None:
        """It uses the right `side` up."""
        self._form, self.found, self.left = form, np.zeros(len(side)), side
        self._spare += [vector for own in self._done for vector in (own.vector, own.image)]
        self._done = []

    def lengths(self, vector: Array) -> Array:
        """Of each species. Their squares could underflow."""
        return np.array([dnrm2(vector[own.part]) for own in self._spaces.all])

    def add(self, vector: Array) -> Added:
        lengths, mismatches = zip(
            *(self._add(own, vector[own.part]) for own in self._spaces.all), strict=True
        )
        return Added(np.array(lengths), mismatches[0] if len(mismatches) == 1 else 1.0)

    def _add(self, own: Enriched, proposal: Array) -> tuple[float, float]:
        if not 0 < (size := abs(proposal[idamax(proposal)])) < math.inf:
            return 0.0, 1.0
        vector, image = (self._spare.pop() if self._spare else np.empty(len(self.left)) for _ in range(2))
        vector[: own.part.start] = vector[own.part.stop :] = image[:] = 0
        np.divide(proposal, size, out=vector[own.part])
        self._form.add(image, vector)
        test = own.as_test(vector[own.part])
        energy, aligned = test @ image[own.part], test @ self.left[own.part]
        for old in self._done:
            share = old.test @ image[old.part] / old.pivot
            daxpy(old.vector, vector, a=-share)
            daxpy(old.image, image, a=-share)
        test = own.as_test(vector[own.part])
        if not abs(pivot := float(test @ image[own.part])) > _NOTHING_NEW * abs(energy):
            return 0.0, 1.0
        self._done.append(_Direction(own.part, test, pivot, vector, image))
        daxpy(vector, self.found, a=aligned / pivot)
        daxpy(image, self.left, a=-aligned / pivot)
        ratio = abs(aligned / energy / size)
        return abs(aligned / pivot) * dnrm2(vector[own.part]), max(
            ratio, 1 / ratio
        ) if 0 < ratio < math.inf else 1.0
