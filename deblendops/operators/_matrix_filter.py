"""Convolution in time with a sum over the first axis: one matrix product per frequency."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, _threads
from . import _spectra
from ._base import Operator

_SAMPLES_PER_THREAD = 2**17


class MatrixFilter(Operator):
    """Multiply (columns, receivers, time) by `matrices`, (frequencies, rows, columns), at `bins`.

    `lengths` are those of the input and the output, and `early` their samples at negative times.
    """

    def __init__(
        self, matrices: np.ndarray, nfft: int, bins: slice, receivers: int,
        lengths: tuple[int, int], early: tuple[int, int] = (0, 0), workers: int | None = 1,
    ) -> None:  # fmt: skip
        _, rows, columns = matrices.shape
        dims, dimsd = (columns, receivers, lengths[0]), (rows, receivers, lengths[1])
        super().__init__(dims, dimsd, matrices.real.dtype)
        self._matrices, self._nfft, self._bins, self._early = matrices, nfft, bins, early
        useful = max(max(self.shape) // _SAMPLES_PER_THREAD, 1)
        self._workers = min(_threads.worker_count(workers), useful)

    def _filter(self, x: np.ndarray, dims: tuple[int, ...], adjoint: bool) -> np.ndarray:
        spectra = _spectra.to_matrices(x, self._nfft, self._bins, self._workers)
        product = np.empty((len(spectra), *dims[:2]), spectra.dtype)

        def multiply(block: slice) -> None:
            matrices = self._matrices[block]
            matrices = matrices.conj().swapaxes(1, 2) if adjoint else matrices
            np.matmul(matrices, spectra[block], out=product[block])

        step = 2**17 // self._matrices[0].size
        _threads.run_all(multiply, _threads.blocks(len(spectra), step), self._workers)
        early = (self._early[1] - self._early[0]) * (-1 if adjoint else 1) % self._nfft
        return _spectra.to_traces(product, self._nfft, self._bins, dims[-1], self._workers, early)

    def _forward(self, x: np.ndarray) -> np.ndarray:
        return self._filter(x, self.dimsd, False)

    def _backward(self, y: np.ndarray) -> np.ndarray:
        return self._filter(y, self.dims, True)


def wavefield(values: ArrayLike, name: str) -> np.ndarray:
    """Return `values` as (sources, receivers, time); that axis is optional for one receiver."""
    field = _checks.real_array(values, name)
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


def lag_axis(nt: int, two_sided: bool) -> tuple[int, int]:
    """Samples in a response, and how many of them are at negative times."""
    return (2 * nt - 1, nt - 1) if two_sided else (nt, 0)
