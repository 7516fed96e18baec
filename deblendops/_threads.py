"""Threads over independent jobs, with BLAS held to one thread each."""

from __future__ import annotations

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from . import _checks

Job = TypeVar("Job")
Answer = TypeVar("Answer")

_MOST_THREADS = 1024
_SAMPLES_PER_THREAD = 2**19  # below this, waking a thread costs more than it saves
_SAMPLES_PER_BLOCK = 2**17
_lock = threading.Lock()
_users = 0
_limiter: Any = None
# Of the innermost `run_all`: its workers, and a mark for each unfinished job.
_team: ContextVar[tuple[int, list[None]]] = ContextVar("team")


def worker_count(workers: int | None) -> int:
    """The threads to use: all cores that this process may use, unless `workers` says otherwise."""
    if workers is not None:
        return _checks.count(workers, "workers")
    from joblib import cpu_count  # it knows of a container's quota

    return int(cpu_count())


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


@cache
def _helpers(process: int) -> ThreadPoolExecutor:
    """Threads are kept, since starting one can take a millisecond. A fork needs its own."""
    return ThreadPoolExecutor(_MOST_THREADS, "deblendops")


def run_all(task: Callable[[Job], Answer], jobs: Iterable[Job], workers: int) -> list[Answer]:
    """Return ``task(job)`` for each job, in order. An error or Ctrl-C drops the waiting jobs.

    The calling thread is one of the `workers`, and the others see its context variables.
    """
    waiting = deque(enumerate(jobs))
    answers: list[Any] = [None] * len(waiting)
    unfinished = answers.copy()

    def work() -> None:
        outer = _team.set((workers, unfinished))
        try:
            while True:
                try:
                    place, job = waiting.popleft()
                except IndexError:
                    return
                answers[place] = task(job)
                unfinished.pop()
        finally:
            _team.reset(outer)
            waiting.clear()

    with single_threaded_blas():
        others = range(min(workers, len(answers)) - 1)
        helpers = [_helpers(os.getpid()).submit(copy_context().run, work) for _ in others]
        try:
            work()
        finally:
            errors = [helper.exception() for helper in helpers if not helper.cancel()]
    for error in filter(None, errors):
        raise error
    return answers


def share(own: int, samples: int) -> int:
    """The threads for a pass over so many samples: a job's `own`, and some that have run idle."""
    if (useful := samples // _SAMPLES_PER_THREAD) < 2:
        return 1
    workers, unfinished = _team.get((1, []))
    return min(own * max(workers // (len(unfinished) or workers), 1), useful)


def passes(task: Callable[[Job], Answer], jobs: Iterable[Job], threads: int) -> list[Answer]:
    """`run_all` for brief jobs that start no threads of their own. It costs one thread nothing."""
    return [*map(task, jobs)] if threads == 1 else run_all(task, jobs, threads)


def by_rows(task: Callable[[slice], Answer], shape: tuple[int, ...], workers: int) -> list[Answer]:
    """Run `task` on slices of an array's first axis, so that its temporaries stay in cache."""
    size = math.prod(shape)
    parts = blocks(shape[0], _SAMPLES_PER_BLOCK * shape[0] // max(size, 1))
    return passes(task, parts, share(workers, size))


def by_parts(task: Callable[[slice], Answer], rows: int, size: int, workers: int) -> list[Answer]:
    """Run a kernel that needs no temporaries on one slice of the `rows` for each thread."""
    threads = share(workers, size)
    return passes(task, blocks(rows, -(-rows // threads)), threads)


def together(*tasks: Callable[[], Any], workers: int) -> list[Any]:
    """`run_all` for tasks that differ."""
    return run_all(lambda task: task(), tasks, workers)


def blocks(size: int, step: int) -> list[slice]:
    """Cut ``range(size)`` into slices of at most `step`."""
    step = max(step, 1)
    return [slice(start, min(start + step, size)) for start in range(0, size, step)]


def tapered(size: int, step: int, unit: int = 1) -> list[slice]:
    """`blocks` that shrink towards the end, so that threads of unequal pace finish together.

    Each is a whole number of `unit`, and the last takes what is over.
    """
    edges = [0]
    while (left := size - edges[-1]) >= 2 * unit:
        edges.append(edges[-1] + max(min(left // 3, step) // unit, 1) * unit)
    return [slice(*ends) for ends in pairwise([*edges, size])]
