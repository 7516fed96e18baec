"""Run blocks on threads or on a Dask cluster."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from ._monitor import Monitor
from ._task import Job

_PATIENCE = 15  # seconds for a scheduler to answer
_POLL = 2.0  # seconds
_ON_SCRATCH = threading.Lock()


class Pool(NamedTuple):
    submit: Callable[[Any], Future[Any]]
    flying: int  # blocks that may be under way
    look: Callable[[], None] = lambda: None  # called whenever nothing has finished for a while


@contextmanager
def threads(job: Job, workers: int, blocks: int, fitting: int, monitor: Monitor) -> Iterator[Pool]:
    """One block more may be under way than compute, so that it is read meanwhile."""
    fitting = 1 if job.cost.scratch else fitting
    computing = max(min(workers, fitting, blocks), 1)
    # A tile's memory serves as many threads as it has receivers, and a large gather all.
    each = max(
        (workers if job.cost.large else min(workers, fitting * job.cost.width)) // computing, 1
    )
    turn, flying = threading.Semaphore(computing), min(computing + 1, fitting)
    with ThreadPoolExecutor(flying) as pool:
        try:
            yield Pool(lambda block: pool.submit(job.run, block, each, turn), flying)
        finally:
            monitor.stopped = True  # or else the pool would wait for the blocks under way


class _Remote:
    """The traces of a block, which stay on their worker until a piece of them is asked for."""

    def __init__(self, client: Any, result: Any) -> None:
        self._client, self._result = client, result

    def __getitem__(self, piece: slice) -> Any:
        return self._client.submit(_piece, self._result, piece, pure=False).result()


def _piece(result: tuple[Any, ...], piece: slice) -> Any:
    return result[1][piece].copy()


def _without_traces(result: tuple[Any, ...]) -> tuple[Any, ...]:
    return result[0], result[2]


def _alone(job: Job, block: Any) -> Any:
    """A worker takes one block on scratch at a time, with all its threads."""
    from distributed import get_worker

    with _ON_SCRATCH:
        return job.run(block, get_worker().state.nthreads)


def _submit_large(client: Any, pool: Any, job: Job, block: Any) -> Future[Any]:
    result, joined = client.submit(_alone, job, block, pure=False), Future[Any]()

    def join(small: Future[Any]) -> None:
        if joined.set_running_or_notify_cancel():
            try:
                indices, facts = small.result()
                joined.set_result((indices, _Remote(client, result), facts))
            except BaseException as error:  # it is raised again by whoever asks for the result
                joined.set_exception(error)

    pool.submit(_without_traces, result).add_done_callback(join)
    return joined


@contextmanager
def cluster(
    job: Job, address: str, fitting: int, warn: Callable[[list[str]], None]
) -> Iterator[Pool]:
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
        if job.cost.scratch:  # each worker holds to the limit by itself
            flying = max(len(ask(client.scheduler.ncores)), 1)
            yield Pool(partial(_submit_large, client, pool, job), flying, look)
        else:
            yield Pool(lambda block: pool.submit(job.run, block), min(fitting, 1024), look)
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
