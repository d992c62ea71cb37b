"""Names for the array types that the whole package passes around."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # a dense array or a SciPy sparse matrix
State: TypeAlias = dict[str, Any]  # numbers, arrays and further states: what a checkpoint stores
