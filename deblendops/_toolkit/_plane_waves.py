"""Between gathers on a regular line or grid and their plane waves."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from .. import _checks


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

    def spectra(self, traces: np.ndarray) -> np.ndarray:
        spectra = fft.rfft(traces, self.padded[-1], workers=self._workers)
        axes = range(-len(self.shape), -1)
        return fft.fftn(spectra, self.padded[:-1], axes, workers=self._workers)

    def traces(self, spectra: np.ndarray) -> np.ndarray:
        spectra = fft.ifftn(spectra, axes=range(-len(self.shape), -1), workers=self._workers)
        kept: Any = (..., *map(slice, self.shape[:-1]), slice(None))
        return fft.irfft(spectra[kept], self.padded[-1], workers=self._workers)[
            ..., : self.shape[-1]
        ]
