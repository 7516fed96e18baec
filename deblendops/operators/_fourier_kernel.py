"""The windowed Fourier frame, a strip at a time.

A *strip* is `LANES` successive time windows of every trace, one window in each vector lane. The
kernel walks down a strip in *bands* of half a window of rows. Each trace is transformed in time
once, into a ring that holds one window of rows, and all windows over that trace share the result.
The transform across traces, the job and the inverse then run on one frequency at a time, inside the
first-level cache. A frequency is skipped where the tapered sum of its magnitudes, which no
coefficient can exceed, is under the threshold. So is the way back for traces that gained nothing.

The last strip may hold only a few windows. Its bands are then cut into *stacks*, which lie side by
side in the lanes.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np

from solvers._native import (
    ITEM, LANES, Memory, Scalar, Variable, cases, codelet, fft, kernel, span, when,
)  # fmt: skip

from ._fourier_jobs import Analyse, Cells, Job, Peak, Predict, Shrink, Synthesise
from ._fourier_plain import RUN
from ._fourier_plan import Plan, Scratch
from ._fourier_time import Strip

_ROUNDING = 1.0001  # is allowed for in the bound


def scratch(plan: Plan, columns: int) -> tuple[np.ndarray, np.ndarray]:
    """For one thread: memory for `Scratch`, and for the places and ends of `_Band`."""
    indices = np.zeros(len(plan.weights) + 2 * (columns + 1), np.intp)
    return np.empty(plan.scratch[-1] + 16, plan.weights.dtype), indices


class _Band:
    """The windows of a band. `ends` has the frequency at which each column's sums end."""

    def __init__(self, job: Job, strip: Strip, indices: Memory) -> None:
        self.job, self.strip, self.plan = job, strip, strip.plan
        self.count, passes = strip.plan.weights.shape[0], strip.plan.across
        self.places, self.ends = indices, indices.at(self.count)
        self.run = RUN if isinstance(job, Predict) else 1
        # The first pass goes with the taper if it has twiddles, and the last with the shrinkage.
        self.radix, self.leaf = Variable(self.count.like(1)), Variable(self.count.like(1))
        with when(passes.length > 0):
            self.radix.set(passes.kind(0).equals(fft.TURNED).choose(self.count.like(4), 1))
            if isinstance(job, Shrink):
                last = passes.kind(passes.length - 1)
                self.leaf.set((last > 2).choose(last, 1))
        self.rows = self.radix() // 4, passes.length - (self.leaf() // 4).at_most(1)

    def _locate(self, top: Scalar, members: Memory) -> None:
        """Find a window's traces in the rings."""
        strip, width = self.strip, self.plan.members.shape[1]
        for i in span(strip.height):
            held = (top + i >= strip.first_row) & (top + i < strip.end_row)
            for j in span(width):
                inside, spare = held & (members[j] < strip.shape[1]), strip.shape[1]
                self.places[i * width + j] = inside.choose(
                    strip.place(top + i, members[j]), strip.place(top.like(0), spare)
                )

    def _may_count(self, band: Scalar, members: Memory, first: Scalar) -> Any:
        sizes = self.strip.memory.sizes.at(first * ITEM + (band & 1) * LANES)
        if isinstance(self.job, Analyse | Synthesise):
            return nullcontext()
        bound = Variable(sizes.full(0))
        for j in span(self.plan.members.shape[1]):
            for f in range(self.run):
                size = sizes.load((members[j] * self.strip.h + f) * ITEM)
                bound.set(bound() + size * self.plan.beside.splat(j))
        return when((bound() * bound() * sizes.full(_ROUNDING)).any_above(self.job.floor(sizes)))

    def _exchange(self, first: Scalar, back: bool) -> None:
        """Taper the traces from the ring of spectra into `work`, or add them to that of sums."""
        memory, plan = self.strip.memory, self.plan
        for f in span(first.like(self.run)):
            ring = (memory.sums if back else memory.spectra).at((first + f) * ITEM)
            for radix in cases(self.radix(), 1, 4):
                for n in span(step := self.count // radix):
                    work, apart = memory.work.at((f * self.count + n) * ITEM), [k * step for k in range(radix)]
                    traces = [ring.at(self.places.at(n)[k]) for k in apart]
                    weights = [plan.weights.at(n).splat(k) for k in apart]
                    for trace in traces:
                        trace.prefetch(ITEM)
                    if back:
                        values = [work.get(k) for k in apart]
                    else:
                        values = [x.get(0) * w for x, w in zip(traces, weights, strict=True)]
                    values = fft.turned(values, plan.across, n, back) if radix > 1 else values
                    for k, trace, weight, z in zip(apart, traces, weights, values, strict=True):
                        if back:
                            trace.put(0, trace.get(0) + z * weight)
                        else:
                            work.put(k, z)

    def _frequencies(self, band: Scalar, members: Memory) -> Iterator[Scalar]:
        located = Variable(band < -1)
        for first in span(self.strip.h, 0, self.run):
            with self._may_count(band, members, first):
                with when(located().equals(0)):
                    self._locate(band * self.plan.row_hop, members)
                    located.set(band > -1)
                yield first

    def work(self, band: Scalar, first_window: Scalar) -> None:
        job, plan, work = self.job, self.plan, self.strip.memory.work
        items, width = self.run * self.count, plan.members.shape[1]
        for window in span(plan.members.shape[0]):
            members, end = plan.members.at(window * width), Variable(band.like(0))
            for first in self._frequencies(band, members):
                if not isinstance(job, Synthesise):
                    self._exchange(first, False)
                    fft.run(work, items, plan.across, self.rows, False)
                left = job.do(Cells(plan, work, self.leaf(), (band, window, first_window), first))
                if not isinstance(job, Analyse | Peak):
                    with nullcontext() if left is None else when(left):
                        fft.run(work, items, plan.across, self.rows, True)
                        self._exchange(first, True)
                        end.set(first + self.run)
            for j in span(width):
                at = 2 * members[j] + (band & 1)
                self.ends[at] = self.ends[at].at_least(end())

    def finish(self, band: Scalar, out: Memory) -> None:
        """Add the rows that no later band holds to `out`."""
        for column in span(self.strip.shape[1]):
            end = self.ends[2 * column].at_least(self.ends[2 * column + 1])
            with when(end > 0):
                self.strip.write(band * self.plan.row_hop, column, end, out)
            self.ends[2 * column + (band + 1 & 1)] = 0


@codelet
def _sweep(
    job: Job, data: Sequence[Any], out: Memory, strips: list[Scalar], memory: Any, plan: Plan
) -> None:
    parts = Scratch(*(memory[0].aligned().at(plan.scratch[i]) for i in range(len(Scratch._fields))))
    h, ahead = plan.frequencies.shape[0], plan.down.shape[0] - plan.row_hop
    for i in span(plan.scratch[3], plan.scratch[1] - (h + 1) * ITEM, LANES):
        parts.spectra.store(i, out.full(0))  # its spare trace, the sums and the sizes
    for number in span(strips[1], strips[0], strips[2]):
        stacks = h.like(LANES) // (plan.time_windows - number * LANES)
        stacks = stacks.at_most(1 if isinstance(job, Analyse | Synthesise) else plan.bands).at_least(1)
        bands, start = (plan.bands + stacks - 1) // stacks, number * LANES * h - plan.time_lead
        strip = Strip(plan, parts, out.shape, start, stacks, bands * plan.row_hop)
        windows = _Band(job, strip, memory[1])
        for band in span(bands + 1, -1):
            if not isinstance(job, Synthesise):
                with when((band < bands) & (band * plan.row_hop + ahead >= 0)):
                    strip.read(band * plan.row_hop + ahead, *data)
            with when((band >= 0) & (band < bands)):
                windows.work(band, number * LANES)
            if not isinstance(job, Analyse | Peak):
                windows.finish(band, out)


@kernel
def sweep(job: Job, data: Any, out: np.ndarray, strips: Any, memory: Any, plan: Plan) -> None:
    """Do the `job` on a range of `strips`, and add what it gives to `out`: (rows, columns, time).

    The `data` are factors and as many arrays of that shape, whose sum is transformed. Neighbouring
    strips overlap.
    """
    _sweep(job, data, out, strips, memory, plan)
