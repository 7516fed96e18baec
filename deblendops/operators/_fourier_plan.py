"""The tables that describe a windowed Fourier frame to its kernel."""

from __future__ import annotations

import math
from functools import lru_cache, reduce
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

from solvers._native import ITEM, LANES, fft

from ._fourier_plain import RUN, WindowAxis, taper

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
    stacks: Any  # of them, in the last strip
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
    row_gains: Any = None  # of one patch; see `WindowAxis.gains`
    column_gains: Any = None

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


class _Cut(NamedTuple):
    own: slice  # the places that it writes
    held: slice  # and those that its windows hold
    axis: WindowAxis  # of those


def _pieces(axis: WindowAxis, parts: int) -> list[_Cut]:
    """Cut one axis between the halves of its windows."""
    length, size, lead, windows = axis
    hop = axis.hop
    overlap = size // 2 // hop
    parts = max(min(parts, (windows - overlap) // 2), 1)
    cuts = [round((lead + length * i / parts) / hop) for i in range(1, parts)]

    def places(first: int, end: int) -> slice:
        return slice(max(first * hop - lead, 0), min(end * hop - lead, length))

    pieces = []
    for first, end in pairwise([0, *cuts, windows + overlap]):
        low = max(first - overlap, 0)
        high = min(end, windows)
        held = places(low, high + overlap)
        part = WindowAxis(held.stop - held.start, size, held.start - low * hop + lead, high - low)
        pieces.append(_Cut(places(first, end), held, part))
    return pieces


@lru_cache(maxsize=256)
def make_patches(axes: tuple[WindowAxis, ...], dtype: np.dtype, whole: bool = False) -> list[Patch]:
    """Cut an array of at least two axes along its first two. The cuts depend on nothing else."""
    dims = [axis.length for axis in axes]
    # An even number of patches keeps two threads busy to the end.
    width = _PATCH[1] * (2 if len(axes) == 3 and axes[1].size > 8 else 1)
    across = 2 * ((math.prod(dims[1:-1]) + 2 * width - _PATCH[1] // 2) // (2 * width))
    down = -(-dims[0] // (_PATCH[0] * max(axes[0].hop, 8)))
    parts = [1, 1] if whole else [down, across]
    cuts = [_pieces(axis, parts[i] if i < 2 else 1) for i, axis in enumerate(axes[:-1])]
    gains = [axis.gains().astype(dtype) for axis in axes[:-1]]
    inner = math.prod(dims[2:-1])
    pitch = math.prod(dims[1:])
    patches = []
    for pieces in product(*cuts):
        own, held, parts_of_axes = zip(*pieces, strict=True)
        row_gains, *others = (all_of[part] for all_of, part in zip(gains, held, strict=True))
        column_gains = reduce(np.multiply.outer, others, np.ones(1, dtype)).ravel()
        plan = _plan((*parts_of_axes, axes[-1]), dtype)
        plan = plan._replace(row_gains=row_gains, column_gains=column_gains)
        rows, top = own[0], held[0].start
        columns, left = slice(0, 1), 0
        if len(pieces) > 1:
            columns, left = slice(own[1].start * inner, own[1].stop * inner), held[1].start * inner
        kept = rows.start - top, rows.stop - top, columns.start - left, columns.stop - left
        extent = (len(row_gains), len(column_gains), dims[-1], pitch, *kept)
        patches.append(Patch(plan, rows, columns, top * pitch + left * dims[-1], extent))
    return patches


def _stacks(rows: WindowAxis, time: WindowAxis) -> int:
    """Of the last strip. If they outnumber the bands, the extra ones must find only padding."""
    most = min(LANES // ((time.windows - 1) % LANES + 1), rows.windows)
    if rows.lead + rows.length <= rows.windows * rows.hop:
        return most
    return max(count for count in range(1, most + 1) if rows.windows % count == 0)


@lru_cache(maxsize=1024)
def _plan(axes: tuple[WindowAxis, ...], dtype: np.dtype) -> SweepPlan:
    rows, *middle, time = axes
    members, columns = np.zeros((1, 1), np.intp), 1
    for axis in middle:
        index = np.arange(axis.windows)[:, None] * axis.hop + np.arange(axis.size)
        index = (index - axis.lead)[None, :, None, :]
        outer = members[:, None, :, None]
        inside = (outer < columns) & (index >= 0) & (index < axis.length)
        columns *= axis.length
        members = np.where(inside, outer * axis.length + index, columns)
        members = members.reshape(members.shape[0] * members.shape[1], -1)
    window = tuple(axis.size for axis in axes)
    across, h, count = window[:-1], time.hop, window[0] * members.shape[1]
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
        row_lead=rows.lead,
        row_hop=rows.hop,
        bands=rows.windows,
        stacks=_stacks(rows, time),
        column_lead=middle[0].lead if len(middle) == 1 else -1,
        time_lead=time.lead,
        time_windows=time.windows,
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
    )
