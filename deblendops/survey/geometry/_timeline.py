"""Where the traces of continuous records lie on one clock, which counts nominal samples."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import formats, logs
from ..formats import FOLLOWS, ON_TIME, Dataset
from ._index import Receivers, Traces
from ._track import Track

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
        tick = 1e-6 / found.data.dt
        tracks, notes = [], list[str]()
        for own in np.split(traces, np.cumsum(counts)[:-1]):
            lengths, paces, firsts = found.data.lengths(own), found.data.paces(own), begins[own]
            sizes = lengths * paces
            for part, first, pace in formats.steady_parts(firsts.copy(), sizes, tick, notes):
                firsts[part] = first + pace * (np.cumsum(sizes[part]) - sizes[part])
                paces[part] *= pace
            firsts = np.where(abs(firsts - firsts.round()) < ON_TIME, firsts.round(), firsts)
            ends = firsts + lengths * paces
            ends[:-1] = np.where(np.abs(firsts[1:] - ends[:-1]) < FOLLOWS, firsts[1:], ends[:-1])
            live = ~found.scan.dead[own]
            tracks.append(Track(own, firsts, np.maximum.accumulate(ends), paces, live))
        return cls(tracks, notes=tuple(notes[:1]))

    @property
    def length(self) -> float:
        return max(float(track.ends[-1]) for track in self.tracks if len(track.ends))


def _starts(found: Traces, timed: np.ndarray) -> tuple[np.ndarray, int]:
    """The headers' times on one basis, and its code. GPS time beside others is turned into UTC."""
    starts, bases = found.scan.start, found.scan.basis
    if (gps := timed & (bases == formats.GPS)).sum() in (0, timed.sum()):
        return starts, int(bases[timed][0])
    return starts - gps * 10**6 * logs.leap_seconds(starts[gps].min() / 1e6), formats.UTC


def by_headers(found: Traces, receivers: Receivers) -> Timeline:
    """From the start times in the headers."""
    data, scan = found.data, found.scan
    if (wrong := scan.live & (scan.start == formats.IMPOSSIBLE)).any():
        raise ValueError(
            f"{data.untimely(int(wrong.argmax()))}. Correct that, or export the records as SEG-Y "
            "with their true start times"
        )
    timed = (scan.start >= 0) & (receivers.of >= 0) & (scan.live | (scan.kind < 2))
    starts, basis = _starts(found, timed)
    first, delays = int(starts[timed].min()), scan.delay
    seconds = np.where(timed, (starts - first) / 1e6 + delays, np.nan)

    def timeline(seconds: np.ndarray, notes: tuple[str, ...] = ()) -> Timeline:
        begins = (seconds - np.nanmin(seconds)) / data.dt
        phases, counts = np.unique((begins[timed].round(3) % 1).round(3), return_counts=True)
        phase = phases[counts.argmax()] if counts.max() > np.sum(counts[phases == 0]) else 0.0
        start = first + round(1e6 * (np.nanmin(seconds) + phase * data.dt))
        placed = Timeline.of(found, receivers, begins - phase)
        return Timeline(placed.tracks, start, placed.notes + notes, basis)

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
            "time on one receiver, but hold different samples. A time stamp may be wrong. If they "
            "are different receivers, name the fields that tell them with --receiver-key; if they "
            "are shots, leave --nt out."
        )
    return placed


def _slips(timeline: Timeline, second: float) -> bool:
    """Whether any trace starts under a second after the one before has ended."""
    gaps = np.concatenate([track.begins[1:] - track.ends[:-1] for track in timeline.tracks])
    return bool(np.any((gaps > 5 * ON_TIME) & (gaps < second)))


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
