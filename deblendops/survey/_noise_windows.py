"""Cut continuous records into windows, and even those out."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, signal

from .. import _checks, _gaps
from .formats import Dataset
from .geometry import Timeline, Track, listing
from .runs import Progress

_BATCH = 1024  # windows whose coverage is worked out at once
_PRESENT = 0.5  # of the usual receiver's windows; one with fewer must not hold the others up


@dataclass(frozen=True)
class Evening:
    """With `together` all receivers get the same weights."""

    normalise: str
    whiten: bool
    together: bool
    band: tuple[float, float] | None = None  # in cycles a sample

    def __post_init__(self) -> None:
        _checks.choice(self.normalise, "normalise", ("window", "running", "onebit", "none"))
        if self.together and self.normalise == "onebit":
            raise ValueError("MDD rests on true amplitudes: normalise by window or running instead")

    def _over(self, values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        sizes = (
            np.median(sizes[sizes.any(axis=1)], axis=0, keepdims=True) if self.together else sizes
        )
        return values / (sizes + 1e-6 * sizes.max(axis=1, keepdims=True) + 1e-300)

    def __call__(self, window: np.ndarray, nt: int) -> np.ndarray:
        """The running mean and the whitening are smooth over about the `nt` samples of a result."""
        traces = signal.detrend(window.astype(float))
        if not traces.any():
            return window * 0
        if self.band is not None:  # or else what lies outside it would set the weights
            cycles, (low, high) = fft.rfftfreq(2 * traces.shape[1])[:-1], self.band
            passed = np.clip(2 * (cycles + 1e-12) / (low + 1e-12) - 1, 0, 1)
            traces = fft.idct(fft.dct(traces) * passed * np.clip(3 - 2 * cycles / high, 0, 1))
        if self.normalise == "running":
            traces = self._over(traces, ndimage.uniform_filter1d(np.abs(traces), nt).clip(0))
        elif self.normalise == "onebit":
            traces = np.sign(traces)
        if self.whiten:
            spectra = fft.rfft(traces)
            sizes = ndimage.uniform_filter1d(np.abs(spectra), traces.shape[1] // nt * 2 + 1).clip(0)
            traces = fft.irfft(self._over(spectra, sizes), traces.shape[1]) * traces.shape[1] ** 0.5
        if self.normalise == "window":
            traces = self._over(traces, traces.std(axis=1, keepdims=True))
        return traces.astype(window.dtype)


class Windows:
    """A receiver has zeros in a window that it did not record whole.

    With `together`, only the windows that all have are given. `shared` counts those of each pair.
    """

    def __init__(self, data: Dataset, timeline: Timeline, size: int, together: bool) -> None:
        self._data, self._size, self._together = data, size, together
        self._tracks, self._step = [track.alive() for track in timeline.tracks], max(size // 2, 1)
        self._count = max(int(timeline.length - size) // self._step + 1, 0)
        self._counts, self._heard = np.zeros(len(self._tracks), int), 0
        for _, whole in self._coverage():
            self._counts, self._heard = (
                self._counts + whole.sum(0),
                self._heard + whole.any(1).sum(),
            )
        if not self._heard:
            raise ValueError(
                f"{data.name} has no stretch of {size * data.dt:g} s without a gap: give a shorter "
                "--window or --nt"
            )
        least = together * _PRESENT * np.median(self._counts[self._counts > 0])
        self._used = self._counts > least
        if together:
            self._used &= [self._alive(i, track) for i, track in enumerate(self._tracks)]
        self.starts: list[int] = []  # the first sample of each window that was given
        self._filled = np.zeros(len(self._tracks), bool)
        self.shared = np.zeros((len(self._tracks),) * 2, int)

    def _alive(self, receiver: int, track: Track) -> bool:
        """Whether it records when the others do, and anything but a constant."""
        middles = (track.begins + track.ends)[:: len(track.begins) // 8 + 1] // 2
        varies, company = 0, 0
        for start in middles.astype(int).tolist():
            samples = np.zeros(64, self._data.dtype)
            track.read(self._data, start - 32, samples, mask := np.zeros(64, bool))
            varies += len(np.unique(samples[mask])) > 1
            others = (t for i, t in enumerate(self._tracks) if i != receiver)
            company += any(t.covered(np.array([start]), 1)[0] for t in others)
        return bool(varies and company)

    def _coverage(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        # A wrong clock may put years between the traces.
        spans = np.concatenate([np.c_[track.begins, track.ends] for track in self._tracks])
        spans = np.unique((spans // (self._step * _BATCH)).astype(int), axis=0)
        for first in sorted(
            {_BATCH * i for low, high in spans.tolist() for i in range(max(low, 0), high + 1)}
        ):
            starts = self._step * np.arange(first, min(first + _BATCH, self._count))
            covered = np.stack(
                [track.covered(starts, self._size) for track in self._tracks], axis=1
            )
            yield starts, covered > self._size - 1

    def read(self, progress: Progress | None) -> Iterator[np.ndarray]:
        done = 0
        for starts, whole in self._coverage():
            for start, own in zip(
                starts[whole.any(axis=1)].tolist(), whole[whole.any(axis=1)], strict=True
            ):
                window = np.zeros((len(own), self._size), self._data.dtype)
                live, done = own & self._used, done + 1
                for i in np.flatnonzero(live).tolist():
                    live[i] = self._read(i, start, window[i])
                if np.array_equal(live, self._used) if self._together else live.any():
                    self.shared += np.outer(live, live)
                    self.starts.append(start)
                    yield window * live[:, None]
                if progress is not None:
                    progress(done, int(self._heard))
        if not self.starts:
            raise ValueError(
                f"the receivers of {self._data.name} never record a whole window together"
            )

    def _read(self, receiver: int, start: int, out: np.ndarray) -> bool:
        """Whether the window is whole, with no gap that was filled and no long constant stretch."""
        with _checks.collected_warnings() as hidden:
            self._tracks[receiver].read(self._data, start, out, np.zeros(len(out), bool))
        if filled := bool(hidden or len(_gaps.filled_gaps(out))):
            self._filled[receiver] = True
        return not (filled or ndimage.minimum_filter1d(np.diff(out) == 0, len(out) // 4 + 1).any())

    def notes(self, labels: np.ndarray) -> list[str]:
        notes, own = [], self.shared.diagonal()
        if not own.all():
            notes.append(
                f"receiver(s) {listing(labels[own == 0])} record too little, or at other times, "
                "and give zeros"
            )
        if self._filled.any():
            notes.append(
                f"receiver(s) {listing(labels[self._filled])} have gaps that were filled with "
                "zeros, a straight line or the last value. Those windows are left out"
            )
        if len(self.starts) < 0.9 * self._heard:
            notes.append(f"gaps leave {len(self.starts)} of {self._heard} windows")
        if apart := np.sum(self.shared[np.ix_(own > 0, own > 0)] == 0) // 2:
            notes.append(f"{apart} pair(s) of receivers never record together, and give zeros")
        return notes
