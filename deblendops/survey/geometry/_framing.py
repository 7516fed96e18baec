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
_COVERED = 0.02  # the least weight of the traces at a sample that counts as recorded
_MUTE_TAPER = 16  # samples beside a mute, that it may have weakened
_MARGIN = 16  # samples of the record that interpolation needs beyond a trace


def unmuted(traces: np.ndarray) -> np.ndarray:
    """The first and the last sample of each that lie clear of any zeros at its ends."""
    blank = np.stack([(traces[..., ::way] != 0).argmax(axis=-1) for way in (1, -1)], axis=-1)
    blank += _MUTE_TAPER * (blank > 0)
    return np.stack([blank[..., 0], traces.shape[-1] - 1 - blank[..., 1]], axis=-1)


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
        """Return the records, as the mean of the live traces over each sample, and their mask.

        Zeros at the end of a trace may be a mute or padding, so they give way to any other trace.
        """
        whole = np.full((1, 1, 2), [0, self.samples - 1])
        records, cover = self._mean(traces, live, whole)
        if np.any(live & (traces[..., whole[0, 0]] == 0).any(axis=2)):
            sound, sure = self._mean(traces, live, unmuted(traces))
            np.copyto(records, sound, where=sure > 0.5)
        return records, cover > _COVERED

    def _mean(
        self, traces: np.ndarray, live: np.ndarray, spans: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of each trace from the first to the last sample of its span; and the weights' sum."""
        shape = (self.acquisition.nrecords, traces.shape[1], self.length)
        records, cover = np.zeros(shape, traces.dtype), np.zeros(shape, traces.dtype)
        rise = min(_RAMP, (self.samples + 1) // 2)
        ramp = (np.sin(np.pi / 2 * np.arange(rise + 1) / rise) ** 2).astype(traces.dtype)
        times = np.arange(self.samples, dtype=np.int32)
        for offsets, which in self._alike():
            windows = self._windows(offsets, 0, traces[:, which])
            own = (spans[:, which] if spans.size > 2 else spans).astype(np.int32)
            edge = (np.minimum(times - own[..., :1], own[..., 1:] - times) + 1).clip(0, rise)
            between = windows.acquisition.fractions[:, None, None] > 0
            trust = np.where(between, ramp[edge], edge > 0) * live[:, which, None]
            cover[:, which] = total = windows @ trust
            trust *= traces[:, which]
            records[:, which] = (windows @ trust) / np.where(total > _COVERED, total, np.inf)
        return records, cover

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
