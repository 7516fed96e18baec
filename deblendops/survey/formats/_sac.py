"""What a SAC file says beyond what ObsPy takes from it."""

from __future__ import annotations

from typing import Any

import numpy as np

from ... import _checks
from ..logs import Station
from ._stations import polarity

HEAD = 632  # bytes
_FOOTER = 22 * 8  # of version 7, which repeats delta, b, e and others in double precision


def version(head: bytes, size: int) -> int | None:
    """None if this is no SAC file."""
    for order in "<>" if len(head) == HEAD else "":
        number, _, _, count, *rest = np.frombuffer(head, order + "i4", 30, 304).tolist()
        more = size - HEAD - 4 * count
        even_series = rest[5] == rest[25] == 1 and count > 0 and 0 <= more < HEAD
        if (number, more) in ((6, 0), (7, _FOOTER)) or (7 < number < 20 and even_series):
            return int(number)
    return None


def set_clock(stats: Any, content: bytes, notes: list[str]) -> None:
    """Give a trace its `pace`, which ObsPy rounds to microseconds, and its exact start."""
    header = stats.sac
    if header.get("iftype", 1) != 1 or not header.get("leven", 1):
        raise ValueError("it is no evenly sampled time series")
    begin = np.float32(header.get("b", 0))
    stats.pace = _checks.interval(header.delta)
    if header.nvhdr == 7:
        order = "<" if content[304] else ">"
        delta, exact = np.frombuffer(content[-_FOOTER:], order + "f8", 2)
        if not np.allclose([delta, exact], [header.delta, begin], rtol=2e-7, atol=0):
            raise ValueError("the footer of version 7 disagrees with the header's delta or b")
        stats.pace = _checks.interval(delta)
        stats.starttime += exact - float(begin)
    elif begin % 1 and (step := abs(np.spacing(begin))) > 0.1 * stats.pace:
        notes.append(
            f"its b holds the start only to {1e3 * step:.2g} ms: write it as version 7, or with "
            "its first sample as the reference time"
        )


def station(stats: Any) -> Station:
    """Its place is NaN if the header has none."""
    header = stats.sac
    east, north = (float(header.get(key, np.nan)) for key in ("stlo", "stla"))
    height = float(header.get("stel", 0)) - float(header.get("stdp", 0))
    dip = header.cmpinc - 90 if "cmpinc" in header else None  # cmpinc counts from the zenith
    sign = polarity(stats.channel, dip, header.get("cmpaz"))
    return Station("", "", "", (east, north, height), True, polarity=sign)
