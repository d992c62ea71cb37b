"""Checkpoints: a NumPy archive of plain arrays, whose names are paths into a nested state."""

import json
import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from subdiff import __version__
from subdiff.arrays import State
from subdiff.errors import InputError
from subdiff.files.results.folder import Folder, plain

FORMAT = 1
NAME = "checkpoint.npz"
_FIRST_ATOL = 1e-9  # what version 0.1.0 stored for a case that gave none


def save(folder: Folder, identity: dict[str, Any], state: State) -> None:
    """`identity` is what a run must share with this one to continue it."""
    head = {"format": FORMAT, "version": __version__, "identity": json.dumps(plain(identity))}
    entries = dict(_flatten(head | state))
    with folder.writing(NAME) as path, path.open("wb") as file:
        np.savez(file, **entries)
        file.flush()
        os.fsync(file.fileno())


def load(folder: Folder) -> State:
    path, state = folder.path / NAME, dict[str, Any]()
    if not path.is_file():
        raise InputError(f"There is no checkpoint in {folder.path}. Run without --resume.")
    try:
        with np.load(path, allow_pickle=False) as archive:  # which verifies each array's checksum
            for name, array in archive.items():
                *parents, last = name.split("/")
                place = state
                for parent in parents:
                    place = place.setdefault(parent, {})
                place[last] = array if array.ndim else array.item()
        if state["format"] == FORMAT:
            return state | {"identity": json.loads(state["identity"])}
    except Exception:  # a damaged archive fails in any number of ways
        raise damaged(folder) from None
    raise InputError(f"{path} has the format {state['format']}, which needs a newer version of subdiff.")


def groups(state: State) -> tuple[list[str], list[str]]:
    """The names of the regions and of the boundaries that the run had."""
    return list(state["identity"].get("regions", ())), list(state["identity"].get("boundary", ()))


def writer(state: State) -> str:
    """The engine that wrote it. Only stepping leaves an integrator."""
    engine = state.get("engine")
    return "step" if not isinstance(engine, dict) or "integrator" in engine else "krylov"


def damaged(folder: Folder) -> InputError:
    return InputError(f"The checkpoint {folder.path / NAME} is damaged. Run without --resume to start again.")


def check_same(stored: dict[str, Any], identity: dict[str, Any]) -> None:
    current = plain(identity)
    if current.get("time.atol") is None and stored.get("time.atol") == _FIRST_ATOL:
        current["time.atol"] = _FIRST_ATOL
    changed = [key for key in current | stored if stored.get(key) != current.get(key)]
    if changed:
        raise InputError(
            f"Cannot resume: {', '.join(changed)} changed since the checkpoint. Undo that, or run "
            "without --resume."
        )


def _flatten(state: State, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in state.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}/")
        else:
            yield prefix + key, value
