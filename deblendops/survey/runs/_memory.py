"""Size the blocks to a memory limit. Python and the libraries take about 300 MB besides."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import humanfriendly

from ._limits import available_memory
from ._task import Job, Task


def parse_size(size: str | float | None) -> int:
    """Bytes, from such as 512M, 2GiB or 1.5 GB. The default is half of what is available."""
    if size is None:
        return available_memory() // 2
    try:  # 4G counts in powers of 1024, and 4GB in those of 1000
        count = (
            humanfriendly.parse_size(size, "b" not in size.lower())
            if isinstance(size, str)
            else int(size)
        )
    except (humanfriendly.InvalidSize, OverflowError, ValueError):
        raise ValueError(f"max memory {size!r} is not a size: write it as 500M or 4G") from None
    if count < 1024:
        raise ValueError(f"max memory {size!r} is only a few bytes: add a unit, as in 500M or 4G")
    return min(count, 2**60)


def readable(size: float) -> str:
    return f"{-(-10 * size // 2**20) / 10:.1f}MiB"


def fitting_allowance(task: Task, limit: int, block: int | None = None) -> Sequence[Any]:
    """The largest of the task's allowances in which a block fits, or else the smallest."""
    for allowance in task.allowances:
        job = task.job(allowance)
        if job.memory(block or job.cost.core) <= limit:
            break
    return allowance


def at_once(job: Job, block: int, limit: int) -> int:
    """How many blocks of this many receivers fit."""
    needed = job.memory(block)
    if needed > limit:
        raise ValueError(
            f"a block of {block} {job.cost.part}(s) needs {readable(needed)} of memory but the "
            f"limit is {readable(limit)}: raise --max-memory to at least {readable(needed)}"
        )
    return limit // needed


def block_size(job: Job, limit: int) -> int:
    """Receivers in a block: whole tiles, and few enough for three blocks to fit."""
    core, _, largest, *_ = job.cost
    at_once(job, core, limit)
    sizes = range(largest // core * core, 0, -core)
    return next((n for n in sizes if 3 * job.memory(n) <= limit), core)
