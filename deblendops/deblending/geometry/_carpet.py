"""Bin the shots of a carpet: find its source lines, and then each shot's place along its line."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ._bends import straightened

LONG_GAP = 16  # cells; no window bridges more
STRIDES = 6  # sources that may take turns in the list of shots
_SAMPLE, _NEAREST = 2000, 48  # shots, and neighbours of each, that show the lines' direction
_ANGLES = 180
_FEWEST = 4  # shots on a typical line
_VALLEY = 0.7  # the density of shots between two lines, over that on a line
_APART = 0.6  # of the line spacing; lines that lie closer, such as infill, share a row
_FILLED = 0.25  # the least share of a grid's cells that hold a shot
_FOLLOWED = 16  # shots over which the shot points may drift against a regular grid
_SCATTER = 0.25  # the most RMS distance from a line, over the spacing; random shots have 0.29
_STRAIGHT, _BENT = 0.08, 0.6  # the scatter from which bends are tried, and the share they may leave
_NO_LINES = "they do not lie on parallel lines"


class NoGrid(ValueError):
    """Says why the shots cannot be binned."""


class Carpet(NamedTuple):
    cells: np.ndarray  # (shots, 2): each one's line, and its place along that; shots may share one
    spacing: tuple[float, float]  # of the lines, and of the shots along them
    scatter: float  # the RMS distance from those lines, over their spacing


def binned(points: np.ndarray) -> Carpet:
    """Bin (shots, 2) coordinates, with any azimuth, bends, scatter, stagger, gaps and infill."""
    places = (points - np.median(points, axis=0)) @ [1, 1j]
    offsets, scale = _offsets(places)
    # A grid has lines in several directions. The list of shots shows those that were sailed.
    listed = np.concatenate([places[n:] - places[:-n] for n in range(1, STRIDES + 1)])
    listed = listed[np.abs(listed) < STRIDES * scale]
    if len(listed) > len(places) / 2:
        with suppress(NoGrid):
            return _along(places, offsets, _direction(listed, scale), scale)
    return _along(places, offsets, _direction(offsets, scale), scale)


def _along(places: np.ndarray, offsets: np.ndarray, turn: complex, scale: float) -> Carpet:
    """In lines that the `turn` lays along the real axis; in bent ones if they fit far better."""

    def bent(scatter: float) -> Carpet:
        unbent = straightened(places * turn, scale)
        return _binned(unbent, _offsets(unbent)[0], scale, _BENT * scatter)

    try:
        straight = _binned(places * turn, offsets * turn, scale, _SCATTER)
    except NoGrid:
        return bent(_SCATTER)
    if straight.scatter > _STRAIGHT:
        with suppress(NoGrid):
            return bent(straight.scatter)
    return straight


def _binned(places: np.ndarray, offsets: np.ndarray, scale: float, most: float) -> Carpet:
    apart, turn = _line_spacing(offsets, scale), 1 + 0j
    # A direction that is right for a small part of the carpet may be a line out at its ends.
    reach, sizes = 32 * apart, np.abs(places - places[np.abs(places).argmin()])
    while True:
        inside = places[sizes <= reach] * turn
        turn *= np.exp(-1j * _tilt(inside, _rows(inside.imag, apart)))
        if len(inside) == len(places):
            break
        reach *= 4
    rows = _rows((places * turn).imag, apart)
    if (scatter := float(_within((places * turn).imag, rows).std() / apart)) > most:
        raise NoGrid(_NO_LINES)
    columns, step = _columns((places * turn).real, rows)
    cells = np.c_[rows, columns]
    filled = len(np.unique(rows * (columns.max() + 1) + columns)) / np.prod(cells.max(axis=0) + 1.0)
    if filled < _FILLED:
        raise NoGrid(f"they fill only {filled:.0%} of a grid of {apart:.3g} m by {step:.3g} m")
    return Carpet(cells, (apart, step), scatter)


def _offsets(places: np.ndarray) -> tuple[np.ndarray, float]:
    """From some shots to their nearest ones, as complex numbers; and the typical shot spacing."""
    from scipy.spatial import KDTree

    distinct = np.unique(places)
    if len(distinct) < 2 * _FEWEST:
        raise NoGrid("there are too few of them")
    points = np.c_[distinct.real, distinct.imag]
    some = np.random.default_rng(0).permutation(len(points))[:_SAMPLE]
    distances, near = KDTree(points).query(points[some], k=min(_NEAREST + 1, len(points)))
    # The fourth neighbour is not a shot that was fired again at the same point.
    return (distinct[near[:, 1:]] - distinct[some, None]).ravel(), float(np.median(distances[:, 4]))


def _direction(offsets: np.ndarray, scale: float) -> complex:
    """The rotation that lays the lines along the real axis. Most pairs of shots then lie on it."""

    def on_line(turn: complex, pairs: np.ndarray) -> np.ndarray:
        return np.exp(-0.5 * ((pairs * turn).imag / (scale / 8)) ** 2)

    # Single precision is quicker, and Python's own numbers keep the products in it.
    few = offsets[:: len(offsets) // (8 * _SAMPLE) + 1 | 1].astype(np.complex64)
    turns = np.exp(-1j * np.pi * np.arange(_ANGLES) / _ANGLES)
    turn = turns[np.argmax([on_line(one, few).sum() for one in turns.tolist()])]
    for _ in range(4):
        turn *= np.exp(-0.5j * np.angle(on_line(turn, offsets) @ (offsets * turn) ** 2))
    return turn


def _line_spacing(offsets: np.ndarray, scale: float) -> float:
    """The first peak beyond zero among the crossline distances between shots."""
    unit, distances = scale / 32, np.abs(offsets.imag)
    if np.quantile(distances, 0.9) < scale / 2:  # no other line is among the nearest shots
        return float(np.median(np.abs(offsets)))
    counts = np.bincount((distances / unit).astype(int).clip(0, 512), minlength=513)[:-1]
    density = ndimage.gaussian_filter1d(counts.astype(float), 2)
    lowest, highest = np.minimum.accumulate(density), ndimage.maximum_filter1d(density, 9)
    peaks = (density == highest) & (lowest < _VALLEY * density) & (density > density[0] / 16)
    if not peaks.any():
        raise NoGrid(_NO_LINES)
    first = (peaks.argmax() + 0.5) * unit
    return float(np.mean(distances[np.abs(distances - first) < first / 2]))


def _rows(across: np.ndarray, apart: float) -> np.ndarray:
    """Number the lines, leaving rows free where lines are missing."""
    unit = apart / 10
    distinct, places = np.unique(np.round(across / unit), return_inverse=True)
    # Wide gaps are closed up, so that the count does not depend on the survey's extent.
    places = np.r_[0, np.cumsum(np.diff(distinct).clip(0, 10 * LONG_GAP))].astype(int)[places]
    density = ndimage.gaussian_filter1d(np.bincount(places).astype(float), 2, mode="constant")
    highest = ndimage.maximum_filter1d(density, 2 * round(10 * _APART) + 1, mode="constant")
    peaks = np.flatnonzero((density == highest) & (density > 0))
    peaks = peaks[np.diff(peaks, prepend=-10) > 10 * _APART]
    numbers = np.r_[0, np.cumsum(np.round(np.diff(peaks) / 10))].astype(int)
    return numbers[np.searchsorted((peaks[1:] + peaks[:-1]) / 2, places)]


def _means(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.bincount(rows, values) / np.maximum(np.bincount(rows), 1)


def _within(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Less the mean of each line."""
    return values - _means(values, rows)[rows]


def _tilt(places: np.ndarray, rows: np.ndarray) -> float:
    """The angle of the lines, by least squares within each."""
    along, across = _within(places.real, rows), _within(places.imag, rows)
    return float(np.arctan2(along @ across, along @ along))


def _columns(along: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, float]:
    """Each shot's cell along its line, and the shot spacing. Each line has its own stagger."""
    order = np.lexsort((along, rows))
    lines = np.split(order, np.flatnonzero(np.diff(rows[order])) + 1)
    if np.median([len(np.unique(along[line])) for line in lines]) < _FEWEST:
        raise NoGrid(f"their lines have fewer than {_FEWEST} shots")
    gaps = np.concatenate([np.diff(along[line]) for line in lines])
    # Gaps are whole numbers of the spacing, which is itself a common one.
    steps, few = np.quantile(gaps[gaps > 0], np.linspace(0.8, 0.2, 7)), gaps[: 8 * _SAMPLE]
    step = steps[np.cos(2 * np.pi * few / steps[:, None]).sum(axis=1).argmax()]
    step = float(np.mean(gaps[np.abs(gaps - step) < step / 2]))
    columns = np.empty(len(along), int)
    for _ in range(2):  # the cells give the spacing more exactly than the gaps do
        for line in lines:
            turns = np.exp(2j * np.pi * along[line] / step)
            phase = np.unwrap(np.angle(ndimage.uniform_filter1d(turns, _FOLLOWED)))
            columns[line] = np.round(along[line] / step - phase / (2 * np.pi))
        x, n = _within(along, rows), _within(columns, rows)
        step = float(x @ n / (n @ n))
    # Lines that are staggered alike must be moved alike, so the cut lies between the staggers.
    staggers = _means(along / step - columns, rows)
    ordered = np.sort(staggers[np.unique(rows)] % 1)
    gaps = np.diff(ordered, append=ordered[0] + 1)
    columns += np.floor(staggers - (ordered + gaps / 2)[gaps.argmax()]).astype(int)[rows]
    distinct, places = np.unique(columns, return_inverse=True)
    return np.r_[0, np.cumsum(np.diff(distinct).clip(0, LONG_GAP))][places], step
