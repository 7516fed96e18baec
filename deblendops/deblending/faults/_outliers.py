"""Spikes and noise bursts: runs of samples far larger than the neighbouring shots suggest.

They are only suspects. The first look leaves them out, and takes back all that are not `proven`.
"""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage

from ..._order import quantile
from .._cells import CELL, QUIET, by_sample, cell_peaks
from ._expected import (
    EARLY_CELLS,
    EXAMPLES,
    MOVEOUTS,
    OUTLIER,
    STEADY,
    ShotTimes,
    beside_receiver,
    examples_of,
    of_line,
    of_neighbours,
    of_one_side,
    widened,
)
from ._runs import NO_RUNS, runs_of, samples_of
from ._strengths import STRONGEST

_PASSES = 3  # more find nothing new
_BURST_EDGE = 1.5  # times the usual peak; lower takes out sound samples beside a burst
_UNEXPLAINED = 3.0  # records over residual; above it, a shot that fits badly is sound
_EXCESS = 2.0  # a suspect's energy over its prediction's, from which it stands
_SAME_SHAPE = 0.6  # squared correlation with the prediction, from which it is signal
_CHANCE_LENGTH = 40.0  # samples; that over a longer run's length is beyond chance
_RECURS = 0.8  # and with any sound stretch; at 0.7 short bursts match by chance
_STRETCH = 1024  # samples in an example of long records; most arrivals fit in one


def outliers(
    records: np.ndarray,
    live: np.ndarray | None,
    times: ShotTimes,
    residual: np.ndarray | None = None,
) -> np.ndarray:
    """Those of the `stray_runs` that are like no sound stretch of the records."""
    runs = stray_runs(records, live, times, residual)
    return runs[~_recur(runs, records)]


def stray_runs(
    records: np.ndarray, live: np.ndarray | None, times: ShotTimes, residual: np.ndarray | None
) -> np.ndarray:
    """The runs that are too loud in one receiver's records, or in what a prediction leaves of them.

    Both are zero where they are not `live`.
    """
    sizes, cell = np.abs(records if residual is None else residual), CELL
    peaks, moveout = cell_peaks(sizes, cell), MOVEOUTS[residual is not None]
    if len(times.starts) < 3 or not peaks.any():
        return NO_RUNS
    floor, typical = (quantile(peaks[peaks > 0], share) for share in (QUIET, 0.5))

    def blended(shots: np.ndarray) -> np.ndarray:
        return np.maximum(times.loudest(shots), floor)

    # Where nothing was recorded, anything may have come.
    known = peaks if live is None else np.where(cell_peaks(~live, cell), np.inf, peaks)
    near = blended(of_neighbours(times.cut(known), moveout))
    steady = _steady(np.maximum(known, floor), times.cells, typical)
    narrow = _narrow(sizes, peaks, floor)
    loud = peaks > OUTLIER * near
    if not (steady.any() or narrow.any() or loud.any()):
        return NO_RUNS
    arrivals = beside_receiver(records, times, near)
    if not (steady.any() or np.any((narrow | loud) & (peaks > OUTLIER * arrivals))):
        return NO_RUNS

    # A burst that outlasts several shots is its own neighbour, so the whole line must judge it.
    line = widened(of_line(times.cut(known)), moveout)
    usual = blended(line)
    marked = _grown(steady > OUTLIER * usual, sizes, peaks, usual)
    loudest = np.max(line, axis=1, keepdims=True, where=np.isfinite(line), initial=floor)
    if residual is not None:  # where the prediction explains most, its error is no burst
        peaks = peaks * (_UNEXPLAINED * peaks > cell_peaks(np.abs(records), cell))
    for turn in range(_PASSES):  # one burst may have passed for the neighbour of another
        shots = times.cut(np.where(cell_peaks(marked, cell), usual, known))
        level = widened(of_neighbours(shots, 0), moveout)
        early = level[:, :EARLY_CELLS]
        np.fmax(early, of_one_side(shots[:, :EARLY_CELLS]), out=early)
        # Towards the receiver amplitudes rise steeply, and may go on rising at that rate.
        rising = blended(level * np.maximum(level / loudest, 1))
        if turn or marked.any():
            near = blended(of_neighbours(shots, moveout))
        seeds = peaks > OUTLIER * np.maximum(np.maximum(near, rising), arrivals)
        found = marked | _grown(seeds, sizes, peaks, blended(level))
        if np.array_equal(found, marked):
            break
        marked = found
    if narrow.any():  # these are suspect beside an arrival too, unless they line up with it
        level = blended(widened(of_neighbours(shots, 0), 1))
        narrow &= peaks > OUTLIER * np.maximum(level, arrivals)
        edges = np.where(narrow, peaks / OUTLIER**2, np.inf)
        marked |= sizes > by_sample(edges, cell, sizes.shape[1])
    runs = runs_of(marked if live is None else marked & live)
    runs = runs[np.diff(runs)[:, 0] < times.shortest_arrival]
    return runs if residual is None else unexplained(runs, records, residual)


def _recur(runs: np.ndarray, records: np.ndarray) -> np.ndarray:
    """Whether the rest of the records holds each run's waveform, at about that size or more.

    Noise does not repeat. The arrival of a shot that is out of place, such as a reshot one, does.
    """
    suspects = [records.flat[first:end] for first, end in runs]
    found = np.zeros(len(suspects), bool)
    long = [at for at, suspect in enumerate(suspects) if len(suspect) >= CELL // 2]
    if not long:
        return found
    sound = records.flatten()
    sound[samples_of(runs)] = 0
    peak = np.abs(sound).max()
    tried = [at for at in long if 0 < np.abs(suspects[at]).max() < OUTLIER * peak]
    if not tried:
        return found
    sound = np.divide(_examples(sound), peak, dtype=float)
    length = fft.next_fast_len(len(sound), real=True)
    spectrum = fft.rfft(sound, length)
    sums = np.cumsum(np.r_[0, sound**2])
    for at in tried:
        suspect = np.divide(suspects[at], peak, dtype=float)
        own = suspect @ suspect
        energies = sums[len(suspect) :] - sums[: -len(suspect)]
        shared = fft.irfft(spectrum * fft.rfft(suspect, length).conj(), length)[: len(energies)]
        found[at] = np.any((shared**2 > _RECURS * own * energies) & (_EXCESS * shared > own))
    return found


def _examples(samples: np.ndarray) -> np.ndarray:
    """Of long records only some stretches: the loudest, and as many others."""
    if len(samples) <= 2 * EXAMPLES * _STRETCH:
        return samples
    stretches = samples[: len(samples) // _STRETCH * _STRETCH].reshape(-1, _STRETCH)
    return stretches[examples_of(np.abs(stretches).max(axis=1))].ravel()


def _narrow(sizes: np.ndarray, peaks: np.ndarray, floor: float) -> np.ndarray:
    """The cells in which a sample or two stand far above all those round them, as no wave can."""
    ratio, cell, beside = OUTLIER**2, CELL, np.pad(peaks, ((0, 0), (1, 1)))
    narrow = peaks > ratio * np.maximum(np.minimum(beside[:, :-2], beside[:, 2:]), floor)
    record, place = np.nonzero(narrow)
    places = place[:, None] * cell + np.arange(-cell // 4, cell + cell // 4)
    near = sizes[record[:, None], places.clip(0, sizes.shape[1] - 1)]
    narrow[narrow] = np.sum(ratio * near > peaks[narrow][:, None], axis=1) <= 2
    return narrow


def _steady(peaks: np.ndarray, count: int, typical: float) -> np.ndarray:
    """The least peak of `count` cells that are evenly loud, far above others; 0 elsewhere."""
    low, high = (f(peaks, count) for f in (ndimage.minimum_filter1d, ndimage.maximum_filter1d))
    lowest = np.minimum(ndimage.minimum_filter1d(low, 2 * count), typical)
    return np.where((high < STEADY * low) & (low > STEADY * lowest), low, 0)


def _grown(
    seeds: np.ndarray, sizes: np.ndarray, peaks: np.ndarray, level: np.ndarray
) -> np.ndarray:
    """Mark the samples round the cells in `seeds`, as far as they stay clearly above `level`.

    A cell that is far louder than the seeds beside it is no flank of theirs, and ends the run.
    """
    cell, edge, marked = CELL, _BURST_EDGE * level, np.zeros(sizes.shape, bool)
    if not seeds.any():
        return marked
    raised = ndimage.maximum_filter1d(peaks > edge, 2)  # one low cell does not end a run
    stretches, count = ndimage.label(raised, np.pad([[1, 1, 1]], ((1, 1), (0, 0))))
    tops = np.zeros(count + 1, peaks.dtype)
    np.maximum.at(tops, stretches[seeds], OUTLIER * peaks[seeds])
    above = sizes > by_sample(edge, cell, sizes.shape[1])
    for first, end in runs_of((peaks <= tops[stretches]) & (tops[stretches] > 0)):
        if seeds.flat[first:end].any():
            record, begin = first // peaks.shape[1], first % peaks.shape[1] * cell
            inside = begin + np.flatnonzero(above[record, begin:][: (end - first) * cell])
            marked[record, _with_margins(sizes[record], inside[0], inside[-1])] = True
    return marked


def _with_margins(sizes: np.ndarray, first: int, last: int) -> slice:
    """A burst has faint ends, which a spike lacks. A margin stops short of any louder arrival."""
    margin = min((last - first) // 4, 2 * CELL) * (last - first >= CELL)
    peak, sides = sizes[first : last + 1].max(), (sizes[:first][::-1], sizes[last + 1 :])
    before, after = (np.r_[side[:margin] > peak, True].argmax() for side in sides)
    return slice(first - before, last + 1 + after)


def unexplained(runs: np.ndarray, records: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """Those runs that a prediction explains neither in shape nor in size."""
    stands = np.ones(len(runs), bool)
    for n, (first, end) in enumerate(runs):
        recorded, left = (x.flat[first:end].astype(float) for x in (records, residual))
        model = recorded - left
        own, other = recorded @ recorded, model @ model
        # Noise is unrelated to the shots, but a short run can be like them by chance.
        least = min(_SAME_SHAPE, _CHANCE_LENGTH / (end - first))
        alike = end - first >= CELL and (left @ model) ** 2 > least * (left @ left) * other
        stands[n] = own > (STRONGEST**2 if alike else _EXCESS) * other
    return runs[stands]
