"""Convolution in time with a sum over the first axis: one matrix product per frequency."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from solvers import _arrays
from solvers._arrays import Array

from .. import _checks, _threads
from ._base import Operator
from ._spectra import Lags, to_matrices, to_traces

_SAMPLES_PER_THREAD = 2**17


class MatrixFilter(Operator):
    """Multiply (columns, receivers, time) by `matrices`, (frequencies, rows, columns).

    `band` is the FFT's length and the matrices' bins; `lags` are the input's and the output's.
    Any `right` matrices, (frequencies, receivers, outputs), then act on the other side.
    """

    def __init__(
        self,
        matrices: Array,
        band: tuple[int, slice],
        receivers: int,
        lags: tuple[Lags, Lags],
        workers: int | None,
        right: Array | None = None,
    ) -> None:
        (_, rows, columns), (nfft, bins) = matrices.shape, band
        lengths, early = zip(*lags, strict=True)
        self._right = right
        dims = columns, receivers, lengths[0]
        dimsd = rows, receivers if right is None else right.shape[2], lengths[1]
        super().__init__(dims, dimsd, np.finfo(_arrays.dtype_of(matrices)).dtype)
        self._matrices, self._nfft, self._bins, self._early = matrices, nfft, bins, early
        useful = max(max(self.shape) // _SAMPLES_PER_THREAD, 1)
        self._workers = min(_threads.worker_count(workers), useful)

    @classmethod
    def _of_spectra(cls, *arguments: Any) -> Self:
        """From this class's own arguments, for a caller of a subclass that holds the spectra."""
        operator = cls.__new__(cls)
        MatrixFilter.__init__(operator, *arguments)
        return operator

    def _product(self, spectra: Array, adjoint: bool) -> Array:
        if self._right is None:
            return self._on_left(spectra, adjoint)
        right = _arrays.held(self._right, spectra)
        if adjoint:  # the conjugates of the spectra are smaller than those of the matrices
            return self._on_left(
                _arrays.dagger(_arrays.product(right, _arrays.dagger(spectra))), True
            )
        return _arrays.product(self._on_left(spectra, False), right)

    def _on_left(self, spectra: Array, adjoint: bool) -> Array:
        held = _arrays.held(self._matrices, spectra)
        if _arrays.foreign(spectra):
            return _arrays.product(_arrays.dagger(held) if adjoint else held, spectra)
        rows = held.shape[2 if adjoint else 1]
        product = np.empty((len(spectra), rows, spectra.shape[2]), spectra.dtype)

        def multiply(block: slice) -> None:
            matrices = _arrays.dagger(held[block]) if adjoint else held[block]
            np.matmul(matrices, spectra[block], out=product[block])

        blocks = _threads.blocks(len(spectra), 2**17 // held[0].size)
        _threads.run_all(multiply, blocks, self._workers)
        return product

    def _filter(self, x: Array, length: int, adjoint: bool) -> Array:
        product = self._product(to_matrices(x, self._nfft, self._bins, self._workers), adjoint)
        early = (self._early[1] - self._early[0]) * (-1 if adjoint else 1) % self._nfft
        return to_traces(product, self._nfft, self._bins, Lags(length, early), self._workers)

    def _forward(self, x: Array) -> Array:
        return self._filter(x, self.dimsd[-1], False)

    def _backward(self, y: Array) -> Array:
        return self._filter(y, self.dims[-1], True)


def wavefield(values: ArrayLike, name: str, finite: bool = True) -> np.ndarray:
    """Return `values` as (sources, receivers, time); that axis is optional for one receiver."""
    field = _checks.real_array(values, name, finite=finite)
    if field.ndim not in (2, 3):
        raise ValueError(f"{name} must be (sources, receivers, time), not {field.shape}")
    return field if field.ndim == 3 else field[:, None]


def receiver_weights(dx: ArrayLike, count: int) -> np.ndarray:
    """The length or area that each receiver stands for."""
    weights = _checks.real_array(dx, "dx").astype(float)
    if weights.shape not in ((), (count,)) or weights.min() <= 0:
        raise ValueError(
            f"dx must be one positive spacing, or {count}: one for each receiver of the incident "
            "field, such as numpy.gradient(positions)"
        )
    return np.broadcast_to(weights, count)


def lag_axis(nt: int, two_sided: bool) -> Lags:
    """The time axis of a response."""
    return Lags(2 * nt - 1, nt - 1) if two_sided else Lags(nt)
