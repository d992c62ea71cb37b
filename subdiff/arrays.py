"""Names for the array types that the whole package passes around, and two helpers for arrays."""

import hashlib
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # a dense array or a SciPy sparse matrix
State: TypeAlias = dict[str, Any]  # numbers, arrays and further states: what a checkpoint stores


def digest(*arrays: Array) -> str:
    content = b"".join(np.ascontiguousarray(array).tobytes() for array in arrays)
    return hashlib.sha256(content).hexdigest()[:20]


def runs(lengths: Array) -> tuple[Array, Array]:
    """For runs of these lengths end to end: the run of each entry, and its place in that."""
    owners = np.repeat(np.arange(len(lengths)), lengths)
    return owners, np.arange(len(owners)) - (np.cumsum(lengths) - lengths)[owners]
