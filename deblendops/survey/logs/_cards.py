"""Logs in fixed columns: SPS source files of revisions 0 and 2.1, and UKOOA P1/90."""

from __future__ import annotations

import re

from ._headings import Column, Heading

# Each field's first and last column, counted from 1 as the standards do.
_SPS = {"x": (47, 55), "y": (56, 65), "julian": (72, 74), "time": (75, 80)}
_LAYOUTS = {
    "SPS 0": {"line": (2, 17), "shot": (18, 25), **_SPS},
    "SPS 2.1": {"line": (2, 11), "shot": (12, 21), **_SPS},
    "P1/90": {
        "line": (2, 13), "vessel": (17, 17), "source": (18, 18), "shot": (20, 25), "x": (47, 55),
        "y": (56, 64), "julian": (71, 73), "time": (74, 79),
    },
}  # fmt: skip
_TIME = r"[ \d]{2}\d[ \d]{5}\d"  # the day of the year, and hhmmss
_P190 = re.compile(rf"S.{{18}}[ \d]{{5}}\d.{{45}}{_TIME} ?")
_SPS_21 = re.compile(r"S[ \d.-]{9}\d *-?\d+(\.\d*)?(?<=.{21})  [ \d]")
_HEADER = re.compile(r"H\d\d[\d ]")


def columns(text: str) -> list[Column] | None:
    """None if this is no such log."""
    lines = [(number, line.rstrip()) for number, line in enumerate(text.split("\n"), 1)]
    headers = [line for _, line in lines if _HEADER.match(line)]
    shots = [(number, line) for number, line in lines if line.startswith("S")]
    first = shots[0][1] if shots else ""
    is_sps = re.match(rf"S.{{70}}{_TIME}", first)
    if not (is_sps or _P190.fullmatch(first)) or re.search("[\t,;|]", first[:80]):
        if not any(re.match(r"H00.{0,30}SPS|H0100", line) for line in headers):
            return None
        if not shots:
            raise ValueError("this SPS or P1/90 file has no S records: give the source file")
        raise ValueError(
            f"line {shots[0][0]} has no day and time in columns 72-80 (SPS) or 71-79 (P1/90): "
            "give the file as shot, and not the plan"
        )
    kind = "P1/90" if not is_sps else "SPS 2.1" if _SPS_21.match(first) else "SPS 0"
    zone, unit = _zone(headers, kind), _unit(headers, kind)
    found = []
    for role, (start, stop) in _LAYOUTS[kind].items():
        cells = [(number, line[start - 1 : stop].strip()) for number, line in shots]
        if role == "time":
            cells = [(number, _clock(line, start - 1, stop)) for number, line in shots]
        pattern = "hhmmss" * (role == "time")
        found.append(Column(Heading(role, role, 0, unit * (role in "xy"), zone, pattern), cells))
    return found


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


def _unit(headers: list[str], kind: str) -> str:
    value = _value(headers, "H2000" if kind == "P1/90" else "H20[0 ]")
    return "ft" if re.search("f[eo]{2}t", value, re.I) else "m"
