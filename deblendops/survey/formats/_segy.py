"""Work out how SEG-Y or Seismic Unix traces are laid out, from the file's bytes and its size.

segyio must be told the byte order and believes the binary header, so it cannot open files whose
headers are wrong. This module weighs every reading that the headers suggest, and if none holds,
those that the size allows.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np
from segyio import BinField, TraceField

from . import _format, _samples
from ._channels import unrounded
from ._format import (
    BARE,
    FILE_HEADER,
    HEADER_LIMIT,
    PASSCAL,
    SEGY,
    SEISMIC_UNIX,
    TEXT,
    TRACE_HEADER,
    Format,
    NotSeismic,
    bytes_at,
    decode_text,
    number,
)
from ._samples import FORMATS, IEEE, INT16, INT32

_COUNT, _INTERVAL = TraceField.TRACE_SAMPLE_COUNT, TraceField.TRACE_SAMPLE_INTERVAL
_EXTENSION = "SEG00001"  # ends revision 2's first extra trace header, which holds these:
_LONG_COUNT, _NANOSECONDS, _LONG_INTERVAL = (TRACE_HEADER + at for at in (137, 141, 145))
_PASSCAL_INTERVAL, _PASSCAL_FORM, _PASSCAL_MILLISECONDS, _PASSCAL_COUNT = 201, 205, 207, 229
_MOST_HEADERS = 256  # on one trace
_FIXED_POINT = 4  # the one sample format that the standard has withdrawn


def read(path: Path, name: Path) -> tuple[Format, ...]:
    """Return the reading that the file's size and headers support best."""
    with path.open("rb") as file:
        size, head = file.seek(0, 2), bytes_at(file, 0, FILE_HEADER)
        stated = [*_stated(file, head, size)]
        score, best = _best(file, [*(r for r in stated if r.code), *_headerless(head, size)])
        if best is None or score[0] < 0 or not score[1]:
            if best is not None and (runs := _walk(file, best)):
                return _finished(file, head, runs, name)
            others = [other for reading in stated for other in _by_size(file, head, reading)]
            best = _best(file, [best, *others] if best else others)[1]
        if best is None:
            raise _refusal(head, size, name)
        if best.end <= best.start:
            raise ValueError(f"{name} has SEG-Y headers but no traces: export or copy it again")
        if best.left_over:
            raise ValueError(
                f"{name} is truncated: it ends {best.left_over} bytes into trace "
                f"{best.traces + 1}, and a trace of {best.samples} samples takes {best.stride}. "
                "Copy or export it again."
            )
        return _finished(file, head, [best], name)


def _refusal(head: bytes, size: int, name: Path) -> ValueError:
    expected = "expected SEG-Y, Seismic Unix, .npy, miniSEED, SAC, SEG-2 or nodal SEG-D traces"
    if decode_text(head)[0].startswith(("C 1", "C01", "C1 ")):
        if len(head) < FILE_HEADER:
            return ValueError(f"{name} is truncated inside its SEG-Y file header")
        if number(head, BinField.Format, ">H") == _FIXED_POINT:
            return ValueError(f"{name} holds fixed-point samples with gain: export it as floats")
    return NotSeismic(f"{name} {'is not a seismic file' if size else 'is empty'}: {expected}")


def _best(file: BinaryIO, readings: list[Format]) -> tuple[tuple[float, ...], Format | None]:
    scored = [(_score(file, reading), reading) for reading in readings]
    scored = [(score, r) for score, r in scored if r.kind == SEGY or score[0] > 0]
    return max(scored, key=lambda pair: pair[0], default=((), None))


def _score(file: BinaryIO, reading: Format) -> tuple[float, ...]:
    """Whether trace headers recur where they should, the size fits, and the samples look sane."""
    where = reading.start + _COUNT - 1
    fits, count = reading.left_over == 0 and reading.traces > 0, reading.traces
    places = (where + i * reading.stride for i in {0, 1, count - 1} if 0 <= i < count)
    marks = {bytes_at(file, place, 4) for place in places}
    mark = min(marks, default=b"")
    if count < 2:
        recurs = int(fits and reading.kind != SEGY and not mark.decode("latin-1").isprintable())
    else:
        recurs = -1 if len(marks) > 1 else int(any(mark) and not all(32 <= b < 127 for b in mark))
    sane = 0.0
    if reading.kind != SEGY and count:  # tells the byte order if the count reads alike in both
        sane = _samples.sanity(_middle(file, reading), reading.code, reading.order) - 1
    # Headers also recur at multiples of the true stride, and in any part of the true span.
    sure = recurs > 0
    return recurs, fits, -reading.stride * sure, (reading.end - reading.start) * sure, sane


def _middle(file: BinaryIO, reading: Format) -> bytes:
    """Some samples of the middle trace."""
    start = reading.start + reading.traces // 2 * reading.stride + reading.header
    return bytes_at(file, start, min(reading.samples, 2**14) * reading.width)


def _stated(file: BinaryIO, head: bytes, size: int) -> Iterator[Format]:
    """What the headers say. The code is 0 where they name no sample format."""
    for order in "><" if len(head) == FILE_HEADER else "":
        code = number(head, BinField.Format, order + "H")
        if code and code not in FORMATS:
            continue
        # Little-endian writers differ on whether the revision is one field or two.
        marks = head[BinField.SEGYRevision - 1 : BinField.SEGYRevision + 1]
        revision = marks[0] or marks[1]
        revision = revision if revision in (1, 2) else 0
        second = head if revision == 2 else b""
        extra = number(second, _format.EXTRA_HEADERS, order + "i")
        if extra >= 2**16:  # revision 2.1 narrowed the field to its first two bytes
            extra = number(second, _format.EXTRA_HEADERS, order + "H")
        texts = max(number(head, BinField.ExtendedHeaders, order + "h"), 0)
        trailers = max(number(second, _format.TRAILERS, order + "i"), 0)
        # Revision 0 leaves these fields unassigned, and later files are not always right either.
        starts = [FILE_HEADER + TEXT * n for n in (texts, 0, _texts(file, FILE_HEADER, TEXT))]
        starts.insert(0, number(second, _format.FIRST_TRACE, order + "Q"))
        seen = _texts(file, size - TEXT, -TEXT) if second else 0
        ends = dict.fromkeys(size - TEXT * n for n in (trailers, 0, seen))
        counts = [number(second, _format.EXTENDED_SAMPLES, order + "I")]
        counts.append(number(head, BinField.Samples, order + "H"))
        feet = number(head, BinField.MeasurementSystem, order + "H") == 2
        for start, end in itertools.product(dict.fromkeys(starts), ends):
            if not FILE_HEADER <= start <= end:
                continue
            first = bytes_at(file, start, 2 * TRACE_HEADER)
            named = _extended(first)
            own = [
                number(first, _LONG_COUNT, order + "I") * named,
                number(first, _COUNT, order + "H"),
            ]
            for more in dict.fromkeys([max(extra, named), named]):
                for samples in dict.fromkeys(n for n in (*counts, *own) if n) or [1]:
                    form = Format(SEGY, order, code, start, end, samples, TRACE_HEADER * (1 + more))
                    if samples > 1 or 1 in (*counts, *own) or (code and start == end):
                        yield replace(form, revision=revision, feet=feet)


def _extended(headers: bytes) -> bool:
    name = headers[2 * TRACE_HEADER - 8 : 2 * TRACE_HEADER]
    return name in (_EXTENSION.encode(), _EXTENSION.encode("cp037"))


def _texts(file: BinaryIO, offset: int, step: int) -> int:
    """How many blocks from `offset` on start as text."""
    count = 0
    while count * TEXT <= HEADER_LIMIT and offset + count * step >= FILE_HEADER:
        block = bytes_at(file, offset + count * step, TRACE_HEADER)
        text = "".join(decode_text(block)[0].rstrip("\0").split())
        if not (any(block[:4]) and text.isascii() and text.isprintable()):
            break
        count += 1
    return count


def _by_size(file: BinaryIO, head: bytes, stated: Format) -> Iterator[Format]:
    """Readings with another sample format or count, that fit the size and have some evidence."""
    span, order = stated.end - stated.start, stated.order
    for code in (INT16, IEEE):
        other = replace(stated, code=code)
        if other.traces > 1 and (not stated.code or other.width != stated.width):
            recurs, fits, *_ = _score(file, other)
            if (
                recurs > 0
                and fits
                and _samples.are_shorts(_middle(file, other), order) == (code == INT16)
            ):
                yield other
    if not stated.code:
        return
    most = min(span // (stated.header + stated.width), 2**32)
    small = np.arange(1, math.isqrt(span) + 1)
    small = small[span % small == 0]
    for count in np.union1d(small, span // small).tolist():
        samples, rest = divmod(span // count - stated.header, stated.width)
        if count > most or rest:
            continue
        other = replace(stated, samples=samples)
        # A count that 16 bits cannot hold wraps round, or is left at the largest there is.
        wrapped = samples > stated.samples and (
            samples % 2**16 == stated.samples or stated.samples in (2**15 - 1, 2**16 - 1)
        )
        if wrapped or _score(file, other)[0] > 0:
            yield other


def _headerless(head: bytes, size: int) -> Iterator[Format]:
    """Whether four bytes are floats or integers is settled later, from the samples."""
    for order, code in itertools.product("<>", (IEEE, INT16)):
        samples = number(head, _COUNT, order + "H")
        counts = [samples] if samples else []
        if samples in (0, 2**15 - 1) and (long := number(head, _PASSCAL_COUNT, order + "I")):
            counts.insert(0, long)
        for count in counts:
            yield Format(SEISMIC_UNIX, order, code, 0, size, count)


def _walk(file: BinaryIO, like: Format) -> list[Format]:
    """The stretches of traces of one length, if each header's own count leads to the file's end."""
    runs: list[Format] = []
    at, begin, length = like.start, like.start, 0
    while at < like.end:
        header = bytes_at(file, at, min(like.header, 2 * TRACE_HEADER))
        samples = number(header, _LONG_COUNT, like.order + "I") * _extended(header)
        samples = samples or number(header, _COUNT, like.order + "H")
        if not samples:
            return []
        if length and samples != length:
            runs.append(replace(like, start=begin, end=at, samples=length))
            begin = at
        at, length = at + like.header + samples * like.width, samples
    return [*runs, replace(like, start=begin, samples=length)] if runs and at == like.end else []


def _finished(file: BinaryIO, head: bytes, runs: list[Format], name: Path) -> tuple[Format, ...]:
    """With the interval, and notes on what the headers got wrong."""
    form, order = runs[0], runs[0].order
    outside = max(form.start, file.seek(0, 2) - runs[-1].end)
    if outside > HEADER_LIMIT or form.header > _MOST_HEADERS * TRACE_HEADER:
        raise ValueError(
            f"the headers of {name} are past the limit of {HEADER_LIMIT // 2**20} MiB for a file "
            f"and {_MOST_HEADERS} for a trace: it is damaged, or must be exported without them"
        )
    trace = bytes_at(file, form.start, min(form.header, 2 * TRACE_HEADER))
    own, notes = number(trace, _INTERVAL, order + "h"), list[str]()
    if form.kind != SEGY:
        dt = unrounded(own % 2**16 / 1e6, notes) if own not in (0, 1) else own / 1e6 or None
        runs = [replace(run, dt=dt, notes=tuple(notes)) for run in runs]
        return tuple(as_integers(run, trace) if form.code == INT16 else run for run in runs)
    second = head if form.revision == 2 else b""
    stated = number(head, BinField.Interval, order + "h")
    if 1e-3 < number(second, _format.EXTENDED_INTERVAL, order + "d") < 1e9:
        stated = number(second, _format.EXTENDED_INTERVAL, order + "d")
    if _extended(trace) and 1e-3 < number(trace, _LONG_INTERVAL, order + "d") < 1e9:
        own = number(trace, _LONG_INTERVAL, order + "d")
    count = number(second, _format.EXTENDED_SAMPLES, order + "I")
    count = count or number(head, BinField.Samples, order + "H")
    # The header that was right about the number of samples is believed about their interval.
    counted = count % 2**16 == form.samples % 2**16 or len(runs) > 1
    chosen = next((v for v in ((stated, own) if counted else (own, stated)) if v > 0), 0)
    if not chosen and (own == stated or not own * stated):  # above 32767, and not nonsense
        chosen = (own or stated) % 2**16 * (-1 not in (own, stated))
    in_traces = number(trace, _COUNT, order + "H")
    if len(runs) == 1 and (count != form.samples or in_traces not in (0, count % 2**16, 2**16 - 1)):
        notes.append(
            f"the binary header gives {count} samples per trace and the trace headers "
            f"{in_traces}; the file's size supports {form.samples}"
        )
    if own and abs(own - stated) >= 1 and (own > 0 or stated and abs(own % 2**16 - stated) >= 1):
        notes.append(
            f"the binary header gives a sample interval of {stated:g} microseconds and the trace "
            f"headers {own:g}; using {chosen:g}"
        )
    if (code := number(head, BinField.Format, order + "H")) != form.code:
        notes.append(
            f"the binary header gives sample format {code}; the file's size supports samples of "
            f"{form.width} bytes"
        )
    promised, found = number(second, _format.TRACE_COUNT, order + "Q"), sum(r.traces for r in runs)
    if promised not in (0, found):
        notes.append(f"the binary header gives {promised} traces, but the file holds {found}")
    subsecond = (_NANOSECONDS, "i4", 10**9) if _extended(trace) else None
    dt = unrounded(chosen / 1e6, notes) if isinstance(chosen, int) and chosen else chosen / 1e6
    basis = number(second, _format.TIME_BASIS, order + "h")
    return tuple(
        replace(run, dt=dt or None, notes=tuple(notes), subsecond=subsecond, basis=basis)
        for run in runs
    )


def as_integers(form: Format, trace: bytes) -> Format:
    """For traces that have no file header and hold no floats; `trace` is the first one's header."""
    order, code = form.order, INT16 if form.width == 2 else INT32
    interval = number(trace, _PASSCAL_INTERVAL, order + "i")
    short = number(trace, _INTERVAL, order + "H")
    marked = number(trace, _PASSCAL_FORM, order + "h") == (code == INT32) and (
        code == INT32
        or interval == short
        or number(trace, _PASSCAL_COUNT, order + "I") == form.samples
    )
    note = f"there is no file header, and the samples are {FORMATS[code][2]}, not floats"
    form = replace(form, kind=BARE, code=code, notes=(*form.notes, note))
    if not marked:
        return form
    dt = interval / 1e6 if short == 1 and interval > 0 else form.dt
    return replace(form, kind=PASSCAL, dt=dt, subsecond=(_PASSCAL_MILLISECONDS, "i2", 1000))
