"""Learn the shots' variance on a coarse grid, in plain NumPy.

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


def smooth(values: np.ndarray, smoothing: Sequence[np.ndarray], spare: np.ndarray) -> None:
    """In place: the mean over each shot's neighbours, and then a sum by 1, 2, 1 along its cells."""
    across = np.einsum("sn,snt->st", smoothing[1], values[smoothing[0]])
    values[:] = ndimage.correlate1d(across, [1, 2, 1], mode="constant")


def improve(
    arrays: Sequence[np.ndarray],
    routes: Routes,
    smoothing: Sequence[np.ndarray],
    rounds: int,
    levels: Sequence[float],
) -> None:
    """In each round, a cell's variance becomes the mean of what it and its neighbours claim.

    A cell claims its share of the power that is seen in it, and counts by that share. So a weak
    cell goes by those of its neighbours that no loud shot covers. The mean is over fourth roots,
    because crosstalk is loud on one shot at a time.

    The `arrays` are the variance, that power, each cell's weight, and three to spare. `smoothing`
    holds each shot's neighbours and their weights. The `levels` are the variance of noise, and the
    weight that each cell's present variance has beside its claim.
    """
    variance, seen, trust, heard, _, spare = arrays
    for _ in range(rounds):
        blend(variance, routes, spare, heard)
        share = variance / np.maximum(variance + heard.clip(0) + levels[0], TINY)
        claims = share * (share * seen + FLOOR) ** 0.25 + levels[1] * variance**0.25
        claims, counts = trust * claims, trust * (share + levels[1])
        smooth(claims, smoothing, spare)
        smooth(counts, smoothing, spare)
        variance[:] = (trust > 0) * (claims / (counts + TINY)) ** 4
