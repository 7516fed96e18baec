"""Tell the forms in which a blended survey is delivered apart."""

from __future__ import annotations

import numpy as np

from .. import formats, logs
from ..logs import ShotTable
from ._index import Traces
from ._keys import rows_of

CUTS = "one trace per shot and receiver"
RECORDS = "one trace per record and receiver"
ONE_RECORD = "one trace per receiver, whatever its shot key"
TIMED = "traces that are placed by the start times in their headers"


def form_of(traces: Traces, table: ShotTable | None, nt: int | None) -> str:
    data, scan = traces.data, traces.scan
    starts = scan.start[scan.live]
    timed = starts.size > 0 and formats.NO_TIME not in starts
    if data.format.kind in formats.CONTINUOUS:
        return TIMED
    keys = np.unique(traces.shots[~scan.auxiliary])
    if table is not None and _holds_records(traces, keys, table):
        if table.records is not None:
            return TIMED if timed and table.clock != logs.NUMBER else RECORDS
        on_a_clock = table.clock != logs.NUMBER or table.origin >= data.samples * data.dt
        if timed and (on_a_clock or np.ptp(starts)):
            return TIMED
        return RECORDS if len(keys) == 1 else ONE_RECORD
    if timed and (nt not in (None, data.samples) or (table and _are_slices(traces, table))):
        return TIMED
    return CUTS


def _are_slices(traces: Traces, table: ShotTable) -> bool:
    """They may be numbered like shots, but follow one another whatever the table's times."""
    data, live = traces.data, traces.scan.live
    keys, first = np.unique(traces.shots[live], return_index=True)
    starts, duration = traces.scan.start[live][first] / 1e6, data.samples * data.dt
    steps, rows = np.diff(np.sort(starts)), rows_of(table.shots, keys)
    slack = 1.5 * data.dt if abs(duration - round(duration)) < 1.5 * data.dt else 1.0
    if len(steps) < 2 or starts.min() < 0 or steps.min() <= max(duration - slack, 0):
        return False
    errors = (starts - table.times[rows])[rows >= 0]
    agree = errors.size > 1 and np.median(np.abs(errors - np.median(errors))) <= 1
    return bool(np.mean(np.abs(steps - duration) <= slack) > 0.8 and not agree)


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


def slots(traces: Traces, form: str) -> tuple[np.ndarray, np.ndarray | int]:
    """Each trace's shot, record or moment, and how far on its receiver can have no other."""
    data, scan = traces.data, traces.scan
    if form != TIMED:
        return traces.shots * (form != ONE_RECORD), 1
    halves = np.ceil(5e5 * data.dt * data.lengths(np.arange(data.count)))
    return scan.start + np.rint(1e6 * scan.delay).astype(int), halves.astype(int)
