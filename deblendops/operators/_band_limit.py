"""The basic point-spread function along shots."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy import fft

from .. import _checks, _geometry, _threads
from .._toolkit import Operator, Passband

_BLOCK = 2**20  # values held at once


class BandLimit(Operator):
    r"""Smear shots with the basic point-spread function, which passes only propagating waves.

    Parameters
    ----------
    positions
        Shot positions in metres, (shots,) or (shots, 2), in any order, even or uneven.
    dt, nt
        Sample interval in seconds, and samples in a trace.
    velocity
        The lowest velocity at the shots, in m/s.
    max_angle
        The steepest propagation angle from the vertical, in degrees.
    receivers
        Number of receivers, or None for arrays without that axis.
    dtype
        float32 or float64.

    Notes
    -----
    At each frequency :math:`y_i = \sum_j \gamma(x_i - x_j) x_j`. With
    :math:`k = |\omega| \sin\alpha_{max} / c`, :math:`\gamma(x) = \sin(kx) / \pi x` on a line and
    :math:`\gamma(r) = k J_1(kr) / 2 \pi r` over an area. Times the length or area per shot, it is
    a filter of unit gain. The operator is its own adjoint. It runs by FFT on a regular line or
    grid, gaps allowed, and by direct sums elsewhere.

    Examples
    --------
    >>> import deblendops as dbo
    >>> gamma = dbo.BandLimit([0, 10, 20], dt=0.004, nt=100, velocity=2000)
    >>> (10 * gamma.matrix(50.0)).round(2)[0] + 0
    array([0.5 , 0.32, 0.  ])
    """

    def __init__(
        self,
        positions: ArrayLike,
        *,
        dt: float,
        nt: int,
        velocity: float,
        max_angle: float = 90.0,
        receivers: int | None = None,
        dtype: DTypeLike = "float64",
    ) -> None:
        places = _checks.real_array(positions, "positions").astype(float)
        if places.ndim == 0 or places.shape[1:] not in ((), (2,)):
            raise ValueError(f"positions must be (shots,) or (shots, 2), not {places.shape}")
        middle = () if receivers is None else (_checks.count(receivers, "receivers"),)
        dims = (len(places), *middle, _checks.count(nt, "nt"))
        super().__init__(dims, dims, dtype)
        self._band = Passband.of(places, velocity, max_angle)
        self._nfft = fft.next_fast_len(2 * nt, real=True)
        self._frequencies = fft.rfftfreq(self._nfft, _checks.positive(dt, "dt"))
        self._lattice = _geometry.lattice(self._band.points)

    def matrix(self, frequency: float) -> np.ndarray:
        """Return the dense (shots, shots) matrix at one frequency, in hertz."""
        return self._band.spread(frequency, self._band.distances(slice(None), slice(None)))

    def _by_fft(self, spectra: np.ndarray, cells: np.ndarray, basis: np.ndarray) -> None:
        shape = [fft.next_fast_len(2 * int(n) + 1) for n in cells.max(axis=0)]
        lags = np.stack(np.meshgrid(*(fft.fftfreq(n, 1 / n) for n in shape), indexing="ij"), -1)
        distance, axes = np.linalg.norm(lags @ basis, axis=-1), range(1, len(shape) + 1)
        where = (slice(None), *cells.T)
        for block in _threads.blocks(len(spectra), _BLOCK // (distance.size * spectra.shape[2])):
            response = fft.fftn(self._band.spread(self._frequencies[block], distance), axes=axes)
            grid = np.zeros((*response.shape, spectra.shape[2]), spectra.dtype)
            grid[where] = spectra[block]
            grid = fft.fftn(grid, axes=axes) * response.real.astype(self._real)[..., None]
            spectra[block] = fft.ifftn(grid, axes=axes)[where]

    def _by_sums(self, spectra: np.ndarray) -> np.ndarray:
        out, shots = np.empty_like(spectra), self.dims[0]
        for rows in _threads.blocks(shots, _BLOCK // shots):
            distance = self._band.distances(rows, slice(None))
            for i, frequency in enumerate(self._frequencies):
                out[i, rows] = self._band.spread(frequency, distance) @ spectra[i]
        return out

    def _forward(self, x: np.ndarray) -> np.ndarray:
        nt = self.dims[-1]
        spectra = np.moveaxis(fft.rfft(x.reshape(len(x), -1, nt), self._nfft), -1, 0)
        if self._lattice is None:
            spectra = self._by_sums(spectra)
        else:
            self._by_fft(spectra, *self._lattice)
        return fft.irfft(np.moveaxis(spectra, 0, -1), self._nfft)[..., :nt]

    def _backward(self, y: np.ndarray) -> np.ndarray:
        return self._forward(y)
