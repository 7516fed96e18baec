"""Deconvolution under constraints in time, which the frequency domain cannot express.

It is the alternating direction method of multipliers. One step is the direct solve, drawn towards
the last estimate, and the other imposes the constraints. A response that outlasts the records is
continued by the estimate, so their end is no longer an error.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .. import _threads
from .._toolkit import Lags, to_matrices, to_traces
from ..operators import WindowedFourier
from ._inverse import Inverse

_MARGIN = 0.7  # periods
_FIRST = 0.25  # threshold, as a fraction of the largest coefficient


class _Weights(NamedTuple):
    pull: float  # towards the last estimate, over the damping
    keep: float  # of the damping itself
    memory: float  # of the multipliers, from one iteration to the next


# Sparsity takes the damping's place. Its frames and thresholds change, so old multipliers fade.
_PLAIN, _SPARSE = _Weights(1, 1, 1), _Weights(4, 0.05, 0.6)


class _Solve:
    """Minimises ``|A X - Y|^2 + epsilon |X|^2 + pull |X - W|^2`` for any Y and W."""

    def __init__(self, inverse: Inverse, a: np.ndarray, weights: _Weights, workers: int) -> None:
        self._blocks, self._workers, self.a = inverse.blocks, workers, a
        self._symmetric = inverse.system.asked.reciprocity
        self._vectors = np.empty((len(a), a.shape[2], a.shape[2]), a.dtype)
        self._values = np.empty(self._vectors.shape[:2], a.real.dtype)
        self._pull = (weights.pull * inverse.epsilon).astype(a.real.dtype)[:, None, None]

        def factor(block: slice) -> None:
            own = a[block].astype(complex)
            values, self._vectors[block] = np.linalg.eigh(own.conj().swapaxes(1, 2) @ own)
            self._values[block] = (
                values.clip(0) + (weights.keep + weights.pull) * inverse.epsilon[block, None]
            )

        _threads.run_all(factor, self._blocks, workers)

    def __call__(self, y: np.ndarray, w: np.ndarray) -> np.ndarray:
        """X takes the place of W."""

        def solve(block: slice) -> None:
            vectors, values = self._vectors[block], self._values[block, :, None]
            c = self.a[block].conj().swapaxes(1, 2) @ y[block] + self._pull[block] * w[block]
            c = vectors.conj().swapaxes(1, 2) @ c
            if self._symmetric:
                c = c @ vectors.conj()
                c = (c + c.swapaxes(1, 2)) / (values + values.swapaxes(1, 2))
                w[block] = vectors @ c @ vectors.swapaxes(1, 2)
            else:
                w[block] = vectors @ (c / values)

        _threads.run_all(solve, self._blocks, self._workers)
        return w


def solve(
    inverse: Inverse, a: np.ndarray, y: np.ndarray, workers: int
) -> tuple[np.ndarray, list[float]]:
    """Return X, and the misfit of each iteration."""
    system, asked, every = inverse.system, inverse.system.asked, slice(None)
    nfft, bins, (length, early) = system.nfft, system.bins, system.lags
    if asked.reciprocity:
        a, y = inverse.flux.forward(a, y, every)
    weights = _PLAIN if asked.sparsity is None else _SPARSE
    # An event within the band rings on either side. If that is forbidden, the fit makes up for it
    # with false events at depth; so every edge in time gives way by most of a period.
    period = 1 / (system.dt * (np.average(system.frequencies, weights=inverse.strength) or np.inf))
    margin = int(min(_MARGIN * period, (nfft - length) // 2))
    lags = Lags(length + 2 * margin, early + margin)
    if (mask := asked.allowed(system.shape)) is not None:
        mask = ndimage.maximum_filter1d(
            np.pad(mask, ((0, 0), (0, 0), (margin, margin))), 2 * margin + 1
        )
    dims, last = (*system.shape[:2], lags.length), asked.sparsity or _FIRST
    levels = np.geomspace(last, max(_FIRST, last), asked.niter)[::-1]
    frames = [
        WindowedFourier(
            dims, shift=(turn, 3 * turn, 13 * turn), workers=workers, dtype=system.dtype
        )
        for turn in range(4 * (asked.sparsity is not None))
    ]
    step = _Solve(inverse, a, weights, workers)
    delay = np.exp(2j * np.pi * system.frequencies * system.dt * lags.early).astype(a.dtype)
    recorded = to_traces(y, nfft, bins, Lags(system.recorded), workers)
    z, dual = np.zeros((2, len(a), *system.shape[:2]), a.dtype)
    target, misfits, size = y, [], float(np.linalg.norm(recorded)) or 1.0
    for turn in range(asked.niter):
        dual += step(target, z - dual)
        traces = to_traces(dual, nfft, bins, lags, workers)
        if frames:
            frame = frames[turn % len(frames)]
            if not turn:
                levels = levels * frame.largest(traces)
            traces = frame.shrink(traces, levels[turn], 2.0)
        z = to_matrices(traces if mask is None else traces * mask, nfft, bins, workers)
        z *= delay[:, None, None]
        dual -= z
        dual *= weights.memory
        target = a @ z
        left = recorded - to_traces(target, nfft, bins, Lags(system.recorded), workers)
        target += to_matrices(left, nfft, bins, workers)
        misfits.append(float(np.linalg.norm(left)) / size)
    if asked.reciprocity:
        z = inverse.flux.back((z + z.swapaxes(1, 2)) / 2, every)
    return z, misfits
