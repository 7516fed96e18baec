"""The tables that describe a windowed Fourier frame to its kernel."""

from __future__ import annotations

from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from solvers._native import fft

from ._fourier_plain import taper, window_counts


class Plan(NamedTuple):
    """With h for half a window in time."""

    rows: int  # size of the first axis
    row_lead: int  # rows of padding before it
    row_hop: int
    bands: int
    time_lead: int
    time_windows: int
    height: int  # rows in a window
    reach: float  # undoes the first weight, squared, which is in the taper of both rows and columns
    members: np.ndarray  # (windows in a band, traces in a row of a window): column, or -1
    weights: np.ndarray  # taper across a window's traces, with the frame's normalisation
    fold: np.ndarray  # (h, 2, 2): what samples n and n + h each give to a complex item
    along: np.ndarray  # the passes of the FFT in time
    across: np.ndarray  # and of that across traces
    twiddles: np.ndarray
    slots: np.ndarray  # where the time FFT leaves each frequency
    wavenumbers: np.ndarray  # (2, traces in a window): by position, for even and odd frequencies
    mirror: np.ndarray  # for each position, that of its wavenumber at the next frequency


def supports(window: tuple[int, ...]) -> bool:
    """Whether the kernel can run this window."""
    return window[-1] >= 16 and all(size & (size - 1) == 0 for size in window)


@lru_cache(maxsize=256)
def make_plan(
    dims: tuple[int, ...], window: tuple[int, ...], shift: tuple[int, ...], dtype: np.dtype
) -> Plan:
    """Build the tables for an array of at least two axes."""
    counts = window_counts(dims, window, shift)
    hops = [max(size // 2, 1) for size in window]
    leads = [size // 2 + extra for size, extra in zip(window, shift, strict=True)]
    members = np.zeros((1, 1), np.intp)
    for axis in range(1, len(dims) - 1):
        index = np.arange(counts[axis])[:, None] * hops[axis] + np.arange(window[axis])
        index = (index - leads[axis])[None, :, None, :]
        outer = members[:, None, :, None]
        inside = (outer >= 0) & (index >= 0) & (index < dims[axis])
        members = np.where(inside, outer * dims[axis] + index, -1)
        members = members.reshape(members.shape[0] * members.shape[1], -1)
    across, h = window[:-1], hops[-1]
    weights = reduce(np.multiply.outer, map(taper, across)).ravel()
    weights = weights / np.sqrt(weights.size * h)
    fold = (
        taper(2 * h).reshape(2, h).T * [1, -1j] * np.exp(-0.5j * np.pi * np.arange(h) / h)[:, None]
    )
    frequency = np.arange(h)
    folded = np.where(frequency % 2, h - (frequency + 1) // 2, frequency // 2)
    reversal = np.ix_(*map(fft.bit_reversed, across))
    wavenumbers = [
        np.ravel_multi_index([sign * k for k in reversal], across, mode="wrap").ravel()
        for sign in (1, -1)
    ]
    return Plan(
        dims[0], leads[0], hops[0], counts[0], leads[-1], counts[-1], window[0],
        reach=1.0001 / float(weights[0]) ** 2,
        members=members,
        weights=weights.astype(dtype),
        fold=np.stack([fold.real, fold.imag], axis=2).astype(dtype, order="C"),
        along=fft.passes([h]),
        across=fft.passes(across),
        twiddles=fft.twiddles(max(window), dtype),
        slots=fft.bit_reversed(h)[folded],
        wavenumbers=np.array(wavenumbers),
        mirror=np.argsort(wavenumbers[1])[wavenumbers[0]],
    )  # fmt: skip
