"""The tables that describe a windowed Fourier frame to its kernel."""

from __future__ import annotations

from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np

from solvers._native import ITEM, LANES, fft

from ._fourier_plain import RUN, taper, window_counts


class Scratch(NamedTuple):
    """The parts of a thread's memory."""

    spectra: Any  # a ring: (columns, rows of a window, frequencies and one more)
    sums: Any  # another, for the way back
    sizes: Any  # (columns and one more, frequencies): summed magnitudes, of even and odd bands
    line: Any  # the samples of one trace's windows
    trace: Any  # and their transform
    work: Any  # (`RUN` frequencies, traces of a window), and as much again
    weights: Any  # the taper across those traces; zero on the padding


class SweepPlan(NamedTuple):
    """With h for half a window in time. Its numbers and arrays are traced in the kernel."""

    row_lead: Any  # rows of padding before the first
    row_hop: Any
    bands: Any
    column_lead: Any  # or -1, unless they lie along one axis
    time_lead: Any
    time_windows: Any
    members: Any  # (windows in a band, traces in a row of a window): column, or one past the last
    down: Any  # the taper down a window's rows, with the frame's normalisation
    beside: Any  # and along one of them
    fold: Any  # (h, 2, 2, lanes): what samples n and n + h each give to a complex item
    along: fft.Passes  # in time
    across: fft.Passes
    rowwise: fft.Passes  # those down one column
    frequencies: Any  # that the time FFT leaves at each position
    wavenumbers: Any  # (2, traces in a window): by position, for even and odd frequencies
    mirror: Any  # for each position, that of its wavenumber at the next frequency
    scratch: Any  # where each part of `Scratch` begins, and where the last ends

    @property
    def shares_columns(self) -> bool:
        """Whether one leaf spans the columns of a window, which lie along a single axis."""
        return self.column_lead >= 0 and len(self.beside) in (4, 8)


def supports(window: tuple[int, ...]) -> bool:
    """Whether the kernel can run this window."""
    return window[-1] >= 16 and all(size & (size - 1) == 0 for size in window)


@lru_cache(maxsize=256)
def make_plan(
    dims: tuple[int, ...], window: tuple[int, ...], shift: tuple[int, ...], dtype: np.dtype
) -> SweepPlan:
    """Build the tables for an array of at least two axes."""
    counts = window_counts(dims, window, shift)
    hops = [max(size // 2, 1) for size in window]
    leads = [size // 2 + extra for size, extra in zip(window, shift, strict=True)]
    members, columns = np.zeros((1, 1), np.intp), 1
    for axis in range(1, len(dims) - 1):
        index = np.arange(counts[axis])[:, None] * hops[axis] + np.arange(window[axis])
        index = (index - leads[axis])[None, :, None, :]
        outer = members[:, None, :, None]
        inside = (outer < columns) & (index >= 0) & (index < dims[axis])
        columns *= dims[axis]
        members = np.where(inside, outer * dims[axis] + index, columns)
        members = members.reshape(members.shape[0] * members.shape[1], -1)
    across, h, count = window[:-1], hops[-1], window[0] * members.shape[1]
    down = taper(window[0]) / np.sqrt(count * h)
    beside = reduce(np.multiply.outer, map(taper, across[1:]), np.ones(1)).ravel()
    fold = (
        taper(2 * h).reshape(2, h).T * [1, -1j] * np.exp(-0.5j * np.pi * np.arange(h) / h)[:, None]
    )
    folded = fft.bit_reversed(h)
    reversal = np.ix_(*map(fft.bit_reversed, across))
    wavenumbers = [
        np.ravel_multi_index([sign * k for k in reversal], across, mode="wrap").ravel()
        for sign in (1, -1)
    ]
    ring = columns * window[0] * (h + 1)
    items = Scratch(ring, ring, (columns + 1) * h, h, h, 2 * RUN * count, -(-count // ITEM))
    return SweepPlan(
        leads[0], hops[0], counts[0], leads[1] if len(dims) == 3 else -1, leads[-1], counts[-1],
        members=members,
        down=down.astype(dtype),
        beside=beside.astype(dtype),
        fold=fft.pairs(fold, dtype)[..., None].repeat(LANES, axis=-1),
        along=fft.passes([h], dtype),
        across=fft.passes(across, dtype),
        rowwise=fft.passes(window[:1], dtype),
        frequencies=np.minimum(2 * folded, 2 * (h - folded) - 1),
        wavenumbers=np.array(wavenumbers),
        mirror=np.argsort(wavenumbers[1])[wavenumbers[0]],
        scratch=np.cumsum([0, *items]) * ITEM,
    )  # fmt: skip
