"""A quick look at how well each shot lines up with its neighbours, which takes no inversion."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from ..._acquisition import Acquisition
from ..._order import median
from .._cells import by_sample, cell_powers, cell_sums
from .._records import pseudo_deblend
from ..geometry import Layout
from ..sparse import predicted_shots

_CELL = 32  # samples that are scaled alike
_QUIETEST = 1e-5  # of the loudest cell; less is rounding
_BY_CHANCE = 0.2, 0.29  # what noise correlates with its own prediction, on a line and on a carpet
_SILENT = 0.01  # of the usual energy of a prediction
_AROUND = 15  # shots that show what is usual
_POOR = 0.45  # of the usual likeness, under which a shot is sought at other times
_PLAIN = 0.5  # and over which its neighbours vouch for it without a prediction
_SOUGHT = 32  # such shots, the worst first
_FOUND = 0.6  # of the usual likeness, that it must have there
_CLEAR = 2.0  # and times that at its logged time
_SURE = 4.5  # and times the scatter over all the times tried
_BESIDE = 0.2  # seconds round another shot's time, within which it is that shot which fits


def evened(records: np.ndarray) -> np.ndarray:
    """Without swell or offset, and with like sizes at all times. Spikes then count for little."""
    slopes = np.zeros(records.shape, records.dtype)
    np.subtract(records[..., 2:], records[..., :-2], out=slopes[..., 1:-1])
    slopes /= np.abs(slopes).max() or 1
    sizes = np.sqrt(cell_powers(slopes, _CELL))
    slopes /= by_sample(np.maximum(sizes, _QUIETEST), _CELL, slopes.shape[-1])
    return slopes


def _products(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Of each shot's traces."""
    return np.asarray(np.vecdot(a.reshape(len(a), -1), b.reshape(len(b), -1)))


class Likeness:
    """Of each shot to the others' prediction of it, on (records, receivers, samples)."""

    def __init__(
        self, records: np.ndarray, plan: Acquisition, layout: Layout, threads: int
    ) -> None:
        self._plan, self._layout, self._threads = plan, layout, threads
        self._records = np.stack([evened(one) for one in records.swapaxes(0, 1)], axis=1)
        self._shots = pseudo_deblend(self._records, plan)
        self._energies = _products(self._shots, self._shots)
        self.heard = self._energies > 0

    @cached_property
    def _predicted(self) -> np.ndarray:
        layout, predicted = self._layout, np.empty_like(self._shots)
        for i in range(predicted.shape[1]):
            model = np.zeros((layout.size, self._plan.nt), predicted.dtype)
            model[layout.rows] = self._shots[:, i]
            predicted[:, i] = predicted_shots(model, layout, 1, self._threads)[layout.rows]
        return predicted

    @cached_property
    def _sizes(self) -> np.ndarray:
        return _products(self._predicted, self._predicted)

    @cached_property
    def correlation(self) -> np.ndarray:
        shared = _products(self._shots, self._predicted)
        chance = _BY_CHANCE[self._layout.areal]
        return (shared / (np.sqrt(self._energies * self._sizes) + 1e-30) - chance) / (1 - chance)

    def _plainly_alike(self) -> bool:
        """Whether every shot is like its neighbours as they are, so that none need be predicted."""
        order = self._layout.order
        shots, sizes = self._shots[order], np.sqrt(self._energies[order]) + 1e-15
        sums, counts = np.zeros((2, len(order)))
        for apart in (1, 2):
            pairs = _products(shots[apart:], shots[:-apart]) / (sizes[apart:] * sizes[:-apart])
            for side in (np.s_[apart:], np.s_[:-apart]):
                sums[side] += pairs
                counts[side] += 1
        alike = sums / counts
        return bool(alike.min() > max(_PLAIN * median(alike), _BY_CHANCE[0] / 2))

    @property
    def typical(self) -> float:
        return median(self.correlation[self.heard]) if self.heard.any() else 0.0

    @property
    def mean(self) -> float:
        """Unlike the median, it falls if some of the shots are spoilt. NaN if none was heard."""
        return float(self.correlation[self.heard].mean()) if self.heard.any() else np.nan

    def fit_elsewhere(self, reach: int) -> np.ndarray:
        """The shots that fit much better at another time, within `reach` samples."""
        if self._plainly_alike():
            return np.empty(0, np.intp)
        order = self._layout.order[self.heard[self._layout.order]]
        usual = np.zeros(len(self.heard))
        usual[order] = ndimage.median_filter(self.correlation[order], _AROUND, mode="mirror")
        usual *= self._sizes > _SILENT * median(self._sizes)
        poor = np.flatnonzero((usual > 0) & (self.correlation < _POOR * usual))
        poor = poor[np.argsort(self.correlation[poor] - usual[poor])[:_SOUGHT]]
        found = []
        for rank, shot in enumerate(poor.tolist(), 1):
            curve, logged = self._by_lag(shot, reach)
            # Each shot is another try, so the n-th must have n times less chance than the first.
            sure = np.sqrt(_SURE**2 + 2 * np.log(rank))
            least = _FOUND * usual[shot], _CLEAR * logged, sure * curve.std()
            if curve.max() > max(least):
                found.append(shot)
        return np.array(found, np.intp)

    def _by_lag(self, shot: int, reach: int) -> tuple[np.ndarray, float]:
        """The correlation at each time that no other shot has, and that at the logged time."""
        plan = self._plan
        first = max(plan.starts[shot] - reach, 0)
        nt = plan.starts[shot] - first + plan.nt + reach
        longer = Acquisition([0.0], plan.dt, nt, codes=plan.codes and plan.codes[shot : shot + 1])
        record = self._records[plan.records[shot], :, first:][None, :, : longer.nsamples]
        window = pseudo_deblend(record, longer)[0]
        size = fft.next_fast_len(nt, real=True)
        spectra = fft.rfft(window, size) * fft.rfft(self._predicted[shot], size).conj()
        curve = fft.irfft(spectra.sum(axis=0), size)[: nt - plan.nt + 1]
        times = (first + np.arange(len(curve)) - plan.starts[shot]) * plan.dt
        others = plan.times[plan.records == plan.records[shot]] - plan.times[shot]
        others = others[(others != 0) & (np.abs(others) < (reach + 1) * plan.dt + _BESIDE), None]
        curve[(np.abs(times - others) < np.minimum(_BESIDE, np.abs(others) / 2)).any(axis=0)] = 0
        curve /= np.linalg.norm(self._shots[shot]) * np.sqrt(self._sizes[shot]) + 1e-30
        return curve, float(curve[plan.starts[shot] - first])

    def scatter(self) -> float:
        """The RMS shift of a shot against its neighbours, in samples.

        Two halves of each trace measure it apart, so that crosstalk and noise cancel.
        """
        slopes = np.gradient(self._predicted, axis=-1)
        along, steep = (cell_sums(x * slopes, _CELL).sum(axis=1) for x in (self._shots, slopes))
        gain = np.vdot(self._shots, self._predicted) / self._sizes.sum()
        first, second = (
            along[:, half].sum(axis=1) / (gain * steep[:, half].sum(axis=1) + 1e-30)
            for half in (np.s_[::2], np.s_[1::2])
        )
        return float(np.sqrt(max(np.mean((first * second)[self.heard]), 0)))
