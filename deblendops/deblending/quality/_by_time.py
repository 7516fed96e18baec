"""The expected SNR and the share kept against time, and from when a result cannot be trusted."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ..._metrics import POOR

LEAST_KEPT = 0.7  # a share whose loss alone is as poor
SILENT = 1e-8  # of the loudest time's power; where signal and error are less, nothing is lost
_SMOOTHED = 0.2, 0.1  # seconds, or that share of a shorter trace
_AUDIBLE = 1e-3  # of the spectrum's peak power, under which no share is given


def decibels(signal: ArrayLike, error: ArrayLike) -> np.ndarray:
    """NaN where both energies are zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return 10 * np.log10(np.divide(signal, error))


def spell(nt: int, dt: float) -> int:
    """The samples over which a trace is judged: a second, or a quarter of a shorter one."""
    return max(round(min(1 / dt, nt / 4)), 2)


def smoothed(energies: np.ndarray, dt: float) -> np.ndarray:
    """By direct sums, since a running one would lose the quiet times to rounding."""
    count = round(min(_SMOOTHED[0] / dt, _SMOOTHED[1] * energies.shape[-1])) | 1
    return ndimage.correlate1d(energies, np.ones(count), mode="constant")


@dataclass(frozen=True)
class Curves:
    """From a `Judge`'s sums over receivers. `Quality` says what each curve means."""

    energies: np.ndarray  # of signal and error, by time
    kept: np.ndarray  # the sum of the trials' shares by time, and their number
    spectra: np.ndarray  # of the signal, and of what the neighbours miss of it
    dt: float

    @cached_property
    def time_snr(self) -> np.ndarray:
        return decibels(*smoothed(self.energies, self.dt))

    @cached_property
    def time_kept(self) -> np.ndarray:
        """NaN if there was no trial."""
        return self.kept[0] / np.where(self.kept[1] > 0, self.kept[1], np.nan)

    @cached_property
    def _sounding(self) -> np.ndarray:
        """The times from the loudest on that hold anything."""
        signal, error = smoothed(self.energies, self.dt)
        return (signal + error > SILENT * signal.max()) & (
            np.arange(len(signal)) >= signal.argmax()
        )

    @property
    def typical_kept(self) -> float:
        return float(np.median(self.time_kept[self._sounding]))

    @property
    def frequencies(self) -> np.ndarray:
        return np.linspace(0, 0.5 / self.dt, self.spectra.shape[1])

    @cached_property
    def frequency_kept(self) -> np.ndarray:
        """The loss at each time is spread over the frequencies as the neighbours' misses are."""
        power, missed = self.spectra + 1e-300
        excess = missed / missed.sum() / (power / power.sum())
        shares = self.time_kept[self._sounding, None]
        kept = shares.clip(1e-6, 1)
        found = np.mean(shares / (kept + (1 - kept) * excess), axis=0)
        return np.where(self.spectra[0] > _AUDIBLE * power.max(), found, np.nan)

    @cached_property
    def trusted_until(self) -> float | None:
        """A moment between two events does not count: the next spell must be mostly poor too."""
        poor = self._sounding & ((self.time_snr < POOR) | (self.time_kept < LEAST_KEPT))
        length = spell(len(poor), self.dt)
        if poor.sum() < length:
            return None
        ahead = np.convolve(poor, np.ones(length))[length - 1 :]
        lasting = poor & (ahead > length / 2)
        return round(float(lasting.argmax() * self.dt), 6) if lasting.any() else None
