"""Run blocks on threads or on a Dask cluster."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing, contextmanager
from itertools import islice
from typing import Any

from ._task import Job

Submit = Callable[[Any], Future[Any]]


@contextmanager
def threads(job: Job, workers: int, blocks: int, room: int) -> Iterator[tuple[Submit, int]]:
    """Yield a way to start a block, and how many may be under way: one more than compute."""
    computing = max(min(workers, room, blocks), 1)
    # A tile's memory serves as many threads as it has receivers.
    each = max(min(workers, room * job.cost.width) // computing, 1)
    turn, flying = threading.Semaphore(computing), min(computing + 1, room)
    with ThreadPoolExecutor(flying) as pool:
        yield (lambda block: pool.submit(job.run, block, each, turn)), flying


@contextmanager
def cluster(job: Job, address: str, room: int) -> Iterator[tuple[Submit, int]]:
    """The same on Dask. Its scheduler runs a block again if the block's worker dies."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise ImportError("--scheduler needs Dask: pip install 'dask[distributed]'") from None
    try:
        client = Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"cannot reach a Dask scheduler at {address}: start one, or check the address ({error})"
        ) from None
    with closing(client):
        pool = client.get_executor(pure=False)
        try:
            # Workers may join later, so what is under way is bounded by memory and not by them.
            yield (lambda block: pool.submit(job.run, block)), min(room, 1024)
        except KilledWorker:
            raise RuntimeError(
                "workers died repeatedly on one block: give them more memory, then use --resume"
            ) from None


def completed(
    submit: Submit, blocks: Iterable[tuple[int, Any]], flying: int
) -> Iterator[tuple[int, Any]]:
    """Yield each block's number and result as it finishes, with at most `flying` held at once."""
    waiting = iter(blocks)
    running: dict[Future[Any], int] = {}
    try:
        while True:
            for number, block in islice(waiting, flying - len(running)):
                running[submit(block)] = number
            if not running:
                return
            future = min(wait(running, return_when=FIRST_COMPLETED).done, key=running.__getitem__)
            yield running.pop(future), future.result()
            del future
    finally:
        for future in running:
            future.cancel()
