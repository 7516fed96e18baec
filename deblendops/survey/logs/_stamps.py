"""Dates and times of day as they are written in one cell."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import datetime
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ._column import Column, shown
from ._scales import DAY, EPOCH, SERIAL_EPOCH, UNIX_EPOCH

# Libraries that guess a date's form read 01/03/2024 as January, so every form is tried strictly.
_FORMS = {
    "ymd": ("%Y %m %d", "%y %m %d", "%Y %b %d", "%Y%m%d", "%y%m%d"),
    "dmy": ("%d %m %Y", "%d %m %y", "%d %b %Y", "%d %b %y", "%d%m%Y", "%d%m%y"),
    "mdy": ("%m %d %Y", "%m %d %y", "%b %d %Y", "%b %d %y", "%m%d%Y", "%m%d%y"),
    "yj": ("%Y %j", "%y %j", "%Y%j"),
}
# None of them knows days of the year, leap seconds, GPS time or nanoseconds in a time of day.
_FRACTION = r"(?:[.,](?P<f>\d*)|:(?P<g>\d{3}|\d{6}))?"
_END = r" ?(?P<half>[AP]M)? ?(?P<zone>Z|[A-Z]{2,4} ?[-+][\d:]+|[A-Z]{2,5}|[-+][\d:]+|\w+/\S+)?"
_DATE = r"(?:(?P<date>.*?\d)(?:[T_:,+/-]|,? +)"
_CLOCKS = [
    re.compile(pattern + _END, re.I)
    for pattern in (
        r"(?P<date>\d{4}-\d\d-\d\d)",  # a workbook's midnight
        rf"{_DATE})??(?P<h>\d\d?):(?P<m>\d\d?):(?P<s>\d\d?){_FRACTION}",
        rf"{_DATE}|(?P<joined>\d{{8}}|\d{{7}}|\d{{3}}))??(?P<h>\d\d)(?P<m>\d\d)(?P<s>\d\d){_FRACTION}",
        rf"{_DATE})??(?P<h>\d\d?):(?P<m>\d\d)",
    )
]
_UNREAD = "is not a date or time that can be read; write it as ISO does, 2024-03-01T12:00:05.25"
_AMBIGUOUS = "is ambiguous: the day or the month may come first"


class Stamp(NamedTuple):
    date: str
    seconds: Decimal  # of the day
    zone: str


def stamp(text: str) -> Stamp:
    found = next(filter(None, (c.fullmatch(text) for c in _CLOCKS if len(text) < 80)), None)
    if not found:
        raise ValueError(_UNREAD)
    parts = found.groupdict("")
    hour, minute, second = (int(parts.get(part) or 0) for part in "hms")
    day = parts["date"] or parts.get("joined", "")
    last_hour = 12 if parts["half"] else 24 if day or "s" not in parts else 99  # they may count on
    if hour > last_hour or minute > 59 or second > 60:
        raise ValueError(_UNREAD)
    if parts["half"]:
        hour = hour % 12 + (12 if parts["half"].upper() == "PM" else 0)
    fraction = Decimal(f"0.{parts.get('f') or parts.get('g') or 0}")
    return Stamp(day, 3600 * hour + 60 * minute + second + fraction, parts["zone"])


@lru_cache(maxsize=1024)
def _readings(text: str) -> dict[str, int]:
    """Seconds from 1900 under each order of the fields that gives a date; "j" has no year."""
    text = re.sub(r"[ T]00:00(:00(\.0*)?)?$", "", text)
    if re.fullmatch(r"[3-6]\d{4}([.,]0*)?", text):  # a spreadsheet's count of days
        return {"serial": SERIAL_EPOCH + int(text[:5]) * DAY}
    if re.fullmatch(r"(?!0+$)\d{1,3}", text):  # a crew may count on past New Year
        return {"j": (int(text) - 1) * DAY}
    words = [word.zfill(2) for word in re.findall(r"\d+|(?<![a-z])[a-z]{3}", text.lower())]
    if len(words) == 2 and len(words[0]) == 4:
        words[1] = words[1].zfill(3)
    found = {}
    for order, forms in _FORMS.items():
        for form in forms:
            with suppress(ValueError):
                day = datetime.strptime(" ".join(words), form)
                if f"{day:{form}}".lower().split() == words and 1900 <= day.year < 2200:
                    found[order] = (day - EPOCH).days * DAY
    if re.match(r"\d+\.", text) and "dmy" in found:
        found.pop("mdy", None)  # dates with points never start with the month
    if not found:
        raise ValueError(_UNREAD)
    return found


def dates(column: Column, pattern: str = "") -> tuple[np.ndarray, bool]:
    """Seconds from 1900, and whether the dates have years.

    Whether the day or the month comes first is told by a day over 12, by a `pattern` such as
    ddmmyyyy, or by dates that follow one another in one reading only.
    """
    readings = column.each(_readings)
    hinted = "".join(dict.fromkeys(re.sub("[^ymd]", "", pattern.partition("hh")[0])))
    fits = {order: np.array([order in own for own in readings]) for order in readings[0]}
    orders = [order for order, fit in fits.items() if fit.all()]
    if not orders:
        raise column.fault(max(fit.argmin() for fit in fits.values()), _UNREAD)
    orders = [hinted] if hinted in orders else orders
    ways = np.unique([[own[order] for own in readings] for order in orders], axis=0)
    if len(ways) > 1 and column.varies:
        ways = ways[np.ptp(ways, axis=1) < 14 * DAY]
    if len(ways) != 1:
        raise column.fault(0, f"{_AMBIGUOUS}. Write it as ISO does, 2024-03-01")
    return ways[0], orders != ["j"]


def unix_nanoseconds(day: str, clock: str) -> int:
    """Of a date and a time in a trace header, where a year of two digits comes last."""
    try:
        readings = _readings(day.strip())
        seconds = stamp(re.sub(r"^(\d\d?)\D(\d\d?)\D(?=\d)", r"\1:\2:", clock.strip())).seconds
        days = {readings[order] for order in ("dmy", "mdy") if order in readings}
        days = days or {readings["ymd" if "ymd" in readings else "yj"]}
    except (ValueError, KeyError):
        raise ValueError(f"{shown(f'{day} {clock}')} is no date and time") from None
    if len(days) > 1:
        raise ValueError(f"the date {shown(day)} {_AMBIGUOUS}")
    return int((days.pop() - UNIX_EPOCH + seconds) * 10**9)
