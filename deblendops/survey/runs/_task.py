"""What a run asks of the method that it is handed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, Protocol

import numpy as np

Facts = dict[str, Any]  # on a block, fit for JSON; "warnings" is a list of sentences


class FileLayout(NamedTuple):
    """The working file: a head, traces of one size, and a trailer."""

    head: bytes
    stride: int
    traces: int
    trailer: bytes

    @property
    def end(self) -> int:
        return len(self.head) + self.stride * self.traces


class Cost(NamedTuple):
    """How a job's receivers can be cut into blocks."""

    core: int  # receivers that are solved as one
    width: int  # the same, with the halo that only lends its data
    largest: int  # a larger block gains nothing
    part: str = "receiver"  # what is counted, in other tasks than deblending
    large: bool = False  # whether one receiver is work enough for all the threads
    scratch: int = 0  # bytes of disk for a block that does not fit in memory; it is one core


class Job(Protocol):
    """The part of a task that is sent to threads and to other machines."""

    @property
    def cost(self) -> Cost: ...

    def memory(self, receivers: int) -> int:
        """The bytes that a block of this size takes."""

    def run(
        self, block: Any, workers: int = 1, turn: AbstractContextManager[Any] | None = None
    ) -> tuple[np.ndarray, np.ndarray, Facts]:
        """Read, then compute in its `turn`; return trace numbers, their bytes, and facts."""


class Task(Protocol):
    receivers: int
    layout: FileLayout
    identity: dict[str, Any]  # what must be the same for a stopped run to go on
    resumable: bool
    allowances: Sequence[Sequence[Any]]  # ways to do the job, each in less memory than the last

    def job(self, allowance: Sequence[Any]) -> Job: ...

    def block(self, job: Any, wanted: range) -> Any:
        """What `job` needs to know to do these receivers, their halo included."""

    def auxiliary_traces(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The numbers and bytes of the traces that are in no block."""
