"""How much memory this process may use."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

import psutil


def available_memory() -> float:
    """In bytes: the least of the machine's memory, its control groups' limits and the process's own."""
    return min(psutil.virtual_memory().total, _own_limit(), _address_space())


@cache
def _own_limit() -> float:
    """Every solve asks, and reading it takes longer than a small one's assembly."""
    return cgroup_limit(Path("/proc/self"))


def cgroup_limit(process: Path) -> float:
    """The least limit of the process's Linux control group and those above it, in cgroup v1 and v2."""
    limits = [math.inf]
    for group in _memory_groups(process):
        for name in ("memory.max", "memory.limit_in_bytes"):  # of v2 and v1
            with suppress(OSError, ValueError):  # the other version's file, or "max"
                limits.append(int((group / name).read_text()))
        with suppress(OSError):  # here v1 also tells of the groups above a container's view
            inherited = re.findall(r"hierarchical_memory_limit (\d+)", (group / "memory.stat").read_text())
            limits += map(int, inherited)
    return min(limits)


def _memory_groups(process: Path) -> Iterator[Path]:
    """The folders of those groups. The two tables are described in cgroups(7) and proc(5)."""
    try:
        memberships = (process / "cgroup").read_text("utf-8", "surrogateescape")
        mounts = (process / "mountinfo").read_text("utf-8", "surrogateescape")
    except OSError:  # not Linux
        return
    versions = (
        (r"^0::(.*)", r"cgroup2 "),
        (r"^\d+:(?:[^:]*,)?memory(?:,[^:]*)?:(.*)", r"cgroup \S+ \S*\bmemory\b"),
    )
    for membership, filesystem in versions:
        for own in map(PurePosixPath, re.findall(membership, memberships, re.M)):
            for root, folder in re.findall(rf"^\S+ \S+ \S+ (\S+) (\S+) .* - {filesystem}", mounts, re.M):
                with suppress(ValueError):  # this mount shows another part of the tree
                    below = own.relative_to(_unescaped(root))
                    if ".." not in below.parts:
                        yield from (Path(_unescaped(folder), group) for group in (below, *below.parents))


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), path)


def _address_space() -> float:
    try:
        import resource
    except ImportError:  # Windows
        return math.inf
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return limit if limit > 0 else math.inf
