"""How traces of one length lie in a file."""

from __future__ import annotations

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from ._samples import FORMATS
from ._watching import Watched

TEXT, FILE_HEADER, TRACE_HEADER = 3200, 3600, 240
HEADER_LIMIT = 2**25  # bytes before or after the traces
SEGY, SEISMIC_UNIX, PASSCAL, NUMPY = "SEG-Y", "Seismic Unix", "PASSCAL SEG-Y", "NumPy"
BARE = "SEG-Y without a file header"
FOOT = 0.3048
SAME_RATE = 1e-3  # the relative difference up to which measured rates belong together
# Byte positions that revision 2 added to the binary header, counted from 1 like segyio's.
EXTENDED_SAMPLES, EXTENDED_INTERVAL, BYTE_ORDER = 3269, 3273, 3297
EXTRA_HEADERS, TIME_BASIS, TRACE_COUNT, FIRST_TRACE, TRAILERS = 3507, 3511, 3513, 3521, 3529


class NotSeismic(ValueError):
    """A file of another kind, as opposed to a damaged one."""


@dataclass(frozen=True)
class Format:
    kind: str
    order: str  # ">" or "<"
    code: int  # SEG-Y's sample format
    start: int  # of the first trace
    end: int  # of the last
    samples: int
    header: int = TRACE_HEADER
    dt: float | None = None
    revision: int | None = None
    feet: bool = False
    # Where a header holds the part of its time under a second: byte, type, and counts a second.
    subsecond: tuple[int, str, int] | None = None
    basis: int = 0  # the time basis code of traces that have none of their own
    shape: tuple[int, ...] = ()  # of a NumPy array
    fortran: bool = False
    untimely: str = ""  # why the traces' start times cannot be used, if they cannot
    notes: tuple[str, ...] = ()

    @property
    def width(self) -> int:
        return FORMATS[self.code][1]

    @property
    def stride(self) -> int:
        return self.header + self.samples * self.width

    @property
    def traces(self) -> int:
        return (self.end - self.start) // self.stride

    @property
    def left_over(self) -> int:
        return (self.end - self.start) % self.stride


@dataclass(frozen=True)
class File:
    """`name` is the user's; `path` holds the bytes, unpacked or converted if need be."""

    name: Path
    path: Path
    runs: tuple[Format, ...]  # one for each stretch of traces of one length
    text: str = ""  # stands in for a text header
    seen: Watched | None = None

    def read(self, start: int, stop: int | None = None) -> bytes:
        with self.path.open("rb") as file:
            return bytes_at(file, start, -1 if stop is None else stop - start)

    @property
    def head(self) -> bytes:
        return self.read(0, self.runs[0].start)

    @property
    def trailer(self) -> bytes:
        return self.read(self.runs[-1].end)


def bytes_at(file: BinaryIO, offset: int, size: int) -> bytes:
    file.seek(offset)
    return file.read(size)


def number(data: bytes, position: int, form: str) -> Any:
    """A value at a byte position counted from 1; zero past the end."""
    if len(data) < position - 1 + struct.calcsize(form):
        return 0
    return struct.unpack_from(form, data, position - 1)[0]


def decode_text(block: bytes) -> tuple[str, str]:
    """A text header, and whether it was in ASCII or EBCDIC."""
    readings = [(block.decode("latin-1"), "ASCII"), (block.decode("cp037"), "EBCDIC")]
    return max(readings, key=lambda r: sum(c == " " or (c.isascii() and c.isalnum()) for c in r[0]))
