"""How loud each shot is at each time, on a grid of cells some samples long."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft

from .._acquisition import Acquisition
from . import _envelope_kernel as fast
from ._layout import Layout
from ._spectrogram import cell_means, cell_powers

CELL = 16  # samples, for data with about ten to a period
_ROUNDS = 16
_LEAST_POWER, _MOST_POWER = 0.08, 0.25
_STEEPEST = 1.8  # the factor between the gains of successive cells
_DECIBELS_PER_POWER = 280.0


class Envelopes:
    """The blending of variances, for records of `length` samples."""

    def __init__(self, plan: Acquisition, layout: Layout, length: int, cell: int) -> None:
        self.plan, self.cell, self.length = plan, cell, length
        self.shape = (plan.nshots, -(-plan.nt // cell))
        self._lead, self._kernels = self._spread()
        self._width = self._lead + -(-max(length, plan.nsamples) // cell) + self._kernels.shape[1]
        self._firsts = plan.records * self._width + plan.starts // cell
        self._neighbours, self._weights = layout.neighbours

    def _spread(self) -> tuple[int, np.ndarray]:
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
    ) -> tuple[fast.Spread, Any]:
        arrays = fast.padded(cells, spare, self._kernels.shape[1], dtype)
        total = np.zeros(self.plan.nrecords * self._width + 2 * arrays[0].shape[1], dtype)
        return fast.Spread(self._firsts, self._kernels.astype(dtype), total), arrays

    def blend(self, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The records' variance by cell, and the crosstalk's in each cell of each shot."""
        spread, (given, spare, others) = self._for_kernel(np.dtype(float), [variance], 2)
        fast.blend(given, spread, spare, others)
        total = spread.total[: self.plan.nrecords * self._width].reshape(-1, self._width)
        return total[:, self._lead :], others[:, : self.shape[1]]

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
        shares = np.zeros(self.shape)
        for k, taps in enumerate(self._kernels.T):
            shares += taps[:, None] * cells.ravel()[index + k]
        return shares

    def learn(self, combed: np.ndarray, live: np.ndarray | None) -> np.ndarray:
        """The variance by cell, from one receiver's pseudo-deblended shots and its mask."""
        recorded = self.recorded(live)
        seen = self.seen(combed, recorded)
        return self.improve(np.full(self.shape, seen.mean()), seen, recorded, _ROUNDS)

    def seen(self, combed: np.ndarray, recorded: np.ndarray) -> np.ndarray:
        return cell_powers(combed, self.cell) / np.maximum(recorded, 0.1).astype(combed.dtype)

    def improve(
        self,
        variance: np.ndarray,
        seen: np.ndarray,
        recorded: np.ndarray,
        rounds: int,
        noise: float = 0.0,
    ) -> np.ndarray:
        """Rounds of expectation-maximisation; `noise` is a variance that belongs to no shot."""
        if not (loudest := seen.max()):
            return np.zeros(self.shape)
        given = variance / loudest, seen / loudest, recorded + 1e-3
        spread, arrays = self._for_kernel(seen.dtype, given, 3)
        smoothing = self._neighbours, self._weights.astype(seen.dtype)
        fast.improve(arrays, spread, smoothing, rounds, float(noise / loudest))
        return arrays[0][:, : self.shape[1]] * np.float64(loudest)

    def samples(self, cells: np.ndarray, count: int, dtype: np.dtype) -> np.ndarray:
        """Interpolate cells along the last axis to `count` samples."""
        ahead = (np.arange(self.cell) + 0.5) / self.cell - 0.5
        blend = np.array([(-ahead).clip(0), 1 - np.abs(ahead), ahead.clip(0)], dtype)
        rows = np.ascontiguousarray(cells, dtype).reshape(-1, cells.shape[-1])
        out = np.empty((*cells.shape[:-1], count), dtype)
        fast.interpolate(rows, blend, out.reshape(-1, count))
        return out


def suited_power(variance: np.ndarray) -> float:
    """A gain costs a little sparsity, so the less the amplitudes vary the weaker it should be."""
    quiet = np.partition(variance.ravel(), variance.size // 5)[variance.size // 5]
    decibels = 10 * np.log10(variance.max() / quiet)
    return float(np.clip(decibels / _DECIBELS_PER_POWER, _LEAST_POWER, _MOST_POWER))


def gains_of(variance: np.ndarray, power: float) -> np.ndarray:
    """``variance ** power``, raised where it would fall off too steeply along the last axis.

    A shot between two samples spills onto their neighbours. Under a steep gain that would outweigh
    the variance that the weights expect there, and a step of 1 would diverge.
    """
    gains, reach = np.exp(power * np.log(variance)), 1
    # Each round doubles the distance over which that holds.
    while reach < gains.shape[-1] and gains.max() > gains.min() * _STEEPEST**reach:
        lower = gains / _STEEPEST**reach
        np.maximum(gains[..., reach:], lower[..., :-reach], out=gains[..., reach:])
        np.maximum(gains[..., :-reach], lower[..., reach:], out=gains[..., :-reach])
        reach *= 2
    return gains
