"""From a text table's bytes to its columns."""

from __future__ import annotations

import codecs
import csv
import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from . import _headings
from ._headings import Column, Heading, plain
from ._values import shown

_DELIMITERS = ("\t", ";", ",", "|", "  ", " ")
# A spreadsheet's errors, such as #N/A and #REF!, are cells and not comments.
_COMMENT = re.compile(r'[\s"]*(#(?!N/A|[A-Z/0]+[!?])|%|//|!)')
_LONGEST_LINE = 2**17
LIMIT = 2**28  # bytes of a table
# Its rows, and its cells that are read. Together they keep the reading within 3 GB of memory.
_MOST_ROWS, _MOST_CELLS = 1_500_000, 9_000_000
_SEARCHED = 1000  # lines, for the headings


class NoHeadings(ValueError):
    pass


class TableKind(NamedTuple):
    """What a table lists."""

    roles: Callable[[list[str]], dict[int, Heading]]  # of its headings; none if they are not its
    with_unit: Callable[[str, str], Heading | None]  # reads a heading and the unit under it
    key: str  # the role that names a row
    values: tuple[str, ...]  # roles of which a row has one
    measured: tuple[str, ...]  # those that a row of units may be for
    keys: str  # the pattern of a row's name
    rows: str  # for messages, like the next
    headings: str


SHOTS = TableKind(
    _headings.roles, lambda text, unit: _headings.read(f"{text} ({unit})"), "shot",
    ("time", "second", "milli", "micro"), ("time", *_headings.PARTS), r"[-+\d.,' ]+", "shots",
    "shot (or ffid) and time (or time_s, time_ms)",
)  # fmt: skip


class _Header(NamedTuple):
    kind: TableKind
    line: int
    delimiter: str
    headings: list[str]
    roles: dict[int, Heading]

    def places(self, *roles: str) -> list[int]:
        found = (i for i, heading in self.roles.items() if heading.role in roles)
        return sorted(found, key=lambda i: self.roles[i].rank)


def content(path: Path) -> bytes:
    too_large = ValueError(
        f"the table is past the limit of {LIMIT // 2**20} MiB. Is it the right file? Of a P1/90 "
        "file, keep only the lines that start with H or S"
    )

    def limited(file: Any) -> bytes:
        pieces: list[bytes] = []
        while piece := file.read(2**20):
            pieces.append(piece)
            if len(pieces) > LIMIT // 2**20:
                raise too_large
        return b"".join(pieces)

    if path.stat().st_size > LIMIT:
        raise too_large
    with path.open("rb") as file:
        data = limited(file)
    try:
        return limited(gzip.open(io.BytesIO(data))) if data.startswith(b"\x1f\x8b") else data
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise ValueError(f"this is a truncated or damaged gzip file: {error}") from None


def require_few(rows: int, columns: int) -> None:
    if rows > _MOST_ROWS or rows * columns > _MOST_CELLS:
        raise ValueError(
            f"the table is past the limit of {_MOST_ROWS} rows, or of {_MOST_CELLS} cells that "
            "are read: split the survey"
        )


def decoded(data: bytes) -> str:
    """With any line ends as newlines."""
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
    text = re.sub("[\ufeff\u200b\x00\x1a]+", "", unicodedata.normalize("NFKC", text))
    return re.sub("\r\n?", "\n", text)


def _lines(text: str) -> list[str]:
    require_few(text.count("\n") - _SEARCHED, 1)
    for number, line in enumerate(text.split("\n"), 1):
        if len(line) > _LONGEST_LINE:
            raise ValueError(
                f"line {number} is past the limit of {_LONGEST_LINE} characters: {shown(line)}"
            )
    # A quoted field may hold line breaks. They move to the row's end, which keeps the numbering.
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


def _is_filler(line: str) -> bool:
    return bool(_COMMENT.match(line)) or not re.search(r"\w", line)


def _fit(header: _Header, lines: list[str]) -> int:
    """How many of `lines` are rows under these headings."""
    shot, time = header.places(header.kind.key)[0], header.places(*header.kind.values)[0]
    rows = (_row(line, header) for line in lines if not _is_filler(line))
    least = len(header.headings) if header.delimiter == "  " else max(shot, time) + 1
    full = (row for row in rows if len(row) >= least and not row[time].isalpha())
    return sum(bool(re.fullmatch(header.kind.keys, row[shot])) for row in full)


def _header(lines: list[str], kind: TableKind) -> _Header:
    best: _Header | None = None
    for number, line in enumerate(lines[:_SEARCHED], 1):
        # A title such as "Shot time log" reads as headings too, so the last ones before a row win.
        if best and _fit(best, [line]):
            return best
        readings = []
        for delimiter in _DELIMITERS:
            headings = _split(line.lstrip("#%/! "), delimiter)
            if roles := kind.roles(headings):
                readings.append(_Header(kind, number, delimiter, headings, roles))
        following = lines[number : number + 50]
        found = max(readings, key=lambda reading: _fit(reading, following), default=None)
        if found and not (best and _is_filler(line) and not _is_filler(lines[best.line - 1])):
            best = found
    if best:
        return best
    number, line = next(((i, t) for i, t in enumerate(lines, 1) if not _is_filler(t)), (0, ""))
    if not line:
        raise NoHeadings("the table is empty")
    if not "".join(line.split()).isprintable():
        raise NoHeadings(f"this is not a text table: give one with the columns {kind.headings}")
    for delimiter in _DELIMITERS if kind is SHOTS else ():
        row = _split(line, delimiter)
        if len(row) == 2 and row[0].isdecimal():
            return _Header(
                kind, number - 1, delimiter, ["shot", "time"], _headings.roles(["shot", "time"])
            )
    raise NoHeadings(
        f"found no headings over rows of {kind.rows} (line {number} is {shown(line)}). Name the "
        f"columns {kind.headings}."
    )


def _row(line: str, header: _Header) -> list[str]:
    if '"' not in line:
        line = re.sub(r"(?<=[^\s,;])\s+#.*", "", line)
    row = _split(line, header.delimiter)
    if header.delimiter == " " and header.places("date") and len(row) < len(header.headings):
        return line.split()
    return row


def _with_units(header: _Header, line: str) -> _Header | None:
    """The header that results if `line` is a row of units. It may start with a comment's mark."""
    readings = [_split(line, header.delimiter), _split(line.lstrip("#%/! "), header.delimiter)]
    if header.delimiter.startswith(" "):  # the shots' column may have no unit
        readings += [["", *row] for row in readings]
        readings = [row for row in readings if len(row) == len(header.headings)]
    shot, times = header.places(header.kind.key)[0], header.places(*header.kind.measured)
    for row in readings:
        row = row + [""] * (len(header.headings) - len(row))
        units = [row[i] for i in times if plain(row[i])]
        if not units or re.search(r"\d", row[shot]) or any(re.match(r"\W*\d", u) for u in units):
            continue
        roles, known = dict(header.roles), True
        for i, old in header.roles.items():
            new = header.kind.with_unit(old.text, row[i]) if plain(row[i]) else old
            if new is not None and new.role == old.role:
                alone = _headings.read(f"time {row[i]}")
                clash = old.role == "time" and alone and len({old.unit, alone.unit} - {""}) > 1
                roles[i], known = replace(new, text=old.text, rank=old.rank), known and not clash
            elif old.role == "time":
                known = False
        if known:
            return header._replace(roles=roles)
        if not _is_filler(line) or (row[shot] == "#" and not header.delimiter.startswith(" ")):
            raise ValueError(f"the row of units {shown(line)} does not fit the time's heading")
    return None


def columns(text: str, kind: TableKind = SHOTS) -> tuple[list[Column], str]:
    """Those that mean something, and the delimiter."""
    lines = _lines(text)
    header = _header(lines, kind)
    require_few(len(lines) - _SEARCHED, len(header.roles))
    headings, delimiter = header.headings, header.delimiter
    names = [plain(headings[i]) for i, heading in header.roles.items() if heading.rank < 99]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"line {header.line}: two columns are named {shown(twice[0])}")
    rows: list[tuple[int, list[str]]] = []
    repeats: set[str] = set()
    for number, line in enumerate(lines[header.line :], header.line + 1):
        if line in repeats or _split(line, delimiter) == headings:
            continue
        if not rows and not repeats and (with_units := _with_units(header, line)):
            header = with_units
            repeats.add(line)
            continue
        if _is_filler(line):
            continue
        row = _row(line, header)
        spaced = delimiter.startswith(" ")  # there a missing field shifts the others
        if any(row[len(headings) :]) or (spaced and len(row) < len(headings)):
            hint = ": with decimal commas, separate the fields by semicolons" * (delimiter == ",")
            raise ValueError(
                f"line {number} has {len(row)} fields but the headings have {len(headings)}{hint}"
            )
        row += [""] * (len(headings) - len(row))
        rows.append((number, [row[i] for i in header.roles]))
    if not rows:
        raise NoHeadings(f"the table has headings but no {kind.rows}")
    found = [
        Column(heading, [(number, row[i]) for number, row in rows])
        for i, heading in enumerate(header.roles.values())
    ]
    return found, delimiter
