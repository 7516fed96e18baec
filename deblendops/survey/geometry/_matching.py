"""Find the lag at which two traces hold the same samples, as those cut from one record do."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, special

POOR = 0.1  # a mismatch above this is no match
ROUNDING = 1e-9  # and one under this is only that of rounded samples
_BLIND = 40  # samples; unless the traces are copies, a shorter overlap may go unnoticed
Span = tuple[float, float]
_ANY = (-np.inf, np.inf)
TRIM = 8  # samples at the ends of a trace, which filters and resampling spoil
_TAPS = np.arange(-12, 13)
_TRIED = 4  # lags that are refined between the samples


class Match(NamedTuple):
    lag: float  # samples from the first trace's start to the second's
    mismatch: float  # the difference's energy over that of both; 0 for copies


NONE = Match(np.nan, np.inf)


class _OverlapLags(NamedTuple):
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


def all_lags(a: np.ndarray, b: np.ndarray) -> _OverlapLags:
    nt = a.shape[1]
    lags, size = np.arange(1 - nt, nt), fft.next_fast_len(2 * nt, real=True)
    cross = fft.irfft(np.sum(fft.rfft(a, size) * fft.rfft(b, size).conj(), axis=0), size)
    return _OverlapLags(lags, cross[lags], *_in_overlaps(a**2, b**2))


def overlap(a: np.ndarray, b: np.ndarray, lag: int) -> tuple[np.ndarray, np.ndarray]:
    count = a.shape[1] - abs(lag)
    return a[:, max(lag, 0) :][:, :count], b[:, max(-lag, 0) :][:, :count]


def _scaled(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """So that every receiver has a say."""
    peaks = np.maximum(np.abs(a), np.abs(b)).max(axis=1, keepdims=True).astype(float)
    peaks[peaks == 0] = 1
    return a / peaks, b / peaks


def _surprise(x: np.ndarray) -> np.ndarray:
    """The bits that each sample tells: few if its value is common, and none if it is the last's."""
    _, which, counts = np.unique(x, return_inverse=True, return_counts=True)
    return np.log2(x.size / counts)[which].reshape(x.shape) * (np.diff(x, prepend=x[:, :1]) != 0)


def copy(a: np.ndarray, b: np.ndarray, span: Span = _ANY) -> Match:
    """The lag within `span` at which (receivers, time) arrays are equal, and not by chance."""
    if not a.size:
        return NONE
    a, b = _scaled(a, b)
    found = all_lags(np.cbrt(a), np.cbrt(b))  # so that the quietest overlap counts too
    likely = (found.mismatch < 1e-4) & (found.lags >= span[0]) & (found.lags <= span[1])
    if likely.any():
        bits = np.minimum(*_in_overlaps(_surprise(a), _surprise(b))) * likely
        for place in np.argsort(-bits)[:_TRIED]:
            if bits[place] > 30 and np.array_equal(*overlap(a, b, found.lags[place])):
                return Match(float(found.lags[place]), 0.0)
    return NONE


def _supported(a: np.ndarray, b: np.ndarray) -> tuple[_OverlapLags, np.ndarray]:
    """Every lag, and the number of samples that carry the energy of its overlap."""
    found, fourths = all_lags(a, b), _in_overlaps((a * a) ** 2, (b * b) ** 2)
    return found, (found.first + found.second) ** 2 / (2 * sum(fourths) + 1e-300)


def _trimmed(x: np.ndarray) -> np.ndarray:
    trim = min(TRIM, x.shape[1] // 16)
    return x[:, trim : x.shape[1] - trim]


def best(a: np.ndarray, b: np.ndarray, span: Span = _ANY) -> Match:
    """A copy if there is one; else the best match that is not `POOR`, between the samples."""
    if (match := copy(a, b, span)) is not NONE or not a.size:
        return match
    a, b = _scaled(a, b)
    matches = [*_near_copies(a, b, span, 1)]
    if not any(match.mismatch < ROUNDING for _, match in matches):
        matches += _near_copies(_trimmed(a), _trimmed(b), span, _TRIED)
    return min(matches)[1] if matches else NONE


def _near_copies(
    a: np.ndarray, b: np.ndarray, span: Span, most: int
) -> Iterator[tuple[float, Match]]:
    """Each with a score, of which the lowest is best."""
    found, support = _supported(a, b)
    mismatch, weight = found.mismatch, np.minimum(support, 40)
    padded = np.r_[np.inf, mismatch, np.inf]
    least = (mismatch <= np.minimum(padded[:-2], padded[2:])) & (mismatch < 0.4) & (support >= 2)
    places = np.flatnonzero(least & (found.lags >= span[0]) & (found.lags <= span[1]))
    for place in places[np.argsort(np.log(mismatch[places]) * weight[places])[:most]]:
        match = Match(float(found.lags[place]), float(mismatch[place]))
        if match.mismatch > ROUNDING:
            match = min(match, _refined(a, b, found.lags[place]), key=lambda m: m.mismatch)
        # A few samples must agree closely to mean anything, and many need not.
        if match.mismatch < POOR and support[place] * -np.log10(match.mismatch) > 25:
            yield np.log(match.mismatch) * np.sqrt(weight[place]), match


def _taps(shifts: np.ndarray) -> np.ndarray:
    lag = _TAPS[:, None] - shifts
    return np.sinc(lag) * special.i0(8 * np.sqrt(1 - (lag / (_TAPS[-1] + 1)) ** 2)) / special.i0(8)


def _refined(a: np.ndarray, b: np.ndarray, lag: int) -> Match:
    """The shift of under a sample that takes `a` nearest to `b`, by Gauss and Newton."""
    if lag < 0:
        match = _refined(b, a, -lag)
        return NONE if match is NONE else Match(-match.lag, match.mismatch)
    half, whole = _TAPS[-1], np.sum(b[:, : b.shape[1] - lag] ** 2)
    b = b[:, max(half - lag, 0) : max(b.shape[1] - lag - half, 0)]
    energy = np.vdot(b, b)
    if energy <= 0.1 * whole or b.shape[1] < half or energy**2 < 3 * np.sum(b**4):
        return NONE  # it all lies at the ends, or in so few samples that some shift is sure to fit
    windows = sliding_window_view(a[:, max(lag - half, 0) :], len(_TAPS), axis=1).reshape(
        -1, len(_TAPS)
    )
    shift, b = 0.0, b.ravel()
    for _ in range(6):
        moved, ahead = (windows @ _taps(shift + np.array([0, 1e-4]))).T
        slope = (ahead - moved) / 1e-4
        step = slope @ (b - moved) / (slope @ slope + 1e-300)
        if abs(step) < 1e-5:
            break
        shift = float(np.clip(shift + step, -0.9, 0.9))
    return Match(lag + shift, float(np.sum((moved - b) ** 2) / (moved @ moved + b @ b)) + 1e-16)


def possible_energy(a: np.ndarray, b: np.ndarray, span: Span) -> float:
    """The most that an overlap may hold which looks right, but too faintly to be relied on."""
    most = np.minimum((a[:, -_BLIND:] ** 2).sum(axis=1), (b[:, :_BLIND] ** 2).sum(axis=1)).sum()
    for found in (all_lags(a, b), all_lags(_trimmed(a), _trimmed(b))):
        may = (found.mismatch < 0.4) & (found.lags >= span[0]) & (found.lags <= span[1])
        most = np.max(found.first[may], initial=most)
    return float(most)


def resemble(a: np.ndarray, b: np.ndarray, least_lag: float, tolerance: float) -> bool:
    """Whether a long overlap has the same shape in both, whatever its size."""
    found, support = _supported(*map(_trimmed, _scaled(a, b)))
    audible = np.minimum(found.first, found.second) > 1e-6 * found.first.max()
    alike = found.cross > (1 - tolerance) * np.sqrt(found.first * found.second)
    return bool(np.any(alike & audible & (support >= 60) & (np.abs(found.lags) >= least_lag)))
