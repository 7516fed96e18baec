"""The records of a spread of receivers, for what must be settled once for a whole survey."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..deblending import _Recorded, _Spread
from .geometry import Survey


def bytes_of(survey: Survey) -> int:
    """Of one receiver's shots and records."""
    plan = survey.acquisition
    return 4 * (plan.nshots * plan.coded_nt + plan.nrecords * survey.form.length)


def spread_of(survey: Survey) -> _Spread:
    def read(receivers: Sequence[int]) -> _Recorded:
        parts = [survey.records(at)[1][:2] for at in receivers]
        records, live = (np.concatenate(arrays, axis=1) for arrays in zip(*parts, strict=True))
        return _Recorded(records, live)

    return _Spread(np.flatnonzero(survey.live.any(axis=0)), read)
