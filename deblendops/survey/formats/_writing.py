"""Outputs whose headers are true of their traces."""

from __future__ import annotations

import re
import struct
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

import numpy as np
from segyio import BinField, TraceField

from ... import _checks, _threads
from . import _format, _headers, _numpy, _samples
from ._dataset import CHUNK, Dataset
from ._format import (
    FILE_HEADER,
    NUMPY,
    PASSCAL,
    SEGY,
    SEISMIC_UNIX,
    TEXT,
    TRACE_HEADER,
    File,
    Format,
)

# Of the binary header, counted from 0: what revision 2 added.
_SECOND = (slice(3260, 3300), slice(3506, 3532))
_OWN_SUFFIXES = (".sgy", ".segy")
_NAMED = {
    ".sgy": SEGY, ".segy": SEGY, ".su": SEISMIC_UNIX, ".npy": NUMPY, ".npz": "a NumPy archive",
    ".sac": "SAC", ".mseed": "miniSEED", ".miniseed": "miniSEED", ".msd": "miniSEED",
    ".seed": "SEED", ".sg2": "SEG-2", ".seg2": "SEG-2", ".segd": "SEG-D", ".sgd": "SEG-D",
    ".fcnt": "SEG-D", ".h5": "HDF5", ".mat": "MATLAB",
}  # fmt: skip


def require_true_name(path: Path, kind: str) -> None:
    """Refuse a name that promises another format than is written from an input of this `kind`."""
    written = kind if kind in (NUMPY, SEISMIC_UNIX) else SEGY
    named = _NAMED.get(Path(path.name.lower().removesuffix(".gz")).suffix, written)
    if named == written:
        return
    ending = next(suffix for suffix, one in _NAMED.items() if one == written)
    message = f"{path} would hold {written}, and not {named}: end its name with {ending}"
    if named not in (SEGY, SEISMIC_UNIX):
        raise ValueError(message)
    _checks.warn(message)  # programs tell these two by their content


def new_head(text: str = "", order: str = ">") -> bytes:
    """A file header for `true_head` to fill in."""
    lines = ["Written by deblendops", *text.splitlines()][:38]
    lines += [""] * (38 - len(lines)) + ["SEG Y REV1", "END TEXTUAL HEADER"]
    cards = "".join(f"C{i:2} {line:76.76}" for i, line in enumerate(lines, 1))
    head = bytearray(cards.encode("cp037", "replace").ljust(FILE_HEADER, b"\0"))
    struct.pack_into(order + "h", head, BinField.MeasurementSystem - 1, 1)  # metres
    return bytes(head)


def with_history(head: bytes, line: str) -> bytes:
    """The file header with a `line` more in its text, and all that it had.

    The line goes on a blank card, or else after a card's last word. If there is no room, it gets an
    extended text header of its own.
    """
    text, encoding = _format.decode_text(head[:TEXT])
    codec = "latin-1" if encoding == "ASCII" and text.strip("\0") else "cp037"
    cards = [head[at : at + 80].decode(codec) for at in range(0, TEXT, 80)]
    used = [len(card.rstrip("\0 \r\n")) for card in cards]
    blank = [bool(re.fullmatch(r"C? *\d*", card[:n])) for card, n in zip(cards, used, strict=True)]
    last = max((i for i in range(38) if not blank[i]), default=-1)
    for i in sorted(
        range(40), key=lambda i: (not blank[i], not last < i < 38, used[i] * (not blank[i]))
    ):
        added = " " + line if used[i] else f"C{i + 1:2} {line}"
        if used[i] + len(added) < 79:  # some end their cards with a line feed
            at = 80 * i + used[i]
            return head[:at] + added.encode(codec) + head[at + len(added) :]
    more = ("((deblendops: Processing history))".ljust(80) + line).ljust(TEXT).encode(codec)
    return head[:FILE_HEADER] + more + head[FILE_HEADER:]


def _microseconds(dt: float) -> int:
    """As the 16 bits of a header hold it; 0 if they cannot come near."""
    return round(1e6 * dt) if round(1e6 * dt) < 2**16 else 0


def true_head(old: bytes, form: Format, ensemble: int | None = None) -> bytes:
    """The file header `old`, made true of `form`; `ensemble` is a new count of traces in a shot.

    The revision is the lowest that can say it, because more programs read revision 1 than 2.
    """
    assert form.dt is not None
    texts, order = (len(old) - FILE_HEADER) // TEXT, form.order
    head, interval = bytearray(old[: FILE_HEADER + texts * TEXT]), _microseconds(form.dt)
    values: dict[int, tuple[str, float]] = {
        BinField.Interval: ("H", interval),
        BinField.Samples: ("H", form.samples * (form.samples < 2**16)),
        BinField.Format: ("H", form.code),
        BinField.ExtendedHeaders: ("h", texts),
    }
    if ensemble is not None:
        values[BinField.Traces] = "h", ensemble * (ensemble < 2**15)
        values[BinField.AuxTraces] = "h", 0
    revision = int(bool(form.revision or texts or form.code != _samples.IBM))
    inexact = abs(interval - 1e6 * form.dt) > 1e-6 * interval or not interval
    if form.samples >= 2**16 or inexact or form.code == _samples.DOUBLE or form.basis:
        revision = 2
        values[_format.TIME_BASIS] = "h", form.basis
        values[_format.EXTENDED_SAMPLES] = "I", form.samples
        values[_format.EXTENDED_INTERVAL] = "d", 1e6 * form.dt
        values[_format.BYTE_ORDER] = "I", 0x01020304
    if 2 in (revision, form.revision):
        for part in _SECOND:
            head[part] = bytes(part.stop - part.start)
    if revision:
        values[BinField.TraceFlag] = "h", 1  # all traces have one length
    head[BinField.SEGYRevision - 1 : BinField.SEGYRevision + 1] = revision, 0
    for position, (kind, value) in values.items():
        struct.pack_into(order + kind, head, position - 1, value)
    return bytes(head)


def encoded(headers: np.ndarray, traces: np.ndarray, form: Format) -> np.ndarray:
    """(traces, bytes), with the count and interval in `headers` made true."""
    if form.header:
        assert form.dt is not None
        sampling = {
            TraceField.TRACE_SAMPLE_COUNT: form.samples * (form.samples < 2**16),
            TraceField.TRACE_SAMPLE_INTERVAL: _microseconds(form.dt),
        }
        _headers.patch(headers, form.order, sampling)
        if form.kind == PASSCAL:  # its own fields would mean other things in SEG-Y
            headers[:, 180:] = 0
        elif form.subsecond:
            headers[:, form.subsecond[0] - 1 :][:, :4] = 0
    return np.concatenate([headers, _samples.encode(traces, form.code, form.order)], axis=1)


@dataclass(frozen=True)
class Output:
    """Traces like those of `source`, in one working file that `copy` can make the final ones from.

    The working file keeps the room for whatever the input had round its traces. The final files
    have no extra trace headers and no trailer, since segyio and ObsPy cannot open those.
    """

    source: Dataset
    samples: int
    counts: np.ndarray  # the traces that come from each of the source's files
    shape: tuple[int, int] | None = None  # shots and receivers, if the traces are not the input's
    holding: np.ndarray | None = None  # the files that hold shots, if not all with traces do
    history: str = ""  # a line for the text header

    @property
    def files(self) -> list[int]:
        """The numbers of those of the source's that get a final file."""
        return (np.flatnonzero(self.counts) if self.holding is None else self.holding).tolist()

    @cached_property
    def format(self) -> Format:
        old, total = self.source.format, int(self.counts.sum())
        codes = {_samples.written_as(run.code) for _, run in self.source.runs}
        new = replace(old, code=codes.pop() if len(codes) == 1 else _samples.IEEE, fortran=False)
        new = replace(new, samples=self.samples, dt=self.source.dt, notes=())
        if old.kind == NUMPY:
            rows = (self.shape or old.shape)[: len(old.shape) - 1]
            new = replace(new, shape=(*rows, self.samples))
            start = len(_numpy.head(new))
        elif old.kind == SEISMIC_UNIX:
            if self.samples >= 2**16:
                raise ValueError(f"{self.samples} samples do not fit in the headers of {old.kind}")
            start = 0
        else:
            start = max(old.start, FILE_HEADER)
        return replace(new, start=start, end=start + total * new.stride)

    def head(self, file: File, history: bool = True) -> bytes:
        """Of the final file that comes from `file`."""
        form, own = self.format, file.runs[0]
        if form.kind in (NUMPY, SEISMIC_UNIX):
            return _numpy.head(form) if form.kind == NUMPY else b""
        old = file.head if form.kind == SEGY else new_head(file.text, form.order)
        old = with_history(old, self.history) if history and self.history else old
        # The files of a folder may have different shares of a shot, and 0 stands for unknown.
        ensemble = self.shape[1] * (len(self.counts) == 1) if self.shape else None
        return true_head(old, replace(form, revision=own.revision, basis=own.basis), ensemble)

    def surround(self) -> tuple[bytes, bytes]:
        """What comes before and after the traces in the working file."""
        first, form = self.source.files[0], self.format
        fits = len(self.head(first)) <= form.start  # the history may need a header of its own
        return self.head(first, fits).ljust(form.start, b"\0"), first.trailer

    @property
    def is_final(self) -> bool:
        """Whether the working file of one input is its output as it is."""
        first, form = self.source.files[0], self.format
        bare = form.header <= TRACE_HEADER and not first.trailer
        return bare and len(self.head(first)) == form.start

    @property
    def notes(self) -> list[str]:
        files, form = self.source.files, self.source.format
        lost = ["extra trace headers"] * (form.header > TRACE_HEADER)
        if form.revision == 2 and any(f.path.stat().st_size > f.runs[-1].end for f in files):
            lost.append("trailer")
        cause = "left out of the output, which segyio and ObsPy could not open otherwise"
        return [f"{self.source.name}: revision 2's {' and '.join(lost)} are {cause}"] * bool(lost)

    def name(self, file: File) -> Path:
        """Of the final file, inside the output folder."""
        name = file.name.relative_to(self.source.name)
        if name.suffix.lower() == ".gz":
            name = name.with_suffix("")
        if self.source.format.kind in (SEGY, SEISMIC_UNIX) or name.suffix.lower() in _OWN_SUFFIXES:
            return name
        known = name.suffix.lower() in (*_NAMED, ".dat")
        return name.with_suffix(".sgy") if known else name.with_name(name.name + ".sgy")

    def reading(self, working: Path) -> Dataset:
        """The traces of the working file."""
        return Dataset(working, [File(working, working, (self.format,))])

    def copy(self, working: Path, number: int, out: BinaryIO) -> None:
        """Write the final file that comes from the source's file of this `number`."""
        form = self.format
        out.write(self.head(self.source.files[number]))
        with working.open("rb") as file:
            file.seek(form.start + int(self.counts[:number].sum()) * form.stride)
            for part in _threads.blocks(int(self.counts[number]), CHUNK // form.stride):
                raw = np.frombuffer(file.read((part.stop - part.start) * form.stride), np.uint8)
                out.write(plain(raw.reshape(-1, form.stride), form).tobytes())


def plain(raw: np.ndarray, form: Format) -> np.ndarray:
    """Traces without their extra headers."""
    return np.delete(raw, np.s_[TRACE_HEADER : form.header], axis=1)
