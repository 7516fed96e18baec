"""The expected SNR against time, and the time from which a result cannot be trusted."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ._judge import decibels

POOR = 10.0  # decibels
_SMOOTHED, _LOST = 0.2, 1.0  # seconds
_SILENT = 1e-8  # of the loudest time's power; where signal and error are less, nothing is lost


def _smoothed(energies: np.ndarray, dt: float) -> np.ndarray:
    """By direct sums, since a running one would lose the quiet times to rounding."""
    return ndimage.correlate1d(energies, np.ones(round(_SMOOTHED / dt) | 1), mode="constant")


def time_snr(energies: np.ndarray, dt: float) -> np.ndarray:
    """From the energies of signal and error by time, as (2, nt)."""
    return decibels(*_smoothed(energies, dt))


def trusted_until(energies: np.ndarray, dt: float) -> float | None:
    """Seconds. None unless the SNR is poor for a second or more in all, after the loudest time.

    Short spells between two events do not count: it is the first poor time from which the SNR is
    poor for most of the next second.
    """
    signal, error = _smoothed(energies, dt)
    poor = (decibels(signal, error) < POOR) & (signal + error > _SILENT * signal.max())
    poor[: signal.argmax()] = False
    if poor.sum() < (length := max(round(_LOST / dt), 1)):
        return None
    ahead = np.convolve(poor, np.ones(length))[length - 1 :]
    lasting = poor & (ahead > length / 2)
    return round(float(lasting.argmax() * dt), 6) if lasting.any() else None
