"""What a column's heading says: its role, its unit, and for a time the clock that it is on."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache

# Where a table has several names for one column, the earliest here is taken.
_NAMES = {
    "shot": "shot ffid fldr fieldrecord shotpoint sp sourcepoint point",
    "record": "record group blend",
    "line": "line sourceline sailline shotline",
    "vessel": "vessel",
    "source": "source gun gunarray sourcearray array src",
    "x": "x sx sourcex shotx easting position",
    "y": "y sy sourcey shoty northing",
    "longitude": "longitude lon long lng sourcelongitude sourcelon shotlongitude shotlon",
    "latitude": "latitude lat sourcelatitude sourcelat shotlatitude shotlat",
    "phase": "phase sourcephase sweepphase phaseshift phaserotation",
    "sweep ratio": "sweepratio sweeprateratio rateratio",
}
LENGTH_UNITS = {"m": 1.0, "metres": 1.0, "meters": 1.0, "km": 1e3, "ft": 0.3048, "feet": 0.3048}
_SPELLED = {
    "centimet|^cm$": 0.01, "millimet|^mm$": 1e-3, "kilomet|^km$": 1e3, "met(er|re)|^m$": 1.0,
    "(us|survey).*(f[eo]{2}t|ft)|ftus": 1200 / 3937, "f[eo]{2}t|^ft$": 0.3048, "yard|^yd$": 0.9144,
    "inch|^in$": 0.0254,
}  # fmt: skip
ANGLE_UNITS = {"deg": 1.0, "degrees": 1.0, "rad": 180 / math.pi, "radians": 180 / math.pi}
_SUFFIXES = {
    "x": ("", *LENGTH_UNITS), "y": ("", *LENGTH_UNITS), "phase": ("", *ANGLE_UNITS),
    "sweep ratio": ("",), "longitude": ("", "deg", "degrees"), "latitude": ("", "deg", "degrees"),
}  # fmt: skip
_LABELS = ("", "number", "num", "no", "nr", "nb", "id", "name")
_HEADINGS = {
    name + suffix: (role, rank, suffix)
    for role, names in reversed(_NAMES.items())
    for rank, name in enumerate(names.split())
    for suffix in _SUFFIXES.get(role, _LABELS)
}

# The headings of a time and its parts are put together from these words.
_TIME_WORDS = {
    "time": "time times timestamp stamp datetime clock timebreak tb ftb epoch t0 t delay tod sod "
    "sow tow hhmmss hms",
    "date": "date ymd yyyymmdd yymmdd ddmmyyyy ddmmyy mmddyyyy mmddyy yyyyddd yyyyjjj",
    "year": "year yr yyyy yy",
    "month": "month mon mo",
    "day": "day days dd dom",
    "julian": "julian jul jday julday jd doy yday ddd jjj",
    "week": "week wk wn",
    "hour": "hour hours hr hrs hh",
    "minute": "minute minutes min mins mi mn",
    "mm": "mm",
    "second": "second seconds sec secs ss s",
    "milli": "millisecond milliseconds millisec millisecs millis milli msec msecs ms",
    "micro": "microsecond microseconds microsec microsecs micros micro usec usecs us",
    "nano": "nanosecond nanoseconds nanosec nanosecs nanos nano nsec nsecs ns",
    "fraction": "fraction fractional frac subsecond subseconds subsec sub",
    "zone": "timezone zone tz offset basis scale system",
    "leap": "leap",
    "GPS": "gps gpst gnss",
    "UTC": "utc gmt zulu z",
    "Unix": "unix posix",
    "": "shot source src sp firing fire fired trigger actual local of the in since part "
    "number num no iso 8601 break sss ssss calendar decimal",
}
_MEANINGS = {word: meaning for meaning, words in _TIME_WORDS.items() for word in words.split()}
_LONGEST_FIRST = sorted(_MEANINGS, key=len, reverse=True)
_TIME_RANKS = re.findall(
    r"\w+",
    "time firingtime firetime shottime sourcetime timestamp datetime gpstime utctime timeutc "
    "timegps utc epoch unixtime t0 t",
)
SECONDS = {
    "week": Decimal(604800), "day": Decimal(86400), "hour": Decimal(3600), "minute": Decimal(60),
    "second": Decimal(1), "milli": Decimal("1e-3"), "micro": Decimal("1e-6"),
    "nano": Decimal("1e-9"),
}  # fmt: skip
TIMES = ("time", "second", "milli", "micro")  # a shot table has one of these roles
PARTS = (*SECONDS, "date", "year", "month", "julian", "fraction", "zone", "unclear")
# Such as hh:mm:ss.sss or dd/mm/yyyy; and such as UTC+2, CEST or Europe/Oslo.
_PATTERN = re.compile(
    r"(?<![a-z])(?!yyyy\b(?!\W*[mdj]))(?:(?:yy|yyyy|mm|dd|ddd|jjj)\W?){2,3}(?![a-z])|hh\W?mm\W?ss(?:\W?(?:s+|f+|mmm|ms|us)\b)?"
)
_ZONE = re.compile(
    r"(?:UTC|GMT) ?[-+]\d[\d:]*|[-+]\d\d:?\d\d|\b[A-Z]{1,3}[SDE]T\b|\b[A-Z][a-z]+/[A-Z]\w+"
)


@dataclass(frozen=True)
class Heading:
    text: str
    role: str
    rank: int = 0
    unit: str = ""  # for a time, a key of SECONDS
    zone: str = ""  # "GPS", "Unix", or anything that a zone may be written as
    pattern: str = ""  # the digits' order, such as "ddmmyyyy" or "hhmmss"
    factor: float = 1.0  # for a length, the metres in a unit that a file's header names


def plain(text: str) -> str:
    return re.sub("[^a-z0-9]", "", text.lower().replace("μ", "u"))


def metres_in(unit: str) -> float | None:
    """Of a unit of length that is named or spelled out."""
    return next((size for name, size in _SPELLED.items() if re.search(name, plain(unit))), None)


def _meanings(word: str, filler: bool = False) -> list[str] | None:
    """Those of the time words that `word` is made of, if it is."""
    if not word:
        return []
    for known in _LONGEST_FIRST:
        # Single letters would spell out anything, and "shots" is no shot's seconds.
        whole = len(known) > 1 or (known == word != "t" and not filler)
        if not (whole and word.startswith(known)):
            continue
        if (rest := _meanings(word[len(known) :], not _MEANINGS[known])) is not None:
            return [_MEANINGS[known], *rest]
    return None


@lru_cache(maxsize=1024)
def read(text: str) -> Heading | None:
    """None for a column that has no bearing on the shots."""
    if len(text) > 80:
        return None
    if found := _HEADINGS.get(plain(text)):
        return Heading(text, *found)
    if plain(text) == "timestandard":
        return Heading(text, "zone")
    zone = match[0] if (match := _ZONE.search(text)) and match[0] != "GPST" else ""
    rest = (text.replace(zone, " ") if zone else text).lower()
    pattern = plain("".join(_PATTERN.findall(rest)))
    words = [plain(word) for word in re.split(r"[\W_]+", _PATTERN.sub(" ", rest))]
    meanings = [["time"] if word == "t" else _meanings(word) for word in words]
    said = {meaning for some in meanings for meaning in some or ()}
    said |= {"time" if "hh" in pattern else "date"} if pattern else set()
    if None in meanings:  # such as "uphole time" or "drilling date"
        dated = said & {"date", "day", "julian", "week", "year"}
        if re.search("delay|dither|jitter", rest):
            return Heading(text, "shift")
        return Heading(text, "other date") if dated else None
    zone = zone or next((scale for scale in ("GPS", "Unix", "UTC") if scale in said), "")
    role, unit = _time_role(said - {"", "GPS", "Unix", "UTC"}, bool(zone), plain(text))
    ending = "([mun]?s|[mun]?sec.*|m.*s)?"
    ranks = (i for i, stem in enumerate(_TIME_RANKS) if re.fullmatch(stem + ending, plain(text)))
    rank = next(ranks, len(_TIME_RANKS) + ("delay" in words))
    return Heading(text, role, rank, unit, zone, pattern) if role else None


def _time_role(said: set[str], on_a_clock: bool, name: str) -> tuple[str, str]:
    """The role, and the unit if that is "time"."""
    small = [unit for unit in ("milli", "micro", "nano") if unit in said]
    unit = next((unit for unit in (*small, "second") if unit in said), "")
    if "zone" in said:  # an offset or a scale alone is no time's
        sure = "time" in said or on_a_clock or "timezone" in name or "tz" in name
        if sure and unit:
            return "unclear", ""
        return "zone" if sure or name == "zone" else "", ""
    if "leap" in said or len(small) > 1:
        return "unclear", ""
    if "fraction" in said:
        return small[0] if small else "fraction", ""
    if "time" in said or (unit and said & {"day", "week"}):  # such as "seconds of day"
        whole = next((u for u in ("minute", "hour") if u in said), "day" * name.endswith("days"))
        return "time", unit or whole
    if "julian" in said or said == {"day", "year"}:
        return "julian", ""
    if small:
        return small[0], ""
    if not said:
        height = re.fullmatch("(source|shot|src|sp)?z", name)  # and not the zone Z
        return "time" if on_a_clock and not height else "", ""
    if said == {"day", "month"} or said == {"day", "week"}:
        return "day" * ("month" in said), ""  # a weekday says nothing new
    return said.pop() if len(said) == 1 else "unclear", ""


def roles(headings: list[str]) -> dict[int, Heading]:
    """The columns that mean something, by their places, if these are a shot table's headings."""
    names = [plain(text) for text in headings]
    found = {i: heading for i, text in enumerate(headings) if (heading := read(text))}

    def recast(i: int, role: str) -> None:
        found[i] = Heading(headings[i], role, 99, zone=found[i].zone if i in found else "")

    def having(*wanted: str) -> list[int]:
        return [i for i, heading in found.items() if heading.role in wanted]

    if {"h", "m", "s"} <= set(names):
        recast(names.index("h"), "hour")
        recast(names.index("m"), "minute")
    for i in having("mm"):
        recast(i, "minute" if any(hour < i for hour in having("hour")) else "month")
    if not having("shot"):  # a table with no other number for its shots calls them sources
        for i in having("source"):
            if names[i].startswith("source") and "array" not in names[i]:
                recast(i, "shot")
    for word in ("file", "record"):  # or files, or records
        for i, name in enumerate(names):
            if not having("shot") and name in (word + label for label in _LABELS):
                recast(i, "shot")
    return found if having("shot") and having(*TIMES) else {}
