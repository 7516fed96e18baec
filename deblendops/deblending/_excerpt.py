"""A part of a survey that can be solved by itself, for a trial that must not take long."""

from __future__ import annotations

import numpy as np

from .._acquisition import Acquisition
from ._records import Recorded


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
