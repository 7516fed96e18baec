"""What the records' spectrum says about the windows that suit them."""

from __future__ import annotations

import numpy as np
from scipy import fft

_PERIOD = 12.0  # samples; data of twice this period or more get longer windows and cells
_SEGMENT, _SEGMENTS = 128, 2048  # samples in each spectrum, and about the most that are taken
_EMPTY = 3e-8  # of the energy; the best results have errors of ten times that or more


def stretch_for(records: np.ndarray) -> int:
    """By how much to lengthen windows and cells, from the RMS frequency of (..., samples)."""
    steps = np.diff(records)
    change = float(np.vdot(steps, steps))
    if not change:
        return 1
    period = 2 * np.pi * (float(np.vdot(records, records)) / change) ** 0.5
    longest = max(records.shape[-1] // 1024, 1)
    return 2 ** int(np.clip(np.log2(min(period / _PERIOD, longest)), 0, 3))


def band_of(records: np.ndarray) -> float:
    """The share of the frequencies, in eighths, above which the records are empty."""
    count = records.size // _SEGMENT
    segments = records.ravel()[: count * _SEGMENT].reshape(count, _SEGMENT)
    tapered = segments[:: count // _SEGMENTS + 1] * np.blackman(_SEGMENT).astype(records.dtype)
    powers = np.abs(fft.rfft(tapered)[:, 1:]) ** 2
    energies = powers.sum(axis=0, dtype=float).reshape(8, -1).sum(axis=1)
    return float(np.mean(np.cumsum(energies[::-1]) >= _EMPTY * energies.sum()))
