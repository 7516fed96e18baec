"""The band of a sweep, and the filter that compresses it to a short wavelet."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..._acquisition import Acquisition
from .._cells import CELL

WATER_LEVEL = 0.02  # of a code's power; lower whitens more, and raises noise
_BAND_EDGE = 0.25  # of a sweep's power; further out, its harmonics outweigh it
_WAVELET_CYCLES = 2.25  # of the lowest frequency: sharp band edges against longer shots


class Compression(NamedTuple):
    """Spectra of the same length as the sweep's."""

    inverse: np.ndarray  # the filter
    wavelet: np.ndarray  # what it makes of the sweep: one within the band, with zero phase
    lead: int  # samples by which that wavelet reaches to either side


def spectra_of(plan: Acquisition, shots: slice | np.ndarray, nfft: int) -> np.ndarray:
    assert plan.codes is not None
    return plan.codes[shots].spectrum(nfft, plan.dt)


def filter_length(plan: Acquisition) -> int:
    """Room for the inverse of a sweep with harmonics, which is longer than the sweep."""
    return 2 * fft.next_fast_len(2 * (plan.coded_nt - plan.nt + 1), real=True)


def compression(spectrum: np.ndarray) -> Compression:
    """A sharp edge of the band would ring for seconds, so the wavelet is tapered in time."""
    power, nfft = np.abs(spectrum) ** 2, 2 * (len(spectrum) - 1)
    level = power @ power / power.sum()
    inside = ndimage.uniform_filter1d(power, 5) > _BAND_EDGE * level
    low, high = np.flatnonzero(inside)[[0, -1]]
    lead = _WAVELET_CYCLES * nfft / max(min(low, (high - low) / 4), 1)
    lead = round(min(lead, nfft / 16))
    taper = np.roll(np.pad(np.kaiser(2 * lead + 1, 6), (0, nfft - 2 * lead - 1)), -lead)
    wavelet = fft.rfft(fft.irfft(inside) * taper).real
    floor = WATER_LEVEL * level * np.abs(wavelet) ** 2 / 4
    return Compression(
        wavelet * spectrum.conj() / np.maximum(power, floor + 1e-5 * level), wavelet, lead
    )


def duration(spectrum: np.ndarray) -> float:
    """The samples over which the energy of a signal is spread, were it spread evenly."""
    envelope = np.abs(fft.ifft(spectrum, 2 * (len(spectrum) - 1))) ** 2
    return float(envelope.sum() ** 2 / (envelope @ envelope or 1))


def sweep_length(plan: Acquisition) -> int:
    """In samples; 0 unless the first shot's code spreads its energy far beyond its wavelet."""
    if plan.codes is None or plan.codes.reach(plan.dt)[0] or plan.coded_nt - plan.nt < 4 * CELL:
        return 0
    spectrum = spectra_of(plan, slice(1), filter_length(plan))[0]
    return (plan.coded_nt - plan.nt + 1) * (duration(spectrum) > 1.5 * compression(spectrum).lead)
