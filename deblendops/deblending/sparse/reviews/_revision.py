"""What a review returns when the fit calls for another hypothesis."""

from __future__ import annotations

from enum import Enum
from typing import NamedTuple

from .._hypothesis import Hypothesis


class Repeat(Enum):
    """What must be solved again."""

    NOTHING = 0  # the change is too small for the model to have shown it, and leaves the gain alone
    STAGE = 1
    ALL = 2  # the old hypothesis has spoilt the model


class Revision(NamedTuple):
    hypothesis: Hypothesis
    note: str  # a sentence that says why
    repeat: Repeat = Repeat.STAGE
