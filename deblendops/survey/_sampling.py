"""The records of a spread of receivers, for what must be settled once for a whole survey."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from .. import _heap
from ..deblending import _Recorded, _Spread
from .geometry import Survey
from .runs import Run


def spread_of(survey: Survey, run: Run) -> _Spread:
    plan = survey.acquisition
    copy = 4 * (plan.nshots * plan.coded_nt + plan.nrecords * survey.form.length)  # bytes

    def read(receivers: Sequence[int]) -> _Recorded:
        parts = [survey.records(at)[1][:2] for at in receivers]
        records, live = (np.concatenate(arrays, axis=1) for arrays in zip(*parts, strict=True))
        return _Recorded(records, live)

    @contextmanager
    def taking(copies: int) -> Iterator[None]:
        with run.within_limit(copies * copy):
            yield
        _heap.release()

    alive = np.flatnonzero(survey.live.any(axis=0))
    return _Spread(alive, survey.live.shape[1], read, run.limit / copy, taking)
