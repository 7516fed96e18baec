"""Where the traces of continuous records lie on one clock, which counts nominal samples."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import formats, logs
from ..formats import Dataset
from ._index import Receivers, Traces
from ._track import FOLLOWS, Track

_ON_TIME = 0.05  # samples
_DRIFT = 1e-4  # the most that a clock runs fast or slow without saying so
_COMPARED = 200  # overlaps


@dataclass(frozen=True)
class Timeline:
    tracks: list[Track]
    start: int | None = None  # of the clock, in microseconds from 1900
    notes: tuple[str, ...] = ()
    basis: int = 0  # its time basis code

    @classmethod
    def of(cls, found: Traces, receivers: Receivers, begins: np.ndarray) -> Timeline:
        """From each trace's first sample on the clock; NaN leaves it out."""
        traces = np.flatnonzero((receivers.of >= 0) & np.isfinite(begins))
        traces = traces[np.lexsort((begins[traces], receivers.of[traces]))]
        counts = np.bincount(receivers.of[traces], minlength=len(receivers.labels))
        tracks = []
        for own in np.split(traces, np.cumsum(counts)[:-1]):
            lengths = found.data.lengths(own)
            firsts = np.where(
                abs(begins[own] - begins[own].round()) < 0.01, begins[own].round(), begins[own]
            )
            paces = found.data.paces(own)
            paces = paces + _drift(firsts, lengths * paces)
            ends = firsts + lengths * paces
            ends[:-1] = np.where(np.abs(firsts[1:] - ends[:-1]) < FOLLOWS, firsts[1:], ends[:-1])
            live = ~found.scan.dead[own]
            tracks.append(Track(own, firsts, np.maximum.accumulate(ends), paces, live))
        return cls(tracks)

    @property
    def length(self) -> float:
        return max(float(track.ends[-1]) for track in self.tracks if len(track.ends))


def _drift(begins: np.ndarray, lengths: np.ndarray) -> float:
    """How much longer than stated the traces last, if most joins between them agree on that."""
    late, lengths = np.diff(begins) - lengths[:-1], lengths[:-1]
    near = np.abs(late) < FOLLOWS + _DRIFT * lengths
    near &= (np.abs(late - late.round()) > 0.01) | (np.abs(late) < FOLLOWS)  # else samples repeat
    if near.sum() < 2:
        return 0.0
    drift = float(np.median(late[near] / lengths[near]))
    return drift * bool(np.mean(np.abs(late - drift * lengths)[near] < _ON_TIME) > 0.5)


def _starts(found: Traces, timed: np.ndarray) -> tuple[np.ndarray, int]:
    """The headers' times on one basis, and its code. GPS time beside others is turned into UTC."""
    starts, bases = found.scan.start, found.scan.basis
    if (gps := timed & (bases == formats.GPS)).sum() in (0, timed.sum()):
        return starts, int(bases[timed][0])
    return starts - gps * 10**6 * logs.leap_seconds(starts[gps].min() / 1e6), formats.UTC


def by_headers(found: Traces, receivers: Receivers) -> Timeline:
    """From the start times in the headers."""
    data, scan = found.data, found.scan
    timed = (scan.start >= 0) & (receivers.of >= 0) & (scan.live | (scan.kind < 2))
    starts, basis = _starts(found, timed)
    first, delays = int(starts[timed].min()), scan.delay
    seconds = np.where(timed, (starts - first) / 1e6 + delays, np.nan)

    def timeline(seconds: np.ndarray, notes: tuple[str, ...] = ()) -> Timeline:
        begins = (seconds - np.nanmin(seconds)) / data.dt
        phases, counts = np.unique((begins[timed].round(3) % 1).round(3), return_counts=True)
        phase = phases[counts.argmax()] if counts.max() > np.sum(counts[phases == 0]) else 0.0
        start = first + round(1e6 * (np.nanmin(seconds) + phase * data.dt))
        return Timeline(Timeline.of(found, receivers, begins - phase).tracks, start, notes, basis)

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
    return bool(np.any((gaps > _ON_TIME) & (gaps < second)))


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
