"""Check firing times against long records, which have no overlaps to compare."""

from __future__ import annotations

import numpy as np

from .. import logs
from ..formats import Dataset
from ._keys import listing
from ._plan import Plan
from ._timeline import Timeline

OVERRIDE = "go on regardless with --no-check-times"
_WINDOWS = 48  # of each kind, that are read
_ALIKE = 0.1  # the correlation of neighbouring shots that needs no second look
_LOUDER = 10.0  # in power


class ClockCheck:
    """`firings` are the plan's shots on the timeline's clock; `name` is the table's."""

    def __init__(
        self, data: Dataset, timeline: Timeline, plan: Plan, firings: np.ndarray, name: object
    ) -> None:
        self._data, self._timeline, self._plan, self._name = data, timeline, plan, name
        self._firings, self._nt = firings, plan.acquisition.nt
        tracks = sorted((track.alive() for track in timeline.tracks), key=lambda t: -len(t.traces))
        self._tracks = tracks[: len(tracks) // 2 + 1 : len(tracks) // 4 + 1]

    def _read(self, starts: np.ndarray, count: int) -> np.ndarray:
        """(windows, the last axis of `starts`, time) of those that were recorded, without swell."""
        found, mask = [], np.zeros(count, bool)
        starts = np.rint(starts[:: len(starts) // _WINDOWS + 1]).astype(int)
        for track in self._tracks:
            whole = track.covered(starts.ravel(), count).reshape(starts.shape) > count - 1
            for row in starts[whole.all(axis=1)]:
                found.append(np.zeros((len(row), count)))
                for start, trace in zip(row, found[-1], strict=True):
                    track.read(self._data, start, trace, mask)
        return np.diff(np.reshape(found, (len(found), starts.shape[1], count)))

    def _likeness(self, seconds: float) -> np.ndarray:
        plan = self._plan.acquisition
        members = [own[self._plan.present[own]] for own in plan.line_members()]
        pairs = self._firings[np.concatenate([np.c_[own[:-1], own[1:]] for own in members])]
        a, b = np.cbrt(self._read(pairs + seconds / plan.dt, self._nt)).swapaxes(0, 1)
        return np.sum(a * b, 1) / (np.sqrt(np.sum(a * a, 1) * np.sum(b * b, 1)) + 1e-300)

    def require_shots(self) -> None:
        """Neighbouring shots look alike. If they do not, see whether they lie elsewhere."""
        own = self._likeness(0)
        if len(own) < 8 or own.mean() > _ALIKE:
            return
        if self._timeline.start is not None and self._plan.acquisition.codes is None:
            self._try_other_clocks(own.mean(), logs.leap_seconds(self._timeline.start / 1e6))
        times, grid = np.sort(self._firings), np.arange(0, self._timeline.length, self._nt)
        between = np.searchsorted(times, grid + self._nt) == np.searchsorted(times, grid - self._nt)
        inside, outside = (
            np.mean(self._read(starts[:, None], self._nt) ** 2, axis=(1, 2))
            for starts in (times, grid[between])
        )
        if outside.size and np.quantile(outside, 0.9) > _LOUDER**2 * np.median(inside):
            raise ValueError(
                f"{self._name}: the records are quiet at most of these times, and loud at others. "
                f"Give dates and a zone, or seconds from the record's first sample; or {OVERRIDE}."
            )

    def _try_other_clocks(self, own: float, leap: int) -> None:
        zones = (sign * half * 1800 for half in range(1, 29) for sign in (1, -1))
        for seconds in (leap, -leap, *zones):
            other = self._likeness(seconds)
            if len(other) < 8:
                continue
            if other.mean() > max(3 * own, 0.05, 6 * other.std() / len(other) ** 0.5):
                cause = "GPS time and UTC differ" if abs(seconds) == leap else "in another zone"
                raise ValueError(
                    f"{self._name}: the shots fit the records {abs(seconds)} s "
                    f"{'later' if seconds > 0 else 'earlier'}, as {cause}. Name the table's clock, "
                    f"as in time (GPS) or time (UTC+2), or {OVERRIDE}."
                )

    def early_sounds(self, origins: np.ndarray) -> list[str]:
        """A note, if silence ends before the shots that follow it. Records start at `origins`."""
        order, nt = np.argsort(self._firings), self._nt
        times = self._firings[order]
        pauses = np.minimum(np.diff(times, prepend=-np.inf) - 2 * nt, times - origins[order])
        count, first = nt // 8, np.flatnonzero(pauses >= nt / 4)
        votes = []
        for at in first[:: len(first) // 8 + 1] if count > 8 else ():
            before = int(min(pauses[at] // count, 32))
            starts = times[at] - 4 + count * np.arange(-before, 8)
            for powers in np.mean(self._read(starts[None], count) ** 2, axis=2):
                loud, quiet = powers[max(before - 8, 0) : before].max(), powers[:before].min()
                votes.append(loud > max(_LOUDER**2 * quiet, powers[before:].max() / _LOUDER))
        return [
            f"the records are already loud before shot(s) {listing(self._plan.shots[order[first]])}"
            f": the times of {self._name} may all be late, or earlier shots missing from it"
        ] * bool(2 * sum(votes) > len(votes))
