"""The traces of one file or many, numbered through."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from segyio import TraceField

from ... import _geometry, _threads
from . import _format, _headers, _samples
from ._format import FOOT, PASSCAL, SAME_RATE, File, Format
from ._stations import Places

CHUNK = 2**22  # bytes read at once


def stretches(indices: np.ndarray) -> Iterator[slice]:
    """The parts of `indices` that count up by one."""
    cuts = [0, *(np.flatnonzero(np.diff(indices) != 1) + 1).tolist(), len(indices)]
    return (slice(a, b) for a, b in zip(cuts[:-1], cuts[1:], strict=True) if b > a)


@dataclass(frozen=True, eq=False)
class Dataset:
    """It holds nothing open, so it needs one descriptor and can be sent to other machines."""

    name: Path
    files: list[File]
    interval: float | None = None
    notes: tuple[str, ...] = ()
    weigh_floats: bool = False  # integers always take their weighting factor
    stated: float | None = None  # the nominal interval by the files, which `interval` may overrule
    places: Places | None = None  # of receivers, which `headers` writes in
    coordinate_code: int = _samples.INT32  # as they are stored; `headers` gives integers

    @cached_property
    def runs(self) -> list[tuple[File, Format]]:
        return [(file, run) for file in self.files for run in file.runs]

    @cached_property
    def firsts(self) -> np.ndarray:
        """The number of each run's first trace, and then the count of all."""
        return np.cumsum([0, *(run.traces for _, run in self.runs)])

    @property
    def format(self) -> Format:
        """Of the first traces. All share its kind, byte order and headers."""
        return self.files[0].runs[0]

    @property
    def count(self) -> int:
        return int(self.firsts[-1])

    @cached_property
    def _lengths(self) -> np.ndarray:
        return np.array([run.samples for _, run in self.runs])

    @property
    def samples(self) -> int:
        """Of the longest trace."""
        return int(self._lengths.max())

    @property
    def uniform(self) -> bool:
        return not np.ptp(self._lengths)

    @cached_property
    def dtype(self) -> type[np.floating]:
        return np.float64 if self.format.code == _samples.DOUBLE else np.float32

    @property
    def dt(self) -> float:
        if self.interval is None:
            raise ValueError(f"{self.name} states no sample interval: give it in seconds with --dt")
        return self.interval

    def _run_of(self, traces: np.ndarray | int) -> np.ndarray:
        return np.searchsorted(self.firsts, traces, side="right") - 1

    def lengths(self, traces: np.ndarray) -> np.ndarray:
        return self._lengths[self._run_of(traces)]

    @cached_property
    def _paces(self) -> np.ndarray:
        paces = np.array([(run.dt or 0) / (self.stated or np.inf) for _, run in self.runs])
        return np.where(np.abs(paces - 1) <= 2 * SAME_RATE, paces, 1).round(12)

    def paces(self, traces: np.ndarray) -> np.ndarray:
        """Each trace's measured sample interval over the nominal one."""
        return self._paces[self._run_of(traces)]

    def file_of(self, traces: np.ndarray) -> np.ndarray:
        counts = [len(file.runs) for file in self.files]
        return np.repeat(np.arange(len(counts)), counts)[self._run_of(traces)]

    def describe(self, trace: int) -> str:
        """Where a user finds it."""
        number = int(self.file_of(np.array(trace)))
        before = sum(run.traces for file in self.files[:number] for run in file.runs)
        return f"trace {trace - before + 1}" + f" of {self.files[number].name}" * (
            len(self.files) > 1
        )

    def require_uniform(self) -> None:
        if not self.uniform:
            other = int(np.flatnonzero(self._lengths != self._lengths[0])[0])
            raise ValueError(
                f"the traces of {self.name} differ in length: the first has {self._lengths[0]} "
                f"samples and {self.describe(int(self.firsts[other]))} has {self._lengths[other]}. "
                "Only a continuous record may; export shots with traces of one length."
            )
        if np.abs(self._paces - 1).max() * self.samples > 0.1:
            raise ValueError(
                f"the files of {self.name} differ slightly in sample interval. Only continuous "
                "records with start times may: resample the shots to one interval"
            )

    def read(self, run: int, rows: np.ndarray, first: int, size: int) -> np.ndarray:
        """`size` bytes from byte `first` on, of some traces of one run."""
        file, form = self.runs[run]
        out = np.empty((len(rows), size), np.uint8)
        if form.fortran and size:
            array = np.load(file.path, mmap_mode="r")
            part = slice(first // form.width, (first + size) // form.width)
            return np.ascontiguousarray(
                array[(*np.unravel_index(rows, form.shape[:-1]), part)]
            ).view(np.uint8)
        parts = stretches(rows) if size == form.stride else _threads.blocks(len(rows), 1)
        with file.path.open("rb") as stream:
            for part in parts if out.size else ():
                stream.seek(form.start + int(rows[part.start]) * form.stride + first)
                if stream.readinto(out[part].data.cast("B")) != out[part].size:
                    raise ValueError(f"{file.name} became shorter while it was being read")
        if file.seen:
            file.seen.require_unchanged()
        return out

    def _by_run(self, traces: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Each run, the places of its traces in `traces`, and their rows in it."""
        order = np.argsort(traces, kind="stable")
        runs = self._run_of(traces[order])
        for places in np.split(order, np.flatnonzero(np.diff(runs)) + 1) if len(order) else ():
            run = int(self._run_of(traces[places[0]]))
            yield run, places, traces[places] - self.firsts[run]

    def headers(self, traces: np.ndarray) -> np.ndarray:
        """(traces, bytes). A weighting factor that the samples have taken is cleared."""
        out = np.empty((len(traces), self.format.header), np.uint8)
        for run, places, rows in self._by_run(traces):
            raw = self.read(run, rows, 0, self.format.header)
            if self._weighs(self.runs[run][1]):
                _headers.clear_weights(raw, self.format)
            out[places] = raw
        if self.coordinate_code != _samples.INT32:
            points = _headers.stored_as(out, self.format.order, self.coordinate_code)
            _headers.place(
                out, self.format.order, np.where(abs(points) < _headers.EARTH, points, 0)
            )
        if self.places:
            self.places.write(out, self.format.order, self.metre)
        return out

    def channel_numbers(self) -> np.ndarray:
        """The distinct values of bytes 13-16."""
        parts = (
            self.headers(np.arange(p.start, p.stop)) for p in _threads.blocks(self.count, 2**14)
        )
        each = (_headers.field(raw, TraceField.TraceNumber, self.format.order) for raw in parts)
        return np.unique(np.concatenate([np.unique(numbers) for numbers in each]))

    def untimely(self, trace: int) -> str:
        """What is wrong with a start time that is `IMPOSSIBLE`."""
        file, form = self.runs[int(self._run_of(trace))]
        if form.untimely:
            return f"{file.name}: {form.untimely}"
        return f"{self.name}: {self.describe(trace)} has an impossible start time in bytes 157-166"

    def _weighs(self, form: Format) -> bool:
        return bool(form.header) and (self.weigh_floats or form.code not in _samples.FLOATS)

    def decode(self, headers: np.ndarray, data: np.ndarray, form: Format) -> np.ndarray:
        values = _samples.decode(data, form.code, form.order)
        if form.kind == PASSCAL:
            values *= _headers.passcal_factors(headers, form.order)[:, None]
        if self._weighs(form) and (powers := _headers.weights(headers, form.order)).any():
            return np.ldexp(values, -powers[:, None])
        return values

    def cube(self, cells: np.ndarray) -> np.ndarray:
        """The traces numbered in `cells`, with zeros where it is negative."""
        out, wanted = np.zeros((cells.size, self.samples), self.dtype), cells.ravel()
        present = np.flatnonzero(wanted >= 0)
        for run, places, rows in self._by_run(wanted[present]):
            form = self.runs[run][1]
            for part in _threads.blocks(len(rows), CHUNK // form.stride):
                raw = self.read(run, rows[part], 0, form.stride)
                values = self.decode(raw, raw[:, form.header :], form)
                out[present[places[part]], : form.samples] = values
        return out.reshape(*cells.shape, -1)

    def window(self, trace: int, start: int, stop: int) -> np.ndarray:
        """Some samples of one trace."""
        run = int(self._run_of(trace))
        form, row = self.runs[run][1], np.array([trace - self.firsts[run]])
        data = self.read(run, row, form.header + start * form.width, (stop - start) * form.width)
        return self.decode(self.read(run, row, 0, form.header * self._weighs(form)), data, form)[0]

    def some_words(self) -> np.ndarray:
        """Undecoded 32-bit samples from across the traces."""
        words = []
        for run, _, rows in self._by_run(np.unique(np.linspace(0, self.count - 1, 24).astype(int))):
            form = self.runs[run][1]
            count = min(form.samples, 2**13)
            first = form.header + 4 * ((form.samples - count) // 2)
            words.append(self.read(run, rows, first, 4 * count).view(form.order + "i4").ravel())
        return np.concatenate(words)

    def text(self) -> tuple[str, str | None]:
        """The first text header as lines, and its encoding."""
        if self.format.kind != _format.SEGY:
            return "", None
        text, encoding = _format.decode_text(self.files[0].read(0, _format.TEXT))
        text = "".join(c if c.isprintable() else " " for c in text)
        lines = (text[i : i + 80].rstrip() for i in range(0, len(text), 80))
        return "\n".join(lines).rstrip(), encoding

    @property
    def metre(self) -> float:
        """Metres in the headers' unit of length."""
        return FOOT if self.format.feet else 1.0

    def coordinates(
        self, traces: np.ndarray, source: bool, local: bool = False, shots: np.ndarray | None = None
    ) -> np.ndarray:
        """(traces, 2) in metres; NaN where the file does not say.

        With `local`, longitudes and latitudes become metres about the middle of these traces, or
        else about that of the sources of the traces `shots`.
        """
        if not self.format.header:
            return np.full((len(traces), 2), np.nan)
        headers, order = self.headers(traces), self.format.order
        points = _headers.coordinates(headers, order, source)
        points[np.any(np.abs(points) >= _headers.EARTH, axis=1)] = np.nan
        angles = _headers.are_angles(headers, order)
        if local and angles.all() and np.isfinite(points).all():
            about = None
            if shots is not None:
                raw = self.headers(shots)
                about = _headers.degrees(_headers.coordinates(raw, order, True), raw, order)
            return _geometry.on_a_plane(_headers.degrees(points, headers, order), about)
        points[angles] = np.nan
        return points * self.metre
