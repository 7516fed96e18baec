"""Hum: steady noise at single frequencies, as from power lines and engines."""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage

from .._cells import QUIET
from .._short_spectra import frame_size, power, spectra

_FRAME = 2.0  # seconds
_AROUND = 17  # frequencies of such a frame, against which one is judged
_LOUDER = 4.0  # times their power at quiet times
_NOTCH = (1.0, 2.0)  # hertz to either side that are closed, and over which it then opens


def hum_in(records: np.ndarray, dt: float) -> np.ndarray:
    """Its frequencies in one receiver's (records, samples), in hertz."""
    size = frame_size(_FRAME / dt, records.shape[-1])
    powers = power(spectra(records, size)).reshape(size // 2 + 1, -1)
    powers = powers[:, powers.any(axis=0)]
    if not powers.size:
        return np.empty(0)
    quiet = np.quantile(powers, QUIET, axis=1)
    usual = ndimage.median_filter(quiet, _AROUND, mode="nearest")
    return fft.rfftfreq(size, dt)[quiet > _LOUDER * usual]


def notches(frequencies: np.ndarray, hum: np.ndarray) -> np.ndarray:
    """A filter at these `frequencies`, which is smooth enough not to ring into quiet times."""
    away = np.abs(frequencies[:, None] - hum).min(axis=1, initial=np.inf)
    return np.sin(np.pi / 2 * np.clip((away - _NOTCH[0]) / _NOTCH[1], 0, 1)) ** 2
