"""Fourier windows that follow the first arrival.

Between shots 25 to 50 m apart the direct wave is aliased, and a few metres of scatter move it by
half a sample. Flattened at each shot's own position, it is the most predictable event of all. The
later events have less moveout, so only a short time round the arrival is flattened.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pylops import LinearOperator

from ... import _threads
from ...operators import Moveout
from .._tuning import TUNING
from . import _frames
from ._group import GroupRecords


def flattened_length(stretch: int) -> int:
    return sum(TUNING.flattened) * stretch


class Flattening:
    """Splits each trace by two tapers whose squares sum to one, and predicts the parts apart.

    `arrivals` are (rows, receivers), in samples; NaN leaves a trace whole.
    """

    def __init__(self, records: GroupRecords, arrivals: np.ndarray, nt: int, stretch: int) -> None:
        lead, flat, fade = (samples * stretch for samples in TUNING.flattened)
        length, extent, dtype = flattened_length(stretch), records.extent, records.data.dtype
        self._threads, self._shape = extent.threads, (*arrivals.shape, length)
        begins = np.nan_to_num(arrivals.ravel() - lead, nan=2 * nt)
        self._starts = begins.clip(0, nt - length).astype(np.intp)
        shifts = (begins - self._starts).clip(-length, length)
        self._moveout = Moveout(shifts, length, 1.0, workers=extent.threads, dtype=dtype)
        times = np.arange(length, dtype=dtype) - shifts[:, None].astype(dtype)
        ramps = np.minimum(times / (lead / 2), (length - 1 - times) / fade).clip(0, 1)
        self._taper = np.sin(np.pi / 2 * ramps)
        axes = (extent.receivers, length) if extent.receivers > 1 else (length,)
        sizes = _frames.WindowSizes(records.setup.window, extent.receiver_window, stretch)
        self._frames = _frames.fourier(records.setup.layout, axes, sizes, extent.threads, dtype)

    def predict(self, frame: LinearOperator, turn: int, x: np.ndarray) -> np.ndarray:
        """As `_frames.predict`, with `frame` for all but the first arrival."""
        early = self._exchange(x, None)
        early = _frames.predict(self._frames[turn], (self._moveout.H @ early).reshape(self._shape))
        early, found = self._moveout @ early.reshape(self._taper.shape), _frames.predict(frame, x)
        self._exchange(found, early)
        return found

    def _exchange(self, x: np.ndarray, added: np.ndarray | None) -> np.ndarray:
        """Fade the arrival out of `x`. Then put `added` in its place, or else return it."""
        windows = sliding_window_view(
            x.reshape(-1, x.shape[-1]), self._shape[-1], 1, writeable=True
        )
        early = np.empty_like(self._taper) if added is None else added

        def exchange(rows: slice) -> None:
            at, taper = (np.arange(rows.start, rows.stop), self._starts[rows]), self._taper[rows]
            cut = windows[at]
            rest = cut * np.sqrt(1 - taper**2)
            if added is None:
                early[rows], windows[at] = cut * taper, rest
            else:
                windows[at] = rest + added[rows] * taper

        _threads.by_rows(exchange, early.shape, self._threads)
        return early
