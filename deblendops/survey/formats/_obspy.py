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

from ... import _checks
from ..logs import Station
from . import _channels, _headers, _miniseed, _rg16, _seg2
from ._channels import Channel
from ._format import TRACE_HEADER, File, Format
from ._samples import IEEE

MINISEED, SAC, SEG2, RG16 = "miniSEED", "SAC", "SEG-2", "nodal SEG-D"
CONTINUOUS = (MINISEED, SAC, RG16)  # their traces are known by their start time, and not by a shot
HEAD = 632  # bytes that tell a format
_READERS = {MINISEED: "MSEED", SAC: "SAC", SEG2: "SEG2", RG16: "RG16"}
_NANOSECONDS = 205  # bytes that the output does not keep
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


def recognise(head: bytes, size: int) -> str | None:
    """The format's name. This needs no ObsPy, so that the advice to install it can be given."""
    if re.match(rb"[\d \0]{6}[DRQM][ \0][ -~]{12}(\x07.|.\x07|\x08.|.\x08)|\d{6}V 0", head, re.S):
        return MINISEED
    if head.startswith(b"MS\x03"):
        return "miniSEED 3"
    if head.startswith((b"\x55\x3a\x01\0", b"\x3a\x55\0\x01")):
        return SEG2
    for order in "<>" if len(head) == HEAD else "":
        version, _, _, count = np.frombuffer(head, order + "i4", 4, 304).tolist()
        if (version, size - HEAD - 4 * count) in ((6, 0), (7, 176)):  # the latter has a footer
            return SAC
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
        content = _seg2.with_date_renamed(path.read_bytes()) if kind == SEG2 else path.read_bytes()
        options = {"headonly": headers_only, **({"fsize": False} if kind == SAC else {})}
        try:
            stream = obspy.read(
                io.BytesIO(content), format=_READERS[kind], check_compression=False, **options
            )
        except Exception as error:  # its readers raise whatever a damaged file leads to
            raise ValueError(f"{name} is damaged {kind}: {str(error)[:200]}") from None
    # What it says of miniSEED is that records were skipped; of the others, general caution.
    notes = [f"ObsPy: {str(w.message)[:200]}" for w in caught[:1] if kind in (MINISEED, RG16)]
    return stream, content, notes


def _channel(stats: Any, name: Path) -> tuple[Channel, float]:
    """With its sample interval, or 0 if it holds text."""
    dt, station = stats.delta, stats.station
    if "sac" in stats:  # ObsPy rounds the interval to microseconds
        if stats.sac.get("iftype", 1) != 1 or not stats.sac.get("leven", 1):
            raise ValueError(f"{name} is SAC, but no evenly sampled time series")
        dt, station = _checks.interval(stats.sac.delta), station or name.stem
    text = stats.get("mseed", {}).get("encoding") == "ASCII" or not stats.sampling_rate
    return Channel(stats.channel, stats.network, station, stats.location), 0.0 if text else dt


class Converter:
    """Converts the `files` of one survey. `asked` chooses among their sample intervals.

    `numbers` are the receivers' of continuous records, and `stations` where those say they stand.
    """

    def __init__(self, files: list[Foreign], asked: float | None) -> None:
        found, starts = set(), []
        for file in files:
            for trace in _stream(file, True)[0] if file.kind in CONTINUOUS else ():
                if trace.stats.npts:
                    found.add(_channel(trace.stats, file.name))
                    starts.append(trace.stats.starttime.ns)
        self.numbers, self.dt, self.notes = _channels.chosen(found, asked)
        self.start: int | None = min(starts, default=None)
        self.stations: dict[int, Station] = {}
        self._slices: Counter[Channel] = Counter()
        self._files = 0

    def convert(self, file: Foreign) -> File | None:
        """None if it holds no receiver's samples."""
        (stream, content, notes), self._files = _stream(file, False), self._files + 1
        segments = self._shot if file.kind == SEG2 else self._continuous
        like = Format(file.kind, ">", IEEE, 0, 0, 0, subsecond=(_NANOSECONDS, "i4", 10**9))
        runs: list[Format] = []
        own: set[Channel] = set()
        with file.target.open("wb") as out:
            for segment in segments(file, stream, content, notes):
                start, samples = out.tell(), len(segment.samples)
                out.write(self._header(segment))
                out.write(segment.samples.astype(">f4").data)
                if runs and (runs[-1].samples, runs[-1].dt) == (samples, segment.dt):
                    start = runs.pop().start
                runs.append(
                    replace(like, start=start, end=out.tell(), samples=samples, dt=segment.dt)
                )
                own.update(filter(None, [segment.channel]))
        if not runs:
            return None
        runs[0], lines = replace(runs[0], notes=tuple(notes)), [f"Converted from {file.kind}"]
        lines += ["Bytes 233-240: station and channel. Bytes 13-16:"] * bool(own)
        lines += [
            f"{self.numbers[one]} = {one}" for one in sorted(own, key=self.numbers.__getitem__)
        ]
        return File(file.name, file.target, tuple(runs), "\n".join(lines))

    def _shot(self, file: Foreign, stream: Any, _: bytes, notes: list[str]) -> Iterator[_Segment]:
        """Recorders name a SEG-2 file after its shot."""
        digits = re.findall(r"(?<!\d)\d{1,9}(?!\d)", file.name.name.partition(".")[0], re.A)
        shot, traces = int(digits[-1]) if digits else self._files, [t for t in stream if len(t)]
        usual = Counter(trace.stats.delta for trace in traces).most_common(1)
        if left := sum(trace.stats.delta != usual[0][0] for trace in traces):
            notes.append(f"{left} channel(s) at other rates are left out")
        for number, trace in enumerate((t for t in traces if t.stats.delta == usual[0][0]), 1):
            words, start = trace.stats.seg2, None
            try:
                start = _seg2.start(words)
            except ValueError as error:
                notes += [f"the start time is left out, since {error}"] * (number == 1)
            samples, fields = trace.data * _seg2.factor(words), _seg2.fields(words, shot, number)
            yield _Segment(samples, start, trace.stats.delta, None, fields)

    def _continuous(
        self, file: Foreign, stream: Any, content: bytes, notes: list[str]
    ) -> Iterator[_Segment]:
        with warnings.catch_warnings(action="ignore"):
            records = _miniseed.stamps(content) if file.kind == MINISEED else {}
        nodes = _rg16.traces(content)
        for trace in stream:
            (channel, dt), node = _channel(trace.stats, file.name), None
            if file.kind == RG16:
                node = next(nodes)
            if not (len(trace) and channel in self.numbers and _channels.same_rate(dt, self.dt)):
                continue
            number, header = self.numbers[channel], trace.stats.get("sac", {})
            if "stlo" in header and "stla" in header:
                point = float(header["stlo"]), float(header["stla"]), float(header.get("stel", 0))
                self.stations[number] = Station(*channel[1:], point, angular=True)
            if node and any(node.point):
                self.stations[number] = Station(*channel[1:], node.point, angular=False)
            if node and node.sliced:
                notes.append("the skew and guard band of traces cut for shots are not allowed for")
            start = trace.stats.starttime.ns + (node.correction if node else 0)
            parts = [(slice(None), start, dt)]
            if file.kind == MINISEED:
                parts = list(_miniseed.even_parts(trace, records.get(trace.id)))
            for part, begin, pace in parts:
                self._slices[channel] += 1
                fields = {
                    TraceField.FieldRecord: self._slices[channel],
                    TraceField.TraceNumber: number,
                }
                yield _Segment(trace.data[part], begin, pace, channel, fields)

    @staticmethod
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
