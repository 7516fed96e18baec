"""Short-time spectra of one receiver's records, and the way back."""

from __future__ import annotations

from functools import cache
from typing import Literal

import numpy as np
from scipy import fft


@cache
def _taper(size: int, dtype: np.dtype) -> np.ndarray:
    """The Vorbis window: its squares sum to one at half overlap, and its side lobes fall fast."""
    return np.sin(np.pi / 2 * np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2).astype(dtype)


def frame_size(wanted: float, length: int) -> int:
    """The power of two nearest to `wanted` samples, if records of this length hold two of it."""
    return max(min(2 ** round(np.log2(max(wanted, 1))), 1 << length.bit_length() >> 2), 4)


def spectra(traces: np.ndarray, size: int) -> np.ndarray:
    """(..., frames, frequencies) of frames that do not overlap. White noise keeps its power."""
    count = traces.shape[-1] // size
    frames = traces[..., : count * size].reshape(*traces.shape[:-1], count, size)
    return fft.rfft(frames * (_taper(size, traces.dtype) * (2 / size) ** 0.5))


def power(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def cell_means(traces: np.ndarray, cell: int) -> np.ndarray:
    """The mean of each run of `cell` samples; the last run may be shorter."""
    whole, rest = divmod(traces.shape[-1], cell)
    dtype = np.result_type(traces, np.float32)
    runs = traces[..., : whole * cell].reshape(*traces.shape[:-1], whole, cell)
    means = runs @ np.full(cell, 1 / cell, dtype)
    if not rest:
        return means
    return np.concatenate([means, traces[..., -rest:].mean(-1, dtype, keepdims=True)], axis=-1)


class Spectrogram:
    """Half-overlapping frames of (records, samples), which `inverse` joins again.

    A step in loud swell would leak into every frequency. So the ends go on with their slope,
    and samples that are not `live` are bridged by a straight line.
    """

    def __init__(self, shape: tuple[int, ...], live: np.ndarray | None, size: int) -> None:
        self.size, self.hop, self._length = size, size // 2, shape[-1]
        self._gaps = self._shores = np.empty(0, np.intp)
        if live is not None and live.any():
            self._gaps = np.flatnonzero(~live)
            beside = np.clip(np.r_[self._gaps - 1, self._gaps + 1], 0, live.size - 1)
            self._shores = np.unique(beside[live.ravel()[beside]])
        self.whole = self.per_frame(np.ones(shape) if live is None else live) > 0.9
        """The frames that are all but wholly recorded."""

    def _padded(self, values: np.ndarray, kind: Literal["even", "odd"] = "even") -> np.ndarray:
        ends = self.hop, self.hop + -self._length % self.hop
        return np.pad(values, ((0, 0), ends), "reflect", reflect_type=kind)

    def per_frame(self, values: np.ndarray) -> np.ndarray:
        """The mean of (records, samples) over each frame."""
        halves = cell_means(self._padded(values), self.hop)
        return (halves[:, 1:] + halves[:, :-1]) / 2

    def forward(self, records: np.ndarray) -> np.ndarray:
        """(records, frames, frequencies). White noise keeps its power."""
        if self._gaps.size:
            records = records.copy()
            flat = records.reshape(-1)
            flat[self._gaps] = np.interp(self._gaps, self._shores, flat[self._shores])
        frames = np.lib.stride_tricks.sliding_window_view(
            self._padded(records, "odd"), self.size, axis=1
        )
        taper = _taper(self.size, records.dtype) / self.hop**0.5
        return fft.rfft(frames[:, :: self.hop] * taper)

    def inverse(self, values: np.ndarray) -> np.ndarray:
        frames = fft.irfft(values)
        frames *= _taper(self.size, frames.dtype) * self.hop**0.5
        joined = frames[:, 1:, : self.hop] + frames[:, :-1, self.hop :]
        return joined.reshape(len(joined), -1)[:, : self._length]
