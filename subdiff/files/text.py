"""Reading a user's file, in whichever encoding it was saved."""

import codecs
from pathlib import Path

from subdiff.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: Path, limit: float = float("inf")) -> bytes:
    """The messages leave the file's name to the caller."""
    try:
        if not path.is_file():
            raise InputError("it is not a file" if path.exists() else "there is no such file")
        if path.stat().st_size > limit:
            raise InputError(f"it is larger than the limit of {limit / 1e6:g} MB")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}") from None


def wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, known by the byte-order mark or else by the zero in every other byte."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    for encoding, offset in (("utf-16-le", 1), ("utf-16-be", 0)):
        if len(data) > 3 and data[offset:200:2].count(0) > 0.35 * len(data[:200]):
            return encoding
    return None


def decode(data: bytes) -> str:
    """The text, with plain line ends."""
    wide = wide_encoding(data)
    for encoding in [wide] if wide else ["utf-8-sig", "cp1252", "latin-1"]:
        try:
            return data.decode(encoding).lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
        except UnicodeDecodeError:
            continue
    raise InputError(f"it is not valid {wide} text. Save it again as UTF-8")
