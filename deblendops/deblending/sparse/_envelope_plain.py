"""Learn the shots' variance on a coarse grid by expectation-maximisation, in plain NumPy.

Arrays of cells are as `padded` gives them, so that no loop of the kernel has a remainder or edge.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from solvers._native import LANES

FLOOR = 1e-14  # of the loudest cell
TINY = 1e-30


class Routes(NamedTuple):
    """A shot's cells reach the records through its row of `taps`, from cell `firsts[shot]` on."""

    firsts: Any
    taps: Any
    total: Any  # takes the records' variance, and has a padded row's length to spare


def padded(
    cells: Sequence[np.ndarray], spare: int, taps: int, dtype: np.dtype
) -> tuple[np.ndarray, ...]:
    """Copies and some `spare` arrays, with `taps` zeros after each row and a row on either side."""
    shots, count = cells[0].shape
    width = (count + taps + LANES - 1) // LANES * LANES
    out = np.zeros((len(cells) + spare, shots + 2, width), dtype)[:, 1:-1]
    for array, given in zip(out, cells, strict=False):
        array[:, :count] = given
    return tuple(out)


def blend(variance: np.ndarray, routes: Routes, spare: np.ndarray, out: np.ndarray) -> None:
    """Blend the variance, and set `out` to the crosstalk that each cell of each shot sees."""
    (firsts, taps, total), width = routes, variance.shape[1]
    places = firsts[:, None] + np.arange(width)
    own = sum(tap[:, None] * np.roll(variance, k, axis=1) for k, tap in enumerate(taps.T))
    total[:] = 0
    np.add.at(total, places, own)
    others = total[places] - own
    out[:] = sum(tap[:, None] * np.roll(others, -k, axis=1) for k, tap in enumerate(taps.T))


def improve(
    arrays: Sequence[np.ndarray],
    routes: Routes,
    smoothing: Sequence[np.ndarray],
    rounds: int,
    noise: float,
) -> None:
    """In each round, a cell's expected power, given the power seen in it, is smoothed.

    The `arrays` are the variance, that power, each cell's weight, and three to spare. `smoothing`
    holds each shot's neighbours and their weights. It works on fourth roots, because crosstalk is
    loud on one shot at a time.
    """
    (variance, seen, trust, heard, _, spare), (neighbours, weights) = arrays, smoothing

    def smoothed(values: np.ndarray) -> np.ndarray:
        across = np.einsum("sn,snt->st", weights, values[neighbours])
        return ndimage.correlate1d(across, [1, 2, 1], mode="constant")

    scale = (trust > 0) / np.where(trust > 0, smoothed(trust), 1)
    for _ in range(rounds):
        blend(variance, routes, spare, heard)
        others = heard.clip(0) + noise
        share = variance / np.maximum(variance + others, TINY)
        expected = share * (share * seen + others) + FLOOR
        variance[:] = (scale * smoothed(trust * expected**0.25)) ** 4


def interpolate(cells: np.ndarray, shares: np.ndarray, out: np.ndarray) -> None:
    """Fill each row of `out` from one of `cells`, which is not padded.

    Each sample in a cell has its `shares` of the cell before, its own and the next.
    """
    own, place = np.divmod(np.arange(out.shape[1]), shares.shape[1])
    near = (cells.take(own + k, axis=1, mode="clip") for k in (-1, 0, 1))
    out[:] = sum(values * share[place] for values, share in zip(near, shares, strict=True))
