"""Size the blocks to a memory limit, and run them on threads or on a Dask cluster."""

from __future__ import annotations

import re
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

from .. import _checks
from ..deblending._layout import MARGIN
from ..deblending._separation import solver_bytes
from ._job import ROOMS, Block, Job

# Multiples of one receiver's data, rounded up from measured peaks: while traces are read, cut
# and written, and beside the sparse solver.
_BLOCK_COPIES = {"blend": (5, 0), "sparse": (5, 1), "direct": (8, 3)}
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

    job: Job
    limit: int

    @classmethod
    def fitted(cls, job: Job, limit: int, block: int | None = None) -> Budget:
        """With the most room for the automatic steps in which a block fits."""
        for room in ROOMS:
            budget = cls(replace(job, room=room), limit)
            if budget._needed(block or budget.job.tiling.core) <= limit:
                break
        return budget

    @property
    def _gather(self) -> tuple[int, int]:
        """The bytes of one receiver's shots, and of all its data."""
        job = self.job
        plan, size = job.plan.acquisition, 8 if job.output.code == 6 else 4
        length = max(plan.nsamples, job.file.format.samples)
        shots = plan.nshots * plan.nt * size
        return shots, shots + plan.nshots * job.output.header + plan.nrecords * length * size

    def _needed(self, block: int) -> int:
        job, (shots, gather), tiling = self.job, self._gather, self.job.tiling
        halo = tiling.width - tiling.core + 2 * (tiling.core - 1) * (block % tiling.core > 0)
        held = min(block + halo, tiling.total) * gather
        moving, solving = (copies * held for copies in _BLOCK_COPIES[job.method])
        if job.method == "blend":
            return moving
        plan, asked = job.plan.acquisition, job.settings
        tail = asked.tail_limit if isinstance(asked.tail, str) else asked.tail / plan.nt
        model = max(shots * (1 + 2 * MARGIN / plan.nshots) * (1 + tail), gather / 1.5)
        scratch = _DIRECT_SCRATCH * (job.method == "direct")
        return max(moving, solving + solver_bytes(asked, tiling, model)) + scratch

    def at_once(self, block: int) -> int:
        """How many blocks of this many receivers fit."""
        needed = self._needed(block)
        if needed > self.limit:
            raise ValueError(
                f"a block of {block} receiver(s) needs {readable(needed)} of memory but the limit "
                f"is {readable(self.limit)}: raise --max-memory to at least {readable(needed)}"
            )
        return self.limit // needed

    def block(self) -> int:
        """Receivers in a block: whole tiles, and few enough for three blocks to fit."""
        method, tiling = self.job.method, self.job.tiling
        self.at_once(tiling.core)
        most = min(_BLOCK_BYTES[method] // self._gather[1], tiling.total // _FEWEST_BLOCKS[method])
        sizes = range(most // tiling.core * tiling.core, 0, -tiling.core)
        return next((n for n in sizes if 3 * self._needed(n) <= self.limit), tiling.core)


@contextmanager
def threads(job: Job, workers: int, blocks: int, room: int) -> Iterator[tuple[Submit, int]]:
    """Yield a way to start a block, and how many may be under way: one more than compute."""
    computing = max(min(workers, room, blocks), 1)
    # A tile's memory serves as many threads as it has receivers.
    each = max(min(workers, room * job.tiling.width) // computing, 1)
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
