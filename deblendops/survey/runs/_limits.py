"""The memory that this process may still take."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_ROOT = Path("/")
_HELD = ("anon", "shmem"), ("total_rss", "total_shmem")  # in versions 2 and 1
_RESERVE = 2**28  # of address space, for the threads' stacks and heaps and the compiled kernels


def available_memory() -> int:
    """What the machine has free, or what ``ulimit`` or a control group leaves if that is less."""
    used = _used()
    left = [limit - max(held, used.get("VmRSS", 0)) for limit, held in _group_limits()]
    if sys.platform != "win32":
        import resource

        for kind, counted in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                left.append(limit - used.get(counted, 0) - _RESERVE)
    return max(min([psutil.virtual_memory().available, *left]), 2**25)


def _lines(path: Path) -> list[str]:
    with suppress(OSError):
        return path.read_text("utf-8", "replace").splitlines()
    return []


def _used() -> dict[str, int]:
    rows = (line.replace(":", " ").split() for line in _lines(_ROOT / "proc/self/status"))
    return {row[0]: 1024 * int(row[1]) for row in rows if row[2:] == ["kB"]}


def _group_limits() -> Iterator[tuple[int, int]]:
    """Of this process's control group and of those above it, in versions 1 and 2.

    Each comes with what the group's processes hold, apart from the file cache.
    """
    for line in _lines(_ROOT / "proc/self/cgroup"):
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        mount = _ROOT / "sys/fs/cgroup" / ("memory" if controllers else "")
        names = ("memory.limit_in_bytes",) if controllers else ("memory.max", "memory.high")
        for folder in (own := Path(group.lstrip("/")), *own.parents):
            values = (value for name in names for value in _lines(mount / folder / name))
            rows = (row.split() for row in _lines(mount / folder / "memory.stat"))
            held = sum(int(row[1]) for row in rows if row and row[0] in _HELD[bool(controllers)])
            yield from ((int(value), held) for value in values if value.isdecimal())
