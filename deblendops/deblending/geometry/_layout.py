"""The array that the sparse solver works on: each line's shots in order, with free cells.

Free cells stand for missing shots, and surround each line. No data constrain them, so the solver
continues events into them. Zeros there would cut the events off, and a cut is not sparse.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ... import _checks, _geometry
from ..._acquisition import Acquisition
from ...operators import WindowedFourier
from .._tuning import TUNING

FEWEST_SHOTS = 12  # on a line, for a shot to be judged against its neighbours
_LONG_GAP = 16  # cells; no window bridges more, so the line is cut there


@dataclass(frozen=True)
class Layout:
    """Regular grids of cells, stacked; shot ``i`` is row ``rows[i]`` of the stack."""

    grids: list[tuple[int, ...]]
    rows: np.ndarray

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.grids))

    @cached_property
    def shots(self) -> np.ndarray:
        """For each row, its shot or -1."""
        shots = np.full(self.size, -1)
        shots[self.rows] = np.arange(len(self.rows))
        return shots

    @cached_property
    def nearest(self) -> np.ndarray:
        """For each row, its shot or the nearest one."""
        order = np.argsort(self.rows)
        places = np.interp(np.arange(self.size), self.rows[order], range(len(order)))
        return order[places.round().astype(int)]

    @cached_property
    def neighbours(self) -> tuple[np.ndarray, np.ndarray]:
        """The shots round each shot and their Gaussian weights, both (shots, neighbours)."""
        reaches = {len(grid): int(2.4 * TUNING.smoothing[len(grid) - 1]) for grid in self.grids}
        most = max((2 * reach + 1) ** axes for axes, reach in reaches.items())
        shots, weights = np.zeros((len(self.rows), most), np.intp), np.zeros((len(self.rows), most))
        first = 0
        for grid in self.grids:
            axes, reach, own = len(grid), reaches[len(grid)], self.shots[first:][: math.prod(grid)]
            steps = np.indices((2 * reach + 1,) * axes).reshape(axes, 1, -1) - reach
            cells, first = np.flatnonzero(own >= 0), first + len(own)
            places = np.array(np.unravel_index(cells, grid))[..., None] + steps
            inside = ((places >= 0) & (places < np.array(grid)[:, None, None])).all(axis=0)
            near = own[np.ravel_multi_index(tuple(places), grid, mode="clip")]
            inside &= near >= 0
            bell = np.exp(-0.5 / TUNING.smoothing[axes - 1] ** 2 * (steps**2).sum(axis=0))
            shots[own[cells], : bell.size] = near * inside
            weights[own[cells], : bell.size] = bell * inside
        return shots, weights / weights.sum(axis=1, keepdims=True)

    def smoothed(self, values: np.ndarray) -> np.ndarray:
        """The mean of (shots, anything) over each shot's `neighbours`."""
        near, weights = self.neighbours
        return (weights[:, None] @ values.take(near, 0))[:, 0]


def too_few(plan: Acquisition) -> str | None:
    """Why the shots cannot be judged, if they cannot."""
    most = max(map(len, plan.line_members()))
    if most >= FEWEST_SHOTS:
        return None
    return (
        f"there are too few shots to judge: each is compared with its neighbours, which takes a "
        f"line of at least {FEWEST_SHOTS}, and the longest has {most}"
    )


def arrange(
    acquisition: Acquisition, gather: Callable[[], np.ndarray], free: bool = True
) -> Layout:
    """Lay the shots out; `gather` gives pseudo-deblended traces, should the order be in doubt."""
    grids: list[tuple[int, ...]] = []
    rows, first = np.empty(acquisition.nshots, np.intp), 0
    for members in acquisition.line_members():
        for shots, cells in _pieces(acquisition, members, gather, free):
            margin = free * (TUNING.margin if cells.shape[1] == 1 else TUNING.areal_margin)
            cells = cells - cells.min(axis=0) + margin
            grids.append(tuple(int(n) for n in cells.max(axis=0) + 1 + margin))
            rows[shots] = first + np.ravel_multi_index(tuple(cells.T), grids[-1])
            first += math.prod(grids[-1])
    return Layout(grids, rows)


def arrange_without_data(acquisition: Acquisition) -> Layout:
    """Lay the shots out quietly, in the order listed where the positions do not say."""
    with _checks.collected_warnings():
        return arrange(acquisition, lambda: np.zeros((acquisition.nshots, 1)))


def _pieces(
    acquisition: Acquisition, members: np.ndarray, gather: Callable[[], np.ndarray], free: bool
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Cut one line into pieces, each given as its shots and their cells."""
    places = None if acquisition.positions is None else acquisition.positions[members]
    if places is not None and not _geometry.is_line(places):
        grid = _geometry.grid_cells(places)
        if grid is not None and free:
            return [(members, grid)]
        if grid is None:
            _checks.warn(
                "the positions form neither a line nor a rectangular grid, so they are not used; "
                "give lines= to tell the source lines apart"
            )
        places = None
    if places is None or not np.ptp(places, axis=0).any():
        return [(_likely_order(acquisition, members, gather), np.arange(len(members))[:, None])]
    cells = _geometry.line_cells(_geometry.distance_along(places))
    order = np.argsort(cells)
    if not free:
        return [(members[order], np.arange(len(members))[:, None])]
    parts = np.split(order, np.flatnonzero(np.diff(cells[order]) > _LONG_GAP) + 1)
    return [(members[part], cells[part, None]) for part in parts]


def _likely_order(
    acquisition: Acquisition, listed: np.ndarray, gather: Callable[[], np.ndarray]
) -> np.ndarray:
    """The listed order, unless the traces are sparser in the order of firing."""
    fired = listed[np.lexsort((acquisition.times[listed], acquisition.records[listed]))]
    if np.array_equal(fired, listed) or np.array_equal(fired, listed[::-1]):
        return listed
    traces = gather()
    if not traces.any():
        return listed
    frame = WindowedFourier((len(listed), traces.shape[1]), dtype=traces.dtype)
    sizes = [np.abs(frame @ traces[order]).sum() for order in (listed, fired)]
    return fired if sizes[1] < 0.995 * sizes[0] else listed
