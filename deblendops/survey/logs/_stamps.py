"""Dates and times of day as they are written in one cell."""

from __future__ import annotations

import re
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from . import _scales
from ._scales import DAY
from ._values import BadCell, Cell, shown

_FRACTION = r"(?:[.,](?P<f>\d*)|:(?P<g>\d{3}|\d{6}))?"
_END = r" ?(?P<half>[AP]M)? ?(?P<zone>Z|[A-Z]{2,4} ?[-+][\d:]+|[A-Z]{2,5}|[-+][\d:]+|\w+/\S+)?"
_DATE = r"(?:(?P<date>.*?\d)(?:[T_:,+/-]|,? +)"
_CLOCKS = [
    re.compile(pattern + _END, re.I)
    for pattern in (
        rf"{_DATE})??(?P<h>\d\d?):(?P<m>\d\d?):(?P<s>\d\d?){_FRACTION}",
        rf"{_DATE}|(?P<joined>\d{{8}}|\d{{7}}|\d{{3}}))??(?P<h>\d\d)(?P<m>\d\d)(?P<s>\d\d){_FRACTION}",
        rf"{_DATE})??(?P<h>\d\d?):(?P<m>\d\d)",
    )
]
_EXAMPLE = "is not a date or time that can be read; write it as ISO does, 2024-03-01T12:00:05.25"


class Stamp(NamedTuple):
    date: str
    seconds: Decimal  # of the day
    zone: str


def stamp(cell: Cell, name: str) -> Stamp:
    text = cell[1]
    if len(text) < 80 and re.fullmatch(r"\d{4}-\d\d-\d\d", text):  # a workbook's midnight
        return Stamp(text, Decimal(0), "")
    for clock in _CLOCKS if len(text) < 80 else ():
        if found := clock.fullmatch(text):
            parts = found.groupdict()
            hour, minute, second = (int(parts.get(part) or 0) for part in "hms")
            if parts["half"]:
                hour = hour % 12 + 12 * (parts["half"].upper() == "PM") if hour <= 12 else 99
            day = parts["date"] or parts.get("joined") or ""
            # Without a date, hours may count on past a day.
            if (
                minute > 59
                or second > 60
                or (hour > 24 and (day or parts["half"] or "s" not in parts))
            ):
                break
            fraction = Decimal(f"0.{parts.get('f') or parts.get('g') or 0}")
            return Stamp(day, 3600 * hour + 60 * minute + second + fraction, parts["zone"] or "")
    raise BadCell(cell, name, _EXAMPLE if cell[1] else "is empty")


def full_year(year: int) -> int:
    return year if year >= 100 else year + (2000 if year < 70 else 1900)


def day_of_year(year: int | None, day: int) -> int:
    """Seconds from 1900; a day without a year lies in 1900."""
    last = 999 if year is None else date(full_year(year), 12, 31).timetuple().tm_yday
    if not 1 <= day <= last:  # a crew may count on past New Year
        raise ValueError(day)
    return (0 if year is None else _scales.moment(full_year(year))) + (day - 1) * DAY


def _readings(text: str, pattern: str) -> dict[str, int]:
    """The moment under each order of the fields that gives one."""
    text = re.sub(r"[ T]00:00(:00(\.0*)?)?$", "", text)
    if re.fullmatch(r"[3-6]\d{4}([.,]0*)?", text):  # a spreadsheet's count of days
        return {"serial": _scales.SERIAL_EPOCH + int(text[:5]) * DAY}
    fields, orders = re.findall(r"\d+|[A-Za-z]{3,}", text), []
    hinted = "".join(dict.fromkeys(re.sub("[^ymd]", "", pattern.partition("hh")[0])))
    if len(fields) == 1 and len(text) in (6, 8):
        order, size = hinted if len(hinted) == 3 else "ymd" * (len(text) == 8), len(text) - 4
        sizes = [size if letter == "y" else 2 for letter in order]
        fields = [text[sum(sizes[:i]) :][:n] for i, n in enumerate(sizes)]
        hinted = order
    elif len(fields) == 1 and len(text) == 7:
        fields = [text[:4], text[4:]]
    if len(fields) == 3:
        orders = ["ymd"] if len(fields[0]) == 4 and fields[0].isdecimal() else ["dmy", "mdy"]
        if len(orders) > 1 and len(hinted) == 3:
            orders = [hinted]
        elif len(orders) > 1 and len(fields[2]) == 2 and "".join(fields).isdecimal():
            orders = ["dmy", "ymd"] if "." in text else [*orders, "ymd"]
        elif len(orders) > 1 and "." in text and fields[0].isdecimal():
            orders = ["dmy"]
    elif len(fields) in (1, 2) and (len(fields) == 1 or len(fields[0]) == 4 or len(fields[1]) == 3):
        orders = ["yj"[-len(fields) :]]
    found = {}
    for order in orders:
        part = dict(zip(order, fields, strict=True))
        try:
            year = int(part["y"]) if "y" in part else None
            if year is None or "j" in part:
                found[order] = day_of_year(year, int(part["j"]))
            else:
                month = int(part["m"]) if part["m"].isdecimal() else _scales.month_number(part["m"])
                found[order] = _scales.moment(full_year(year), month, int(part["d"]))
        except (ValueError, OverflowError):
            continue
    return found


def dates(cells: list[Cell], name: str, pattern: str = "") -> tuple[list[int], bool]:
    """Read a column of dates; also return whether they have years.

    Whether the day or the month comes first is told by a day over 12, by `pattern`, or by dates
    that follow one another in one reading only.
    """
    known: dict[str, dict[str, int]] = {}
    orders: set[str] | None = None
    for cell in cells:
        if cell[1] not in known:
            known[cell[1]] = _readings(cell[1], pattern) if len(cell[1]) < 80 else {}
            orders = set(known[cell[1]]) & (set(known[cell[1]]) if orders is None else orders)
            if not orders:
                raise BadCell(cell, name, _EXAMPLE if cell[1] else "is empty")
    assert orders
    columns = {tuple(each[order] for each in known.values()) for order in orders}
    if len(columns) > 1 and len(known) > 1:
        columns = {days for days in columns if max(days) - min(days) < 14 * DAY}
    if len(columns) != 1:
        cause = (
            "is ambiguous: the day or the month may come first. Write it as ISO does, 2024-03-01"
        )
        raise BadCell(cells[0], name, cause)
    moments = dict(zip(known, columns.pop(), strict=True))
    return [moments[text] for _, text in cells], orders != {"j"}


def unix_nanoseconds(day: str, clock: str) -> int:
    """Of a date and a time in a trace header, where the day comes first unless it cannot."""
    readings = _readings(day.strip(), "")
    moment = next(
        (readings[order] for order in ("dmy", "ymd", "mdy", "yj") if order in readings), None
    )
    try:
        if moment is not None:
            clock = re.sub(r"^(\d\d?)\D(\d\d?)\D(?=\d)", r"\1:\2:", clock.strip())
            return int((moment - _scales.UNIX_EPOCH + stamp((0, clock), "").seconds) * 10**9)
    except BadCell:
        pass
    raise ValueError(f"{shown(f'{day} {clock}')} is no date and time that can be read")
