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

from . import _cards, _clock, _scales, _text, _values, _workbook
from ._headings import ANGLE_UNITS, LENGTH_UNITS, Column
from ._values import BadCell, Cell, shown

_CODES = {"phase": "phases", "sweep ratio": "sweep_ratios"}


@dataclass(frozen=True, eq=False)
class ShotTable:
    """A table of firing times, sorted by shot; by line first, if the numbers restart on each.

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
    points = (
        np.empty((0, 0))
        if table.positions is None
        else table.positions.reshape(len(table.shots), -1).T
    )
    columns: dict[str, Any] = {
        "shot": table.shots, **_written(table),
        "record": table.records, "line": table.lines, "source": table.sources,
        **dict(zip("xy", points, strict=False)),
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

    A table has the columns ``shot, time`` and optionally ``record, line, source, x, y``; the time
    may be spread over several. The columns ``phase`` and ``sweep_ratio`` are read too, unless
    `codes` is False. The delimiter, encoding, decimal mark, unit and zone are found from the file.
    Anything ambiguous raises a ValueError that names the line or the column.
    """
    try:
        data = _text.content(Path(path))
        if _workbook.recognise(data):
            return _from_workbook(data, codes)
        text = _text.decoded(data)
        cards = _cards.columns(text)
        return _build(*((cards, " ") if cards else _text.columns(text)), codes)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _from_workbook(data: bytes, codes: bool) -> ShotTable:
    tables = {}
    for name, text in _workbook.sheets(data, _text.LIMIT).items():
        try:
            tables[name] = _build(*_text.columns(text), codes)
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


def _labels(cells: list[Cell], name: str) -> np.ndarray:
    for cell in cells:
        if not 0 < len(cell[1]) <= 200:
            raise BadCell(cell, name, "is too long for a label" if cell[1] else "is empty")
    if all(re.fullmatch(r"\d{1,18}([.,]0*)?", text) for _, text in cells):
        return np.array([int(re.split("[.,]", text)[0]) for _, text in cells])
    return np.array([text.casefold() for _, text in cells])


def _build(given: list[Column], delimiter: str, codes: bool) -> ShotTable:
    # An empty column says nothing, unless it is the only one that could.
    filled = [column for column in given if any(text for _, text in column.cells)]
    timed = any(column.heading.role in ("time", "second", "milli", "micro") for column in filled)
    columns: dict[str, Column] = {}
    for column in sorted(given, key=lambda column: column.heading.rank):
        if column in filled or column.heading.role == "shot":
            columns.setdefault(column.heading.role, column)
    cells, notes = columns["shot"].cells, list[str]()
    shots = np.array(_values.numbers(cells, "shot", delimiter, "index" not in columns), float)
    shots = shots if np.any(shots % 1) else shots.astype(int)
    if "line" not in columns and "vessel" in columns:
        columns["line"] = columns.pop("vessel")
    found: dict[str, Any] = {
        role + "s": _labels(columns[role].cells, role)
        for role in ("record", "line")
        if role in columns
    }
    order = np.lexsort((shots, found.get("lines", 0 * shots)))
    times = _clock.read(filled if timed else given, delimiter, order)
    if "index" in columns:
        shots, notes = _told_apart(shots, found["lines"], columns["index"].cells)
    for role in _CODES.keys() & columns.keys():
        # A column of words, such as the phases of a project, holds no codes.
        if not codes or all(re.match(r"[^\W\d]|$", text) for _, text in columns[role].cells):
            del columns[role]

    def numbers(role: str, units: dict[str, float]) -> np.ndarray:
        values = np.array(_values.numbers(columns[role].cells, role, delimiter), float)
        return values * units.get(columns[role].heading.unit, columns[role].heading.factor)

    origin = min(times.seconds)
    found |= {"shots": shots, "times": np.array([float(value - origin) for value in times.seconds])}
    if sources := [columns[role].cells for role in ("vessel", "source") if role in columns]:
        joined = [
            (row[0][0], "/".join(text for _, text in row) or "-")
            for row in zip(*sources, strict=True)
        ]
        found["sources"] = _labels(joined, "source")
    if axes := [numbers(role, LENGTH_UNITS) for role in "xy" if role in columns]:
        found["positions"] = axes[0] if len(axes) == 1 else np.stack(axes, axis=1)
    for role in _CODES.keys() & columns.keys():
        found[_CODES[role]] = values = numbers(role, ANGLE_UNITS)
        if role == "sweep ratio" and values.min() <= 0:
            raise BadCell(columns[role].cells[values.argmin()], role, "is not positive")
    about: dict[str, Any] = {
        "clock": times.clock,
        "scale": times.scale,
        "notes": (*times.notes, *notes),
    }
    first = _distinct(found, cells)
    return rows(ShotTable(origin=origin, **found, **about), first)


def _told_apart(
    points: np.ndarray, lines: np.ndarray, indices: list[Cell]
) -> tuple[np.ndarray, list[str]]:
    """Give the earlier firings of a point that was shot again numbers of their own."""
    counts = np.array([int(text) if text.isdecimal() else 1 for _, text in indices])
    keys = np.c_[np.unique(lines, return_inverse=True)[1], points]
    same = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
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


def _distinct(found: dict[str, np.ndarray], cells: list[Cell]) -> np.ndarray:
    """One row of each shot, in order. A row may be repeated, but not contradicted."""
    shots = found["shots"]
    lines = np.unique(found.get("lines", 0 * shots), return_inverse=True)[1]
    keys = np.c_[lines, shots]
    if len(np.unique(keys, axis=0)) == len(np.unique(shots)):
        keys = shots[:, None]
    _, first, back = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    earlier = first[back.ravel()]
    for name, values in list(found.items()):
        differs = (values != values[earlier]).reshape(len(shots), -1).any(axis=1)
        if name == "sources" and differs.any():  # a row for each gun of one shot
            del found[name]
        elif differs.any():
            i = int(differs.argmax())
            cause = f"is a duplicate of line {cells[earlier[i]][0]}, with other {name}"
            raise BadCell(cells[i], "shot", cause)
    return first
