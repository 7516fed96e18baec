"""Swell: loud noise at low frequencies, which has nothing to do with the shots."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ..._acquisition import Acquisition
from ..._order import quantile
from .._records import pseudo_deblend
from .._short_spectra import frame_size, power, spectra
from .._tuning import TUNING
from ._noise import smoothed, steady_spectrum
from ._spectrogram import Spectrogram

_FEWEST_FRAMES = 8
_AHEAD = 1.0  # hertz, within which a spectrum that still falls does so by half


def swell_band(records: np.ndarray, dt: float) -> float:
    """The frequency at which swell ends in one receiver's records, or 0 if there is no sign of it.

    The sign is a peak at low frequencies that does not rise and fall with the rest of the spectrum.
    Signal may look like that too, so the inversion tests it.
    """
    size = frame_size(TUNING.noise_frame / dt, records.shape[-1])
    frequencies, (highest_peak, highest_end) = np.fft.rfftfreq(size, dt), TUNING.swell_band
    if frequencies[2] > highest_peak or frequencies[-1] < 2 * highest_end:
        return 0.0
    powers = power(spectra(records, size)).reshape(len(frequencies), -1)
    powers = powers if powers[1].all() else powers[:, powers[1] > 0]
    if powers.shape[1] < _FEWEST_FRAMES:
        return 0.0
    low, end = (np.count_nonzero(frequencies <= f) for f in TUNING.swell_band)
    for spectrum in steady_spectrum(powers[: end + 1], *TUNING.swell_quantiles):
        peak = int(spectrum[:low].argmax())
        valley = peak + int(np.argmax(spectrum[peak:end] <= 2 * spectrum[peak:end].min()))
        if spectrum[peak] > TUNING.swell_excess * spectrum[valley]:
            follows = _correlation(powers[:valley], powers[valley + 2 :].sum(axis=0))
            signal = np.r_[follows[peak:] > TUNING.swell_follows, True].argmax()
            return _edge(records, dt, frequencies[peak + signal]) if signal else 0.0
    return 0.0


def _edge(records: np.ndarray, dt: float, highest: float) -> float:
    """Where the swell's spectrum stops falling, in frames that are long enough to show it."""
    size = frame_size(TUNING.swell_frame / dt, records.shape[-1])
    frequencies = np.fft.rfftfreq(size, dt)
    powers = power(spectra(records, size)).reshape(len(frequencies), -1)
    spectrum = steady_spectrum(
        powers[frequencies <= highest + 2 * _AHEAD], TUNING.swell_quantiles[0]
    )[0]
    peak, ahead = (
        spectrum[frequencies[: len(spectrum)] <= highest].argmax(),
        int(_AHEAD * size * dt) + 1,
    )
    for at in range(peak, np.count_nonzero(frequencies < highest)):
        fallen = TUNING.swell_excess * spectrum[at] < spectrum[peak]
        if fallen and spectrum[at] < 2 * spectrum[at : at + ahead].min():
            return float(frequencies[at])
    return float(highest)


def _correlation(powers: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Of each row's logarithm with that of `reference`, outside the loudest frames."""
    quiet = reference <= quantile(reference, TUNING.swell_quantiles[0])
    smooth = smoothed(powers[:, quiet])
    logs = np.log(np.c_[reference[quiet], smooth.T].clip(1e-30))
    logs -= logs.mean(axis=0)
    logs /= np.linalg.norm(logs, axis=0) + 1e-30
    return logs[:, 0] @ logs[:, 1:]


def low_band(records: np.ndarray, live: np.ndarray | None, hertz: float, dt: float) -> np.ndarray:
    """What one receiver's records hold under that frequency. Gaps are bridged."""
    frames = Spectrogram(
        records.shape, live, frame_size(TUNING.swell_frame / dt, records.shape[-1])
    )
    values = frames.forward(records)
    values[np.fft.rfftfreq(frames.size, dt) >= hertz] = 0
    return frames.inverse(values)


def as_recorded(swell: np.ndarray, plan: Acquisition) -> np.ndarray:
    """Each shot's window of these records, confined to the frequencies that they hold.

    A plain cut would put a step at either end, and so spread the swell over the whole spectrum.
    """
    size = frame_size(TUNING.swell_frame / plan.dt, swell.shape[-1])
    spectrum = power(spectra(swell, size)).mean(axis=(1, 2))
    highest = np.flatnonzero(spectrum >= 0.05 * spectrum.max())[-1] + 1  # 13 dB under the peak
    basis = _slepians(plan.nt, highest / size).astype(swell.dtype)
    return pseudo_deblend(swell, plan) @ basis.T @ basis


@lru_cache(maxsize=4)
def _slepians(nt: int, band: float) -> np.ndarray:
    """The sequences that hold all but a millionth of their energy under `band` cycles a sample."""
    if (count := int(2 * nt * band)) < 2:
        return np.empty((0, nt))
    from scipy.signal.windows import dpss  # slow to import, and seldom needed

    sequences, shares = dpss(nt, nt * band, count, return_ratios=True)
    return sequences[shares > 1 - 1e-6]
