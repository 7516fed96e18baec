"""Split files of pressure and velocity into down- and upgoing waves, a shot at a time."""

from __future__ import annotations

from contextlib import ExitStack

import numpy as np
from segyio import TraceField

from .. import _checks, _threads
from .._toolkit import PlaneWaves
from ..interferometry import Wavefields, _Splitter, _Water
from . import _delivery, formats, runs
from ._grids import Grid, unplaced
from ._wavefields import Wavefield
from .formats import Key, PathLike
from .runs import Progress


def decompose_file(
    pressure: PathLike,
    velocity: PathLike,
    down: PathLike,
    up: PathLike,
    *,
    dx: float | None = None,
    density: float = 1000.0,
    speed: float = 1500.0,
    calibrate: bool | None = None,
    depth: float | None = None,
    shot_key: Key = "fldr",
    receiver_key: Key = "auto",
    dt: float | None = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    max_memory: str | int | None = None,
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
        coordinates put them on a regular line or grid, which may have holes. Receivers that are
        off their places are moved there, in the samples and in the headers.
    density, speed, calibrate, depth
        As for `deblendops.decompose`.
    shot_key, receiver_key, dt, workers, overwrite, max_memory
        As for `deblend_file`.
    progress
        Called with the shots done and their total, which counts each twice.
    """
    with ExitStack() as stack, _threads.single_threaded_blas():
        claims = _delivery.Claims(stack, (pressure, velocity), overwrite)
        workers = _threads.worker_count(workers)
        outputs = [claims.claim(path) for path in (down, up)]
        p, v = claims.wavefields(outputs, dt, shot_key, receiver_key)
        for claim in outputs:
            formats.require_true_name(claim.target, p.data.format.kind)
        require_pair(p, v)
        grid, data, count = _receiver_grid(p, dx), p.data, len(p.shots)
        waves, points, receivers = grid.waves(data), grid.with_holes(), len(grid.places)
        workers = min(workers, _at_once(waves, p.cube.dtype, max_memory))
        splitter = _Splitter(waves, _Water(density, speed, depth), p.cube.dtype, points)
        moves = _moves(p, grid)
        if filled := np.count_nonzero(~(p.live & v.live)):
            _checks.warn(f"{filled} dead or missing trace(s) are filled from their neighbours")

        def shot(i: int) -> tuple[np.ndarray, np.ndarray]:
            gather = np.zeros((2, len(points), waves.shape[-1]), p.cube.dtype)
            gather[:, :receivers] = p.cube[i], v.cube[i]
            return gather, np.asarray(gather.any(axis=2))

        def split(i: int) -> np.ndarray:
            fields = splitter.split(*shot(i))
            if moves is None:
                return np.array([splitter.sensors.from_grid(field) for field in fields])
            return fields[:, grid.places]

        def tell(done: int) -> None:
            if progress is not None:
                progress(done, 2 * count)

        splitter.learn(shot, count, calibrate, workers, tell)
        cells = p.index.cells
        output = formats.Output(data, data.samples, np.array([np.sum(cells >= 0)]))
        files, form = [stack.enter_context(claim.writing()) for claim in outputs], output.format
        for file in files:
            file.write(output.head(data.files[0]))
        for block in _threads.blocks(count, workers):
            gathers = _threads.run_all(split, range(count)[block], workers)
            for own, fields in zip(cells[block], gathers, strict=True):
                headers = data.headers(own[own >= 0])
                if headers.size:
                    formats.patch(headers, form.order, {TraceField.TraceIdentificationCode: 1})
                if moves is not None:
                    _move(headers, form.order, moves[own >= 0] / data.metre)
                for file, traces in zip(files, fields[:, np.flatnonzero(own >= 0)], strict=True):
                    file.write(formats.plain(formats.encoded(headers, traces, form), form).data)
            tell(count + block.stop)
    none = np.empty((*cells.shape, 0))
    return splitter.result(none, none, np.arange(receivers))


def require_pair(p: Wavefield, v: Wavefield) -> None:
    """Pressure and velocity must be records of the same shots at the same receivers."""
    p.require_match(v)
    if not p.stands_with(v):
        raise ValueError(
            f"the receivers of {p.data.name} and {v.data.name} differ, or are in another order: "
            "see their numbers and coordinates, and --receiver-key"
        )


def _receiver_grid(field: Wavefield, dx: float | None) -> Grid:
    if dx is not None:
        return Grid.line(len(field.index.receivers), dx)
    grid = Grid.fitted(field.data, field.index.examples(0))
    if grid is None or len(np.unique(grid.places)) < len(grid.places):
        cause = unplaced(field.data, field.index.examples(0))
        raise ValueError(f"{cause}: give their spacing along a line with --dx")
    return grid


def _at_once(waves: PlaneWaves, dtype: np.dtype, limit: str | int | None) -> int:
    """How many shots fit in memory together."""
    held, each = _Splitter.memory(waves, dtype)
    if held + each > (allowed := max(runs.parse_size(limit), runs.SMALL)):
        raise ValueError(f"one shot's gather needs --max-memory {(held + each) // 2**20 + 1}M")
    return (allowed - held) // each


def _moves(field: Wavefield, grid: Grid) -> np.ndarray | None:
    """How far to move each receiver's coordinates; None if the receivers stay where they are."""
    in_metres = np.isfinite(field.data.coordinates(field.index.examples(0), source=False)).all()
    if not (in_metres and grid.moves.any()):
        return None
    _checks.warn(
        f"receivers lie up to {np.linalg.norm(grid.moves, axis=1).max():.3g} m off their places, "
        f"which are {' by '.join(f'{dx:.4g}' for dx in grid.spacing)} m apart. The outputs are "
        "interpolated to those places, and have their coordinates"
    )
    return grid.moves


def _move(headers: np.ndarray, order: str, moves: np.ndarray) -> None:
    shots, before = (formats.coordinates(headers, order, source) for source in (True, False))
    formats.place(headers, order, np.c_[shots, before + moves])
    offsets = formats.field(headers, TraceField.offset, order)
    distances = np.linalg.norm(before + moves - shots, axis=1)
    formats.patch(headers, order, {TraceField.offset: np.sign(offsets) * np.rint(distances)})
