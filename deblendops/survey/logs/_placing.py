"""Where a table's times may lie in a record whose start is known."""

from __future__ import annotations

import math
from decimal import Decimal
from typing import NamedTuple

from . import _scales
from ._clock import DATE, DAY_OF_YEAR, NUMBER
from ._scales import DAY, GPS, GPS_EPOCH, UNIX_EPOCH, UTC, WEEK
from ._table import ShotTable

_YEAR = 366 * DAY


class Placement(NamedTuple):
    seconds: float  # from the record's start to the table's origin
    reading: str  # of the table's times


def placements(table: ShotTable, start: int, length: float, gps: bool) -> list[Placement]:
    """Those that the table's form allows, the likeliest first.

    The record starts `start` microseconds after 1900, in GPS time or else UTC, and lasts `length`
    seconds. A table that names no scale is taken to share the record's.
    """
    begin, own = Decimal(start) / 10**6, GPS if gps else UTC
    if begin < _YEAR and table.clock == DATE:  # the record names no year, or no day
        unit = DAY if begin < DAY else 0
        year = _scales.moment(_scales.calendar(table.origin).year)
        begin += table.origin // DAY * DAY if unit else year

    def at(moment: Decimal, scale: str | None, reading: str) -> Placement:
        ahead = _scales.on_gps(moment, scale or own) - _scales.on_gps(begin, own)
        return Placement(float(ahead), reading)

    def each(period: int, zero: int, scale: str | None, reading: str) -> list[Placement]:
        first = math.floor((begin - zero - table.origin - Decimal(table.times.max())) / period)
        count = min(math.ceil((length + table.times.max()) / period) + 2, 400)
        moments = (zero + (first + k) * period + table.origin for k in range(count))
        return [at(moment, scale, reading) for moment in moments]

    if table.clock == DATE:
        found = [at(table.origin, table.scale, "dates")]
        if table.scale == GPS:  # receivers count the weeks only up to 1023
            found += [at(table.origin + k * 1024 * WEEK, GPS, "GPS weeks") for k in (1, 2)]
        return found
    if table.clock == DAY_OF_YEAR:
        year = _scales.calendar(begin).year
        years = (
            _scales.moment(y) for y in (year, max(year - 1, 1900), year + 1, max(year - 2, 1900))
        )
        return [
            at(zero + table.origin, table.scale, "days of the year")
            for zero in dict.fromkeys(years)
        ]
    found = each(DAY, 0, table.scale, "times of day") if table.origin < DAY else []
    if table.clock != NUMBER:
        return found
    weekly = each(WEEK, GPS_EPOCH, GPS, "seconds of the GPS week") if table.origin < WEEK else []
    elapsed = [Placement(float(table.origin), "")]
    epochs = []
    if table.origin < 10**10:
        epochs = [
            at(table.origin + UNIX_EPOCH, UTC, "Unix time"),
            at(table.origin + GPS_EPOCH, GPS, "GPS seconds"),
        ]
    return epochs + (weekly + found + elapsed if table.scale == GPS else elapsed + found + weekly)


def when(microseconds: int) -> str:
    """A moment in words."""
    moment = _scales.calendar(microseconds / 1e6)
    return f"{moment:%Y-%m-%d %H:%M:%S}" if moment.year > 1900 else f"day {moment:%j %H:%M:%S}"
