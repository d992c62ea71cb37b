"""What a run will need of the memory and of SuperLU's indices, and which linear solver that calls for."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec

from subdiff import checks
from subdiff.errors import InputError, warn
from subdiff.integrate.linear import LU_COMPLEX_UNKNOWNS, LU_ENTRIES, LU_FILL, LU_REAL_UNKNOWNS
from subdiff.integrate.radau import STAGES
from subdiff.integrate.stepping import Stepping
from subdiff.space.cells import CellKind
from subdiff.space.machine import available_memory
from subdiff.space.mesh import Mesh, check_size

LINEAR_SOLVERS = ("auto", "lu", "amg")
_CELLS_PER_VERTEX = {"line": 1, "triangle": 2, "quad": 1, "tetra": 6, "hexahedron": 1}
_ROW_LENGTHS = {
    "line": (3, 4),
    "triangle": (7, 12),
    "quad": (9, 16),
    "tetra": (15, 29),
    "hexahedron": (27, 64),
}
_AMG_FROM = {1: math.inf, 2: 2_000_000, 3: 15_000}  # unknowns


@dataclass(frozen=True)
class _Demand:
    """What a time method keeps."""

    vectors: float
    factors: int = 1  # sets of LU factors, a complex one counting twice
    complex_shifts: bool = False


def _unknowns(kind: CellKind, cells: float, order: int) -> float:
    return cells / _CELLS_PER_VERTEX[kind.names[0]] * order**kind.dimension


def _fill(kind: CellKind, n: float, order: int) -> float:
    """Roughly the entries in a row of the LU factors. In 3D a cube has more, and a thin plate fewer."""
    row = _ROW_LENGTHS[kind.names[0]][order - 1]
    return (row, 3.3 * row**0.2 * math.log2(n), 3.4 * row**0.5 * n ** (1 / 3))[kind.dimension - 1]


def _fill_of_cube(n: float) -> float:
    """Fitted to SuperLU's factors for cubes of Q1, P1 and Q2 cells, with 5,000 to 80,000 unknowns."""
    return 3 * n**0.55


def _lu_overflow(kind: CellKind, cells: float, order: int, complex_shifts: bool) -> str | None:
    """What is too large for SuperLU, whatever the memory."""
    n = max(2.0, _unknowns(kind, cells, order))
    sizes = {
        "unknowns": (n, LU_COMPLEX_UNKNOWNS if complex_shifts else LU_REAL_UNKNOWNS),
        "entries in its matrix": (n * _ROW_LENGTHS[kind.names[0]][order - 1], LU_ENTRIES),
        "entries in its LU factors": (n * _fill(kind, n, order), LU_FILL),
    }
    for name, (size, limit) in sizes.items():
        if size > limit:
            return f"about {size:.3g} {name}, and the 32-bit indices of SciPy's SuperLU allow {limit:.3g}"
    return None


def needed_memory(
    kind: CellKind, cells: float, order: int, linear: str, vectors: float, factors: float
) -> float:
    """A rough peak in bytes, for so many stored `vectors` and real-valued sets of LU `factors`."""
    n = max(2.0, _unknowns(kind, cells, order))
    row = _ROW_LENGTHS[kind.names[0]][order - 1]
    solver = 20 * _fill(kind, n, order) * factors if linear == "lu" else 40 * row + 20 * row * factors
    return 30 * kind.sides.size * cells + n * (80 * row + 8 * vectors + solver)


def check_mesh_fits(kind: CellKind, cells: float) -> None:
    """Before a mesh is made: refuse one that is past the limit, or too large for even the leanest run."""
    check_size(cells)
    available = available_memory()

    def need(cells: float) -> float:
        return needed_memory(kind, cells, 1, "amg", 100, 1)

    if need(cells) > available:
        raise _refusal(_shortage(need(cells), available), [], cells, lambda fewer: need(fewer) <= available)


def choose_linear(
    mesh: Mesh, order: int, stepping: Stepping, linear: str, engine: str, copies: int = 1
) -> str:
    """lu or amg, for a run of so many solutions side by side. Refuses a run that cannot fit."""
    linear = checks.choice("solver.linear", linear, LINEAR_SOLVERS)
    installed = find_spec("pyamg") is not None
    if linear == "amg" and not installed:
        raise InputError("solver.linear = amg needs pyamg: pip install pyamg")
    fixed = _Demand(110.0 * copies)
    if engine == "krylov":
        demand = _Demand(120)
    elif stepping.method == "radau":
        demand = _Demand(350, STAGES, complex_shifts=True)
    elif stepping.history == "direct":
        demand = _Demand(2.0 * stepping.count * copies)
    else:
        demand = fixed
    available = available_memory()

    def obstacle(solver: str, demand: _Demand = demand, cells: float = mesh.cells) -> str:
        causes = []
        needed = needed_memory(mesh.kind, cells, order, solver, demand.vectors, demand.factors)
        if needed > available:
            causes.append(_shortage(needed, available))
        if solver == "lu" and (overflow := _lu_overflow(mesh.kind, cells, order, demand.complex_shifts)):
            causes.append(f"with any amount of memory this run is too large for LU: it has {overflow}")
        return "; and ".join(causes)

    unknowns = _unknowns(mesh.kind, mesh.cells, order)
    if linear == "auto":
        large = unknowns > _AMG_FROM[mesh.dimension] or obstacle("lu")
        linear = "amg" if large and installed else "lu"
    multigrid = "solver.linear = amg" + ("" if installed else " (pip install pyamg)")
    if cause := obstacle(linear):
        others = {multigrid: obstacle("amg"), "a fixed step with the fast history": obstacle(linear, fixed)}
        remedies = [remedy for remedy, hindrance in others.items() if not hindrance]
        raise _refusal(cause, remedies, mesh.cells, lambda fewer: not obstacle(linear, cells=fewer))
    if linear == "lu" and mesh.dimension == 3 and unknowns * _fill_of_cube(unknowns) > LU_FILL:
        warn(
            "unless this body is thin, its LU factors will outgrow the 32-bit indices of SciPy's SuperLU, "
            f"which then reports a lack of memory. Use {multigrid}"
        )
    return linear


def _shortage(needed: float, available: float) -> str:
    return f"this run needs about {needed / 1e9:.3g} GB of memory, and {available / 1e9:.3g} GB are available"


def _refusal(cause: str, remedies: list[str], cells: float, fits: Callable[[float], bool]) -> InputError:
    """`fits` tells whether so many cells would do."""
    fewer = cells
    while fewer > 1 and not fits(fewer):
        fewer = float(f"{0.9 * fewer:.2g}")
    options = ", or with ".join([*remedies, f"about {fewer:,.0f} cells instead of {cells:,.0f}"])
    return InputError(f"{cause}. It would fit with {options}")
