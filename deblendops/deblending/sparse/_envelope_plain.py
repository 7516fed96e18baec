"""Variances on a coarse grid, on any kind of array: the definitions, and the kernel's twins.

Arrays of cells are (shots, receivers, cells). `Neighbours` are each shot's, and their weights.
"""

from __future__ import annotations

import numpy as np

from solvers import _arrays
from solvers._arrays import Array

from ..._toolkit import LineWindows

Neighbours = tuple[np.ndarray, np.ndarray]
FLOOR = 1e-14  # of the loudest cell
TINY = 1e-30
INERTIA = 0.3  # a cell's weight in its next variance; less lets chance patterns grow


class Routes:
    """A shot's `count` cells reach the records through its row of `taps`, from `firsts[shot]` on.

    The records lie end to end in `length` cells.
    """

    def __init__(self, firsts: np.ndarray, taps: np.ndarray, count: int, length: int) -> None:
        self.firsts = firsts
        self.taps = taps
        self.length = length
        width = count + taps.shape[1] - 1
        self.windows = LineWindows(firsts, width, length + width)

    def _taps(self, x: Array) -> list[Array]:
        taps = _arrays.astype(_arrays.held(self.taps, x), _arrays.dtype_of(x))
        return [taps[:, k, None] for k in range(taps.shape[1])]

    def sent(self, variance: Array) -> Array:
        """What each shot adds to the records, as (receivers, shots, cells and a few more)."""
        variance = _arrays.namespace(variance).permute_dims(variance, (1, 0, 2))
        taps = self._taps(variance)
        return sum(
            _arrays.padded(tap * variance, k, len(taps) - 1 - k) for k, tap in enumerate(taps)
        )

    def received(self, windows: Array) -> Array:
        """The adjoint."""
        taps = self._taps(windows)
        count = windows.shape[-1] - len(taps) + 1
        cells = sum(tap * windows[..., k : k + count] for k, tap in enumerate(taps))
        return _arrays.namespace(cells).permute_dims(cells, (1, 0, 2))


def crosstalk(variance: Array, routes: Routes) -> Array:
    """The variance of the other shots, as each cell of each shot sees it."""
    own = routes.sent(variance)
    return routes.received(routes.windows.cut(routes.windows.add(own)) - own)


def smooth(values: Array, neighbours: Neighbours) -> Array:
    """The mean over each shot's neighbours, and then a sum by 1, 2, 1 along its cells."""
    across = _arrays.padded(_arrays.mixed(values, *neighbours), 1, 1)
    return across[..., :-2] + 2 * across[..., 1:-1] + across[..., 2:]


def improve(
    cells: tuple[Array, Array, Array], noise: Array, routes: Routes, near: Neighbours, rounds: int
) -> Array:
    """In each round, a cell's variance becomes the mean of its own and its neighbours' portions.

    A cell's portion is its share of the power that is seen in it, and counts by that share. So a
    weak cell goes by those of its neighbours that no loud shot covers. The mean is over fourth
    roots, because crosstalk is loud on one shot at a time.

    The `cells` are the variance, that power, and each cell's weight. `noise` is the variance that
    belongs to no shot, as (1, receivers, 1).
    """
    variance, seen, trust = cells
    for _ in range(rounds):
        others = _arrays.at_least(crosstalk(variance, routes), 0) + noise
        share = variance / _arrays.at_least(variance + others, TINY)
        portions = share * (share * seen + FLOOR) ** 0.25 + INERTIA * variance**0.25
        counts = smooth(trust * (share + INERTIA), near)
        variance = (smooth(trust * portions, near) / (counts + TINY)) ** 4
    return variance
