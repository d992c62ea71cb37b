"""How much memory a run will need, and which linear solver that calls for."""

import math
import os
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from subdiff import checks
from subdiff.errors import InputError
from subdiff.integrate.radau import STAGES
from subdiff.integrate.stepping import Stepping
from subdiff.space.cells import CellKind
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


def available_memory() -> float:
    """In bytes: the least of the machine's memory, its container's limit and the process's own."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    with suppress(ImportError):
        import resource

        limits.append(max(resource.getrlimit(resource.RLIMIT_AS)[0], 0) or math.inf)
    return min(limits)


def _unknowns(kind: CellKind, cells: float, order: int) -> float:
    return cells / _CELLS_PER_VERTEX[kind.names[0]] * order**kind.dimension


def needed_memory(
    kind: CellKind, cells: float, order: int, linear: str, vectors: float, factors: float
) -> float:
    """A rough peak in bytes, for so many stored `vectors` and real-valued sets of LU `factors`."""
    name, dimension = kind.names[0], kind.dimension
    n = max(2.0, _unknowns(kind, cells, order))
    row = _ROW_LENGTHS[name][order - 1]
    fill = (row, 3.3 * row**0.2 * math.log2(n), 3.4 * row**0.5 * n ** (1 / 3))[dimension - 1]
    solver = 20 * fill * factors if linear == "lu" else 40 * row + 20 * row * factors
    return 30 * kind.sides.size * cells + n * (80 * row + 8 * vectors + solver)


def check_mesh_fits(kind: CellKind, cells: float) -> None:
    """Before a mesh is made: refuse one that is past the limit, or too large for even the leanest run."""
    check_size(cells)
    _check(needed_memory(kind, cells, 1, "amg", 100, 1), cells, [])


def choose_linear(
    mesh: Mesh, order: int, stepping: Stepping, linear: str, engine: str, copies: int = 1
) -> str:
    """lu or amg, for a run of so many solutions side by side. Refuses a run that cannot fit."""
    linear = checks.choice("solver.linear", linear, LINEAR_SOLVERS)
    installed = find_spec("pyamg") is not None
    if linear == "amg" and not installed:
        raise InputError("solver.linear = amg needs pyamg: pip install pyamg")
    vectors, factors = 110.0 * copies, 1
    if engine == "krylov":
        vectors = 120
    elif stepping.method == "radau":
        vectors, factors = 350, STAGES
    elif stepping.history == "direct":
        vectors = 2.0 * stepping.count * copies

    def need(solver: str, vectors: float = vectors, factors: int = factors) -> float:
        return needed_memory(mesh.kind, mesh.cells, order, solver, vectors, factors)

    if linear == "auto":
        unknowns = _unknowns(mesh.kind, mesh.cells, order)
        large = unknowns > _AMG_FROM[mesh.dimension] or need("lu") > available_memory()
        linear = "amg" if large and installed else "lu"
    remedies = {
        "solver.linear = amg" + ("" if installed else " (pip install pyamg)"): need("amg"),
        "a fixed step with the fast history": need(linear, 110.0 * copies, 1),
    }
    _check(
        need(linear), mesh.cells, [remedy for remedy, size in remedies.items() if size <= available_memory()]
    )
    return linear


def _check(needed: float, cells: float, remedies: list[str]) -> None:
    available = available_memory()
    if needed > available:
        fitting = float(f"{0.9 * cells * available / needed:.2g}")
        options = ", or with ".join([*remedies, f"about {fitting:,.0f} cells instead of {cells:,.0f}"])
        raise InputError(
            f"this run needs about {needed / 1e9:.3g} GB of memory, and {available / 1e9:.3g} GB are "
            f"available. It would fit with {options}"
        )
