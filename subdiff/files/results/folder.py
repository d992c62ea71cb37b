"""The folder of a command's results. Every file in it is complete or absent, whatever happens to the run."""

import csv
import io
import json
import math
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, is_dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from subdiff import __version__
from subdiff.errors import InputError
from subdiff.integrate.system import Stats

FORMAT = 1
PathLike: TypeAlias = str | os.PathLike[str]


class Folder:
    """Lists what it writes in a hidden file, so that a rerun removes its own files and no others."""

    def __init__(self, path: PathLike, command: str) -> None:
        """Checks that the folder can be written, but creates nothing yet."""
        self.path, self._command = Path(path), command
        self._list = self.path / f".subdiff-{command}"
        try:
            nearest = next(
                p for p in (self.path.absolute(), *self.path.absolute().parents) if os.path.lexists(p)
            )
            tempfile.TemporaryFile(dir=nearest).close()
            listed = self._list.read_text("utf-8", "replace").splitlines() if self._list.exists() else []
        except OSError as error:
            raise InputError(f"Cannot write to the folder {self.path}: {error.strerror}.") from None
        self.files = {
            name for name in listed if name and not Path(name).anchor and ".." not in Path(name).parts
        }

    def check_spares(self, inputs: Iterable[Path]) -> None:
        """Refuse to run if that would replace one of its own inputs."""
        own = {(self.path / name).resolve() for name in self.files}
        for path in (path for path in inputs if path.resolve() in own):
            raise InputError(f"This run reads {path}, which it would replace. Give it another output folder.")

    def clear(self, keep: Iterable[str] = ()) -> None:
        kept = self.files.intersection(keep)
        # From the top down, so that no index outlives the frames that it lists.
        paths = [self.path / name for name in sorted(self.files - kept, key=lambda name: name.count("/"))]
        for path in paths:
            path.unlink(missing_ok=True)
            _partial(path).unlink(missing_ok=True)
        for parent in {path.parent for path in paths} - {self.path}:
            with suppress(OSError):  # it still holds files
                parent.rmdir()
        self.files = kept
        self.path.mkdir(parents=True, exist_ok=True)
        with _replacing(self._list) as path:
            path.write_text("".join(f"{name}\n" for name in sorted(kept)), "utf-8")

    @contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        """A temporary path, which takes the name once the block has filled it."""
        path = self.path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if name not in self.files:
            _append(self._list, f"{name}\n")
            self.files.add(name)
        with _replacing(path) as partial:
            yield partial

    def write_text(self, name: str, text: str) -> None:
        with self.writing(name) as path:
            path.write_bytes(text.encode())

    def write_csv(self, name: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        with self.writing(name) as path, path.open("w", encoding="utf-8", newline="") as file:
            _write_rows(file, [header])
            _write_rows(file, rows)

    def append_csv(self, name: str, rows: Iterable[Sequence[Any]]) -> None:
        _write_rows(text := io.StringIO(), rows)
        _append(self.path / name, text.getvalue())

    def write_json(self, name: str, content: Mapping[str, Any]) -> None:
        document = plain({"format": FORMAT, "version": __version__, **content})
        self.write_text(name, json.dumps(document, indent=2, ensure_ascii=False) + "\n")

    def write_summary(self, status: str, settings: Mapping[str, Any], stats: Stats, **more: Any) -> None:
        head = {"command": self._command, "status": status, "settings": settings, "stats": stats}
        self.write_json("summary.json", head | more)


def plain(value: Any) -> Any:
    """As JSON can hold it. A number that is not finite becomes null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if is_dataclass(value) and not isinstance(value, type):
        value = asdict(value)
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else str(value)


def _partial(path: Path) -> Path:
    return path.with_name(f".{path.name}.part")


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    try:
        yield _partial(path)
        os.replace(_partial(path), path)
    finally:
        _partial(path).unlink(missing_ok=True)


def _append(path: Path, text: str) -> None:
    """All of the text or, on a full disk, none."""
    size = path.stat().st_size if path.exists() else 0
    try:
        with path.open("ab") as file:
            file.write(text.encode())
    except OSError:
        with suppress(OSError):
            os.truncate(path, size)
        raise


def _write_rows(file: Any, rows: Iterable[Sequence[Any]]) -> None:
    csv.writer(file, lineterminator="\n").writerows(map(_cell, row) for row in rows)


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(float(value))
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"  # a spreadsheet would run it as a formula
    return value
