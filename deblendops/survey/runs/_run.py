"""Fill an output a block of receivers at a time, so that a stopped run can go on."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ... import _checks, _threads
from ..formats import PathLike
from . import _memory, _pools
from ._device import Device
from ._journal import Journal, Migration
from ._monitor import Monitor, Status
from ._output import beside
from ._scratch import on_scratch, require_space, tidy
from ._task import Facts, Job, Task

SMALL = 2**25  # bytes that work outside the blocks may always take
Progress = Callable[[int, int], object]


@dataclass(frozen=True)
class RunOptions:
    """How to run, as for `deblend_file`."""

    workers: int | None = None
    max_memory: str | int | None = None
    scheduler: str | None = None
    resume: bool = False
    overwrite: bool = False
    progress: Progress | None = None
    device: str = "cpu"
    scratch: PathLike | None = None
    status: Status | None = None

    def __post_init__(self) -> None:
        self.free_on_device()  # one that is missing is refused before anything is read

    def free_on_device(self) -> float:
        """In bytes. A cluster's workers have their own devices, and check them for each block."""
        device = Device(self.device)
        return float("inf") if self.scheduler else device.opened()[1]


class Outcome(NamedTuple):
    """A working file that is complete, and how it came about."""

    journal: Journal
    allowance: Sequence[Any]
    sizes: list[int]  # of the blocks
    facts: list[Facts]
    resumed: int  # blocks that an earlier run had finished


class Run:
    """Its target must be claimed."""

    def __init__(self, target: Path, options: RunOptions) -> None:
        self.target, self.options = target, options
        self.workers = _threads.worker_count(options.workers)
        self.limit = _memory.parse_size(options.max_memory)
        self.warnings: list[str] = []
        self.notes: list[str] = []  # on the run that it goes on from
        self.scratch = target.parent if options.scratch is None else Path(options.scratch)
        require_space(self.scratch, 0)
        self.monitor = Monitor(beside(target, ".stages"), options.status)
        self._began = time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    def warn(self, notes: Iterable[str]) -> None:
        for note in notes:
            # Blocks repeat a warning with figures of their own.
            if not any(
                _checks.wording(note) == _checks.wording(earlier) for earlier in self.warnings
            ):
                self.warnings.append(note)
                _checks.warn(note)

    def within_limit(self, needed: int) -> AbstractContextManager[None]:
        """For work outside the blocks that takes about so many bytes: on scratch, if need be."""
        return on_scratch(self.scratch, 2 * needed * (needed > max(self.limit, SMALL)))

    def require_memory(self, job: Job) -> None:
        _memory.at_once(job, job.cost.core, self.limit)

    @contextmanager
    def completed(
        self, task: Task, notes: Iterable[str], migrate: Migration | None = None
    ) -> Iterator[Outcome]:
        """Do the task, and warn of `notes` once it is known to fit in memory."""
        allowance = _memory.fitting_allowance(task, self.limit)
        size = _memory.block_size(task.job(allowance), self.limit)
        if self.options.scheduler is None:
            require_space(self.scratch, task.job(allowance).cost.scratch)
        for note in notes:
            self.warnings.append(note)
            _checks.warn(note)
        with Journal(self.target, task.layout, self.monitor) as journal:
            if self.options.resume and journal.has_work:
                with _checks.collected_warnings() as said:
                    size, kept = journal.resume(task.identity, migrate)
                self.notes += map(str, said)
                fits = kept and task.job(kept).memory(size) <= self.limit
                allowance = (
                    kept if kept and fits else _memory.fitting_allowance(task, self.limit, size)
                )
            else:
                if journal.has_work:
                    self.warn([f"starting {self.target} again; --resume would have gone on"])
                journal.begin(task.identity, {"block": size, "room": allowance})
            journal.worth_keeping = task.resumable
            self.monitor.begin([task.identity, allowance[:2]], task.receivers)
            resumed, blocks = len(journal.done), _threads.blocks(task.receivers, size)
            self._fill(task, task.job(allowance), journal, size)
            sizes = [block.stop - block.start for block in blocks]
            facts = [journal.done[i] for i in range(len(blocks))]
            yield Outcome(journal, allowance, sizes, facts, resumed)

    def _fill(self, task: Task, job: Job, journal: Journal, size: int) -> None:
        def tell(receivers: range) -> None:
            done = sum(blocks[i].stop - blocks[i].start for i in journal.done)
            self.monitor.finished(receivers, done)
            if self.options.progress is not None:
                self.options.progress(done, task.receivers)

        blocks, fit = _threads.blocks(task.receivers, size), _memory.at_once(job, size, self.limit)
        left = {i: range(b.start, b.stop) for i, b in enumerate(blocks) if i not in journal.done}
        for facts in journal.done.values():
            self.warn(facts["warnings"])
        pool = _pools.threads(job, self.workers, len(left), fit, self.monitor)
        if self.options.scheduler is not None:
            pool = _pools.cluster(job, self.options.scheduler, fit, self.warn)
        tell(range(0))
        with pool as started:
            work = ((i, task.block(job, span)) for i, span in left.items())
            for i, (indices, raw, facts) in _pools.completed(started, work):
                journal.write(indices, raw)
                del raw
                tidy()
                journal.finished(i, facts)
                self.warn(facts["warnings"])
                tell(left[i])
        for indices, raw in task.auxiliary_traces():
            journal.write(indices, raw)
