"""Read the traces of a seismic file."""

from __future__ import annotations

import os
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from segyio import TraceField

from ... import _checks, _threads
from . import _format, _headers, _samples

PathLike = str | os.PathLike[str]
_CHUNK = 2**22  # bytes read at once in a scan
_DEAD, _AUXILIARY = (2, 3), range(4, 11)  # trace identification codes
_COARSE = 0.1  # seconds; a sample interval this long is probably in another unit
FOOT = 0.3048


def stretches(indices: np.ndarray) -> Iterator[slice]:
    """The stretches of `indices` that count up by one."""
    cuts = [0, *(np.flatnonzero(np.diff(indices) != 1) + 1).tolist(), len(indices)]
    return (slice(a, b) for a, b in zip(cuts[:-1], cuts[1:], strict=True) if b > a)


class SeismicFile:
    """A file's format and path. It holds nothing open, so it can be sent to other machines."""

    def __init__(self, path: PathLike, dt: float | None = None) -> None:
        self.name, self.path = Path(path), Path(path).resolve()
        self.format = _format.detect(self.name)
        self._dt = self.format.dt if dt is None else _checks.positive(dt, "dt")
        if dt is not None and dt >= _COARSE:
            if self.format.dt and round(dt / self.format.dt) in (10**3, 10**6):
                raise ValueError(
                    f"{self.name} is sampled at {self.format.dt:g} s: --dt is in seconds"
                )
            note = f"--dt is in seconds, so {dt:g} is coarse. Is it in ms?"
            self.format = replace(self.format, notes=(*self.format.notes, note))

    @property
    def dt(self) -> float:
        if self._dt is None:
            raise ValueError(f"{self.name} states no sample interval: give it in seconds with --dt")
        return self._dt

    def read_bytes(self, start: int, stop: int | None = None) -> bytes:
        with self.path.open("rb") as file:
            file.seek(start)
            return file.read(-1 if stop is None else stop - start)

    def raw(self, indices: np.ndarray, headers_only: bool = False) -> np.ndarray:
        """(traces, bytes), each a header and then samples."""
        form = self.format
        if form.fortran and not headers_only:
            array = np.load(self.path, mmap_mode="r")
            rows = array[np.unravel_index(indices, form.shape[:-1])]
            return np.ascontiguousarray(rows).view(np.uint8)
        out = np.empty((len(indices), form.header if headers_only else form.stride), np.uint8)
        parts = _threads.blocks(len(indices), 1) if headers_only else stretches(indices)
        with self.path.open("rb") as file:
            for part in parts if out.size else ():
                file.seek(form.start + int(indices[part.start]) * form.stride)
                if file.readinto(out[part].data.cast("B")) != out[part].size:
                    raise ValueError(f"{self.name} became shorter while it was being read")
        return out

    def decode(self, raw: np.ndarray) -> np.ndarray:
        return _samples.decode(raw[:, self.format.header :], self.format.code, self.format.order)

    def cube(self, cells: np.ndarray) -> np.ndarray:
        """The traces numbered in `cells`, with zeros where it is negative."""
        dtype = np.float64 if self.format.code == _samples.DOUBLE else np.float32
        out, wanted = np.zeros((cells.size, self.format.samples), dtype), cells.ravel()
        places = np.flatnonzero(wanted >= 0)
        places = places[np.argsort(wanted[places])]
        for part in _threads.blocks(len(places), _CHUNK // self.format.stride):
            out[places[part]] = self.decode(self.raw(wanted[places[part]]))
        return out.reshape(*cells.shape, -1)

    def text(self) -> tuple[str, str | None]:
        """The text header as lines, and its encoding."""
        if self.format.kind != "SEG-Y":
            return "", None
        text, encoding = _format.decode_text(self.read_bytes(0, _format.TEXT))
        text = "".join(c if c.isprintable() else " " for c in text)
        lines = (text[i : i + 80].rstrip() for i in range(0, len(text), 80))
        return "\n".join(lines).rstrip(), encoding

    def coordinates(self, indices: np.ndarray, source: bool) -> np.ndarray:
        """(traces, 2) in metres; NaN where the file does not say."""
        if not self.format.header:
            return np.full((len(indices), 2), np.nan)
        points = _headers.coordinates(self.raw(indices, True), self.format.order, source)
        return points * (FOOT if self.format.feet else 1)


@dataclass(frozen=True)
class Scan:
    """One entry per trace."""

    shot: np.ndarray
    receiver: np.ndarray
    delay: np.ndarray  # of the recording after the shot, in seconds
    dead: np.ndarray
    auxiliary: np.ndarray
    checksum: int


def scan(file: SeismicFile, shot_key: str | int, receiver_key: str | int, samples: bool) -> Scan:
    """Read every header. With `samples`, also refuse NaN and count traces of zeros as dead."""
    form, count = file.format, file.format.traces
    keys = _headers.position(shot_key, "shot key"), _headers.position(receiver_key, "receiver key")
    shot, receiver = np.divmod(np.arange(count), form.shape[1] if len(form.shape) == 3 else 1)
    shot, receiver = shot.astype(np.int32), receiver.astype(np.int32)
    delay, kind, silent = np.zeros(count), np.ones(count, np.int16), np.zeros(count, bool)
    checksum = zlib.crc32(file.read_bytes(0, form.start))
    for part in _threads.blocks(count, _CHUNK // form.stride):
        raw = file.raw(np.arange(part.start, part.stop), headers_only=not samples)
        if form.header:
            shot[part], receiver[part], kind[part], milliseconds, scalar = (
                _headers.field(raw, start, form.order)
                for start in (
                    *keys, TraceField.TraceIdentificationCode, TraceField.DelayRecordingTime,
                    TraceField.ScalarTraceHeader,
                )
            )  # fmt: skip
            # Seismic Unix, and often revision 0, keep other things in the scalar's bytes.
            valid = np.isin(np.abs(scalar), (10, 100, 1000, 10000)) & (form.kind == "SEG-Y")
            delay[part] = _headers.scaled(milliseconds, scalar * valid) / 1e3
        if samples:
            checksum, values = zlib.crc32(raw.data, checksum), file.decode(raw)
            silent[part] = ~values.any(axis=1)
            bad = ~np.isfinite(values).all(axis=1) & ~np.isin(kind[part], _DEAD)
            if bad.any():
                i = part.start + int(bad.argmax())
                raise ValueError(
                    f"{file.name}: trace {i + 1} (shot {shot[i]}, receiver {receiver[i]}) has NaN "
                    "or infinite samples. Set it to zero, or flag it dead (bytes 29-30 = 2)."
                )
    auxiliary = np.isin(kind, _AUXILIARY)
    auxiliary &= not auxiliary.all()
    return Scan(shot, receiver, delay, silent | np.isin(kind, _DEAD), auxiliary, checksum)
