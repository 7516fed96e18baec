"""Up/down deconvolution of files, node by node, for nodes that are too far apart for MDD."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from segyio import TraceField

from .. import _checks, _geometry, _threads
from .._toolkit import lag_axis
from .._warning import EarlyWarning
from ..interferometry import _node_index, _Splitter, _up_down_deconvolved, _Water
from . import _delivery, _migration, formats, runs
from ._decompose import require_pair
from ._grids import Grid, unplaced
from ._wavefields import Cube, Wavefield
from .formats import Key, PathLike
from .geometry import FirstSample, listing
from .runs import Progress


def nodes_file(
    pressure: PathLike,
    velocity: PathLike,
    output: PathLike,
    *,
    dx: float | None = None,
    density: float = 1000.0,
    speed: float = 1500.0,
    calibrate: bool | None = None,
    depth: float | None = None,
    damping: str | float = "auto",
    two_sided: bool | None = None,
    shot_key: Key = "fldr",
    receiver_key: Key = "auto",
    dt: float | None = None,
    workers: int | None = None,
    max_memory: str | int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> np.ndarray:
    """Remove the surface multiples and the source signature from each node's own gather.

    Each gather goes through `deblendops.decompose` and `deblendops.up_down_deconvolve`, with the
    shots in the place of the receivers. **This assumes flat layers.**

    Parameters
    ----------
    pressure, velocity
        Records of the same shots at the same nodes.
    output
        Sorted by node, with the format and the headers of `pressure`. Each trace is the reflection
        response at its own offset, as if the shot had been fired at the depth of the node.
    dx
        The spacing in metres of shots that are in order along a line. Zero offset is then put in
        the middle of the shots that each node hears loudest. By default the coordinates put the
        shots on a line or a grid, where they may be off their places, and some may be missing.
    density, speed, calibrate, depth
        As for `deblendops.decompose`.
    damping
        As for `deblendops.up_down_deconvolve`.
    two_sided
        As for `mdd_file`.
    shot_key, receiver_key, dt, workers, max_memory, scheduler, resume, overwrite
        As for `deblend_file`.
    progress
        Called with the nodes done and their total.

    Returns
    -------
    ndarray
        The relative misfit of each node; NaN for one that is dead, whose output is zero.
    """
    how = runs.RunOptions(workers, max_memory, scheduler, resume, overwrite, progress)
    with ExitStack() as stack:
        claims = _delivery.Claims(stack, (pressure, velocity), overwrite)
        main = claims.claim(output)
        spare = claims.claim(runs.beside(main.target, ".velocity"))
        p, v = claims.wavefields((main, spare), dt, shot_key, receiver_key)
        formats.require_true_name(main.target, p.data.format.kind)
        require_pair(p, v)
        grid, nodes = _geometry_of(p, dx)
        if not p.data.format.header:
            raise ValueError(f"{pressure} has no trace headers: use up_down_deconvolve")
        cells, water = p.index.cells, _Water(density, speed, depth)
        options = dx, water, bool(calibrate), damping, bool(two_sided), shot_key, receiver_key, dt
        # What is left to the data stays as the stopped run had it.
        stopped, notes = runs.stopped_run(main.target, _migration.of_nodes) if resume else {}, []
        if calibrate is None and stopped.get("calibrate") == "False":
            calibrate = False
        work = _Nodes(
            (p.cube, v.cube), cells, grid, nodes, water, calibrate, damping, bool(two_sided), p.data
        )
        if two_sided is None and (stopped.get("early") if stopped else work.begins_early()):
            work, notes = replace(work, two_sided=True), [_delivery.KEPT_EARLY]
        identity = {
            "pressure": p.index.scan.digest,
            "velocity": v.index.scan.digest,
            "options": repr(options),
            "calibrate": repr(calibrate),
            "early": "kept" if work.two_sided else "",
        }
        each = sum(_Splitter.memory(grid.waves(p.data), p.cube.dtype))
        firsts = np.r_[0, np.cumsum(np.sum(cells >= 0, axis=0))]
        task = runs.FileStage(
            work, "node", cells.shape[1], each, work.layout, identity, False, firsts
        )
        notes += work.start.notes + work.output.notes
        outcome = stack.enter_context(runs.Run(main.target, how).completed(task, notes))
        misfits, said = zip(*(own for facts in outcome.facts for own in facts["each"]), strict=True)
        _warn_once_of_each(said, p.index.receivers)
        _delivery.publish_plain(outcome.journal, main)
    return np.array(misfits, float)


def _warn_once_of_each(said: Sequence[list[str]], labels: np.ndarray) -> None:
    """Nodes repeat a warning with figures of their own. The first one's are given."""
    kinds: dict[str, tuple[str, set[int]]] = {}
    for node, notes in enumerate(said):
        for note in notes:
            kinds.setdefault(runs.wording(note), (note, set()))[1].add(node)
    for note, nodes in kinds.values():
        _checks.warn(f"node(s) {listing(labels[sorted(nodes)])} of {len(said)}: {note}")


def _geometry_of(field: Wavefield, dx: float | None) -> tuple[Grid, np.ndarray | None]:
    """The shots' grid; and where the nodes lie on it, in cells, if the headers tell."""
    data, shots, nodes = field.data, field.index.examples(1), field.index.examples(0)
    if field.live.any() and np.ptp(field.delays[field.live]):
        raise ValueError(
            f"the traces of {data.name} have different recording delays: shift them to one start"
        )
    if dx is not None:
        return Grid.line(len(shots), dx), None
    if (grid := Grid.fitted(data, shots, source=True)) is None:
        cause = unplaced(data, shots, source=True)
        raise ValueError(f"{cause}: give their spacing along a line with --dx")
    points = data.coordinates(nodes, source=False)
    if not (np.isfinite(points).all() and (points.any() or len(points) == 1)):
        return grid, None
    own = (points - grid.origin) @ grid.axes.T
    aside = np.linalg.norm(points - grid.origin - own @ grid.axes, axis=1).max()
    if aside > 2 * _geometry.spacing(grid.points):
        _checks.warn(
            f"nodes lie up to {aside:.3g} m beside the line of shots, but are taken to be under "
            "it, so their shallow response is wrong"
        )
    return grid, own / grid.spacing


@dataclass(frozen=True, eq=False)
class _Nodes:
    """The work on some nodes. It holds nothing open, and can go to other machines."""

    fields: tuple[Cube, Cube]
    cells: np.ndarray  # (shots, nodes): the pressure's traces, or -1
    grid: Grid
    nodes: np.ndarray | None
    water: _Water
    calibrate: bool | None
    damping: str | float
    two_sided: bool
    data: formats.Dataset  # of the pressure

    @cached_property
    def start(self) -> FirstSample:
        return FirstSample.before(lag_axis(self.data.samples, self.two_sided).early, self.data)

    @cached_property
    def output(self) -> formats.Output:
        length = lag_axis(self.data.samples, self.two_sided).length + self.start.padding
        return formats.Output(self.data, length, np.array([np.sum(self.cells >= 0)]))

    def begins_early(self) -> bool:
        """Whether much of the response lies before time zero, at most of a few nodes."""
        count = self.cells.shape[1]
        tried = range(count // 6, count, count // 3 + 1)
        with _checks.collected_warnings() as notes, _threads.single_threaded_blas():
            live = sum(self._response(node)[1] is not None for node in tried)
        return 2 * sum(isinstance(note, EarlyWarning) for note in notes) > live

    @property
    def layout(self) -> runs.FileLayout:
        form, head = self.output.format, self.output.head(self.data.files[0])
        stride = form.stride - max(form.header - formats.TRACE_HEADER, 0)
        return runs.FileLayout(head, stride, int(self.output.counts[0]), b"")

    @cached_property
    def _splitter(self) -> _Splitter:
        waves = self.grid.waves(self.data)
        return _Splitter(waves, self.water, self.fields[0].dtype, self.grid.with_holes())

    def _response(self, node: int) -> tuple[np.ndarray, float | None]:
        splitter, waves = copy(self._splitter), self.grid.waves(self.data)
        gather = np.zeros((2, len(splitter.sensors.points), waves.shape[-1]), self.fields[0].dtype)
        gather[:, : len(self.cells)] = [field[:, node] for field in self.fields]
        if not (live := np.asarray(gather.any(axis=2))).any(axis=1).all():
            _checks.warn("a sensor is dead, so the output is zero")
            return np.zeros((len(self.cells), self.output.format.samples), gather.dtype), None
        splitter.learn(lambda _: (gather, live), 1, self.calibrate, 1)
        down, up = splitter.split(gather, live).reshape(2, *waves.shape)
        origin = _node_index(down) if self.nodes is None else self.nodes[node]
        if np.abs(origin - _node_index(down)).max() > max(0.1 * max(self.grid.shape), 3):
            _checks.warn("the loudest shots are not above the node: check its coordinates")
        found = _up_down_deconvolved(down, up, waves, self.damping, self.two_sided, origin)
        assert found.misfit is not None
        traces = splitter.sensors.from_grid(found.data.reshape(-1, len(found.times)))
        return self.start.padded(traces), float(found.misfit[0])

    def __call__(self, nodes: slice, workers: int) -> tuple[np.ndarray, list[Any]]:
        data, form, parts, facts = self.data, self.output.format, [], []
        for node in range(nodes.start, nodes.stop):
            with _checks.collected_warnings() as notes, _threads.single_threaded_blas():
                traces, misfit = self._response(node)
            own = np.flatnonzero(self.cells[:, node] >= 0)
            if (headers := data.headers(self.cells[own, node])).size:
                fields = {TraceField.TraceIdentificationCode: 1, TraceField.DelayRecordingTime: 0}
                fields |= self.start.fields(form.kind) if self.two_sided else {}
                formats.patch(headers, form.order, fields)
            parts.append(formats.plain(formats.encoded(headers, traces[own], form), form))
            facts.append((misfit, [*map(str, notes)]))
        return np.concatenate(parts), facts
