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


def has_another_rhythm(
    records: np.ndarray,
    live: np.ndarray | None,
    line: OneClock,
    dt: float,
) -> bool:
    """The loudness counts against that which is usual at the same time after one of our shots."""
    cell = max(round(_CELL / dt), 1)
    powers = cell_powers(np.diff(line.spread(records)), cell)  # the slopes are blind to swell
    heard = np.ones(powers.shape, bool)
    if live is not None:
        heard = cell_means(line.spread(live)[:, 1:], cell) > 0.99
    levels = np.log(powers + 1e-9 * powers.max(axis=1, keepdims=True) + 1e-37)
    cells, ours = np.arange(powers.shape[1]), line.ours // cell
    lags = cells * cell - line.ours[(ours.searchsorted(cells, "right") - 1).clip(0)]
    lags = ((lags + cell) * _STEPS // cell).clip(0, round(_STEPS * PERIODS[1] / _CELL))
    lags += cells // round(_SEGMENT / _CELL) * (lags.max() + 1)  # what is usual changes slowly
    excess = np.zeros(len(cells))
    for own, used in zip(levels, heard, strict=True):
        usual = np.bincount(lags, own * used) / np.bincount(lags, used).clip(1)
        excess += (own - usual[lags]).clip(-_LARGEST, _LARGEST) * used
    length = min(round(_SEGMENT / (cell * dt)), len(cells))
    found = _spectra(excess, length)
    fired = np.bincount(ours.clip(max=len(cells) - 1), minlength=len(cells))
    comb = _spectra(fired - fired.mean(), length)
    # Our shots' amplitudes change, which widens their lines.
    free = ndimage.maximum_filter1d(comb, 5) < _OURS * fired.mean() * _HANN * length
    cycles = np.arange(found.shape[1]) / (length * cell * dt)
    band = (cycles > 1 / PERIODS[1]) & (cycles < 2 / PERIODS[0])
    if 0 < (interval := line.interval) < PERIODS[1]:
        beside = np.abs(cycles - np.rint(cycles * interval) / interval)
        band &= beside > 2 * cycles[1] + 0.02 * cycles
    wide = cycles < 2.5 / PERIODS[0]
    background = ndimage.median_filter(found[:, wide], (1, 21), mode="mirror")
    background += len(levels) * _SLIGHT**2 * _HANN * length
    count = min(_TOGETHER, -(-len(cells) // length))
    limit = _MARGIN * special.gammainccinv(count, _CHANCE) / special.gammainccinv(count, 0.5)
    return bool(np.any((found[:, wide] > limit * background) & (free & band)[:, wide]))
