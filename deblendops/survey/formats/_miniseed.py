"""The clock of miniSEED traces, from the time stamp of every record.

ObsPy joins records that follow each other to within half a sample, and keeps only the first stamp.
A correction for the drift of a recorder's clock is in the others.
"""

from __future__ import annotations

import io
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

_SHORTEST = 128  # bytes of a record
_TICK = 10**5  # nanoseconds, to which a record is stamped unless it has a blockette 1001
_ON_TIME = 0.01  # samples


def stamps(content: bytes) -> dict[str, np.ndarray]:
    """For each channel, the start in nanoseconds and the samples of each of its records."""
    from obspy.io.mseed.util import get_record_information

    found, at = defaultdict(list), 0
    while (left := (len(content) - at) // _SHORTEST * _SHORTEST) > 0:
        try:
            if content[at + 6] not in b"DRQM":
                raise ValueError("no data record")
            about = get_record_information(io.BytesIO(content[at : at + min(left, 2**14)]))
        except Exception:  # ObsPy has skipped it too
            at += _SHORTEST
            continue
        name = ".".join(about[part] for part in ("network", "station", "location", "channel"))
        if about["npts"]:
            found[name].append((about["starttime"].ns, about["npts"]))
        at += max(about["record_length"], _SHORTEST)
    return {name: np.array(rows) for name, rows in found.items()}


def even_parts(trace: Any, records: np.ndarray | None) -> Iterator[tuple[slice, int, float]]:
    """Cut a trace where its clock changes pace. Yield each part's start and sample interval."""
    start, dt, count = trace.stats.starttime.ns, trace.stats.delta, trace.stats.npts
    firsts, late, slack = np.zeros(1, int), np.zeros(1), _ON_TIME
    if records is not None and (match := np.flatnonzero(abs(records[:, 0] - start) < 2000)).size:
        times, sizes = records[match[0] :].T
        own = (firsts := np.cumsum(sizes) - sizes) < count
        firsts, late = firsts[own], (times[own] - start) / (1e9 * dt) - firsts[own]
        slack += 1e-9 / dt * (1000 if np.any(times[own] % _TICK) else _TICK)
    ends, pending = np.r_[firsts[1:], count], [(0, len(firsts))]
    while pending:
        low, high = pending.pop()
        x, y = firsts[low:high] - firsts[low], late[low:high]
        pace, offset = (0.0, y[0]) if np.ptp(y) <= slack else np.polyfit(x, y, 1)
        if np.ptp(y - pace * x) > slack:
            cut = low + max(int(np.abs(y - np.interp(x, x[[0, -1]], y[[0, -1]])).argmax()), 1)
            pending += [(cut, high), (low, cut)]
            continue
        begin = start + round(1e9 * dt * (firsts[low] + offset))
        yield slice(firsts[low], ends[high - 1]), begin, float(dt * (1 + pace))
