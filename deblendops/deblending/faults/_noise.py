"""Steady noise of any colour: its spectrum, and the part of a residual that stands above it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, special

from .._short_spectra import frame_size, power
from .._tuning import TUNING
from ._spectrogram import Spectrogram

_DEGREES = 2.5  # independent values among three bins


def smoothed(powers: np.ndarray) -> np.ndarray:
    """The mean of three bins in (bins, frames), mirrored at the ends."""
    if len(powers) == 1:
        return powers
    sums = np.concatenate([powers[1:2], powers[:-1]])
    sums += powers
    sums += np.concatenate([powers[1:], powers[-2:-1]])
    return sums / 3


def steady_spectrum(powers: np.ndarray, *shares: float) -> list[np.ndarray]:
    """The mean power by frequency of steady noise that has each quantile in (bins, frames)."""
    ordered = np.sort(smoothed(powers))
    return [
        ordered[:, int(share * powers.shape[1])]
        * float(_DEGREES / special.gammaincinv(_DEGREES, share))
        for share in shares
    ]


@dataclass(frozen=True)
class Noise:
    """The noise of one receiver. White noise has its own power at each frequency."""

    frames: Spectrogram
    spectrum: np.ndarray
    signal: np.ndarray  # the records' own spectrum, which says at which frequencies noise matters
    given: bool  # whether the user gave its level, so that it is not to be measured

    @classmethod
    def of(cls, records: np.ndarray, live: np.ndarray | None, rms: float, dt: float) -> Noise:
        """White noise of that RMS; or if that is NaN, all that the records hold at quiet times."""
        frames = Spectrogram(
            records.shape, live, frame_size(TUNING.noise_frame / dt, records.shape[-1])
        )
        signal = power(frames.forward(records)).mean(axis=(1, 2))
        white = cls(frames, np.full_like(signal, rms**2), signal, not np.isnan(rms))
        return white.measured(records)

    def measured(self, residual: np.ndarray) -> Noise:
        """With the spectrum that this residual has at quiet times."""
        if self.given:
            return self
        usable = self.frames.whole | ~self.frames.whole.any()
        powers = power(self.frames.forward(residual))[:, usable]
        return replace(self, spectrum=steady_spectrum(powers, TUNING.noise_quantile)[0])

    @property
    def rms(self) -> float:
        return float(np.sqrt(self.spectrum.mean()))

    @property
    def level(self) -> float:
        """The RMS of white noise that would trouble the signal as much."""
        excess = (self.signal - self.spectrum).clip(1e-6 * self.signal)
        return float(np.sqrt(excess @ self.spectrum / (excess.sum() or 1)))

    def signal_in(self, residual: np.ndarray) -> np.ndarray:
        """The part of a residual that stands above the noise, by a Wiener filter."""
        values, spectrum = self.frames.forward(residual), self.spectrum[:, None, None]
        local = ndimage.uniform_filter(power(values), (5, 1, 3), mode="mirror")
        floor = np.maximum(TUNING.noise_margin * spectrum, np.finfo(residual.dtype).tiny)
        gain = np.where(spectrum > 0, 1 - floor / np.maximum(local, floor), 1)
        return self.frames.inverse(values * gain)
