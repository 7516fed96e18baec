"""Put a table's times together from all the columns that hold a part of them.

Each such column is used, or found to agree with the rest, or refused. Seconds are decimals.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from decimal import Decimal
from itertools import repeat

import numpy as np

from . import _scales, _stamps, _summer_time
from ._column import DURATION, Column, shown
from ._days import Days, days_of, refusal
from ._headings import PARTS, SECONDS
from ._scales import DAY, GPS, UTC, WEEK

# What a table's times count from: zero, for all that it says; midnight; New Year; or 1900.
NUMBER, TIME_OF_DAY, DAY_OF_YEAR, DATE = "number", "time of day", "day of year", "date"
_ROUND_MIDNIGHT = 600  # seconds; successive shots that would then be so near have passed it
_SMALL = ("milli", "micro", "nano")
_WRITTEN = re.compile(r"\d:\d|\d[-/T_]\d+[-/T_ ]?\d|^\d{7,8} \d{6}")
_WITH_YEAR = r"(19[7-9]|20\d)\d([01]\d[0-3]\d|[0-3]\d\d)[0-2]\d[0-5]\d[0-6]\d([.,]\d*)?"


@dataclass
class Times:
    seconds: np.ndarray
    clock: str = NUMBER
    scale: str | None = None
    notes: list[str] = field(default_factory=list)
    days: Days | None = None  # those that are written beside the times, like the next
    zones: Column | None = None


def read(columns: list[Column], order: np.ndarray) -> Times:
    """`order` sorts the rows by line and shot."""
    wholes = sorted((c for c in columns if c.heading.role == "time"), key=lambda c: c.heading.rank)
    parts: dict[str, Column] = {}
    for column in columns:
        role = column.heading.role
        if column.heading.text.lower() == "ns" and not column.varies:  # the number of samples
            continue
        if role == "unclear":
            raise refusal(column, "looks like a part of the time, but not which")
        if role in PARTS and parts.setdefault(role, column) is not column:
            raise refusal(column, f"says the same as {shown(parts[role].heading.text)}")
    for other in wholes[1:]:  # such as time, and time_ms for what it leaves out
        unit = other.heading.unit
        if unit in _SMALL and unit not in parts and other.decimals().max() * SECONDS[unit] < 1:
            parts[unit] = other
            wholes.remove(other)
    in_records = any(column.heading.role == "record" for column in columns)
    times = _assembled(wholes[0] if wholes else None, parts, in_records, order)
    for other in wholes[1:]:
        times = _reconciled(times, wholes[0], other, order)
    for column in columns:
        if column.heading.role == "other date" and times.clock == TIME_OF_DAY and column.varies:
            raise refusal(column, "may hold the times' day: if so, name it date or jday")
        if column.heading.role == "shift" and _may_lack(times, column):
            times.notes.append(
                f"the column {shown(column.heading.text)} is not added to the times; if they do "
                "not include it, add it to them"
            )
    return times


def _step(values: np.ndarray) -> Decimal:
    """The largest power of ten, up to 1, that divides them all."""
    return Decimal(10) ** min(0, *(value.normalize().as_tuple().exponent for value in values))


def _may_lack(times: Times, column: Column) -> bool:
    """Times that include a dither are more regular without it."""
    try:
        shifts = column.numbers()
    except ValueError:
        return False
    if len(shifts) < 3 or not np.ptp(shifts):
        return False
    seconds = (times.seconds - times.seconds[0]).astype(float)
    own, *without = (
        np.median(np.abs(np.diff(seconds - unit * shifts, 2))) for unit in (0, 1, 1e-3, 1e-6)
    )
    return bool(min(without) >= 0.7 * own)


def _reconciled(times: Times, first: Column, other: Column, order: np.ndarray) -> Times:
    """Of two columns that each hold the whole time, the finer one. They must agree."""
    if not other.varies:
        if re.search("[1-9]", other.texts[0]) and first.varies:
            name = shown(other.heading.text)
            times.notes.append(f"the column {name} is constant, and is not added to the times")
        return times
    second = _assembled(other, {}, False, order)
    apart = (times.seconds - second.seconds).astype(float)
    steps = [float(_step(each.seconds)) for each in (times, second)]
    allowed = 0 if "delay" in other.heading.text.lower() else max(steps)
    if np.ptp((apart - apart[0] + DAY / 2) % DAY) > allowed + 2e-6:
        raise refusal(other, f"disagrees with {shown(first.heading.text)}, or is a part of it")
    return second if steps[1] < steps[0] and np.ptp(apart) > 2e-6 else times


def _unwrapped(values: np.ndarray, period: int) -> np.ndarray:
    """Count on past the period's end, if the values lie round it."""
    ordered = np.sort(rough := values.astype(float))
    gaps = np.diff(ordered, append=ordered[-1])
    if gaps.max() <= period / 2 or ordered[-1] >= period + 1:
        return values
    return np.where(rough <= ordered[gaps.argmax()], values + period, values)


def _assembled(
    whole: Column | None, parts: dict[str, Column], in_records: bool, order: np.ndarray
) -> Times:
    """The steps take their columns out of `parts`."""
    given = [column for column in (whole, *parts.values()) if column]
    named = (c.heading.zone for c in given if c.heading.zone and c.heading.role != "zone")
    zone, column = next(named, ""), given[0]
    times = _from_whole(whole, parts, in_records) if whole else _from_parts(parts)
    _add_fractions(times, parts)
    for role, period in (("hour", 24), ("minute", 60), ("second", 60)):
        if role in parts:  # beside a whole time, they must repeat it
            apart = (times.seconds / SECONDS[role] - parts[role].decimals()).astype(float)
            if np.any((apart + 0.5) % period >= 1.5) and np.ptp(apart) > 1e-6:
                raise refusal(parts[role], "disagrees with the time, or is a part of it")
    days, seconds = days_of(parts, times.days), times.seconds
    zones = times.zones or _zone_column(parts.get("zone"))
    if "week" in parts and (times.clock == NUMBER or days is None):
        return _with_weeks(times, parts["week"], _offsets(zones, zone or GPS, column, order)[0])
    if times.clock == NUMBER and not _count_in_the_day(seconds, days, in_records, order):
        scale = _offsets(zones, zone, column, order)[0]
        weekly = scale == GPS and seconds.max() > WEEK - DAY
        return Times(_unwrapped(seconds, WEEK) if weekly else seconds, NUMBER, scale)
    if days is None:
        clock, local = TIME_OF_DAY, _unwrapped(seconds, DAY)
        if np.ptp(local) > DAY / 2 and seconds.max() < DAY:
            cause = "is ambiguous: the times may pass midnight. Add the date"
            raise column.fault(local.argmax(), cause)
    elif days.years:
        clock, local = DATE, seconds + days.starts
    else:
        clock, local = DAY_OF_YEAR, seconds + days.starts
        local = _unwrapped(local, DAY * (366 if local.max() >= 365 * DAY else 365))
    scale, offsets = _offsets(zones, zone, column, order, local if clock == DATE else None)
    if not (times.zones or (scale and not np.any(offsets)) or ("/" in zone and clock == DATE)):
        _summer_time.require_no_jump(local.astype(float), order, column)
    moments, leaping = local - offsets, (seconds >= DAY) & (seconds < DAY + 1)
    if clock == DATE and scale != GPS and (scale == UTC or leaping.any()):
        leaps = np.array([*map(_scales.leap_seconds, moments - leaping)])
        moments = moments + (leaps - leaps.min())
    return Times(moments, clock, scale)


def _from_parts(parts: dict[str, Column]) -> Times:
    present = [role for role in ("hour", "minute", "second") if role in parts]
    if len(present) == 3:
        hours = parts.pop("hour").decimals(25, whole=True)
        minutes = 60 * hours + parts.pop("minute").decimals(60, whole=True)
        return Times(60 * minutes + parts.pop("second").decimals(61), TIME_OF_DAY)
    if present not in ([], ["second"]):
        raise refusal(parts[present[0]], "needs the hour, minute and second together")
    unit = next(role for role in ("second", *_SMALL) if role in parts)
    return Times(parts.pop(unit).decimals() * SECONDS[unit])


def _from_whole(column: Column, parts: dict[str, Column], in_records: bool) -> Times:
    unit = column.heading.unit
    if not (_WRITTEN.search(column.texts[0]) or not unit and column.matches(_WITH_YEAR).all()):
        values = column.decimals()
        if column.matches(f".*{DURATION}").all():
            return Times(values)
        if unit in ("", "day") and not in_records and _are_serial(values.astype(float)):
            return _from_serial(values, column)
        dated = bool({"date", "day", "julian"} & parts.keys())
        if "hhmmss" not in column.heading.pattern and (unit or not _look_packed(column, dated)):
            return Times(values * SECONDS[unit] if unit else values)
        width = 9 if values.max() >= 10**6 else 6
        column = column.holding(f"{int(v):0{width}}" + f"{v % 1:f}"[1:] for v in values)
    written, seconds, named = zip(*column.each(_stamps.stamp), strict=True)
    times = Times(np.array(seconds), TIME_OF_DAY)
    for what, texts in (("date", written), ("time zone", named)):
        alike = np.array([*map(bool, texts)]) == bool(texts[0])
        column.require(alike, f"and line {column.lines[0]} do not both have a {what}")
    if written[0]:
        times.days = Days(*_stamps.dates(column.holding(written), column.heading.pattern))
    if named[0]:
        times.zones = column.holding(named)
    if "second" in parts and not np.any(times.seconds % 60):
        times.seconds += parts.pop("second").decimals(61)
    return times


def _look_packed(column: Column, dated: bool) -> bool:
    """Whether numbers are hhmmss, perhaps after a day. Their last two digits then skip 60 to 99."""
    values = np.sort(column.numbers())
    if np.any(values % 100 >= 61) or np.any((values // 100 % 100 >= 60) | (values % 1e6 >= 24e4)):
        return False
    widths = {len(re.split("[.,]", text)[0]) for text in column.texts}
    if max(widths) not in (5, 6, 9):
        return False
    gaps, turns = np.diff(values), np.diff(values // 100) > 0
    padded = widths in ({6}, {9}) and column.matches("0.*").any()
    if not turns.any() or np.sum(~turns) < 8:
        return bool((dated and values[-1] > DAY) or (padded and values[-1] > 0))
    at_midnight = values[-1] % 10**6 >= 235900 and values[0] < 100
    return bool(padded or at_midnight or gaps[turns].min() - 40 <= 3 * gaps[~turns].max())


def _are_serial(values: np.ndarray) -> bool:
    """Whether numbers are a spreadsheet's dates. As seconds they would be milliseconds apart."""
    from_1970_to_2100 = 25569 <= values.min() < values.max() < 73050
    return bool(from_1970_to_2100 and np.median(np.diff(np.unique(values))) < 0.005)


def _from_serial(values: np.ndarray, column: Column) -> Times:
    if (step := _step(values) * DAY) > Decimal("1e-4"):
        cause = f"looks like a spreadsheet's serial date, which is rounded to {float(step):g} s"
        raise column.fault(0, f"{cause}: save it as a workbook, or as text in full")
    places = 5 if step < Decimal("1e-6") else 4
    seconds = np.array([round(value % 1 * DAY, places) for value in values])
    days = Days(_scales.SERIAL_EPOCH + values.astype(int) * DAY, True)
    return Times(seconds, TIME_OF_DAY, days=days)


def _add_fractions(times: Times, parts: dict[str, Column]) -> None:
    for role in ("fraction", *_SMALL):
        if (column := parts.pop(role, None)) is None:
            continue
        unit, step = SECONDS.get(role, Decimal(1)), _step(times.seconds)
        values, own = column.decimals() * unit, times.seconds % 1
        if values.max() >= 1:
            raise refusal(column, "reaches a second or more, so it is no fraction of one")
        if not own.any() or (values.max() < 1000 * unit <= step and role != "milli"):
            times.seconds += values
        elif np.abs(values - own).max() > max(step, 0 if role == "fraction" else unit):
            raise refusal(column, "disagrees with the times' own fractions")
        elif _step(values) < step:
            times.seconds += values - own


def _count_in_the_day(
    seconds: np.ndarray, days: Days | None, in_records: bool, order: np.ndarray
) -> bool:
    """Whether plain numbers start again each day, so that they need the days added."""
    rough = seconds.astype(float)
    if rough.max() < DAY + 1 and np.any(np.abs(np.diff(rough[order])) > DAY - _ROUND_MIDNIGHT):
        return True
    if days is None or (in_records and rough.max() < DAY / 2):
        return False
    return bool(np.any(np.diff(rough[np.lexsort((rough, days.starts))]) < 0))


def _with_weeks(times: Times, column: Column, scale: str | None) -> Times:
    weeks = _unwrapped(column.decimals(10**4, whole=True), 1024)
    if times.clock != NUMBER:
        raise refusal(column, "needs the seconds of the week beside it")
    if times.seconds.max() < WEEK + 1:
        return Times(times.seconds + weeks * WEEK + _scales.GPS_EPOCH, DATE, scale)
    if np.ptp((times.seconds // WEEK - weeks).astype(int) % 1024):
        raise refusal(column, "disagrees with the time")
    return replace(times, scale=GPS)


def _zone_column(column: Column | None) -> Column | None:
    if column is None:
        return None
    if column.heading.text.strip().lower() == "zone":  # that alone is more often the map's
        return None if column.matches(r"\d.*|.").any() else column
    return column.holding(re.sub(r"^(?=\d)", "+", text) for text in column.texts)


def _offsets(
    zones: Column | None,
    zone: str,
    column: Column,
    order: np.ndarray,
    local: np.ndarray | None = None,
) -> tuple[str | None, np.ndarray | int]:
    """The scale, and how far ahead of it the `zones` are, or else the one `zone` of all."""
    if zones is None and not zone:
        return None, 0
    zones = zones or column.holding([zone] * len(order))

    def found(again: bool) -> tuple[np.ndarray, np.ndarray]:
        moments = repeat(None) if local is None else local
        scales, offsets = np.array(zones.each(_scales.zone, zones.texts, moments, repeat(again))).T
        return scales, offsets.astype(int)

    scales, offsets = found(False)
    tied = scales == scales[0] if scales[0] else zones.texts == zones.texts[0]
    zones.require(tied, f"cannot be tied to line {zones.lines[0]}: give offsets")
    if local is not None and "/" in zones.texts[0]:
        again = found(True)[1]
        readings = local.astype(float)[:, None] - np.c_[offsets, again]
        offsets = np.where(_summer_time.second_passes(readings, order, column), again, offsets)
    return scales[0] and str(scales[0]), offsets
