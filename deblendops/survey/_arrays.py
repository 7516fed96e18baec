"""Whole files as arrays, for data that fit in memory."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import segyio
from numpy.typing import ArrayLike

from .. import _checks
from . import formats, runs
from .formats import PathLike, SeismicFile
from .geometry import Index, make_index


@dataclass(frozen=True)
class FileInfo:
    """What was understood of a seismic file. `dt` and the delays are in seconds."""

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


def info(
    path: PathLike, *, shot_key: str | int = "fldr", receiver_key: str | int = "tracf"
) -> FileInfo:
    """Describe a SEG-Y, Seismic Unix or ``.npy`` file from its headers."""
    file = SeismicFile(path)
    form, scan = file.format, formats.scan(file, shot_key, receiver_key, samples=False)
    keys = np.c_[scan.shot, scan.receiver][~scan.auxiliary]
    shots, receivers = np.unique(keys[:, 0]), np.unique(keys[:, 1])
    distinct, (text, encoding) = len(np.unique(keys, axis=0)), file.text()
    notes = form.notes
    if distinct < len(keys):
        notes += ("duplicate traces share a shot and receiver: see --shot-key and --receiver-key",)
    if form.dt is None:
        notes += ("the file states no sample interval: other commands need --dt",)
    return FileInfo(
        path=str(path),
        format=form.kind,
        revision=form.revision,
        byte_order="big" if form.order == ">" else "little",
        sample_format=formats.FORMATS[form.code][2],
        traces=form.traces,
        samples=form.samples,
        dt=form.dt,
        min_delay=float(scan.delay.min()),
        max_delay=float(scan.delay.max()),
        shots=len(shots),
        first_shot=int(shots[0]),
        last_shot=int(shots[-1]),
        receivers=len(receivers),
        missing_traces=len(shots) * len(receivers) - distinct,
        duplicate_traces=len(keys) - distinct,
        dead_traces=int(scan.dead.sum()),
        auxiliary_traces=int(scan.auxiliary.sum()),
        text_encoding=encoding,
        extended_text_headers=max(form.start - formats.FILE_HEADER, 0) // formats.TEXT,
        notes=notes,
        text_header=text,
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
        Their numbers, increasing.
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


def load(file: SeismicFile, index: Index) -> Gathers:
    for note in file.format.notes:
        _checks.warn(f"{file.name}: {note}")
    cells, dt = index.live(index.cells), file.dt
    delays = np.where(index.cells >= 0, index.scan.delay[index.cells], 0)
    return Gathers(file.cube(cells), cells >= 0, index.shots, index.receivers, delays, dt)


def read(
    path: PathLike,
    *,
    shot_key: str | int = "fldr",
    receiver_key: str | int = "tracf",
    dt: float | None = None,
) -> Gathers:
    """Read a whole file. The arguments are those of `deblend_file`."""
    file = SeismicFile(path, dt)
    return load(file, make_index(file, formats.scan(file, shot_key, receiver_key, samples=True)))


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
    target, cube = runs.check_target(path, (), overwrite), _checks.real_array(data, "data")
    if cube.ndim not in (2, 3):
        raise ValueError(f"data must be (shots, [receivers,] time), not {cube.shape}")
    cube, interval = cube.reshape(len(cube), -1, cube.shape[-1]), round(1e6 * dt)
    count, receivers, nt = cube.shape
    if not 0 < interval < 2**15 or abs(interval - 1e6 * dt) > 1e-3 or nt >= 2**16:
        raise ValueError("SEG-Y needs dt of 1 to 32767 whole microseconds, and under 65536 samples")
    numbers = np.arange(1, count + 1) if shots is None else np.asarray(shots)
    if numbers.shape != (count,):
        raise ValueError(f"shots has shape {numbers.shape} but data has {count} along axis 0")
    sources = _centimetres(shot_positions, count, "shot_positions")
    stations = _centimetres(receiver_positions, receivers, "receiver_positions")
    spec, su = segyio.spec(), segyio.su
    spec.format, spec.samples, spec.tracecount = formats.IEEE, range(nt), count * receivers
    with runs.whole_or_nothing(target) as name, segyio.create(str(name), spec) as file:
        file.text[0] = segyio.create_text_header({1: "Written by deblendops"})
        file.bin.update({su.hdt: interval, su.dto: interval, su.ntrpr: receivers, su.nart: 0})
        for i, (shot, receiver) in enumerate(np.ndindex(count, receivers)):
            file.header[i] = {
                su.tracl: i + 1, su.fldr: int(numbers[shot]), su.tracf: receiver + 1, su.trid: 1,
                su.ns: nt, su.dt: interval, su.scalco: -100,
                su.sx: sources[shot][0], su.sy: sources[shot][1],
                su.gx: stations[receiver][0], su.gy: stations[receiver][1],
            }  # fmt: skip
            file.trace[i] = cube[shot, receiver].astype(np.float32)


def _centimetres(positions: ArrayLike | None, count: int, name: str) -> list[list[int]]:
    points = np.zeros(count) if positions is None else _checks.real_array(positions, name)
    if points.shape not in ((count,), (count, 2)) or np.abs(points).max() >= 2**31 / 100:
        raise ValueError(f"{name} must be ({count},) or ({count}, 2), and under 21000 km")
    points = points.reshape(count, -1).astype(float)
    return np.rint(100 * np.pad(points, ((0, 0), (0, 2 - points.shape[1])))).astype(int).tolist()
