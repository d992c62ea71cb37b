"""How large the errors are beside the results, at the output times."""

from collections.abc import Sequence

import numpy as np

from subdiff.arrays import Array
from subdiff.fem.mesh_error.outputs import Reading

OF_THE_PEAK = 1 / 3  # a value below this share of its largest is judged against that
_BEFORE_THE_PEAK = 0.01  # the same for the field and the integral while they rise, since no front delays them


class Judged:
    """The field of one species, and then its columns. `relative` has a row of them for each output time."""

    def __init__(
        self,
        samples: Array,
        readings: Sequence[Reading],
        outputs: Array,
        values: Array,
        counts: Array,
        known: Array | None = None,
    ) -> None:
        """`values` are the results, and `counts` marks those that are given out.

        The columns' errors may be `known` better than the readings tell.
        """
        self._before = np.clip(np.searchsorted(samples, outputs) - 1, 0, max(len(samples) - 2, 0))
        self._after = np.minimum(self._before + 1, len(samples) - 1)
        span = samples[self._after] - samples[self._before]
        self._share = np.clip((outputs - samples[self._before]) / np.where(span > 0, span, 1), 0, 1)[:, None]
        self._errors = np.array([reading.errors for reading in readings])
        self.errors = errors = self._at_outputs(self._errors)
        if known is not None:
            errors[:, 1:] = known[:, 1:]
        corrected = abs(values + errors)
        corrected[:, 0] = 0
        sizes = self._at_outputs(np.array([reading.sizes for reading in readings]))
        sizes[:, 1] += corrected[:, 1]
        sizes = np.where(counts, np.maximum(sizes, corrected), 0)
        least = OF_THE_PEAK * sizes.max(axis=0) * np.ones(sizes.shape)
        rising = np.maximum.accumulate(OF_THE_PEAK * sizes[:, :2])
        least[:, :2] = np.maximum(rising, _BEFORE_THE_PEAK * sizes[:, :2].max(axis=0))
        floors = self._at_outputs(np.array([reading.floors for reading in readings]))
        self._scales = np.maximum.reduce([sizes, least, np.maximum(floors, floors[-1])])
        self.relative = np.where(counts & (self._scales != 0), abs(errors) / self._scales, 0)
        ahead = self._scales[np.searchsorted(outputs, samples).clip(max=len(outputs) - 1)]
        # The largest error at any sample, on the scale of the next result.
        self.passing = float(np.where(counts.any(axis=0) & (ahead > 0), abs(self._errors) / ahead, 0).max())
        nearest = np.where(self._share[:, 0] < 0.5, self._before, self._after)
        self.cells = np.array([reading.cell for reading in readings])[nearest]  # where the field is worst

    def _at_outputs(self, rows: Array) -> Array:
        return (1 - self._share) * rows[self._before] + self._share * rows[self._after]

    def weights(self, above: float) -> Array:
        """For each sample, those of a sum of the errors that exceed this. The larger count more."""
        wanted = np.where(self.relative > above, self.relative / self._scales, 0)
        weights = np.zeros(self._errors.shape)
        np.maximum.at(weights, self._before, (1 - self._share) * wanted)
        np.maximum.at(weights, self._after, self._share * wanted)
        return weights * np.sign(self._errors)
