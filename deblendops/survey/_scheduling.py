"""Size the blocks to a memory limit, and run them on threads or on a Dask cluster."""

from __future__ import annotations

import re
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any

from .. import _checks
from ._job import Block, Job

# Multiples of one receiver's data, rounded up from measured peaks.
_BLOCK_COPIES = {"blend": 5, "sparse": 5, "direct": 8}
_SOLVER_COPIES = {"fourier": 12, "curvelet": 60}
_DIRECT_SCRATCH = 2**26  # bytes for a block of the direct method's matrices
_BLOCK_BYTES = {"blend": 2**25, "sparse": 2**23, "direct": 2**27}  # larger ones gain nothing
_FEWEST_BLOCKS = {"blend": 1, "sparse": 16, "direct": 4}
_PREFIXES = ("", "k", "m", "g", "t")

Submit = Callable[[Block], Future[Any]]


def parse_size(size: str | float | None) -> int:
    """Bytes, from such as 512M, 2GiB or 1.5 GB. The default is half the machine's memory."""
    if size is None:
        return _checks.physical_memory() // 2
    found = re.fullmatch(
        r"(\d+\.?\d*(?:e\+?\d+)?) *(?:([kmgt])(i?))?(b?)", str(size).strip().lower()
    )
    if not found or float(found[1]) <= 0:
        raise ValueError(f"max memory {size!r} is not a size: write it as 500M or 4G")
    if not found[2] and float(found[1]) < 1024:
        raise ValueError(f"max memory {size!r} is only a few bytes: add a unit, as in 500M or 4G")
    base = 1000 if found[4] and not found[3] else 1024
    return int(float(found[1]) * base ** _PREFIXES.index(found[2] or ""))


def readable(size: float) -> str:
    return f"{-(-10 * size // 2**20) / 10:.1f}MiB"


@dataclass(frozen=True)
class Budget:
    """What the data of a run take. Python and the libraries take about 300 MB besides."""

    limit: int
    per_receiver: int
    per_solver: int
    preferred: int  # receivers in a block

    @classmethod
    def of(cls, job: Job, receivers: int, limit: int) -> Budget:
        plan, size = job.plan.acquisition, 8 if job.output.code == 6 else 4
        length = max(plan.nsamples, job.file.format.samples)
        gather = plan.nshots * (plan.nt * size + job.output.header) + plan.nrecords * length * size
        solver = 0 if job.method == "blend" else _SOLVER_COPIES[job.options["transform"]] * gather
        solver += _DIRECT_SCRATCH * (job.method == "direct")
        preferred = min(_BLOCK_BYTES[job.method] // gather, receivers // _FEWEST_BLOCKS[job.method])
        return cls(limit, _BLOCK_COPIES[job.method] * gather, solver, max(preferred, 1))

    def at_once(self, block: int) -> int:
        """How many blocks of this many receivers fit."""
        needed = block * self.per_receiver + self.per_solver
        if needed > self.limit:
            raise ValueError(
                f"a block of {block} receiver(s) needs {readable(needed)} of memory but the limit "
                f"is {readable(self.limit)}: raise --max-memory to at least {readable(needed)}"
            )
        return self.limit // needed

    def block(self) -> int:
        """Receivers in a block. It does not depend on the workers, so neither does the result."""
        self.at_once(1)
        fitting = (self.limit // 3 - self.per_solver) // self.per_receiver
        return max(min(fitting, self.preferred), 1)


@contextmanager
def threads(job: Job, workers: int, blocks: int, room: int) -> Iterator[tuple[Submit, int]]:
    """Yield a way to start a block, and how many may be under way: one more than compute."""
    computing = max(min(workers, room, blocks), 1)
    each = max(min(workers, room) // computing, 1)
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
    submit: Submit, blocks: Iterable[tuple[int, Block]], flying: int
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
