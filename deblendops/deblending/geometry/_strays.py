"""Coordinates that cannot be right, such as the (0, 0) of a lost satellite fix."""

from __future__ import annotations

import numpy as np

from ._carpet import STRIDES

_ISOLATED = 20.0  # times the usual distance to the third nearest shot
_BETWEEN = 3.0  # times that distance, within which the two shots beside a stray one must lie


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
