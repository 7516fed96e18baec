"""Between traces and stacks of matrices, one matrix per frequency."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import fft

from solvers._native import LANES, aligned

from .. import _checks, _threads
from . import _trace_kernel as fast
from ._base import writable

_BLOCK = 2**18  # samples transformed at once, so that the transposition stays in cache
_TRACES = 256  # the fewest that a thread takes to the kernel


class Lags(NamedTuple):
    """A time axis: its samples, and how many of them come before time zero."""

    length: int
    early: int = 0


def fft_length(least: int) -> int:
    """A fast length: a power of two, which the kernel takes, unless that wastes too much."""
    power = 1 << (least - 1).bit_length()
    return power if power <= 1.15 * least else fft.next_fast_len(least, real=True)


def _kernel_pays(traces: np.ndarray, nfft: int) -> bool:
    """Small arrays are not worth compiling for."""
    nt = traces.shape[-1]
    return traces.size >= _BLOCK and nt <= nfft and fast.supports(traces.size // nt, nfft)


def _run_kernel(
    kernel: Callable[..., None],
    arrays: tuple[np.ndarray, np.ndarray, np.ndarray],
    bins: np.ndarray,
    axis: tuple[int, int],
    workers: int,
) -> None:
    """The `arrays` are the traces, the scale of each row of them, and the matrices.

    The `axis` is the FFT's length, and the samples before time zero.
    """
    (traces, scale, matrices), (nfft, early) = arrays, axis
    flat, real = traces.reshape(-1, traces.shape[-1]), traces.dtype
    given = flat, scale.repeat(traces.shape[1]), matrices.view(real).reshape(len(matrices), -1)
    parts = max(min(len(flat) // _TRACES, 2 * workers), 1)
    edges = [len(flat) * i // parts for i in range(parts + 1)]

    def run(part: tuple[int, int]) -> None:
        share = fast.Share(*given, bins, early, *part, aligned(nfft * LANES, real))
        kernel(share, fast.tables(nfft, real))

    _threads.run_all(run, pairwise(edges), workers)


def to_matrices(
    traces: np.ndarray,
    nfft: int,
    bins: np.ndarray | slice,
    workers: int = 1,
    scale: np.ndarray | float = 1.0,
) -> np.ndarray:
    """(rows, columns, time) to (frequencies, rows, columns), with each row times its `scale`."""
    numbers = np.arange(nfft // 2 + 1)[bins]
    shape = len(numbers), *traces.shape[:2]
    out = aligned(math.prod(shape), np.result_type(traces, np.complex64)).reshape(shape)
    factors = np.broadcast_to(np.asarray(scale, traces.dtype), len(traces))[:, None, None]
    if _kernel_pays(traces, nfft):
        arrays = writable(np.ascontiguousarray(traces)), factors, out
        _run_kernel(fast.forward, arrays, numbers, (nfft, 0), workers)
        return out

    def fill(rows: slice) -> None:
        out[:, rows] = np.moveaxis(fft.rfft(traces[rows] * factors[rows], nfft)[..., bins], -1, 0)

    _threads.run_all(fill, _row_blocks(traces, nfft), workers)
    return out


def to_traces(
    matrices: np.ndarray,
    nfft: int,
    bins: np.ndarray | slice,
    lags: Lags,
    workers: int = 1,
    scale: np.ndarray | float = 1.0,
) -> np.ndarray:
    """The way back."""
    nt, early = lags
    out = np.empty((*matrices.shape[1:], nt), matrices.real.dtype)
    factors = np.broadcast_to(np.asarray(scale, out.dtype), len(out))[:, None, None]
    if _kernel_pays(out, nfft):
        arrays = out, factors, writable(np.ascontiguousarray(matrices))
        _run_kernel(fast.inverse, arrays, np.arange(nfft // 2 + 1)[bins], (nfft, int(early)), workers)
        return out

    def fill(rows: slice) -> None:
        spectra = np.zeros((*out[rows].shape[:2], nfft // 2 + 1), matrices.dtype)
        spectra[..., bins] = np.moveaxis(matrices[:, rows], 0, -1) * factors[rows]
        traces = fft.irfft(spectra, nfft)
        head = min(early, nt)
        out[rows, :, :head] = traces[..., nfft - early : nfft - early + head]
        out[rows, :, head:] = traces[..., : nt - head]

    _threads.run_all(fill, _row_blocks(out, nfft), workers)
    return out


def _row_blocks(traces: np.ndarray, nfft: int) -> list[slice]:
    return _threads.blocks(len(traces), _BLOCK // (nfft * traces.shape[1]))


def band_bins(band: tuple[float, float] | None, nfft: int, dt: float) -> slice:
    """The FFT bins between two frequencies; all of them for None."""
    if band is None:
        return slice(0, nfft // 2 + 1)
    if np.shape(band) != (2,):
        raise ValueError(f"band must be (lowest, highest) in hertz, not {band!r}")
    low, high = (_checks.positive(edge, "band", or_zero=True) for edge in band)
    if low > high:
        raise ValueError(f"band must give the lowest frequency first, not {band}")
    frequencies = fft.rfftfreq(nfft, dt)
    inside = np.flatnonzero((frequencies >= low - 1e-9) & (frequencies <= high + 1e-9))
    if not inside.size:
        raise ValueError(f"band {band} holds no frequency: the data reach {0.5 / dt:g} Hz")
    return slice(int(inside[0]), int(inside[-1]) + 1)
