"""The parts of a survey that cannot share a grid: those far apart, and those of other azimuths."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from scipy.sparse.csgraph import connected_components

from ... import _geometry
from ._carpet import LONG_GAP, STRIDES, NoGrid, binned

_BINS, _SPREAD = 36, 1  # of the azimuths; and those to either side that still count as the same
_LEAST = 0.15  # of the shots, in an azimuth of its own
_STEADY = 0.6  # of the shots must follow one of those azimuths, or the list shows no sailing


def patches(points: np.ndarray) -> list[np.ndarray]:
    """The shots of each, from (shots, 2) coordinates in the order listed."""
    return [part[own] for part in _apart(points) for own in _by_azimuth(points[part])]


def _apart(points: np.ndarray) -> list[np.ndarray]:
    """Further than a window reaches."""
    from scipy.spatial import KDTree

    size = LONG_GAP / 2 * _geometry.spacing(np.unique(points @ [1, 1j])[:, None].view(float))
    squares, of = np.unique(points // (size or 1) @ [1, 1j], return_inverse=True)
    tree = KDTree(squares[:, None].view(float))
    count, labels = connected_components(tree.sparse_distance_matrix(tree, 1.5, 2, "coo_matrix"))
    return [np.flatnonzero(labels[of] == label) for label in range(count)]


def _by_azimuth(points: np.ndarray) -> list[np.ndarray]:
    """A vessel's is taken over so many shots that the same source fires again."""
    places, every = points @ [1, 1j], np.arange(len(points))
    steps = places[STRIDES:] - places[:-STRIDES]
    bins = np.rint(np.angle(steps) / np.pi * _BINS).astype(int) % _BINS
    counts = ndimage.convolve1d(
        np.bincount(bins, minlength=_BINS), [1] * (2 * _SPREAD + 1), mode="wrap"
    )
    heights = counts + np.arange(_BINS) / _BINS  # without ties
    peaks = heights == ndimage.maximum_filter1d(heights, 8 * _SPREAD + 1, mode="wrap")
    peaks = np.flatnonzero(peaks & (counts > max(_LEAST * len(points), 8 * STRIDES)))
    if len(peaks) < 2 or counts[peaks].sum() < _STEADY * len(steps):
        return [every]
    near = np.abs((bins[:, None] - peaks + _BINS // 2) % _BINS - _BINS // 2) <= _SPREAD
    votes = np.pad(near, ((STRIDES // 2, STRIDES // 2), (0, 0))).astype(float)
    azimuths = ndimage.gaussian_filter1d(votes, 2 * STRIDES, axis=0).argmax(axis=1)
    agreeing = np.bincount(azimuths, votes[every, azimuths])
    if np.any(agreeing < _STEADY * np.bincount(azimuths)):
        return [every]
    if np.count_nonzero(np.diff(azimuths)) > len(points) / (8 * STRIDES):  # a zigzag
        return [every]
    parts = [np.flatnonzero(azimuths == azimuth) for azimuth in np.unique(azimuths)]
    # Where shots are missing, steps from one source to another look like an azimuth of their own.
    return parts if all(fits_a_grid(points[part]) for part in parts) else [every]


def fits_a_grid(points: np.ndarray) -> bool:
    try:
        return bool(_geometry.is_line(points) or binned(points))
    except NoGrid:
        return False
