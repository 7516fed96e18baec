"""Read one receiver's continuous record on the survey's clock, whatever its own clock did."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ... import _checks, _gaps
from ..._acquisition import Acquisition
from ...operators import Blending
from ..formats import FOLLOWS, ON_TIME, Dataset

_EDGE = 12  # samples beside a gap, where interpolation between samples is poor


class Track(NamedTuple):
    """One receiver's traces, in the order of time. Sample `n` of one is at ``begin + n * pace``."""

    traces: np.ndarray
    begins: np.ndarray
    ends: np.ndarray  # the latest so far, which differs only where a trace lies inside another
    paces: np.ndarray
    live: np.ndarray

    def alive(self) -> Track:
        return self if self.live.all() else Track(*(values[self.live] for values in self))

    def first_within(self, starts: np.ndarray, count: int) -> np.ndarray:
        """The first trace with a part of the `count` samples from each start on, or -1."""
        if not len(self.traces):
            return np.full(len(starts), -1)
        places = np.minimum(np.searchsorted(self.ends, starts, side="right"), len(self.traces) - 1)
        inside = (self.ends[places] > starts) & (self.begins[places] < starts + count - 1e-6)
        return np.where(inside, self.traces[places], -1)

    def covered(self, starts: np.ndarray, count: int) -> np.ndarray:
        """How many of those samples were recorded."""
        if not len(self.traces):
            return np.zeros(len(starts))
        begins = np.maximum(self.begins, np.r_[-np.inf, self.ends[:-1]])
        sums = np.r_[0, np.cumsum(self.ends - begins)].repeat(2)[1:-1]
        edges = np.c_[begins, self.ends].ravel()
        return np.interp(starts + count, edges, sums) - np.interp(starts, edges, sums)

    def read(self, data: Dataset, start: int, out: np.ndarray, mask: np.ndarray) -> None:
        """Fill `out` with the samples from `start` on, and mark those that were recorded."""
        first = np.searchsorted(self.ends, start - 2 * _EDGE, "right")
        own = np.arange(first, np.searchsorted(self.begins, start + len(out) + 2 * _EDGE))
        lengths = data.lengths(self.traces[own])
        joins = self.begins[own[1:]] - (self.begins[own] + lengths * self.paces[own])[:-1]
        for run in np.split(own, np.flatnonzero(np.abs(joins) >= FOLLOWS) + 1) if own.size else ():
            self._read_run(data, run, start, out, mask)

    def _read_run(
        self, data: Dataset, run: np.ndarray, start: int, out: np.ndarray, mask: np.ndarray
    ) -> None:
        """From traces that follow each other without a gap."""
        lengths, begins = data.lengths(self.traces[run]), self.begins[run] - start
        firsts = np.cumsum(lengths) - lengths
        counts = np.c_[firsts, firsts + lengths - 1].ravel()
        times = np.c_[begins, begins + (lengths - 1) * self.paces[run]].ravel()
        shift = round(times[0])
        on_grid = np.abs(times - counts - shift).max() < ON_TIME
        margin = 0 if on_grid else _EDGE
        low = max(int(np.ceil(times[0] - ON_TIME)) + margin, 0)
        high = min(int(times[-1] + ON_TIME + 1) - margin, len(out))
        if high <= low:
            return

        def recorded(a: int, b: int) -> np.ndarray:
            samples = np.zeros(b - a, out.dtype)
            for trace, first, length in zip(self.traces[run], firsts, lengths, strict=True):
                if (end := min(b, first + length)) > (at := max(a, first)):
                    samples[at - a : end - a] = data.window(int(trace), at - first, end - first)
            return samples

        if on_grid:
            out[low:high], mask[low:high] = recorded(low - shift, high - shift), True
            return
        # Within a block the clocks differ by a constant, so it is cut out as a shot would be.
        size = int(np.clip(ON_TIME / (np.abs(self.paces[run] - 1).max() + 1e-12), 8, 64))
        blocks = np.arange(low, high, size)
        middles = np.minimum(blocks + size / 2, times[-1])
        places = np.interp(middles, times, counts) - (middles - blocks) - _EDGE
        first = int(np.floor(places[0]))
        cuts = Acquisition(places - first, 1.0, size + 2 * _EDGE)
        samples = recorded(first, first + cuts.nsamples)
        cut = Blending(cuts, dtype=samples.dtype).H @ samples[None]
        out[low:high], mask[low:high] = cut[:, _EDGE:-_EDGE].ravel()[: high - low], True
        numbers = first + np.arange(len(samples))
        if len(gaps := _gaps.filled_gaps(samples, (numbers >= 0) & (numbers <= counts[-1]))):
            _checks.warn(_gaps.MESSAGE)  # interpolation has hidden them from later steps
            for a, b in np.interp(gaps + first, counts, times).astype(int) + [-_EDGE, _EDGE]:
                out[max(a, 0) : max(b, 0)], mask[max(a, 0) : max(b, 0)] = 0, False
