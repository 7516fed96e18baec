"""From when to when a vessel's shots are heard, which differs by seconds along a spread."""

from __future__ import annotations

import numpy as np
from scipy import fft

_HOP = 0.25  # seconds between windows, which are twice as long
_REACH = 12.0  # seconds either way, or 18 km of water
_TOGETHER = 24  # shots over which an arrival keeps its lag and its pace
_LOUD = 3.0  # times the amplitude at the quietest lag, in a typical shot
_ALIKE, _CHANCE = 0.1, 3.0  # the coherence that counts, beyond so many times that of noise
_NEARER = 0.9  # what a lag counts, against that one period closer to the tracked arrival


def _heard(trace: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    """The coherence from shot to shot of the windows at `starts`; or 0 at lags that are quiet.

    All shots count alike, so our own loud ones do not outweigh the rest. A steady change of phase,
    as from a passing vessel, does not lower the figure.
    """
    samples = starts[..., None] + np.arange(length)
    taper = np.hanning(length).astype(trace.dtype)
    spectra = fft.rfft(trace.take(samples, mode="clip") * taper)
    spectra[(starts < 0) | (starts + length > len(trace))] = 0
    amplitudes = np.linalg.norm(spectra, axis=-1)
    spectra /= amplitudes[..., None] + 1e-15
    turns = spectra[1:] * spectra[:-1].conj()
    sizes = np.abs(turns)
    beyond_chance = np.abs(turns.sum(axis=0)) ** 2 - _CHANCE * np.sum(sizes**2, axis=0)
    coherence = beyond_chance.sum(axis=-1) / (np.sum(sizes.sum(axis=0) ** 2, axis=-1) + 1e-6)
    typical = np.ma.median(np.ma.masked_equal(amplitudes, 0), axis=0)
    return np.ma.filled(coherence * (typical > _LOUD * typical.min()), 0)


def heard_lags(traces: np.ndarray, arrivals: np.ndarray, dt: float) -> np.ndarray:
    """The samples after a vessel's `arrivals` at which any of the `traces` holds its shots.

    Lags that lie whole periods apart show the same events. The vessel's dither tells which is true.
    """
    period = np.median(np.diff(arrivals))
    count = round(period * dt / _HOP)
    length = 2 * round(period / count)
    either_way = int(np.ceil(_REACH / (period * dt)))
    periods = np.arange(-either_way, either_way + 1)[:, None]
    lags = (periods + np.arange(count) / count - 0.25) * period
    slopes = np.diff(traces)  # they are blind to swell
    slopes /= np.abs(slopes).max() or 1
    heard = np.zeros(lags.shape, bool)
    for run in np.array_split(arrivals, max(len(arrivals) // _TOGETHER, 1)):
        starts = np.rint(run[:, None, None] + lags).astype(int) - length // 2
        for trace in slopes:
            coherence = _heard(trace, starts, length)
            favoured = coherence * _NEARER ** np.abs(periods)
            heard |= (coherence > _ALIKE) & (favoured == favoured.max(axis=0))
    return lags[heard]
