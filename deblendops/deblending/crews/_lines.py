"""The other crews' shots as more lines of the plan."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._acquisition import Acquisition
from ...codes import Signature
from .._findings import OtherCrew
from .._result import DeblendResult
from ..geometry import MARGIN, Layout
from ._timeline import OneClock
from ._tracking import FEWEST

_STEP = 0.9  # of a trace, from one of a crew's lines to the next


@dataclass(frozen=True)
class Crews:
    """The plan and its layout, with the shots of the `found` crews after our own.

    A crew that is heard for longer than our traces last takes several `lines`, one after another
    in time. Those are ranges of the plan's shots.
    """

    plan: Acquisition
    layout: Layout
    found: tuple[OtherCrew, ...] = ()
    lines: tuple[tuple[range, ...], ...] = ()

    @property
    def count(self) -> int:
        """Of our own shots."""
        return self.lines[0][0].start if self.found else self.plan.nshots

    def ours(self, result: DeblendResult) -> DeblendResult:
        if not self.found or result.found is None:
            return result
        own = slice(self.count)
        found = replace(result.found, strengths=result.found.strengths[own])
        return replace(result, data=result.data[own], found=found)

    def and_one(self, clock: OneClock, starts: np.ndarray, duration: float, level: float) -> Crews:
        """With shots that last for `duration` samples from these samples of the `clock` on."""
        nt = self.plan.nt
        count = math.ceil(max(duration - nt, 0) / (_STEP * nt)) + 1
        more, lines = self, []
        for later in np.arange(count) * round(_STEP * nt):
            first = more.plan.nshots
            more = more._and_line(*clock.placed(starts + later)[:2])
            lines.append(range(first, more.plan.nshots))
        records, _, times = clock.placed(starts)
        period = float(np.ptp(starts) / (len(starts) - 1) * self.plan.dt)
        crew = OtherCrew(period, times[records >= 0], records[records >= 0], level)
        return replace(more, found=(*self.found, crew), lines=(*self.lines, tuple(lines)))

    def _and_line(self, records: np.ndarray, times: np.ndarray) -> Crews:
        """Shots that are in no record leave free cells."""
        plan, layout = self.plan, self.layout
        cells = np.flatnonzero(records >= 0)
        if len(cells) < FEWEST:
            return self
        positions, codes = plan.positions, plan.codes
        if positions is not None:  # they serve only where a part of the survey is laid out anew
            along = np.multiply.outer(cells, np.ptp(positions, axis=0) / len(times))
            positions = np.r_[positions, positions.min(axis=0) + along]
        if isinstance(codes, Signature):
            common = np.tile(codes.values.mean(axis=0), (len(cells), 1))
            codes = Signature(np.r_[codes.values, common])
        labels = np.unique(plan.lines, return_inverse=True)[1]
        plan = plan.replace(
            times=np.r_[plan.times, times[cells]],
            records=np.r_[plan.records, records[cells]],
            lines=np.r_[labels, np.full(len(cells), labels.max() + 1)],
            positions=positions,
            codes=codes,
        )
        size, first = len(times) + 2 * MARGIN, layout.cell_count
        rows = np.r_[layout.rows + size * (layout.rows >= first), first + MARGIN + cells]
        assert layout.places is not None
        places = np.r_[layout.places, np.c_[cells, 0 * cells]]
        grids = [*layout.grids, (size,)]
        return replace(self, plan=plan, layout=Layout(grids, rows, layout.hosts, places))
