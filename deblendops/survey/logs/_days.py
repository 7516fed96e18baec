"""The day of each row, from every way in which a table gives it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from . import _scales, _stamps
from ._column import Column, shown
from ._scales import DAY

_EPOCH = np.datetime64(_scales.EPOCH, "s")


class Days(NamedTuple):
    starts: np.ndarray  # seconds from 1900 if they have years, and else from New Year
    years: bool

    def since(self, unit: str) -> np.ndarray:
        """Seconds from the start of the year "Y", or of the month "M"."""
        moments = _EPOCH + self.starts
        return (moments - moments.astype(f"datetime64[{unit}]")).astype(int)


def refusal(column: Column, cause: str) -> ValueError:
    return ValueError(
        f"the column {shown(column.heading.text)} {cause}. If it is no part of the firing time, "
        "rename it or take it out"
    )


def days_of(parts: dict[str, Column], days: Days | None) -> Days | None:
    """`days` are those that are written beside the times. All must agree."""
    years = None
    if "year" in parts:
        years = parts["year"].decimals(3000, whole=True).astype(int)
        years += np.select([years < 70, years < 100], [2000, 1900])
    for role in ("date", "month", "julian", "day"):
        if role not in parts or (role in ("month", "day") and "day" not in parts):
            continue
        column = parts["day" if role == "month" else role]
        if role == "day" and days:
            _check_day(column, days)
            continue
        if role == "date":
            new = Days(*_stamps.dates(column, column.heading.pattern))
        else:
            new = _in_months(parts[role], column, years) if role == "month" else _counted(column)
        whole, other = sorted([days or new, new], key=lambda one: not one.years)
        if whole.years == other.years:
            agree = not np.ptp(whole.starts - other.starts)
        else:
            agree = np.array_equal(whole.since("Y"), other.starts)
        if not agree:
            raise refusal(column, "disagrees with the date in another column")
        days = whole
    if days is None:
        for role in {"year", "month"} & parts.keys():
            if parts[role].varies:
                raise refusal(parts[role], "changes, but no column gives the day")
    elif years is not None and not days.years:
        new_years = ((years - 1970).astype("datetime64[Y]") - _EPOCH).astype(int)
        dated = Days(new_years + days.starts, True)
        cause = f"has no day {days.starts.max() // DAY + 1}"
        parts["year"].require(dated.since("Y") == days.starts, cause)
        return dated
    return days


def _in_months(months: Column, days: Column, years: np.ndarray | None) -> Days:
    """Without `years` it is a leap year only if the 29th of February is there."""
    numbers = days.decimals(32, whole=True).astype(int)
    assumed = 2000 if np.any(months.matches("(?i)0?2|feb.*") & (numbers == 29)) else 2001
    rows = np.broadcast(assumed if years is None else years, months.texts, numbers)
    dated = Days(*_stamps.dates(months.holding(f"{y}-{m}-{d}" for y, m, d in rows)))
    return Days(dated.since("Y"), False) if years is None else dated


def _counted(column: Column) -> Days:
    if column.matches(r"[12]?\d|3[01]").all():
        days = column.texts.astype(int)
        if days.min() == 1 and days.max() >= 28 and not np.any((days >= 10) & (days <= 20)):
            raise refusal(column, "seems to pass the end of a month, and needs that month")
        if days.min() == 0:  # from the survey's start
            return Days(DAY * days, False)
    return Days(*_stamps.dates(column.holding(text.removesuffix(".0") for text in column.texts)))


def _check_day(column: Column, days: Days) -> None:
    """Beside a date, it may be a weekday's name, the day of the month, or a count of days."""
    numbered = column.matches(r"\d{1,4}")
    own = DAY * (column.texts[numbered].astype(int) - 1)
    if np.any(own != days.since("M")[numbered]) and np.ptp(own - days.starts[numbered]):
        raise refusal(column, "disagrees with the date in another column")
