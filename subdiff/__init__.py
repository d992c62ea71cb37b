"""Time-fractional diffusion by finite elements, and stiff fractional ODEs.

The public names load on first use, so that the command line starts at once.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from subdiff.moved import Forwarder

if TYPE_CHECKING:
    from subdiff.analysis.decay import decay_index as decay_index
    from subdiff.analysis.special import mittag_leffler as mittag_leffler
    from subdiff.errors import InputError as InputError
    from subdiff.errors import SolveError as SolveError
    from subdiff.errors import SubdiffWarning as SubdiffWarning
    from subdiff.files.case import load_case as load_case
    from subdiff.files.maps.reading import read_map as read_map
    from subdiff.files.meshes import read_mesh as read_mesh
    from subdiff.integrate.fode import graded_grid as graded_grid
    from subdiff.integrate.fode import solve_fode as solve_fode
    from subdiff.memory.schemes import weights as weights
    from subdiff.mesh.shapes import make_mesh as make_mesh
    from subdiff.model.problem import Problem as Problem
    from subdiff.studies.converge import converge as converge
    from subdiff.studies.fitting.fit import fit as fit
    from subdiff.studies.run import solve as solve
    from subdiff.studies.sweep import sweep as sweep
    from subdiff.studies.verdict import guarantees as guarantees

__version__ = "0.2.0"

_HOMES = {
    "InputError": "errors",
    "Problem": "model.problem",
    "SolveError": "errors",
    "SubdiffWarning": "errors",
    "converge": "studies.converge",
    "decay_index": "analysis.decay",
    "fit": "studies.fitting.fit",
    "graded_grid": "integrate.fode",
    "guarantees": "studies.verdict",
    "load_case": "files.case",
    "make_mesh": "mesh.shapes",
    "mittag_leffler": "analysis.special",
    "read_map": "files.maps.reading",
    "read_mesh": "files.meshes",
    "solve": "studies.run",
    "solve_fode": "integrate.fode",
    "sweep": "studies.sweep",
    "weights": "memory.schemes",
}
__all__ = list(_HOMES)

sys.meta_path.append(Forwarder())


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'subdiff' has no attribute {name!r}")
    return getattr(import_module(f"subdiff.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
