"""Short-time spectra of one receiver's records, and the way back."""

from __future__ import annotations

from typing import Literal

import numpy as np

from ..._toolkit import Lags, to_traces
from .._cells import cell_means
from .._short_spectra import frame_starts, spectra, taper


class Spectrogram:
    """Half-overlapping frames of (records, samples), which `inverse` joins again.

    A step in loud swell would leak into every frequency. So the ends go on with their slope,
    and samples that are not `live` are bridged by a straight line.
    """

    def __init__(self, shape: tuple[int, ...], live: np.ndarray | None, size: int) -> None:
        self.size, self.hop, self._length = size, size // 2, shape[-1]
        self._gaps = self._edges = np.empty(0, np.intp)
        if live is not None and live.any():
            self._gaps = np.flatnonzero(~live)
            beside = np.clip(np.r_[self._gaps - 1, self._gaps + 1], 0, live.size - 1)
            self._edges = np.unique(beside[live.ravel()[beside]])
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
            flat[self._gaps] = np.interp(self._gaps, self._edges, flat[self._edges])
        padded = self._padded(records, "odd")
        return spectra(padded, self.size, frame_starts(padded.shape, self.size, self.hop))

    def inverse(self, values: np.ndarray) -> np.ndarray:
        window = taper(self.size, values.real.dtype) * self.hop**0.5
        frames = to_traces(values, self.size, slice(None), Lags(self.size), taper=window)
        joined = frames[:, 1:, : self.hop] + frames[:, :-1, self.hop :]
        return joined.reshape(len(joined), -1)[:, : self._length]
