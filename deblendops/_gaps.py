"""Find gaps in a record that were filled with zeros, the last value or a straight line.

All three leave second differences of zero, to within rounding. That is a gap if the record on both
sides is too rough to do so by chance, and does not fade into it as modelled data do.
"""

from __future__ import annotations

import numpy as np

_SIDE = 16  # samples beside a run that show the record's roughness
_EVIDENCE = 10.0  # a record has a false gap with a chance of about exp(-10)
_ABRUPT = 0.3  # the roughness at a run's edge, over the largest just beyond it
_AUDIBLE, _CUT_OFF = 1e-6, 1e-4  # of the peak: the least roughness, and the least cut into silence
_FEW = 20  # counts, up to which rounding leaves a second difference near a whole number
_RANKS = np.array([0, 1, 2, 4, 8, 16, 32, 64, 128, 256, 384, 460])  # of steps that may be one count
_PIECE, _PROBED = 2**20, 2**11  # samples

MESSAGE = (
    "the records have gaps that were filled with zeros, a straight line or the last value. They "
    "are taken as missing, so the result is only estimated there"
)


def _bends(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sizes of the second differences, and of their rounding errors."""
    sizes = np.abs(samples) * (4 * np.finfo(np.float32 if samples.itemsize < 8 else float).eps)
    return np.abs(np.diff(samples, 2)), sizes[:-2] + sizes[2:]


def _quantum(trace: np.ndarray) -> float:
    """What one count is worth, if the samples are whole counts on any scale; otherwise 0.

    Second differences stay whole counts when a mean or a trend has been taken off.
    """
    stride = len(trace) // _PROBED + 1
    before, own, after = (trace[n : len(trace) - 2 + n : stride].astype(float) for n in range(3))
    bends = np.abs(before - 2 * own + after)
    bends, own = np.sort(bends[np.isfinite(bends)]), own[np.isfinite(own) & (own != 0)]
    if not bends.any():
        return 0.0
    bends = bends[np.searchsorted(bends, 1e-7 * bends[-1], "right") :][: _PROBED // 4]
    steps = np.sort(np.diff(bends, prepend=0))[::-1]
    units = steps[_RANKS[len(steps) > _RANKS], None]
    units = units[units[:, 0] > 0]
    counts = bends / units
    telling = (counts > 0.5) & (counts < _FEW)
    whole = np.sum(telling & (np.abs(counts - counts.round()) < 0.1), axis=1)
    fitting = units[whole > np.maximum(0.9 * telling.sum(axis=1), 8)]
    return float(fitting.max(initial=2 * np.count_nonzero(own == own.round()) > len(own)))


def _straight_runs(trace: np.ndarray, quantum: float) -> np.ndarray:
    """(runs, 2): the first sample and the end of each line of four samples, or pair of zeros."""
    straight = np.zeros(len(trace) + 1, bool)
    for at in range(0, len(trace) - 2, _PIECE):
        bends, rounding = _bends(trace[at : at + _PIECE + 2])
        straight[at + 1 : at + 1 + len(bends)] = bends <= rounding + 1.01 * quantum
    lines, zeros = _stretches(straight) + [-1, 1], _stretches(trace == 0)
    return np.concatenate([lines, zeros[zeros[:, 1] - zeros[:, 0] < 4]])


def _stretches(marked: np.ndarray) -> np.ndarray:
    """(stretches, 2): the first and the end of each with two samples or more."""
    pairs = np.zeros(len(marked) + 1, bool)
    np.logical_and(marked[1:], marked[:-1], out=pairs[1:-1])
    return np.flatnonzero(pairs[1:] != pairs[:-1]).reshape(-1, 2) + [0, 1]


def filled_gaps(trace: np.ndarray, live: np.ndarray | None = None, edge: int = 64) -> np.ndarray:
    """(gaps, 2): the first sample and the end of each. One at an end has over `edge` samples."""
    if len(trace) < 4 * _SIDE:
        return np.empty((0, 2), np.intp)
    trace = trace if live is None else np.where(live, trace, np.nan)
    high, low = float(np.fmax.reduce(trace)), float(np.fmin.reduce(trace))
    peak = max(high, -low)
    count = _quantum(trace)
    runs = _straight_runs(trace, quantum := max(count, np.finfo(trace.dtype).eps * peak))
    if not len(runs):
        return runs
    steps, (first, end) = np.arange(-2, _SIDE), runs.T
    places = np.stack([first[:, None] - 1 - steps, end[:, None] + steps])  # from each run outwards
    sides = trace[places.clip(0, len(trace) - 1)].astype(float)
    known = (places.min(axis=2) >= 0) & (places.max(axis=2) < len(trace))
    known &= np.isfinite(sides).all(axis=2)
    bends = np.where(known[..., None], np.abs(np.diff(sides, 2)), np.inf)
    rough, kinks = np.median(bends, axis=2).min(axis=0), bends[..., :2].max(axis=2)
    abrupt = known & (kinks >= _ABRUPT * bends[..., :8].max(axis=2))
    value, level = trace[first], trace[first] == trace[end - 1]
    chance = (quantum + 1e-6 * np.abs(sides[..., 1]).sum(axis=0)) / np.maximum(rough, 1e-300)
    counted = np.where(level & (value == 0), end - first, end - first - 2)
    found = -counted * np.log(chance.clip(1e-6)) > np.log(len(trace)) + _EVIDENCE
    found &= abrupt.any(axis=0) & (chance < 0.6) & (rough > _AUDIBLE * peak)
    found &= known.all(axis=0) | (end - first > edge)
    found[found] = [_is_line(trace[a:b], quantum) for a, b in runs[found]]
    if np.sum(~found & (end - first >= (_SIDE if count else 6))) > 1:  # it has true silences
        found &= (abrupt & (kinks > _CUT_OFF * peak + 8 * count)).all(axis=0)
    # A clipped peak is level too, at a value that is the record's largest or that recurs.
    found &= ~(level & (value != 0) & np.isin(value, [high, low]))
    crest = found & level & ((sides[..., 2] - value) * value < 0).all(axis=0)
    _, same, repeats = np.unique(value[crest], return_inverse=True, return_counts=True)
    found[crest] = repeats[same] == 1
    return runs[found]


def _is_line(run: np.ndarray, quantum: float) -> bool:
    """A gentle curve has small second differences too. The ends may belong to the record."""
    inner = run[len(run) // 8 : len(run) - len(run) // 8].astype(float)
    apart = inner - np.linspace(inner[0], inner[-1], len(inner))
    return bool(np.abs(apart).max() <= 2 * quantum + 1e-5 * np.abs(inner).max())
