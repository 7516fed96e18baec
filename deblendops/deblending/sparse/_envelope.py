"""The variance of each shot at each time, on a grid of cells some samples long."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from solvers._native import COMPILED

from ..._acquisition import Acquisition
from ..._order import median, quantile
from ...operators import SmoothGain
from .._cells import cell_means, cell_powers
from .._tuning import TUNING
from ..geometry import Layout
from . import _envelope_kernel, _envelope_plain
from ._envelope_plain import Routes, padded

_FINE = 4  # samples
_kernels: Any = _envelope_kernel if COMPILED else _envelope_plain


class Envelopes:
    """The blending of variances, for records of `length` samples."""

    def __init__(self, plan: Acquisition, layout: Layout, length: int, cell: int) -> None:
        self.plan, self.cell, self.length = plan, cell, length
        self.shape = (plan.nshots, -(-plan.nt // cell))
        self._lead, self._taps = self._smearing()
        self._width = self._lead + -(-max(length, plan.nsamples) // cell) + self._taps.shape[1]
        self._firsts = plan.records * self._width + plan.starts // cell
        self._layout = layout

    def _smearing(self) -> tuple[int, np.ndarray]:
        """The cells by which energy can come early, and where each shot's first cell sends it."""
        plan, cell = self.plan, self.cell
        lead, energy = 0, np.ones((plan.nshots, 1))
        if plan.codes is not None:
            before, after = plan.codes.reach(plan.dt)
            lead, nfft = before // cell + 2, 2 * (before + after + 4 * cell)
            impulses = np.roll(fft.irfft(plan.codes.spectrum(nfft, plan.dt)), lead * cell, axis=1)
            energy = impulses[:, : (lead + 2) * cell + after] ** 2
            energy /= np.maximum(energy.sum(axis=1, keepdims=True), 1e-300)
        places = ((plan.starts % cell)[:, None] + np.arange(energy.shape[1])) / cell
        whole, rows = places.astype(np.intp), np.arange(plan.nshots)[:, None]
        kernels = np.zeros((plan.nshots, whole.max() + 2))
        np.add.at(kernels, (rows, whole), energy * (1 - places % 1))
        np.add.at(kernels, (rows, whole + 1), energy * (places % 1))
        return lead, kernels

    def _for_kernel(
        self, dtype: np.dtype, cells: Sequence[np.ndarray], spare: int
    ) -> tuple[Routes, Any]:
        arrays = padded(cells, spare, self._taps.shape[1], dtype)
        total = np.zeros(self.plan.nrecords * self._width + 2 * arrays[0].shape[1], dtype)
        return Routes(self._firsts, self._taps.astype(dtype), total), arrays

    def blend(self, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The records' variance by cell, and the crosstalk's in each cell of each shot."""
        routes, (given, spare, others) = self._for_kernel(variance.dtype, [variance], 2)
        _kernels.blend(given, routes, spare, others)
        total = routes.total[: self.plan.nrecords * self._width].reshape(-1, self._width)
        return total[:, self._lead :], others[:, : self.shape[1]]

    @cached_property
    def folds(self) -> np.ndarray:
        """The mean number of shots that sound during each shot, itself included."""
        return 1 + self.blend(np.ones(self.shape, np.float32))[1].mean(axis=1)

    def recorded(self, live: np.ndarray | None) -> np.ndarray:
        """The share of each cell of each shot that was recorded."""
        return self._all_recorded if live is None or live.all() else self._recorded(live)

    @cached_property
    def _all_recorded(self) -> np.ndarray:
        return self._recorded(None)

    def _recorded(self, live: np.ndarray | None) -> np.ndarray:
        cells = np.zeros((self.plan.nrecords, self._width))
        inside = cells[:, self._lead : self._lead + -(-self.length // self.cell)]
        inside[:] = 1 if live is None else cell_means(live, self.cell)
        index = self._firsts[:, None] + np.arange(self.shape[1])
        shares = np.zeros(self.shape, np.float32)
        for k, taps in enumerate(self._taps.T):
            shares += taps[:, None] * cells.ravel()[index + k]
        return shares

    def learn(self, combed: np.ndarray, live: np.ndarray | None) -> np.ndarray:
        """The variance by cell, from one receiver's pseudo-deblended shots and its mask."""
        recorded = self.recorded(live)
        seen = self.seen(cell_powers(combed, self.cell), recorded)
        even, neighbours = np.full_like(seen, seen.mean()), self._layout.neighbours
        variance = self.improve(even, seen, recorded, neighbours, TUNING.field_rounds)
        _keep_near_arrivals(variance, seen)
        return variance

    def windows(self, records: np.ndarray) -> np.ndarray:
        """The power by cell of each shot's window of (records, receivers, samples), without codes.

        It moves each window by up to two samples, and so never needs the windows themselves.
        """
        fine, runs, (_, cells) = cell_powers(records, _FINE), self.cell // _FINE, self.shape
        fine = np.pad(fine, ((0, 0), (0, 0), (0, (cells + 1) * runs)))
        means = sum(fine[..., i : i - runs] for i in range(runs)) / np.float32(runs)
        windows = sliding_window_view(means, (cells - 1) * runs + 1, axis=-1)[..., ::runs]
        return windows[self.plan.records, :, (self.plan.starts + _FINE // 2) // _FINE]

    def seen(self, powers: np.ndarray, recorded: np.ndarray) -> np.ndarray:
        """The power of the recorded samples alone, from that of whole cells."""
        return powers / np.maximum(recorded, 0.1)

    def improve(
        self,
        variance: np.ndarray,
        seen: np.ndarray,
        recorded: np.ndarray,
        neighbours: tuple[np.ndarray, np.ndarray],
        rounds: int,
        noise: float = 0.0,
    ) -> np.ndarray:
        """Some rounds of learning; `noise` is a variance that belongs to no shot."""
        if not (loudest := seen.max()):
            return np.zeros(self.shape, seen.dtype)
        given = variance / loudest, seen / loudest, recorded + 1e-3
        routes, arrays = self._for_kernel(seen.dtype, given, 3)
        smoothing = neighbours[0], neighbours[1].astype(seen.dtype, copy=False)
        levels = float(noise / loudest), TUNING.inertia
        _kernels.improve(arrays, routes, smoothing, rounds, levels)
        return arrays[0][:, : self.shape[1]] * loudest

    def smoothed(self, cells: np.ndarray, neighbours: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """The mean of (shots, receivers, cells) over the neighbouring shots and cells."""
        out, smoothing = np.empty_like(cells), (neighbours[0], neighbours[1].astype(cells.dtype))
        for i in range(cells.shape[1]):
            given, spare = padded([cells[:, i]], 1, 1, cells.dtype)
            _kernels.smooth(given, smoothing, spare)
            out[:, i] = given[:, : self.shape[1]]
        out[..., 1:-1] /= 4
        out[..., :: max(self.shape[1] - 1, 1)] /= 3 if self.shape[1] > 1 else 2
        return out

    def gain(self, cells: np.ndarray, dtype: np.dtype, workers: int = 1) -> SmoothGain:
        """The operator that has these gains along the last axis."""
        return SmoothGain(cells, self.cell, self.plan.nt, workers=workers, dtype=dtype)

    def coded_weights(self, gains: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """One over the blend of the squared (shots, receivers, cells), as the codes smear it."""
        cells = np.stack([self.blend(gain**2)[0] for gain in gains.swapaxes(0, 1)], axis=1)
        # A code's faint ends are not to be raised without bound.
        cells = np.maximum(cells, gains.min() ** 2)[..., : -(-self.length // self.cell)]
        return 1 / SmoothGain(cells, self.cell, self.length, dtype=dtype).samples()


def _keep_near_arrivals(variance: np.ndarray, seen: np.ndarray) -> None:
    """In place, give the shots beside the receiver all that comes just after they fire.

    Such a shot is earlier and far louder than even its neighbours, so a mean over those would
    leave its arrival to whichever other shot is sounding.
    """
    early, (loud, louder) = np.s_[:, : TUNING.early_cells], TUNING.beside_receiver
    usual = variance[:, : 2 * TUNING.early_cells].max(axis=1, keepdims=True)
    beside = usual > loud * median(variance.max(axis=1))
    np.copyto(variance[early], seen[early], where=beside & (seen[early] > louder * usual))


def suited_power(variance: np.ndarray) -> float:
    """A gain costs a little sparsity, so the less the amplitudes vary the weaker it should be."""
    decibels = 10 * np.log10(variance.max() / quantile(variance, TUNING.quiet))
    return float(np.clip(decibels / TUNING.decibels_per_power, *TUNING.powers))


def gains_of(variance: np.ndarray, power: float) -> np.ndarray:
    """``variance ** power``, raised where it would fall off too steeply along the last axis.

    A shot between two samples spills onto their neighbours. Under a steep gain that would outweigh
    the variance that the weights expect there, and a step of 1 would diverge.
    """
    gains, reach = np.exp(power * np.log(variance)), 1
    # Each round doubles the distance over which that holds.
    while reach < gains.shape[-1] and gains.max() > gains.min() * TUNING.steepest**reach:
        lower = gains / TUNING.steepest**reach
        np.maximum(gains[..., reach:], lower[..., :-reach], out=gains[..., reach:])
        np.maximum(gains[..., :-reach], lower[..., reach:], out=gains[..., :-reach])
        reach *= 2
    return gains
