"""What travels to a worker and back. A parcel is a call, or its outcome, as bytes that only its ends open."""

import hashlib
import pickle
import traceback
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import cloudpickle

from subdiff import __version__
from subdiff.threads import alone


def source_digest(package: Path) -> str:
    """The same for the same modules, whatever the system's separators, order of names and line endings."""
    digest = hashlib.sha256()
    modules = {path.relative_to(package).with_suffix("").parts: path for path in package.rglob("*.py")}
    for parts in sorted(modules):
        if all(part.isidentifier() for part in parts):  # the others are what editors leave behind
            source = modules[parts].read_bytes().replace(b"\r\n", b"\n")
            digest.update(repr((parts, source)).encode())
    return digest.hexdigest()[:12]


# Taken on import, since a process keeps the code that it has loaded when the files change under it.
STAMP = f"{__version__} (source {source_digest(Path(__file__).parents[1])})"


def pack(function: Callable[[Any], Any], argument: Any) -> bytes:
    return cloudpickle.dumps((function, argument))


def answer(parcel: bytes) -> bytes:
    """On a worker: make the call. Its outcome is its result, or the exception that it raised."""
    try:
        function, argument = pickle.loads(parcel)
        with alone():  # the workers already fill the cores
            return cloudpickle.dumps(function(argument))
    except (Exception, SystemExit) as error:
        error.add_note(f"On the worker:\n{traceback.format_exc()}")
        try:
            return cloudpickle.dumps(error)
        except Exception:  # it holds something that cannot travel
            return cloudpickle.dumps(RuntimeError(f"{type(error).__name__}: {error}"))


def answer_if_same(stamp: str, parcel: bytes) -> bytes:
    """On a worker of another installation. It raises only if this worker cannot stand in for the sender."""
    if stamp != STAMP:
        raise ImportError(f"its subdiff is {STAMP}")
    import_module("subdiff.studies.run")  # and with it the libraries that a solve needs
    return answer(parcel)


def outcome(parcel: bytes) -> Any:
    try:
        return pickle.loads(parcel)
    except Exception as error:
        return error
