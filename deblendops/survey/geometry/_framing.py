"""Between a file's traces, which overlap, and the records that they were cut from."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import ndimage

from ..._acquisition import Acquisition
from ...operators import Blending
from ._plan import LEAD, Plan

_RAMP = 10  # samples at the ends of a trace, where interpolation between samples is poor
_MARGIN = 16  # samples of the record that interpolation needs beyond a trace


class Framing:
    """The traces of some receivers. `delays` is (shots, receivers), in seconds after firing."""

    def __init__(self, plan: Plan, delays: np.ndarray, samples: int) -> None:
        self.acquisition, self.samples = plan.acquisition, samples
        self.offsets = np.maximum(delays - plan.onset, -plan.acquisition.dt)
        self.length = plan.acquisition.nsamples + LEAD

    def _alike(self) -> Iterator[tuple[np.ndarray, slice | np.ndarray]]:
        """Each pattern of offsets, and the receivers that share it."""
        if not np.ptp(self.offsets, axis=1).any():
            yield self.offsets[:, 0], slice(None)
            return
        patterns, which = np.unique(self.offsets, axis=1, return_inverse=True)
        for i, pattern in enumerate(patterns.T):
            yield pattern, np.flatnonzero(which.ravel() == i)

    def _windows(self, offsets: np.ndarray, margin: int, like: np.ndarray) -> Blending:
        plan = self.acquisition
        starts = plan.times + offsets - margin * plan.dt
        windows = Acquisition(starts, plan.dt, self.samples + 2 * margin, records=plan.records)
        return Blending(windows, receivers=like.shape[1], nsamples=self.length, dtype=like.dtype)

    def assemble(self, traces: np.ndarray, live: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the records, as the mean of the live traces over each sample, and their mask."""
        shape = (self.acquisition.nrecords, traces.shape[1], self.length)
        records, covered = np.zeros(shape, traces.dtype), np.zeros(shape, bool)
        edge = np.minimum(np.arange(self.samples), np.arange(self.samples)[::-1]) + 1
        ramp = np.sin(np.pi / 2 * np.minimum(edge / min(_RAMP, edge.max()), 1)) ** 2
        for offsets, which in self._alike():
            windows = self._windows(offsets, 0, traces[:, which])
            between = windows.acquisition.fractions[:, None, None] > 0
            trust = np.where(between, ramp, 1).astype(traces.dtype) * live[:, which, None]
            total = windows @ trust
            trust *= traces[:, which]
            covered[:, which] = total > 0.02
            records[:, which] = (windows @ trust) / np.where(total > 0.02, total, np.inf)
        return records, covered

    @property
    def interpolates(self) -> bool:
        """Whether any trace lies between the samples of its record."""
        starts = (self.acquisition.times[:, None] + self.offsets) / self.acquisition.dt
        return bool(np.any(np.abs(starts - starts.round()) > 1e-4))

    def mend(
        self, traces: np.ndarray, live: np.ndarray, find: Callable[..., Any]
    ) -> tuple[np.ndarray, list[tuple[int, int]]]:
        """Bridge the spikes in `traces`; return the records' spoiled samples, and counts of faults.

        Interpolation would smear spikes and round clipped crests off. So `find` is shown each
        receiver's records and mask with the traces put at the nearest whole samples.
        """
        plan, counts = self.acquisition, []
        starts = np.round((plan.times[:, None] + self.offsets) / plan.dt).astype(np.intp)
        spoiled = np.zeros((plan.nrecords, traces.shape[1], self.length), bool)
        for i in range(traces.shape[1]):
            shots = np.flatnonzero(live[:, i])
            places = (plan.records * self.length + starts[:, i])[shots, None] + np.arange(
                self.samples
            )
            records = np.zeros(spoiled[:, i].size, traces.dtype)
            covered, spiked, bad = np.zeros((3, records.size), bool)
            for at, trace in zip(places, traces[shots, i], strict=True):
                records[at] = np.where(np.abs(trace) > np.abs(records[at]), trace, records[at])
                covered[at] = True
            spikes, clipped = find(
                records.reshape(-1, self.length), covered.reshape(-1, self.length)
            )
            spiked[spikes] = bad[spikes] = bad[clipped] = True
            for shot, hit in zip(shots, spiked[places], strict=True):
                if hit.any():
                    trace, sound = traces[shot, i], np.flatnonzero(~hit)
                    trace[hit] = np.interp(np.flatnonzero(hit), sound, trace[sound])
            spoiled[:, i] = ndimage.maximum_filter1d(bad, 3).reshape(-1, self.length)
            counts.append((spikes.size, clipped.size))
        return spoiled, counts

    def cut(self, records: np.ndarray) -> np.ndarray:
        """Return each shot's window of the records."""
        traces = np.empty((*self.offsets.shape, self.samples), records.dtype)
        for offsets, which in self._alike():
            windows = self._windows(offsets, _MARGIN, records[:, which])
            traces[:, which] = (windows.H @ records[:, which])[..., _MARGIN:-_MARGIN]
        return traces

    def shift(self, data: np.ndarray, to_traces: bool) -> np.ndarray:
        """From shots that start at their firing time to traces with recording delays, or back."""
        plan = self.acquisition
        if plan.nt == self.samples:
            return data
        out = np.empty((*data.shape[:2], self.samples if to_traces else plan.nt), data.dtype)
        for offsets, which in self._alike():
            own = Acquisition(
                np.maximum(offsets, 0), plan.dt, self.samples, records=np.arange(plan.nshots)
            )
            part = data[:, which]
            delay = Blending(own, receivers=part.shape[1], nsamples=plan.nt, dtype=data.dtype)
            out[:, which] = (delay.H if to_traces else delay) @ part
        return out
