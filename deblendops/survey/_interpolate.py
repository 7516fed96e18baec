"""Shots where none was fired, from a file of deblended ones, a few receivers at a time."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path

import numpy as np
from segyio import TraceField

from .. import _threads
from .._acquisition import Acquisition
from ..deblending import _nominal_places, _Unfired
from ..deblending.geometry import arrange
from . import formats, logs, runs
from ._wavefields import Wavefield
from .formats import Key, PathLike
from .geometry import listing, rows_of
from .runs import Progress

_STEADY = 10.0  # metres
_COPIES = 12  # of a receiver's shots, on their grid and at the places, that filling them in holds


def interpolate_file(
    source: PathLike,
    output: PathLike,
    *,
    places: PathLike | None = None,
    times: PathLike | None = None,
    shot_key: Key = "fldr",
    receiver_key: Key = "auto",
    dt: float | None = None,
    workers: int | None = None,
    max_memory: str | int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> np.ndarray:
    """Write the shots at other places, as `interpolate` of `deblendops.deblend` gives them.

    Returns the places in metres, as (places, 2).

    Parameters
    ----------
    source
        Deblended or unblended shots in SEG-Y or Seismic Unix format, on receivers that stay put.
    output
        It is sorted by receiver. The places are numbered from 1 in ``fldr``, and their coordinates
        and offsets are in the headers.
    places
        A table with the columns ``x`` and ``y``. By default they are the nominal grid: the regular
        one that fits the shots best.
    times
        A table of shots whose positions count instead of the headers'.
    shot_key, receiver_key, dt, workers, max_memory, overwrite, progress
        As for `deblend_file`.
    """
    with ExitStack() as stack:
        inputs = filter(None, (source, places, times))
        claim = stack.enter_context(runs.claimed(output, inputs, overwrite))
        run = runs.Run(claim.target, runs.RunOptions(workers, max_memory))
        data = stack.enter_context(formats.opened(source, dt, claim.scratch))
        if not data.format.header:
            raise ValueError(
                f"{data.name} has no trace headers: use deblend(interpolate=) on arrays"
            )
        formats.require_true_name(claim.target, data.format.kind)
        field = Wavefield.of(data, shot_key, receiver_key)
        data, (count, receivers, nt) = field.data, field.cube.shape
        stands = (
            data.coordinates(
                field.cube.cells[at][field.live[at] & field.live[0] & field.live[-1]], False
            )
            for at in (0, -1)
        )
        if np.any(np.abs(np.subtract(*stands)) > _STEADY):
            raise ValueError(f"the receivers of {data.name} move from shot to shot")
        if np.ptp(field.delays[field.live]):
            raise ValueError(f"the traces of {data.name} have different recording delays")
        plan = Acquisition(
            np.zeros(count),
            data.dt,
            nt,
            records=np.arange(count),
            positions=_positions(field, times),
        )
        trace = nt * field.cube.dtype.itemsize
        with run.within_limit(6 * count * trace):
            layout = arrange(plan, lambda: field.cube[:, field.live.sum(axis=0).argmax()])
        wanted = _nominal_places(plan, layout) if places is None else logs.read_places(Path(places))
        unfired = _Unfired(plan, layout, wanted)
        each = _COPIES * (layout.size + len(wanted)) * trace
        written = formats.Output(data, nt, np.array([len(wanted) * receivers]))
        file = stack.enter_context(claim.writing())
        file.write(written.head(data.files[0]))
        for block in _threads.blocks(receivers, min(run.workers, run.limit // each)):
            with run.within_limit(each):
                gathers = unfired.shots(field.cube[:, block], run.workers).swapaxes(0, 1)
                for at, gather in zip(range(receivers)[block], gathers, strict=True):
                    raw = formats.encoded(_headers(field, at, wanted), gather, written.format)
                    file.write(formats.plain(raw, written.format).data)
                del gathers, gather, raw
            if progress is not None:
                progress(min(block.stop, receivers), receivers)
    return wanted


def _positions(field: Wavefield, times: PathLike | None) -> np.ndarray:
    if times is None:
        found = field.data.coordinates(field.index.examples(1), source=True)
    else:
        table = logs.read_table(times)
        if table.positions is None or table.degrees is not None or np.ndim(field.shots) > 1:
            raise ValueError(f"{times} must give x and y in metres, for shots known by one number")
        if (rows := rows_of(table.shots, field.shots)).min() < 0:
            raise ValueError(
                f"{times} has no position for shot(s) {listing(field.shots[rows < 0])}"
            )
        found = table.positions[rows].reshape(len(rows), -1)
    if not (np.isfinite(found).all() and np.ptp(found, axis=0).any()):
        raise ValueError(
            f"{field.data.name} holds no shot positions in metres or feet: give --times"
        )
    return np.pad(found, ((0, 0), (0, 2 - found.shape[1])))


def _headers(field: Wavefield, receiver: int, places: np.ndarray) -> np.ndarray:
    data, order = field.data, field.data.format.order
    headers = data.headers(field.index.examples(0)[[receiver]]).repeat(len(places), axis=0)
    sources, own = places / data.metre, formats.coordinates(headers, order, source=False)
    formats.place(headers, order, np.c_[sources, own])
    numbers = np.arange(len(places))
    fields = {
        TraceField.FieldRecord: numbers + 1,
        TraceField.EnergySourcePoint: numbers + 1,
        TraceField.offset: np.rint(np.linalg.norm(sources - own, axis=1)) * own.any(),
        TraceField.TraceIdentificationCode: 1,
        TraceField.TraceWeightingFactor: 0,
    }
    formats.patch(headers, order, fields)
    total = np.array([field.live.size * len(places)])
    formats.renumber(headers, order, receiver * len(places) + numbers, total)
    return headers
