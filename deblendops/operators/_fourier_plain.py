"""The windowed Fourier frame in plain NumPy: its definition, and the path for any window size."""

from __future__ import annotations

import numpy as np
from scipy import fft

Shape = tuple[int, ...]
SOCIAL = 0.6  # the share that the next frequencies have in a coefficient's power
FLOOR = 7.0  # the power at which half is kept, over the harmonic mean of all wavenumbers
TINY = 1e-30
RUN = 4  # frequencies among which a coefficient has its neighbours
_BESIDE = ((1, 0, 1, 2), (1, 2, 3, 2))


def taper(size: int) -> np.ndarray:
    """The sine window, whose squares sum to one at half overlap."""
    return np.sin(np.pi * (np.arange(size) + 0.5) / size)


def window_counts(dims: Shape, window: Shape, shift: Shape) -> Shape:
    """Windows along each axis, so that two cover every sample."""
    return tuple(
        n if size == 1 else -(-(n + extra) // (size // 2)) + 1
        for n, size, extra in zip(dims, window, shift, strict=True)
    )


def _weights(window: Shape, dtype: np.dtype) -> np.ndarray:
    weights = np.sqrt(2) * np.exp(-1j * np.pi * np.arange(window[-1]) / window[-1])
    for size, axis in zip(window, np.ix_(*map(np.arange, window)), strict=True):
        weights = weights * taper(size)[axis]
    return weights.astype(np.result_type(dtype, np.complex64))


def analyse(data: np.ndarray, window: Shape, shift: Shape) -> np.ndarray:
    """Return coefficients shaped (windows along each axis..., wavenumbers..., frequencies)."""
    counts, hops = window_counts(data.shape, window, shift), [max(w // 2, 1) for w in window]
    padding = [
        (w // 2 + extra, (count - 1) * hop + w - w // 2 - extra - n)
        for n, w, extra, count, hop in zip(data.shape, window, shift, counts, hops, strict=True)
    ]
    patches = np.lib.stride_tricks.sliding_window_view(np.pad(data, padding), window)
    patches = patches[tuple(slice(None, None, hop) for hop in hops)] * _weights(window, data.dtype)
    return fft.fftn(patches, axes=range(-data.ndim, 0), norm="ortho")[..., : hops[-1]]


def synthesise(coefficients: np.ndarray, dims: Shape, window: Shape, shift: Shape) -> np.ndarray:
    """The adjoint of `analyse`."""
    rank = len(dims)
    data = fft.ifftn(coefficients, s=window, axes=range(-rank, 0), norm="ortho")
    data = (data * _weights(window, data.dtype).conj()).real
    for n, size, extra in zip(dims, window, shift, strict=True):
        # Merge the leading axis of windows with its axis of samples, and move the result last.
        data = np.moveaxis(data, (0, rank), (-2, -1))
        if size > 1:
            data = data[..., 1:, : size // 2] + data[..., :-1, size // 2 :]
        data = data.reshape(*data.shape[:-2], -1)[..., extra : extra + n]
        rank -= 1
    return data


def predict(values: np.ndarray) -> np.ndarray:
    """Shrink (..., wavenumbers, others, frequencies), and take out what each trace gave itself.

    With the shrinkage f and its mean slope a over the wavenumbers, that is (f(c) - a c) / (1 - a).
    The threshold comes from those wavenumbers alone, so nothing depends on the data's scale.
    """
    power, index = values.real**2 + values.imag**2 + TINY, np.arange(values.shape[-1])
    # Neighbours are taken from within each `RUN` of frequencies, as the kernel holds them.
    first, place = index // RUN * RUN, index % RUN
    below, above = (np.minimum(first + np.take(n, place), index[-1]) for n in _BESIDE)
    mixed = (1 - SOCIAL) * power + SOCIAL / 2 * (power[..., below] + power[..., above])
    square = (FLOOR / mixed / np.mean(1 / mixed, axis=-3, keepdims=True)) ** 2
    rest = square / (1 + square)  # the share that the shrinkage takes away
    slope = rest * (1 - 2 * (1 - SOCIAL) * (1 - rest) * power / mixed)
    slope, mean = (x.mean(axis=-3, keepdims=True) for x in (slope, rest))
    return values * (1 - rest / np.maximum(slope, 0.1 * mean))
