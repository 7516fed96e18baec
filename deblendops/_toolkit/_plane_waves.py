"""Between gathers on a regular line or grid and their plane waves."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from solvers import _arrays
from solvers._arrays import Array

from .. import _checks, _threads


class PlaneWaves:
    """For arrays whose last axes are those of `dx` and time. Each is padded to twice its length."""

    def __init__(self, shape: tuple[int, ...], dt: float, dx: ArrayLike, workers: int = 1) -> None:
        self.dt, self.dx = _checks.positive(dt, "dt"), np.ravel(_checks.real_array(dx, "dx"))
        if len(self.dx) > 2 or self.dx.min() <= 0:
            raise ValueError("dx must be one positive spacing, or two for rows and columns")
        if len(shape) <= len(self.dx):
            raise ValueError(
                f"{len(self.dx)} spacing(s) need as many axes before time, not {shape}"
            )
        self.shape, self._workers = shape[-len(self.dx) - 1 :], workers
        self.padded = [fft.next_fast_len(2 * n - 1, real=True) for n in self.shape]
        self.frequencies = fft.rfftfreq(self.padded[-1], self.dt)
        self.points = np.indices(self.shape[:-1]).reshape(len(self.dx), -1).T * self.dx

    def sines(self, speed: float) -> np.ndarray:
        """Of each wave's angle from the vertical; above one for those slower than `speed`."""
        axes = np.ix_(*(fft.fftfreq(n, d) for n, d in zip(self.padded, self.dx, strict=False)))
        k = np.sqrt(sum(axis**2 for axis in axes))
        return k[..., None] * speed / np.maximum(self.frequencies, 1e-9)

    def decay(self, total: float) -> np.ndarray:
        """Weights on the samples of a trace, which fall from 1 to ``exp(-total)``."""
        return np.exp(-total * np.arange(self.shape[-1]) / self.shape[-1])

    def unwrapped(
        self, filters: Callable[[np.ndarray, np.ndarray], np.ndarray], reach: float, real: np.dtype
    ) -> np.ndarray:
        """Sample `filters` of wavenumber and frequency so that nothing wraps round the array.

        A filter that acts over `reach` metres is sampled as for an array that much longer, and its
        impulse response is cut to the offsets that occur. Wavenumbers are in cycles per metre.
        """
        squares, cuts = [], []
        for count, padded, dx in zip(self.shape, self.padded, self.dx, strict=False):
            half = int(np.ceil((padded + reach / dx) / 2))
            cycles, offsets = (np.arange(half) + 0.5) / (2 * half), np.arange(count)
            to_offsets = np.cos(2 * np.pi * offsets[:, None] * cycles) / half
            back = np.cos(2 * np.pi * np.arange(padded // 2 + 1)[:, None] * offsets / padded)
            cuts.append((back * np.where(offsets, 2, 1) @ to_offsets).astype(real))
            squares.append((cycles / dx) ** 2)
        k = np.sqrt(sum(np.ix_(*squares))).astype(real)[..., None]

        def sampled(bins: slice) -> np.ndarray:
            values = filters(k, self.frequencies[bins].astype(real))
            for axis, cut in enumerate(cuts, 1):
                values = np.moveaxis(np.tensordot(cut, values.view(real), (1, axis)), 0, axis)
                values = np.ascontiguousarray(values).view(np.result_type(real, np.complex64))
            return values

        blocks = _threads.blocks(len(self.frequencies), 2**16 // k.size)
        positive = np.concatenate(_threads.run_all(sampled, blocks, self._workers), axis=-1)
        mirrors = (np.minimum(np.arange(n), n - np.arange(n)) for n in self.padded[:-1])
        return positive[(slice(None), *np.ix_(*mirrors))]

    def _threaded(self, x: Array) -> dict[str, int]:
        return {} if _arrays.foreign(x) else {"workers": self._workers}

    def spectra(self, traces: Array) -> Array:
        transforms = _arrays.fft(traces)
        threads = self._threaded(traces)
        spectra = transforms.rfft(traces, n=self.padded[-1], **threads)
        axes = tuple(range(-len(self.shape), -1))
        return transforms.fftn(spectra, s=self.padded[:-1], axes=axes, **threads)

    def traces(self, spectra: Array) -> Array:
        transforms = _arrays.fft(spectra)
        threads = self._threaded(spectra)
        spectra = transforms.ifftn(spectra, axes=tuple(range(-len(self.shape), -1)), **threads)
        kept: Any = (..., *map(slice, self.shape[:-1]), slice(None))
        return transforms.irfft(spectra[kept], n=self.padded[-1], **threads)[..., : self.shape[-1]]
