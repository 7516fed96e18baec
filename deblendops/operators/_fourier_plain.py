"""The windowed Fourier frame on any kind of array: its definition, and the kernel's twin."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from solvers import _arrays
from solvers._arrays import Array

SOCIAL = 0.6  # the share that the next frequencies have in a coefficient's power
FLOOR = 7.0  # the power at which half is kept, over the harmonic mean of all wavenumbers
TINY = 1e-30
RUN = 4  # frequencies among which a coefficient has its neighbours
_BESIDE = ((1, 0, 1, 2), (1, 2, 3, 2))


def taper(size: int) -> np.ndarray:
    """The sine window, whose squares sum to one at half overlap."""
    return np.sin(np.pi * (np.arange(size) + 0.5) / size)


class WindowAxis(NamedTuple):
    """So many half-overlapping windows of one `size`; the first starts `lead` places early."""

    length: int
    size: int
    lead: int
    windows: int

    @classmethod
    def covering(cls, length: int, size: int, shift: int, overhang: bool) -> WindowAxis:
        """With the fewest windows that cover each place; twice, if they `overhang`."""
        beyond = size // 2 if overhang else 0
        hops = -(-(shift + length + 2 * beyond - size) // max(size // 2, 1))
        return cls(length, size, beyond + shift, max(hops, 0) + 1)

    @property
    def hop(self) -> int:
        return max(self.size // 2, 1)

    def gains(self) -> np.ndarray:
        """For each place, the factor that makes the taper flat where only one window covers it."""
        half = self.size // 2
        gains = np.ones(self.windows * self.hop + half)
        gains[:half] /= taper(self.size)[:half]
        gains[len(gains) - half :] /= taper(self.size)[self.size - half :]
        return gains[self.lead : self.lead + self.length]


@lru_cache(maxsize=256)
def _weights(axis: WindowAxis, real: np.dtype, in_time: bool) -> np.ndarray:
    """The windows' tapers, with the normalisation. In time they also move the bins by a half."""
    weights = np.tile(taper(axis.size), (axis.windows, 1))
    weights[0, : axis.hop] = weights[-1, axis.hop :] = 1
    weights /= np.sqrt(axis.size)
    if not in_time:
        return weights.astype(real)
    weights = weights * np.sqrt(2) * np.exp(-1j * np.pi * np.arange(axis.size) / axis.size)
    return weights.astype(np.result_type(real, np.complex64))


def _weights_for(x: Array, axis: WindowAxis, in_time: bool) -> Array:
    return _arrays.held(_weights(axis, np.finfo(_arrays.dtype_of(x)).dtype, in_time), x)


def _analysed(x: Array, axis: WindowAxis, in_time: bool) -> Array:
    """The last axis becomes two: its windows, and their wavenumbers or frequencies."""
    if axis.size == 1:
        return x[..., None]
    halves = _arrays.padded(x, axis.lead, (axis.windows + 1) * axis.hop - axis.lead - axis.length)
    halves = _arrays.shaped(halves, (*x.shape[:-1], axis.windows + 1, axis.hop))
    windows = _arrays.namespace(x).concat([halves[..., :-1, :], halves[..., 1:, :]], axis=-1)
    spectra = _arrays.fft(x).fft(windows * _weights_for(x, axis, in_time))
    return spectra[..., : axis.hop] if in_time else spectra


def _synthesised(spectra: Array, axis: WindowAxis, in_time: bool) -> Array:
    """The adjoint."""
    if axis.size == 1:
        return spectra[..., 0]
    xp = _arrays.namespace(spectra)
    windows = _arrays.fft(spectra).ifft(spectra, n=axis.size, norm="forward")
    windows *= xp.conj(_weights_for(spectra, axis, in_time))
    windows = xp.real(windows) if in_time else windows
    first, second = windows[..., : axis.hop], windows[..., axis.hop :]
    halves = [first[..., :1, :], first[..., 1:, :] + second[..., :-1, :], second[..., -1:, :]]
    places = _arrays.shaped(xp.concat(halves, axis=-2), (*windows.shape[:-2], -1))
    return places[..., axis.lead : axis.lead + axis.length]


def analyse(data: Array, axes: Sequence[WindowAxis], end: int | None = None) -> Array:
    """Return coefficients shaped (windows along each axis..., wavenumbers..., frequencies).

    The axes are transformed in turn, since each doubles the size of the array. The frequencies from
    `end` on are left out.
    """
    xp = _arrays.namespace(data)
    last = data.ndim - 1
    values = _analysed(data, axes[last], True)[..., :end]
    for i in reversed(range(last)):
        values = _analysed(_arrays.moved(values, i, -1), axes[i], False)
    # The pairs of axes now run from time back to the first.
    windows = range(2 * last, -1, -2)
    return xp.permute_dims(values, (*windows, *(i + 1 for i in windows)))


def synthesise(coefficients: Array, axes: Sequence[WindowAxis]) -> Array:
    """The adjoint of `analyse`."""
    xp = _arrays.namespace(coefficients)
    last = len(axes) - 1
    pairs = [i + half for i in range(last, -1, -1) for half in (0, len(axes))]
    values = xp.permute_dims(coefficients, tuple(pairs))
    for i in range(last):
        values = _arrays.moved(_synthesised(values, axes[i], False), -1, i)
    return _synthesised(values, axes[last], True)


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
