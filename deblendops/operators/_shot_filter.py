"""A short filter for each shot."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy import fft

from solvers import _arrays
from solvers._arrays import Array

from .. import _checks, _threads
from .._cached import cached
from .._toolkit import Operator, in_blocks

_FLOOR = 0.1  # of a filter's typical amplitude, under which it is not undone


class ShotFilter(Operator):
    r"""Convolve each shot with a filter of its own, such as its signature over the common one.

    Put it between `Blending` and a model, and the model's shots all have one signature although the
    guns vary. Strengths and statics are such filters too. `deblend` does this by itself.

    Parameters
    ----------
    dims
        (shots, ..., time), which the result has too.
    filters
        (shots, samples).
    lead
        The number of the filters' sample at time zero.
    workers
        Threads; all cores by default.
    dtype
        ``float32`` or ``float64``.

    Notes
    -----
    :math:`y_i(t) = \sum_k h_i(k) \, x_i(t + \mathrm{lead} - k)`. What leaves the trace is lost, and
    does not wrap round.

    Examples
    --------
    >>> import numpy as np, deblendops as dbo
    >>> (dbo.ShotFilter((2, 3), [[0, 2, 0], [0, 0, 1]], lead=1) @ np.eye(2, 3)).round(6) + 0
    array([[2., 0., 0.],
           [0., 0., 1.]])
    """

    def __init__(
        self,
        dims: tuple[int, ...],
        filters: ArrayLike,
        *,
        lead: int = 0,
        workers: int | None = None,
        dtype: DTypeLike = "float64",
    ) -> None:
        _checks.require_constant(filters=filters)
        dims, taps = _checks.shape(dims), _checks.real_array(filters, "filters")
        if len(dims) < 2 or taps.ndim != 2 or len(taps) != dims[0]:
            raise ValueError(
                f"dims must be (shots, ..., time) and filters (shots, samples), not {dims} and "
                f"{taps.shape}"
            )
        if _checks.count(lead, "lead", 0) >= taps.shape[1]:
            raise ValueError(f"lead is {lead}, but the filters have {taps.shape[1]} samples")
        super().__init__(dims, dims, dtype)
        self._workers = _threads.worker_count(workers)
        reach = max(lead, taps.shape[1] - 1 - lead)
        self._nfft = fft.next_fast_len(max(dims[-1] + reach, taps.shape[1]), real=True)
        taps = np.pad(taps.astype(self._real), ((0, 0), (0, self._nfft - taps.shape[1])))
        self._spectra = fft.rfft(np.roll(taps, -lead, axis=1))[:, None]

    @cached
    def _conjugates(self) -> np.ndarray:
        return self._spectra.conj()

    @cached
    def _inverses(self) -> np.ndarray:
        powers = np.abs(self._spectra) ** 2
        floors = _FLOOR**2 * np.median(powers, axis=-1, keepdims=True) + 1e-12
        return self._spectra.conj() / np.maximum(powers, floors)

    def _filtered(self, x: Array, spectra: np.ndarray) -> Array:
        x, transforms = _arrays.shaped(x, (self.dims[0], -1, self.dims[-1])), _arrays.fft(x)
        spectra = _arrays.held(spectra, x)

        def of(shots: slice) -> Array:
            own = transforms.rfft(x[shots, ...], n=self._nfft)
            own *= spectra[shots, ...]
            return transforms.irfft(own, n=self._nfft)[..., : self.dims[-1]]

        size = _arrays.size(x)
        return in_blocks(of, x, 2**16 * self.dims[0] // size, _threads.share(self._workers, size))

    def _forward(self, x: Array) -> Array:
        return self._filtered(x, self._spectra)

    def _backward(self, y: Array) -> Array:
        return self._filtered(y, self._conjugates)

    def undo(self, shots: Array) -> Array:
        """Divide by the filters, but for their notches. The result is shaped as `dims`."""
        return _arrays.shaped(self._filtered(shots, self._inverses), self.dims)
