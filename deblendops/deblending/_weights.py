"""Weights on the misfit under which one gradient step all but fits the data.

For pure delays ``B B.H`` is the fold, so dividing by the fold makes the step an exact projection.
Codes colour the records as well, and a filter on each record evens that out.
"""

from __future__ import annotations

import numpy as np
from pylops import LinearOperator
from scipy import fft

import solvers

from .._acquisition import Acquisition
from .._toolkit import Operator
from ..operators import Blending

WATER_LEVEL = 0.02  # of a record's peak power: weaker frequencies are raised no further


def reciprocal(values: np.ndarray) -> np.ndarray:
    """In place. Zero where `values` is."""
    values[values <= 0] = np.inf
    return np.reciprocal(values, out=values)


class _Whitening(Operator):
    def __init__(self, root: np.ndarray, response: np.ndarray, nfft: int) -> None:
        super().__init__(root.shape, root.shape, root.dtype)
        self._root, self._response, self._nfft = root, response, nfft

    def _forward(self, x: np.ndarray) -> np.ndarray:
        spectra = fft.rfft(self._root * x, self._nfft) * self._response
        return self._root * fft.irfft(spectra, self._nfft)[..., : x.shape[-1]]

    def _backward(self, y: np.ndarray) -> np.ndarray:
        return self._forward(y)


class Weights:
    """`diagonal` is (records, samples), and zero where no shot sounds; `fold` is the mean."""

    def __init__(self, plan: Acquisition, length: int, dtype: np.dtype) -> None:
        fold = plan.fold(length)
        self.diagonal = reciprocal(fold.astype(dtype))
        self.fold = float(fold.sum() / np.count_nonzero(fold))
        self._response = None
        if plan.codes is None:
            return
        coarse = 2 * fft.next_fast_len(plan.coded_nt, real=True)
        power = np.zeros((plan.nrecords, coarse // 2 + 1))
        np.add.at(power, plan.records, np.abs(plan.codes.spectrum(coarse, plan.dt)) ** 2)
        power /= np.maximum(np.bincount(plan.records), 1)[:, None]
        floor = WATER_LEVEL * power.max(axis=1, keepdims=True)
        inverse = 1 / np.maximum(power, np.where(floor > 0, floor, 1))
        self._nfft = fft.next_fast_len(length + plan.coded_nt, real=True)
        old, new = fft.rfftfreq(coarse), fft.rfftfreq(self._nfft)
        self._response = np.array([np.interp(new, old, row) for row in inverse], dtype)
        blending = Blending(plan, nsamples=length, dtype=dtype)
        self._response /= 1.02 * solvers.squared_norm(blending, weights=self.within(self.diagonal))

    def masked(self, dims: tuple[int, ...], live: np.ndarray | None) -> np.ndarray:
        """The diagonal for records of shape `dims`, and zero where they are not live."""
        diagonal = self.diagonal if len(dims) == 2 else self.diagonal[:, None]
        return np.broadcast_to(diagonal, dims) if live is None else diagonal * live

    def within(self, diagonal: np.ndarray) -> np.ndarray | LinearOperator:
        """The whole weights for a `masked` diagonal. Either kind multiplies a flat residual."""
        if self._response is None:
            return diagonal.ravel()
        response = self._response if diagonal.ndim == 2 else self._response[:, None]
        return _Whitening(np.sqrt(diagonal), response, self._nfft)
