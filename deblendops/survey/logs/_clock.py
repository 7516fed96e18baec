"""Put a table's times together from all the columns that hold a part of them.

Each such column is used, or found to agree with the rest, or refused.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import pairwise

import numpy as np

from . import _scales, _stamps, _summer_time, _values
from ._headings import PARTS, SECONDS, Column
from ._scales import DAY, GPS, UTC, WEEK
from ._values import BadCell, shown

# What a table's times count from: zero, for all that it says; midnight; New Year; or 1900.
NUMBER, TIME_OF_DAY, DAY_OF_YEAR, DATE = "number", "time of day", "day of year", "date"
_SMALL = ("milli", "micro", "nano")
_RENAME = "If it is no part of the firing time, rename it or take it out"
_WRITTEN = re.compile(r"\d:\d|\d[-/T_]\d+[-/T_ ]?\d|^\d{7,8} \d{6}")
_WITH_YEAR = re.compile(r"(19[7-9]|20\d)\d([01]\d[0-3]\d|[0-3]\d\d)[0-2]\d[0-5]\d[0-6]\d([.,]\d*)?")


@dataclass
class Times:
    seconds: list[Decimal]
    clock: str = NUMBER
    scale: str | None = None
    notes: list[str] = field(default_factory=list)


def read(columns: list[Column], delimiter: str, order: np.ndarray) -> Times:
    """`order` sorts the rows by line and shot."""
    wholes = sorted((c for c in columns if c.heading.role == "time"), key=lambda c: c.heading.rank)
    parts: dict[str, Column] = {}
    for column in columns:
        role = column.heading.role
        if column.heading.text.lower() == "ns" and not _varies(column):  # the number of samples
            continue
        if role == "unclear":
            raise _refusal(column, "looks like a part of the time, but not which")
        if role in PARTS and parts.setdefault(role, column) is not column:
            raise _refusal(column, f"says the same as {shown(parts[role].heading.text)}")
    for other in wholes[1:]:  # such as time, and time_ms for what it leaves out
        unit = other.heading.unit
        if unit not in _SMALL or unit in parts:
            continue
        if max(_values.numbers(other.cells, "time", delimiter)) * SECONDS[unit] < 1:
            parts[unit] = other
            wholes.remove(other)
    in_records = any(column.heading.role == "record" for column in columns)
    times = _Reader(parts, delimiter, in_records, order).times(wholes[0] if wholes else None)
    for other in wholes[1:]:
        times = _reconciled(times, wholes[0], other, delimiter, order)
    for column in columns:
        if column.heading.role == "other date" and times.clock == TIME_OF_DAY and _varies(column):
            raise _refusal(column, "may hold the times' day: if so, name it date or jday")
        if column.heading.role == "shift" and _may_lack(times, column, delimiter):
            times.notes.append(
                f"the column {shown(column.heading.text)} is not added to the times; if they do "
                "not include it, add it to them"
            )
    return times


def _may_lack(times: Times, column: Column, delimiter: str) -> bool:
    """Times that include a dither are more regular without it."""
    try:
        shifts = np.array(_values.numbers(column.cells, "dither", delimiter), float)
    except BadCell:
        return False
    if len(shifts) < 3 or not np.ptp(shifts):
        return False
    seconds = _apart(times.seconds, times.seconds[:1] * len(shifts))
    own, *without = (
        np.median(np.abs(np.diff(seconds - unit * shifts, 2))) for unit in (0, 1, 1e-3, 1e-6)
    )
    return bool(min(without) >= 0.7 * own)


def _refusal(column: Column, cause: str) -> ValueError:
    return ValueError(f"the column {shown(column.heading.text)} {cause}. {_RENAME}")


def _varies(column: Column) -> bool:
    return len({text for _, text in column.cells}) > 1


def _sum(a: list[Decimal], b: Sequence[Decimal | int]) -> list[Decimal]:
    return [x + y for x, y in zip(a, b, strict=True)]


def _apart(a: list[Decimal], b: list[Decimal]) -> np.ndarray:
    return np.array([float(x - y) for x, y in zip(a, b, strict=True)])


def _reconciled(
    times: Times, first: Column, other: Column, delimiter: str, order: np.ndarray
) -> Times:
    """Of two columns that each hold the whole time, the finer one. They must agree."""
    if not _varies(other):
        if re.search("[1-9]", other.cells[0][1]) and _varies(first):
            name = shown(other.heading.text)
            times.notes.append(f"the column {name} is constant, and is not added to the times")
        return times
    second = _Reader({}, delimiter, False, order).times(other)
    apart = _apart(times.seconds, second.seconds)
    steps = [float(_values.step(each.seconds)) for each in (times, second)]
    allowed = 0 if "delay" in other.heading.text.lower() else min(max(steps), 1)
    if np.ptp((apart - apart[0] + DAY / 2) % DAY) > allowed + 2e-6:
        raise _refusal(other, f"disagrees with {shown(first.heading.text)}, or is a part of it")
    return second if steps[1] < steps[0] and np.ptp(apart) > 2e-6 else times


def _unwrapped(values: list[Decimal], period: int) -> list[Decimal]:
    """Count on past the period's end, if the values lie round it."""
    ordered = sorted(values)
    gap, below = max(((b - a, a) for a, b in pairwise(ordered)), default=(0, 0))
    wraps = gap > period / 2 and ordered[-1] < period + 1
    return [value + period * (wraps and value <= below) for value in values]


def _look_packed(texts: list[str], values: list[Decimal], dated: bool) -> bool:
    """Whether numbers are hhmmss, perhaps after a day. Their last two digits then skip 60 to 99."""
    widths = {len(re.split("[.,]", text)[0]) for text in texts}
    if max(widths) not in (5, 6, 9) or any(
        v % 100 >= 61 or v // 100 % 100 >= 60 or v // 10000 % 100 >= 24 for v in values
    ):
        return False
    ordered = np.sort(np.array(values, float))
    gaps, turns = np.diff(ordered), np.diff(ordered // 100) > 0
    padded = widths in ({6}, {9}) and any(text.startswith("0") for text in texts)
    if not turns.any() or np.sum(~turns) < 8:
        return (dated and max(values) > DAY) or (padded and max(values) > 0)
    at_midnight = ordered[-1] % 10**6 >= 235900 and ordered[0] < 100
    return bool(padded or at_midnight or gaps[turns].min() - 40 <= 3 * gaps[~turns].max())


def _are_serial(values: list[Decimal]) -> bool:
    """Whether numbers are a spreadsheet's dates. As seconds they would be milliseconds apart."""
    if not 25569 <= min(values) < max(values) < 73050:  # from 1970 to 2100
        return False
    return bool(np.median(np.diff(np.unique(np.array(values, float)))) < 0.005)


class _Reader:
    """Takes the `parts` one by one, until none is left."""

    def __init__(
        self, parts: dict[str, Column], delimiter: str, in_records: bool, order: np.ndarray
    ) -> None:
        self.order = order
        self.parts, self.delimiter, self.in_records = dict(parts), delimiter, in_records
        self.days: list[int] | None = None  # seconds from 1900, or from New Year
        self.years = False
        self.zones: list[tuple[int, str]] = []  # as written beside each time

    def times(self, whole: Column | None) -> Times:
        given = [column for column in (whole, *self.parts.values()) if column]
        named = (c.heading.zone for c in given if c.heading.zone and c.heading.role != "zone")
        zone, cells = next(named, ""), given[0].cells
        times = self._from_parts() if whole is None else self._from_whole(whole)
        self._add_fractions(times)
        self._check_clock_parts(times)
        self._find_days()
        if "week" in self.parts and (times.clock == NUMBER or self.days is None):
            return self._with_weeks(times, zone)
        if times.clock == NUMBER and not self._count_in_the_day(times.seconds):
            times.scale = self._offsets(cells, zone, None)[0]
            if times.scale == GPS and max(times.seconds) > WEEK - DAY:
                times.seconds = _unwrapped(times.seconds, WEEK)
            return times
        in_the_day = times.seconds
        times.clock = TIME_OF_DAY if self.days is None else DATE if self.years else DAY_OF_YEAR
        local = _sum(in_the_day, self.days or [0] * len(cells))
        times.scale, offsets = self._offsets(cells, zone, local if self.years else None)
        if times.clock == TIME_OF_DAY:
            local = _unwrapped(local, DAY)
            if max(local) - min(local) > DAY / 2 and max(in_the_day) < DAY:
                cause = "is ambiguous: the times may pass midnight. Add the date"
                raise BadCell(cells[local.index(max(local))], "time", cause)
        elif times.clock == DAY_OF_YEAR:
            local = _unwrapped(local, DAY * (365 + (max(local) >= 365 * DAY)))
        times.seconds = _sum(local, [-offset for offset in offsets])
        if not (self.zones or (times.scale and not any(offsets)) or "/" in zone and self.years):
            _summer_time.require_no_jump(np.array(local, float), self.order, cells)
        leaping = [DAY <= value < DAY + 1 for value in in_the_day]
        if times.clock == DATE and times.scale != GPS and (times.scale == UTC or any(leaping)):
            leaps = list(map(_scales.leap_seconds, _sum(times.seconds, [-x for x in leaping])))
            times.seconds = _sum(times.seconds, np.subtract(leaps, min(leaps)).tolist())
        return times

    def _numbers(self, column: Column, below: float = np.inf, whole: bool = False) -> list[Decimal]:
        name = "time" if column.heading.role == "time" else column.heading.text
        values = _values.numbers(column.cells, name, self.delimiter, whole)
        for cell, value in zip(column.cells, values, strict=True):
            if not 0 <= value < below:
                raise BadCell(cell, name, "is negative" if value < 0 else f"is not under {below}")
        return values

    def _take(self, role: str, below: float = np.inf) -> list[int]:
        return list(map(int, self._numbers(self.parts.pop(role), below, whole=True)))

    def _from_parts(self) -> Times:
        present = [role for role in ("hour", "minute", "second") if role in self.parts]
        if len(present) == 3:
            rows = zip(self._take("hour", 25), self._take("minute", 60), strict=True)
            seconds = self._numbers(self.parts.pop("second"), 61)
            return Times(_sum(seconds, [3600 * h + 60 * m for h, m in rows]), TIME_OF_DAY)
        if present not in ([], ["second"]):
            raise _refusal(self.parts[present[0]], "needs the hour, minute and second together")
        unit = next(role for role in ("second", *_SMALL) if role in self.parts)
        return Times([value * SECONDS[unit] for value in self._numbers(self.parts.pop(unit))])

    def _from_whole(self, column: Column) -> Times:
        heading, cells = column.heading, column.cells
        texts = [text for _, text in cells]
        if not (
            _WRITTEN.search(texts[0]) or not heading.unit and all(map(_WITH_YEAR.fullmatch, texts))
        ):
            values = self._numbers(column)
            if all(text.endswith(_values.DURATION) for text in texts):
                return Times(values)
            if heading.unit in ("", "day") and not self.in_records and _are_serial(values):
                return self._from_serial(values, cells)
            dated = bool({"date", "day", "julian"} & self.parts.keys())
            if "hhmmss" not in heading.pattern and (
                heading.unit or not _look_packed(texts, values, dated)
            ):
                return Times([value * SECONDS[heading.unit or "second"] for value in values])
            width = 9 if max(values) >= 10**6 else 6
            digits = (f"{int(value):0{width}}" + f"{value % 1:f}"[1:] for value in values)
            cells = [(line, text) for (line, _), text in zip(cells, digits, strict=True)]
        stamps = [_stamps.stamp(cell, "time") for cell in cells]
        for cell, stamp in zip(cells, stamps, strict=True):
            for what, a, b in (
                ("date", stamp.date, stamps[0].date),
                ("time zone", stamp.zone, stamps[0].zone),
            ):
                if bool(a) != bool(b):
                    raise BadCell(cell, "time", f"and line {cells[0][0]} do not both have a {what}")
        lines = [line for line, _ in cells]
        if stamps[0].date:
            days = list(zip(lines, (stamp.date for stamp in stamps), strict=True))
            self.days, self.years = _stamps.dates(days, "time", heading.pattern)
        if stamps[0].zone:
            self.zones = list(zip(lines, (stamp.zone for stamp in stamps), strict=True))
        seconds = [stamp.seconds for stamp in stamps]
        if "second" in self.parts and not any(value % 60 for value in seconds):
            seconds = _sum(seconds, self._numbers(self.parts.pop("second"), 61))
        return Times(seconds, TIME_OF_DAY)

    def _from_serial(self, values: list[Decimal], cells: list[tuple[int, str]]) -> Times:
        if (step := _values.step(values) * DAY) > Decimal("1e-4"):
            cause = f"looks like a spreadsheet's serial date, which is rounded to {float(step):g} s"
            raise BadCell(cells[0], "time", f"{cause}: save it as a workbook, or as text in full")
        self.days, self.years = [_scales.SERIAL_EPOCH + int(v) * DAY for v in values], True
        places = Decimal("1e-5") if step < Decimal("1e-6") else Decimal("1e-4")
        return Times([(value % 1 * DAY).quantize(places) for value in values], TIME_OF_DAY)

    def _add_fractions(self, times: Times) -> None:
        for role in ("fraction", *_SMALL):
            if (column := self.parts.pop(role, None)) is None:
                continue
            unit, step = SECONDS.get(role, Decimal(1)), _values.step(times.seconds)
            values = [value * unit for value in self._numbers(column)]
            if max(values) >= 1:
                raise _refusal(column, "reaches a second or more, so it is no fraction of one")
            own = [value % 1 for value in times.seconds]
            if not any(own) or (max(values) < 1000 * unit <= step and role != "milli"):
                times.seconds = _sum(times.seconds, values)
            elif np.abs(_apart(values, own)).max() > max(step, unit * (role != "fraction")):
                raise _refusal(column, "disagrees with the times' own fractions")
            elif _values.step(values) < step:
                times.seconds = _sum([value // 1 for value in times.seconds], values)

    def _check_clock_parts(self, times: Times) -> None:
        """An hour, minute or second beside a whole time must repeat it."""
        for role, period in (("hour", 24), ("minute", 60), ("second", 60)):
            if column := self.parts.pop(role, None):
                own, values = [v / SECONDS[role] for v in times.seconds], self._numbers(column)
                apart = _apart(own, values)
                if np.any((apart + 0.5) % period >= 1.5) and np.ptp(apart) > 1e-6:
                    raise _refusal(column, "disagrees with the time, or is a part of it")

    def _find_days(self) -> None:
        """From each way in which the table gives them."""
        parts, given = self.parts, dict(self.parts)
        count = len(next(iter(given.values())).cells) if given else 0
        years: list[int] | None = self._take("year", 3000) if "year" in parts else None
        found: list[tuple[Column, list[int], bool]] = []
        if column := parts.pop("date", None):
            found.append((column, *_stamps.dates(column.cells, "date", column.heading.pattern)))
        if "month" in parts and "day" in parts:
            months, days = parts.pop("month").cells, self._take("day", 32)
            rows = zip(months, years or [2000] * count, days, strict=True)
            cells = [(n, f"{_stamps.full_year(y)}-{m}-{d}") for (n, m), y, d in rows]
            moments = _stamps.dates(cells, "date")[0]
            if years is None:  # as in a leap year only if the 29th of February is there
                leap_day, start = _scales.moment(2000, 2, 29), _scales.moment(2000)
                skipped = DAY * (leap_day not in moments)
                moments = [m - start - skipped * (m > leap_day) for m in moments]
            found.append((given["day"], moments, years is not None))
        for role in ("julian", "day"):
            if column := parts.pop(role, None):
                if role == "day" and (found or self.days):
                    self._check_day(column, self.days or found[0][1])
                    continue
                found.append((column, *self._day_numbers(column)))
        for column, days, dated in found:
            if (
                self.days is not None
                and np.ptp(np.subtract(days, self.days))
                and dated == self.years
            ):
                raise _refusal(column, "disagrees with the date in another column")
            if self.days is not None and dated != self.years:
                whole, bare = (days, self.days) if dated else (self.days, days)
                if [_day_in_year(moment) for moment in whole] != bare:
                    raise _refusal(column, "disagrees with the date in another column")
            if self.days is None or dated > self.years:
                self.days, self.years = days, dated
        if years and self.days is not None and not self.years:
            starts = [_scales.moment(_stamps.full_year(year)) for year in years]
            days, self.days, self.years = self.days, np.add(self.days, starts).tolist(), True
            for cell, day, moment in zip(given["year"].cells, days, self.days, strict=True):
                if _day_in_year(moment) != day:
                    raise BadCell(cell, "year", f"has no day {day // DAY + 1}")
        for role in ("year", "month"):
            if role in given and self.days is None and _varies(given[role]):
                raise _refusal(given[role], "changes, but no column gives the day")

    def _day_numbers(self, column: Column) -> tuple[list[int], bool]:
        texts = {text for _, text in column.cells}
        if all(re.fullmatch(r"[01]|[12]?\d|3[01]", text) for text in texts):
            days = set(map(int, texts))
            if min(days) == 1 and max(days) >= 28 and not days & set(range(10, 21)):
                raise _refusal(column, "seems to pass the end of a month, and needs that month")
            if 0 in days:  # days counted from the survey's start
                return [DAY * int(text) for _, text in column.cells], False
        cells = [(line, text.removesuffix(".0")) for line, text in column.cells]
        return _stamps.dates(cells, column.heading.text)

    def _check_day(self, column: Column, days: list[int]) -> None:
        """Beside a date, it may be a weekday's name, the day of the month, or a count of days."""
        rows = zip(column.cells, days, strict=True)
        pairs = [
            (int(text), moment) for (_, text), moment in rows if re.fullmatch(r"\d{1,4}", text)
        ]
        of_month = all(day == _scales.calendar(moment).day for day, moment in pairs)
        if not of_month and np.ptp([day * DAY - moment for day, moment in pairs]) > 0:
            raise _refusal(column, "disagrees with the date in another column")

    def _count_in_the_day(self, seconds: list[Decimal]) -> bool:
        """Whether plain numbers start again each day, so that they need the days added."""
        if self.days is None or (self.in_records and max(seconds) < DAY / 2):
            return False
        ordered = sorted(zip(self.days, seconds, strict=True))
        return any(b[1] < a[1] for a, b in pairwise(ordered))

    def _with_weeks(self, times: Times, zone: str) -> Times:
        column = self.parts["week"]
        weeks = _unwrapped(list(map(Decimal, self._take("week", 10**4))), 1024)
        if times.clock != NUMBER:
            raise _refusal(column, "needs the seconds of the week beside it")
        if max(times.seconds) >= WEEK + 1:
            if np.ptp(_apart([value // WEEK for value in times.seconds], weeks) % 1024):
                raise _refusal(column, "disagrees with the time")
            times.scale = GPS
            return times
        seconds = _sum(times.seconds, [week * WEEK + _scales.GPS_EPOCH for week in weeks])
        return Times(seconds, DATE, self._offsets(column.cells, zone or GPS, None)[0])

    def _offsets(
        self, cells: list[tuple[int, str]], zone: str, local: list[Decimal] | None
    ) -> tuple[str | None, list[int]]:
        """The scale, and how far ahead of it each time's zone is."""
        zones, column = (
            self.zones or [(line, zone) for line, _ in cells],
            self.parts.pop("zone", None),
        )
        if column and not self.zones:
            # A column named zone alone is more often the map's.
            if column.heading.text.strip().lower() != "zone":
                zones = [(n, "+" * text[:1].isdecimal() + text) for n, text in column.cells]
            elif not any(text[:1].isdecimal() or len(text) == 1 for _, text in column.cells):
                zones = column.cells
        found = []
        for i, cell in enumerate(zones):
            try:
                found.append(_scales.zone(cell[1], None if local is None else local[i]))
            except ValueError as error:
                raise BadCell(cell, "zone", str(error)) from None
            if found[-1][0] != found[0][0] or (found[0][0] is None and cell[1] != zones[0][1]):
                raise BadCell(cell, "zone", f"cannot be tied to line {zones[0][0]}: give offsets")
        offsets = np.array([offset for _, offset in found])
        if local is not None and "/" in zones[0][1]:
            again = [_scales.zone(z[1], t, True)[1] for z, t in zip(zones, local, strict=True)]
            readings = np.array(local, float)[:, None] - np.c_[offsets, again]
            offsets = np.where(
                _summer_time.second_passes(readings, self.order, cells), again, offsets
            )
        return found[0][0], offsets.tolist()


def _day_in_year(moment: int) -> int:
    return moment - _scales.moment(_scales.calendar(moment).year)
