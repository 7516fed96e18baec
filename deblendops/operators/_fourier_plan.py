"""The tables that describe a windowed Fourier frame to its kernel."""

from __future__ import annotations

import math
from functools import lru_cache, reduce
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

from solvers._native import ITEM, LANES, fft

from ._fourier_plain import RUN, taper, window_counts

# The most that a patch holds, in halves of a window of rows and in columns, of which wide windows
# get twice as many. Larger patches leave the cache and give the threads too few jobs; smaller ones
# repeat more windows at their edges.
_PATCH = 24, 48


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


class Patch(NamedTuple):
    """A part of the array, with all the windows that reach it. The last axes are never cut."""

    plan: SweepPlan
    rows: slice
    columns: slice  # counted over all the axes between the first and time
    first: int  # the flat index of the first sample that its windows hold
    # The rows, columns and samples that those hold; the distance between rows; and the first and
    # the end of its own rows and of its own columns among those.
    extent: tuple[int, ...]


def _pieces(length: int, size: int, lead: int, parts: int) -> list[tuple[slice, slice, int, int]]:
    """Cut one axis: each piece's own places, those that its windows hold, their lead and number."""
    hop = max(size // 2, 1)
    halves, before = -(-(length + lead) // hop), size // 2 // hop
    parts = max(min(parts, (halves - before) // 2), 1)
    pieces = []
    cuts = [round((lead + length * i / parts) / hop) for i in range(1, parts)]
    for first, end in pairwise([before, *cuts, halves]):
        low, high = (first - before) * hop - lead, (end + before) * hop - lead
        own = slice(max(first * hop - lead, 0), min(end * hop - lead, length))
        held = slice(max(low, 0), min(high, length))
        pieces.append((own, held, held.start - low, end - first + before))
    return pieces


@lru_cache(maxsize=256)
def make_patches(
    dims: tuple[int, ...],
    window: tuple[int, ...],
    shift: tuple[int, ...],
    dtype: np.dtype,
    whole: bool = False,
) -> list[Patch]:
    """Cut an array of at least two axes along its first two. The cuts depend on nothing else."""
    leads = [size // 2 + extra for size, extra in zip(window, shift, strict=True)]
    counts, inner, nt = window_counts(dims, window, shift), math.prod(dims[2:-1]), dims[-1]
    # An even number of patches keeps two threads busy to the end.
    width = _PATCH[1] * (2 if len(dims) == 3 and window[1] > 8 else 1)
    across = 2 * ((dims[1] * inner + 2 * width - _PATCH[1] // 2) // (2 * width))
    down = -(-dims[0] // (_PATCH[0] * max(window[0] // 2, 8)))
    axes = min(len(dims) - 1, 2)
    cuts = [
        _pieces(dims[i], window[i], leads[i], 1 if whole else (down, across)[i])
        for i in range(axes)
    ]
    pitch, patches = math.prod(dims[1:]), []
    for pieces in product(*cuts):
        own, held, near, many = zip(*pieces, strict=True)
        sizes = (*(part.stop - part.start for part in held), *dims[axes:])
        plan = _plan(sizes, window, (*near, *leads[axes:]), (*many, *counts[axes:]), dtype)
        (rows, top), (columns, left) = (own[0], held[0].start), (slice(0, 1), 0)
        if axes == 2:
            columns, left = slice(own[1].start * inner, own[1].stop * inner), held[1].start * inner
        kept = rows.start - top, rows.stop - top, columns.start - left, columns.stop - left
        extent = (sizes[0], math.prod(sizes[1:-1]), nt, pitch, *kept)
        patches.append(Patch(plan, rows, columns, top * pitch + left * nt, extent))
    return patches


@lru_cache(maxsize=1024)
def _plan(
    dims: tuple[int, ...],
    window: tuple[int, ...],
    leads: tuple[int, ...],
    counts: tuple[int, ...],
    dtype: np.dtype,
) -> SweepPlan:
    """Along each axis there are `counts` windows, and the first starts `leads` places early."""
    hops = [max(size // 2, 1) for size in window]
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
