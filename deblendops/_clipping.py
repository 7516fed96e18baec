"""Find the samples that were clipped, and rebuild them from the band of the others."""

from __future__ import annotations

import numpy as np
from scipy import fft

from . import _checks

_LOWER_LIMIT = 0.05  # of the other side's peak; an offset before the converter makes them differ
_QUIETEST = 1e-9  # of the spectrum's peak, to which its empty parts are raised
_RAISED = 1.04  # crests in whole counts may be equal by chance, and then rise by less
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
            before = np.abs(flat[limit[np.diff(limit, prepend=-2) > 1] - 1] - centre)
            ways = len(np.unique(np.round(50 * before / (high - low))))
            if ways >= 3 or np.any(limit[2:] - limit[:-2] == 2):
                found.append(limit)
    return np.unique(np.concatenate(found))


def declipped(traces: np.ndarray) -> np.ndarray:
    """(traces, time), with the crests that best suit the gather's own spectrum.

    This is the least-squares interpolation in time. It works where part of the band is empty.
    """
    places = clipped_samples(traces.ravel(), 0.0)
    if not places.size:
        return traces
    nt = traces.shape[1]
    rows, samples = np.divmod(places, nt)
    found = traces.astype(float)
    lags = np.arange(nt)
    fade = np.minimum(np.minimum(lags, lags[::-1]) / 16, 1)
    fade = np.sin(np.pi / 2 * fade) ** 4
    sound = np.setdiff1d(range(len(traces)), rows)
    for turn in range(_ROUNDS):
        examples = found if turn or not sound.size else found[sound]
        power = np.sum(np.abs(fft.rfft(examples * fade, 2 * nt)) ** 2, axis=0)
        whitening = fft.irfft(1 / np.maximum(power / (power.max() or 1), _QUIETEST))
        for row in np.unique(rows):
            lost = samples[rows == row]
            limits = traces[row, lost]
            equations = whitening[np.abs(lost[:, None] - lags)]
            change = np.linalg.solve(equations[:, lost], -equations @ (traces[row] * fade))
            found[row, lost] = limits + change * (change * limits > 0)
    if np.max(found[rows, samples] / traces[rows, samples]) < _RAISED:
        return traces
    _checks.warn("some crests were clipped, and are rebuilt from the samples round them")
    return found.astype(traces.dtype)
