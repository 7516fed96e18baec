"""Tables of firing times."""

from __future__ import annotations

import codecs
import csv
import os
import re
import unicodedata
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import numpy as np

from . import _values
from ._values import BadCell, Cell

# Where a table has several names for one column, the earliest here is taken.
_NAMES = {
    "shot": "shot ffid fldr fieldrecord shotpoint sp source",
    "time": "time firingtime firetime shottime sourcetime timestamp datetime gpstime utctime "
    "timeutc timegps utc epoch unixtime t0 t delay",
    "record": "record group blend",
    "line": "line vessel sourceline sailline",
    "x": "x sx sourcex shotx easting position",
    "y": "y sy sourcey shoty northing",
    "date": "date",
    "phase": "phase sourcephase sweepphase phaseshift phaserotation",
    "sweep ratio": "sweepratio sweeprateratio rateratio",
}
_TIME_UNITS = {
    name: Decimal(factor)
    for factor, names in {
        "1": "s sec secs second seconds",
        "1e-3": "ms msec millis millisecond milliseconds",
        "1e-6": "us usec micros microsecond microseconds",
        "1e-9": "ns nanoseconds",
    }.items()
    for name in names.split()
}
_LENGTH_UNITS = {"m": 1.0, "metres": 1.0, "meters": 1.0, "km": 1e3, "ft": 0.3048, "feet": 0.3048}
_ANGLE_UNITS = {"deg": 1.0, "degrees": 1.0, "rad": 180 / np.pi, "radians": 180 / np.pi}
_SUFFIXES = {
    "time": ("", *_TIME_UNITS), "x": ("", *_LENGTH_UNITS), "y": ("", *_LENGTH_UNITS),
    "phase": ("", *_ANGLE_UNITS), "sweep ratio": ("",),
}  # fmt: skip
_CODES = {"phase": "phases", "sweep ratio": "sweep_ratios"}
_LABELS = ("", "number", "num", "no", "nr", "id", "name")
_HEADINGS = {
    name + suffix: (role, rank, suffix)
    for role, names in reversed(_NAMES.items())
    for rank, name in enumerate(names.split())
    for suffix in _SUFFIXES.get(role, _LABELS)
}
_Header = tuple[int, str, list[str], dict[str, tuple[int, str]]]
_DELIMITERS = ("\t", ";", ",", "|", "  ", " ")
# A spreadsheet's errors, such as #N/A and #REF!, are cells and not comments.
_COMMENT = re.compile(r'[\s"]*(#(?!N/A|[A-Z/0]+[!?])|%|//|!)')


@dataclass(frozen=True, eq=False)
class ShotTable:
    """A table of firing times, sorted by shot.

    Attributes
    ----------
    shots : ndarray
        The shot numbers.
    times : ndarray
        Seconds after `origin`.
    origin : decimal.Decimal
        The earliest time in seconds, kept apart so that clock times lose no precision.
        Timestamps count from 1900.
    records, lines, positions : ndarray or None
        The optional columns; positions are in metres, (shots,) or (shots, 2).
    phases, sweep_ratios : ndarray or None
        The optional source codes: degrees, and each sweep's rate over the reference's.
    """

    shots: np.ndarray
    times: np.ndarray
    origin: Decimal
    records: np.ndarray | None = None
    lines: np.ndarray | None = None
    positions: np.ndarray | None = None
    phases: np.ndarray | None = None
    sweep_ratios: np.ndarray | None = None

    def __repr__(self) -> str:
        return (
            f"<ShotTable: {len(self.shots)} shots, {self.shots[0]} to {self.shots[-1]}, "
            f"over {self.times.max():g} s>"
        )


def read_table(path: str | os.PathLike[str], *, codes: bool = True) -> ShotTable:
    """Read a text table with the columns ``shot, time`` and optionally ``record, line, x, y``.

    The columns ``phase`` and ``sweep_ratio`` are read too, unless `codes` is False. The delimiter,
    encoding, decimal mark and unit are found from the file. Anything ambiguous raises a ValueError
    that names the line.
    """
    data = Path(path).read_bytes()
    try:
        columns, units, delimiter = _columns(_lines(data))
        for role in _CODES.keys() & columns.keys():
            # A column of words, such as the phases of a project, holds no codes.
            if not codes or all(re.match(r"[^\W\d]|$", text) for _, text in columns[role]):
                del columns[role]
        return _build(columns, units, delimiter)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _lines(data: bytes) -> list[str]:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("this is a spreadsheet file; save it as CSV")
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        text = data.decode("utf-32")
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16")
    elif data[:200].count(0) > len(data[:200]) // 4:
        text = data.decode("utf-16-be" if data[0] == 0 else "utf-16-le", "replace")
    else:
        try:
            text = data.decode("utf-8")
        except UnicodeDecodeError:
            # Digits are the same in every code page, and labels need only stay distinct.
            text = data.removeprefix(codecs.BOM_UTF8).decode("latin-1")
    text = re.sub("[\ufeff\u200b\x00\x1a]", "", unicodedata.normalize("NFKC", text))
    # A quoted field may hold line breaks. They move to the row's end, which keeps the numbering.
    text = re.sub("\r\n?", "\n", text)
    rows = re.compile(
        r'^(?![#%!/])(?:[^"\n]*(?<![^,;\t\n"])"[^"]{0,500}"(?![^,;\t\n"]))+[^"\n]*$', re.M
    )
    return rows.sub(lambda m: m[0].replace("\n", " ") + "\n" * m[0].count("\n"), text).split("\n")


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == "  ":
        return [cell.strip('"') for cell in re.split(r"\s{2,}", line.strip())]
    if delimiter == " ":  # a unit in brackets, and the clock after a date, stay with their field
        fields = re.findall(r'"[^"]*"|\d{4}-\d\d-\d\d \d\d:\S+|\S+(?:\s+[(\[]\S*[)\]])?', line)
        return [cell.strip('"') for cell in fields]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip().strip("'") for cell in cells]


def _plain(heading: str) -> str:
    return re.sub("[^a-z0-9]", "", heading.lower().replace("μ", "u"))


def _roles(headings: list[str], number: int) -> dict[str, tuple[int, str]]:
    """Each role's column and unit, if these are the table's headings."""
    found = [(*_HEADINGS[_plain(h)], i) for i, h in enumerate(headings) if _plain(h) in _HEADINGS]
    if not {"shot", "time"} <= {entry[0] for entry in found}:
        return {}
    roles: dict[str, tuple[int, str]] = {}
    for role, _, unit, column in sorted(found):
        first = roles.setdefault(role, (column, unit))[0]
        if first != column and _plain(headings[first]) == _plain(headings[column]):
            raise ValueError(f"line {number}: two columns are named {headings[column]!r}")
    return roles


def _fit(header: _Header, lines: list[str]) -> int:
    """How many of `lines` are rows under these headings."""
    _, delimiter, headings, roles = header
    rows = (_split(line, delimiter) for line in lines if not _is_filler(line))
    least = len(headings) if delimiter == "  " else max(roles["shot"][0], roles["time"][0]) + 1
    shots = (row[roles["shot"][0]] for row in rows if len(row) >= least)
    return sum(bool(re.fullmatch(r"[-+\d.,' ]+", shot)) for shot in shots)


def _header(lines: list[str]) -> _Header:
    """The number of the headings' line, the delimiter, the headings and their roles."""
    best: _Header | None = None
    for number, line in enumerate(lines[:1000], 1):
        # A title such as "Shot time log" reads as headings too, so the last ones before a row win.
        if best and _fit(best, [line]):
            return best
        readings = []
        for delimiter in _DELIMITERS:
            headings = _split(line.lstrip("#%/! "), delimiter)
            if roles := _roles(headings, number):
                readings.append((number, delimiter, headings, roles))
        following = lines[number : number + 50]
        found = max(readings, key=lambda reading: _fit(reading, following), default=None)
        if found and not (best and _is_filler(line) and not _is_filler(lines[best[0] - 1])):
            best = found
    if best:
        return best
    number, line = next(((i, t) for i, t in enumerate(lines, 1) if not _is_filler(t)), (0, ""))
    if not line:
        raise ValueError("the table is empty")
    if not "".join(line.split()).isprintable():
        raise ValueError("this is not a text table: give one with the columns shot and time")
    for delimiter in _DELIMITERS:
        row = _split(line, delimiter)
        if len(row) == 2 and row[0].isdecimal():
            return number - 1, delimiter, ["shot", "time"], {"shot": (0, ""), "time": (1, "")}
    raise ValueError(
        f"found no headings over rows of shots (line {number} is {line[:60]!r}). Name the columns "
        "shot (or ffid) and time (or time_s, time_ms)."
    )


def _is_filler(line: str) -> bool:
    return bool(_COMMENT.match(line)) or not re.search(r"\w", line)


def _columns(lines: list[str]) -> tuple[dict[str, list[Cell]], dict[str, str], str]:
    start, delimiter, headings, roles = _header(lines)
    columns: dict[str, list[Cell]] = {role: [] for role in roles}
    units = {role: unit for role, (_, unit) in roles.items()}
    for number, line in enumerate(lines[start:], start + 1):
        row = _split(line, delimiter)
        if _is_filler(line) or row == headings:
            continue
        if '"' not in line:
            row = _split(re.sub(r"(?<=[^\s,;])\s+#.*", "", line), delimiter)
        if delimiter == " " and "date" in roles and len(row) < len(headings):
            row = line.split()
        spaced = delimiter.startswith(" ")  # there a missing field shifts the others
        if any(row[len(headings) :]) or (spaced and len(row) < len(headings)):
            hint = ": with decimal commas, separate the fields by semicolons" * (delimiter == ",")
            raise ValueError(
                f"line {number} has {len(row)} fields but the headings have {len(headings)}{hint}"
            )
        row += [""] * (len(headings) - len(row))
        if not columns["shot"] and _plain(row[roles["time"][0]]) in _TIME_UNITS:  # a row of units
            units.update({role: _plain(row[i]) for role, (i, _) in roles.items() if row[i]})
            continue
        for role, (column, _) in roles.items():
            columns[role].append((number, row[column]))
    if not columns["shot"]:
        raise ValueError("the table has headings but no shots")
    return columns, units, delimiter


def _seconds(columns: dict[str, list[Cell]], unit: str, delimiter: str) -> list[Decimal]:
    cells = columns["time"]
    if _values.is_clock(cells[0][1]):
        if "date" in columns and len(cells[0][1].partition(":")[0]) <= 2:
            pairs = zip(columns["date"], cells, strict=True)
            cells = [(n, f"{date} {clock}") for (n, date), (_, clock) in pairs]
        return _values.clock_seconds(cells)
    values = _values.numbers(cells, "time", delimiter)
    for cell, value in zip(cells, values, strict=True):
        if value < 0:
            raise BadCell(cell, "time", "is negative")
    return [value * _TIME_UNITS.get(unit, 1) for value in values]


def _labels(cells: list[Cell], name: str) -> np.ndarray:
    for cell in cells:
        if not cell[1]:
            raise BadCell(cell, name, "is empty")
    if all(re.fullmatch(r"\d{1,18}([.,]0*)?", text) for _, text in cells):
        return np.array([int(re.split("[.,]", text)[0]) for _, text in cells])
    return np.array([text.casefold() for _, text in cells])


def _build(columns: dict[str, list[Cell]], units: dict[str, str], delimiter: str) -> ShotTable:
    columns = {
        role: cells
        for role, cells in columns.items()
        if role in ("shot", "time") or any(text for _, text in cells)
    }
    shots = np.array([int(v) for v in _values.numbers(columns["shot"], "shot", delimiter, True)])
    seconds = _seconds(columns, units["time"], delimiter)
    origin = min(seconds)
    found = {"times": np.array([float(value - origin) for value in seconds])}
    for role in ("record", "line"):
        if role in columns:
            found[role + "s"] = _labels(columns[role], role)
    axes = [
        np.array(_values.numbers(columns[role], role, delimiter), float)
        * _LENGTH_UNITS.get(units[role], 1)
        for role in ("x", "y")
        if role in columns
    ]
    if axes:
        found["positions"] = axes[0] if len(axes) == 1 else np.stack(axes, axis=1)
    for role in _CODES.keys() & columns.keys():
        values = np.array(_values.numbers(columns[role], role, delimiter), float)
        if role == "sweep ratio" and values.min() <= 0:
            raise BadCell(columns[role][values.argmin()], role, "is not positive")
        found[_CODES[role]] = values * _ANGLE_UNITS.get(units[role], 1)
    distinct, first, back = np.unique(shots, return_index=True, return_inverse=True)
    for values in found.values():
        differs = (values != values[first[back]]).reshape(len(shots), -1).any(axis=1)
        if differs.any():
            i = int(differs.argmax())
            earlier = columns["shot"][first[back[i]]][0]
            cause = f"is a duplicate of line {earlier}, with other values"
            raise BadCell(columns["shot"][i], "shot", cause)
    return ShotTable(distinct, origin=origin, **{k: v[first] for k, v in found.items()})
