"""Threads over independent jobs, with BLAS held to one thread each."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from . import _checks

Job = TypeVar("Job")
Answer = TypeVar("Answer")

_lock = threading.Lock()
_users = 0
_limiter: Any = None


def worker_count(workers: int | None) -> int:
    """The threads to use: all cores open to this process unless `workers` says otherwise."""
    if workers is not None:
        return _checks.count(workers, "workers")
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _controller() -> Any:
    return ThreadpoolController()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Also a decorator. Idle BLAS threads spin for a while, on the cores that our threads need.

    The limit is process-wide, so concurrent callers share it and the last one lifts it.
    """
    global _users, _limiter
    with _lock:
        if _users == 0:
            _limiter = _controller().limit(limits=1, user_api="blas")
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _limiter.restore_original_limits()


def run_all(task: Callable[[Job], Answer], jobs: Iterable[Job], workers: int) -> list[Answer]:
    """Return ``task(job)`` for each job, in order. An error or Ctrl-C drops the waiting jobs."""
    jobs = list(jobs)
    with single_threaded_blas():
        if workers == 1 or len(jobs) <= 1:
            return [task(job) for job in jobs]
        with ThreadPoolExecutor(min(workers, len(jobs))) as pool:
            return list(pool.map(task, jobs))


def blocks(size: int, step: int) -> list[slice]:
    """Cut ``range(size)`` into slices of at most `step`."""
    step = max(step, 1)
    return [slice(start, min(start + step, size)) for start in range(0, size, step)]
