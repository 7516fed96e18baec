"""The clock of miniSEED traces, from the time stamp of every record.

ObsPy joins records that follow each other to within half a sample, and keeps only the first stamp.
A correction for the drift of a recorder's clock is in the others.
"""

from __future__ import annotations

import io
import warnings
from collections import defaultdict, deque
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np

from ._clock import steady_parts

_SHORTEST = 128  # bytes of a record
_TICK = 10**5  # nanoseconds, to which a record is stamped unless it has a blockette 1001
_CALIBRATING, _TIME_IN_DOUBT = 1, 128  # among the flags of activity, and of quality


def _stamps(content: bytes, notes: list[str]) -> dict[tuple[str, str], deque[tuple[int, int]]]:
    """For each channel and quality, the start in nanoseconds and the samples of its records."""
    from obspy.io.mseed.util import get_record_information

    found: dict[tuple[str, str], deque[tuple[int, int]]] = defaultdict(deque)
    at = flagged = 0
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
            found[name, chr(content[at + 6])].append((about["starttime"].ns, about["npts"]))
        flagged += bool(content[at + 36] & _CALIBRATING or content[at + 38] & _TIME_IN_DOUBT)
        at += max(about["record_length"], _SHORTEST)
    if flagged:
        notes.append(f"{flagged} record(s) are flagged for a calibration signal or a doubtful time")
    return found


def _records_of(trace: Any, waiting: deque[tuple[int, int]]) -> list[tuple[int, int]]:
    """Take the trace's out of its channel's."""
    start, left, own = trace.stats.starttime.ns, len(trace), list[tuple[int, int]]()
    while waiting and abs(waiting[0][0] - start) > 2000:  # ObsPy could not decode it
        waiting.popleft()
    while waiting and waiting[0][1] <= left:
        own.append(waiting.popleft())
        left -= own[-1][1]
    return [(start, len(trace))] if left else own


def on_their_clocks(stream: Any, content: bytes, notes: list[str]) -> Iterator[Any]:
    """The traces, joined and cut so that each has one pace, which its `stats.pace` gives."""
    with warnings.catch_warnings(action="ignore"):
        stamps = _stamps(content, notes)
    sampled = (trace for trace in stream if len(trace) and trace.stats.sampling_rate)
    for (*key, dt), group in groupby(
        sampled, lambda t: (t.id, t.stats.mseed.dataquality, t.stats.delta)
    ):
        traces = list(group)
        records = [one for trace in traces for one in _records_of(trace, stamps[tuple(key)])]
        samples = np.concatenate([trace.data for trace in traces])
        times, sizes = np.transpose(records)
        first, sample = np.r_[0, np.cumsum(sizes)], 1e9 * dt
        tick = (1000 if np.any(times % _TICK) else _TICK) / sample
        for part, start, pace in steady_parts((times - times[0]) / sample, sizes, tick, notes):
            trace = type(traces[0])(header=traces[0].stats)
            trace.data, trace.stats.pace = samples[first[part.start] : first[part.stop]], dt * pace
            trace.stats.starttime = type(trace.stats.starttime)(
                ns=int(times[0]) + round(sample * start)
            )
            yield trace
