"""Run blocks on threads or on a Dask cluster."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any, NamedTuple

from ._task import Job

_PATIENCE = 15  # seconds for a scheduler to answer
_POLL = 2.0  # seconds


class Pool(NamedTuple):
    submit: Callable[[Any], Future[Any]]
    flying: int  # blocks that may be under way
    look: Callable[[], None] = lambda: None  # called whenever nothing has finished for a while


@contextmanager
def threads(job: Job, workers: int, blocks: int, room: int) -> Iterator[Pool]:
    """One block more may be under way than compute, so that it is read meanwhile."""
    computing = max(min(workers, room, blocks), 1)
    # A tile's memory serves as many threads as it has receivers.
    each = max(min(workers, room * job.cost.width) // computing, 1)
    turn, flying = threading.Semaphore(computing), min(computing + 1, room)
    with ThreadPoolExecutor(flying) as pool:
        yield Pool(lambda block: pool.submit(job.run, block, each, turn), flying)


@contextmanager
def cluster(job: Job, address: str, room: int, warn: Callable[[list[str]], None]) -> Iterator[Pool]:
    """Dask's scheduler runs a block again if the block's worker dies."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise ImportError("--scheduler needs Dask: pip install 'dask[distributed]'") from None
    try:
        client = Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"cannot reach a Dask scheduler at {address}: start one, or check the address ({error})"
        ) from None
    lost = ConnectionError(
        f"lost the Dask scheduler at {address}. Finished blocks are kept: use --resume"
    )

    def ask(question: Callable[..., Any]) -> Any:
        try:
            return client.sync(question, callback_timeout=2 * _PATIENCE)
        except Exception:  # a dying connection raises many kinds
            raise lost from None

    def look() -> None:
        if client.status != "running":
            raise lost
        if not ask(client.scheduler.ncores):
            warn([f"the Dask cluster at {address} has no workers: waiting for one to join"])

    try:
        look()
        pool = client.get_executor(pure=False)
        # Workers may join later, so what is under way is bounded by memory and not by them.
        yield Pool(lambda block: pool.submit(job.run, block), min(room, 1024), look)
    except KilledWorker:
        raise RuntimeError(
            "workers died repeatedly on one block: give them more memory, then use --resume"
        ) from None
    except Exception as error:
        if isinstance(error, CancelledError) or client.status != "running":
            raise lost from None
        if isinstance(error, ImportError | AttributeError) or "deserializ" in str(error):
            raise RuntimeError(
                "the cluster cannot load the work: install this release of deblendops for the "
                f"scheduler and for every worker ({str(error)[:80]})"
            ) from None
        raise
    finally:
        with suppress(Exception):
            client.close(timeout=_POLL)


def completed(pool: Pool, blocks: Iterable[tuple[int, Any]]) -> Iterator[tuple[int, Any]]:
    """Yield each block's number and result as it finishes."""
    waiting = iter(blocks)
    running: dict[Future[Any], int] = {}
    try:
        while True:
            for number, block in islice(waiting, pool.flying - len(running)):
                running[pool.submit(block)] = number
            if not running:
                return
            while not (done := wait(running, _POLL, FIRST_COMPLETED).done):
                pool.look()
            future = min(done, key=running.__getitem__)
            del done
            yield running.pop(future), future.result()
            del future
    finally:
        for future in running:
            future.cancel()
