"""miniSEED, SAC, SEG-2 and nodal SEG-D, read by ObsPy and turned into SEG-Y traces."""

from __future__ import annotations

import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from segyio import TraceField

from ..logs import Station
from . import _channels, _headers, _miniseed, _rg16, _sac, _seg2
from ._archive import Archive, channel_of
from ._channels import Channel
from ._format import TRACE_HEADER, File, Format
from ._samples import IEEE

MINISEED, SAC, SEG2, RG16 = "miniSEED", "SAC", "SEG-2", "nodal SEG-D"
CONTINUOUS = (MINISEED, SAC, RG16)  # their traces are known by their start time, and not by a shot
HEAD = _sac.HEAD  # bytes that tell a format
_READERS = {MINISEED: "MSEED", SAC: "SAC", SEG2: "SEG2", RG16: "RG16"}
_NANOSECONDS = 205  # bytes that the output does not keep
_NEGLIGIBLE = 0.01  # samples
_NAME = slice(232, 240)  # unassigned in revision 1; the station and channel go here


class Foreign(NamedTuple):
    """A file that is still to be converted."""

    kind: str
    path: Path
    name: Path
    target: Path


class _Segment(NamedTuple):
    """Samples at an even pace."""

    samples: np.ndarray
    start: int | None  # nanoseconds from 1970
    dt: float
    channel: Channel | None
    fields: dict[int, Any]
    untimely: str = ""  # why its start cannot be used


def recognise(head: bytes, size: int) -> str | None:
    """The format's name. This needs no ObsPy, so that the advice to install it can be given."""
    if re.match(rb"[\d \0]{6}[DRQM][ \0][ -~]{12}(\x07.|.\x07|\x08.|.\x08)|\d{6}V 0", head, re.S):
        return MINISEED
    if head.startswith(b"MS\x03"):
        return "miniSEED 3"
    if head.startswith((b"\x55\x3a\x01\0", b"\x3a\x55\0\x01")):
        return SEG2
    if version := _sac.version(head, size):
        return SAC if version <= 7 else f"SAC version {version}"
    if re.fullmatch(r"(\d{4}|f{4})(80|90|00)(15|22|24|36|38|42|44|48|58|80)", head[:4].hex()) and (
        re.fullmatch(r"\d\d.[0-3]\d\d[0-2]\d[0-5]\d[0-5]\d\d\d", head[10:17].hex())
        and head[11] % 16 + head[12] > 0  # the day of the year
        and head[22]  # the sample interval
    ):
        return RG16 if head[16] == 0x20 and head[42:44] == b"\x01\x06" else "SEG-D"
    return None


def _stream(file: Foreign, headers_only: bool) -> tuple[Any, bytes, list[str]]:
    """The traces, the file's bytes, and notes."""
    kind, path, name, _ = file
    if kind not in _READERS:
        raise ValueError(f"{name} is {kind}, which ObsPy cannot read: export it as SEG-Y")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            import obspy
        except ImportError:
            raise ImportError(
                f"{name} is {kind}, which needs ObsPy: pip install obspy (the extra named obspy), "
                "or export it as SEG-Y"
            ) from None
        caught.clear()
        notes: list[str] = []
        content = _seg2.with_date_renamed(path.read_bytes()) if kind == SEG2 else path.read_bytes()
        options = {"headonly": headers_only, **({"fsize": False} if kind == SAC else {})}
        try:
            stream = obspy.read(
                io.BytesIO(content), format=_READERS[kind], check_compression=False, **options
            )
            if kind == SAC:
                stream[0].stats.station = stream[0].stats.station or name.stem
                _sac.set_clock(stream[0].stats, content, notes)
        except Exception as error:  # its readers raise whatever a damaged file leads to
            raise ValueError(f"{name} is damaged {kind}: {str(error)[:200]}") from None
    # What it says of miniSEED is that records were skipped; of the others, general caution.
    notes += [f"ObsPy: {str(w.message)[:200]}" for w in caught[:1] if kind in (MINISEED, RG16)]
    return stream, content, notes


def headers(files: list[Foreign]) -> Iterator[Any]:
    """ObsPy's, of the continuous records."""
    streams = (_stream(file, True)[0] for file in files if file.kind in CONTINUOUS)
    return (trace.stats for stream in streams for trace in stream if trace.stats.npts)


def converted(file: Foreign, number: int, archive: Archive) -> File | None:
    """None if it holds no receiver's samples. `number` counts the files."""
    stream, content, notes = _stream(file, False)
    if file.kind == SEG2:
        segments = _shot(file, number, stream, notes)
    else:
        segments = _continuous(file.kind, stream, content, archive, notes)
    like = Format(file.kind, ">", IEEE, 0, 0, 0, subsecond=(_NANOSECONDS, "i4", 10**9))
    runs: list[Format] = []
    own: set[Channel] = set()
    with file.target.open("wb") as out:
        for segment in segments:
            run = replace(like, samples=len(segment.samples), dt=segment.dt)
            run = replace(run, start=out.tell(), untimely=segment.untimely)
            out.write(_header(segment))
            out.write(segment.samples.astype(">f4").data)
            if runs and replace(runs[-1], start=run.start, end=0) == run:
                run = runs.pop()
            runs.append(replace(run, end=out.tell()))
            own.update(filter(None, [segment.channel]))
    if not runs:
        archive.notes += notes
        return None
    causes = {run.untimely for run in runs} - {""}
    runs[0] = replace(runs[0], notes=(*dict.fromkeys(notes), *sorted(causes)))
    lines = [f"Converted from {file.kind}"]
    if own:
        lines.append("Bytes 233-240: station and channel. Bytes 13-16:")
        lines += [f"{n} = {one}" for one, n in archive.numbers.items() if one in own]
    return File(file.name, file.target, tuple(runs), "\n".join(lines))


def _shot(file: Foreign, count: int, stream: Any, notes: list[str]) -> Iterator[_Segment]:
    """Recorders name a SEG-2 file after its shot."""
    digits = re.findall(r"(?<!\d)\d{1,9}(?!\d)", file.name.name.partition(".")[0], re.A)
    shot, traces = int(digits[-1]) if digits else count, [t for t in stream if len(t)]
    for usual, kept in Counter(trace.stats.delta for trace in traces).most_common(1):
        if kept < len(traces):
            notes.append(f"{len(traces) - kept} channel(s) at other rates are left out")
        dt = _channels.unrounded(usual, notes)
        for number, trace in enumerate((t for t in traces if t.stats.delta == usual), 1):
            words, start, cause = trace.stats.seg2, None, ""
            try:
                start = _seg2.start(words)
            except ValueError as error:
                cause = f"the start time is unknown, since {error}"
            samples, fields = trace.data * _seg2.factor(words), _seg2.fields(words, shot, number)
            yield _Segment(samples, start, dt, None, fields, cause)


def _continuous(
    kind: str, stream: Any, content: bytes, archive: Archive, notes: list[str]
) -> Iterator[_Segment]:
    nodes = _rg16.traces(content)
    for trace in _miniseed.on_their_clocks(stream, content, notes) if kind == MINISEED else stream:
        (channel, dt), node = channel_of(trace.stats), next(nodes) if kind == RG16 else None
        if not (len(trace) and archive.wants(trace.stats)):
            continue
        station, cause = _sac.station(trace.stats) if kind == SAC else None, ""
        if node and node.test:
            notes.append("records of the instrument's tests are left out")
            continue
        if node:
            station = Station("", "", "", node.point, False) if any(node.point) else None
            if shifts := [k for k, v in node.shifts.items() if abs(v) > _NEGLIGIBLE * dt]:
                cause = (
                    f"the start time is unknown, since the traces have {' and '.join(shifts)}, "
                    "whose sign the format does not give"
                )
        archive.slices[channel] += 1
        fields = {
            TraceField.FieldRecord: archive.slices[channel],
            TraceField.TraceNumber: archive.numbers[channel],
        }
        samples = archive.upright(trace, station)
        yield _Segment(samples, trace.stats.starttime.ns, dt, channel, fields, cause)


def _header(segment: _Segment) -> bytes:
    header, fields = np.zeros((1, TRACE_HEADER), np.uint8), dict(segment.fields)
    if channel := segment.channel:
        label = f"{channel.station:5.5}{channel.code:3.3}".encode("ascii", "replace")
        header[0, _NAME] = list(label)
    if segment.start is not None:
        fields |= _headers.stamps(np.array([_headers.UNIX_EPOCH + segment.start // 1000]))
        fields[TraceField.TimeBaseCode] = _headers.UTC if channel else _headers.LOCAL
        header[0, _NANOSECONDS - 1 :][:4] = list((segment.start % 10**9).to_bytes(4, "big"))
    _headers.patch(header, ">", {TraceField.TraceIdentificationCode: 1, **fields})
    return header.tobytes()
