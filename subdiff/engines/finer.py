"""The slow road to a run's error from its mesh: the same run with every cell halved."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from subdiff.arrays import Array, Matrix
from subdiff.engines.choice import engine_for, stepping_instead
from subdiff.engines.engine import Engine, Output, Rows, Snapshot
from subdiff.engines.prepared import Prepared
from subdiff.errors import SubdiffWarning
from subdiff.fem.elements import Space
from subdiff.fem.mesh_error.outputs import Outputs, Reading
from subdiff.integrate.krylov.inputs import OutOfReach
from subdiff.mesh.cells import shape_functions
from subdiff.mesh.searching import Finder

BEYOND = 4 / 3  # the error over its difference from that on halved cells, at second order
_INSIDE = 1e-6  # of the way to the centre of a cell, since a field may jump between cells


def compared(
    prepared: Prepared, outputs: Sequence[Outputs], times: Array, ys: Array, readings: Sequence[list[Reading]]
) -> Array:
    """The rows of the finer run. Each species' `readings` at these times get the field's error from it."""
    discrete, judged = prepared.discrete, times[times >= prepared.times[prepared.times > 0][0]]
    settings = replace(prepared.asked, frames=judged, flux=False, series={})
    rows = [np.zeros((0, 1 + len(prepared.series.names)))]
    with warnings.catch_warnings(action="ignore", category=SubdiffWarning):
        engine = engine_for(discrete.problem.halved(), settings, prepared.series.names)
        space = engine.discrete.space
        spread, owners = _interpolation(discrete.space, space)
        gram = space.matrix(patch.mass(1.0) for patch in space.points())
        for item in _outputs(engine):
            if isinstance(item, Rows):
                rows.append(item.values)
            elif isinstance(item, Snapshot) and item.t in judged:
                k = int(np.searchsorted(times, item.t))
                u = discrete.field(item.t, ys[k])
                for own, of in zip(outputs, readings, strict=True):
                    finer = item.u[own.own.name]
                    gap = finer - spread @ own.own.equation.space.at_nodes(u[own.own.name])
                    gap *= np.broadcast_to(own.counted(u), discrete.space.mesh.cells)[owners]
                    errors, sizes = of[k].errors.copy(), of[k].sizes.copy()
                    errors[0], sizes[0] = (
                        BEYOND * np.sqrt(gap @ (gram @ gap)),
                        np.sqrt(finer @ (gram @ finer)),
                    )
                    of[k] = Reading(errors, sizes, of[k].floors, int(owners[abs(gap).argmax()]))
    return np.vstack(rows)


def _outputs(engine: Engine) -> Iterator[Output]:
    try:
        yield from engine.outputs()
    except OutOfReach as failure:
        yield from stepping_instead(engine, str(failure)).outputs()


def _interpolation(coarse: Space, fine: Space) -> tuple[Matrix, Array]:
    """From the nodes of one space to those of the other, and the coarse cell of each of the latter."""
    mesh, kind = coarse.mesh, coarse.mesh.kind
    first = np.unique(fine.cell_dofs.T, return_index=True)[1]
    inside = kind.centre + (1 - _INSIDE) * (kind.nodes(fine.order).T - kind.centre)
    x = fine.mesh.position(slice(None), inside).reshape(mesh.dimension, -1)[:, first]
    cells = mesh.fem.dofs.element_dofs[kind.to_vtk(mesh.order)].T
    found = Finder(kind.names[mesh.order - 1], mesh.fem.doflocs, cells).nearest(x)
    weights, columns = shape_functions(coarse.element, found.within)[0], coarse.cell_dofs[:, found.cells]
    rows = np.broadcast_to(np.arange(fine.size), columns.shape)
    return sparse.csr_array(
        (weights.ravel(), (rows.ravel(), columns.ravel())), (fine.size, coarse.size)
    ), found.cells
