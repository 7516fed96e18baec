"""A survey's live receivers, in memory or on file, for the steps that serve all of them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ._records import Recorded


class Spread(NamedTuple):
    alive: np.ndarray  # their numbers
    read: Callable[[Sequence[int]], Recorded]

    @classmethod
    def of(cls, recorded: Recorded) -> Spread:
        """If all receivers are dead, the first stands for them."""
        heard = [at for at in range(recorded.records.shape[1]) if recorded.is_heard(at)]
        return cls(np.array(heard or [0]), recorded.chosen)

    def apart(self, count: int) -> list[int]:
        """Up to so many, evenly apart."""
        places = ((np.arange(count) + 0.5) / count * len(self.alive)).astype(int)
        return np.unique(self.alive[places[places < len(self.alive)]]).tolist()

    def sample(self, count: int) -> Recorded:
        return self.read(self.apart(count))

    def runs(self, count: int) -> Iterator[Recorded]:
        """All of them, up to so many neighbours at a time."""
        for run in np.array_split(self.alive, -(-len(self.alive) // count)):
            yield self.read(run.tolist())
