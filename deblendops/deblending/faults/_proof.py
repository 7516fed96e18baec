"""The proof that a suspect is no shot, without which it is not taken out of the result.

That its neighbours do not predict it is no proof: a shot may be strong, misplaced or beside the
receiver, and a gather may be in no order. So each shot that sounds at the time must be ruled out.
Either the rest of it is just as its neighbours predict; or it would have to look like no other
shot of the gather.

The numbers were set on ten gathers, with odd shots and with bursts of 1 to 400 samples. Where
finding a burst and sparing a shot conflict, the shot is spared.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._cells import CELL, cell_peaks, cell_powers, cell_products
from .._records import pseudo_deblend
from ._expected import OUTLIER, beside_receiver, examples_of, widened
from ._runs import samples_of

if TYPE_CHECKING:
    from ..sparse import Problem

# An ordinary shot's correlation with its prediction: at least, and over the median. Marine shots
# have 0.6 to 0.8, and misplaced ones 0.1.
_ORDINARY = 0.4, 0.7
_STRONG = 1.6  # times its prediction, from which a shot is not ordinary
_DISORDER = 0.2  # the median correlation; shuffled gathers have less, and rough land gathers 0.3
_SAME_SHAPE = 0.5  # of the usual likeness to the prediction, that a strong shot has throughout
_AUDIBLE = 0.02  # of a prediction's peak; under it, a first look knows little
_LOUDER = 1.5  # the most by which a misplaced shot exceeds the one that it looks like
_TIGHTEST = 0.15  # the quantile of a shot's cells that bounds its strength; a few may be wrong
_BEYOND = 0.25  # of a suspect's energy must lie beyond what any shot allows
_KINK = 0.9, 1.5  # a glitch's second difference over its peak: at least, and over the waves'


class Shots(NamedTuple):
    """Of one receiver, as (shots, cells) in their order along the line."""

    found: np.ndarray  # their peaks, with the suspects left out
    predicted: np.ndarray  # the peaks of each one as the others predict it
    expected: np.ndarray  # the power of that prediction
    heard: np.ndarray  # that of the shot's window of the records, less the others' predictions
    shared: np.ndarray  # the mean product of those two
    strengths: np.ndarray  # that the predictions allow for already


def _peaks(traces: np.ndarray) -> np.ndarray:
    return cell_peaks(np.abs(traces), CELL)


def shots_by_cell(
    problem: Problem, found: np.ndarray, predicted: np.ndarray, left: np.ndarray
) -> Shots:
    """From the shots as `found` and as `predicted`, and what the latter leave of the records."""
    peaks = _peaks(found), _peaks(predicted)
    heard = pseudo_deblend(left, problem.setup.lengthened(problem.tail))
    heard += predicted
    powers = cell_powers(predicted, CELL), cell_powers(heard, CELL)
    shared = cell_products(heard, predicted, CELL)
    strengths = problem.chain.of_shots(problem.strengths)
    order = problem.setup.layout.order
    return Shots(*(values[order] for values in (*peaks, *powers, shared, strengths)))


def glitches(runs: np.ndarray, records: np.ndarray) -> np.ndarray:
    """Whether each run is brief, and too jagged to have passed the recorder's anti-alias filter."""

    def kink(samples: np.ndarray) -> float:
        return float(np.abs(np.diff(samples, 2)).max() / (np.abs(samples).max() or np.inf))

    lengths = np.diff(runs)[:, 0]
    found = lengths == 1
    brief = np.flatnonzero((lengths > 1) & (lengths < CELL))
    if brief.size:
        flat = records.ravel()
        sound = flat.copy()
        sound[samples_of(runs)] = 0
        least = max(_KINK[0], _KINK[1] * kink(sound))
        found[brief] = [kink(flat[max(a - 2, 0) : b + 2]) > least for a, b in runs[brief]]
    return found


def allowed_peaks(problem: Problem, i: int, runs: np.ndarray, shots: Shots) -> np.ndarray:
    """By cell of a receiver's records, the largest peak that a shot could have in the `runs`."""
    records = problem.corrected[:, i]
    live = problem.receivers[i].live
    times = problem.setup.shot_times(problem.tail)
    suspect = np.zeros(records.shape, bool)
    suspect.flat[samples_of(runs)] = True
    suspect = cell_peaks(suspect, CELL)
    peaks = _peaks(records)
    if live is not None:
        peaks[cell_peaks(~live, CELL)] = np.inf
    correlation, strength, likeness = _agreement(shots, times.cut(suspect | np.isinf(peaks), True))
    least = max(_ORDINARY[0], _ORDINARY[1] * np.median(correlation))
    odd = times.cut(suspect).any(axis=1) & ((correlation < least) | (strength > _STRONG))
    allowed = np.zeros((len(odd), times.cells), records.dtype)
    if np.median(correlation) < _DISORDER:
        allowed[odd] = np.inf
        return times.loudest(allowed)

    beyond = (0, 0), (0, times.cells - shots.found.shape[1])
    found = widened(np.pad(shots.found, beyond), 1)
    predicted = np.pad(shots.predicted, beyond)
    windows = widened(times.cut(peaks, np.inf), 1)
    examples = examples_of(found.max(axis=1))
    shapely = likeness > _SAME_SHAPE * np.median(likeness)
    for shot in np.flatnonzero(odd):
        gains = np.minimum(_largest_gains(predicted[examples], windows[shot]), _LOUDER)
        like_another = np.max(gains[:, None] * found[examples], axis=0)
        stronger = shapely[shot] * _largest_gains(predicted[[shot]], windows[shot]) * found[shot]
        allowed[shot] = OUTLIER * np.maximum(like_another, stronger)
        allowed[shot] = allowed[shot].clip(found[shot].max())
    near = beside_receiver(records, times, times.loudest(found), odd)
    return np.maximum(times.loudest(allowed), OUTLIER * near)


def proven(runs: np.ndarray, records: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Those of the runs that are glitches, or exceed the `allowed_peaks`."""
    stands = glitches(runs, records)
    for n, (first, end) in enumerate(runs):
        record, start = divmod(first, records.shape[1])
        cell, skipped = divmod(start, CELL)
        peaks = cell_peaks(np.pad(np.abs(records.flat[first:end]), (skipped, 0)), CELL)
        beyond = peaks > allowed[record, cell : cell + len(peaks)]
        energies = np.square(peaks, dtype=float)
        stands[n] |= energies[beyond].sum() > _BEYOND * energies.sum()
    return runs[stands]


def _agreement(shots: Shots, unusable: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """How each shot agrees with its prediction. `unusable` marks cells of its window.

    Returns the correlation and the shot's strength in the other cells, which all count alike; and
    the size of the correlation wherever the prediction is audible, suspects included.
    """
    heard = shots.heard.astype(float)
    expected = shots.expected.astype(float)
    shared = shots.shared.astype(float)
    loudest = expected.max(axis=1, keepdims=True)
    tiny = np.finfo(float).tiny

    counts = (expected > _AUDIBLE**2 * loudest) * expected**0.25
    each = shared / (np.sqrt(heard * expected) + tiny)
    likeness = np.abs(np.vecdot(counts, each)) / (counts.sum(axis=1) + tiny)

    usable = ~(unusable[:, :-1] | unusable[:, 1:])[:, : heard.shape[1]]
    weights = usable / (widened(heard + expected, 1) + 1e-6 * loudest + tiny)
    heard, expected, shared = (np.vecdot(weights, x) for x in (heard, expected, shared))
    correlation = shared / (np.sqrt(heard * expected) + tiny)
    return correlation, shots.strengths * shared / (expected + tiny), likeness


def _largest_gains(envelopes: np.ndarray, window: np.ndarray) -> np.ndarray:
    """The most by which each envelope can be raised, as no shot is louder than its `window`."""
    audible = envelopes > _AUDIBLE * envelopes.max(axis=1, keepdims=True)
    ratios = np.divide(window, envelopes, where=audible, out=np.full(envelopes.shape, np.inf))
    places = (_TIGHTEST * audible.sum(axis=1)).astype(int)
    return np.sort(ratios)[np.arange(len(ratios)), places].clip(0, 1e6)
