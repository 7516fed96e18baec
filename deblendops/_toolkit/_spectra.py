"""Between traces and stacks of matrices, one matrix per frequency."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from solvers._native import COMPILED, LANES, aligned

from .. import _checks, _threads
from . import _trace_kernel as fast
from ._base import writable

_BLOCK = 2**18  # samples transformed at once, so that the transposition stays in cache
_FEWEST = 2**13  # samples that are taken to the kernel
_SHARE = 2**17  # samples that a thread takes to the kernel at least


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
    traces: np.ndarray,
    nfft: int,
    bins: np.ndarray | slice,
    workers: int = 1,
    scale: np.ndarray | float = 1.0,
    taper: np.ndarray | None = None,
) -> np.ndarray:
    """(rows, columns, time) to (frequencies, rows, columns).

    Each row is multiplied by its `scale`, and each trace by the `taper`.
    """
    numbers = np.arange(nfft // 2 + 1)[bins]
    out = _empty_spectra((len(numbers), *traces.shape[:2]), traces)
    factors = np.full(len(traces), scale, traces.dtype)[:, None, None]
    if _kernel_pays(len(traces) * traces.shape[1], traces.shape[2], nfft):
        given = _whole(writable(np.ascontiguousarray(traces)), factors, taper)
        _run_kernel(fast.forward, given, (out, numbers), (nfft, 0), workers)
        return out

    def fill(rows: slice) -> None:
        gains = factors[rows] if taper is None else factors[rows] * taper
        out[:, rows] = np.moveaxis(fft.rfft(traces[rows] * gains, nfft)[..., bins], -1, 0)

    _threads.run_all(fill, _row_blocks(traces, nfft), workers)
    return out


def to_traces(
    matrices: np.ndarray,
    nfft: int,
    bins: np.ndarray | slice,
    lags: Lags,
    workers: int = 1,
    scale: np.ndarray | float = 1.0,
    taper: np.ndarray | None = None,
) -> np.ndarray:
    """The way back."""
    nt, early = lags
    out = np.empty((*matrices.shape[1:], nt), matrices.real.dtype)
    factors = np.full(len(out), scale, out.dtype)[:, None, None]
    if _kernel_pays(len(out) * out.shape[1], nt, nfft):
        given = writable(np.ascontiguousarray(matrices)), np.arange(nfft // 2 + 1)[bins]
        _run_kernel(
            fast.inverse, _whole(out, factors, taper), given, (nfft, int(early) % nfft), workers
        )
        return out

    def fill(rows: slice) -> None:
        spectra = np.zeros((*out[rows].shape[:2], nfft // 2 + 1), matrices.dtype)
        spectra[..., bins] = np.moveaxis(matrices[:, rows], 0, -1) * factors[rows]
        traces = fft.irfft(spectra, nfft)
        head = min(early, nt)
        out[rows, :, :head] = traces[..., nfft - early : nfft - early + head]
        out[rows, :, head:] = traces[..., : nt - head]

    _threads.run_all(fill, _row_blocks(out, nfft), workers)
    return out if taper is None else np.multiply(out, taper, out=out)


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
