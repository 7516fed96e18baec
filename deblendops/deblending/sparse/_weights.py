"""Weights on the misfit under which one gradient step all but fits the data.

For pure delays ``B B.H`` is the blending fold, so dividing by it makes the step a projection.
Codes colour the records as well, and a filter on each record evens that out.
"""

from __future__ import annotations

import numpy as np
from pylops import LinearOperator
from scipy import fft

import solvers
from solvers import _arrays
from solvers._arrays import Array

from ..._acquisition import Acquisition, fold_runs
from ..._toolkit import Operator
from ...operators import Blending
from ..sweeps import WATER_LEVEL

NORM_MARGIN = 1.02  # an estimated norm errs on the low side


class Weights(Operator):
    """Weights on frequencies, between the roots of the weights on samples.

    `samples` is (records, receivers, samples). `frequencies` broadcasts to their spectra of length
    `nfft`, or is None.
    """

    def __init__(
        self, samples: Array, frequencies: np.ndarray | None = None, nfft: int = 0
    ) -> None:
        super().__init__(samples.shape, samples.shape, _arrays.dtype_of(samples))
        self._samples = samples if frequencies is None else samples**0.5
        self._frequencies = None if frequencies is None else frequencies.astype(self._real)
        self._nfft = nfft

    def _forward(self, x: Array) -> Array:
        samples = _arrays.held(self._samples, x)
        if self._frequencies is None:
            return samples * x
        spectra = _arrays.fft(x).rfft(samples * x, n=self._nfft)
        spectra *= _arrays.held(self._frequencies, x)
        return samples * _arrays.fft(x).irfft(spectra, n=self._nfft)[..., : x.shape[-1]]

    def _backward(self, y: Array) -> Array:
        return self._forward(y)


class Preconditioned(Operator):
    """An operator whose adjoint is multiplied by positive `factors`, to precondition a step."""

    def __init__(self, operator: LinearOperator, factors: np.ndarray) -> None:
        super().__init__(operator.dims, operator.dimsd, factors.dtype)
        self._operator = operator
        self._factors = factors.ravel()

    def _forward(self, x: Array) -> Array:
        return _arrays.apply(self._operator, x)

    def _backward(self, y: Array) -> Array:
        return _arrays.held(self._factors, y) * _arrays.apply_adjoint(self._operator, y)


class FoldWeights:
    """One over the blending fold, whose mean is `fold`."""

    def __init__(self, plan: Acquisition, length: int, dtype: np.dtype) -> None:
        folds, self._runs = fold_runs(plan, length)
        self._values = _arrays.reciprocal(folds.astype(dtype))
        self._shape = (plan.nrecords, 1, length)
        self.fold = float(folds @ self._runs / self._runs[folds > 0].sum())
        self.nfft = fft.next_fast_len(length + plan.coded_nt, real=True)
        self._whitening = None
        if plan.codes is None:
            return
        coarse = 2 * fft.next_fast_len(plan.coded_nt, real=True)
        power = np.zeros((plan.nrecords, coarse // 2 + 1))
        np.add.at(power, plan.records, np.abs(plan.codes.spectrum(coarse, plan.dt)) ** 2)
        power /= np.maximum(np.bincount(plan.records), 1)[:, None]
        floor = WATER_LEVEL * power.max(axis=1, keepdims=True)
        power = np.maximum(power, np.where(floor > 0, floor, 1))
        self._whitening = self.resampled(1 / power)[:, None]
        blending = Blending(plan, receivers=1, nsamples=length, dtype=dtype)
        norm = solvers.squared_norm(blending, weights=self.combined(self.diagonal))
        self._whitening /= NORM_MARGIN * norm

    @property
    def diagonal(self) -> np.ndarray:
        """A new array of (records, 1, samples), which is zero where no shot sounds."""
        return self._values.repeat(self._runs).reshape(self._shape)

    def resampled(self, spectra: np.ndarray) -> np.ndarray:
        """Rows that run from zero to the Nyquist frequency, at the frequencies of these weights."""
        old = np.linspace(0, 0.5, spectra.shape[1])
        new = fft.rfftfreq(self.nfft)
        return np.array([np.interp(new, old, row) for row in spectra])

    def combined(
        self, samples: Array, frequencies: np.ndarray | None = None
    ) -> Array | LinearOperator:
        """The weights for a solver, with the codes' whitening. They multiply a flat residual.

        `samples` is (records, receivers, samples), and `frequencies` (receivers, frequencies).
        """
        filters = [x for x in (self._whitening, frequencies) if x is not None]
        if not filters:
            return _arrays.flat(samples)
        return Weights(samples, np.prod(np.broadcast_arrays(*filters), axis=0), self.nfft)
