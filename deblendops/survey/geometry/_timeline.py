"""Where the traces of continuous records lie on one clock, which counts samples."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._acquisition import Acquisition
from ...operators import Blending
from ..formats import Dataset
from ._index import Receivers, Traces

_SNAP = 0.05  # samples; a start this near to where the trace before ended is taken to be there
_EDGE = 12  # samples beside a gap, where interpolation between samples is poor
_COMPARED = 200  # overlaps


class Track(NamedTuple):
    """One receiver's traces, in the order of time."""

    traces: np.ndarray
    begins: np.ndarray
    ends: np.ndarray  # the latest so far, which differs only where a trace lies inside another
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
        first, last = (
            np.searchsorted(self.ends, start, "right"),
            np.searchsorted(self.begins, start + len(out)),
        )
        fractions = (self.begins[first:last] % 1).round(4)
        for fraction in np.unique(fractions):
            samples, known = (np.zeros_like(out), np.zeros_like(mask)) if fraction else (out, mask)
            for i in first + np.flatnonzero(fractions == fraction):
                at, trace = int(self.begins[i] // 1) - start, self.traces[i : i + 1]
                low, high = max(at, 0), min(at + int(data.lengths(trace)[0]), len(out))
                if high > low:
                    samples[low:high] = data.window(int(trace[0]), low - at, high - at)
                    known[low:high] = True
            if fraction:  # this recorder sampled between the others' samples
                late = Acquisition([fraction], 1.0, len(out))
                samples = Blending(late, nsamples=len(out), dtype=out.dtype) @ samples[None]
                known = ndimage.minimum_filter1d(known, 2 * _EDGE + 1, mode="constant")
                out[known], mask[known] = samples[0, known], True


@dataclass(frozen=True)
class Timeline:
    tracks: list[Track]
    start: int | None = None  # of the clock, in microseconds from 1900
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, found: Traces, receivers: Receivers, begins: np.ndarray) -> Timeline:
        """From each trace's first sample on the clock; NaN leaves it out."""
        traces = np.flatnonzero((receivers.of >= 0) & np.isfinite(begins))
        traces = traces[np.lexsort((begins[traces], receivers.of[traces]))]
        counts = np.bincount(receivers.of[traces], minlength=len(receivers.labels))
        tracks = []
        for own in np.split(traces, np.cumsum(counts)[:-1]):
            lengths = found.data.lengths(own)
            firsts = _joined(begins[own], lengths)
            ends = np.maximum.accumulate(firsts + lengths)
            tracks.append(Track(own, firsts, ends, ~found.scan.dead[own]))
        return cls(tracks)

    @property
    def length(self) -> float:
        return max(float(track.ends[-1]) for track in self.tracks if len(track.ends))


def _joined(begins: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Put starts on a sample, or at the end of the trace before, where they nearly are."""
    begins = np.where(np.abs(begins - begins.round()) < 0.01, begins.round(), begins)
    for i in np.flatnonzero(begins[1:] % 1) + 1:
        if abs(begins[i] - begins[i - 1] - lengths[i - 1]) < _SNAP:
            begins[i] = begins[i - 1] + lengths[i - 1]
    return begins


def by_headers(found: Traces, receivers: Receivers) -> Timeline:
    """From the start times in the headers."""
    data, scan = found.data, found.scan
    timed = (scan.start >= 0) & (receivers.of >= 0) & (scan.live | (scan.kind < 2))
    first, delays = int(scan.start[timed].min()), scan.delay
    seconds = np.where(timed, (scan.start - first) / 1e6 + delays, np.nan)

    def timeline(seconds: np.ndarray, notes: tuple[str, ...] = ()) -> Timeline:
        begins = (seconds - np.nanmin(seconds)) / data.dt
        phases, counts = np.unique((begins[timed].round(3) % 1).round(3), return_counts=True)
        phase = phases[counts.argmax()] if counts.max() > np.sum(counts[phases == 0]) else 0.0
        start = first + round(1e6 * (np.nanmin(seconds) + phase * data.dt))
        return Timeline(Timeline.of(found, receivers, begins - phase).tracks, start, notes)

    placed, duration = timeline(seconds), data.samples * data.dt
    clash = _clash(data, placed)
    whole = not np.any(scan.start[timed] % 10**6) and not delays[timed].any()
    uneven = abs(duration - round(duration)) > 1e-3 * data.dt and duration > 2
    # Headers hold whole seconds, which such slices cannot all start on unless they overlap.
    if whole and uneven and (clash or _slips(placed, 1 / data.dt)):
        counts = np.round(seconds / duration)
        late = seconds - counts * duration
        slack = 1 - np.nanmax(late) + np.nanmin(late)
        if slack > 0:
            first += round(1e6 * np.nanmax(late))
            note = f"the record's start, and so each shot's time zero, is known to {slack:.2g} s"
            placed = timeline(counts * duration, (note,) * bool(np.nanmax(late) > 1e-6))
            clash = _clash(data, placed)
        elif not clash:
            raise ValueError(
                f"the slices of {data.name} last {duration:g} s, and their start times in whole "
                "seconds do not say where they lie after a gap: give each stretch by itself"
            )
    if clash:
        raise ValueError(
            f"{data.name}: {data.describe(clash[0])} and {data.describe(clash[1])} cover the same "
            "time on one receiver, but hold different samples. If they are different receivers, "
            "name the fields that tell them with --receiver-key; if they are shots, leave --nt out."
        )
    return placed


def _slips(timeline: Timeline, second: float) -> bool:
    """Whether any trace starts under a second after the one before has ended."""
    gaps = np.concatenate([track.begins[1:] - track.ends[:-1] for track in timeline.tracks])
    return bool(np.any((gaps > _SNAP) & (gaps < second)))


def _clash(data: Dataset, timeline: Timeline) -> tuple[int, int] | None:
    """Two traces of a receiver that overlap and disagree."""
    overlaps = [
        (track, i)
        for track in map(Track.alive, timeline.tracks)
        for i in np.flatnonzero(track.ends[:-1] - track.begins[1:] > 0.9)
    ]
    for track, i in overlaps[:: len(overlaps) // _COMPARED + 1]:
        (a, b), lag = track.traces[i : i + 2].tolist(), round(track.begins[i + 1] - track.begins[i])
        count = min(*(data.lengths(np.array([a, b])) - [lag, 0]), 4096)
        if count > 0:
            one, other = data.window(a, lag, lag + count), data.window(b, 0, count)
            if np.abs(one - other).max() > 0.02 * max(np.abs(one).max(), np.abs(other).max()):
                return a, b
    return None
