"""Find the lag at which two traces hold the same samples, as those cut from one record do."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

POOR = 0.1  # a mismatch above this is no match
_TRIM = 8  # samples at the ends of a trace, which filters and resampling spoil
_TAPS = np.arange(-12, 13)
_TRIED = 4  # lags that are refined between the samples


class Match(NamedTuple):
    lag: float  # samples from the first trace's start to the second's
    mismatch: float  # the difference's energy over that of both; 0 for copies


NONE = Match(np.nan, np.inf)


class _Lags(NamedTuple):
    lags: np.ndarray
    cross: np.ndarray
    first: np.ndarray  # each trace's energy in the overlap
    second: np.ndarray

    @property
    def mismatch(self) -> np.ndarray:
        energy = self.first + self.second
        floor = 1e-13 * energy.max() + 1e-300  # what the FFT's rounding leaves
        return (np.maximum(energy - 2 * self.cross, 0) + floor) / (energy + floor)


def _in_overlaps(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sums of each over its overlap with the other, at every lag."""
    a, b = a.sum(axis=0), b.sum(axis=0)
    heads, tails = ([np.cumsum(x[::step]) for x in (a, b)] for step in (1, -1))
    return np.r_[heads[0], tails[0][-2::-1]], np.r_[tails[1], heads[1][-2::-1]]


def _all_lags(a: np.ndarray, b: np.ndarray) -> _Lags:
    nt = a.shape[1]
    lags, size = np.arange(1 - nt, nt), fft.next_fast_len(2 * nt, real=True)
    cross = fft.irfft(np.sum(fft.rfft(a, size) * fft.rfft(b, size).conj(), axis=0), size)
    return _Lags(lags, cross[lags], *_in_overlaps(a**2, b**2))


def _overlap(a: np.ndarray, b: np.ndarray, lag: int) -> tuple[np.ndarray, np.ndarray]:
    count = a.shape[1] - abs(lag)
    return a[:, max(lag, 0) :][:, :count], b[:, max(-lag, 0) :][:, :count]


def _scaled(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """So that every receiver has a say."""
    peaks = np.maximum(np.abs(a), np.abs(b)).max(axis=1, keepdims=True).astype(float)
    peaks[peaks == 0] = 1
    return a / peaks, b / peaks


def copy(a: np.ndarray, b: np.ndarray, span: tuple[float, float]) -> Match:
    """The lag within `span` at which (receivers, time) arrays are equal, and not by chance."""
    a, b = _scaled(a, b)
    found = _all_lags(np.cbrt(a), np.cbrt(b))  # so that the quietest overlap counts too
    changes = np.minimum(*_in_overlaps(*(np.diff(x, prepend=x[:, :1]) != 0 for x in (a, b))))
    enough = 4 if len(np.unique(a[0])) > a.shape[1] / 2 else 24  # small counts agree easily
    likely = (found.mismatch < 1e-4) & (changes >= enough)
    likely = np.flatnonzero(likely & (found.lags >= span[0]) & (found.lags <= span[1]))
    for lag in found.lags[likely[np.argsort(-changes[likely])[:_TRIED]]]:
        if np.array_equal(*_overlap(a, b, lag)):
            return Match(float(lag), 0.0)
    return NONE


def _trimmed(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray, _Lags, np.ndarray]:
    """Also every lag, and the number of samples that carry the energy of its overlap."""
    trim = min(_TRIM, a.shape[1] // 16)
    a, b = (x[:, trim : x.shape[1] - trim] for x in _scaled(a, b))
    found, fourths = _all_lags(a, b), _in_overlaps(a**4, b**4)
    return a, b, found, (found.first + found.second) ** 2 / (2 * sum(fourths) + 1e-300)


def best(a: np.ndarray, b: np.ndarray, span: tuple[float, float] = (-np.inf, np.inf)) -> Match:
    """A copy if there is one; else the best match that is not `POOR`, between the samples."""
    if not a.size or (match := copy(a, b, span)) is not NONE:
        return match if a.size else NONE
    a, b, found, support = _trimmed(a, b)
    mismatch = np.r_[np.inf, found.mismatch, np.inf]
    least = (mismatch[1:-1] <= np.minimum(mismatch[:-2], mismatch[2:])) & (found.mismatch < 0.4)
    least &= (found.lags >= span[0]) & (found.lags <= span[1]) & (support >= 4)
    weight, places = np.sqrt(np.minimum(support, 40)), np.flatnonzero(least)
    places = places[np.argsort(np.log(found.mismatch[places]) * weight[places] ** 2)[:_TRIED]]
    matches = []
    for place in places:
        match = _refined(*_overlap(a, b, found.lags[place]))
        match = min(match, Match(0, found.mismatch[place]), key=lambda m: m.mismatch)
        # A few samples must agree closely to mean anything, and many need not.
        if match.mismatch < POOR and support[place] * -np.log10(match.mismatch) > 25:
            score = np.log(match.mismatch) * weight[place]
            matches.append((score, Match(found.lags[place] + match.lag, float(match.mismatch))))
    return min(matches)[1] if matches else NONE


def _refined(a: np.ndarray, b: np.ndarray) -> Match:
    """The shift of under a sample that takes `a` nearest to `b`, by Gauss and Newton."""
    if a.shape[1] < len(_TAPS) + 4:
        return NONE
    windows, b = sliding_window_view(a, len(_TAPS), axis=1), b[:, _TAPS[-1] : _TAPS[0]]

    def taps(shift: float) -> np.ndarray:
        lag = _TAPS - shift
        return np.sinc(lag) * np.i0(8 * np.sqrt(1 - (lag / (_TAPS[-1] + 1)) ** 2)) / np.i0(8)

    shift = 0.0
    for _ in range(4):
        slope = windows @ ((taps(shift + 1e-3) - taps(shift - 1e-3)) / 2e-3)
        step = np.vdot(slope, b - windows @ taps(shift)) / (np.vdot(slope, slope) + 1e-300)
        shift = float(np.clip(shift + step, -0.9, 0.9))
    moved = windows @ taps(shift)
    energy = np.vdot(moved, moved) + np.vdot(b, b)
    if energy < 0.2 * np.vdot(a, a) + 1e-300:  # it all lay at the ends
        return NONE
    return Match(shift, float(np.sum((moved - b) ** 2) / energy) + 1e-16)


def resemble(a: np.ndarray, b: np.ndarray, least_lag: float) -> bool:
    """Whether a long overlap has the same shape in both, whatever its size."""
    _, _, found, support = _trimmed(a, b)
    audible = np.minimum(found.first, found.second) > 1e-6 * found.first.max()
    alike = found.cross > 0.9 * np.sqrt(found.first * found.second)
    return bool(np.any(alike & audible & (support >= 60) & (np.abs(found.lags) >= least_lag)))
