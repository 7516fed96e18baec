"""Estimate a record's noise, and turn a noise level into a threshold."""

from __future__ import annotations

import numpy as np
from scipy import fft

_SEGMENT = 64
_QUIET_SHARE = 0.3  # of the spectrum is taken to hold little signal


def estimate(records: np.ndarray, live: np.ndarray) -> float:
    """The RMS of the white floor under the spectrum of (records, samples)."""
    size = min(_SEGMENT, records.shape[-1])
    usable = records.shape[-1] // size * size
    segments = records[:, :usable].reshape(-1, size)
    segments = segments[live[:, :usable].reshape(-1, size).all(axis=1) & segments.any(axis=1)]
    if size < 8 or not len(segments):
        return 0.0
    taper = np.blackman(size)
    power = np.abs(fft.rfft(segments * taper)[:, 1:-1]) ** 2 / np.sum(taper**2)
    # Noise power is exponentially distributed. Its median shrugs off the segments with events.
    floor = np.median(power, axis=0) / np.log(2)
    return float(np.sqrt(np.quantile(floor, _QUIET_SHARE)))
