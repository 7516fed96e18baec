"""The records on one clock, with the pauses put back that a plan leaves out."""

from __future__ import annotations

import numpy as np

from ..._acquisition import Acquisition

_LONGEST_PAUSE = 120.0  # seconds; no vessel is followed across a longer one
_LEAD = 24  # samples before a shot that belong to its stretch of the records


class OneClock:
    """`skipped` are the seconds from each shot's time in the plan to its time on the clock.

    Without them, the records lie end to end. `interval` is that of each of our own sources, whose
    rhythm the times of several vessels together may lack.
    """

    def __init__(
        self, plan: Acquisition, length: int, skipped: np.ndarray | None, interval: float
    ) -> None:
        self._plan = plan
        self.interval = interval
        order = np.lexsort((plan.times, plan.records))
        skipped = np.zeros(plan.nshots) if skipped is None else skipped
        fresh = np.diff(plan.records[order], prepend=-1) != 0
        begins = fresh | (np.abs(np.diff(skipped[order], prepend=0)) > plan.dt / 2)
        firsts = order[begins]
        # These describe the stretches that have no pause in them.
        self._records, self._skipped = plan.records[firsts], skipped[firsts]
        self._starts = np.where(fresh[begins], 0, (plan.starts[firsts] - _LEAD).clip(0))
        self._ends = np.where(np.r_[fresh[begins][1:], True], length, np.roll(self._starts, -1))
        pauses = np.diff(self._skipped, prepend=0).clip(0, _LONGEST_PAUSE) * ~fresh[begins]
        self._offsets = self._records * length + np.cumsum(pauses) / plan.dt
        self._whole = np.rint(self._offsets).astype(int)
        self.size = int(self._whole[-1] + length)
        self.ours = np.sort(plan.starts[order] + self._whole[np.cumsum(begins) - 1])

    def spread(self, records: np.ndarray) -> np.ndarray:
        """(receivers, size) from (records, receivers, samples), with zeros in the pauses."""
        if len(self._whole) == 1 and len(records) == 1:
            return records[0]
        out = np.zeros((records.shape[1], self.size), records.dtype)
        for record, start, end, at in zip(
            self._records, self._starts, self._ends, self._whole, strict=True
        ):
            out[:, start + at : end + at] = records[record, :, start:end]
        return out

    def placed(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The records of shots from these `samples` on, their times, and those on the clock.

        The record is -1 for a shot that lies in a pause, or starts before its record does.
        """
        at = np.searchsorted(self._starts + self._whole, samples + self._plan.nt // 2, "right")
        after = at.clip(max=len(self._whole) - 1)
        at = (at - 1).clip(0)
        at = np.where(samples < self._ends[at] + self._whole[at] - self._plan.nt // 2, at, after)
        starts = samples - self._whole[at]
        inside = (starts >= (self._starts[at] - self._plan.nt).clip(0)) & (starts < self._ends[at])
        times = starts * self._plan.dt
        return np.where(inside, self._records[at], -1), times, times + self._skipped[at]
