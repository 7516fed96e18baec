"""Whole files as arrays, for data that fit in memory."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import segyio
from numpy.typing import ArrayLike

from .. import _checks
from . import formats, logs, runs
from ._wavefields import Wavefield
from .formats import Key, PathLike
from .geometry import Traces, receivers_note


@dataclass(frozen=True)
class FileInfo:
    """What was understood of a seismic file. `dt` and the delays are in seconds.

    `start_time` is the earliest in the trace headers.
    """

    path: str
    format: str
    revision: int | None
    byte_order: str
    sample_format: str
    traces: int
    samples: int
    dt: float | None
    min_delay: float
    max_delay: float
    shots: int
    first_shot: int
    last_shot: int
    receivers: int
    missing_traces: int
    duplicate_traces: int
    dead_traces: int
    auxiliary_traces: int
    text_encoding: str | None
    extended_text_headers: int
    notes: tuple[str, ...]
    text_header: str = field(repr=False)
    files: int = 1
    start_time: str | None = None


def info(path: PathLike, *, shot_key: Key = "fldr", receiver_key: Key = "auto") -> FileInfo:
    """Describe a seismic file, or a folder of them, from the headers."""
    with formats.opened(path) as data:
        found = Traces.scanned(data, shot_key, receiver_key, samples=False)
        text, encoding = data.text()
    form, scan, receivers = data.format, found.scan, found.receivers(found.shots, compare=False)
    placed = receivers.of >= 0
    shots, rows = np.unique(found.shots[placed], return_inverse=True)
    distinct = len(np.unique(rows * len(receivers.labels) + receivers.of[placed]))
    notes = [
        note.removeprefix(f"{data.name}: ")
        for note in (*found.data.notes, *receivers_note(data.name, receivers))
    ]
    if distinct < len(rows):
        notes.append(
            "duplicate traces share a shot and receiver: see --shot-key and --receiver-key"
        )
    if not data.uniform:
        notes.append("the traces differ in length; samples is that of the longest")
    if data.interval is None:
        notes.append("the file states no sample interval: other commands need --dt")
    return FileInfo(
        path=str(path),
        format=form.kind,
        revision=form.revision,
        byte_order="big" if form.order == ">" else "little",
        sample_format=formats.FORMATS[form.code][2],
        traces=data.count,
        samples=data.samples,
        dt=data.interval,
        min_delay=float(scan.delay.min()),
        max_delay=float(scan.delay.max()),
        shots=len(shots),
        first_shot=int(shots.astype(np.int32)[0]),
        last_shot=int(shots.astype(np.int32)[-1]),
        receivers=len(receivers.labels),
        missing_traces=len(shots) * len(receivers.labels) - distinct,
        duplicate_traces=len(rows) - distinct,
        dead_traces=int(scan.dead.sum()),
        auxiliary_traces=int(scan.auxiliary.sum()),
        text_encoding=encoding,
        extended_text_headers=max(form.start - formats.FILE_HEADER, 0) // formats.TEXT,
        notes=tuple(notes),
        text_header=text,
        files=len(data.files),
        start_time=logs.when(int(scan.start[scan.start >= 0].min()))
        if scan.start.max() >= 0
        else None,
    )


@dataclass(frozen=True, eq=False)
class Gathers:
    """A file's traces, sorted.

    Attributes
    ----------
    data : ndarray
        (shots, receivers, time), with zeros for dead and missing traces.
    live : ndarray
        (shots, receivers): False for those.
    shots, receivers : ndarray
        Their numbers, increasing; with a column for each field, under a key of several.
    delays : ndarray
        (shots, receivers): the recording delay in seconds.
    dt : float
        Sample interval in seconds.
    """

    data: np.ndarray
    live: np.ndarray
    shots: np.ndarray
    receivers: np.ndarray
    delays: np.ndarray
    dt: float

    def __repr__(self) -> str:
        return f"<Gathers {self.data.shape} {self.data.dtype}, dt={self.dt:g}>"


def read(
    path: PathLike, *, shot_key: Key = "fldr", receiver_key: Key = "auto", dt: float | None = None
) -> Gathers:
    """Read a whole file or folder. The arguments are those of `deblend_file`."""
    with formats.opened(path, dt) as data:
        own = Wavefield.of(data, shot_key, receiver_key)
        return Gathers(own.cube[:], own.live, own.shots, own.index.receivers, own.delays, data.dt)


def write(
    path: PathLike,
    data: ArrayLike,
    *,
    dt: float,
    shots: ArrayLike | None = None,
    shot_positions: ArrayLike | None = None,
    receiver_positions: ArrayLike | None = None,
    overwrite: bool = False,
) -> None:
    """Write (shots, [receivers,] time) as shot-sorted SEG-Y with 32-bit IEEE samples.

    Parameters
    ----------
    path, data, dt
        The file, the traces, and their sample interval in seconds.
    shots
        The field record numbers; from 1 by default, like the receivers.
    shot_positions, receiver_positions
        In metres, (count,) or (count, 2). They are kept to the centimetre.
    overwrite
        Replace an existing file.

    Examples
    --------
    >>> import tempfile, deblendops as dbo
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     dbo.survey.write(f"{folder}/shots.sgy", dbo.synthetic.gather(), dt=0.004)
    ...     dbo.survey.read(f"{folder}/shots.sgy")
    <Gathers (64, 1, 400) float32, dt=0.004>
    """
    cube = _checks.real_array(data, "data")
    if cube.ndim not in (2, 3):
        raise ValueError(f"data must be (shots, [receivers,] time), not {cube.shape}")
    cube, dt = cube.reshape(len(cube), -1, cube.shape[-1]), _checks.interval(dt)
    count, receivers, nt = cube.shape
    if not 1e-6 <= dt < 2**15 / 1e6:
        raise ValueError(f"dt is in seconds, and SEG-Y needs 1 to 32767 microseconds, not {dt:g} s")
    numbers = np.arange(1, count + 1) if shots is None else np.asarray(shots)
    if numbers.shape != (count,):
        raise ValueError(f"shots has shape {numbers.shape} but data has {count} along axis 0")
    if numbers.dtype.kind not in "iuf" or np.any(numbers % 1) or np.abs(numbers).max() >= 2**31:
        raise ValueError("shots must be whole numbers that a trace header can hold")
    sources = _centimetres(shot_positions, count, "shot_positions")
    stations = _centimetres(receiver_positions, receivers, "receiver_positions")
    form, su = formats.Format(formats.SEGY, ">", formats.IEEE, 0, 0, nt, dt=dt), segyio.su
    formats.require_true_name(Path(path), formats.SEGY)
    with runs.claimed(path, (), overwrite) as claim, claim.writing() as file:
        file.write(formats.true_head(formats.new_head(), form, receivers))
        for i, gather in enumerate(cube):
            headers, channels = np.zeros((receivers, form.header), np.uint8), np.arange(receivers)
            formats.renumber(headers, ">", i * receivers + channels, np.array([count * receivers]))
            fields = {
                su.fldr: numbers[i], su.tracf: channels + 1, su.trid: 1, su.scalco: -100,
                su.sx: sources[i, 0], su.sy: sources[i, 1],
                su.gx: stations[:, 0], su.gy: stations[:, 1],
            }  # fmt: skip
            formats.patch(headers, ">", fields)
            file.write(formats.encoded(headers, gather, form).data)


def _centimetres(positions: ArrayLike | None, count: int, name: str) -> np.ndarray:
    points = np.zeros(count) if positions is None else _checks.real_array(positions, name)
    if points.shape not in ((count,), (count, 2)) or np.abs(points).max() >= 2**31 / 100:
        raise ValueError(f"{name} must be ({count},) or ({count}, 2), and under 21000 km")
    points = points.reshape(count, -1).astype(float)
    return np.rint(100 * np.pad(points, ((0, 0), (0, 2 - points.shape[1]))))
