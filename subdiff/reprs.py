"""The parts of reprs that stay short, whatever the size of the object."""

from collections.abc import Iterable

from subdiff.arrays import Array

_ROOM = 70  # characters of a list


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def clipped(text: str, room: int = _ROOM) -> str:
    text = " ".join(text.split())
    return text if len(text) <= room else f"{text[: room - 1]}…"


def listed(names: Iterable[object]) -> str:
    """Those that have room, and the number of the others."""
    words, shown = [clipped(str(name)) for name in names], list[str]()
    for word in words:
        if shown and len(", ".join([*shown, word])) > _ROOM:
            return f"{', '.join(shown)} and {len(words) - len(shown):,} more"
        shown.append(word)
    return ", ".join(shown) or "none"


def times(t: Array) -> str:
    if len(t) > 1:
        return f"{len(t):,} times from {t[0]:g} to {t[-1]:g}"
    return f"t = {t[0]:g}" if len(t) else "no times"


def last(**columns: Array) -> str:
    """What follows `times`: the last entry of each column, if they have any."""
    entries = [f"{name} = {value:.4g}" for name, column in columns.items() for value in column[-1:]]
    return f"; last {', '.join(entries)}" if entries else ""
