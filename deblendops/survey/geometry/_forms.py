"""Tell the forms in which a blended survey is delivered apart."""

from __future__ import annotations

import numpy as np

from .. import formats, logs
from ..logs import ShotTable
from ._index import Traces

CUTS = "one trace per shot and receiver"
RECORDS = "one trace per record and receiver"
ONE_RECORD = "one trace per receiver, whatever its shot key"
TIMED = "traces that are placed by the start times in their headers"


def form_of(traces: Traces, table: ShotTable | None, nt: int | None) -> str:
    data, scan = traces.data, traces.scan
    starts = scan.start[scan.live]
    timed, duration = starts.size > 0 and starts.min() >= 0, data.samples * data.dt
    steps = np.diff(np.unique(starts)) / 1e6 if timed else np.empty(0)
    back_to_back = (
        steps.size > 1 and np.mean(np.abs(steps - duration) <= _slack(duration, data.dt)) > 0.8
    )
    if data.format.kind in formats.CONTINUOUS:
        return TIMED
    if table is None:
        return TIMED if timed and nt not in (None, data.samples) else CUTS
    keys = np.unique(traces.shots[~scan.auxiliary])
    on_a_clock = table.clock != logs.NUMBER or table.origin >= duration
    if _holds_records(traces, keys, table):
        if table.records is not None:
            return TIMED if timed and table.clock != logs.NUMBER else RECORDS
        return (
            TIMED
            if timed and (on_a_clock or steps.size)
            else RECORDS
            if len(keys) == 1
            else ONE_RECORD
        )
    if not timed:
        return CUTS
    if nt not in (None, data.samples):
        return TIMED
    listed = np.isin(traces.shots[scan.live], table.shots).all()
    if not (back_to_back and steps.min() > duration - 1):
        return CUTS
    # Slices may be numbered like shots. But blended shots come closer than their traces last.
    close = len(table.shots) > 1 and np.median(np.diff(np.sort(table.times))) < 0.7 * np.median(
        steps
    )
    return TIMED if close or not listed else CUTS


def _slack(duration: float, dt: float) -> float:
    """How far the steps between the start times of back-to-back slices may be from their length."""
    return 1.5 * dt if abs(duration - round(duration)) < 1.5 * dt else 1.0


def _holds_records(traces: Traces, keys: np.ndarray, table: ShotTable) -> bool:
    """Whether there is one long trace per record, rather than one trace per shot."""
    data, scan = traces.data, traces.scan
    if len(keys) >= len(table.shots):
        return False
    if table.records is None:
        # One shot alone could not be deblended. Nodes are often numbered in the shot key's field.
        nodes = data.format.header and np.sum(~scan.auxiliary) <= 4 * len(keys)
        within = len(table.shots) > 8 and table.times.max() < data.samples * data.dt
        return len(keys) == 1 or bool(nodes and within)
    names = np.unique(table.records)
    if not data.format.header:
        return len(names) == len(keys)
    if names.dtype.kind != "i" or not np.isin(keys, names).all():
        return False
    return len(names) == len(keys) or not np.isin(keys, table.shots).all()


def slots(traces: Traces, form: str) -> np.ndarray:
    """For each trace, the shot, record or moment in which its receiver has no other."""
    if form == TIMED:
        return traces.scan.start + np.rint(1e6 * traces.scan.delay).astype(int)
    return traces.shots * (form != ONE_RECORD)


def may_count(traces: Traces) -> bool:
    """Whether traces with different start times follow one another, as one receiver's must."""
    starts = np.unique(traces.scan.start[traces.scan.live]) / 1e6
    return bool(np.all(np.diff(starts) > traces.data.samples * traces.data.dt - 1))
