"""The records of a spread of receivers, for what must be settled once for a whole survey."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..deblending import _Recorded
from .geometry import Survey


def spread_of(survey: Survey, count: int) -> list[int]:
    """Up to so many live receivers, evenly apart."""
    alive = np.flatnonzero(survey.live.any(axis=0))
    places = ((np.arange(count) + 0.5) / count * len(alive)).astype(int)
    return np.unique(alive[places[places < len(alive)]]).tolist()


def bytes_of(survey: Survey) -> int:
    """Of one receiver's shots and records."""
    plan = survey.acquisition
    return 4 * (plan.nshots * plan.coded_nt + plan.nrecords * survey.form.length)


def sample(survey: Survey, count: int) -> _Recorded:
    """The records of up to so many live receivers."""
    return records_of(survey, spread_of(survey, count))


def records_of(survey: Survey, receivers: Iterable[int]) -> _Recorded:
    parts = [survey.records(at)[1][:2] for at in receivers]
    records, live = (np.concatenate(arrays, axis=1) for arrays in zip(*parts, strict=True))
    return _Recorded(records, live)
