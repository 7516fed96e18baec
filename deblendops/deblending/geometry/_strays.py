"""Coordinates that cannot be right, such as the (0, 0) of a lost satellite fix, or a typo."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._order import median
from ._carpet import STRIDES
from ._layout import FEWEST_SHOTS

_ISOLATED = 20.0  # times the usual distance to the third nearest shot
_BETWEEN = 3.0  # times that distance, within which the two shots beside a stray one must lie
_OFF_TRACK = 2.5  # shot spacings; a missed shot is one off
_STRAIGHT = 0.5  # shot spacings by which a track usually bends at most; or it is no track
_VACANT = 0.65  # of the usual distance to the nearest shot, round a place that was left empty
_ADJOINING = 1.6  # and the most, for a place that belongs to the track
_MOST = 0.1  # of the shots; if more are off, the order says nothing
_MORE_ALIKE = 1.5
_MOVEOUT = 8  # samples between neighbouring shots


def without_strays(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return (shots, 2) coordinates with those far from all others replaced, and which they are.

    Such a shot goes half way between the shots listed before and after it, if those are near each
    other. Otherwise it gets NaN.
    """
    from scipy.spatial import KDTree

    distinct, places = np.unique(points @ [1, 1j], return_inverse=True)
    if len(distinct) < 8:
        return points, np.empty(0, int)
    spots = np.c_[distinct.real, distinct.imag]
    distances = KDTree(spots).query(spots, k=[4])[0][:, 0]
    usual = float(np.median(distances))
    strays = np.flatnonzero(distances[places] > _ISOLATED * usual)
    if not strays.size:
        return points, strays
    mended = points.copy()
    mended[strays] = np.nan
    padded = np.pad(mended, ((STRIDES, STRIDES), (0, 0)), constant_values=np.nan)
    strides = np.arange(1, STRIDES + 1)
    before, after = (padded[strays[:, None] + STRIDES + side * strides] for side in (-1, 1))
    spans = np.nan_to_num(np.linalg.norm(after - before, axis=-1), nan=np.inf)
    best = np.arange(len(strays)), spans.argmin(axis=1)
    found = spans[best] < _BETWEEN * usual
    mended[strays[found]] = (before + after)[best][found] / 2
    return mended, strays


def on_track(
    points: np.ndarray, order: np.ndarray, gather: Callable[[], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The same for shots that leave the track of those before and after them in this `order`.

    A source may really leave its track. So a shot is put back only if its trace, of those that
    `gather` gives, is clearly more like the traces there. `points` may be (shots, 1).
    """
    order = order[np.isfinite(points[order]).all(axis=1)]
    none = np.empty(0, int)
    if len(order) < FEWEST_SHOTS:
        return points, none
    track = points[order]
    steps = (np.linalg.norm(track[n:] - track[:-n], axis=1) for n in range(1, STRIDES + 1))
    spacing = min(median(step) for step in steps)
    expected = _continued(track, spacing)
    misses = np.fmin.reduce(np.linalg.norm(expected - track, axis=2))
    doubted = np.flatnonzero(misses > _OFF_TRACK * spacing)
    if not (spacing and 0 < len(doubted) <= _MOST * len(order)):
        return points, none
    from scipy.spatial import KDTree

    mended, moved, traces = points.copy(), [], gather()
    if not traces.any():
        return points, none
    sound = np.delete(order, doubted)
    tree = KDTree(points[sound])
    usual = median(tree.query(points[sound], k=[2])[0][:, 0])
    for at in doubted:
        shot, place = order[at], np.nanmedian(expected[:, at], axis=0)
        if tree.query(place)[0] < _VACANT * usual:  # then it is the shot's time that is odd
            continue
        there, here = (
            _likeness(traces[shot], traces[sound[tree.query(spot, k=3)[1]]])
            for spot in (place, points[shot])
        )
        if there > _MORE_ALIKE * here:
            mended[shot] = place
            moved.append(shot)
    # Two sources that fire out of turn lead to each other's places, and one may match by chance.
    gaps = KDTree(mended[order]).query(mended[moved], k=[2])[0][:, 0] / usual
    fitting = np.array(moved, int)[(gaps >= _VACANT) & (gaps < _ADJOINING)]
    found = points.copy()
    found[fitting] = mended[fitting]
    return found, fitting


def _continued(track: np.ndarray, spacing: float) -> np.ndarray:
    """(ways, shots, axes): where three evenly spaced shots before or after each lead; or NaN."""
    reach = 3 * STRIDES
    padded = np.pad(track, ((reach, reach), (0, 0)), constant_values=np.nan)
    ways = []
    for stride in (*range(-STRIDES, 0), *range(1, STRIDES + 1)):
        first, second, third = (padded[reach + n * stride :][: len(track)] for n in (1, 2, 3))
        bends = np.linalg.norm(first - 2 * second + third, axis=1, keepdims=True)
        even = (bends <= spacing) & (np.mean(bends <= _STRAIGHT * spacing) > 0.5)
        ways.append(np.where(even, 2 * first - second, np.nan))
    return np.array(ways)


def _likeness(trace: np.ndarray, others: np.ndarray) -> float:
    """The mean correlation at the best of small lags. Roots let the quiet times count."""
    slopes = np.diff(np.vstack([trace, others]).astype(float))
    slopes = np.sign(slopes) * np.sqrt(np.abs(slopes))
    slopes /= np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300
    padded = np.pad(slopes[0], _MOVEOUT)
    return float(np.mean([np.correlate(padded, other).max() for other in slopes[1:]]))
