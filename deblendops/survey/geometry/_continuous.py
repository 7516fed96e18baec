"""Continuous records without any shots."""

from __future__ import annotations

import numpy as np

from ... import _checks
from ..formats import CONTINUOUS, IMPOSSIBLE, NO_TIME, Dataset, Key
from . import _forms, _timeline
from ._index import Receivers, Traces, make_index, receivers_note
from ._timeline import Timeline


def continuous(data: Dataset, receiver_key: Key) -> tuple[Dataset, Receivers, Timeline]:
    """The traces as they are to be read, the receivers, and where each one's lie."""
    traces = Traces.scanned(data, "fldr", receiver_key)
    scan, data = traces.scan, traces.data
    if not scan.live.any():
        raise ValueError(f"{data.name} has no live traces")
    starts, alone = scan.start[scan.live], len(np.unique(scan.receiver[scan.live], axis=0))
    kind = _forms.ONE_RECORD if alone == len(starts) else _forms.RECORDS
    timed = np.ptp(starts) or (kind == _forms.ONE_RECORD and starts[0] >= 0)
    if (NO_TIME not in starts and timed) or data.format.kind in CONTINUOUS:
        kind = _forms.TIMED
    slots, spacing = _forms.slots(traces, kind)
    receivers = traces.receivers(slots, False, spacing)
    for note in receivers_note(data.name, receivers):
        _checks.warn(note)
    if kind == _forms.TIMED:
        return data, receivers, _timeline.by_headers(traces, receivers)
    if IMPOSSIBLE in starts:
        _checks.warn(
            f"{data.untimely(int(scan.start.argmin()))}, so each record is taken by itself"
        )
    cells, begins = make_index(traces, slots, receivers).cells, np.full(data.count, np.nan)
    begins[cells[cells >= 0]] = 2 * data.samples * np.nonzero(cells >= 0)[0]
    return data, receivers, Timeline.of(traces, receivers, begins)
