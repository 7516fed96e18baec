"""Between traces and stacks of matrices, one matrix per frequency."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from solvers import _arrays
from solvers._arrays import Array
from solvers._native import COMPILED, LANES, aligned

from .. import _checks, _threads
from . import _trace_kernel as fast
from ._base import writable

_BLOCK = 2**18  # samples transformed at once, so that the transposition stays in cache
_FEWEST = 2**13  # samples that are taken to the kernel
_SHARE = 2**17  # samples that a thread takes to the kernel at least


Bins = slice | np.ndarray  # of an FFT


class Lags(NamedTuple):
    """A time axis: its samples, and how many of them come before time zero."""

    length: int
    early: int = 0


def fft_length(least: int, factors: tuple[int, ...] = (1,)) -> int:
    """A fast length: a power of two times one of the `factors`, unless that wastes too much.

    The kernel takes the factors 1 and 3.
    """
    size = min(factor << ((least - 1) // factor).bit_length() for factor in factors)
    return size if size <= 1.15 * least else fft.next_fast_len(least, real=True)


def _kernel_pays(count: int, nt: int, nfft: int) -> bool:
    """Small arrays are not worth compiling for."""
    return COMPILED and count * nt >= _FEWEST and nt <= nfft and fast.supports(count, nfft)


def _run_kernel(
    kernel: Callable[..., None],
    traces: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    spectra: tuple[np.ndarray, np.ndarray],
    axis: tuple[int, int],
    workers: int,
) -> None:
    """`traces` and `spectra` are the first fields of a `Share`, and `axis` is nfft and early."""
    (samples, starts, scale, taper), (values, bins), (nfft, early) = traces, spectra, axis
    real, count = samples.dtype, starts.size
    given = samples.reshape(-1), starts.reshape(-1), scale, taper
    pairs = values.view(real).reshape(len(values), -1)

    def run(part: slice) -> None:
        buffer = aligned(fast.BUNDLE * (nfft + 2) * LANES, real).reshape(fast.BUNDLE, -1)
        share = fast.Share(*given, pairs, bins, early, part.start, part.stop, buffer)
        kernel(share, fast.tables(nfft, real))

    unit = max(_SHARE // nfft // (bundle := fast.BUNDLE * LANES), 1) * bundle
    if count < 3 * unit or workers == 1:
        return run(slice(0, count))
    _threads.run_all(run, _threads.tapered(count, count // (2 * workers), unit), workers)


def _whole(traces: np.ndarray, factors: np.ndarray, taper: np.ndarray | None = None) -> Any:
    """Contiguous (rows, columns, time) for `_run_kernel`, with a factor for each row."""
    _, columns, nt = traces.shape
    taper = np.ones(nt, traces.dtype) if taper is None else taper.astype(traces.dtype, copy=False)
    return traces, np.arange(0, traces.size, nt), factors.repeat(columns), taper


def _empty_spectra(shape: tuple[int, ...], like: np.ndarray) -> np.ndarray:
    return aligned(math.prod(shape), np.result_type(like, np.complex64)).reshape(shape)


def frame_spectra(samples: np.ndarray, starts: np.ndarray, taper: np.ndarray) -> np.ndarray:
    """(frequencies, *starts.shape) of the tapered frames that begin at these flat indices."""
    samples, size = writable(samples.ravel()), len(taper)
    if not _kernel_pays(starts.size, size, size):
        frames = samples[starts[..., None] + np.arange(size)]
        return np.ascontiguousarray(np.moveaxis(fft.rfft(frames * taper), -1, 0))
    out = _empty_spectra((size // 2 + 1, *starts.shape), samples)
    given = samples, starts, np.ones(starts.size, samples.dtype), taper
    _run_kernel(fast.forward, given, (out, np.arange(len(out))), (size, 0), 1)
    return out


def to_matrices(
    traces: Array,
    nfft: int,
    bins: Bins,
    workers: int = 1,
    scale: np.ndarray | float = 1.0,
    taper: np.ndarray | None = None,
) -> Array:
    """(rows, columns, time) to (frequencies, rows, columns).

    Each row is multiplied by its `scale`, and each trace by the `taper`.
    """
    numbers = np.arange(nfft // 2 + 1)[bins]
    factors = np.full(traces.shape[0], scale, _arrays.dtype_of(traces))[:, None, None]
    if _arrays.foreign(traces):
        return _matrices(traces, nfft, bins, factors, taper)
    out = _empty_spectra((len(numbers), *traces.shape[:2]), traces)
    if _kernel_pays(len(traces) * traces.shape[1], traces.shape[2], nfft):
        given = _whole(writable(np.ascontiguousarray(traces)), factors, taper)
        _run_kernel(fast.forward, given, (out, numbers), (nfft, 0), workers)
        return out

    def fill(rows: slice) -> None:
        out[:, rows] = _matrices(traces[rows], nfft, bins, factors[rows], taper)

    _threads.run_all(fill, _row_blocks(traces, nfft), workers)
    return out


def _gained(traces: Array, factors: np.ndarray, taper: np.ndarray | None) -> Array:
    gains = factors if taper is None else factors * taper.astype(factors.dtype)
    return traces if np.all(gains == 1) else traces * _arrays.like(gains, traces)


def _matrices(
    traces: Array, nfft: int, bins: Bins, factors: np.ndarray, taper: np.ndarray | None
) -> Array:
    """The twin of the kernel, for any kind of array."""
    spectra = _arrays.fft(traces).rfft(_gained(traces, factors, taper), n=nfft)
    return _arrays.moved(spectra[..., bins], -1, 0)


def _traces(matrices: Array, nfft: int, bins: Bins, lags: Lags) -> Array:
    """The twin of the kernel's way back."""
    xp = _arrays.namespace(matrices)
    rows = np.full(nfft // 2 + 1, matrices.shape[0])  # of each bin, or one of zeros
    rows[bins] = np.arange(matrices.shape[0])
    spectra = _arrays.take_or_zero(_arrays.moved(matrices, 0, -1), rows, -1)
    traces = _arrays.fft(spectra).irfft(spectra, n=nfft)
    traces = xp.roll(traces, int(lags.early), axis=-1) if lags.early else traces
    return traces[..., : lags.length]


def to_traces(
    matrices: Array,
    nfft: int,
    bins: Bins,
    lags: Lags,
    workers: int = 1,
    scale: np.ndarray | float = 1.0,
    taper: np.ndarray | None = None,
) -> Array:
    """The way back."""
    real = np.finfo(_arrays.dtype_of(matrices)).dtype
    factors = np.full(matrices.shape[1], scale, real)[:, None, None]
    if _arrays.foreign(matrices):
        return _gained(_traces(matrices, nfft, bins, lags), factors, taper)
    out = np.empty((*matrices.shape[1:], lags.length), real)
    if _kernel_pays(len(out) * out.shape[1], lags.length, nfft):
        given = writable(np.ascontiguousarray(matrices)), np.arange(nfft // 2 + 1)[bins]
        axis = nfft, int(lags.early) % nfft
        _run_kernel(fast.inverse, _whole(out, factors, taper), given, axis, workers)
        return out

    def fill(rows: slice) -> None:
        out[rows] = _gained(_traces(matrices[:, rows], nfft, bins, lags), factors[rows], taper)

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
