"""How loud the records may be in each cell, judging by the neighbours of the shots sounding there.

Arrays of (shots, time) hold peaks by cell, with the shots in their order along the line.
"""

from __future__ import annotations

from functools import reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from ..._acquisition import Acquisition
from .._cells import CELL, cell_peaks
from ..geometry import Layout

# These were set on ten bursts in each of seven gathers, and on 24 sound land receivers. Where
# finding a burst and sparing the signal conflict, the signal is spared.
OUTLIER = 3.0  # times the expected peak; at 2.5, sea-bed signal is taken out
MOVEOUTS = (2, 1)  # cells a shot, in the records and in a residual
EARLY_CELLS = 6  # after firing, in which a shot beside the receiver arrives
STEADY = 10.0  # the range of peaks within a long burst; a shot's own is wider
EXAMPLES = 256  # that a suspect is compared with, of each kind; it bounds the time on large gathers
_NEIGHBOURS = 4  # on either side; fewer let crosstalk pass for signal
_FAR_NEIGHBOURS = 20  # likewise, for a burst that outlasts several shots
_ONSET = 8  # samples within which the arrival of a shot beside the receiver rises
_BOUNCE = 0.2  # of that arrival; a hammer's second blow reaches 0.3


class ShotTimes:
    """The cells of the records that lie at the same time after each shot."""

    def __init__(self, plan: Acquisition, layout: Layout, length: int) -> None:
        order, delays = layout.order, np.zeros(plan.nshots, np.intp)
        self.shortest_arrival = np.inf  # in samples, if the codes are long
        if plan.codes is not None:  # a code may delay a shot: go by the centre of its energy
            nfft = 2 * plan.coded_nt
            energy = fft.irfft(plan.codes.spectrum(nfft, plan.dt)) ** 2
            energy /= energy.sum(axis=1, keepdims=True).clip(1e-300)
            lags = fft.fftfreq(nfft, 1 / nfft)
            centres = energy @ lags
            if (width := np.sqrt(np.min(energy @ lags**2 - centres**2).clip(0))) > 2 * CELL:
                self.shortest_arrival = width
            delays = np.round(centres - centres.min()).astype(np.intp)
        self.records, self.starts = plan.records[order], (plan.starts + delays)[order]
        self._count = -(-length // CELL)
        self.cells = plan.coded_nt // CELL + 2  # that one shot touches
        self._shape = plan.nrecords, self._count + self.cells  # with what lies beyond each record
        self._firsts = self.records * self._shape[1] + (self.starts // CELL).clip(max=self._count)

    def cut(self, cells: np.ndarray, beyond: float = 0.0) -> np.ndarray:
        """(shots, time), from (records, cells) and a value for what lies `beyond` the records."""
        longer = np.full(self._shape, beyond, cells.dtype)
        longer[:, : self._count] = cells
        return longer.take(self._firsts[:, None] + np.arange(self.cells))

    def loudest(self, shots: np.ndarray) -> np.ndarray:
        """(records, cells): the largest of (shots, time) over the shots that are sounding."""
        cells = np.zeros(self._shape, shots.dtype)
        places = self._firsts[:, None] + np.arange(self.cells)
        np.maximum.at(cells.reshape(-1), places.ravel(), shots.ravel())
        return cells[:, : self._count]


def examples_of(loudness: np.ndarray) -> np.ndarray:
    """The indices of the loudest, and of as many others that span all levels."""
    ranks = np.argsort(-loudness)
    return np.union1d(ranks[:EXAMPLES], ranks[:: len(ranks) // EXAMPLES + 1])


def widened(shots: np.ndarray, cells: int) -> np.ndarray:
    """The largest within so many cells, earlier or later."""
    if not cells:
        return shots
    # With zeros between the rows, the flat array can be shifted whole, which is much faster.
    count, length = shots.shape
    padded = np.zeros((count + 1) * (length + cells) + 2 * cells, shots.dtype)
    padded[cells:][: count * (length + cells)].reshape(count, -1)[:, :length] = shots
    shifted = (padded[shift:][: count * (length + cells)] for shift in range(2 * cells + 1))
    return reduce(np.maximum, shifted).reshape(count, -1)[:, :length]


def _median(pairs: list[np.ndarray]) -> np.ndarray:
    """The upper median of some (2, ...) arrays. NumPy's own sort is slow along a short axis."""
    for end in range(1, len(pairs)):  # sort the first entries, and with them the second ones
        for i in range(end, 0, -1):
            a, b = pairs[i - 1], pairs[i]
            pairs[i - 1], pairs[i] = np.minimum(a, b), np.maximum(a, b)
    crossed = (np.maximum(a[0], b[1]) for a, b in zip(pairs, pairs[::-1], strict=True))
    return reduce(np.minimum, crossed)


def of_neighbours(shots: np.ndarray, moveout: int) -> np.ndarray:
    """The median over the nearest shots, in which an event may move by `moveout` cells a shot.

    The median passes over the crosstalk, which is loud on one shot at a time.
    """
    reach, count = _NEIGHBOURS, len(shots)
    mirrored = np.abs(count - 1 - np.abs(np.arange(-reach, count + reach) - count + 1))
    padded, pairs = shots.take(mirrored, axis=0, mode="clip"), []
    for apart in range(1, reach + 1):
        padded = widened(padded, moveout)
        pairs.append(np.array([padded[reach - apart :][:count], padded[reach + apart :][:count]]))
    return _median(pairs)


def of_one_side(shots: np.ndarray) -> np.ndarray:
    """What the two next shots on either side agree on, for a shot beside a jump in amplitude."""
    padded = np.pad(widened(shots, 1), ((2, 2), (0, 0)))
    pairs = np.minimum(padded[1:], padded[:-1])
    return np.fmax(pairs[:-3], pairs[3:])


def of_line(shots: np.ndarray) -> np.ndarray:
    """The median over so many shots that a long burst does not fill half of them."""
    reach, stride = _FAR_NEIGHBOURS, _NEIGHBOURS
    padded = np.pad(shots, ((reach, reach + stride), (0, 0)), "reflect")
    windows = sliding_window_view(padded, 2 * reach + 1, axis=0)[stride // 2 :: stride]
    return np.sort(windows)[..., reach].repeat(stride, axis=0)[: len(shots)]


def beside_receiver(
    records: np.ndarray, times: ShotTimes, expected: np.ndarray, odd: np.ndarray | bool = False
) -> np.ndarray:
    """By cell of the records, the size that is allowed for shots right beside the receiver.

    Such a shot comes as a jolt soon after it fires, far above what is `expected` there. Noise may
    do that by chance. So the jolt counts only if nothing like it comes at other times, if the next
    shots are among the loudest too, or if the shot is `odd` in any case. The next shots may be as
    loud while it fades, and a hammer may bounce.
    """
    sizes = np.abs(records)
    peaks = cell_peaks(sizes, CELL)
    early = np.zeros((len(times.starts), times.cells), bool)
    early[:, :EARLY_CELLS] = True
    soon = times.loudest(early)
    loud = peaks > OUTLIER * expected
    rivals = np.flatnonzero(loud & ~soon)
    loud &= soon
    loud.flat[rivals[examples_of(peaks.flat[rivals])]] = True
    jolts, waves = _jolts(sizes, loud)
    rival = waves.max(where=~soon, initial=0)
    own = times.cut(jolts) * early
    first = own.max(axis=1)
    usual = of_one_side(times.cut(peaks)[:, : 2 * EARLY_CELLS]).max(axis=1)
    among_loudest = usual > STEADY * np.median(usual)
    first *= (first > OUTLIER * rival) | among_loudest | odd
    begun = np.arange(times.cells) >= own.argmax(axis=1)[:, None]
    shots = np.where(begun, times.cut(widened(peaks, MOVEOUTS[0])), np.inf)
    fading = np.fmin.accumulate(np.fmin(shots, first[:, None]), axis=1)
    fading = ndimage.maximum_filter1d(fading, _NEIGHBOURS + 1, axis=0)
    return times.loudest(np.fmax(fading, _BOUNCE * first[:, None]))


def _jolts(sizes: np.ndarray, loud: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By `loud` cell, the size of a wave that begins abruptly in it or just before; and of any.

    A wave has passed the recorder's anti-alias filter, and so, unlike a spike, it is more than one
    sample wide.
    """
    onset, cell = _ONSET, CELL
    record, place = np.nonzero(loud)
    samples = place[:, None] * cell + np.arange(-3 * onset, cell + onset)
    near = sizes[record[:, None], samples.clip(0, sizes.shape[1] - 1)] * (samples >= 0)
    spans = sliding_window_view(near, 3 * onset, axis=1)
    before = spans[..., :-onset].max(axis=2)
    after = np.sort(spans[..., -onset:])
    abrupt = after[..., -2] > OUTLIER**2 * before
    jolts, waves = np.zeros((2, *loud.shape), sizes.dtype)
    jolts[loud] = np.max(np.minimum(after[..., -1], OUTLIER * after[..., -2]) * abrupt, axis=1)
    waves[loud] = after[..., -2].max(axis=1)
    return jolts, waves
