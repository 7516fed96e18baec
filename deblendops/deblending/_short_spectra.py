"""Spectra of short, tapered frames of traces."""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from .._toolkit import frame_spectra


@cache
def taper(size: int, dtype: np.dtype) -> np.ndarray:
    """The Vorbis window: its squares sum to one at half overlap, and its side lobes fall fast."""
    return np.sin(np.pi / 2 * np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2).astype(dtype)


def frame_size(wanted: float, length: int) -> int:
    """The power of two nearest to `wanted` samples, if records of this length hold two of it."""
    return max(min(2 ** round(np.log2(max(wanted, 1))), 1 << length.bit_length() >> 2), 4)


def frame_starts(shape: tuple[int, ...], size: int, hop: int) -> np.ndarray:
    """The flat indices, as (..., frames), at which frames begin in traces of this shape."""
    traces = np.arange(math.prod(shape[:-1])).reshape(*shape[:-1], 1)
    return traces * shape[-1] + np.arange(0, shape[-1] - size + 1, hop)


def spectra(traces: np.ndarray, size: int, starts: np.ndarray | None = None) -> np.ndarray:
    """(frequencies, ..., frames), by default without overlap. White noise keeps its power."""
    starts = frame_starts(traces.shape, size, size) if starts is None else starts
    return frame_spectra(traces, starts, taper(size, traces.dtype) * (2 / size) ** 0.5)


def power(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2
