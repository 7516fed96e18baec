"""The variance of each shot at each time, on a grid of cells some samples long."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import fft

from solvers import _arrays
from solvers._arrays import Array
from solvers._native import COMPILED

from ..._acquisition import Acquisition
from ..._cached import cached
from ..._order import medians, quantile
from ...operators import SmoothGain
from .._cells import QUIET, bridged, cell_means, cell_powers
from ..faults import EARLY_CELLS
from ..geometry import Layout
from . import _envelope_kernel, _envelope_plain
from ._envelope_plain import Neighbours, Routes

_FINE = 4  # samples
_FIELD_ROUNDS = 7  # more follow quiet times further down, which costs sparsity there
# The field is a power of the variance. More keeps weak events, and makes the model less sparse.
_POWERS = (0.08, 0.25)  # for gained gathers, and for raw ones
_DECIBELS_PER_POWER = 280.0  # of the range of amplitudes; 70 dB reach the upper limit
_STEEPEST = 1.8  # the gain's fall from cell to cell; a steeper one can diverge
# A shot is beside the receiver if its neighbours have so many times a typical shot's power, and it
# has so many times theirs. With less, it takes what belongs to the next shot.
_BESIDE_RECEIVER = (100.0, 30.0)


def _kernels(x: Array) -> Any:
    return _envelope_kernel if COMPILED and not _arrays.foreign(x) else _envelope_plain


class Envelopes:
    """The blending of variances, for records of `length` samples.

    Arrays of cells are (shots, receivers, cells), and `shape` is that for one receiver.
    """

    def __init__(self, plan: Acquisition, layout: Layout, length: int, cell: int) -> None:
        self.plan = plan
        self.layout = layout
        self.length = length
        self.cell = cell
        self.shape = (plan.nshots, 1, -(-plan.nt // cell))
        self._lead, taps = self._smearing()
        self._width = self._lead + -(-max(length, plan.nsamples) // cell) + taps.shape[1]
        firsts = plan.records * self._width + plan.starts // cell
        self._routes = Routes(firsts, taps, self.shape[-1], plan.nrecords * self._width)

    def _smearing(self) -> tuple[int, np.ndarray]:
        """The cells by which energy can come early, and where each shot's first cell sends it."""
        plan = self.plan
        cell = self.cell
        lead = 0
        energy = np.ones((plan.nshots, 1))
        if plan.codes is not None:
            before, after = plan.codes.reach(plan.dt)
            lead = before // cell + 2
            nfft = 2 * (before + after + 4 * cell)
            impulses = np.roll(fft.irfft(plan.codes.spectrum(nfft, plan.dt)), lead * cell, axis=1)
            energy = impulses[:, : (lead + 2) * cell + after] ** 2
            energy /= np.maximum(energy.sum(axis=1, keepdims=True), 1e-300)
        places = ((plan.starts % cell)[:, None] + np.arange(energy.shape[1])) / cell
        whole = places.astype(np.intp)
        rows = np.arange(plan.nshots)[:, None]
        kernels = np.zeros((plan.nshots, whole.max() + 2))
        np.add.at(kernels, (rows, whole), energy * (1 - places % 1))
        np.add.at(kernels, (rows, whole + 1), energy * (places % 1))
        return lead, kernels

    def crosstalk(self, variance: Array) -> Array:
        """The variance of the other shots, in each cell of each shot."""
        return _arrays.at_least(_kernels(variance).crosstalk(variance, self._routes), 0)

    def blended(self, variance: Array) -> Array:
        """The variance of the records, as (records, receivers, cells)."""
        total = self._routes.windows.add(self._routes.sent(variance))[:, : self._routes.length]
        total = _arrays.shaped(total, (total.shape[0], -1, self._width))
        total = total[..., self._lead : self._lead + -(-self.length // self.cell)]
        return _arrays.namespace(total).permute_dims(total, (1, 0, 2))

    @property
    def fold(self) -> np.ndarray:
        """The number of shots that sound in each cell, its own included."""
        return 1 + self.crosstalk(np.ones(self.shape, np.float32))

    def recorded(self, live: np.ndarray | None) -> np.ndarray:
        """The share of each cell that was recorded, from (records, receivers, samples) or None."""
        if live is None or live.all():
            return self._all_recorded
        each = np.split(live, live.shape[1], axis=1)
        shares = (self._all_recorded if x.all() else self._recorded(x[:, 0]) for x in each)
        return np.concatenate([*shares], axis=1)

    @cached
    def _all_recorded(self) -> np.ndarray:
        return self._recorded(None)

    def _recorded(self, live: np.ndarray | None) -> np.ndarray:
        cells = np.zeros((self.plan.nrecords + 1, self._width), np.float32)
        inside = cells[:-1, self._lead : self._lead + -(-self.length // self.cell)]
        inside[:] = 1 if live is None else cell_means(live, self.cell)
        return self._routes.received(self._routes.windows.cut(cells.reshape(1, -1)))

    def learn(self, powers: np.ndarray, live: np.ndarray | None) -> np.ndarray | None:
        """The variance, with a peak of one, from the powers of the pseudo-deblended shots."""
        heard = np.flatnonzero(powers.any(axis=(0, 2)))
        if not heard.size:
            return None
        recorded = self.recorded(live)
        seen = powers / np.maximum(recorded, 0.1)
        even = np.broadcast_to(seen.mean(axis=(0, 2), keepdims=True), seen.shape)
        variance = self.improve(even, seen, recorded, self.layout.neighbours, _FIELD_ROUNDS)
        _keep_near_arrivals(variance, seen)
        return bridged(variance / variance.max(), heard)

    @cached
    def _fine_places(self) -> np.ndarray:
        runs = self.cell // _FINE
        pitch = -(-self.length // _FINE) + self.shape[-1] * runs
        firsts = self.plan.records * pitch + (self.plan.starts + _FINE // 2) // _FINE
        places = firsts[:, None] + runs * np.arange(self.shape[-1])
        return places.astype(np.int32 if places.max() < 2**31 else np.int64)

    def windows(self, records: Array) -> Array:
        """The power by cell of each shot's window of (records, receivers, samples), without codes.

        It moves each window by up to two samples, and so never needs the windows themselves.
        """
        xp = _arrays.namespace(records)
        runs = self.cell // _FINE
        fine = _arrays.padded(cell_powers(records, _FINE), 0, (self.shape[-1] + 1) * runs)
        fine = xp.permute_dims(fine, (1, 0, 2))
        sums = _arrays.shaped(
            sum(fine[..., i : i - runs] for i in range(runs)), (fine.shape[0], -1)
        )
        return xp.permute_dims(_arrays.take(sums, self._fine_places, 1), (1, 0, 2)) / runs

    def improve(
        self,
        variance: Array,
        seen: Array,
        recorded: Array,
        near: Neighbours,
        rounds: int,
        noise: Array | float = 0.0,
    ) -> Array:
        """Some rounds of learning. `seen` is the power of the `recorded` samples alone."""
        loudest = _arrays.namespace(seen).max(seen, axis=(0, 2), keepdims=True)
        scale = _arrays.reciprocal(loudest * 1)
        cells = variance * scale, seen * scale, recorded + 1e-3
        return _kernels(seen).improve(cells, noise * scale, self._routes, near, rounds) * loudest

    @cached
    def _counts(self) -> np.ndarray:
        return np.convolve(np.ones(self.shape[-1]), [1, 2, 1])[1:-1].astype(np.float32)

    def smoothed(self, cells: Array, near: Neighbours | None = None) -> Array:
        """The mean over the neighbouring shots and cells."""
        sums = _kernels(cells).smooth(cells, near or self.layout.neighbours)
        return sums / _arrays.held(self._counts, cells)

    def gain(self, cells: Array, dtype: np.dtype, workers: int = 1) -> SmoothGain:
        """The operator that has these gains along the last axis."""
        return SmoothGain(cells, self.cell, self.plan.nt, workers=workers, dtype=dtype)

    def coded_weights(self, gains: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """One over the blend of the squared gains, as the codes smear it."""
        # A code's faint ends are not to be raised without bound.
        cells = np.maximum(self.blended(gains**2), gains.min() ** 2)
        return 1 / SmoothGain(cells, self.cell, self.length, dtype=dtype).samples()


def _keep_near_arrivals(variance: np.ndarray, seen: np.ndarray) -> None:
    """In place, give the shots beside the receiver all that comes just after they fire.

    Such a shot is earlier and far louder than even its neighbours, so a mean over those would
    leave its arrival to whichever other shot is sounding.
    """
    early = np.s_[..., :EARLY_CELLS]
    loud, louder = _BESIDE_RECEIVER
    usual = variance[..., : 2 * EARLY_CELLS].max(axis=2, keepdims=True)
    beside = usual > loud * medians(variance.max(axis=2).T)[:, None]
    np.copyto(variance[early], seen[early], where=beside & (seen[early] > louder * usual))


def suited_power(variance: np.ndarray) -> float:
    """A gain costs a little sparsity, so the less the amplitudes vary the weaker it should be."""
    decibels = 10 * np.log10(variance.max() / quantile(variance, QUIET))
    return float(np.clip(decibels / _DECIBELS_PER_POWER, *_POWERS))


def gains_of(variance: np.ndarray, power: float) -> np.ndarray:
    """``variance ** power``, raised where it would fall off too steeply along the last axis.

    A shot between two samples spills onto their neighbours. Under a steep gain that would outweigh
    the variance that the weights expect there, and a step of 1 would diverge.
    """
    gains = np.exp(power * np.log(variance))
    reach = 1
    # Each round doubles the distance over which that holds.
    while reach < gains.shape[-1] and gains.max() > gains.min() * _STEEPEST**reach:
        lower = gains / _STEEPEST**reach
        np.maximum(gains[..., reach:], lower[..., :-reach], out=gains[..., reach:])
        np.maximum(gains[..., :-reach], lower[..., reach:], out=gains[..., :-reach])
        reach *= 2
    return gains
