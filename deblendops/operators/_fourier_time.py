"""The Fourier kernel's transform in time: between a trace's samples and its place in a ring.

A real window ``x`` of ``2h`` samples is folded into ``(x[n] - i x[n + h]) exp(-i pi n / 2h)``. The
plain ``h``-point FFT of that holds the spectrum at the half-integer bins ``2m + 1/2``; those beyond
Nyquist are the conjugates of the remaining ones.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from solvers._native import (
    ITEM,
    LANES,
    QUAD,
    Complex,
    Memory,
    Scalar,
    Vector,
    cases,
    fft,
    span,
    vectors,
    when,
)

from ._fourier_plan import Scratch, SweepPlan

_AHEAD = 2  # traces that are fetched before they are needed
_LINE = 16  # single-precision numbers in a cache line


def _amplify(samples: Memory, count: Scalar, gain: Vector) -> None:
    """In a loop of its own: fused with a sum, it would make the order of the strips matter."""
    with when(gain.any_above(gain.full(1))):
        for t, lanes in vectors(count):
            samples.store(t, samples.load(t, lanes) * gain.shuffled(gain, range(lanes)))


@dataclass
class Strip:
    """`LANES` windows in time from sample `start` on; or fewer of each of some `stacks` of rows.

    `shape` is the `extent` of a `Patch`. Rows are counted from the top of the padding.
    """

    plan: SweepPlan
    memory: Scratch
    shape: Sequence[Scalar]
    start: Scalar
    stacks: Scalar
    apart: Scalar  # rows from one stack to the next

    def __post_init__(self) -> None:
        plan, stacked = self.plan, self.stacks > 1
        self.h, self.height = plan.frequencies.shape[0], plan.down.shape[0]
        self._lanes = [lane * self.h for lane in range(LANES)]
        self._share = self.h.like(LANES) // self.stacks * self.h  # of each half, for each stack
        # The other rows are zero in all lanes.
        self.first_row = (self.stacks < 2).choose(plan.row_lead, 0)
        last = self.apart + self.height - plan.row_hop
        self.end_row = stacked.choose(last, plan.row_lead + self.shape[0])

    def place(self, row: Scalar, column: Scalar) -> Scalar:
        """Of a trace in either ring."""
        return (column * self.height + (row & self.height - 1)) * (self.h + 1) * ITEM

    def _hop(self, top: Scalar) -> Iterator[Scalar]:
        return span((top + self.plan.row_hop).at_most(self.end_row), top.at_least(self.first_row))

    def _offset(self, row: Scalar, column: Scalar) -> Scalar:
        return (row - self.plan.row_lead) * self.shape[3] + column * self.shape[2]

    def _runs(
        self, row: Scalar, column: Scalar, halves: Scalar, length: Scalar, rows: Sequence[Any]
    ) -> Iterator[tuple[Scalar, Memory, Scalar, Vector]]:
        """Where a trace's samples lie in the data and in the line, their number, and their gain.

        In the line, the second halves of all windows follow the first ones. Only the range of
        `rows` counts.
        """
        for stack in span(self.stacks):
            own = row + stack * self.apart
            with when((own >= self.plan.row_lead + rows[0]) & (own < self.plan.row_lead + rows[1])):
                gain = self.plan.row_gains.splat(own - self.plan.row_lead)
                gain *= self.plan.column_gains.splat(column)
                for half in span(halves):
                    first = self.start + half * self.h
                    low, high = first.at_least(0), (first + length).at_most(self.shape[2])
                    at = half * LANES * self.h + stack * self._share + low - first
                    yield self._offset(own, column) + low, self.memory.line.at(at), high - low, gain

    def _coming(self, top: Scalar, row: Scalar, column: Scalar) -> Scalar:
        """The samples of a later trace: they lie too far off for the processor to foresee them."""
        over, last = row + _AHEAD >= top + self.plan.row_hop, column + 1 < self.shape[1]
        row = row + _AHEAD - (over & last).choose(self.plan.row_hop, 0)
        return self._offset(row, over.choose(last.choose(column + 1, 0), column)) + self.start

    def _quads(self, fetched: Memory) -> Iterator[tuple[Scalar, Memory, Memory]]:
        """Four samples at a time, with their items and factors. Fetching is spread over these."""
        for n in span(self.h, 0, QUAD):
            for line in range(0, QUAD * (LANES + 1), _LINE):
                fetched.at(n * (LANES + 1)).prefetch(line)
            yield n, self.memory.trace.at(n * ITEM), self.plan.fold.at(2 * n * ITEM)

    def _leaves(self) -> Iterator[tuple[Memory, list[Scalar]]]:
        """The items of each butterfly of the last pass, and their frequencies."""
        along = self.plan.along
        for radix in cases(along.kind(along.length - 1), 4, 8):
            for n in span(self.h, 0, radix):
                numbers = self.plan.frequencies.at(n)
                yield self.memory.trace.at(n * ITEM), [numbers[k] for k in range(radix)]

    def _turn(self, inverse: bool) -> None:
        along = self.plan.along
        fft.run(self.memory.trace, self.h, along, (0, along.length - 1), inverse, kinds=())

    def read(self, top: Scalar, data: Memory) -> None:
        """Bring a hop of rows into the ring, and tally their magnitudes."""
        plan, h, line, zero = self.plan, self.h, self.memory.line, data.full(0)
        # Without stacks, the second halves are the first ones of the next windows.
        plain, halves = self.stacks < 2, self.stacks.at_most(2)
        second, length = plain.choose(h, LANES * h), plain.choose((LANES + 1) * h, self._share)
        rows = 0, self.shape[0]
        edge = (self.start < 0) | (self.start + length > self.shape[2]) | (self.stacks > 1)
        for column in span(self.shape[1]):
            sizes = self.memory.sizes.at(column * h * ITEM)
            begun = sizes.at((top // plan.row_hop & 1) * LANES)
            for f in span(h):
                begun.store(f * ITEM, zero)
            for row in self._hop(top):
                for t in span(edge.choose(second + LANES * h, 0), 0, LANES):
                    line.store(t, zero)
                for at, into, count, gain in self._runs(row, column, halves, length, rows):
                    for t, lanes in vectors(count):
                        into.store(t, data.at(at).load(t, lanes))
                    _amplify(into, count, gain)
                for n, items, fold in self._quads(data.at(self._coming(top, row, column))):
                    pairs = zip(
                        *(line.at(n + at).columns(self._lanes) for at in (0, second)), strict=True
                    )
                    for j, (a, b) in enumerate(pairs):
                        items.put(j, fold.get(2 * j) * a + fold.get(2 * j + 1) * b)
                self._turn(False)
                tapers = [plan.down.splat(r & self.height - 1) for r in (row, row + plan.row_hop)]
                self._tally(self.memory.spectra.at(self.place(row, column)), sizes, tapers)

    def _tally(self, spectrum: Memory, sizes: Memory, tapers: list[Vector]) -> None:
        """Finish the FFT. A magnitude counts for both bands that hold its row."""
        for items, numbers in self._leaves():
            values = fft.dft([items.get(k) for k in range(len(numbers))])
            for f, z in zip(numbers, values, strict=True):
                spectrum.put(f, z)
                sizes.put(f, sizes.get(f) + Complex(*tapers) * z.power().sqrt())

    def write(self, top: Scalar, column: Scalar, end: Scalar, out: Memory) -> None:
        """Add a hop of rows from the ring of sums to `out`, and leave zeros.

        The frequencies from `end` on are zero, so one stands for all and the rest are not read.
        """
        zero, own = out.full(0), (column >= self.shape[6]) & (column < self.shape[7])
        for row in self._hop(top):
            sums = self.memory.sums.at(self.place(row, column))
            with when(own):
                self._write_trace(sums, end, (top, row, column), out)
            for f in span(end):
                sums.put(f, Complex(zero, zero))

    def _write_trace(self, sums: Memory, end: Scalar, at: Sequence[Scalar], out: Memory) -> None:
        h, line = self.h, self.memory.line
        for items, numbers in self._leaves():
            numbers = [f.at_most(end) for f in numbers]
            for k, z in enumerate(fft.undo([sums.get(f) for f in numbers])):
                items.put(k, z)
        self._turn(True)
        for n, items, fold in self._quads(out.at(self._coming(*at))):
            values = [items.get(j) for j in range(QUAD)]
            for half in range(2):
                parts = [(z * fold.get(2 * j + half).conj()).re for j, z in enumerate(values)]
                line.at(n + half * LANES * h).set_columns(self._lanes, parts)
        runs = self._runs(at[1], at[2], h.like(2), self._share, self.shape[4:6])
        for to, source, count, gain in runs:
            _amplify(source, count, gain)
            for t, lanes in vectors(count):
                out.at(to).store(t, out.at(to).load(t, lanes) + source.load(t, lanes))
