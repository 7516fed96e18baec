"""Where the traces of some receivers lie."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ._track import Track


@dataclass(frozen=True)
class Block:
    """Arrays of (the plan's shots, receivers); the numbers are of traces, or -1."""

    needed: range
    wanted: range
    targets: np.ndarray  # in the output, of the wanted receivers; the rest are of all needed ones
    sources: np.ndarray  # whose header an output trace takes
    live: np.ndarray
    holed: np.ndarray  # one for each receiver: whether it lacks a part of the survey
    delays: np.ndarray  # of traces that were cut at the firing times
    tracks: list[Track]  # or else each receiver's records

    @property
    def own(self) -> slice:
        """The wanted receivers among the needed ones."""
        return slice(self.wanted.start - self.needed.start, self.wanted.stop - self.needed.start)


class Records(NamedTuple):
    """A block as the solvers take it: (records, receivers, time)."""

    samples: np.ndarray
    mask: np.ndarray
    mended: list[tuple[int, int]]  # each receiver's spikes and clipped samples, if those are out
