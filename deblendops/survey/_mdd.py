"""Multidimensional deconvolution of two files."""

from __future__ import annotations

from typing import Any

import numpy as np
from segyio import TraceField

from .. import _checks
from ..interferometry import MDDResult, mdd
from . import formats, runs
from ._arrays import Gathers, load
from .formats import FOOT, PathLike, SeismicFile
from .geometry import Index, listing, make_index


def mdd_file(
    incident: PathLike,
    response: PathLike,
    output: PathLike,
    *,
    dx: float | None = None,
    shot_key: str | int = "fldr",
    receiver_key: str | int = "tracf",
    dt: float | None = None,
    overwrite: bool = False,
    **options: Any,
) -> MDDResult:
    """Deconvolve one file by another, in memory, and write the virtual shots.

    Parameters
    ----------
    incident, response
        Records of the same sources, sampled alike.
    output
        In the format of `response`, with its receivers' headers. The shot number and the source
        position are those of the receiver of `incident` that acts as the virtual source.
    dx
        The spacing of the receivers of `incident` in metres; by default from their headers.
    shot_key, receiver_key, dt, overwrite
        As for `deblend_file`.
    **options
        For `deblendops.mdd`.
    """
    target = runs.check_target(output, (incident, response), overwrite)
    files = [SeismicFile(path, dt) for path in (incident, response)]
    indexes = [make_index(f, formats.scan(f, shot_key, receiver_key, samples=True)) for f in files]
    down, up = (load(f, i) for f, i in zip(files, indexes, strict=True))
    _require_match(files, down, up)
    examples = [_examples(index) for index in indexes]
    spacing = _spacing(files[0], examples[0]) if dx is None else dx
    result = mdd(down.data, up.data, dt=down.dt, dx=spacing, **options)

    rows, columns, nt = result.data.shape
    form, head = formats.derived_format(files[1], rows, columns, nt, rows * columns)
    headers = files[1].raw(examples[1], headers_only=True)
    origins, stations = (
        files[0].coordinates(examples[0], False),
        files[1].coordinates(examples[1], False),
    )
    with runs.whole_or_nothing(target) as name, name.open("wb") as file:
        file.write(head)
        for row, gather in enumerate(result.data):
            if form.header:
                scalar = formats.field(headers, TraceField.SourceGroupScalar, form.order)
                unit = FOOT if form.feet else 1.0
                place = origins[row, :, None] / formats.scaled(np.full(columns, unit), scalar)
                x, y = np.rint(np.nan_to_num(place))
                offsets = np.nan_to_num(np.linalg.norm(stations - origins[row], axis=1)) / unit
                changes = {
                    TraceField.TRACE_SEQUENCE_LINE: row * columns + np.arange(columns) + 1,
                    TraceField.TRACE_SEQUENCE_FILE: row * columns + np.arange(columns) + 1,
                    TraceField.SourceX: x,
                    TraceField.SourceY: y,
                    TraceField.offset: np.rint(offsets),
                    TraceField.DelayRecordingTime: round(1e3 * result.times[0]),
                    TraceField.ScalarTraceHeader: 0,
                    TraceField.TRACE_SAMPLE_COUNT: nt,
                    formats.position(shot_key, "shot key"): down.receivers[row],
                }
                formats.patch(headers, form.order, changes)
            file.write(formats.encoded(headers, gather, form).data)
        file.write(files[1].read_bytes(files[1].format.end))
    return result


def _examples(index: Index) -> np.ndarray:
    """One trace of each receiver, live if it has any."""
    live = index.live(index.cells).max(axis=0)
    return np.where(live >= 0, live, index.cells.max(axis=0))


def _require_match(files: list[SeismicFile], down: Gathers, up: Gathers) -> None:
    a, b = (file.name for file in files)
    if not np.array_equal(down.shots, up.shots):
        raise ValueError(
            f"the sources of {a} and {b} do not match: shot(s) "
            f"{listing(np.setxor1d(down.shots, up.shots))} are in only one. Give the same shots."
        )
    if down.dt != up.dt or down.data.shape[-1] != up.data.shape[-1]:
        raise ValueError(
            f"the sampling differs: {a} has {down.data.shape[-1]} samples at an interval of "
            f"{1e3 * down.dt:g} ms and {b} has {up.data.shape[-1]} at {1e3 * up.dt:g} ms. "
            "Resample or cut one of them."
        )
    if not down.live.any():
        raise ValueError(f"the incident field in {a} is all zeros: give the downgoing waves first")
    delays, live = np.c_[down.delays, up.delays], np.c_[down.live, up.live]
    spread = delays.max(axis=1, where=live, initial=-np.inf) - delays.min(
        axis=1, where=live, initial=np.inf
    )
    if spread.max() > 0:
        raise ValueError(
            f"the traces of shot {down.shots[spread.argmax()]} in {a} and {b} have different "
            "recording delays: shift them to one start time"
        )
    for file, gathers in zip(files, (down, up), strict=True):
        if not gathers.live.all():
            count = np.count_nonzero(~gathers.live)
            _checks.warn(f"{file.name}: {count} dead or missing trace(s) are taken as zeros")


def _spacing(file: SeismicFile, traces: np.ndarray) -> np.ndarray:
    """The length of array that each receiver stands for, along a line or down a well."""
    points = file.coordinates(traces, source=False)
    if file.format.header:
        raw, order = file.raw(traces, headers_only=True), file.format.order
        height = formats.scaled(
            formats.field(raw, TraceField.ReceiverGroupElevation, order),
            formats.field(raw, TraceField.ElevationScalar, order),
        )
        points = np.c_[points, height * (FOOT if file.format.feet else 1)]
    if len(points) > 1 and np.isfinite(points).all():
        centred = points - points.mean(axis=0)
        _, extent, axes = np.linalg.svd(centred, full_matrices=False)
        along = np.argsort(centred @ axes[0])
        steps = np.linalg.norm(np.diff(points[along], axis=0), axis=1)
        if steps.all() and extent[1] < 0.1 * extent[0]:
            return np.gradient(np.r_[0, np.cumsum(steps)])[np.argsort(along)]
    raise ValueError(
        f"the headers of {file.name} do not put its receivers at distinct places on a line: give "
        "their spacing in metres (or the area of each) with --dx"
    )
