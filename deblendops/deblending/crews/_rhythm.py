"""A quick look for a rhythm in the records' loudness that is not that of our own shots."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, special

from .._cells import cell_means, cell_powers
from ._timeline import OneClock

PERIODS = 2.0, 30.0  # seconds
SHORTEST = 160.0  # seconds of records, in which a vessel can fire often enough to be separated
_CELL = 0.128  # seconds
_SEGMENT, _TOGETHER = 256.0, 8  # seconds over which a vessel keeps its pace, and segments in a mean
_CHANCE = 1e-5  # at each frequency; a false alarm costs a quick solve
_STEPS = 4  # of the time since our shot, in a cell
_SLIGHT, _LARGEST = (
    0.5,
    4.0,
)  # changes of the logarithm of the power: one that is nothing, and a cap
_MARGIN = 1.3  # for the scatter of the background
_HANN = 0.375  # the share of a segment's power that its taper leaves
_OURS = 4.0  # times the power of shots at random times, in the spectrum of ours


def _spectra(values: np.ndarray, length: int) -> np.ndarray:
    """(runs of segments, frequencies), as means over each run."""
    starts = np.linspace(0, len(values) - length, -(-len(values) // length)).astype(int)
    powers = np.abs(fft.rfft(sliding_window_view(values, length)[starts] * np.hanning(length))) ** 2
    return sliding_window_view(powers, min(_TOGETHER, len(starts)), axis=0).mean(axis=-1)


class Rhythm:
    """Gauges the strongest other rhythm in records on the `line`. Over 1 it is no chance."""

    def __init__(self, line: OneClock, dt: float) -> None:
        self._line = line
        self._cell = cell = max(round(_CELL / dt), 1)
        cells = np.arange(-(-(line.size - 1) // cell))
        ours = line.ours // cell
        lags = cells * cell - line.ours[(ours.searchsorted(cells, "right") - 1).clip(0)]
        lags = ((lags + cell) * _STEPS // cell).clip(0, round(_STEPS * PERIODS[1] / _CELL))
        # What is usual at a time after our shot changes slowly.
        self._lags = lags + cells // round(_SEGMENT / _CELL) * (lags.max() + 1)
        self._length = length = min(round(_SEGMENT / (cell * dt)), len(cells))
        fired = np.bincount(ours.clip(max=len(cells) - 1), minlength=len(cells))
        comb = _spectra(fired - fired.mean(), length)
        # Our shots' amplitudes change, which widens their lines.
        free = ndimage.maximum_filter1d(comb, 5) < _OURS * fired.mean() * _HANN * length
        cycles = np.arange(comb.shape[1]) / (length * cell * dt)
        free &= (cycles > 1 / PERIODS[1]) & (cycles < 2 / PERIODS[0])
        if 0 < line.interval < PERIODS[1]:
            beside = np.abs(cycles - np.rint(cycles * line.interval) / line.interval)
            free &= beside > 2 * cycles[1] + 0.02 * cycles
        self._free = free[:, cycles < 2.5 / PERIODS[0]]
        count = min(_TOGETHER, -(-len(cells) // length))
        rare, typical = special.gammainccinv(count, [_CHANCE, 0.5])
        self._limit = _MARGIN * rare / typical

    def __call__(self, records: np.ndarray, live: np.ndarray | None) -> np.ndarray:
        """For each receiver. If all together show more than the best, theirs are raised to that."""
        excess = self._excess(records, live)
        each = np.array([self._strength(own, 1) for own in excess])
        if len(each) > 1:
            each += max(self._strength(excess.sum(axis=0), len(each)) - each.max(), 0)
        return each

    def _excess(self, records: np.ndarray, live: np.ndarray | None) -> np.ndarray:
        """The loudness against that which is usual at the same time after one of our shots."""
        slopes = np.diff(self._line.spread(records))  # they are blind to swell
        powers = cell_powers(slopes, self._cell)
        heard = np.ones(powers.shape, bool)
        if live is not None:
            heard = cell_means(self._line.spread(live)[:, 1:], self._cell) > 0.99
        levels = np.log(powers + 1e-9 * powers.max(axis=1, keepdims=True) + 1e-37)
        for own, used in zip(levels, heard, strict=True):
            usual = np.bincount(self._lags, own * used) / np.bincount(self._lags, used).clip(1)
            own -= usual[self._lags]
        return levels.clip(-_LARGEST, _LARGEST) * heard

    def _strength(self, excess: np.ndarray, receivers: int) -> float:
        found = _spectra(excess, self._length)[:, : self._free.shape[1]]
        # SciPy has a faster median for arrays of one axis.
        background = np.array([ndimage.median_filter(run, 21, mode="mirror") for run in found])
        background += receivers * _SLIGHT**2 * _HANN * self._length
        return float(np.max(found / background, where=self._free, initial=0) / self._limit)
