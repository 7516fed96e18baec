"""The windowed Fourier frame, a strip at a time.

A *strip* is `LANES` successive time windows of every trace, one window in each vector lane. The
kernel walks down a strip in *bands* of half a window of rows. Each trace is transformed in time
once, into a ring that holds one window of rows, and all windows over that trace share the result.
The transform across traces, the job and the inverse then run on one frequency at a time, inside the
first-level cache. A frequency is skipped where the tapered sum of its magnitudes, which no
coefficient can exceed, is under the threshold. So is the way back for traces that gained nothing.

The last strip may hold only a few windows. Its bands are then cut into *stacks*, which lie side by
side in the lanes. A large array is swept in *patches* of rows and columns. Each computes all the
windows that reach it and writes only its own traces, so they leave no seam and can run at once.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from solvers._native import LANES, Memory, Scalar, span, traced, when

from ._fourier_bands import Band, CubeBand
from ._fourier_jobs import Analyse, Peak, ShrinkCube, SweepJob, Synthesise
from ._fourier_plan import Scratch, SweepPlan
from ._fourier_time import Strip


def scratch(plan: SweepPlan, columns: int) -> tuple[np.ndarray, np.ndarray]:
    """For one thread: zeros for `Scratch`, and for the places and ends of a `Band`."""
    indices = np.zeros(len(plan.mirror) + 2 * (columns + 1), np.intp)
    return np.zeros(plan.scratch[-1] + 16, plan.down.dtype), indices


@traced
def sweep(
    job: SweepJob,
    data: Memory,
    out: Memory,
    extent: list[Scalar],
    strips: list[Scalar],
    memory: Any,
    plan: SweepPlan,
) -> None:
    """Do the `job` on a range of `strips` of one `Patch`, and add what it gives to `out`.

    Both arrays begin at the patch's `first` sample. Neighbouring strips overlap.
    """
    parts = Scratch(*(memory[0].aligned().at(plan.scratch[i]) for i in range(len(Scratch._fields))))
    h, ahead = plan.frequencies.shape[0], plan.down.shape[0] - plan.row_hop
    for number in span(strips[1], strips[0]):
        stacks = h.like(1)
        if not isinstance(job, Analyse | Synthesise):
            stacks = ((number + 1) * LANES < plan.time_windows).choose(stacks, plan.stacks)
        bands, start = (plan.bands + stacks - 1) // stacks, number * LANES * h - plan.time_lead
        strip = Strip(plan, parts, extent, start, stacks, bands * plan.row_hop)
        windows = (CubeBand if isinstance(job, ShrinkCube) else Band)(job, strip, memory[1])
        for band in span(bands + 1, -1):
            if not isinstance(job, Synthesise):
                with when((band < bands) & (band * plan.row_hop + ahead >= 0)):
                    strip.read(band * plan.row_hop + ahead, data)
            with when((band >= 0) & (band < bands)):
                windows.work(band, number * LANES)
            if not isinstance(job, Analyse | Peak):
                windows.finish(band, out)
