"""Parts of a survey, in memory or on file, for the steps that serve all of its receivers."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

import numpy as np

from .._acquisition import Acquisition
from ._records import Recorded


def evenly_apart(receivers: np.ndarray, count: int) -> list[int]:
    """Up to so many of them."""
    places = ((np.arange(count) + 0.5) / count * len(receivers)).astype(int)
    return np.unique(receivers[places[places < len(receivers)]]).tolist()


class Spread(NamedTuple):
    """Memory counts in copies of one receiver's shots and records."""

    alive: np.ndarray  # the numbers of the live receivers
    total: int
    read: Callable[[Sequence[int]], Recorded]
    memory: float = np.inf
    taking: Callable[[int], AbstractContextManager[object]] = nullcontext  # for work on so many

    @classmethod
    def of(cls, recorded: Recorded) -> Spread:
        """If all receivers are dead, the first stands for them."""
        total = recorded.records.shape[1]
        heard = [*filter(recorded.is_heard, range(total))]
        return cls(np.array(heard or [0]), total, recorded.chosen)

    def apart(self, count: int) -> list[int]:
        return evenly_apart(self.alive, count)

    def sample(self, count: int) -> Recorded:
        return self.read(self.apart(count))

    def runs(self, count: int) -> Iterator[Recorded]:
        """All of them, up to so many neighbours at a time."""
        for run in np.array_split(self.alive, -(-len(self.alive) // count)):
            yield self.read(run.tolist())

    def working_on(self, count: int, each: int, besides: int = 0) -> AbstractContextManager[object]:
        """For a step on a sample, which holds so many copies for `each` receiver."""
        return self.taking(each * min(count, len(self.alive)) + besides)


def middle_shots(plan: Acquisition, count: int) -> np.ndarray:
    """Up to so many that were fired in a row, halfway through the survey."""
    first = max(plan.nshots - count, 0) // 2
    return np.sort(np.lexsort((plan.times, plan.records))[first : first + count])


def excerpt(
    recorded: Recorded, plan: Acquisition, shots: np.ndarray
) -> tuple[Recorded, Acquisition]:
    """The records and the plan of such `shots`. Samples that hold any other shot are not live."""
    if len(shots) == plan.nshots:
        return recorded, plan
    record = plan.records[shots].min()
    start = max(plan.starts[shots].min(), 0)
    few = Acquisition(
        (plan.times[shots] - start * plan.dt).clip(min(plan.times.min(), 0)),
        plan.dt,
        plan.nt,
        records=plan.records[shots] - record,
        lines=plan.lines[shots],
        positions=None if plan.positions is None else plan.positions[shots],
        codes=None if plan.codes is None else plan.codes[shots],
    )
    part = np.s_[record : record + few.nrecords, ..., start : start + few.nsamples]
    records = recorded.records[part].copy()
    alone = plan.fold(recorded.records.shape[-1])[part] == few.fold(records.shape[-1])
    live = np.broadcast_to(alone[:, None], records.shape)
    live = live & (True if recorded.live is None else recorded.live[part])
    return Recorded(records, live, kind=recorded.kind), few
