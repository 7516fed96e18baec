"""What a review returns when the fit calls for another hypothesis."""

from __future__ import annotations

from typing import NamedTuple

from .._hypothesis import Hypothesis


class Revision(NamedTuple):
    hypothesis: Hypothesis
    note: str  # a sentence that says why
    afresh: bool = False  # whether the old hypothesis has spoilt the model, so that it is dropped
