"""The basic point-spread function along shots."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy import fft

from solvers import _arrays
from solvers._arrays import Array

from .. import _checks, _geometry, _threads
from .._toolkit import Operator, Passband, in_blocks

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
        _checks.require_constant(positions=positions)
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

    def _by_fft(self, spectra: Array, cells: np.ndarray, basis: np.ndarray) -> Array:
        shape = [fft.next_fast_len(2 * int(n) + 1) for n in cells.max(axis=0)]
        lags = np.stack(np.meshgrid(*(fft.fftfreq(n, 1 / n) for n in shape), indexing="ij"), -1)
        distance = np.linalg.norm(lags @ basis, axis=-1)
        axes = tuple(range(1, len(shape) + 1))
        places = np.ravel_multi_index(tuple(cells.T), shape)
        shots = np.full(distance.size, len(cells))  # in each cell, or one past the last
        shots[places] = np.arange(len(cells))
        transforms = _arrays.fft(spectra)

        def smeared(block: slice) -> Array:
            response = fft.fftn(self._band.spread(self._frequencies[block], distance), axes=axes)
            response = _arrays.like(response.real.astype(self._real)[..., None], spectra)
            grid = _arrays.take_or_zero(spectra[block, ...], shots, 1)
            grid = transforms.fftn(_arrays.shaped(grid, (*response.shape[:-1], -1)), axes=axes)
            grid = transforms.ifftn(grid * response, axes=axes)
            return _arrays.take(_arrays.shaped(grid, (grid.shape[0], len(shots), -1)), places, 1)

        return in_blocks(smeared, spectra, _BLOCK // (distance.size * spectra.shape[2]))

    def _by_sums(self, spectra: Array) -> Array:
        xp = _arrays.namespace(spectra)
        parts = []
        for rows in _threads.blocks(self.dims[0], _BLOCK // self.dims[0]):
            distance = self._band.distances(rows, slice(None))
            sums = []
            for i, frequency in enumerate(self._frequencies):
                matrix = self._band.spread(frequency, distance).astype(_arrays.dtype_of(spectra))
                sums.append(_arrays.product(_arrays.like(matrix, spectra), spectra[i, ...]))
            parts.append(xp.stack(sums))
        return xp.concat(parts, axis=1)

    def _forward(self, x: Array) -> Array:
        shots, nt = self.dims[0], self.dims[-1]
        spectra = _arrays.fft(x).rfft(_arrays.shaped(x, (shots, -1, nt)), n=self._nfft)
        spectra = _arrays.moved(spectra, -1, 0)
        if self._lattice is None:
            spectra = self._by_sums(spectra)
        else:
            spectra = self._by_fft(spectra, *self._lattice)
        return _arrays.fft(x).irfft(_arrays.moved(spectra, 0, -1), n=self._nfft)[..., :nt]

    def _backward(self, y: Array) -> Array:
        return self._forward(y)
