"""Galerkin's method on the few directions that a solver proposes."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import daxpy, idamax

from subdiff.arrays import Array
from subdiff.fem.mesh_error.forms import Form
from subdiff.fem.mesh_error.spaces import Enriched, Spaces

_NOTHING_NEW = 1e-8  # of a direction's own energy


class Added(NamedTuple):
    change: Array
    mismatch: float  # the factor, from 1 up, by which the proposal was too long or too short


class Search:
    """`found` solves the equations but for what is `left`.

    Each direction lies within one species, so that their units do not matter.
    """

    def __init__(self, spaces: Spaces, form: Form, side: Array) -> None:
        self._spaces, self._form = spaces, form
        self.found, self.left = np.zeros(len(side)), side
        self._done: list[tuple[slice, Array, Array, Array]] = []  # part, test, direction and its image

    def add(self, vector: Array) -> Added:
        """It uses the vector up."""
        if len(self._spaces.all) == 1:
            return self._add(self._spaces.all[0], vector)
        change = np.zeros(len(vector))
        for own in self._spaces.all:
            direction = np.zeros(len(vector))
            direction[own.part] = vector[own.part]
            change += self._add(own, direction).change
        return Added(change, 1.0)

    def _add(self, own: Enriched, direction: Array) -> Added:
        if not 0 < (size := abs(direction[idamax(direction)])) < math.inf:
            return Added(np.zeros(len(direction)), 1.0)
        direction /= size
        image, test = self._form @ direction, own.as_test(direction[own.part])
        energy, aligned = test @ image[own.part], test @ self.left[own.part]
        for part, earlier, old, old_image in self._done:
            share = earlier @ image[part]
            daxpy(old, direction, a=-share)
            daxpy(old_image, image, a=-share)
        if not abs(pivot := test @ image[own.part]) > _NOTHING_NEW * abs(energy):
            return Added(np.zeros(len(direction)), 1.0)
        test /= pivot
        self._done.append((own.part, test, direction, image))
        change = aligned / pivot * direction
        self.found += change
        daxpy(image, self.left, a=-aligned / pivot)
        ratio = abs(aligned / energy / size)
        return Added(change, max(ratio, 1 / ratio) if 0 < ratio < math.inf else 1.0)
