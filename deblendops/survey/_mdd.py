"""Multidimensional deconvolution of two files."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from segyio import TraceField

from .. import _checks
from ..interferometry import MDDResult, mdd
from . import formats, runs
from ._arrays import Gathers, load
from .formats import Dataset, Key, PathLike
from .geometry import Delay, VirtualShots, listing, name


def mdd_file(
    incident: PathLike,
    response: PathLike,
    output: PathLike,
    *,
    dx: float | None = None,
    shot_key: Key = "fldr",
    receiver_key: Key = "auto",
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
    inputs = [file for path in (incident, response) for file in formats.members(Path(path))]
    with (
        runs.claimed(output, inputs, overwrite) as claim,
        formats.opened(incident, dt) as first,
        formats.opened(response, dt) as second,
    ):
        (down, down_index), (up, up_index) = (
            load(d, shot_key, receiver_key) for d in (first, second)
        )
        _require_match([first, second], down, up)
        examples = down_index.examples(0)
        spacing = _spacing(first, examples) if dx is None else dx
        result = mdd(down.data, up.data, dt=down.dt, dx=spacing, **options)
        rows, columns, nt = result.data.shape
        shots = VirtualShots(
            first, examples, down.receivers, formats.positions(shot_key, "shot key")
        )
        delay = Delay.before(-round(result.times[0] / down.dt), second)
        if delay.padding:
            _checks.warn(
                f"{claim.target} starts with {delay.padding} sample(s) of zeros, so that its "
                "headers can hold the time of its first sample"
            )
        layout = formats.Output(
            second, nt + delay.padding, np.array([rows * columns]), (rows, columns)
        )
        stations = second.headers(up_index.examples(0))
        if up_index.scan.power.any() and not second.weighs:
            formats.patch(stations, second.format.order, {TraceField.TraceWeightingFactor: 0})
        for note in layout.notes:
            _checks.warn(note)
        with claim.writing() as file:
            file.write(layout.head(second.files[0]))
            for row, gather in enumerate(result.data):
                headers = shots.headers(row, stations, second, delay) if stations.size else stations
                raw = formats.encoded(
                    headers, np.pad(gather, ((0, 0), (delay.padding, 0))), layout.format
                )
                file.write(formats.plain(raw, layout.format).data)
    return result


def _require_match(files: list[Dataset], down: Gathers, up: Gathers) -> None:
    a, b = (file.name for file in files)
    if not np.array_equal(down.shots, up.shots):
        one, other = (np.array(list(map(name, gathers.shots))) for gathers in (down, up))
        raise ValueError(
            f"the sources of {a} and {b} do not match: shot(s) "
            f"{listing(np.setxor1d(one, other))} are in only one. Give the same shots."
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


def _spacing(file: Dataset, traces: np.ndarray) -> np.ndarray:
    """The length of array that each receiver stands for, along a line or down a well."""
    points = file.coordinates(traces, source=False)
    if file.format.header:
        raw, order = file.headers(traces), file.format.order
        height = formats.elevations(raw, order, TraceField.ReceiverGroupElevation)
        points = np.c_[points, height * file.metre]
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
