"""Zones and time scales. Moments are seconds from 1900, by each scale's own calendar."""

from __future__ import annotations

import bisect
import re
import zoneinfo
from datetime import datetime, timedelta
from decimal import Decimal
from functools import cache
from importlib.resources import files

EPOCH = datetime(1900, 1, 1)
DAY, WEEK = 86400, 604800
UTC, GPS = "UTC", "GPS"
_ABBREVIATIONS = {
    "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3,
    "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7,
}  # fmt: skip


def moment(year: int, month: int = 1, day: int = 1) -> int:
    return (datetime(year, month, day) - EPOCH).days * DAY


GPS_EPOCH, UNIX_EPOCH = moment(1980, 1, 6), moment(1970)
SERIAL_EPOCH = moment(1899, 12, 30)  # from which spreadsheets count their days


def calendar(seconds: Decimal | float) -> datetime:
    return EPOCH + timedelta(seconds=float(seconds))


@cache
def _leaps() -> list[int]:
    """The midnights that followed a leap second since GPS time began, from the tz database."""
    text = (files("tzdata") / "zoneinfo" / "leapseconds").read_text("utf-8")
    rows = (line.split() for line in text.splitlines() if line.startswith("Leap"))
    days = (datetime.strptime(" ".join(row[1:4]), "%Y %b %d") for row in rows)
    ends = ((day - EPOCH).days * DAY + DAY for day in days)
    return [end for end in ends if end > GPS_EPOCH]


def leap_seconds(utc: Decimal | float) -> int:
    """How far GPS time is ahead at this moment."""
    return bisect.bisect_right(_leaps(), utc)


def on_gps(seconds: Decimal, scale: str | None) -> Decimal:
    return seconds if scale == GPS else seconds + leap_seconds(seconds)


def zone(text: str, local: Decimal | None, again: bool = False) -> tuple[str | None, int]:
    """The scale that a zone is tied to, and the seconds that it is ahead of it.

    The scale is None for a local time. `local` is the moment, if its date is known. When summer
    time ends an hour is repeated, and `again` chooses its second pass.
    """
    name = text.upper().replace(" ", "")
    if name in ("GPS", "GPST"):
        return GPS, 0
    if name in ("Z", "UTC", "GMT", "UT", "UNIX", "0"):
        return UTC, 0
    if found := re.fullmatch(r"(?:UTC|GMT)?([-+])(\d\d?)(?::?([0-5]\d))?(?::00|\.0)?", name):
        seconds = 3600 * int(found[2]) + 60 * int(found[3] or 0)
        if seconds <= 14 * 3600:
            return UTC, seconds if found[1] == "+" else -seconds
    if name in _ABBREVIATIONS:
        return UTC, 3600 * _ABBREVIATIONS[name]
    if name in ("", "LOCAL", "LT") or re.fullmatch("[A-Z]{2,4}T", name):
        return None, 0
    if text in _places():
        when = None if local is None else calendar(local).replace(fold=again)
        offset = None if when is None else zoneinfo.ZoneInfo(text).utcoffset(when)
        return (None, 0) if offset is None else (UTC, int(offset.total_seconds()))
    raise ValueError("is no time zone, such as UTC, GPS, +02:00 or Europe/Oslo")


_places = cache(zoneinfo.available_timezones)
