"""What an error in the enriched space does to the fluxes of one species. It mirrors `fem/fluxes.py`."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from subdiff.arrays import Array, Matrix
from subdiff.fem.assembly import Entries, assemble
from subdiff.fem.columns import Columns
from subdiff.fem.elements import Patch
from subdiff.fem.mesh_error.bubbles import tested
from subdiff.fem.mesh_error.equation import Sample
from subdiff.fem.mesh_error.spaces import Enriched, Spaces
from subdiff.fem.terms import Diffusion, Nodal, apply

_DIFFERENT = 1e-6  # held values, relative to the largest
_OF_A_NEIGHBOUR = 1 / 3  # held boundaries share the flux at their corner, and so its error


class FluxErrors:
    """Of the columns `names`. Where different held values meet, the flux is infinite, and is left out."""

    def __init__(self, spaces: Spaces, own: Enriched, columns: Columns) -> None:
        self._spaces, self._own, self._fluxes = spaces, own, columns.fluxes
        self._all_gauges = gauges = abs(own.equation.gauges)
        endless = gauges @ self._clashes() > 0
        self._rows = [
            i for i, name in enumerate(self._fluxes.names) if name in columns.names and not endless[i]
        ]
        self.names = [self._fluxes.names[i] for i in self._rows]
        self.gauges = sparse.csr_array(own.equation.gauges[self._rows])
        shared = sparse.csr_array(
            ((gauges.data < 1 - 1e-9) * 1.0, gauges.indices, gauges.indptr), gauges.shape
        )
        self._corners = (shared.sum(axis=0) > 0) & (own.equation.held.places < 0)
        self._neighbours = (shared @ shared.T)[self._rows] > 0
        terms = [
            *own.equation.inflows,
            *own.equation.flow.entering,
            *own.equation.diffusion * bool(self._corners.any()),
        ]
        self._fixed, self._direct = all(term.fixed for term in terms), None

    def _clashes(self) -> Array:
        equation = self._own.equation
        low, high = np.full(equation.space.size, np.inf), np.full(equation.space.size, -np.inf)
        for piece in equation.species.values if len(equation.species.values) > 1 else ():
            dofs = np.unique(equation.space.facet_dofs(piece.members))
            values = piece.field(equation.space.nodes[:, dofs], equation.t_check)
            low[dofs], high[dofs] = np.minimum(low[dofs], values), np.maximum(high[dofs], values)
        return high - low > _DIFFERENT * abs(equation.held.typical).max(initial=0)

    def read(self, sample: Sample) -> tuple[Array, Array, float]:
        """The errors, the sizes before anything cancels, and the largest such size of any boundary."""
        errors = self.direct(sample) @ sample.error - self.gauges @ sample.left[self._own.nodes]
        gross = self._all_gauges @ abs(sample.reactions[self._own.name])
        if self._own.equation.inflows:
            gross += self._fluxes.gross(sample.t, sample.u)
        sizes = gross[self._rows]
        if self._neighbours.nnz:
            beside = self._neighbours.multiply(gross).max(axis=1).toarray().ravel()
            sizes = np.maximum(sizes, _OF_A_NEIGHBOUR * beside)
        return errors, sizes, float(gross.max())

    def direct(self, sample: Sample) -> Matrix:
        """What an error adds to them apart from the gauges."""
        if self._direct is None or not self._fixed:
            equation, width = self._own.equation, self._spaces.size
            corners = list(self._at_corners(sample.t, sample.u))
            on_facets = [*self._by_conditions(sample.t, sample.u), *(whole for whole, _ in corners)]
            self._direct = self._fluxes.membership[self._rows] @ assemble(
                on_facets, (len(self._fluxes.facets), width)
            )
            if corners:
                self._direct -= self.gauges @ assemble(
                    (nodal for _, nodal in corners), (equation.space.size, width)
                )
        return self._direct

    def _by_conditions(self, t: float, u: Nodal) -> Iterator[Entries]:
        own, equation = self._own, self._own.equation
        slopes = [
            (self._spaces.of[name], patch, term.slope(patch, t, u, name))
            for term in equation.inflows
            for patch in term.patches(t)
            for name in sorted(term.reads)
        ]
        slopes += [
            (own, patch, term.slope(patch, t)) for term in equation.flow.entering for patch in term.patches(t)
        ]
        for column, patch, slope in slopes:
            rows = np.searchsorted(self._fluxes.facets, patch.members)
            yield column.entries(rows, patch.cells, tested(own.element.on(patch), patch, slope))

    def _at_corners(self, t: float, u: Nodal) -> Iterator[tuple[Entries, Entries]]:
        """k∇e·n on the held facets there: its integral over each, and against each node's function."""
        for term, patches in self._fluxes.edges.items() if self._corners.any() else ():
            for patch in patches:
                if (near := self._corners[patch.dofs].any(axis=0)).any():
                    local, cells = self._normal_flux(term, patch, near, t, u), patch.cells[near]
                    rows = np.searchsorted(self._fluxes.facets, patch.members[near])
                    yield (
                        self._own.entries(rows, cells, local.sum(axis=0)),
                        self._own.entries(patch.dofs[:, None, near], cells, local),
                    )

    def _normal_flux(self, term: Diffusion, patch: Patch, near: Array, t: float, u: Nodal) -> Array:
        """By node, function and facet."""
        conormal = apply(term.coefficient(patch, t, u), patch.normal)[:, near]
        along = term.space.in_reference(patch.only(near), conormal * patch.dx[near])
        slopes = np.einsum("mqd,fdq->fmq", along, self._own.element.gradients(patch.within))
        return np.einsum("nq,fmq->nfm", patch.shapes, slopes)
