"""Find the samples that were clipped, and rebuild a few lost samples from those round them."""

from __future__ import annotations

import numpy as np
from scipy import fft, linalg

from . import _checks

_LOWER_LIMIT = 0.05  # of the other side's peak; an offset before the converter makes them differ
_QUIETEST = 1e-9  # of the spectrum's peak, to which its empty parts are raised
_RAISED = 1.04  # crests in whole counts may be equal by chance, and then rise by less
_ORDER = 32  # of the prediction-error filter
_STRETCH = 1024  # samples in each of the spectra that it comes from
_ROUNDS = 3  # in which the spectrum is measured again; clipping fills those parts


def clipped_samples(flat: np.ndarray, centre: float) -> np.ndarray:
    """The samples at a clipping level: an extreme value that is often reached, or held."""
    high, low = float(flat.max()), float(flat.min())
    limits = [
        np.flatnonzero(sign * flat >= sign * end - 2e-6 * abs(end))
        for sign, end in ((1, high), (-1, low))
        if sign * (end - centre) > _LOWER_LIMIT * max(high - centre, centre - low) and end != 0
    ]
    if sum(map(len, limits)) < 3:
        return np.empty(0, np.intp)
    if len(limits) == 2 and abs(high + low) <= 1e-4 * high:
        limits = [np.union1d(*limits)]
    found = [np.empty(0, np.intp)]
    for limit in limits:
        if 3 <= len(limit) < 0.5 * flat.size:
            # The peaks of one repeated wavelet are equal too, but so are the samples before them.
            firsts = limit[np.diff(limit, prepend=-2) > 1]
            before = np.abs(flat[firsts - 1] - centre)
            ways = len(np.unique(np.round(50 * before / (high - low))))
            boxcars = np.mean(flat[firsts - 1] == flat[firsts - 2]) > 0.5  # which have no flanks
            if (ways >= 3 or np.any(limit[2:] - limit[:-2] == 2)) and not boxcars:
                found.append(limit)
    return np.unique(np.concatenate(found))


def _whitening(traces: np.ndarray, lost: np.ndarray | None) -> np.ndarray:
    """The autocorrelation of the prediction-error filter, from stretches without `lost` samples."""
    size = min(traces.shape[1], _STRETCH)
    whole = traces.shape[1] // size * size
    stretches = traces[:, :whole].reshape(-1, size)
    if lost is not None and not (hurt := lost[:, :whole].reshape(-1, size).any(axis=1)).all():
        stretches = stretches[~hurt]
    edges = np.minimum(np.arange(size), np.arange(size)[::-1])
    fade = np.sin(np.pi / 2 * np.minimum(edges / 16, 1)) ** 4
    power = np.sum(np.abs(fft.rfft(stretches * fade, 2 * (size + _ORDER))) ** 2, axis=0)
    lags = fft.irfft(power / (power.max() or 1) + _QUIETEST)[: _ORDER + 1]
    errors = np.r_[1, -linalg.solve_toeplitz(lags[:-1], lags[1:])]
    return np.correlate(errors, errors, "full")


def rebuilt(traces: np.ndarray, places: np.ndarray) -> np.ndarray:
    """(traces, time), with the values at these sorted flat `places` that are the most predictable.

    This is autoregressive interpolation. It bridges a few samples where part of the band is quiet.
    """
    lost = np.zeros(traces.shape, bool)
    lost.flat[places] = True
    # What lies just beyond a trace's ends is unknown too, since zeros there would make a step.
    margins = (0, 0), (_ORDER, _ORDER)
    unknown = np.pad(lost, margins, constant_values=True) & lost.any(axis=1, keepdims=True)
    at = np.flatnonzero(np.pad(unknown, margins))
    padded = np.pad(traces.astype(float), 2 * np.array(margins))
    found = padded[:, 2 * _ORDER : -2 * _ORDER]
    later = np.arange(len(at)) + np.arange(_ORDER + 1)[:, None]
    apart = np.minimum(at.take(later, mode="clip") - at, _ORDER + 1)
    for turn in range(_ROUNDS):
        whitening = _whitening(found, None if turn else lost)
        pulls = padded.take(at[:, None] + np.arange(-_ORDER, _ORDER + 1)) @ whitening
        bands = np.r_[whitening[_ORDER:], 0][apart]
        padded.flat[at] -= linalg.solveh_banded(bands, pulls, lower=True)
    return found.astype(traces.dtype)


def declipped(traces: np.ndarray) -> np.ndarray:
    """(traces, time), with any clipped crests `rebuilt`."""
    places = clipped_samples(traces.ravel(), 0.0)
    if not places.size:
        return traces
    found = rebuilt(traces, places)
    rises = np.maximum(found.flat[places] / traces.flat[places], 1)
    if rises.max() < _RAISED:
        return traces
    _checks.warn("some crests were clipped, and are rebuilt from the samples round them")
    found.flat[places] = rises * traces.flat[places]
    return found
