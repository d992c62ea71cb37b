"""What every way of upwinding supplies."""

from collections.abc import Sequence

from scipy import sparse

from subdiff.arrays import Matrix
from subdiff.fem.elements import Points, Space
from subdiff.fem.flow import Flow
from subdiff.fem.terms import Diffusion


class Upwinding:
    """This one adds nothing."""

    timed = False  # whether its matrix changes

    def __init__(self, space: Space) -> None:
        self._space = space

    def weighted(self, patch: Points) -> Points:
        """With the test functions of the memory and of the sources."""
        return patch

    def matrix(self, t: float) -> Matrix:
        return sparse.csr_array((self._space.size, self._space.size))


class Active(Upwinding):
    """One that adds something."""

    def __init__(self, space: Space, flow: Flow, diffusion: Sequence[Diffusion]) -> None:
        super().__init__(space)
        self._flow, self._diffusion = flow, diffusion
        self._known = [term for term in diffusion if not term.field.reads]  # its matrix cannot depend on u
        self.timed = not all(term.fixed for term in (*self._known, *flow.terms))
