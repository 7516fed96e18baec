"""Tables of firing times."""

from __future__ import annotations

import csv
import io
import math
import os
import re
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from ... import _geometry
from . import _cards, _clock, _headings, _scales, _text, _workbook
from ._column import Column, shown
from ._headings import ANGLE_UNITS, LENGTH_UNITS, TIMES, Heading

_ANGLES = {"longitude": 360, "latitude": 90}  # and their limits
_NO_STEP = 0.02  # between shots: 2 cm, or else 2 km
_CODES = {"phase": "phases", "sweep ratio": "sweep_ratios"}


@dataclass(frozen=True, eq=False)
class ShotTable:
    """A table of firing times, sorted by shot; by line and source first, if they share numbers.

    Attributes
    ----------
    shots : ndarray
        The shot numbers. They are whole, unless an SPS file has points such as 101.5. A point that
        was shot again keeps its number for the last firing; the earlier ones have their index
        written before it, so that 1164 is index 1 of point 164.
    times : ndarray
        Seconds after `origin`.
    origin : decimal.Decimal
        The earliest time in seconds, kept apart so that clock times lose no precision.
        Timestamps count from 1900.
    records, lines, positions : ndarray or None
        The optional columns; positions are in metres, (shots,) or (shots, 2).
    phases, sweep_ratios : ndarray or None
        The optional source codes: degrees, and each sweep's rate over the reference's.
    sources : ndarray or None
        The optional label of each shot's gun, source or vessel.
    clock : str
        What the table gives: a ``"number"``, a ``"time of day"``, a ``"day of year"`` or a
        ``"date"``. `origin` counts from zero, midnight, New Year or 1900 accordingly.
    scale : str or None
        ``"UTC"`` or ``"GPS"``, if the table says. Times in a zone are given in UTC.
    notes : tuple of str
        What a user should know of the reading.
    degrees : ndarray or None
        The longitudes and latitudes, if the table gives its positions so. `positions` are then
        metres east and north of their middle.
    """

    shots: np.ndarray
    times: np.ndarray
    origin: Decimal
    records: np.ndarray | None = None
    lines: np.ndarray | None = None
    positions: np.ndarray | None = None
    phases: np.ndarray | None = None
    sweep_ratios: np.ndarray | None = None
    sources: np.ndarray | None = None
    clock: str = _clock.NUMBER
    scale: str | None = None
    notes: tuple[str, ...] = ()
    degrees: np.ndarray | None = None

    def __repr__(self) -> str:
        return (
            f"<ShotTable: {len(self.shots)} shots, {self.shots[0]} to {self.shots[-1]}, "
            f"over {self.times.max():g} s>"
        )


def rows(table: ShotTable, which: np.ndarray) -> ShotTable:
    """Some of the shots, or all in another order."""
    arrays = {k: v[which] for k, v in vars(table).items() if isinstance(v, np.ndarray)}
    return replace(table, **arrays)


def _written(table: ShotTable) -> dict[str, list[object]]:
    """The columns that give the times on the table's own clock."""
    moments = [table.origin + Decimal(f"{time:.7f}") for time in table.times]
    scale, leaps = table.scale, {_scales.leap_seconds(f(moments)) for f in (min, max)}
    if table.clock == _clock.DATE and scale == _scales.UTC and len(leaps) > 1:
        moments, scale = [moment + min(leaps) for moment in moments], _scales.GPS
    heading = f" ({scale})" * bool(scale)
    if table.clock == _clock.NUMBER:
        return {f"time_s{heading}": [f"{moment:f}" for moment in moments]}
    days = [_scales.calendar(math.floor(moment)) for moment in moments]
    fractions = [f"{moment - math.floor(moment):.7f}"[1:] for moment in moments]
    form = "%Y-%m-%dT" * (table.clock == _clock.DATE) + "%H:%M:%S"
    found: dict[str, list[object]] = {}
    if table.clock == _clock.DAY_OF_YEAR:
        found["jday"] = [max((day - _scales.EPOCH).days + 1, 0) for day in days]
    found[f"time{heading}"] = [f"{a:{form}}{b}" for a, b in zip(days, fractions, strict=True)]
    return found


def as_text(table: ShotTable, corrections: np.ndarray | None = None) -> str:
    """CSV that `read_table` reads. The `corrections` that its times include get a column."""
    axes, points = ("xy", table.positions) if table.degrees is None else (_ANGLES, table.degrees)
    points = np.empty((0, 0)) if points is None else points.reshape(len(table.shots), -1).T
    columns: dict[str, Any] = {
        "shot": table.shots, **_written(table),
        "record": table.records, "line": table.lines, "source": table.sources,
        **dict(zip(axes, points, strict=False)),
        "phase": table.phases, "sweep_ratio": table.sweep_ratios,
        "corrected_by_ms": None if corrections is None else (1e3 * corrections).round(4),
    }  # fmt: skip
    columns = {name: values for name, values in columns.items() if values is not None}
    for name in {"record", "line", "source"} & columns.keys():
        # A spreadsheet would take these for formulas. The apostrophe is dropped on reading.
        columns[name] = [re.sub(r"^(?=\s*[-=+@])", "'", str(label)) for label in columns[name]]
    with io.StringIO() as text:
        csv.writer(text, lineterminator="\n").writerows(
            [columns, *zip(*columns.values(), strict=True)]
        )
        return text.getvalue()


def read_table(path: str | os.PathLike[str], *, codes: bool = True) -> ShotTable:
    """Read a text table, a workbook, an SPS source file or a P1/90 file, of up to 256 MiB.

    A table has the columns ``shot, time`` and optionally ``record, line, source, x, y``, or
    ``longitude, latitude``; the time may be spread over several.
    The columns ``phase`` and ``sweep_ratio`` are read too, unless
    `codes` is False. The delimiter, encoding, decimal mark, unit and zone are found from the file.
    Anything ambiguous raises a ValueError that names the line or the column.
    """
    try:
        data = _text.content(Path(path))
        if _workbook.recognise(data):
            return _from_workbook(data, codes)
        text = _text.decoded(data)
        return _build(_cards.columns(text) or _text.columns(text), codes)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _from_workbook(data: bytes, codes: bool) -> ShotTable:
    tables = {}
    for name, text in _workbook.sheets(data, _text.LIMIT).items():
        try:
            tables[name] = _build(_text.columns(text), codes)
        except _text.NoHeadings:
            continue
        except ValueError as error:
            raise ValueError(f"sheet {shown(name)}, {error}") from None
    if not tables:
        raise ValueError("no sheet has rows under the headings shot (or ffid) and time")
    if len(tables) > 1:
        first, second, *_ = map(shown, tables)
        raise ValueError(f"the sheets {first} and {second} both hold shots: keep one, or join them")
    return tables.popitem()[1]


def _build(given: list[Column], codes: bool) -> ShotTable:
    # An empty column says nothing, unless it is the only one that could.
    filled = [column for column in given if column.filled or column.heading.role == "shot"]
    columns = {c.heading.role: c for c in sorted(filled, key=lambda c: c.heading.rank)[::-1]}
    shots = columns["shot"].numbers(whole="index" not in columns)
    notes: list[str] = []
    shots = shots if np.any(shots % 1) else shots.astype(int)
    if "line" not in columns and "vessel" in columns:
        columns["line"] = columns.pop("vessel")
    found: dict[str, Any] = {r + "s": columns[r].labels() for r in {"record", "line"} & {*columns}}
    if guns := [columns[role] for role in ("vessel", "source") if role in columns]:
        names = map("/".join, zip(*(column.texts for column in guns), strict=True))
        found["sources"] = guns[-1].holding(name or "-" for name in names).labels()
    lines, sources = (_numbered(found.get(name, 0 * shots)) for name in ("lines", "sources"))
    times = _clock.read(filled if columns.keys() & TIMES else given, np.lexsort((shots, lines)))
    origin = times.seconds.min()
    found["times"] = np.fromiter((value - origin for value in times.seconds), float)
    if (points := _points(columns, notes)) is not None:
        notes += _mend_lost_fixes(points, shots, np.c_[lines, sources], columns["shot"])
        found["positions"] = points if points.shape[1] > 1 else points[:, 0]
        if not columns.keys() & {"x", "y"} or _are_degrees(points):
            found |= {"positions": _geometry.on_a_plane(points), "degrees": points}
    for role in _CODES.keys() & columns.keys() if codes else ():
        if not columns[role].matches(r"([^\W\d].*)?").all():  # words are no codes
            found[_CODES[role]] = values = _measured(columns[role], ANGLE_UNITS)
            columns[role].require((values > 0) | (role == "phase"), "is not positive")
    if "index" in columns:
        shots, said = _told_apart(shots, lines, columns["index"])
        notes += said
    first = _distinct(shots, lines, sources, found, columns["shot"])
    about: dict[str, Any] = {"clock": times.clock, "scale": times.scale, "origin": origin}
    return rows(ShotTable(shots, notes=(*times.notes, *notes), **found, **about), first)


def _points(columns: dict[str, Column], notes: list[str]) -> np.ndarray | None:
    """x and y, or else longitude and latitude; NaN for a lost fix."""
    if axes := [_measured(columns[role], LENGTH_UNITS, True) for role in "xy" if role in columns]:
        return np.transpose(axes)
    if not {"longitude", "latitude"} <= columns.keys():
        return None
    try:
        points = np.transpose([columns[role].numbers(lacking=True) for role in _ANGLES])
    except ValueError:
        points = np.full((1, 2), np.inf)
    if not np.any(np.abs(points) > [*_ANGLES.values()]):
        return points
    notes.append("the longitudes and latitudes are not in decimal degrees, and so are not used")
    return None


def _are_degrees(points: np.ndarray) -> bool:
    """No crew fires its shots a few centimetres apart."""
    if points.shape[1] < 2 or len(points) < 3 or np.any(np.abs(points) > [*_ANGLES.values()]):
        return False
    return bool(0 < np.median(np.linalg.norm(np.diff(points, axis=0), axis=1)) < _NO_STEP)


def read_places(path: Path) -> np.ndarray:
    """(places, 2) in metres, from a table with the columns x and y."""

    def roles(headings: list[str]) -> dict[int, Heading]:
        known = enumerate(map(_headings.read, headings))
        found = {i: heading for i, heading in known if heading and heading.role in ("x", "y")}
        return found if any(heading.role == "x" for heading in found.values()) else {}

    kind = _text.TableKind(roles, "x", _text.SHOTS.keys, ("x",), "x and y")
    try:
        given = _text.columns(_text.decoded(_text.content(path)), kind)
        axes = {
            c.heading.role: _measured(c, LENGTH_UNITS)
            for c in sorted(given, key=lambda c: -c.heading.rank)
        }
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return np.c_[axes["x"], axes.get("y", 0 * axes["x"])]


def _numbered(keys: np.ndarray) -> np.ndarray:
    """Labels, or rows of numbers, as their ranks."""
    if keys.ndim == 1:
        return np.unique(keys, return_inverse=True)[1]
    ranks = [_numbered(column) for column in keys.T]
    return _numbered(np.ravel_multi_index(ranks, [own.max() + 1 for own in ranks]))


def _measured(column: Column, units: dict[str, float], lacking: bool = False) -> np.ndarray:
    return column.numbers(lacking=lacking) * units.get(column.heading.unit, column.heading.factor)


def in_line(known: np.ndarray, numbers: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The places of the `wanted` shots, in line with those numbered beside them."""
    numbers, first = np.unique(numbers, return_index=True)
    if len(numbers) < 2:
        return np.tile(known[:1], (len(wanted), 1))
    after = numbers.searchsorted(wanted).clip(1, len(numbers) - 1)
    ahead = ((wanted - numbers[after - 1]) / (numbers[after] - numbers[after - 1]))[:, None]
    return known[first[after - 1]] * (1 - ahead) + known[first[after]] * ahead


def _mend_lost_fixes(
    points: np.ndarray, shots: np.ndarray, lines: np.ndarray, column: Column
) -> list[str]:
    """Fill in the `points` that are NaN along their `lines`, and say so."""
    if not (lost := np.isnan(points).any(axis=1)).any():
        return []
    lines = _numbered(lines)
    for line in np.unique(lines[lost]):
        known, wanted = (lines == line) & ~lost, (lines == line) & lost
        if known.sum() < max(wanted.sum(), 2):
            cause = "has no position, and too few on its line have: fill in x and y, or remove them"
            raise column.fault(wanted.argmax(), cause)
        points[wanted] = in_line(points[known], shots[known], shots[wanted])
    return [
        f"{lost.sum()} shot(s) have no position, the first on line {column.lines[lost.argmax()]} "
        "of the table. They are put in line with those beside them"
    ]


def _told_apart(
    points: np.ndarray, lines: np.ndarray, indices: Column
) -> tuple[np.ndarray, list[str]]:
    """Give the earlier firings of a point that was shot again numbers of their own."""
    counts = np.array([int(text) if text.isdecimal() else 1 for text in indices.texts])
    same = _numbered(np.c_[lines, points])
    last = np.zeros(same.max() + 1, int)
    np.maximum.at(last, same, counts)
    if not (earlier := counts < last[same]).any():
        return points, []
    numbers = points + earlier * np.maximum(counts, 1) * 10 ** len(str(int(np.abs(points).max())))
    first = int(earlier.argmax())
    return numbers, [
        f"{earlier.sum()} firing(s) were shot again, and are numbered by their index and point: "
        f"{numbers[first]:.10g} is the earlier firing of point {points[first]:.10g}"
    ]


def _distinct(
    shots: np.ndarray, lines: np.ndarray, sources: np.ndarray, found: dict[str, Any], column: Column
) -> np.ndarray:
    """One row of each shot, in order. A row may be repeated, but not contradicted.

    A shot is known by its number; and by its line or its source too, if those share numbers.
    """
    keys, on_lines = _numbered(shots), _numbered(np.c_[lines, shots])
    if on_lines.max() > keys.max():
        keys = on_lines
    if _numbered(np.c_[keys, found["times"]]).max() > keys.max():
        keys = _numbered(np.c_[lines, sources, shots])
    first = np.unique(keys, return_index=True)[1]
    earlier = first[keys]
    for name, values in list(found.items()):
        differs = (values != values[earlier]).reshape(len(shots), -1).any(axis=1)
        if name == "sources" and differs.any():  # a row for each gun of one shot
            del found[name]
        elif differs.any():
            row = differs.argmax()
            cause = f"is a duplicate of line {column.lines[earlier[row]]}, with other {name}"
            raise column.fault(row, cause)
    return first
