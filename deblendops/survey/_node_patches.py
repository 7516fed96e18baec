"""MDD between the sparse nodes of a pair of files, a patch of their line at a time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from segyio import TraceField

from .. import _checks, _threads
from .._toolkit import lag_axis
from ..interferometry import MDDResult, _mean_snr, _node_index
from ..interferometry.nodes import SHOT_DEPTH, CannotModel, NodeLine
from . import formats, runs
from ._node_gathers import NodeFacts, NodeGathers
from ._wavefields import Wavefield
from .geometry import name

_FEWEST = 3  # nodes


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
    if aside or count < _FEWEST:
        raise CannotModel(f"MDD needs {_FEWEST} nodes or more, all under the line of shots")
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


@dataclass(frozen=True, eq=False)
class NodePatches:
    """The work on some patches. If it `insists` on MDD, a patch that cannot be modelled ends it."""

    plain: NodeGathers
    line: NodeLine
    insists: bool
    dense: bool

    @cached_property
    def _along(self) -> np.ndarray:
        """The metres from the first place to each shot."""
        return self.line.points[: len(self.plain.cells), 0]

    def _nearest(self, positions: np.ndarray, places: np.ndarray) -> np.ndarray:
        cells = np.rint(positions / self.line.dx).clip(0, self.line.count - 1)
        return np.flatnonzero(np.isin(cells, places))

    @cached_property
    def _nodes(self) -> list[np.ndarray]:
        """Those whose traces each patch gives."""
        return [self._nearest(self.line.positions, patch.core) for patch in self.line.patches]

    @cached_property
    def _shots(self) -> list[np.ndarray]:
        return [self._nearest(self._along, patch.core) for patch in self.line.patches]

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

    def _solved(
        self, number: int, receivers: np.ndarray, workers: int
    ) -> tuple[MDDResult, list[str]]:
        """The data are (shots, receivers, time), and zero for the shots of other patches."""
        line, patch = self.line, self.line.patches[number]
        lags = lag_axis(self.plain.data.samples, self.plain.two_sided)
        with _checks.collected_warnings() as notes, _threads.single_threaded_blas():
            found = line.solved(patch, receivers, lags, workers)
        shots, sensors = line.shots_at(patch.around)
        fired = shots < len(self._along)
        moved = [sensors.from_grid(gather)[fired] for gather in found.data.swapaxes(0, 1)]
        return replace(
            found, data=dict(zip(shots[fired], np.swapaxes(moved, 0, 1), strict=True))
        ), [*map(str, notes)]

    @staticmethod
    def _facts(found: MDDResult, notes: list[str]) -> NodeFacts:
        assert found.misfit is not None
        return NodeFacts(float(found.misfit[-1]), notes, found.expected_snr, True)

    def _at_nodes(self, number: int, workers: int) -> tuple[list[np.ndarray], list[NodeFacts]]:
        nodes, line = self._nodes[number], self.line
        plain = _threads.run_all(self.plain.response, nodes.tolist(), workers)
        facts = [own for _, own in plain]
        under = np.isin(nodes, line.under(np.arange(line.count)))
        live = [i for i, own in enumerate(facts) if own.misfit is not None and under[i]]
        try:
            found, notes = (
                self._solved(number, line.positions[nodes[live]], workers) if live else (None, [])
            )
        except CannotModel as cause:
            if self.insists:
                raise
            note = f"up/down deconvolution is used in place of MDD, since {cause}"
            found, facts = None, [own._replace(notes=[note, *own.notes]) for own in facts]
        flat = _mean_snr(facts[i].expected_snr for i in live)
        if found and (self.insists or flat is None or (found.expected_snr or 0) > flat):
            for column, i in enumerate(live):
                facts[i] = self._facts(found, notes)
                for shot in np.flatnonzero(self._within(line.positions[nodes[i]])):
                    plain[i][0][shot] = self.plain.start.padded(found.data[shot][column, None])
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
        around = self._nearest(self._along, patch.around)
        found, notes = self._solved(number, self._along[around], workers)
        state, start = found.calibrations[0], self.plain.start
        for shot in self._shots[number]:
            receivers = np.flatnonzero(self._within(self._along[shot]))
            raw = self._headers(shot, receivers)
            heights = -state.datum(self._along[np.r_[shot, receivers]]) / self.plain.data.metre
            depths = {
                TraceField.ReceiverGroupElevation: heights[1:],
                TraceField.SourceSurfaceElevation: heights[0],
                TraceField.SourceDepth: 0,
            }
            formats.set_scaled(raw, self.plain.data.format.order, formats.HEIGHTS, depths)
            traces = start.padded(found.data[shot][around.searchsorted(receivers)])
            parts.append(self.plain.encoded(raw, traces))
        return parts, [self._facts(found, notes)] * len(self._nodes[number])

    def __call__(self, patches: slice, workers: int) -> tuple[np.ndarray, list[Any]]:
        work = self._between_shots if self.dense else self._at_nodes
        done = [work(number, workers) for number in range(patches.start, patches.stop)]
        parts = [part.reshape(-1) for own, _ in done for part in own]
        return np.concatenate([np.empty(0, np.uint8), *parts]), [x for _, own in done for x in own]
