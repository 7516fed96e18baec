"""Offsets, drift and long swell: what is slower than anything that a trace can resolve."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

_TREND = 3  # polynomials, which make a parabola
_BESIDE = slice(4, 9)  # the orders above those, which show what a trend has by chance
_CHANCE = 10.0  # times their mean energy
_HARMLESS = 1e-7  # of a trace's energy
_SHORTEST = 32  # samples


@lru_cache(maxsize=8)
def _polynomials(nt: int) -> tuple[np.ndarray, np.ndarray]:
    """They are orthonormal under a taper, so that an arrival that is cut off is no trend.

    The second array gives their weights in a trace.
    """
    taper = np.sqrt(np.hanning(nt + 2)[1:-1, None])
    legendre = np.polynomial.legendre.legvander(np.linspace(-1, 1, nt), _BESIDE.stop - 1)
    tapered = np.linalg.qr(legendre * taper)[0]
    return (tapered / taper).T[:_TREND], tapered * taper


def detrended(traces: np.ndarray) -> np.ndarray:
    """Each without its parabola, if those stand out from the traces' lowest frequencies."""
    if traces.shape[-1] < _SHORTEST:
        return traces
    shapes, measures = _polynomials(traces.shape[-1])
    weights = traces @ measures
    slow = np.mean(weights[..., :_TREND] ** 2, axis=-1)
    chance = np.mean(weights[..., _BESIDE] ** 2, axis=-1)
    chance += _HARMLESS * np.einsum("...t,...t", traces, traces, dtype=float) + 1e-300
    if np.mean(slow / chance) <= _CHANCE:
        return traces
    level = traces - weights[..., :_TREND] @ shapes
    level[np.ptp(traces, axis=-1) == 0] = 0  # a dead trace is to stay one
    return np.asarray(level, traces.dtype)
