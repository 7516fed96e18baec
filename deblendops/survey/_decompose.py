"""Split files of pressure and velocity into down- and upgoing waves, a shot at a time."""

from __future__ import annotations

from contextlib import ExitStack

import numpy as np
from segyio import TraceField

from .. import _checks, _geometry, _threads
from .._toolkit import PlaneWaves
from ..interferometry import Wavefields, _Splitter, _Water
from . import _delivery, formats
from ._wavefields import Wavefield
from .formats import Key, PathLike
from .runs import Progress

_ASTRAY = 0.25  # of the spacing, that a receiver may lie from its place


def decompose_file(
    pressure: PathLike,
    velocity: PathLike,
    down: PathLike,
    up: PathLike,
    *,
    dx: float | None = None,
    density: float = 1000.0,
    speed: float = 1500.0,
    calibrate: bool = False,
    depth: float | None = None,
    shot_key: Key = "fldr",
    receiver_key: Key = "auto",
    dt: float | None = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Wavefields:
    """Split two files of any size as `deblendops.decompose` does, and return all but the samples.

    Parameters
    ----------
    pressure, velocity
        Records of the same shots and receivers.
    down, up
        The outputs, sorted by shot, with the format and the headers of `pressure`. Dead traces are
        filled, and missing ones stay missing.
    dx
        The spacing in metres of receivers that are in order along a line. By default their
        coordinates put them on a regular line or grid, which may have holes.
    density, speed, calibrate, depth
        As for `deblendops.decompose`.
    shot_key, receiver_key, dt, workers, overwrite
        As for `deblend_file`.
    progress
        Called with the shots done and their total, which counts each twice.
    """
    with ExitStack() as stack, _threads.single_threaded_blas():
        claims, workers = (
            _delivery.Claims(stack, (pressure, velocity), overwrite),
            _threads.worker_count(workers),
        )
        outputs = [claims.claim(path) for path in (down, up)]
        p, v = (
            Wavefield.of(
                stack.enter_context(formats.opened(path, dt, own.scratch)), shot_key, receiver_key
            )
            for path, own in zip((pressure, velocity), outputs, strict=True)
        )
        for claim in outputs:
            formats.require_true_name(claim.target, p.data.format.kind)
        p.require_match(v)
        if not p.stands_with(v):
            raise ValueError(
                f"the receivers of {pressure} and {velocity} differ, or are in another order: "
                "see their numbers and coordinates, and --receiver-key"
            )
        places, waves = _on_a_grid(p, dx)
        splitter, count = (
            _Splitter(waves, _Water(density, speed, depth), p.cube.dtype),
            len(p.shots),
        )
        if filled := np.count_nonzero(~(p.live & v.live)):
            _checks.warn(f"{filled} dead or missing trace(s) are filled from their neighbours")

        def shot(i: int) -> tuple[np.ndarray, np.ndarray]:
            gather = np.zeros((2, len(waves.points), waves.shape[-1]), p.cube.dtype)
            gather[:, places] = p.cube[i], v.cube[i]
            return gather, np.asarray(gather.any(axis=2))

        def tell(done: int) -> None:
            if progress is not None:
                progress(done, 2 * count)

        splitter.learn(shot, count, calibrate, workers, tell)
        cells, data = p.index.cells, p.data
        output = formats.Output(data, data.samples, np.array([np.sum(cells >= 0)]))
        files, form = [stack.enter_context(claim.writing()) for claim in outputs], output.format
        for file in files:
            file.write(output.head(data.files[0]))
        for block in _threads.blocks(count, workers):
            gathers = _threads.run_all(
                lambda i: splitter.split(*shot(i)), range(count)[block], workers
            )
            for own, fields in zip(cells[block], gathers, strict=True):
                headers = data.headers(own[own >= 0])
                if headers.size:
                    formats.patch(headers, form.order, {TraceField.TraceIdentificationCode: 1})
                for file, traces in zip(files, fields[:, places[own >= 0]], strict=True):
                    file.write(formats.plain(formats.encoded(headers, traces, form), form).data)
            tell(count + block.stop)
    none = np.empty((*cells.shape, 0))
    return splitter.result(none, none, places)


def _on_a_grid(field: Wavefield, dx: float | None) -> tuple[np.ndarray, PlaneWaves]:
    """Each receiver's number among the cells of a regular line or grid, and its plane waves."""
    data, count = field.data, len(field.index.receivers)
    if dx is not None:
        return np.arange(count), PlaneWaves((count, data.samples), data.dt, float(dx))
    points = data.coordinates(field.index.examples(0), source=False, local=True)
    if count > 1 and np.isfinite(points).all() and len(np.unique(points, axis=0)) == count:
        cells = _geometry.grid_cells(points)
        if cells is None:
            cells = _geometry.line_cells(_geometry.distance_along(points))[:, None]
        steps = np.c_[cells, np.ones(count)]
        basis, shape = np.linalg.lstsq(steps, points)[0], cells.max(axis=0) + 1
        spacing = np.linalg.norm(basis[:-1], axis=1)
        astray = np.linalg.norm(steps @ basis - points, axis=1).max()
        if astray <= _ASTRAY * spacing.min() and shape.prod() <= 2 * count:
            waves = PlaneWaves((*shape.tolist(), data.samples), data.dt, spacing)
            return np.ravel_multi_index(tuple(cells.T), tuple(shape)), waves
    raise ValueError(
        f"the headers of {data.name} do not put its receivers on a regular line or grid: give "
        "their spacing along a line with --dx"
    )
