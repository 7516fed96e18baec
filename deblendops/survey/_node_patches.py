"""MDD between the sparse nodes of a pair of files, a patch of their line at a time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from segyio import TraceField

from .. import _checks, _threads
from .._toolkit import lag_axis
from ..interferometry import _ON_DEVICE, _mean_snr, _node_index
from ..interferometry.nodes import FEWEST_NODES, SHOT_DEPTH, CannotModel, NodeCalibration, NodeLine
from . import formats, runs
from ._node_gathers import NodeFacts, NodeGathers
from ._wavefields import Wavefield
from .geometry import name


def _depths(field: Wavefield, examples: np.ndarray, start: int, sign: int = 1) -> np.ndarray:
    """In metres from the headers; NaN where those hold none."""
    data = field.data
    values = sign * formats.elevations(data.headers(examples), data.format.order, start)
    return np.where(values > 0, values * data.metre, np.nan)


def line_of(work: NodeGathers, field: Wavefield, aside: bool, max_offset: float | None) -> NodeLine:
    """`aside` is whether some nodes lie beside the line of shots."""
    grid, count, (density, speed, depth) = work.grid, work.cells.shape[1], work.water
    if len(grid.shape) > 1:
        raise CannotModel("the shots cover an area, and MDD needs them along a line")
    if aside or count < FEWEST_NODES:
        raise CannotModel(f"MDD needs {FEWEST_NODES} nodes or more, all under the line of shots")
    if work.nodes is None:
        order = np.argsort(grid.places)
        loudest = (_node_index(field.cube[order, node])[0] for node in range(count))
        cells = np.interp([*loudest], np.arange(len(order)), grid.places[order])
    else:
        cells = work.nodes[:, 0]
    nodes = field.index.examples(0)
    depths = _depths(field, nodes, TraceField.ReceiverGroupElevation, -1)
    depths = np.where(np.isnan(depths), _depths(field, nodes, TraceField.GroupWaterDepth), depths)
    guns = _depths(field, field.index.examples(1), TraceField.SourceDepth)
    return NodeLine(
        work.fields,
        field.data.dt,
        float(grid.spacing[0]),
        grid.shape[0],
        grid.with_holes(),
        cells * grid.spacing[0],
        depths if depth is None else np.full(count, depth),
        np.array([*map(name, field.index.receivers)]),
        SHOT_DEPTH if np.isnan(guns).all() else float(np.nanmedian(guns)),
        speed,
        density,
        max_offset,
    )


def in_place_of_mdd(cause: CannotModel) -> str:
    return f"up/down deconvolution is used in place of MDD, since {cause}"


class _PatchResponse(NamedTuple):
    shots: np.ndarray  # those of the patch
    gathers: list[np.ndarray]  # (shots, time) for each receiver
    calibration: NodeCalibration
    facts: NodeFacts


@dataclass(frozen=True, eq=False)
class NodePatches:
    """The work on some patches. If it `insists` on MDD, a patch that cannot be modelled ends it."""

    plain: NodeGathers
    line: NodeLine
    insists: bool
    dense: bool
    device: runs.Device

    @cached_property
    def _along(self) -> np.ndarray:
        """The metres from the first place to each shot."""
        return self.line.points[: len(self.plain.cells), 0]

    @cached_property
    def _nodes(self) -> list[np.ndarray]:
        """Those whose traces each patch gives."""
        return [self.line.nearest(self.line.positions, patch.core) for patch in self.line.patches]

    @cached_property
    def _shots(self) -> list[np.ndarray]:
        return [self.line.nearest(self._along, patch.core) for patch in self.line.patches]

    def _within(self, position: float) -> np.ndarray:
        """Whether each shot is near enough."""
        return np.abs(self._along - position) <= self.line.limit * (1 + 1e-9)

    @cached_property
    def _firsts(self) -> np.ndarray:
        """The first trace of each virtual shot of the dense response."""
        return np.cumsum([0, *(np.count_nonzero(self._within(x)) for x in self._along)])

    @cached_property
    def _memory(self) -> int:
        form = self.plain.output.format
        traces = max(len(self.places(range(i, i + 1))) for i in range(len(self.line.patches)))
        return self.line.memory + self.plain.memory + 4 * traces * form.stride

    def require_memory(self, limit: int) -> None:
        if self._memory > limit:
            raise CannotModel(
                f"MDD needs --max-memory {self._memory // 2**20 + 1}M, or a smaller --max-offset"
            )

    def places(self, patches: range) -> np.ndarray:
        if not self.dense:
            return self.plain.places(node for i in patches for node in self._nodes[i])
        spans = (np.arange(*self._firsts[s : s + 2]) for i in patches for s in self._shots[i])
        return np.concatenate([np.empty(0, int), *spans])

    def stage(self, identity: dict[str, Any]) -> runs.FileStage:
        layout, count = self.plain.layout, len(self.line.patches)
        if self.dense:
            output = replace(self.plain.output, counts=self._firsts[-1:])
            head = output.head(self.plain.data.files[0])
            layout = runs.FileLayout(head, layout.stride, int(self._firsts[-1]), b"")
        identity = identity | {"method": repr((self.insists, self.dense, self.line.max_offset))}
        return runs.FileStage(
            self, "patch", count, self._memory, layout, identity, False, self.places
        )

    def by_node(self, logged: list[Any]) -> list[Any]:
        """From the patches' facts, in the order in which they were logged."""
        return [logged[i] for i in np.argsort(np.concatenate(self._nodes))]

    def _solved(self, number: int, receivers: np.ndarray, workers: int) -> _PatchResponse:
        line, patch = self.line, self.line.patches[number]
        lags = lag_axis(self.plain.data.samples, self.plain.two_sided)
        taken = self.device.taken(_ON_DEVICE * line.memory, "give a smaller --max-offset")
        with _checks.collected_warnings() as notes, _threads.single_threaded_blas(), taken as kind:
            found = line.solved(patch, receivers, lags, workers, kind)
        shots, sensors = line.shots_at(patch.around)
        fired = shots < len(self._along)
        moved = (sensors.from_grid(gather)[fired] for gather in found.data.swapaxes(0, 1))
        assert found.misfit is not None
        facts = NodeFacts(float(found.misfit[-1]), [*map(str, notes)], found.expected_snr, True)
        gathers = [*map(self.plain.start.padded, moved)]
        return _PatchResponse(shots[fired], gathers, found.calibrations[0], facts)

    def _improve(
        self, number: int, plain: list[tuple[np.ndarray, NodeFacts]], workers: int
    ) -> list[NodeFacts]:
        """Write MDD over the traces of up/down deconvolution, unless those are the better."""
        positions = self.line.positions[self._nodes[number]]
        facts = [own for _, own in plain]
        under = np.isin(self._nodes[number], self.line.under(np.arange(self.line.count)))
        live = [i for i, own in enumerate(facts) if own.misfit is not None and under[i]]
        if not live:
            return facts
        try:
            found = self._solved(number, positions[live], workers)
        except CannotModel as cause:
            if self.insists:
                raise
            return [own._replace(notes=[in_place_of_mdd(cause), *own.notes]) for own in facts]
        flat = _mean_snr(facts[i].expected_snr for i in live)
        if self.insists or flat is None or (found.facts.expected_snr or 0) > flat:
            for i, gather in zip(live, found.gathers, strict=True):
                near = self._within(positions[i])[found.shots]
                plain[i][0][found.shots[near]] = gather[near]
                facts[i] = found.facts
        return facts

    def _at_nodes(self, number: int, workers: int) -> tuple[list[np.ndarray], list[NodeFacts]]:
        nodes = self._nodes[number].tolist()
        plain = _threads.run_all(self.plain.response, nodes, workers)
        facts = self._improve(number, plain, workers)
        return [self.plain.of_node(n, own[0]) for n, own in zip(nodes, plain, strict=True)], facts

    def _headers(self, shot: int, receivers: np.ndarray) -> np.ndarray:
        """Those of a trace of the `shot`, with other shots' places for the receivers'."""
        data, examples = self.plain.data, self.plain.cells.max(axis=1)
        raw, order = data.headers(examples[np.r_[shot, receivers]]), data.format.order
        points = formats.coordinates(raw, order, source=True)
        raw = np.repeat(raw[:1], len(receivers), axis=0)
        formats.place(raw, order, np.c_[np.tile(points[0], (len(raw), 1)), points[1:]])
        offsets = np.rint((self._along[receivers] - self._along[shot]) / data.metre)
        formats.patch(
            raw, order, {TraceField.TraceNumber: receivers + 1, TraceField.offset: offsets}
        )
        formats.renumber(raw, order, np.arange(*self._firsts[shot : shot + 2]), self._firsts[-1:])
        return raw

    def _between_shots(self, number: int, workers: int) -> tuple[list[np.ndarray], list[NodeFacts]]:
        patch, parts = self.line.patches[number], []
        around = self.line.nearest(self._along, patch.around)
        found = self._solved(number, self._along[around], workers)
        for shot in self._shots[number]:
            receivers = np.flatnonzero(self._within(self._along[shot]))
            raw = self._headers(shot, receivers)
            heights = -found.calibration.datum(self._along[np.r_[shot, receivers]])
            heights /= self.plain.data.metre
            depths = {
                TraceField.ReceiverGroupElevation: heights[1:],
                TraceField.SourceSurfaceElevation: heights[0],
                TraceField.SourceDepth: 0,
            }
            formats.set_scaled(raw, self.plain.data.format.order, formats.HEIGHTS, depths)
            row = found.shots.searchsorted(shot)
            traces = np.array([found.gathers[i][row] for i in around.searchsorted(receivers)])
            parts.append(self.plain.encoded(raw, traces))
        return parts, [found.facts] * len(self._nodes[number])

    def __call__(self, patches: slice, workers: int) -> tuple[np.ndarray, list[Any]]:
        work = self._between_shots if self.dense else self._at_nodes
        done = [work(number, workers) for number in range(patches.start, patches.stop)]
        parts = [part.reshape(-1) for own, _ in done for part in own]
        return np.concatenate([np.empty(0, np.uint8), *parts]), [x for _, own in done for x in own]
