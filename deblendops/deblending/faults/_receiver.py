"""What is believed of one receiver, and how a review revises what is believed."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ._runs import samples_of, without

if TYPE_CHECKING:
    from ..sparse import Problem
    from ._noise import Noise
    from ._screening import Faults
    from ._swell import Swell


@dataclass(frozen=True, eq=False)
class Receiver:
    live: np.ndarray | None  # (records, samples); None if all were recorded
    faults: Faults  # as the screening found them
    outliers: np.ndarray  # runs of samples that are left out as spikes or bursts
    rms: float  # of the noise, as the user gave it; NaN if it is to be measured
    blank: bool = False  # whether its result is zeros, whatever its neighbours suggest
    swell: Swell | None = None
    noise: Noise | None = None
    missing: np.ndarray | None = None  # if the records are correlated, what they lacked before
    uncorrelated: Faults | None = None  # and the faults that they had

    def trusted(self, shape: tuple[int, ...]) -> np.ndarray | None:
        """The samples that have any weight: those that are recorded, and no outliers."""
        return without(self.live, shape, samples_of(self.outliers))

    def sound(self, records: np.ndarray) -> np.ndarray:
        """The records without the outliers."""
        kept = without(None, records.shape, samples_of(self.outliers))
        return records if kept is None else np.where(kept, records, 0)


class Repeat(Enum):
    """What must be solved again."""

    NOTHING = 0  # the change is too small for the model to have shown it, and leaves the gain alone
    END = 1  # of the stage: the model is good, and high thresholds would only erase some of it
    STAGE = 2
    ALL = 3  # the old problem has spoilt the model


class Revision(NamedTuple):
    problem: Problem
    note: str  # a sentence that says why
    repeat: Repeat = Repeat.STAGE
