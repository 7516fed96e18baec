"""Weights on the misfit under which one gradient step all but fits the data.

For pure delays ``B B.H`` is the blending fold, so dividing by it makes the step a projection.
Codes colour the records as well, and a filter on each record evens that out.
"""

from __future__ import annotations

import math

import numpy as np
from pylops import LinearOperator
from scipy import fft

import solvers

from ..._acquisition import Acquisition, fold_runs
from ..._toolkit import Operator
from ...operators import Blending
from .._tuning import TUNING

NORM_MARGIN = 1.02  # an estimated norm errs on the low side


def reciprocal(values: np.ndarray) -> np.ndarray:
    """In place. Zero where `values` is."""
    values[values <= 0] = np.inf
    return np.reciprocal(values, out=values)


class FilteredWeights(Operator):
    """Weights on frequencies, between the roots of the weights on samples."""

    def __init__(self, samples: np.ndarray, frequencies: np.ndarray, nfft: int) -> None:
        super().__init__(samples.shape, samples.shape, samples.dtype)
        self._root, self._nfft = np.sqrt(samples), nfft
        self._response = frequencies.astype(samples.dtype)

    def _forward(self, x: np.ndarray) -> np.ndarray:
        spectra = fft.rfft(self._root * x, self._nfft) * self._response
        return self._root * fft.irfft(spectra, self._nfft)[..., : x.shape[-1]]

    def _backward(self, y: np.ndarray) -> np.ndarray:
        return self._forward(y)


class HighPass(Operator):
    """Weight zero on each receiver's frequencies under its entry of `ends`, in cycles a sample.

    Samples that are not `used` count as zeros. The cosine transform puts no step at a record's
    ends.
    """

    def __init__(self, used: np.ndarray, ends: list[float], dtype: np.dtype) -> None:
        super().__init__(used.shape, used.shape, dtype)
        self._counts = {i: math.ceil(2 * used.shape[-1] * end) for i, end in enumerate(ends) if end}
        self._used = used

    def _forward(self, x: np.ndarray) -> np.ndarray:
        out = x.copy()
        for i, count in self._counts.items():
            values = fft.dct(x[:, i] * self._used[:, i])
            values[:, :count] = 0
            out[:, i] = fft.idct(values) * self._used[:, i]
        return out

    def _backward(self, y: np.ndarray) -> np.ndarray:
        return self._forward(y)


class Preconditioned(Operator):
    """An operator whose adjoint is multiplied by positive `factors`, to precondition a step."""

    def __init__(self, operator: LinearOperator, factors: np.ndarray) -> None:
        super().__init__(operator.dims, operator.dimsd, factors.dtype)
        self._operator, self._factors = operator, factors

    def _forward(self, x: np.ndarray) -> np.ndarray:
        return self._operator @ x

    def _backward(self, y: np.ndarray) -> np.ndarray:
        return self._factors * (self._operator.H @ y)


class FoldWeights:
    """One over the blending fold, whose mean is `fold`."""

    def __init__(self, plan: Acquisition, length: int, dtype: np.dtype) -> None:
        folds, self._runs = fold_runs(plan, length)
        self._values, self._shape = reciprocal(folds.astype(dtype)), (plan.nrecords, 1, length)
        self.fold = float(folds @ self._runs / self._runs[folds > 0].sum())
        self.nfft = fft.next_fast_len(length + plan.coded_nt, real=True)
        self._whitening = None
        if plan.codes is None:
            return
        coarse = 2 * fft.next_fast_len(plan.coded_nt, real=True)
        power = np.zeros((plan.nrecords, coarse // 2 + 1))
        np.add.at(power, plan.records, np.abs(plan.codes.spectrum(coarse, plan.dt)) ** 2)
        power /= np.maximum(np.bincount(plan.records), 1)[:, None]
        floor = TUNING.water_level * power.max(axis=1, keepdims=True)
        self._whitening = self.resampled(1 / np.maximum(power, np.where(floor > 0, floor, 1)))[
            :, None
        ]
        blending = Blending(plan, receivers=1, nsamples=length, dtype=dtype)
        norm = solvers.squared_norm(blending, weights=self.combined(self.diagonal))
        self._whitening /= NORM_MARGIN * norm

    @property
    def diagonal(self) -> np.ndarray:
        """A new array of (records, 1, samples), which is zero where no shot sounds."""
        return self._values.repeat(self._runs).reshape(self._shape)

    def resampled(self, spectra: np.ndarray) -> np.ndarray:
        """Rows that run from zero to the Nyquist frequency, at the frequencies of these weights."""
        old, new = np.linspace(0, 0.5, spectra.shape[1]), fft.rfftfreq(self.nfft)
        return np.array([np.interp(new, old, row) for row in spectra])

    def combined(
        self, samples: np.ndarray, frequencies: np.ndarray | None = None
    ) -> np.ndarray | LinearOperator:
        """The weights for a solver, with the codes' whitening. They multiply a flat residual.

        `samples` is (records, receivers, samples), and `frequencies` (receivers, frequencies).
        """
        filters = [x for x in (self._whitening, frequencies) if x is not None]
        if not filters:
            return samples.ravel()
        return FilteredWeights(samples, np.prod(np.broadcast_arrays(*filters), axis=0), self.nfft)
