"""miniSEED, SEG-2 and nodal SEG-D, which ObsPy reads and this module turns into SEG-Y traces."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from segyio import TraceField

from . import _headers
from ._format import FOOT, TRACE_HEADER, File, Format
from ._samples import IEEE

MINISEED, SEG2, RG16 = "miniSEED", "SEG-2", "nodal SEG-D"
CONTINUOUS = (MINISEED, RG16)  # their traces are known by their start time, and not by a shot
_READERS = {MINISEED: "MSEED", SEG2: "SEG2", RG16: "RG16"}
_NANOSECONDS = 205  # bytes that the output does not keep
_NAME = slice(232, 240)  # unassigned in revision 1; the station and channel go here
Station = tuple[str, str, str, str]  # channel, network, station and location


def recognise(head: bytes) -> str | None:
    """The format's name. This needs no ObsPy, so that the advice to install it can be given."""
    if re.match(rb"[\d \0]{6}[DRQM][ \0][ -~]{12}(\x07.|.\x07|\x08.|.\x08)|\d{6}V 0", head, re.S):
        return MINISEED
    if head.startswith(b"MS\x03"):
        return "miniSEED 3"
    if head.startswith((b"\x55\x3a\x01\0", b"\x3a\x55\0\x01")):
        return SEG2
    if re.fullmatch(r"(\d{4}|f{4})(80|90|00)(15|22|24|36|38|42|44|48|58|80)", head[:4].hex()) and (
        re.fullmatch(r"\d\d.[0-3]\d\d[0-2]\d[0-5]\d[0-5]\d\d\d", head[10:17].hex())
        and head[11] % 16 + head[12] > 0  # the day of the year
        and head[22]  # the sample interval
    ):
        return RG16 if head[16] == 0x20 and head[42:44] == b"\x01\x06" else "SEG-D"
    return None


def natural(text: str) -> list[Any]:
    """A key that sorts 2 before 10."""
    return [
        int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", text, flags=re.A))
    ]


def _stream(kind: str, path: Path, name: Path) -> tuple[Any, list[str]]:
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
        try:
            with path.open("rb") as file:  # ObsPy takes a name for a pattern or an address
                stream = obspy.read(file, format=_READERS[kind], check_compression=False)
        except Exception as error:  # its readers raise whatever a damaged file leads to
            raise ValueError(f"{name} is damaged {kind}: {str(error)[:200]}") from None
    # What it says of SEG-2 is general caution; of miniSEED, that records were skipped.
    return stream, [f"ObsPy: {str(w.message)[:200]}" for w in caught[:1] if kind != SEG2]


def _seg2_fields(words: Any, default_shot: int, channel: int) -> dict[int, Any]:
    def numbers(key: str) -> list[float]:
        found = re.findall(r"[-+]?\d*\.?\d+(?:[eE][-+]?\d+)?", str(words.get(key, "")))
        return [*map(float, found), 0.0, 0.0]

    unit = FOOT if str(words.get("UNITS", "")).upper().startswith("FEET") else 1.0
    places = unit * np.array([*numbers("SOURCE_LOCATION")[:2], *numbers("RECEIVER_LOCATION")[:2]])
    scalar, whole = _headers.best_scalar(places, 4)
    time_scalar, delay = _headers.best_scalar(np.array(1e3 * numbers("DELAY")[0]), 2)
    return {
        TraceField.FieldRecord: numbers("SHOT_SEQUENCE_NUMBER")[0] or default_shot,
        TraceField.TraceNumber: numbers("CHANNEL_NUMBER")[0] or channel,
        TraceField.SourceGroupScalar: scalar,
        **dict(zip(range(TraceField.SourceX, TraceField.GroupY + 1, 4), whole, strict=True)),
        TraceField.DelayRecordingTime: delay,
        TraceField.ScalarTraceHeader: time_scalar,
    }


class Converter:
    """Converts the files of one survey. Stations are numbered once all of them are known."""

    def __init__(self) -> None:
        self._stations: dict[Path, list[Station]] = {}
        self._slices: Counter[Station] = Counter()

    def convert(self, kind: str, path: Path, name: Path, target: Path) -> File:
        stream, notes = _stream(kind, path, name)
        # Logs and state-of-health channels come in the same files, at other rates.
        traces = [t for t in stream if t.stats.npts and t.data.dtype.kind in "fiu"]
        weights: Counter[float] = Counter()
        for trace in traces:
            weights[trace.stats.delta] += trace.stats.npts
        if not weights:
            raise ValueError(f"{name} is {kind} without any samples")
        dt = weights.most_common(1)[0][0]
        if left := sorted({t.id for t in traces if t.stats.delta != dt}):
            notes.append(f"{len(left)} channel(s) at other rates are left out, such as {left[0]}")
        like = Format(kind, ">", IEEE, 0, 0, 0, dt=dt, subsecond=(_NANOSECONDS, "i4", 10**9))
        runs: list[Format] = []
        self._stations[target] = []
        with target.open("wb") as file:
            for channel, trace in enumerate((t for t in traces if t.stats.delta == dt), 1):
                start, samples = file.tell(), trace.stats.npts
                file.write(self._header(trace.stats, name, channel, target))
                file.write((trace.data * trace.stats.calib).astype(">f4"))
                if runs and runs[-1].samples == samples:
                    start = runs.pop().start
                runs.append(replace(like, start=start, end=file.tell(), samples=samples))
        runs[0] = replace(runs[0], notes=tuple(notes))
        return File(name, target, tuple(runs), f"Converted from {kind}")

    def _header(self, stats: Any, name: Path, channel: int, target: Path) -> bytes:
        header, fields = np.zeros((1, TRACE_HEADER), np.uint8), {}
        if "seg2" in stats:  # recorders name such a file after its shot
            digits = re.findall(r"(?<!\d)\d{1,9}(?!\d)", name.name.partition(".")[0], re.A)
            fields = _seg2_fields(
                stats.seg2, int(digits[-1]) if digits else len(self._stations), channel
            )
        else:
            station = (stats.channel, stats.network, stats.station, stats.location)
            self._stations[target].append(station)
            self._slices[station] += 1
            fields[TraceField.FieldRecord] = self._slices[station]
            label = f"{stats.station:5.5}{stats.channel:3.3}".encode("ascii", "replace")
            header[0, _NAME] = list(label)
        if stats.starttime.ns or "seg2" not in stats:
            fields |= _headers.stamps(np.array([_headers.UNIX_EPOCH + stats.starttime.ns // 1000]))
            fields[TraceField.TimeBaseCode] = _headers.LOCAL if "seg2" in stats else _headers.UTC
        _headers.patch(header, ">", {TraceField.TraceIdentificationCode: 1, **fields})
        header[0, _NANOSECONDS - 1 :][:4] = list((stats.starttime.ns % 10**9).to_bytes(4, "big"))
        return header.tobytes()

    def numbered(self, files: list[File]) -> list[File]:
        """Number the receivers by component and then by station, so that neighbours are alike."""
        ordered = sorted(self._slices, key=lambda station: [natural(part) for part in station])
        numbers, done = {station: i for i, station in enumerate(ordered, 1)}, []
        for file in files:
            if stations := self._stations.get(file.path):
                starts = (at for r in file.runs for at in range(r.start, r.end, r.stride))
                with file.path.open("r+b") as stream:
                    for at, station in zip(starts, stations, strict=True):
                        stream.seek(at + TraceField.TraceNumber - 1)
                        stream.write(numbers[station].to_bytes(4, "big"))
                lines = [file.text, "Bytes 233-240: station and channel. Bytes 13-16:"]
                own = sorted(set(stations), key=numbers.__getitem__)
                lines += [f"{numbers[s]} = {'.'.join((*s[1:], s[0]))}" for s in own]
                file = replace(file, text="\n".join(lines))
            done.append(file)
        return done
