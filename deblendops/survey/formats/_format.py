"""Work out how a seismic file is laid out, from its bytes and its size.

segyio must be told the byte order and believes the binary header, so it cannot open files whose
headers are wrong. This module settles those questions instead.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from segyio import BinField, TraceField

from ._samples import FORMATS, IEEE, decode

TEXT, FILE_HEADER, TRACE_HEADER = 3200, 3600, 240
# Byte positions that revision 2 added to the binary header, counted from 1 like segyio's.
EXTENDED_SAMPLES, EXTENDED_INTERVAL = 3269, 3273
_EXTRA_HEADERS, TRACE_COUNT, _FIRST_TRACE, _TRAILERS = 3507, 3513, 3521, 3529


@dataclass(frozen=True)
class Format:
    kind: str  # "SEG-Y", "Seismic Unix" or "NumPy"
    order: str  # ">" or "<"
    code: int  # SEG-Y's sample format
    start: int  # of the first trace
    end: int  # of the last
    samples: int
    header: int = TRACE_HEADER
    dt: float | None = None
    revision: int | None = None
    feet: bool = False
    shape: tuple[int, ...] = ()  # of a NumPy array
    fortran: bool = False
    notes: tuple[str, ...] = ()

    @property
    def stride(self) -> int:
        return self.header + self.samples * FORMATS[self.code][1]

    @property
    def traces(self) -> int:
        return (self.end - self.start) // self.stride

    @property
    def left_over(self) -> int:
        return (self.end - self.start) % self.stride


def _at(file: BinaryIO, offset: int, size: int) -> bytes:
    file.seek(offset)
    return file.read(size)


def _number(data: bytes, position: int, form: str) -> Any:
    """A value at a byte position counted from 1; zero past the end."""
    if len(data) < position - 1 + struct.calcsize(form):
        return 0
    return struct.unpack_from(form, data, position - 1)[0]


def decode_text(block: bytes) -> tuple[str, str]:
    """A text header, and whether it was in ASCII or EBCDIC."""
    readings = [(block.decode("latin-1"), "ASCII"), (block.decode("cp037"), "EBCDIC")]
    return max(readings, key=lambda r: sum(c == " " or (c.isascii() and c.isalnum()) for c in r[0]))


def detect(path: Path) -> Format:
    """Return the reading that the file's size and headers support best."""
    with path.open("rb") as file:
        size, head = file.seek(0, 2), _at(file, 0, FILE_HEADER)
        if head.startswith(b"\x93NUMPY"):
            return _numpy(path)
        readings = [*_segy(file, head, size), *_seismic_unix(head, size)]
        scored = [(_score(file, reading), reading) for reading in readings]
        scored = [(score, r) for score, r in scored if r.kind == "SEG-Y" or score[0] > 0]
        if not scored:
            cause = "is empty" if size == 0 else "is not a seismic file"
            if len(head) < FILE_HEADER and decode_text(head)[0].startswith(("C 1", "C01", "C1 ")):
                cause = "is truncated inside its SEG-Y file header"
            raise ValueError(f"{path} {cause}: expected SEG-Y, Seismic Unix or .npy traces")
        best = max(scored, key=lambda pair: pair[0])[1]
        if best.end <= best.start:
            raise ValueError(f"{path} has SEG-Y headers but no traces: export or copy it again")
        promised = _number(head, TRACE_COUNT, best.order + "Q") if best.revision == 2 else 0
        if best.left_over or best.traces < promised < 2**32:
            raise ValueError(
                f"{path} is truncated, or its traces differ in length: it ends {best.left_over} "
                f"bytes into trace {best.traces + 1}, and a trace of {best.samples} samples takes "
                f"{best.stride}. Copy it again, or export it with traces of one length."
            )
        return _with_interval(best, head, _at(file, best.start, TRACE_HEADER))


def _score(file: BinaryIO, reading: Format) -> tuple[int, bool, int, float]:
    """Whether trace headers recur where they should, the size fits, and the samples look sane."""
    where = reading.start + TraceField.TRACE_SAMPLE_COUNT - 1
    fits, count = reading.left_over == 0 and reading.traces > 0, reading.traces
    marks = {_at(file, where + i * reading.stride, 4) for i in {0, 1, count - 1} if 0 <= i < count}
    mark = min(marks, default=b"")
    if count < 2:
        recurs = int(fits and reading.kind != "SEG-Y" and not mark.decode("latin-1").isprintable())
    else:
        recurs = -1 if len(marks) > 1 else int(any(mark) and not all(32 <= b < 127 for b in mark))
    sane = 0.0
    if reading.kind != "SEG-Y" and count:  # tells the byte order if the count reads alike in both
        raw = _at(file, count // 2 * reading.stride + reading.header, 4 * reading.samples)
        values = np.abs(decode(np.frombuffer(raw, np.uint8)[None], IEEE, reading.order))
        sane = float(np.mean((values == 0) | ((values > 1e-18) & (values < 1e18)))) - 1
    # Headers also recur at multiples of the true stride, so the shortest that works is right.
    return recurs, fits, -reading.stride * (recurs > 0), sane


def _segy(file: BinaryIO, head: bytes, size: int) -> Iterator[Format]:
    for order in "><" if len(head) == FILE_HEADER else "":
        code = _number(head, BinField.Format, order + "H")
        if code not in FORMATS:
            continue
        # Little-endian writers differ on whether the revision is one field or two.
        marks = head[BinField.SEGYRevision - 1 : BinField.SEGYRevision + 1]
        revision = marks[0] or marks[1]
        revision = revision if revision in (1, 2) else 0
        extended, extra, first, trailers = (
            _number(head, position, order + form) * (revision == 2)
            for position, form in (
                (EXTENDED_SAMPLES, "I"), (_EXTRA_HEADERS, "i"),
                (_FIRST_TRACE, "Q"), (_TRAILERS, "i"),
            )
        )  # fmt: skip
        if extra >= 2**16:  # revision 2.1 narrowed the field to its first two bytes
            extra = _number(head, _EXTRA_HEADERS, order + "H")
        stated = extended or _number(head, BinField.Samples, order + "H")
        texts = _extended_texts(file, _number(head, BinField.ExtendedHeaders, order + "h"))
        # Revision 0 leaves the count of text headers unassigned, so it may hold anything.
        starts = [first, FILE_HEADER + TEXT * texts, FILE_HEADER]
        for start in dict.fromkeys(s for s in starts if FILE_HEADER <= s <= size):
            own = _number(
                _at(file, start, TRACE_HEADER), TraceField.TRACE_SAMPLE_COUNT, order + "H"
            )
            for samples in dict.fromkeys(n for n in (stated, own, int(start == size)) if n):
                note = (
                    f"the binary header gives {stated} samples per trace and the trace headers "
                    f"{own}; the file's size supports {samples}"
                )
                yield Format(
                    "SEG-Y", order, code, start, size - TEXT * max(trailers, 0), samples,
                    header=TRACE_HEADER * (1 + max(extra, 0)),
                    revision=revision,
                    feet=_number(head, BinField.MeasurementSystem, order + "H") == 2,
                    notes=(note,) if own not in (0, stated % 2**16) else (),
                )  # fmt: skip


def _extended_texts(file: BinaryIO, stated: int) -> int:
    """A count of -1 means: up to the one that says it is the last."""
    for count in range(1000 if stated == -1 else 0):
        block = _at(file, FILE_HEADER + count * TEXT, TEXT)
        if any("ENDTEXT" in block.decode(code).upper() for code in ("latin-1", "cp037")):
            return count + 1
    return max(stated, 0)


def _seismic_unix(head: bytes, size: int) -> Iterator[Format]:
    for order in "<>":
        if samples := _number(head, TraceField.TRACE_SAMPLE_COUNT, order + "H"):
            yield Format("Seismic Unix", order, IEEE, 0, size, samples)


def _with_interval(reading: Format, head: bytes, trace: bytes) -> Format:
    order = reading.order
    own = _number(trace, TraceField.TRACE_SAMPLE_INTERVAL, order + "h")
    if reading.kind != "SEG-Y":
        return replace(reading, dt=own % 2**16 / 1e6 or None)
    stated = _number(head, BinField.Interval, order + "h")
    if reading.revision == 2 and 1e-3 < _number(head, EXTENDED_INTERVAL, order + "d") < 1e9:
        stated = _number(head, EXTENDED_INTERVAL, order + "d")
    # The header that was right about the number of samples is believed about their interval.
    counted = _number(head, BinField.Samples, order + "H") == reading.samples % 2**16
    chosen = next((v for v in ((stated, own) if counted else (own, stated)) if v > 0), 0)
    if own == stated < 0:  # above 32767 microseconds, and not nonsense
        chosen = own % 2**16
    notes = reading.notes
    if own and abs(own - stated) >= 1:
        notes += (
            f"the binary header gives a sample interval of {stated:g} microseconds and the trace "
            f"headers {own}; using {chosen:g}",
        )
    return replace(reading, dt=chosen / 1e6 or None, notes=notes)


def _numpy(path: Path) -> Format:
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise ValueError(f"{path} is a truncated or unreadable .npy file: {error}") from None
    codes = {(kind, width): code for code, (kind, width, _) in FORMATS.items()}
    code = codes.get((array.dtype.kind, array.itemsize))
    if code is None or array.ndim not in (2, 3) or not array.size:
        raise ValueError(
            f"{path} holds {array.dtype} of shape {array.shape}: "
            "expected real numbers, (shots, [receivers,] samples)"
        )
    return Format(
        "NumPy", ">" if array.dtype.str[0] == ">" else "<", code, array.offset,
        array.offset + array.nbytes, array.shape[-1],
        header=0, shape=array.shape, fortran=not array.flags.c_contiguous,
    )  # fmt: skip
