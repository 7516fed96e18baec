"""The variance of the predictions' errors, learnt from what they leave of the records."""

from __future__ import annotations

import numpy as np
import pylops

from ... import _threads
from ..._acquisition import Acquisition
from ...codes import Code
from ...operators import Blending
from .._cells import cell_powers
from .._tuning import TUNING
from ..geometry import Layout
from ._group import bridged
from ._problem import Problem
from ._weights import reciprocal


class _Undone(Code):
    """The code whose adjoint undoes another, within that one's band."""

    def __init__(self, code: Code) -> None:
        super().__init__(np.zeros(len(code)))
        self._code = code

    def spectrum(self, nfft: int, dt: float) -> np.ndarray:
        spectrum = self._code.spectrum(nfft, dt)
        power = np.abs(spectrum) ** 2
        return spectrum * reciprocal(
            np.maximum(power, TUNING.water_level * power.max(1, keepdims=True))
        )

    def reach(self, dt: float) -> tuple[int, int]:
        return self._code.reach(dt)


def powers_by_shot(model: np.ndarray, layout: Layout, cell: int, threads: int) -> np.ndarray:
    """The power by cell of the rows that hold a shot, in the order of the shots."""
    powers = np.empty((*model.shape[:-1], -(-model.shape[-1] // cell)), model.dtype)

    def measure(rows: slice) -> None:
        powers[rows] = cell_powers(model[rows], cell)

    _threads.by_rows(measure, model.shape, threads)
    return powers[layout.rows]


class Errors:
    """`variance` and `shares` are (shots, receivers, cells), once `learn` has been called.

    A cell's share is its part of all the variance that the records hold at its time.
    """

    variance: np.ndarray
    shares: np.ndarray
    usual: np.ndarray  # the mean share of each cell's neighbours

    def __init__(
        self, problem: Problem, live: np.ndarray | None, powers: np.ndarray, wide: bool
    ) -> None:
        """`live` marks the samples that count, and `powers` are the shots' own, by cell.

        A `wide` neighbourhood suits data that are predicted well, and a narrow one rough data.
        """
        self._parts, self._layout = parts, layout = problem.parts, problem.records.setup.layout
        self._live, self._threads = live, problem.records.extent.threads
        (_, receivers, length), self._dtype = problem.data.shape, problem.data.dtype
        masks = [None] * receivers if live is None else live.swapaxes(0, 1)
        self._recorded = [parts.envelopes.recorded(mask) for mask in masks]
        self._noise = np.array(
            [x.rms**2 if x else 0 for x in problem.hypothesis.noise], self._dtype
        )
        # At first, errors are taken to be largest where the shots are loudest.
        roots = parts.envelopes.smoothed(powers**0.25, layout.neighbours)
        self._smooth, self._begun = roots**2 + (1e-6 * roots.max() ** 2 or 1), False
        self._near = layout.wider_neighbours if wide else layout.neighbours
        self._comb = parts.from_cells
        if parts.plan.codes is not None:
            plan: Acquisition = parts.plan.replace(codes=_Undone(parts.plan.codes))
            picks = pylops.Restriction(self._comb.dims, layout.rows, axis=0, dtype=self._dtype)
            self._comb = (
                Blending(plan, receivers=receivers, nsamples=length, dtype=self._dtype) @ picks
            )

    def learn(self, residual: np.ndarray, signal: np.ndarray) -> None:
        """From the predictions' residual, and their own power by cell."""
        envelopes, near = self._parts.envelopes, self._layout.neighbours
        if self._parts.plan.codes is None:
            powers = envelopes.windows(residual)
        else:
            powers = cell_powers(self._comb.H @ residual, envelopes.cell)[self._layout.rows]
        signal, heard = envelopes.smoothed(signal, near), np.flatnonzero(powers.any(axis=(0, 2)))
        self.variance, self.shares = np.ones_like(powers), np.zeros_like(powers)
        for i in heard.tolist():
            self._learn_one(i, envelopes.seen(powers[:, i], self._recorded[i]), signal[:, i])
        if 0 < len(heard) < powers.shape[1]:
            self.variance = bridged(self.variance, heard)
        self.usual, self._begun = envelopes.smoothed(self.shares, near), True

    def _learn_one(self, i: int, seen: np.ndarray, signal: np.ndarray) -> None:
        envelopes, recorded, noise = self._parts.envelopes, self._recorded[i], float(self._noise[i])
        smooth = self._smooth[:, i]
        if not self._begun:
            smooth *= seen.mean() / smooth.mean()
        rounds = TUNING.prediction_learning[self._begun]
        smooth[:] = envelopes.improve(smooth, seen, recorded, self._near, rounds, noise)
        if self._begun:
            of_crosstalk, of_signal = TUNING.least_error
            crosstalk = smooth / np.maximum(self.usual[:, i], 1e-6)
            np.maximum(smooth, np.minimum(of_crosstalk * crosstalk, of_signal * signal), out=smooth)
        # The mean with what each cell shows by itself lets a lone bad shot stand out.
        others = envelopes.blend(smooth)[1].clip(0) + noise
        share = smooth / (smooth + others)
        own = np.where(recorded > 0.5, share * (share * seen + others), smooth)
        self.variance[:, i] = variance = np.sqrt(smooth) * np.sqrt(own) + 1e-3 * smooth + 1e-24
        others = envelopes.blend(variance)[1].clip(0) + noise
        self.shares[:, i] = recorded * variance / (variance + others)

    def left(self) -> np.ndarray:
        """The variance that remains once the residual is shared.

        A few loud errors set an SNR, so what each cell shows is in an arithmetic mean here.
        """
        own = self.variance * (self.variance / np.maximum(self._smooth, 1e-3 * self.variance))
        return (
            (np.where(self.shares > 0, self._smooth + own, 2 * self.variance))
            * (1 - self.shares)
            / 2
        )

    def by_row(self, cells: np.ndarray) -> np.ndarray:
        return cells[self._layout.nearest]

    def weights(self, noisy: bool = True) -> np.ndarray:
        """One over the variance of each sample of the records, or zero if it does not count."""
        envelopes, sizes = self._parts.envelopes, np.sqrt(self.variance)
        if self._parts.plan.codes is not None:
            weights = envelopes.coded_weights(sizes, self._dtype)
        else:
            sized = self._parts.from_cells @ envelopes.gain(self.by_row(sizes), self._dtype)
            weights = sized.row_energy()
            weights += self._noise[:, None] * noisy
            weights = reciprocal(weights)
        return weights if self._live is None else np.multiply(weights, self._live, out=weights)

    def claims(self, residual: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """Each row's share of the residual, times `factors` by cell. That is only nearly exact."""
        if self._parts.plan.codes is None:
            factors, residual = factors * self.variance, self._weighted(residual)
        else:  # a code smears the samples of a shot, so only cells can be weighed
            factors = factors * self.shares
        gain = self._parts.envelopes.gain(self.by_row(factors), self._dtype)
        return (self._comb @ gain).H @ residual

    def _weighted(self, residual: np.ndarray, noisy: bool = True) -> np.ndarray:
        weights = self.weights(noisy)
        return np.multiply(weights, residual, out=weights)

    def shared(self, residual: np.ndarray) -> np.ndarray:
        """Each row's share of a residual without noise. Without codes, they blend to just that."""
        if self._parts.plan.codes is not None:
            return self.claims(residual, np.ones_like(self.shares))
        sizes = self.by_row(np.sqrt(self.variance))
        gain = self._parts.envelopes.gain(sizes, self._dtype, self._threads)
        parts = (self._comb @ gain).H @ self._weighted(residual, noisy=False)
        return gain.apply(parts, out=parts)
