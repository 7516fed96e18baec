"""The windowed Fourier frame on any kind of array: its definition, and the kernel's twin."""

from __future__ import annotations

from functools import cache

import numpy as np

from solvers import _arrays
from solvers._arrays import Array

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


@cache
def _weights(size: int, real: np.dtype, in_time: bool) -> np.ndarray:
    """The taper, with the transform's normalisation. In time it also moves the bins by a half."""
    weights = taper(size) / np.sqrt(size)
    if not in_time:
        return weights.astype(real)
    weights = weights * np.sqrt(2) * np.exp(-1j * np.pi * np.arange(size) / size)
    return weights.astype(np.result_type(real, np.complex64))


def _weights_for(x: Array, size: int, in_time: bool) -> Array:
    return _arrays.held(_weights(size, np.finfo(_arrays.dtype_of(x)).dtype, in_time), x)


def _analysed(x: Array, size: int, extra: int, in_time: bool) -> Array:
    """The last axis becomes two: its windows, and their wavenumbers or frequencies."""
    if size == 1:
        return x[..., None]
    hop = size // 2
    (count,) = window_counts(x.shape[-1:], (size,), (extra,))
    halves = _arrays.padded(x, hop + extra, count * hop - extra - x.shape[-1])
    halves = _arrays.shaped(halves, (*x.shape[:-1], count + 1, hop))
    windows = _arrays.namespace(x).concat([halves[..., :-1, :], halves[..., 1:, :]], axis=-1)
    spectra = _arrays.fft(x).fft(windows * _weights_for(x, size, in_time))
    return spectra[..., :hop] if in_time else spectra


def _synthesised(spectra: Array, length: int, size: int, extra: int, in_time: bool) -> Array:
    """The adjoint, which gives back a last axis of this `length`."""
    if size == 1:
        return spectra[..., 0]
    xp = _arrays.namespace(spectra)
    windows = _arrays.fft(spectra).ifft(spectra, n=size, norm="forward")
    windows *= xp.conj(_weights_for(spectra, size, in_time))
    windows = xp.real(windows) if in_time else windows
    halves = windows[..., 1:, : size // 2] + windows[..., :-1, size // 2 :]
    return _arrays.shaped(halves, (*halves.shape[:-2], -1))[..., extra : extra + length]


def analyse(data: Array, window: Shape, shift: Shape, end: int | None = None) -> Array:
    """Return coefficients shaped (windows along each axis..., wavenumbers..., frequencies).

    The axes are transformed in turn, since each doubles the size of the array. The frequencies from
    `end` on are left out.
    """
    xp = _arrays.namespace(data)
    last = data.ndim - 1
    values = _analysed(data, window[last], shift[last], True)[..., :end]
    for axis in reversed(range(last)):
        values = _analysed(xp.moveaxis(values, axis, -1), window[axis], shift[axis], False)
    # The pairs of axes now run from time back to the first.
    windows = range(2 * last, -1, -2)
    return xp.permute_dims(values, (*windows, *(axis + 1 for axis in windows)))


def synthesise(coefficients: Array, dims: Shape, window: Shape, shift: Shape) -> Array:
    """The adjoint of `analyse`."""
    xp = _arrays.namespace(coefficients)
    last = len(dims) - 1
    pairs = [axis + half for axis in range(last, -1, -1) for half in (0, len(dims))]
    values = xp.permute_dims(coefficients, tuple(pairs))
    for axis in range(last):
        values = _synthesised(values, dims[axis], window[axis], shift[axis], False)
        values = xp.moveaxis(values, -1, axis)
    return _synthesised(values, dims[last], window[last], shift[last], True)


@cache
def _beside(count: int) -> list[np.ndarray]:
    """Each frequency's two neighbours, from within its `RUN`, as the kernel holds them."""
    runs, places = np.divmod(np.arange(count), RUN)
    return [np.minimum(RUN * runs + np.take(side, places), count - 1) for side in _BESIDE]


def predict(values: Array, axes: tuple[int, ...]) -> Array:
    """Shrink the coefficients, and take out what each trace gave itself.

    With the shrinkage f and its mean slope a over the wavenumbers along the `axes`, that is
    (f(c) - a c) / (1 - a). The threshold comes from those wavenumbers alone, so nothing depends on
    the data's scale.
    """
    xp = _arrays.namespace(values)

    def mean(x: Array) -> Array:
        return xp.mean(x, axis=axes, keepdims=True)

    power = xp.abs(values) ** 2 + TINY
    below, above = (_arrays.take(power, side, -1) for side in _beside(values.shape[-1]))
    inverse = 1 / ((1 - SOCIAL) * power + SOCIAL / 2 * (below + above))
    square = (inverse * (FLOOR / mean(inverse))) ** 2
    rest = square / (1 + square)  # the share that the shrinkage takes away
    slope = mean(rest * (1 - 2 * (1 - SOCIAL) * (1 - rest) * power * inverse))
    return values * (1 - rest / xp.maximum(slope, 0.1 * mean(rest)))
