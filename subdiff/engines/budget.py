"""What a run will need of the memory and of SuperLU's indices, and which linear solver that calls for."""

import math
from dataclasses import dataclass
from functools import cached_property
from importlib.util import find_spec

from subdiff import checks
from subdiff.errors import InputError, warn
from subdiff.integrate.linear import LU_COMPLEX_UNKNOWNS, LU_ENTRIES, LU_FILL, LU_REAL_UNKNOWNS
from subdiff.integrate.radau import STAGES
from subdiff.integrate.stepping import Stepping
from subdiff.machine import available_memory
from subdiff.mesh.cells import CellKind
from subdiff.mesh.footprint import ROW_LENGTHS, count_unknowns, fill, needed_memory, refusal, shortage
from subdiff.mesh.mesh import Mesh
from subdiff.model.mobility import separate_cells
from subdiff.model.problem import Problem

LINEAR_SOLVERS = ("auto", "lu", "amg")
_PER_SEPARATE = 400  # bytes in each set of factors: its rows of the inverse and of the two couplings
_FAST_HISTORY = 110.0  # vectors
_PER_DECADE = 15.0  # more of them on a grid, from its first step to its end: the modes, and their update
_OF_ESTIMATE = 25.0  # enriched vectors, besides those of its samples
_PER_SIDE = 8.0  # numbers that it keeps for each vertex of each side of a cell
_AMG_FROM = {1: math.inf, 2: 2_000_000, 3: 15_000}  # unknowns


@dataclass(frozen=True)
class _Demand:
    """What a time method keeps."""

    vectors: float
    factors: int = 1  # sets of LU factors, a complex one counting twice
    complex_shifts: bool = False


@dataclass(frozen=True)
class Extent:
    """How large a problem will be once it is assembled, roughly."""

    mesh: Mesh
    order: int
    fields: int = 1  # the species that move somewhere
    separate: int = 0  # the unknowns of immobile species, which reach no linear solver
    species: int = 1
    stores: int = 1

    @classmethod
    def of(cls, problem: Problem) -> "Extent":
        mesh, order = problem.mesh, int(problem.element[1])
        resting = [len(cells) for cells in separate_cells(problem.species).values()]
        fields = max(len(problem.species) - resting.count(mesh.cells), 1)
        separate = sum(resting) * len(mesh.kind.nodes(order))
        return cls(mesh, order, fields, separate, len(problem.species), len(problem.derivatives))

    @cached_property
    def _nodes(self) -> float:
        return max(2.0, count_unknowns(self.mesh.kind, self.mesh.cells, self.order))

    @property
    def unknowns(self) -> float:
        return self.fields * self._nodes + self.separate

    @property
    def entries(self) -> float:
        """Of its matrix."""
        return self.fields**2 * self._nodes * ROW_LENGTHS[self.mesh.kind.names[0]][self.order - 1]

    @cached_property
    def fill(self) -> float:
        """The entries of its LU factors."""
        return self.fields**2 * self._nodes * fill(self.mesh.kind, self._nodes, self.order)

    def memory(self, linear: str, vectors: float, factors: float, part: float = 1.0) -> float:
        """In bytes, with so many vectors and real sets of factors, for this part of the cells."""
        cells = part * self.mesh.cells * self.fields
        shared = needed_memory(self.mesh.kind, cells, self.order, linear, vectors, factors * self.fields)
        return shared + part * self.separate * (8 * vectors + _PER_SEPARATE * factors)

    def of_estimate(self, samples: int, thorough: bool) -> float:
        """The bytes that the estimate of the mesh's error adds, from so many states."""
        kind, cells = self.mesh.kind, self.mesh.cells
        enriched = self.species * count_unknowns(kind, cells, self.order + 1)
        vectors = _OF_ESTIMATE + samples * (1 + 4 * thorough)
        return 8 * (enriched * vectors + 3 * samples * self.unknowns + _PER_SIDE * kind.sides.size * cells)

    def preferred(self, linear: str) -> str:
        """lu or amg, if the memory is no concern."""
        large = self.fields * self._nodes > _AMG_FROM[self.mesh.dimension]
        return linear if linear != "auto" else "amg" if large and find_spec("pyamg") else "lu"

    def choose_linear(self, stepping: Stepping, linear: str, engine: str) -> str:
        return choose_linear(self.mesh, self.order, stepping, linear, engine, 1, self.fields, self.separate)


def vectors_of(stepping: Stepping, copies: int = 1) -> float:
    """How many the history of so many solutions keeps on given steps."""
    if stepping.history == "direct":
        return 2.0 * stepping.count * copies
    decades = 0.0 if stepping.grid is None else math.log10(stepping.end) - math.log10(stepping.first)
    return (_FAST_HISTORY + _PER_DECADE * decades) * copies


def _fill_of_cube(n: float) -> float:
    """Fitted to SuperLU's factors for cubes of Q1, P1 and Q2 cells, with 5,000 to 80,000 unknowns."""
    return 3 * n**0.55


def _lu_overflow(kind: CellKind, cells: float, order: int, complex_shifts: bool, fields: int) -> str | None:
    """What is too large for SuperLU, whatever the memory."""
    n = max(2.0, count_unknowns(kind, cells, order))
    sizes = {
        "unknowns": (fields * n, LU_COMPLEX_UNKNOWNS if complex_shifts else LU_REAL_UNKNOWNS),
        "entries in its matrix": (fields**2 * n * ROW_LENGTHS[kind.names[0]][order - 1], LU_ENTRIES),
        "entries in its LU factors": (fields**2 * n * fill(kind, n, order), LU_FILL),
    }
    for name, (size, limit) in sizes.items():
        if size > limit:
            return f"about {size:.3g} {name}, and the 32-bit indices of SciPy's SuperLU allow {limit:.3g}"
    return None


def choose_linear(
    mesh: Mesh,
    order: int,
    stepping: Stepping,
    linear: str,
    engine: str,
    copies: int = 1,
    fields: int = 1,
    separate: int = 0,
) -> str:
    """lu or amg, for a run of so many solutions side by side, each of so many coupled fields.

    Immobile species add `separate` unknowns, which reach no linear solver. Refuses a run that cannot fit.
    """
    linear = checks.choice("solver.linear", linear, LINEAR_SOLVERS)
    installed = find_spec("pyamg") is not None
    if linear == "amg" and not installed:
        raise InputError("solver.linear = amg needs pyamg: pip install pyamg")
    fixed = _Demand(_FAST_HISTORY * copies)
    if engine == "krylov":
        demand = _Demand(120)
    elif stepping.method == "radau":
        demand = _Demand(350, STAGES, complex_shifts=True)
    else:
        demand = _Demand(vectors_of(stepping, copies))
    available, extent = available_memory(), Extent(mesh, order, fields, separate)

    def obstacle(solver: str, demand: _Demand = demand, cells: float = mesh.cells) -> str:
        causes = []
        needed = extent.memory(solver, demand.vectors, demand.factors, cells / mesh.cells)
        if needed > available:
            causes.append(shortage(needed, available))
        if solver == "lu" and (
            overflow := _lu_overflow(mesh.kind, cells, order, demand.complex_shifts, fields)
        ):
            causes.append(f"with any amount of memory this run is too large for LU: it has {overflow}")
        return "; and ".join(causes)

    unknowns = fields * count_unknowns(mesh.kind, mesh.cells, order)
    if linear == "auto":
        linear = "amg" if installed and obstacle("lu") else extent.preferred(linear)
    multigrid = "solver.linear = amg" + ("" if installed else " (pip install pyamg)")
    if cause := obstacle(linear):
        others = {multigrid: obstacle("amg"), "a fixed step with the fast history": obstacle(linear, fixed)}
        remedies = [remedy for remedy, hindrance in others.items() if not hindrance]
        raise refusal(cause, remedies, mesh.cells, lambda fewer: not obstacle(linear, cells=fewer))
    if linear == "lu" and mesh.dimension == 3 and unknowns * _fill_of_cube(unknowns) > LU_FILL:
        warn(
            "unless this body is thin, its LU factors will outgrow the 32-bit indices of SciPy's SuperLU, "
            f"which then reports a lack of memory. Use {multigrid}"
        )
    return linear
