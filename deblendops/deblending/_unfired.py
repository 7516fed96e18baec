"""Shots where none was fired, from those that were.

The solver fills the empty cells of the shots' own grid, which is then sampled at the places. A
finer grid would lack every second line, and no sparse prior can fill in gaps that regular.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import spatial

from .. import _checks
from .._acquisition import Acquisition
from ..operators import Moveout
from ._options import Options
from ._records import Recorded
from .geometry import Layout, first_arrivals, too_few
from .sparse import Setup, solve_receivers

_FILLING = Options(
    tail=0, despike=False, declip=False, deswell=False, demean=False, receiver_window=1, force=True
)
_FARTHEST = 3.0  # cells from the nearest shot
_TAPS = 8
_FLAT = 0.15  # of the shots' widest spread round a place, under which they form a line
_EARLY = 32, 64  # samples before the first arrival that move with it; and after it, and in a taper


def nominal_places(plan: Acquisition, layout: Layout) -> np.ndarray:
    """The regular grids that fit the shots best, as far as there are shots round them."""
    assert plan.positions is not None
    found = []
    for grid, span in layout.spans():
        cells = np.indices(grid).reshape(len(grid), -1).T
        held = cells[layout.shots[span] >= 0]
        positions = plan.positions[layout.shots[span][layout.shots[span] >= 0]]
        fit = np.linalg.lstsq(np.c_[held, np.ones(len(held))], positions)[0]
        inside = np.all((cells >= held.min(axis=0)) & (cells <= held.max(axis=0)), axis=1)
        inside &= spatial.KDTree(held).query(cells)[0] < _FARTHEST - 1
        found.append(cells[inside] @ fit[:-1] + fit[-1])
    return np.concatenate(found)


class Unfired:
    """Finds where `places` lie on the grids of a plan's `layout`, and refuses those that do not."""

    def __init__(self, plan: Acquisition, layout: Layout, places: ArrayLike) -> None:
        if plan.positions is None:
            raise ValueError("interpolate needs the positions of the shots that were fired")
        if cause := too_few(plan):
            raise ValueError(cause)
        self.places = np.asarray(_checks.real_array(places, "interpolate"), float)
        if self.places.shape[1:] != plan.positions.shape[1:] or not self.places.size:
            shape = "(places, 2)" if plan.positions.ndim == 2 else "(places,)"
            raise ValueError(f"interpolate must be {shape}, as the shots' positions are")
        self._plan = plan
        self._fired = layout.rows
        self._locate(layout, *(x.reshape(len(x), -1) for x in (plan.positions, self.places)))

    def _locate(self, layout: Layout, positions: np.ndarray, places: np.ndarray) -> None:
        """By a plane through the shots round each, since a grid may bend."""
        nearest = spatial.KDTree(positions).query(places)[1]
        near, weights = (table[nearest] for table in layout.neighbours)
        near = np.where(weights > 0, near, nearest[:, None])
        indices = np.zeros((layout.cell_count, 2))
        for grid, span in layout.spans():
            indices[span, : len(grid)] = np.indices(grid).reshape(len(grid), -1).T
        known = np.c_[indices[layout.cells] + layout.offsets[layout.rows], layout.places][near]
        middle = positions[near].mean(axis=1, keepdims=True)
        spread, ahead = positions[near] - middle, places[:, None] - middle
        shares = ahead @ np.linalg.pinv(spread, _FLAT) + 1 / near.shape[1]
        found = (shares @ known)[:, 0]
        offsets = found[:, :2] - indices[layout.cells[nearest]]
        beside = np.linalg.norm(
            (shares @ spread - ahead)[:, 0], axis=1
        )  # a line, or a carpet's edge
        outside = (np.abs(offsets).max(axis=1) > _FARTHEST) | (
            beside > np.abs(spread).max((1, 2)) / 2
        )
        if outside.any():
            raise ValueError(
                f"{outside.sum()} of the places to interpolate lie outside the survey or in too "
                f"wide a gap, the first at {places[outside.argmax()].tolist()}"
            )
        # The trace of the nearest cell is moved to each place. A free cell stands at the place.
        cells = layout.sampling(layout.cells[nearest], np.rint(offsets), 2).argmax(axis=1)
        offsets = found[:, :2] - indices[cells]
        spots, standing = layout.coordinates.copy(), layout.offsets[cells]
        free = layout.shots[cells] < 0
        spots[cells[free]] = found[free, 2:]
        held = np.zeros((layout.size, 2))
        held[cells] = offsets
        standing[free] = held[cells[free]]
        self._cells = cells
        self._moves = layout.sampling(cells, offsets, _TAPS) - layout.sampling(
            cells, standing, _TAPS
        )
        self._filled = Layout(layout.grids, np.arange(layout.size), layout.hosts, spots)
        guests, spots = np.r_[layout.hosts, cells], np.r_[spots, found[:, 2:]]
        self._with_places = Layout(layout.grids, np.arange(len(spots)), guests, spots)

    def shots(self, fired: np.ndarray, workers: int | None) -> np.ndarray:
        """(places, receivers, nt) from (shots, receivers, nt), where dead traces are zeros."""
        size, (_, receivers, nt) = self._filled.size, fired.shape
        plan = Acquisition(np.zeros(size), self._plan.dt, nt, records=np.arange(size))
        records = np.zeros((size, receivers, nt), fired.dtype)
        records[self._fired] = fired
        live = np.broadcast_to(records.any(axis=2, keepdims=True), records.shape)
        with _checks.collected_warnings():  # they are about records that the user never had
            setup = Setup(Recorded(records, live), plan, _FILLING, self._filled)
            filled = solve_receivers(setup, workers=workers).data
        return np.stack([self._sampled(gather) for gather in filled.swapaxes(0, 1)], axis=1)

    def _moved(self, traces: np.ndarray) -> np.ndarray:
        return traces[self._cells] + (self._moves @ traces).astype(traces.dtype)

    def _sampled(self, gather: np.ndarray) -> np.ndarray:
        """The first arrival is aliased, and so is flattened on the way."""
        size, nt = gather.shape
        padded = np.pad(gather, ((0, len(self.places)), (0, 0)))
        arrivals = first_arrivals(self._with_places, padded, 1)
        if np.isnan(arrivals).any():
            return self._moved(gather)
        lead, lasting = _EARLY
        shifts = arrivals.clip(0, nt) - lead
        times = np.arange(nt, dtype=gather.dtype) - shifts[:size, None].astype(gather.dtype)
        early = gather * np.minimum(times / (lead / 2), 2 + (lead - times) / lasting).clip(0, 1)
        there, back = (Moveout(x, nt, 1.0, dtype=gather.dtype) for x in np.split(shifts, [size]))
        return self._moved(gather - early) + back @ self._moved(there.H @ early)
