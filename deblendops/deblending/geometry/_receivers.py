"""Which receivers are solved together.

The receivers are cut into *tiles*: a core, whose result is kept, between two halos that only lend
their data. Tiles lie at fixed places, so a result does not depend on how many are held at once.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._short_spectra import power, spectra

WINDOWS = (8, 4)  # the automatic choice, and what is left of it where memory is short
FEWEST = 5  # fewer receivers than this gain little, and may be the components of one node
_FRAME = 64
# In windows of receivers: a tile's width, and the halo at each side whose result is dropped.
# Narrower halos leave a dip in the SNR between tiles, and narrower tiles are mostly halo.
_TILE = (3, 2)  # the second is for smaller windows, which are to save memory
_HALO = 0.375
_ALIKE = 0.1  # the likeness from which receivers gain together; unrelated ones show 0


@dataclass(frozen=True)
class Group:
    """Receivers that are solved together, and those of them whose result is kept."""

    members: range
    kept: range


def overlap(a: range, b: range) -> range:
    return range(max(a.start, b.start), min(a.stop, b.stop))


@dataclass(frozen=True)
class Tiling:
    """`total` receivers under windows of `window`. A `whole` survey is one tile."""

    total: int
    window: int
    whole: bool = False

    @property
    def width(self) -> int:
        """The most receivers in a tile."""
        if self.whole or self.window == 1:
            return self.total if self.whole else 1
        return min(_TILE[self.window < WINDOWS[0]] * self.window, self.total)

    @property
    def _halo(self) -> int:
        return math.ceil(_HALO * self.window) * (1 < self.width < self.total)

    @property
    def core(self) -> int:
        return self.width - 2 * self._halo

    def tiles(self, wanted: range) -> list[Group]:
        """The tiles that hold the `wanted` receivers. One at an end is widened if it is narrow."""
        tiles, core, halo = [], self.core, self._halo
        least = min(max(2 * FEWEST, self.window + halo), self.width)
        for first in range(wanted.start // core * core, wanted.stop, core):
            high = min(max(first + core + halo, least), self.total)
            low = max(min(first - halo, high - least), 0)
            tiles.append(Group(range(low, high), overlap(range(first, first + core), wanted)))
        return tiles

    def needed(self, wanted: range) -> range:
        """The receivers whose records it takes to solve the `wanted` ones."""
        tiles = self.tiles(wanted)
        return range(tiles[0].members.start, tiles[-1].members.stop)


def likeness(receivers: Iterable[np.ndarray]) -> np.ndarray:
    """For each three receivers in a row, how nearly their records are plane waves, from -1 to 1.

    This is the mean cosine of the second difference of phase. It is blind to dip and to gain, and
    near zero for receivers that are unrelated or out of order. Each stretch of time counts alike.
    """
    scores = []
    last: list[np.ndarray] = []
    for records in receivers:
        values = spectra(records, _FRAME)
        total = np.sqrt(power(values).sum(axis=0))
        last = [*last[-2:], values * (1 / np.maximum(total, 1e-6 * total.max(initial=0) + 1e-30))]
        if len(last) == 3:
            bend = last[0] * last[2] * np.square(last[1]).conj()
            size = np.sqrt(np.abs(bend))
            scores.append(np.sum(bend.real / np.maximum(size, 1e-12)) / (size.sum() or 1))
    return np.array(scores)


def split(tile: Group, heard: np.ndarray, scores: np.ndarray) -> list[Group]:
    """Cut a tile into runs of receivers that look alike, and single receivers.

    `heard` lists its receivers that are not dead, and `scores` is their `likeness`.
    """
    even = np.flatnonzero(heard[2:] - heard[:-2] == 2)
    if even.size:  # three that span a dead receiver say nothing
        scores = np.interp(np.arange(len(scores)), even, scores[even])
    groups: list[Group] = []
    alone = set(tile.kept)
    edges = np.flatnonzero(np.diff(np.r_[0, scores > _ALIKE, 0]))
    for first, end in edges.reshape(-1, 2):
        members = range(int(heard[first]), int(heard[end + 1]) + 1)
        kept = overlap(members, range(groups[-1].kept.stop, members.stop) if groups else members)
        kept = overlap(kept, tile.kept)
        if end + 2 - first >= FEWEST and kept:
            groups.append(Group(members, kept))
            alone -= set(kept)
    return groups + [Group(range(i, i + 1), range(i, i + 1)) for i in sorted(alone)]


def adjacent(total: int, middle: int) -> range:
    """A window of receivers round that one."""
    first = max(min(middle - WINDOWS[0] // 2, total - WINDOWS[0]), 0)
    return range(first, min(first + WINDOWS[0], total))
