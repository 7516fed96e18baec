"""One-way extrapolation through a layer of constant velocity."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike
from pylops.waveeqprocessing import PhaseShift as OneWayPhaseShift
from scipy import fft

from solvers import _arrays
from solvers._arrays import Array

from .. import _checks
from .._toolkit import Operator, in_blocks

_BLOCK = 2**21  # padded samples transformed at once


class Extrapolation(Operator):
    r"""Carry a wavefield to another depth.

    Parameters
    ----------
    dims
        (..., x, time), or (..., x, y, time) if `dx` is a pair. Leading axes are separate fields.
    dt, dx
        Sample interval in seconds, and the trace spacing in metres.
    velocity
        In m/s.
    distance
        Metres in the direction of travel, which delays the waves. A negative distance goes back
        along their path, and advances them.
    dtype
        float32 or float64.

    Notes
    -----
    Each plane wave is multiplied by :math:`e^{-i k_z \Delta z}`, with
    :math:`k_z^2 = \omega^2 / c^2 - k_x^2`; evanescent waves decay in either direction. The adjoint
    is the extrapolation back. The impulse response is that of PyLops's one-way ``PhaseShift`` on a
    much larger grid, and is applied by linear convolution, so waves leave at the edges.

    Examples
    --------
    >>> import numpy as np, deblendops as dbo
    >>> flat = np.tile(np.pad(dbo.synthetic.ricker(25, dt=0.004), (0, 69)), (64, 1))
    >>> down = dbo.Extrapolation(flat.shape, dt=0.004, dx=10, velocity=2000, distance=80)
    >>> int((down @ flat)[32].argmax() - flat[32].argmax())  # 40 ms later
    10
    """

    def __init__(
        self,
        dims: Sequence[int],
        *,
        dt: float,
        dx: float | tuple[float, float],
        velocity: float,
        distance: float,
        dtype: DTypeLike = "float64",
    ) -> None:
        dims, dt = _checks.shape(dims), _checks.positive(dt, "dt")
        steps = [_checks.positive(step, "dx") for step in np.atleast_1d(dx)]
        if len(steps) > 2 or len(dims) <= len(steps):
            raise ValueError(f"dims {dims} needs an axis for each spacing in dx={dx}, then time")
        velocity = _checks.positive(velocity, "velocity")
        _checks.positive(abs(distance), "the size of distance", or_zero=True)
        super().__init__(dims, dims, dtype)
        self._field = *across, nt = dims[-len(steps) - 1 :]
        # Far enough that the source's periodic copies come too late, as far as memory allows.
        widest = 16 if len(steps) == 1 else 3
        large = [
            2
            * fft.next_fast_len(
                int(np.clip((n + velocity * nt * dt / step) / 2, n, widest * n / 2))
            )
            for n, step in zip(across, steps, strict=True)
        ]
        period = 2 * fft.next_fast_len(2 * nt + int(abs(distance) / (velocity * dt)))
        wavenumbers = (fft.fftshift(fft.fftfreq(n, d)) for n, d in zip(large, steps, strict=True))
        shift = OneWayPhaseShift(velocity, distance, period, fft.rfftfreq(period, dt), *wavenumbers)
        impulse = np.eye(1, shift.shape[1]).ravel()
        response = np.moveaxis(shift.matvec(impulse).real.reshape(period, *large), 0, -1)
        self._padded = [fft.next_fast_len(2 * n - 1, real=True) for n in self._field]
        lags, kernel = np.ix_(*(np.arange(1 - n, n) for n in self._field)), np.zeros(self._padded)
        kernel[lags] = response[lags]
        self._transfer = fft.rfftn(kernel.astype(self._real))

    def _convolve(self, x: Array, transfer: Array) -> Array:
        fields = _arrays.shaped(x, (-1, *self._field))
        transforms = _arrays.fft(x)
        grid = {"s": self._padded, "axes": tuple(range(1, fields.ndim))}

        def convolved(block: slice) -> Array:
            spectra = transforms.rfftn(fields[block, ...], **grid) * transfer
            return transforms.irfftn(spectra, **grid)[(..., *map(slice, self._field))]

        return in_blocks(convolved, fields, _BLOCK // self._transfer.size)

    def _forward(self, x: Array) -> Array:
        return self._convolve(x, _arrays.held(self._transfer, x))

    def _backward(self, y: Array) -> Array:
        return self._convolve(y, _arrays.namespace(y).conj(_arrays.held(self._transfer, y)))
