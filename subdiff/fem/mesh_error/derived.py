"""What the errors of a run's columns do to the series that are derived from them."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from subdiff.arrays import Array
from subdiff.fem.mesh_error.judging import OF_THE_PEAK

_LEFT_BY_CANCELLING = 0.01  # of its parts: a series that is less than this is judged against that
_NUDGE = 1e-6


class Passed(NamedTuple):
    """To one derived series. Each array has an entry for each time."""

    name: str
    relative: Array
    blame: dict[str, Array]  # for each column: 1 where it adds the most to that, and otherwise less


def passed_on(
    derive: Callable[[Mapping[str, Array]], dict[str, Array]],
    values: Mapping[str, Array],
    errors: Mapping[str, Array],
) -> Iterator[Passed]:
    """`errors` are what some of the columns' `values` lack."""

    def moved(changes: Mapping[str, Array]) -> dict[str, Array]:
        after = derive({name: own + changes.get(name, 0) for name, own in values.items()})
        return {name: np.nan_to_num(abs(after[name] - found[name]), posinf=0) for name in found}

    found = derive(values)
    total = moved(errors)
    by_each = {column: moved({column: own}) for column, own in errors.items()}
    parts = [moved({column: _NUDGE * values[column]}) for column in errors]
    for name, own in found.items():
        size = np.nan_to_num(abs(own), posinf=0)
        least = _LEFT_BY_CANCELLING * sum(part[name] for part in parts) / _NUDGE
        scale = np.maximum(np.maximum(size, OF_THE_PEAK * size.max()), least)
        most = np.max([change[name] for change in by_each.values()], axis=0, initial=1e-300)
        blame = {column: change[name] / most for column, change in by_each.items()}
        yield Passed(name, total[name] / (scale + 1e-300), blame)
