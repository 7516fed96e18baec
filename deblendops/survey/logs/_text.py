"""From a text table's bytes to its columns."""

from __future__ import annotations

import csv
import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import charset_normalizer
import numpy as np

from . import _headings
from ._column import Column, shown
from ._headings import Heading, plain

LIMIT = 2**28  # bytes of a table
_MOST_ROWS, _MOST_CELLS = 1_500_000, 9_000_000
_LONGEST_LINE = 2**17
_SEARCHED = 1000  # lines, for the headings
# Digits are the same in every code page, and labels need only stay distinct.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "latin_1"]
_DELIMITERS = ("\t", ";", ",", "|", "  ", " ")
# No row at all, or a comment. A spreadsheet's errors, such as #N/A and #REF!, are cells.
_FILLER = re.compile(r'[\s"]*(#(?!N/A|[A-Z/0]+[!?])|%|//|!)|[^\w]*$')
_MEASURED = ("time", *_headings.PARTS, "x", "y", "z", "longitude")  # roles that may have a unit
_TOTAL = re.compile(r"((?i:(sub|grand )?totals?|average)|[Ss]um|[Mm]ean|[Cc]ount)( .*|:)?")


class NoHeadings(ValueError):
    pass


class TableKind(NamedTuple):
    """What a table lists."""

    roles: Callable[[list[str]], dict[int, Heading]]  # of its headings; none if they are not its
    key: str  # the role that names a row
    keys: str  # the pattern of such a name
    values: tuple[str, ...]  # roles of which a row has one
    headings: str  # for messages


SHOTS = TableKind(
    _headings.roles, "shot", r"[-+\d.,' ]+", _headings.TIMES,
    "shot (or ffid) and time (or time_s, time_ms)",
)  # fmt: skip


def content(path: Path) -> bytes:
    try:
        with path.open("rb") as file, gzip.open(file) as unpacked:
            read = unpacked.read if file.peek(2)[:2] == b"\x1f\x8b" else file.read
            data = b"".join(read(2**20) for _ in range(LIMIT // 2**20 + 1))
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise ValueError(f"this is a truncated or damaged gzip file: {error}") from None
    if len(data) > LIMIT:
        raise ValueError(
            f"the table is past the limit of {LIMIT // 2**20} MiB. Is it the right file? Of a "
            "P1/90 file, keep only the lines that start with H or S"
        )
    return data


def decoded(data: bytes) -> str:
    """With any line ends as newlines, and without the characters that do not show."""
    text = str(charset_normalizer.from_bytes(data, cp_isolation=_ENCODINGS, threshold=1e9).best())
    text = re.sub("[\ufeff\u200b\x00\x1a]+", "", unicodedata.normalize("NFKC", text))
    return re.sub("\r\n?", "\n", text)


def require_few(rows: int, columns: int) -> None:
    if rows > _MOST_ROWS or rows * columns > _MOST_CELLS:
        raise ValueError(
            f"the table is past the limit of {_MOST_ROWS} rows, or of {_MOST_CELLS} cells that "
            "are read: split the survey"
        )


def _rows(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each with the count of lines up to its end."""
    if delimiter == "  ":
        lines = (re.sub(r"\s{2,}", "\t", line.strip()) for line in lines)
    elif delimiter == " ":  # a unit in brackets stays with its heading
        lines = (re.sub(r" (?=[(\[])", "", " ".join(line.split())) for line in lines)
    reader = csv.reader(lines, delimiter=delimiter.replace("  ", "\t"), skipinitialspace=True)
    try:
        for row in reader:
            yield reader.line_num, [cell.strip().strip("'") for cell in row]
    except csv.Error as error:
        raise ValueError(f"a quotation mark is never closed: {error}") from None


def _split(line: str, delimiter: str) -> list[str]:
    return next(_rows([line], delimiter))[1]


class _Header(NamedTuple):
    kind: TableKind
    line: int
    delimiter: str
    headings: list[str]
    roles: dict[int, Heading]

    def place(self, *roles: str) -> int:
        found = (i for i, heading in self.roles.items() if heading.role in roles)
        return min(found, key=lambda i: self.roles[i].rank)

    def fit(self, lines: list[str]) -> int:
        """How many of `lines` are rows under these headings."""
        key, value = self.place(self.kind.key), self.place(*self.kind.values)
        least = len(self.headings) if self.delimiter == "  " else max(key, value) + 1
        rows = (_split(line, self.delimiter) for line in lines if not _FILLER.match(line))
        full = (row for row in rows if len(row) >= least and not row[value].isalpha())
        return sum(bool(re.fullmatch(self.kind.keys, row[key])) for row in full)

    def with_units(self, line: str) -> _Header | None:
        """The header that results if `line` is a row of units, which may be a comment."""
        count = len(self.headings)
        rows = [_split(text, self.delimiter) for text in (line, line.lstrip("#%/! "))]
        if self.delimiter[0] == " ":  # the first column may have no unit
            rows = [row for row in (*rows, *(["", *row] for row in rows)) if len(row) == count]
        for row in rows:
            units = {i: row[i] for i in self.roles if i < len(row) and plain(row[i])}
            key = units.pop(self.place(self.kind.key), "")
            measured = any(self.roles[i].role in _MEASURED for i in units)
            if not measured or re.search(r"\d", key) or any(re.match(r"\W*\d", u) for u in row):
                continue
            roles = {i: self._in_unit(i, unit) for i, unit in units.items()}
            if all(new or self.roles[i].role != "time" for i, new in roles.items()):
                return self._replace(roles=self.roles | {i: h for i, h in roles.items() if h})
            if not _FILLER.match(line) or row[0] == "#" and self.delimiter[0] != " ":
                raise ValueError(f"the row of units {shown(line)} does not fit the time's heading")
        return None

    def _in_unit(self, place: int, unit: str) -> Heading | None:
        old, headings = self.roles[place], list(self.headings)
        headings[place] += f" ({unit})"
        new, alone = self.kind.roles(headings).get(place), _headings.read(f"time {unit}")
        clash = old.role == "time" and alone and len({old.unit, alone.unit} - {""}) > 1
        if new is None or new.role != old.role or clash:
            return None
        return replace(new, text=old.text, rank=old.rank)


def _header(lines: list[str], kind: TableKind) -> _Header:
    """The delimiter is the one under which the headings mean something, and most rows fit."""
    best: _Header | None = None
    for number, line in enumerate(lines[:_SEARCHED], 1):
        # A title such as "Shot time log" reads as headings too, so the last ones before a row win.
        if best and best.fit([line]):
            break
        splits = ((mark, _split(line.lstrip("#%/! "), mark)) for mark in _DELIMITERS)
        tried = (_Header(kind, number, mark, row, kind.roles(row)) for mark, row in splits)
        readings = [header for header in tried if header.roles]
        found = max(readings, key=lambda one: one.fit(lines[number:][:50]), default=None)
        if found and not (best and _FILLER.match(line) and not _FILLER.match(lines[best.line - 1])):
            best = found
    if best:
        return best
    number, line = next(((i, t) for i, t in enumerate(lines, 1) if not _FILLER.match(t)), (0, ""))
    if not line:
        raise NoHeadings("the table is empty")
    if not "".join(line.split()).isprintable():
        raise NoHeadings(f"this is not a text table: give one with the columns {kind.headings}")
    for delimiter in _DELIMITERS if kind is SHOTS else ():
        row, headings = _split(line, delimiter), ["shot", "time"]
        if len(row) == 2 and row[0].isdecimal():
            return _Header(kind, number - 1, delimiter, headings, kind.roles(headings))
    raise NoHeadings(
        f"found no headings over rows of {kind.key}s (line {number} is {shown(line)}). Name the "
        f"columns {kind.headings}."
    )


def _cells(header: _Header, lines: list[str], units: str) -> Iterator[tuple[int, list[str]]]:
    """Each row with its line, and with a cell for every heading."""
    count = len(header.headings)
    spaced = header.delimiter[0] == " "  # there a missing field shifts the others
    dated = any(heading.role == "date" for heading in header.roles.values())

    def bare(line: str) -> str:
        if line == units or (_FILLER.match(line) and re.search(r'\w|^[^"]*$', line)):
            return ""  # but a lone quotation mark may close a cell of several lines
        if "#" in line and '"' not in line:
            line = re.sub(r"(?<=[^\s,;])\s+#.*", "", line)
        if header.delimiter == " " and not dated:  # the clock after a date stays with it
            line = re.sub(r"(\d{4}-\d\d-\d\d) (?=\d\d:)", r"\1T", line)
        return line

    before, end = "", header.line
    for number, row in _rows(map(bare, lines[header.line :]), header.delimiter):
        start, end = end, number + header.line
        if end > start + 1 and header.fit(
            [line for line in lines[start + 1 : end] if '"' not in line]
        ):
            raise ValueError(f"line {start + 1} opens a quotation that takes in the rows after it")
        first = next(filter(None, row), "")
        total = before and first != before and _TOTAL.fullmatch(first)  # and not a company's name
        if not first or row == header.headings or total:
            continue
        before = first
        if any(row[count:]) or (spaced and len(row) < count):
            hint = ": with decimal commas, separate the fields by semicolons"
            raise ValueError(
                f"line {start + 1} has {len(row)} fields but the headings have {count}"
                + (hint if header.delimiter == "," else "")
            )
        yield start + 1, row + [""] * (count - len(row))


def columns(text: str, kind: TableKind = SHOTS) -> list[Column]:
    """Those that mean something."""
    require_few(text.count("\n") - _SEARCHED, 1)
    lines = text.split("\n")
    if len(longest := max(lines, key=len)) >= _LONGEST_LINE:
        number = lines.index(longest) + 1
        raise ValueError(f"line {number} is past the limit of {_LONGEST_LINE} characters")
    header, units = _header(lines, kind), ""
    require_few(len(lines) - _SEARCHED, len(header.roles))
    names = [plain(heading.text) for heading in header.roles.values() if heading.rank < 99]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"line {header.line}: two columns are named {shown(twice[0])}")
    for line in lines[header.line :]:
        if with_units := header.with_units(line):
            header, units = with_units, line
        if with_units or not _FILLER.match(line):
            break
    numbers, texts = [], {place: io.StringIO() for place in header.roles}
    for number, row in _cells(header, lines, units):
        numbers.append(number)
        for place, cells in texts.items():
            cells.write(row[place] + "\n")
    if not numbers:
        raise NoHeadings(f"the table has headings but no {kind.key}s")
    return [
        Column(heading, np.array(numbers), texts[place].getvalue()[:-1], header.delimiter == ";")
        for place, heading in header.roles.items()
    ]
