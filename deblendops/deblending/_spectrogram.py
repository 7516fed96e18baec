"""Short-time spectra of one receiver's records, and the way back."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import Literal

import numpy as np

from .._toolkit import Lags, frame_spectra, to_traces


@cache
def _taper(size: int, dtype: np.dtype) -> np.ndarray:
    """The Vorbis window: its squares sum to one at half overlap, and its side lobes fall fast."""
    return np.sin(np.pi / 2 * np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2).astype(dtype)


def frame_size(wanted: float, length: int) -> int:
    """The power of two nearest to `wanted` samples, if records of this length hold two of it."""
    return max(min(2 ** round(np.log2(max(wanted, 1))), 1 << length.bit_length() >> 2), 4)


def frame_starts(shape: tuple[int, ...], size: int, hop: int) -> np.ndarray:
    """The flat indices, as (..., frames), at which frames begin in traces of this shape."""
    traces = np.arange(math.prod(shape[:-1])).reshape(*shape[:-1], 1)
    return traces * shape[-1] + np.arange(0, shape[-1] - size + 1, hop)


def spectra(traces: np.ndarray, size: int, starts: np.ndarray | None = None) -> np.ndarray:
    """(frequencies, ..., frames), by default without overlap. White noise keeps its power."""
    starts = frame_starts(traces.shape, size, size) if starts is None else starts
    return frame_spectra(traces, starts, _taper(size, traces.dtype) * (2 / size) ** 0.5)


def power(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def _by_cell(
    traces: np.ndarray, cell: int, total: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    whole, rest = divmod(traces.shape[-1], cell)
    sums = total(traces[..., : whole * cell].reshape(*traces.shape[:-1], whole, cell))
    return np.concatenate([sums, total(traces[..., None, -rest:])], axis=-1) if rest else sums


def _means(sums: np.ndarray, length: int, cell: int) -> np.ndarray:
    sums[..., :-1] /= cell
    sums[..., -1] /= length % cell or cell
    return sums


def cell_sums(traces: np.ndarray, cell: int) -> np.ndarray:
    """The sum of each run of `cell` samples; the last run may be shorter."""
    dtype = np.result_type(traces, np.float32)
    return _by_cell(traces, cell, lambda runs: np.einsum("...i->...", runs, dtype=dtype))


def cell_means(traces: np.ndarray, cell: int) -> np.ndarray:
    return _means(cell_sums(traces, cell), traces.shape[-1], cell)


def cell_powers(traces: np.ndarray, cell: int) -> np.ndarray:
    sums = _by_cell(traces, cell, lambda runs: np.einsum("...i,...i->...", runs, runs))
    return _means(sums, traces.shape[-1], cell)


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
        if ends[1] >= self._length:
            return np.pad(values, ((0, 0), ends), "reflect", reflect_type=kind)
        head, tail = values[:, ends[0] : 0 : -1], values[:, -2 : -2 - ends[1] : -1]
        if kind == "odd":
            head, tail = 2 * values[:, :1] - head, 2 * values[:, -1:] - tail
        return np.concatenate([head, values, tail], axis=1)

    def per_frame(self, values: np.ndarray) -> np.ndarray:
        """The mean of (records, samples) over each frame."""
        halves = cell_means(self._padded(values), self.hop)
        return (halves[:, 1:] + halves[:, :-1]) / 2

    def forward(self, records: np.ndarray) -> np.ndarray:
        """(frequencies, records, frames). White noise keeps its power."""
        if self._gaps.size:
            records = records.copy()
            flat = records.reshape(-1)
            flat[self._gaps] = np.interp(self._gaps, self._shores, flat[self._shores])
        padded = self._padded(records, "odd")
        return spectra(padded, self.size, frame_starts(padded.shape, self.size, self.hop))

    def inverse(self, values: np.ndarray) -> np.ndarray:
        taper = _taper(self.size, values.real.dtype) * self.hop**0.5
        frames = to_traces(values, self.size, slice(None), Lags(self.size), taper=taper)
        joined = frames[:, 1:, : self.hop] + frames[:, :-1, self.hop :]
        return joined.reshape(len(joined), -1)[:, : self._length]
