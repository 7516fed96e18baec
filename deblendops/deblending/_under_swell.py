"""Keep the signal that shares the swell's band.

The inversion works down to thresholds far under the swell, so it must shut that band out. Along the
shots, swell fills all wavenumbers alike while signal keeps to a few, and a Wiener filter that is
learnt from the whole line finds those even where no single coefficient stands out. Weaker
signal cannot be told from the swell on one receiver, so the two are given back together.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from scipy import ndimage

from .._acquisition import Acquisition
from .._toolkit import fit_window
from ..operators import Blending, WindowedFourier
from ._layout import Layout
from ._records import pseudo_deblend
from ._spectrogram import frame_size, power

_SECONDS, _SHOTS = 1.0, {1: 32, 2: 16}  # in a window, on a line and over an area
_CERTAIN = 4.5  # standard deviations by which signal must stand out


def recover(
    low: np.ndarray, rest: np.ndarray, plan: Acquisition, layout: Layout
) -> tuple[np.ndarray, np.ndarray]:
    """Part records of the swell's band into shots, and the records of what is left.

    `rest` holds the shots above that band, which tell where there is signal at all.
    """
    cells = np.zeros((2, layout.size, plan.nt), low.dtype)
    cells[0, layout.rows], cells[1, layout.rows] = pseudo_deblend(low, plan), rest
    ends = np.cumsum([math.prod(grid) for grid in layout.grids])
    for grid, (combed, above) in zip(layout.grids, np.split(cells, ends[:-1], 1), strict=True):
        dims, samples = (*grid, plan.nt), frame_size(_SECONDS / plan.dt, 2 * plan.nt)
        window = fit_window((_SHOTS[len(grid)],) * len(grid) + (samples,), dims)
        frame = WindowedFourier(dims, window=window, dtype=low.dtype)
        shape = (-1, math.prod(window[:-1]), samples // 2)
        loudness = power(frame.matvec(above.ravel()).reshape(shape)).sum(axis=(1, 2))
        values = frame.matvec(combed.ravel()).reshape(shape)
        values *= _gains(power(values).astype(float), loudness, combed.size / math.prod(window))
        combed[:] = frame.rmatvec(values.ravel()).reshape(combed.shape)
    shots = cells[0, layout.rows]
    return shots, low - Blending(plan, nsamples=low.shape[1], dtype=low.dtype)._forward(shots)


def as_recorded(left: np.ndarray, plan: Acquisition, highest: float) -> np.ndarray:
    """Each shot's window of the records, confined to the frequencies under `highest`.

    A plain cut would put a step at either end, and so spread the swell over the whole spectrum.
    """
    basis = _slepians(plan.nt, highest * plan.dt).astype(left.dtype)
    return pseudo_deblend(left, plan) @ basis.T @ basis


@lru_cache(maxsize=4)
def _slepians(nt: int, band: float) -> np.ndarray:
    """The sequences that hold all but a millionth of their energy under `band` cycles a sample."""
    if (count := int(2 * nt * band)) < 2:
        return np.empty((0, nt))
    from scipy.signal.windows import dpss  # slow to import, and seldom needed

    sequences, shares = dpss(nt, nt * band, count, return_ratios=True)
    return sequences[shares > 1 - 1e-6]


def _gains(powers: np.ndarray, loudness: np.ndarray, count: float) -> np.ndarray:
    """For (windows, wavenumbers, frequencies), of which `count` windows do not overlap."""
    noise = np.median(powers, axis=1, keepdims=True) / np.log(2) + 1e-300
    usual = noise.mean(axis=0)
    noise = np.maximum(noise, usual / 2)
    # Bursts of swell are to count for less.
    mean = np.average(powers, axis=0, weights=np.broadcast_to(1 / noise, powers.shape))
    floor = np.median(mean, axis=0) + 1e-300
    excess = (mean / floor - 1) * (floor > 1e-3 * floor.max())
    # Signal spans frequencies, and chance does not.
    certain = ndimage.uniform_filter1d(excess, 3, mode="constant") * np.sqrt(4 * count) > _CERTAIN
    signal = floor * excess.clip(0) * certain
    if not signal.any():
        return np.zeros(1)
    # A window has the share of that signal which its own power, or the band above, vouches for.
    matched = signal / noise**2
    strength = np.sum(matched * signal, axis=(1, 2))
    own = np.sum(matched * (powers - noise), axis=(1, 2)) / strength - 3 / np.sqrt(strength)
    local = np.maximum(own, loudness / (loudness.mean() or 1))[:, None, None] * signal
    return local / (local + noise)
