"""The other crews' shots as more lines of the plan."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._acquisition import Acquisition
from ...codes import Signature
from .._findings import OtherCrew
from .._result import DeblendResult
from ..geometry import MARGIN, Layout
from ._timeline import OneClock


@dataclass(frozen=True)
class Crews:
    """The plan and its layout, with the shots of the `found` crews after our own."""

    plan: Acquisition
    layout: Layout
    found: tuple[OtherCrew, ...] = ()

    @property
    def count(self) -> int:
        """Of our own shots."""
        return self.plan.nshots - sum(len(crew.times) for crew in self.found)

    def ours(self, result: DeblendResult) -> DeblendResult:
        if not self.found or result.found is None:
            return result
        own = slice(self.count)
        found = replace(result.found, strengths=result.found.strengths[own], crews=self.found)
        return replace(result, data=result.data[own], found=found)

    def and_one(self, line: OneClock, starts: np.ndarray, level: float) -> Crews:
        """With shots from these samples of the `line` on. Those in a pause leave free cells."""
        plan, layout = self.plan, self.layout
        records, times, clock = line.placed(starts)
        cells = np.flatnonzero(records >= 0)
        positions, codes = plan.positions, plan.codes
        if positions is not None:  # they serve only where a part of the survey is laid out anew
            along = np.multiply.outer(cells, np.ptp(positions, axis=0) / len(starts))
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
        size, first = len(starts) + 2 * MARGIN, layout.cell_count
        rows = np.r_[layout.rows + size * (layout.rows >= first), first + MARGIN + cells]
        assert layout.places is not None
        places = np.r_[layout.places, np.c_[cells, 0 * cells]]
        period = float(np.ptp(starts) / (len(starts) - 1) * plan.dt)
        crew = OtherCrew(period, clock[cells], records[cells], level)
        return Crews(
            plan, Layout([*layout.grids, (size,)], rows, layout.hosts, places), (*self.found, crew)
        )
