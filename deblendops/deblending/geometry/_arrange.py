"""From an acquisition's lines and positions to its `Layout`."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ... import _checks, _geometry
from ..._acquisition import Acquisition
from ..._toolkit import fit_window
from ..._warning import StrayShotsWarning
from ...operators import WindowedFourier
from .._cells import CELL, by_sample, cell_powers
from ._carpet import LONG_GAP, Carpet, NoGrid, binned
from ._layout import AREA_WINDOWS, FEWEST_SHOTS, LINE_WINDOWS, MARGIN, Layout
from ._patches import fits_a_grid, patches
from ._strays import on_track, without_strays

Gather = Callable[[], np.ndarray]
_TRIED = 32, 64  # lines, and shots on each, on which two arrangements are compared
# Lines gain 2 to 12 dB from each other up to 8 shot spacings apart, and lose 2 at 16. Unrelated
# ones lose 3. So lines that are labelled or far apart must show that they predict better.
_CLOSE_LINES = 4.5
_ACROSS_LINES = 0.998
_UNSHARED = 0.75  # of labelled lines' shots must have a cell of their own, for a carpet
_AREAL_MARGIN = 3


class _Piece(NamedTuple):
    shots: np.ndarray
    cells: np.ndarray  # (shots, 1) on a line, and (shots, 2) on a carpet
    places: np.ndarray  # shaped likewise


def arrange(
    acquisition: Acquisition, gather: Gather, free: bool = True, binning: bool = True
) -> Layout:
    """Lay the shots out; `gather` gives pseudo-deblended traces, should the order be in doubt.

    Without `free` cells, the shots are only put in order along their lines. Without `binning`, no
    two lines share a grid.
    """
    places = _true_places(acquisition, gather)
    pieces: list[_Piece] = []
    lines, known = acquisition.line_members(), np.ones(acquisition.nshots, bool)
    if places is not None and places.ndim == 2:
        known = np.isfinite(places[:, 0])
        if free and binning and len(lines) > 1 and _cross_the_tracks(lines, places):
            lines = [np.arange(acquisition.nshots)]
        if free and binning and len(lines) > 1:
            lines, pieces = _across_lines(lines, places, gather)
    for members in lines:
        own = members[known[members]] if free else members
        pieces += _pieces(acquisition, own, places, gather, (free, binning)) if own.size else []
    if free and not known.all():
        pieces.append(_in_order(np.flatnonzero(~known)))
    return _stacked(pieces, free)


def _true_places(plan: Acquisition, gather: Gather) -> np.ndarray | None:
    """The positions, with those that cannot be right replaced, or else NaN."""
    if plan.positions is None:
        return None
    places, strays = plan.positions.reshape(plan.nshots, -1), np.empty(0, int)
    if plan.positions.ndim == 2:
        places, strays = without_strays(places)
    for listed in plan.line_members():
        fired = listed[np.lexsort((plan.times[listed], plan.records[listed]))]
        for order in [listed] if np.array_equal(listed, fired) else [listed, fired]:
            places, moved = on_track(places, order, gather)
            strays = np.union1d(strays, moved)
    if strays.size:
        _checks.warn(StrayShotsWarning(strays))
    return places.reshape(plan.positions.shape)


def arrange_without_data(acquisition: Acquisition) -> Layout:
    """Lay the shots out quietly, in the order listed where the positions do not say."""
    with _checks.collected_warnings():
        return arrange(acquisition, lambda: np.zeros((acquisition.nshots, 1)))


def is_orderly(points: np.ndarray, lines: np.ndarray) -> bool:
    """Whether (shots, 2) coordinates, strays aside, form a carpet, or a line for each label."""
    points = without_strays(points)[0]
    points, lines = (x[np.isfinite(points[:, 0])] for x in (points, lines))

    def fits(own: np.ndarray) -> bool:
        return all(fits_a_grid(own[part]) for part in patches(own))

    return all(fits(points[lines == line]) for line in np.unique(lines)) or fits(points)


def _stacked(pieces: list[_Piece], free: bool) -> Layout:
    grids: list[tuple[int, ...]] = []
    cells, first = np.empty(sum(len(piece.shots) for piece in pieces), np.intp), 0
    places = np.zeros((len(cells), 2))
    for shots, own, spots in pieces:
        places[shots, : spots.shape[1]] = spots
        margin = free * (MARGIN if own.shape[1] == 1 else _AREAL_MARGIN)
        own = own - own.min(axis=0) + margin
        grids.append(tuple(int(n) for n in own.max(axis=0) + 1 + margin))
        cells[shots] = first + np.ravel_multi_index(tuple(own.T), grids[-1])
        first += math.prod(grids[-1])
    rows, guests = cells.copy(), np.ones(len(cells), bool)
    guests[np.unique(cells, return_index=True)[1]] = False
    rows[guests] = first + np.arange(guests.sum())
    return Layout(grids, rows, cells[guests], places)


def _in_order(shots: np.ndarray) -> _Piece:
    return _Piece(shots, *[np.arange(len(shots))[:, None]] * 2)


def _cross_the_tracks(lines: list[np.ndarray], places: np.ndarray) -> bool:
    """Whether the labelled lines run across shots that lie far closer, as SPS may number them."""
    from scipy.spatial import KDTree

    def steps(own: np.ndarray) -> np.ndarray:
        """To each shot's nearest, as complex numbers; zero if it has none."""
        distinct, back = np.unique(own @ [1, 1j], return_inverse=True)
        points = np.c_[distinct.real, distinct.imag]
        nearest = KDTree(points).query(points, k=[min(2, len(points))])[1][:, 0]
        return (distinct[nearest] - distinct)[back]

    parts = [places[own][np.isfinite(places[own, 0])] for own in lines]
    labelled = np.concatenate([steps(own) for own in parts if len(own)])
    ratios = labelled / (steps(np.concatenate(parts)) + 1e-30)
    return bool(np.mean((np.abs(ratios.imag) > _CLOSE_LINES) | (labelled == 0)) > 0.5)


def _across_lines(
    lines: list[np.ndarray], places: np.ndarray, gather: Gather
) -> tuple[list[np.ndarray], list[_Piece]]:
    """The lines that are left, and a carpet for each patch whose lines gain from each other."""
    known, pieces = np.flatnonzero(np.isfinite(places[:, 0])), []
    for shots in (known[patch] for patch in patches(places[known])):
        with suppress(NoGrid):
            carpet = None if _geometry.is_line(places[shots]) else binned(places[shots])
            if carpet is None or len(np.unique(carpet.cells, axis=0)) < _UNSHARED * len(shots):
                continue
            if _lines_gain(shots, carpet, gather):
                pieces.append(_Piece(shots, carpet.cells, places[shots]))
    left = np.ones(len(places), bool)
    left[np.concatenate([known[:0], *(piece.shots for piece in pieces)])] = False
    return [own[left[own]] for own in lines], pieces


def _pieces(
    plan: Acquisition,
    shots: np.ndarray,
    places: np.ndarray | None,
    gather: Gather,
    allowed: tuple[bool, bool],
) -> list[_Piece]:
    """Of the shots that have one label. Unlabelled lines are found from the positions."""
    own, (free, binning) = None if places is None else places[shots], allowed
    if own is None or not np.isfinite(own).all() or not np.ptp(own, axis=0).any():
        return [_in_order(_likely_order(plan, [shots], gather))]
    if _geometry.is_line(own):
        return _along_line(shots, own, free)
    if free and len(parts := patches(own)) > 1 and min(map(len, parts)) >= FEWEST_SHOTS:
        return [x for part in parts for x in _pieces(plan, shots[part], places, gather, allowed)]
    try:
        carpet = binned(own)
    except NoGrid as cause:
        _checks.warn(
            f"the shots' positions fit no grid, since {cause}. So the shots are compared along "
            "one path only, which separates them less well; if there are several source lines, "
            "give each shot's line"
        )
        return [_in_order(_likely_order(plan, [shots, shots[_path(own)]], gather))]
    if not free:
        return [_in_order(_likely_order(plan, [shots], gather))]
    close = carpet.spacing[0] <= _CLOSE_LINES * carpet.spacing[1]
    if binning and (close or _lines_gain(shots, carpet, gather)):
        return [_Piece(shots, carpet.cells, own)]
    lines = (carpet.cells[:, 0] == row for row in np.unique(carpet.cells[:, 0]))
    return [piece for line in lines for piece in _along_line(shots[line], own[line], free)]


def _along_line(shots: np.ndarray, places: np.ndarray, free: bool) -> list[_Piece]:
    cells = _geometry.line_cells(along := _geometry.distance_along(places))
    order = np.argsort(cells)
    if not free:
        return [_in_order(shots[order])]
    parts = np.split(order, np.flatnonzero(np.diff(cells[order]) > LONG_GAP) + 1)
    return [_Piece(shots[part], cells[part, None], along[part, None]) for part in parts]


def _lines_gain(shots: np.ndarray, carpet: Carpet, gather: Gather) -> bool:
    """Whether the shots in the middle of the carpet are better predicted with the other lines."""
    traces, cells = gather(), carpet.cells
    if not traces.any():
        return True
    cells = cells - (np.median(cells, axis=0) - np.divide(_TRIED, 2)).clip(0).astype(int)
    inside = np.all((cells >= 0) & (cells < _TRIED), axis=1)
    if not inside.any():
        return True
    cube = np.zeros((*cells[inside].max(axis=0) + 1, traces.shape[1]), traces.dtype)
    cube[tuple(cells[inside].T)] = traces[shots[inside]]
    sizes = np.sqrt(cell_powers(cube, 2 * CELL))  # weak times are to count as much as loud
    cube /= by_sample(sizes + (1e-5 * sizes.max() or 1), 2 * CELL, cube.shape[-1])
    (across, samples), (along, _), errors = AREA_WINDOWS[0], LINE_WINDOWS[0], []
    for window in ((across, across, samples), (1, along, samples)):
        frame = WindowedFourier(cube.shape, window=fit_window(window, cube.shape), dtype=cube.dtype)
        errors.append(np.sum((cube - frame.predict(cube, 2))[cube.any(axis=2)] ** 2))
    return bool(errors[0] <= _ACROSS_LINES * errors[1])


def _path(places: np.ndarray) -> np.ndarray:
    """An order in which each shot is followed by the nearest one that is left."""
    from scipy.spatial import KDTree

    near = KDTree(places).query(places, k=min(17, len(places)))[1]
    left, order, first = np.ones(len(places), bool), [], 0
    while first < len(places):
        at = first if left[first] else -1
        while at >= 0:
            order.append(at)
            left[at] = False
            at = next(iter(near[at][left[near[at]]]), -1)
        first += 1
    return np.array(order)


def _likely_order(plan: Acquisition, orders: list[np.ndarray], gather: Gather) -> np.ndarray:
    """The first of the `orders`, unless the traces are sparser in another or as fired."""
    listed = orders[0]
    fired = listed[np.lexsort((plan.times[listed], plan.records[listed]))]
    if not (np.array_equal(fired, listed) or np.array_equal(fired, listed[::-1])):
        orders = [*orders, fired]
    if len(orders) == 1 or not (traces := gather()).any():
        return listed
    frame = WindowedFourier((len(listed), traces.shape[1]), dtype=traces.dtype)
    sizes = np.array([np.abs(frame @ traces[order]).sum() for order in orders])
    return orders[sizes.argmin()] if sizes.min() < 0.995 * sizes[0] else listed
