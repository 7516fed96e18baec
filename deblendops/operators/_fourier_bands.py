"""The Fourier kernel's transform across traces: from one ring, through a job, into the other."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import nullcontext

from solvers._native import ITEM, LANES, Complex, Memory, Scalar, Variable, cases, fft, span, when

from ._fourier_jobs import Analyse, Cells, Peak, Predict, Shrink, ShrinkCube, SweepJob, Synthesise
from ._fourier_plain import RUN
from ._fourier_time import Strip

_ROUNDING = 1.0001  # is allowed for in the bound


class Band:
    """The windows of a band. `ends` has the frequency at which each column's sums end."""

    def __init__(self, job: SweepJob, strip: Strip, indices: Memory) -> None:
        self.job, self.strip, self.plan, self.memory = job, strip, strip.plan, strip.memory
        self.windows, self.width = self.plan.members.shape
        self.run, cube = RUN if isinstance(job, Predict) else 1, isinstance(job, ShrinkCube)
        # The traces that are transformed together.
        self.count = strip.height if cube else strip.height * self.width
        self.passes = passes = self.plan.rowwise if cube else self.plan.across
        self.places, self.ends = indices, indices.at(strip.height * self.width)
        # The first pass goes with the taper if it has twiddles, and the last with the shrinkage.
        radix, leaf = Variable(self.count.like(1)), Variable(self.count.like(1))
        with when(passes.length > 0):
            radix.set(passes.kind(0).equals(fft.TURNED).choose(radix() * 4, 1))
            if isinstance(job, Shrink) and not cube:
                last = passes.kind(passes.length - 1)
                leaf.set((last > 2).choose(last, 1))
        self.radix, self.leaf = radix(), leaf()
        self.rows = self.radix // 4, passes.length - (self.leaf // 4).at_most(1)

    def _rows(self, band: Scalar) -> Iterator[tuple[Scalar, Scalar, Scalar]]:
        """Each one's number in the window and in the strip, and whether it is in the rings."""
        for i in span(self.strip.height):
            row = band * self.plan.row_hop + i
            yield i, row, (row >= self.strip.first_row) & (row < self.strip.end_row)

    def _locate(self, band: Scalar, members: Memory) -> None:
        """Find a window's traces in the rings."""
        plan, weights = self.plan, self.memory.weights
        for i, row, held in self._rows(band):
            for j in span(self.width):
                inside = held & (members[j] < self.strip.shape[1])
                weight = plan.down.load(i, 1) * plan.beside.load(j, 1) * weights.full(inside, 1)
                self.places[i * self.width + j] = inside.choose(
                    self.strip.place(row, members[j]), 0
                )
                weights.store(i * self.width + j, weight)

    def _may_count(self, band: Scalar, members: Memory, first: Scalar) -> Scalar:
        if isinstance(self.job, Analyse | Synthesise):
            return first >= 0
        sizes = self.memory.sizes.at(first * ITEM + (band & 1) * LANES)
        bound = Variable(sizes.full(0))
        for j in span(self.width):
            for f in range(self.run):
                size = sizes.load((members[j] * self.strip.h + f) * ITEM)
                bound.set(bound() + size * self.plan.beside.splat(j))
        return (bound() * bound() * sizes.full(_ROUNDING)).any_above(self.job.floor(sizes))

    def _exchange(self, ring: Memory, work: Memory, back: bool, coming: list[Scalar]) -> None:
        """Taper the traces from the `ring` into `work`, or add them back.

        What lies at the `coming` distances from them is fetched meanwhile.
        """
        for radix in cases(self.radix, 1, 4):
            apart = [k * (step := self.count // radix) for k in range(radix)]
            for n in span(step):
                items = work.at(n * ITEM)
                traces = [ring.at(self.places.at(n)[k]) for k in apart]
                weights = [self.memory.weights.at(n).splat(k) for k in apart]
                for trace in traces:
                    for distance in coming:
                        trace.prefetch(distance)
                if back:
                    values = [items.get(k) for k in apart]
                else:
                    values = [x.get(0) * w for x, w in zip(traces, weights, strict=True)]
                values = fft.turned(values, self.passes, n, back) if radix > 1 else values
                for k, trace, weight, z in zip(apart, traces, weights, values, strict=True):
                    if back:
                        trace.put(0, trace.get(0) + z * weight)
                    else:
                        items.put(k, z)

    def _transform(self, at: Scalar, work: Memory, back: bool, coming: list[Scalar]) -> None:
        """Between a `run` of frequencies, from this place in the rings on, and `work`."""
        ring = self.memory.sums if back else self.memory.spectra
        for f in span(at.like(self.run)):  # one at a time stays in the first-level cache
            items = work.at(f * self.count * ITEM)
            if back:
                fft.run(items, self.count, self.passes, self.rows, True)
            self._exchange(ring.at(at + f * ITEM), items, back, coming)
            if not back:
                fft.run(items, self.count, self.passes, self.rows, False)

    def _reaches(self, band: Scalar, column: Scalar, end: Scalar) -> None:
        at = 2 * column + (band & 1)
        self.ends[at] = self.ends[at].at_least(end)

    def work(self, band: Scalar, first_window: Scalar) -> None:
        job, work = self.job, self.memory.work
        frequencies = job.end if isinstance(job, Predict) else self.strip.h
        for window in span(self.windows):
            members = self.plan.members.at(window * self.width)
            end, lost = Variable(band.like(0)), Variable(band >= 0)
            for first in span(frequencies, 0, self.run):
                with when(self._may_count(band, members, first)):
                    with when(lost()):
                        self._locate(band, members)
                        lost.set(band < 0)
                    if not isinstance(job, Synthesise):
                        self._transform(first * ITEM, work, False, [band.like(ITEM)])
                    left = job.do(
                        Cells(self.plan, work, self.leaf, (band, window, first_window), first)
                    )
                    if not isinstance(job, Analyse | Peak):
                        with nullcontext() if left is None else when(left):
                            self._transform(first * ITEM, work, True, [])
                            end.set(first + self.run)
            for j in span(self.width):
                self._reaches(band, members[j], end())

    def finish(self, band: Scalar, out: Memory) -> None:
        """Add the rows that no later band holds to `out`."""
        for column in span(self.strip.shape[1]):
            end = self.ends[2 * column].at_least(self.ends[2 * column + 1])
            with when(end > 0):
                self.strip.write(band * self.plan.row_hop, column, end, out)
            self.ends[2 * column + (band + 1 & 1)] = 0


class CubeBand(Band):
    """Shrinks a cube sooner: both windows over a column share its transform down the rows.

    Window w spans the *blocks* w and w + 1 of columns. `work` holds two, and then their sums.
    """

    job: ShrinkCube

    def _block(self, number: Scalar) -> Memory:
        return self.memory.work.at((number & 1) * (self.width // 2) * self.count * ITEM)

    def _columns(self, block: Scalar) -> Iterator[tuple[Scalar, Memory, Memory]]:
        """Each one of the data in this block, with its items and their sums."""
        first = block * (self.width // 2) - self.plan.column_lead
        for column in span(
            (first + self.width // 2).at_most(self.strip.shape[1]), first.at_least(0)
        ):
            items = self._block(block).at((column - first) * self.count * ITEM)
            yield column, items, items.at(self.width * self.count * ITEM)

    def _shrink(self, window: Scalar, left: Variable) -> None:
        members, work = self.plan.members.at(window * self.width), self.memory.work
        for radix in cases(self.width, 4, 8):
            tapers = [
                self.plan.beside.splat(j) * work.full(members[j] < self.strip.shape[1])
                for j in range(radix)
            ]
            apart = [j * self.count for j in range(radix // 2)]
            for n in span(self.count):
                halves = [self._block(window + half).at(n * ITEM) for half in range(2)]
                items = [half.get(j) for half in halves for j in apart]
                items = [z * taper for z, taper in zip(items, tapers, strict=True)]
                sums = [(half.at(radix * self.count * ITEM), j) for half in halves for j in apart]
                for found in filter(None, self.job.firm(items, work, left)):
                    for (half, j), z, taper in zip(sums, found, tapers, strict=True):
                        half.put(j, half.get(j) + z * taper)

    def work(self, band: Scalar, first_window: Scalar) -> None:
        strip, memory, zero, no = self.strip, self.memory, self.memory.work.full(0), band < 0
        for i, row, held in self._rows(band):
            self.places[i] = strip.place(row, row.like(0))
            memory.weights.store(i, self.plan.down.load(i, 1) * memory.weights.full(held, 1))
        pitch = strip.place(band.like(0), band.like(1))
        coming = [pitch, self.plan.scratch[1]]  # the next column, and this one's sums
        for f in span(strip.h):
            before, gained = Variable(no), Variable(no)  # of the window and the block before
            for block in span(self.windows + 2):
                members = self.plan.members.at(block.at_most(self.windows - 1) * self.width)
                counts = (block < self.windows) & self._may_count(band, members, f)
                left = Variable(no)
                with when(counts | before()):
                    for column, items, sums in self._columns(block):
                        self._transform(column * pitch + f * ITEM, items, False, coming)
                        for n in span(self.count):
                            sums.put(n, Complex(zero, zero))
                with when(before()):
                    self._shrink(block - 1, left)
                with when(gained() | left()):
                    for column, _, sums in self._columns(block - 1):
                        self._transform(column * pitch + f * ITEM, sums, True, [])
                        self._reaches(band, column, f + 1)
                before.set(counts)
                gained.set(left())
