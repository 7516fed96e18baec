"""Logs in fixed columns: SPS source files of revisions 0 and 2.1, and UKOOA P1/90."""

from __future__ import annotations

import re
from itertools import pairwise

import numpy as np

from . import _text
from ._column import Column
from ._headings import Heading, metres_in

# Each field's first and last column, counted from 1 as the standards do.
_SPS = {"x": (47, 55), "y": (56, 65), "julian": (72, 74), "time": (75, 80)}
_LAYOUTS = {
    "SPS 0": {"line": (2, 17), "shot": (18, 25), "index": (26, 26), **_SPS},
    "SPS 2.1": {"line": (2, 11), "shot": (12, 21), "index": (24, 24), **_SPS},
    "P1/90": {
        "line": (2, 13), "vessel": (17, 17), "source": (18, 18), "shot": (20, 25), "x": (47, 55),
        "y": (56, 64), "julian": (71, 73), "time": (74, 79),
    },
}  # fmt: skip
_TIME = r"[ \d]{2}\d[ \d]{5}\d"  # the day of the year, and hhmmss
_P190 = re.compile(rf"S.{{18}}[ \d]{{5}}\d.{{45}}{_TIME} ?")
_NUMBER = re.compile(r" *-?\d+(\.\d*)? *")
# Files that are easily given by mistake, by the pattern of one of their lines.
_OTHERS = {
    r"OGP,OGP P\d|HC,\d,\d+,\d+,": "a P1/11 file, which is not read: export its S1 records as a "
    "table with the columns shot, time, x and y",
    r"X[^,;\t|\n]{6}[ \d.]{40}[^,;\t|\n]{20}": "an SPS relation file, which holds no firing times: "
    "give the source file, whose records start with S",
    r"R[^,;\t|\n]{45}[ \d.-]{19}": "an SPS receiver file, which holds no firing times: give the "
    "source file, whose records start with S",
}


def columns(text: str) -> list[Column] | None:
    """None if this is no such log."""
    _text.require_few(text.count("\nS") + text.count("\nH"), len(_LAYOUTS["P1/90"]) - 1)
    headers = [found[0].rstrip() for found in re.finditer(r"^H\d\d[\d ].*", text, re.M)]
    starts = [found.start() for found in re.finditer("^S", text, re.M)]
    numbers = 1 + np.cumsum([text.count("\n", a, b) for a, b in pairwise([0, *starts])])
    shots = [line.rstrip() for line in re.findall("^S.*", text, re.M)]
    first = shots[0] if shots else ""
    is_sps = re.match(rf"S.{{70}}{_TIME}", first)
    if not (is_sps or _P190.fullmatch(first)) or re.search("[\t,;|]", first[:80]):
        for pattern, cause in _OTHERS.items():
            if re.search(f"^(?:{pattern})", text[: 2**20], re.M) and not (shots and headers):
                raise ValueError(f"this is {cause}")
        if not any(re.match(r"H00.{0,30}SPS|H0100", line) for line in headers):
            return None
        if not shots:
            raise ValueError("this SPS or P1/90 file has no S records: give the source file")
        raise ValueError(
            f"line {numbers[0]} has no day and time in columns 72-80 (SPS) or 71-79 (P1/90): "
            "give the file as shot, and not the plan"
        )
    kind = _revision(first, _value(headers, "H00")) if is_sps else "P1/90"
    zone, unit, columns = _zone(headers, kind), _unit(headers, kind), []
    for role, (start, stop) in _LAYOUTS[kind].items():
        timed = role == "time"
        cells = (_clock(s, start - 1, stop) if timed else s[start - 1 : stop] for s in shots)
        heading = Heading(role, role, 0, "", zone, "hhmmss" if timed else "", unit)
        columns.append(Column(heading, numbers, "\n".join(map(str.strip, cells))))
    return columns


def _revision(card: str, stated: str) -> str:
    """The `stated` one, unless the `card` holds a point's number only where the other has it."""
    as_21 = _NUMBER.fullmatch(card[11:21]) and not card[21:23].strip()
    if as_21 and _NUMBER.fullmatch(card[17:25]):
        as_21 = bool(re.search(r"2\.?1\b", stated) if stated else _NUMBER.fullmatch(card[1:11]))
    return "SPS 2.1" if as_21 else "SPS 0"


def _clock(line: str, start: int, stop: int) -> str:
    """Some recorders append the milliseconds or microseconds."""
    fraction = re.match(r"\.(\d+)|(\d{6}|\d{3})(?!\S)", line[stop:])
    digits = line[start:stop].replace(" ", "0") if line[start:stop].strip() else ""
    return digits + (f".{fraction[1] or fraction[2]}" if fraction else "")


def _value(headers: list[str], code: str) -> str:
    """A header's value starts in column 33."""
    return next((line[32:].strip(" ;") for line in headers if re.match(code, line)), "")


def _zone(headers: list[str], kind: str) -> str:
    """The clock's time with respect to GMT, where it is stated in hours or by name."""
    value = _value(headers, "H1000" if kind == "P1/90" else "H10[0 ]").upper()
    if hours := re.fullmatch(
        r"(?:GMT|UTC)? *([-+]?) *(\d{1,2}(?::\d\d)?)(?:\.0*)? *(?:H\w*)?", value
    ):
        return f"UTC{hours[1] or '+'}{hours[2]}"
    return value if value in ("GMT", "UTC", "GPS") else ""


def _unit(headers: list[str], kind: str) -> float:
    """The metres in the grid's unit, from its name and from its factor."""
    name = _value(headers, "H2000" if kind == "P1/90" else "H20 ")
    factor = re.search(r"\d*\.\d+|^\d+$", name if kind == "P1/90" else _value(headers, "H201"))
    named = metres_in(re.sub(r"[\d.]", "", name))
    stated = float(factor[0]) if factor else 0.0
    if named and stated and abs(stated / named - 1) > 0.01:
        raise ValueError(
            f"the header's grid unit, {name!r}, contradicts its factor of {stated:g} m"
        )
    if re.search("deg|sec|arc|grad", name, re.I):
        raise ValueError(f"the header's grid unit, {name!r}, is no length: give map coordinates")
    return stated or named or 1.0
