"""What the keywords of a SEG-2 trace say of its samples, its time and its place."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from segyio import TraceField

from .. import logs
from . import _headers

_DATE = "ACQUISITION_DAY_"
# SEG-Y's trace identification codes. Any other type is seismic data.
_TYPES = {"DEAD": 2, "UPHOLE": 5, "TEST_DATA": -1}


def with_date_renamed(content: bytes) -> bytes:
    """ObsPy stops at dates that it cannot read, and drops a time that has a fraction."""
    return content.replace(b"ACQUISITION_DATE ", _DATE.encode() + b" ", 1)


def _numbers(words: Any, key: str) -> list[float]:
    """With zeros for up to three that are not there."""
    found = re.findall(r"[-+]?\d*\.?\d+(?:[eE][-+]?\d+)?", str(words.get(key, "")))
    return [*map(float, found), 0.0, 0.0, 0.0]


def factor(words: Any) -> float:
    """From the stored numbers to those of one shot, at normal polarity."""
    scale = (_numbers(words, "DESCALING_FACTOR")[0] or 1) / max(_numbers(words, "STACK")[0], 1)
    return -scale if _numbers(words, "POLARITY")[0] < 0 else scale


def start(words: Any) -> int | None:
    """In nanoseconds from 1970. It raises a ValueError if that cannot be read."""
    if not words.get(_DATE) or not words.get("ACQUISITION_TIME"):
        return None
    nanoseconds = logs.unix_nanoseconds(words[_DATE], words["ACQUISITION_TIME"])
    fraction = _numbers(words, "ACQUISITION_SECOND_FRACTION")[0]
    fraction = fraction or _numbers(words, "ACQUISITION_TIME_MICROSECONDS")[0] / 1e6
    return nanoseconds + (0 if nanoseconds % 10**9 else round(1e9 * fraction))


def fields(words: Any, default_shot: int, channel: int) -> dict[int, Any]:
    unit = logs.metres_in(str(words.get("UNITS", ""))) or 1.0
    places = unit * np.array([_numbers(words, f"{x}_LOCATION")[:3] for x in ("SOURCE", "RECEIVER")])
    scalar, whole = _headers.best_scalar(places[:, :2].ravel(), 4)
    height_scalar, heights = _headers.best_scalar(places[:, 2], 4)
    time_scalar, delay = _headers.best_scalar(np.array(1e3 * _numbers(words, "DELAY")[0]), 2)
    return {
        TraceField.TraceIdentificationCode: _TYPES.get(str(words.get("TRACE_TYPE")).upper(), 1),
        TraceField.FieldRecord: _numbers(words, "SHOT_SEQUENCE_NUMBER")[0] or default_shot,
        TraceField.TraceNumber: _numbers(words, "CHANNEL_NUMBER")[0] or channel,
        TraceField.SourceGroupScalar: scalar,
        **dict(zip(range(TraceField.SourceX, TraceField.GroupY + 1, 4), whole, strict=True)),
        TraceField.ElevationScalar: height_scalar * heights.any(),
        TraceField.SourceSurfaceElevation: heights[0],
        TraceField.ReceiverGroupElevation: heights[1],
        TraceField.DelayRecordingTime: delay,
        TraceField.ScalarTraceHeader: time_scalar,
    }
