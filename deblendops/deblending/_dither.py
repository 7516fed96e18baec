"""Whether the firing times are irregular enough to tell the shots apart."""

from __future__ import annotations

import numpy as np

from .._acquisition import Acquisition
from ._layout import Layout

ENOUGH = 3.0  # samples


def dither(acquisition: Acquisition, layout: Layout, tail: int = 0) -> float:
    """How far crosstalk typically strays from a straight event, in samples.

    This is the median second difference, along a line, of the time from each shot to the next one
    that overlaps it or its `tail`. It is infinite if too few shots overlap to tell.
    """
    plan = acquisition
    fired = np.lexsort((plan.times, plan.records))
    gaps = np.diff(plan.times[fired]) / plan.dt
    gaps[(np.diff(plan.records[fired]) != 0) | (gaps >= plan.coded_nt + tail - 1e-6)] = np.nan
    lags = np.full((2, layout.size), np.nan)
    lags[0, layout.rows[fired[:-1]]] = lags[1, layout.rows[fired[1:]]] = gaps
    least = np.inf
    for step in (1, 2):  # a pattern that alternates is no dither either
        bends = np.abs(lags[:, 2 * step :] - 2 * lags[:, step:-step] + lags[:, : -2 * step])
        bends = bends[np.isfinite(bends)]
        if bends.size >= max(4, plan.nshots // 4):
            least = min(least, float(np.median(bends)))
    return least


def codes_differ(acquisition: Acquisition, layout: Layout) -> bool:
    """Whether the codes of neighbouring shots are unlike enough to stand in for dither."""
    if acquisition.codes is None or acquisition.nshots < 2:
        return False
    spectra = acquisition.codes.spectrum(2 * acquisition.coded_nt, acquisition.dt)
    spectra = spectra[np.argsort(layout.rows)]
    spectra /= np.linalg.norm(spectra, axis=1, keepdims=True)
    likeness = np.sum(spectra[1:] * spectra[:-1].conj(), axis=1).real
    return bool(np.mean(likeness < 0.9) > 0.1)
