"""Traces to coded traces."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from solvers import _arrays
from solvers._arrays import Array

from .. import _checks
from .._toolkit import Operator, in_blocks
from ..codes import Code

_BLOCK_SAMPLES = 2**20


class PhaseShift(Operator):
    r"""Apply each shot's delay, phase, sweep or signature code to its traces.

    Parameters
    ----------
    dims
        (shots, [receivers,] nt).
    codes
        A code from `deblendops.codes`, or a product of several.
    dt
        Sample interval in seconds.
    nsamples
        Length of a coded trace. By default it grows by as much as the codes can delay an event.
    dtype
        float32 or float64.

    Notes
    -----
    The forward is :math:`\hat y_i(f) = a_i(f) \hat x_i(f)` and the adjoint multiplies by the
    conjugate. The traces are padded, so what moves past either end is dropped and never wraps.

    Examples
    --------
    >>> import numpy as np, deblendops as dbo
    >>> shift = dbo.PhaseShift((1, 2), dbo.codes.Delay([0.1]) * dbo.codes.Phase([180]), dt=0.1)
    >>> (shift @ np.array([[1.0, 2.0]])).round(6) + 0
    array([[ 0., -1., -2.]])
    """

    def __init__(
        self,
        dims: Sequence[int],
        codes: Code,
        *,
        dt: float,
        nsamples: int | None = None,
        dtype: DTypeLike = "float64",
    ) -> None:
        dims, dt = _checks.shape(dims), _checks.positive(dt, "dt")
        if not isinstance(codes, Code):
            raise TypeError(f"codes must come from deblendops.codes, not {type(codes)}")
        if len(dims) < 2 or dims[0] != len(codes):
            raise ValueError(f"codes has {len(codes)} shots, so dims {dims} must start with that")
        before, after = codes.reach(dt)
        length = dims[-1] + after if nsamples is None else _checks.count(nsamples, "nsamples")
        super().__init__(dims, (*dims[:-1], length), dtype)
        self._nfft = fft.next_fast_len(dims[-1] + max(length, dims[-1] + after) + before, real=True)
        spectra = codes.spectrum(self._nfft, dt).astype(np.result_type(self._real, np.complex64))
        self._spectra = spectra.reshape(dims[0], *(1,) * (len(dims) - 2), -1)

    def _filter(self, x: Array, spectra: Array, length: int) -> Array:
        transforms = _arrays.fft(x)

        def filtered(shots: slice) -> Array:
            product = transforms.rfft(x[shots, ...], n=self._nfft) * spectra[shots, ...]
            return transforms.irfft(product, n=self._nfft)[..., :length]

        return in_blocks(filtered, x, _BLOCK_SAMPLES // (self._nfft * math.prod(x.shape[1:-1])))

    def _forward(self, x: Array) -> Array:
        return self._filter(x, _arrays.held(self._spectra, x), self.dimsd[-1])

    def _backward(self, y: Array) -> Array:
        spectra = _arrays.namespace(y).conj(_arrays.held(self._spectra, y))
        return self._filter(y, spectra, self.dims[-1])
