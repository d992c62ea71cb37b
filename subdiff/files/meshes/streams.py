"""The numbers of a file in their order, whether they are stored as text or as bytes."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from xml.etree import ElementTree

import numpy as np
from numpy.typing import DTypeLike

from subdiff.arrays import Array
from subdiff.errors import InputError

_WORD = re.compile(rb"\s*(\S*)")
_WIDE_DECLARATION = re.compile(rb"\A<\?xml[^>]*UTF-(16|32)[^>]*>", re.IGNORECASE)
_EXACT = 2**53  # a float holds every whole number up to this


class Damaged(InputError):
    """The file contradicts itself or its format. A feature that we do not read is no damage."""

    def __init__(self, fault: str) -> None:
        super().__init__(f"it is damaged or truncated: {fault}. Copy or export it again")


class Stream(ABC):
    """Part of a file, read from front to back. `label` is what messages call it."""

    def __init__(self, data: bytes, label: str) -> None:
        self.data = data
        self.label = label
        self.position = 0

    @abstractmethod
    def numbers(self, dtype: DTypeLike, count: int) -> Array:
        """The next numbers, which the file stores as `dtype`. Integers come back as int64."""

    @abstractmethod
    def table(self, rows: int, *columns: tuple[DTypeLike, int]) -> list[Array]:
        """Rows of mixed types, as one array (row, width) for each pair of a type and a width."""

    @abstractmethod
    def skip(self, dtype: DTypeLike, count: int) -> None:
        """Pass over numbers without parsing them."""

    @abstractmethod
    def remaining(self, dtype: DTypeLike) -> int:
        """How many more numbers there could be."""

    def rest(self, dtype: DTypeLike) -> Array:
        return self.numbers(dtype, self.remaining(dtype))

    def integers(self, dtype: DTypeLike, count: int) -> list[int]:
        return self.numbers(dtype, count).tolist()

    def integer(self, dtype: DTypeLike = "i4") -> int:
        return self.integers(dtype, 1)[0]

    def peek(self) -> str:
        """The next word, which is empty at the end."""
        return self._next_word()[1].decode(errors="replace")

    def word(self) -> str:
        word = self.peek()
        self.position = self._next_word().end()
        return word

    def count(self) -> int:
        """A count that is written as text even in a binary file."""
        word = self.word()
        if not word.isdecimal():
            raise self.fault(f"holds {word[:20]!r} in place of a count" if word else "ends early")
        return int(word)

    def line(self) -> bytes:
        """The rest of the current line."""
        start = self.position
        self.position = self.data.find(b"\n", start) + 1 or len(self.data)
        return self.data[start : self.position].strip()

    def finish(self) -> None:
        if self.peek():
            raise self.fault("holds more than it states")

    def fault(self, what: str) -> Damaged:
        return Damaged(f"{self.label} {what}")

    def _next_word(self) -> re.Match[bytes]:
        match = _WORD.match(self.data, self.position)
        assert match is not None
        return match

    def _require(self, dtype: DTypeLike, count: int) -> None:
        if not 0 <= count <= self.remaining(dtype):
            raise self.fault("holds less than it states")


class Text(Stream):
    def __init__(self, data: bytes, label: str) -> None:
        super().__init__(data, label)
        filled = np.frombuffer(b" " + data, np.uint8) > ord(" ")
        self._starts = np.flatnonzero(filled[1:] > filled[:-1])  # of the words

    def numbers(self, dtype: DTypeLike, count: int) -> Array:
        start = self.position
        self.skip(dtype, count)
        text = self.data[start : self.position]
        if np.dtype(dtype).kind != "f" and (values := _parsed(text, np.int64, count)) is not None:
            return values
        if (values := _parsed(text, np.float64, count)) is None:
            raise self.fault("holds text in place of a number")
        return self.cast(values, dtype)

    def table(self, rows: int, *columns: tuple[DTypeLike, int]) -> list[Array]:
        ends = np.cumsum([width for _, width in columns]).tolist()
        parts = np.hsplit(self.numbers(float, rows * ends[-1]).reshape(rows, ends[-1]), ends[:-1])
        return [self.cast(part, dtype) for part, (dtype, _) in zip(parts, columns, strict=True)]

    def skip(self, dtype: DTypeLike, count: int) -> None:
        self._require(dtype, count)
        if count:
            self.position = int(self._starts[self._words_read() + count - 1])
            self.word()

    def remaining(self, dtype: DTypeLike) -> int:
        return len(self._starts) - self._words_read()

    def cast(self, values: Array, dtype: DTypeLike) -> Array:
        """Floats as the type that the file declares."""
        if np.dtype(dtype).kind == "f":
            return values.astype(dtype, copy=False)
        if (values != np.round(values)).any():
            raise self.fault("holds a fraction in place of a whole number")
        if (abs(values) >= _EXACT).any():
            raise InputError(f"{self.label} holds numbers above 2^53. Renumber the mesh and export it again")
        return values.astype(np.int64)

    def _words_read(self) -> int:
        return int(self._starts.searchsorted(self.position))


class Binary(Stream):
    def __init__(self, data: bytes, label: str, byte_order: str) -> None:
        super().__init__(data, label)
        self._big_endian = byte_order == "big"

    def numbers(self, dtype: DTypeLike, count: int) -> Array:
        return widened(self._view(np.dtype(dtype), count))

    def table(self, rows: int, *columns: tuple[DTypeLike, int]) -> list[Array]:
        fields = [(f"f{i}", dtype, (width,)) for i, (dtype, width) in enumerate(columns)]
        records = self._view(np.dtype(fields), rows)
        return [widened(records[name]) for name, _, _ in fields]

    def skip(self, dtype: DTypeLike, count: int) -> None:
        self._require(dtype, count)
        self.position += count * np.dtype(dtype).itemsize

    def remaining(self, dtype: DTypeLike) -> int:
        return (len(self.data) - self.position) // np.dtype(dtype).itemsize

    def take(self, size: int) -> bytes:
        return self._view(np.dtype("u1"), size).tobytes()

    def _view(self, dtype: np.dtype, count: int) -> Array:
        start = self.position
        self.skip(dtype, count)
        return np.frombuffer(self.data, dtype.newbyteorder(">" if self._big_endian else "<"), count, start)


def widened(values: Array) -> Array:
    return values.astype(float if values.dtype.kind == "f" else np.int64)


def as_rows(values: Array, components: int) -> Array:
    if components < 1 or values.size % components:
        raise Damaged(f"an array of {values.size} numbers cannot have {components} components")
    return values.reshape(-1, components)


def parse_xml(data: bytes) -> ElementTree.Element:
    """The text is narrow by now, whichever wide encoding it declares."""
    try:
        return ElementTree.fromstring(_WIDE_DECLARATION.sub(b"", data.lstrip(), count=1))
    except ElementTree.ParseError as error:
        raise Damaged(f"its XML is faulty ({error})") from None


def record_starts(values: Array, length: Callable[[memoryview, int], int], label: str) -> Array:
    """Where each record begins, if each tells its own length: `length(values, start)`."""
    view = np.ascontiguousarray(values).data  # far quicker to index than the array
    starts = []
    start = 0
    try:
        while start < len(view) and (step := length(view, start)) > 0:
            starts.append(start)
            start += step
    except IndexError:
        raise Damaged(f"{label} ends in the middle of a cell") from None
    if start != len(view):
        raise Damaged(f"the cells in {label} do not have the lengths that they state")
    return np.array(starts, np.int64)


def _parsed(text: bytes, dtype: DTypeLike, count: int) -> Array | None:
    try:
        values = np.fromstring(text, dtype, sep=" ")
    except (ValueError, DeprecationWarning):
        return None
    return values if len(values) == count else None  # before NumPy 2.3, a bad word just ends the array
