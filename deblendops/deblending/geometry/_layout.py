"""The array that the sparse solver works on: the shots in the cells of lines or of a carpet.

Free cells stand for missing shots, and surround each grid. No data constrain them, so the solver
continues events into them. Zeros there would cut the events off, and a cut is not sparse.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np
from scipy import ndimage, sparse

from ... import _threads
from ..._acquisition import Acquisition
from ...operators import _sinc_weights

FEWEST_SHOTS = 12  # on a line, for a shot to be judged against its neighbours
MARGIN = 4  # free cells at a line's ends: accuracy there against memory
# (shots, samples), in turn: long windows suit straight events, and short ones curved events.
LINE_WINDOWS = ((32, 64), (16, 32))
AREA_WINDOWS = ((16, 64), (16, 32))  # more axes need fewer shots along each
_SMOOTHING = (2.3, 1.5)  # shots, on a line and over an area; fewer follow arrivals, and are noisier
# Cells over which a grid follows the shots, and the passes that let it do so up to its edges.
_FOLLOWED, _PASSES = 6.0, 12
_TAPS = 4  # more gain nothing, as the steep events are aliased
# Cells by which a shot is moved, at most. From about a half, it is mostly made of the cells beside
# it, whose predictions hold its own error, and that error grows from round to round.
_FARTHEST = 0.35
_IN_PLACE = 0.01  # of a cell
_ERROR_SMOOTHING = 5.0  # shots on a line; with fewer, a loud shot's error is misplaced


@dataclass(frozen=True)
class Layout:
    """Regular grids of cells, stacked; shot ``i`` is row ``rows[i]`` of the stack.

    A shot whose cell is taken, such as a reshot one, gets a row after all the grids. `hosts` holds
    the cell of each such row. `places` are (shots, 2): coordinates on a carpet, and on a line the
    distance along it and zero.
    """

    grids: list[tuple[int, ...]]
    rows: np.ndarray
    hosts: np.ndarray = field(default_factory=lambda: np.empty(0, np.intp))
    places: np.ndarray | None = None

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """The tables below are large and soon made, so they do not travel to other machines."""
        return Layout, (self.grids, self.rows, self.hosts, self.places)

    @cached_property
    def cell_count(self) -> int:
        return sum(map(math.prod, self.grids))

    @cached_property
    def size(self) -> int:
        return self.cell_count + len(self.hosts)

    @property
    def areal(self) -> bool:
        return any(len(grid) == 2 for grid in self.grids)

    @property
    def carpet_lines(self) -> int:
        carpets = (self.shots[span].reshape(grid) for grid, span in self.spans() if len(grid) == 2)
        return sum(int(np.sum(shots.max(axis=1) >= 0)) for shots in carpets)

    def spans(self) -> Iterator[tuple[tuple[int, ...], slice]]:
        """Each grid, and its rows."""
        first = 0
        for grid in self.grids:
            yield grid, slice(first, first := first + math.prod(grid))

    @cached_property
    def homes(self) -> np.ndarray:
        """For each row, the row of its cell."""
        return np.concatenate([np.arange(self.cell_count), self.hosts])

    @cached_property
    def shared_cells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The cells that hold several shots; the rows of those; and each row's share."""
        cells, counts = np.unique(self.hosts, return_counts=True)
        rows = np.repeat(cells[:, None], 1 + counts.max(), axis=1)
        guests = self.cell_count + np.argsort(self.hosts, kind="stable")
        used = np.arange(rows.shape[1]) <= counts[:, None]
        rows[:, 1:][used[:, 1:]] = guests
        return cells, rows, (used / (1 + counts[:, None])).astype(np.float32)[..., None]

    @cached_property
    def cells(self) -> np.ndarray:
        """For each shot, the row of its cell."""
        return self.homes[self.rows]

    @cached_property
    def order(self) -> np.ndarray:
        """The shots, line by line."""
        return np.argsort(self.cells, kind="stable")

    @cached_property
    def shots(self) -> np.ndarray:
        """For each row, its shot or -1."""
        shots = np.full(self.size, -1)
        shots[self.rows] = np.arange(len(self.rows))
        return shots

    @cached_property
    def nearest(self) -> np.ndarray:
        """For each row, its shot or the nearest one."""
        nearest = self.shots.copy()
        for grid, span in self.spans():
            own = self.shots[span].reshape(grid)
            places = ndimage.distance_transform_edt(own < 0, None, False, True)
            nearest[span] = own[tuple(places)].ravel()
        return nearest

    @cached_property
    def coordinates(self) -> np.ndarray:
        """(rows, 2). A free cell lies whole steps of its grid from the nearest shot."""
        assert self.places is not None
        found = self.places[self.nearest]
        for grid, span in self.spans():
            cells, held = np.indices(grid).reshape(len(grid), -1).T, self.shots[span] >= 0
            steps = np.linalg.lstsq(cells[held] - cells[held].mean(axis=0), found[span][held])[0]
            found[span] += (cells - cells[self.rows[self.nearest[span]] - span.start]) @ steps
        return found

    @cached_property
    def offsets(self) -> np.ndarray:
        """(rows, 2): how far each shot lies off its cell, in cells along the axes of its grid.

        The grid follows the shots where they bend or drift, since that is lost on no window.
        """
        found = np.zeros((self.size, 2))
        for grid, span in self.spans() if self.places is not None else ():
            rows = self.rows[(self.cells >= span.start) & (self.cells < span.stop)]
            if len(rows) < FEWEST_SHOTS or self._is_even(grid, rows):
                continue
            cells = np.unravel_index(self.homes[rows] - span.start, grid)
            design = np.c_[np.transpose(cells), np.ones(len(rows))]
            fit = np.linalg.lstsq(design, self.coordinates[rows])[0]
            off = (self.coordinates[rows] - design @ fit) @ np.linalg.pinv(fit[:-1])
            counts = _local_sums(np.ones((len(rows), 1)), cells, grid)
            for _ in range(_PASSES):
                off -= _local_sums(off, cells, grid) / counts
            found[rows, : len(grid)] = off
        return np.where(np.abs(found) > _IN_PLACE, found.clip(-1, 1), 0)

    def _is_even(self, grid: tuple[int, ...], rows: np.ndarray) -> bool:
        """Of a line, which is soon told."""
        assert self.places is not None
        if len(grid) > 1:
            return False
        along, cells = self.places[self.shots[rows], 0], self.homes[rows]
        step = np.ptp(along) / max(np.ptp(cells), 1)
        return bool(np.ptp(along - step * cells) <= _IN_PLACE * step)

    def sampling(self, cells: np.ndarray, offsets: np.ndarray, taps: int) -> sparse.csr_array:
        """The weights of the rows, for places that have these `offsets` from these `cells`."""
        parts, order = [], []
        for grid, span in self.spans():
            order.append(own := np.flatnonzero((cells >= span.start) & (cells < span.stop)))
            places = np.transpose(np.unravel_index(cells[own] - span.start, grid))
            parts.append(_sinc_weights(grid, places + offsets[own, : len(grid)], taps))
        matrix = sparse.block_diag([*parts, sparse.csr_array((0, len(self.hosts)))], "csr")
        return sparse.csr_array(matrix)[np.argsort(np.concatenate(order))]

    @property
    def moves(self) -> sparse.csr_array | None:
        """What the shots' offsets add to the rows; None if they are all in their places."""
        if not self.offsets.any():
            return None
        offsets = self.offsets / np.maximum(np.hypot(*self.offsets.T) / _FARTHEST, 1)[:, None]
        return self.sampling(self.homes, offsets, _TAPS) - self.sampling(self.homes, 0 * offsets, 2)

    @cached_property
    def neighbours(self) -> tuple[np.ndarray, np.ndarray]:
        """The shots round each shot and their Gaussian weights, both (shots, neighbours)."""
        return self._within(_SMOOTHING)

    @cached_property
    def wider_neighbours(self) -> tuple[np.ndarray, np.ndarray]:
        """The same with more shots of a line, which has too few for a variance of errors."""
        if all(len(grid) == 2 for grid in self.grids):
            return self.neighbours
        return self._within((_ERROR_SMOOTHING, _SMOOTHING[1]))

    def _within(self, widths: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
        bells = {len(grid): _bell(len(grid), widths[len(grid) - 1]) for grid in self.grids}
        shape = len(self.rows), max(len(bell) for _, bell in bells.values())
        shots, weights = np.zeros(shape, np.intp), np.zeros(shape, np.float32)
        for grid, span in self.spans():
            (steps, bell), own = bells[len(grid)], self.shots[span].reshape(grid)
            padded = np.full(np.add(grid, 2 * (reach := steps.max())), -1)
            padded[(slice(reach, -reach),) * len(grid)] = own
            starts = np.ravel_multi_index(np.nonzero(own >= 0), padded.shape)
            apart = np.ravel_multi_index(tuple(steps + reach), padded.shape)
            near = padded.ravel()[starts[:, None] + apart]
            shots[own[own >= 0], : bell.size] = near.clip(0)
            weights[own[own >= 0], : bell.size] = bell * (near >= 0)
        guests = self.shots[self.cell_count :]
        for table in (shots, weights):
            table[guests] = table[self.shots[self.hosts]]
        weights /= weights.sum(axis=1, keepdims=True)
        return shots, weights

    def smoothed(self, values: np.ndarray) -> np.ndarray:
        """The mean of (shots, anything) over each shot's `neighbours`."""
        (near, weights), out = self.neighbours, np.empty(values.shape, values.dtype)

        def fill(part: slice) -> None:
            out[part] = (weights[part, None] @ values.take(near[part], 0))[:, 0]

        _threads.by_rows(fill, (*near.shape, values.shape[1]), 1)
        return out


def _local_sums(
    values: np.ndarray, cells: tuple[np.ndarray, ...], grid: tuple[int, ...]
) -> np.ndarray:
    sums = np.zeros((*grid, values.shape[1]))
    np.add.at(sums, cells, values)
    return ndimage.gaussian_filter(sums, _FOLLOWED, mode="constant", axes=range(len(grid)))[cells]


@cache
def _bell(axes: int, width: float) -> tuple[np.ndarray, np.ndarray]:
    """The steps to a cell's neighbours, as (axes, neighbours), and their weights."""
    reach = int(2.4 * width)
    steps = np.indices((2 * reach + 1,) * axes).reshape(axes, -1) - reach
    squares = (steps**2).sum(axis=0)
    inside = squares <= (2.4 * width) ** 2
    return steps[:, inside], np.exp(-0.5 * squares[inside] / width**2).astype(np.float32)


def too_few(plan: Acquisition) -> str | None:
    """Why the shots cannot be judged, if they cannot."""
    most = max(map(len, plan.line_members()))
    if most >= FEWEST_SHOTS:
        return None
    return (
        f"there are too few shots to judge: each is compared with its neighbours, which takes a "
        f"line of at least {FEWEST_SHOTS}, and the longest has {most}"
    )
